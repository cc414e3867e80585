"""Finds which of a table's rows can be trained on, and explains why the others cannot."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nnclay.arithmetic.card import may_derive
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.columns import Columns
from nnclay.training.preparation.measurements import (
    gap_warning,
    measured_values,
    numeric_column,
    possible_rows,
    unsound_results,
)

_GAP_MARKS_FROM = 1e30  # a larger value is probably some program's mark for a missing one


@dataclass(frozen=True, eq=False)
class UsableRows:
    """A table's values, and a mask of the rows to train on. Each array has a value for every row."""

    numbers: dict[str, Array]  # the targets and the numeric inputs
    gaps: dict[str, Array]  # masks of the empty cells, for the targets and all inputs
    weights: Array | None
    kept: Array
    warnings: list[str]
    advice: str  # tells the user how more rows could be used


def _costliest_input(gaps: dict[str, Array], inputs: list[str]) -> str:
    """Name the input whose gaps cost the most rows, with advice. The text is empty if no input has gaps."""
    per_row = np.sum(list(gaps.values()), axis=0)
    # An input's cost is the rows in which it is the only gap. Ties go to the one with more gaps in all.
    costs = {name: (int((gaps[name] & (per_row == 1)).sum()), int(gaps[name].sum())) for name in inputs}
    if not costs or not max(costs.values())[1]:
        return ""
    name = max(costs, key=costs.__getitem__)
    if costs[name][0]:
        cost = f"The input {name} costs the most rows: without it, {costs[name][0]} more could be used."
    else:
        cost = f"The input {name} costs the most rows, though each of those rows has another gap too."
    complete = [other for other in inputs if not gaps[other].any()]
    if not complete:
        return f"{cost} To use rows with gaps too, give --gaps keep."
    target_gaps = [mask for other, mask in gaps.items() if other not in inputs]
    rows = (~np.logical_or.reduce(target_gaps)).sum()
    return f'{cost} To use {rows} rows, give --gaps keep or --inputs "{",".join(complete)}".'


def _rows_lost_to_gaps(
    gaps: dict[str, Array], targets: list[str], inputs: list[str], keep: bool
) -> dict[str, Array]:
    """Masks of the rows that gaps make unusable, keyed by what those rows lack.

    With `keep`, a row is lost only if it lacks every target or every input.
    """
    if not keep:
        return gaps
    no_target = np.logical_and.reduce([gaps[name] for name in targets])
    lost = {" and ".join(targets): no_target}
    if inputs:
        lost["value in every input"] = np.logical_and.reduce([gaps[name] for name in inputs]) & ~no_target
    return lost


def _sample_weights(table: Table, name: str | None) -> Array | None:
    if name is None:
        return None
    weights = measured_values(table, name)
    bad = ~(weights >= 0)
    if bad.any():
        raise InputError(
            f"{table.source}, {table.rows_named(bad)}: the weight '{name}' must be zero or more."
        )
    return weights


def _numbers(table: Table, columns: Columns, keep_gaps: bool, notices: list[str]) -> dict[str, Array]:
    """The values of the targets and the numeric inputs, by name."""
    # A column with gaps will be optional, and is then derived only as it will be when predicting.
    as_predicted = {
        name: replace(variable, optional=keep_gaps and name in table.columns)
        for name, variable in columns.inputs.items()
        if variable.quantity
    }
    allows = partial(may_derive, inputs=as_predicted)
    numbers = {name: measured_values(table, name) for name in columns.targets}
    for name in columns.inputs:
        if name not in columns.categorical:
            numbers[name] = numeric_column(table, name, list(columns.targets), notices, allows)
    return numbers


def usable_rows(
    table: Table, columns: Columns, keep_gaps: bool, drop_impossible: bool, notices: list[str]
) -> UsableRows:
    """Choose the rows to train on. The others have impossible values, gaps or a weight of zero."""
    targets, inputs, variables = list(columns.targets), list(columns.inputs), columns.targets | columns.inputs
    numbers, warnings = _numbers(table, columns, keep_gaps, notices), list[str]()
    quantities = {name: values for name, values in numbers.items() if variables[name].quantity}
    kept = possible_rows(table, list(numbers), drop_impossible, warnings, quantities)
    gaps = {
        name: np.isnan(numbers[name]) if name in numbers else table.columns[name].gaps for name in variables
    }

    advice, accounted = [], np.zeros(len(table), dtype=bool)
    for rows, warning in unsound_results(table, targets):
        advice.append(warning)
        accounted |= rows
    warnings += advice
    lost = _rows_lost_to_gaps(gaps, targets, inputs, keep_gaps)
    warnings += gap_warning(table, {lacking: rows & ~accounted for lacking, rows in lost.items()})
    for rows in lost.values():
        kept &= ~rows
    costliest = "" if keep_gaps else _costliest_input(gaps, inputs)
    if costliest:
        warnings.append(costliest)
        advice.append(costliest)

    weights = _sample_weights(table, columns.weight)
    if weights is not None and (weights[kept] == 0).any():
        warnings.append(f"The weight is zero: left out {table.rows_named(kept & (weights == 0))}.")
        kept &= weights > 0
    for name, values in numbers.items():
        if (np.abs(values[kept]) > _GAP_MARKS_FROM).any():
            raise InputError(
                f"{table.source}: {name} holds a value past 1e30. If it marks a gap, empty the cell."
            )
    return UsableRows(numbers, gaps, weights, kept, warnings, " ".join(advice))
