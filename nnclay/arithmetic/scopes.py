"""The tests of whether a row is like those in which one target was measured."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, ModelCard, Scope, combination_flags, range_ends
from nnclay.arithmetic.domain import Bounds, Domain
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.imputation import Imputer, feature_values
from nnclay.arithmetic.ops import NUMPY, Array, Ops, Value

TargetDomains = tuple[tuple[str, Domain], ...]  # by the target's name


def differences_from(ops: Ops, measured: Value, combinations: Array) -> Value:
    """The number of optional inputs in which each row's gaps differ from the nearest of the
    `combinations`.
    """
    return ops.reduce("min", ops.dense(measured, 1 - 2 * combinations, combinations.sum(axis=1)))


def _known_codes(card: ModelCard, name: str, categories: tuple[str, ...]) -> list[int]:
    every = card.inputs[card.input_names.index(name)].categories
    return [GAP_CODE, *map(every.index, categories)]


def scope_tests(ops: Ops, values: FeatureValues, card: ModelCard, scope: Scope) -> list[Value]:
    """The tests that a row must pass to lie in a target's scope, each 1 where it passes and 0 where
    it fails.
    """
    tests = [values.value(("measured", name)) for name in scope.needs]
    numeric = [variable for variable in scope.ranges if not variable.categories]
    if numeric:
        bounds = Bounds.finite(*range_ends(numeric))
        tests.append(bounds.hold(ops, values.block([variable.name for variable in numeric])))
    for variable in scope.ranges:
        if variable.categories:
            codes = _known_codes(card, variable.name, variable.categories)
            tests.append(ops.reduce("max", values.block([("equal", variable.name, float(c)) for c in codes])))
    if scope.unvalidated:
        measured = values.block([("measured", variable.name) for variable in card.imputable])
        tests.append(
            ops.apply("at_most", 0.5, differences_from(ops, measured, combination_flags(scope.unvalidated)))
        )
    return tests


def scope_remarks(card: ModelCard, scope: Scope, columns: Mapping[str, Array]) -> Iterator[tuple[Array, str]]:
    """Yield each of the scope's tests as a mask of the rows that fail it, with the remark for their note."""
    for variable in scope.ranges:
        values = columns[variable.name]
        if variable.categories:
            outside = ~np.isin(values, _known_codes(card, variable.name, variable.categories))
        else:
            low, high = range_ends([variable])[:, 0]
            outside = (values < low) | (values > high)
        yield (
            outside,
            f"{scope.target} was not measured at this {variable.name} (only {variable.known_range})",
        )
    gaps = {variable.name: variable.is_gap(columns[variable.name]) for variable in card.imputable}
    for name in scope.needs:
        yield gaps[name], f"{scope.target} needs a measured {name}"
    if scope.unvalidated:
        measured = ~np.column_stack(list(gaps.values()))
        rows = differences_from(NUMPY, measured, combination_flags(scope.unvalidated))[:, 0] < 0.5
        yield rows, f"this combination of measured inputs was never validated for {scope.target}"


def outside_target_domains(
    domains: TargetDomains, imputer: Imputer | None, columns: Mapping[str, Array]
) -> dict[str, Array]:
    if not domains:
        return {}
    with np.errstate(all="ignore"):
        values = feature_values(
            NUMPY, {name: column[:, None].astype(float) for name, column in columns.items()}, imputer
        )
        return {name: domain.distance(NUMPY, values)[:, 0] > 1 for name, domain in domains}
