"""What a row must keep besides the inputs' ranges: a count or a flag is a whole number."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.ops import Array, Ops, Value

_NEARLY_WHOLE = 1e-6


def _are_whole(ops: Ops, values: FeatureValues, variables: Sequence[Variable]) -> Value:
    """1 for each of the variables that is a whole number, if it lies in its range.

    Not every runtime can round in float64. Folding the range in half until it runs from 0 to 1 keeps each
    value's distance from a whole number.
    """
    lows = np.floor([variable.low or 0 for variable in variables])
    widest = max((variable.high or 0) - low for variable, low in zip(variables, lows, strict=True))
    folded = ops.apply("sub", values.block([variable.name for variable in variables]), lows)
    for exponent in range(math.ceil(math.log2(max(widest, 1))), -1, -1):
        folded = ops.apply("abs", ops.apply("sub", folded, 2.0**exponent / 2))
    return ops.apply("at_most", 0.5 - _NEARLY_WHOLE, folded)


def constraint_tests(ops: Ops, values: FeatureValues, card: ModelCard) -> list[Value]:
    """The tests that a row must pass to be in domain. An input that was imputed always passes."""
    tests = []
    required = [variable for variable in card.inputs if variable.whole and variable not in card.imputable]
    if required:
        tests.append(_are_whole(ops, values, required))
    optional = [variable for variable in card.imputable if variable.whole]
    if optional:
        measured = values.block([("measured", variable.name) for variable in optional])
        tests.append(ops.apply("at_most", measured, _are_whole(ops, values, optional)))
    return tests


def are_fractions(values: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.asarray(np.abs(values - np.round(values)) > _NEARLY_WHOLE)


def fraction_remark(variable: Variable) -> str:
    kind = "a flag" if variable.is_flag else "a count"
    return (
        f"{variable.name} is {kind}, and this is no whole number (if it can be a fraction, name it in "
        "continuous when training)"
    )


def broken_constraints(card: ModelCard, columns: Mapping[str, Array]) -> Iterator[tuple[Array, str]]:
    """For each constraint, a mask of the rows that break it and a remark on them."""
    for variable in card.inputs:
        if variable.whole:
            yield are_fractions(columns[variable.name]), fraction_remark(variable)


def constrained(card: ModelCard, columns: Mapping[str, Array]) -> dict[str, Array]:
    """Move made-up rows to the nearest ones that keep the constraints."""
    return {v.name: np.round(columns[v.name]) + 0.0 if v.whole else columns[v.name] for v in card.inputs}
