"""What a row must keep besides the inputs' ranges: counts and flags are whole, and ties hold."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard, Tie, Variable
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.ops import Array, Ops, Value

_NEARLY_WHOLE = 1e-6
_SWEEPS = 20  # over all the ties, since keeping one may break another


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


def _keeps(ops: Ops, values: FeatureValues, card: ModelCard, tie: Tie) -> Value:
    excess = ops.dense(values.block(tie.names), np.array([tie.weights]), np.array([-tie.total]))
    holds = ops.apply("at_most", ops.apply("abs", excess), tie.tolerance)
    measured = [("measured", variable.name) for variable in card.imputable if variable.name in tie.names]
    return ops.apply("at_most", ops.reduce("min", values.block(measured)), holds) if measured else holds


def constraint_tests(ops: Ops, values: FeatureValues, card: ModelCard) -> list[Value]:
    """The tests that a row must pass to be in domain. An input that was imputed always passes."""
    tests = [_keeps(ops, values, card, tie) for tie in card.ties]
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


def _excess(tie: Tie, columns: Mapping[str, Array]) -> Array:
    return np.column_stack([columns[name] for name in tie.names]) @ tie.weights - tie.total


def breaks(tie: Tie, columns: Mapping[str, Array]) -> Array:
    """A mask of the rows that break a tie. A row with a gap in it does not."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.abs(_excess(tie, columns)) > tie.tolerance


def broken_constraints(card: ModelCard, columns: Mapping[str, Array]) -> Iterator[tuple[Array, str]]:
    """For each constraint, a mask of the rows that break it and a remark on them."""
    for variable in card.inputs:
        if variable.whole:
            yield are_fractions(columns[variable.name]), fraction_remark(variable)
    for tie in card.ties:
        yield breaks(tie, columns), f"the inputs break {tie}, which held in every training row"


def _move_onto(tie: Tie, columns: dict[str, Array], limits: Mapping[str, tuple[Any, Any]]) -> None:
    """Move the tied inputs within their limits, each by an equal share of its range, until the tie holds."""
    x, weights = np.column_stack([columns[name] for name in tie.names]), np.array(tie.weights)
    low, high = (np.column_stack(np.broadcast_arrays(*(limits[n][end] for n in tie.names))) for end in (0, 1))
    x = x.clip(low, high)
    for _ in tie.names:  # each round either ends the excess, or takes a further input to its limit
        excess = np.nan_to_num(x @ weights - tie.total)[:, None]
        steps = np.sign(weights) * (high - low) * np.where(excess * weights > 0, x > low, x < high)
        x = (x - excess * steps / np.where(steps.any(axis=1), steps @ weights, 1)[:, None]).clip(low, high)
    columns.update(zip(tie.names, x.T, strict=True))


def constrained(
    card: ModelCard,
    columns: Mapping[str, Array],
    ranges: Mapping[str, tuple[Any, Any]] | None = None,
    choices: Mapping[str, Array] | None = None,
) -> dict[str, Array]:
    """Move made-up rows to nearby ones that keep the constraints. A row may have none within reach.

    A tied input stays within its `ranges`, or else the model's. If it has `choices`, it takes one of those.
    """
    rows, choices = {name: columns[name] for name in card.input_names}, choices or {}
    tied = {name for tie in card.ties for name in tie.names}
    limits: dict[str, tuple[Any, Any]] = {
        v.name: (0, 1) if v.is_flag else (v.low, v.high) for v in card.inputs if v.name in tied
    }
    limits |= ranges or {}

    def keep_ties() -> None:
        for tie in card.ties * (_SWEEPS if len(card.ties) > 1 else 1):
            _move_onto(tie, rows, limits)

    keep_ties()
    for name in (v.name for v in card.inputs if v.whole or v.is_flag or v.name in choices):
        if name in choices:
            rows[name] = choices[name][np.abs(rows[name][:, None] - choices[name]).argmin(axis=1)]
        else:
            rows[name] = np.round(rows[name]) + 0.0
        if name in tied:  # the others make up for it
            limits[name] = (rows[name], rows[name])
            keep_ties()
    return rows
