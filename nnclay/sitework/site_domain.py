"""The domain of a calibrated model: for each target, near the tests that measured it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from nnclay.arithmetic.card import Scope, Variable
from nnclay.arithmetic.constraints import are_fractions, breaks
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.voids import void_rows
from nnclay.models.networks import NetworkModel
from nnclay.sitework.site_tests import Adaptable, SiteTests
from nnclay.soil.quantities import ADDED_STRESS

# How far the domain reaches past the tests, as a share of the value. It is divided by the root of the groups.
_REACH = 0.8

Ranges = tuple[Variable, ...]  # one for each input


def _around(variable: Variable, values: Array, reach: float) -> Variable:
    """The variable with the range of `values`, widened by the share `reach`."""
    if variable.categories or np.isnan(values).all():
        return variable
    variable = replace(variable, whole=variable.whole and not are_fractions(values).any())
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if low > 0:
        return replace(variable, low=low / (1 + reach), high=high * (1 + reach))
    margin = reach * (high - low or abs(high))
    return replace(variable, low=low - margin, high=high + margin)


def _shared(first: Ranges, second: Sequence[Variable]) -> Ranges:
    """Intersect each range in `first` with the range of the same name in `second`."""
    others, shared = {variable.name: variable for variable in second}, []
    for variable in first:
        other = others.get(variable.name, variable)
        low = max((side.low for side in (variable, other) if side.low is not None), default=None)
        high = min((side.high for side in (variable, other) if side.high is not None), default=None)
        shared.append(replace(variable, low=low, high=high, categories=other.categories))
    return tuple(shared)


def _near(model: Adaptable, tests: SiteTests, refitted: bool, beyond: bool) -> Ranges:
    """The input ranges of a calibrated model: those of its tests, widened by a margin unless it was refitted.

    The margin stays within the model's own ranges, unless the tests lie `beyond` its domain.
    """
    reach = 0.0 if refitted else _REACH / np.sqrt(max(tests.n_groups, 1))
    near = tuple(_around(variable, tests.inputs[variable.name], reach) for variable in model.card.inputs)
    if model.card.is_of_load_steps:
        near = tuple(replace(v, low=0.0) if v.name == ADDED_STRESS else v for v in near)
    return near if refitted or beyond else _shared(near, model.card.inputs)


def _untested_combinations(model: NetworkModel, tests: SiteTests) -> tuple[str, ...]:
    """The model's combinations of optional inputs that include an input which none of the tests had."""
    card = model.card
    never = np.array(
        [variable.is_gap(tests.inputs[variable.name]).all() for variable in card.imputable], bool
    )
    pairs = zip(card.combinations, card.combination_matrix, strict=True)
    return tuple(digits for digits, flags in pairs if flags[never].any())


def _scope_near(
    model: NetworkModel, target: str, inputs: Ranges, tests: SiteTests, by_target: dict[str, SiteTests]
) -> Scope:
    """One target's scope after calibration. It keeps only the ranges that are narrower than `inputs`."""
    scope = next((scope for scope in model.card.scopes if scope.target == target), Scope(target))
    ranges = _shared(inputs, model.card.inputs)
    if target in tests.outside:  # what the model knew of this target no longer holds
        scope = Scope(target, unvalidated=_untested_combinations(model, by_target[target]))
    if target in by_target:
        ranges = _near(model, by_target[target], False, target in tests.outside)
    ranges = _shared(_shared(ranges, inputs), scope.ranges)
    return replace(scope, ranges=tuple(variable for variable in ranges if variable not in inputs))


def _networks_near(model: NetworkModel, tests: SiteTests, by_target: dict[str, SiteTests]) -> NetworkModel:
    card = model.card
    inputs = _near(model, tests, False, bool(tests.outside))
    scopes = [_scope_near(model, name, inputs, tests, by_target) for name in card.target_names]
    domain = model.domain
    domains = [pair for pair in model.target_domains if pair[0] not in tests.outside]
    if tests.outside and domain is not None:  # the shared ellipsoids now hold only for the other targets
        domains += [(name, domain) for name in card.target_names if name not in tests.outside]
        domain = None
    kept = tuple(scope for scope in scopes if scope != Scope(scope.target) or scope.target in dict(domains))
    visits = zip(card.voids, void_rows(card, tests.inputs), strict=True)
    voids = tuple(void for void, tests_inside in visits if not tests_inside.any())
    ties = tuple(tie for tie in card.ties if not breaks(tie, tests.inputs).any())
    card = replace(card, inputs=inputs, scopes=kept, voids=voids, ties=ties)
    return replace(model, card=card, domain=domain, target_domains=tuple(domains))


def near_its_tests(model: Adaptable, tests: SiteTests, refitted: bool) -> Adaptable:
    """The model with its domain narrowed, for each target, to the neighbourhood of the tests that measured
    it.
    """
    by_target = {name: tests.take(~np.isnan(values)) for name, values in tests.measured.items()}
    if isinstance(model, NetworkModel):
        return _networks_near(model, tests, by_target)
    each = [_near(model, of_target, refitted, name in tests.outside) for name, of_target in by_target.items()]
    return replace(model, card=replace(model.card, inputs=reduce(_shared, each)))
