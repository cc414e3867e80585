"""Which of a table's rows can be trained on, with an account of the others."""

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

_GAP_MARKS_FROM = 1e30


@dataclass(frozen=True, eq=False)
class UsableRows:
    """Each array has one value per row of the table."""

    numbers: dict[str, Array]  # the targets and the numeric inputs
    gaps: dict[str, Array]  # of the targets and all inputs
    weights: Array | None
    kept: Array
    warnings: list[str]
    advice: str  # on how to use more rows


def _costliest_input(gaps: dict[str, Array], inputs: list[str]) -> str:
    """Advice for when rows with gaps are dropped; empty if no input has any."""
    per_row = np.sum(list(gaps.values()), axis=0)
    costs = {name: (int((gaps[name] & (per_row == 1)).sum()), int(gaps[name].sum())) for name in inputs}
    if not costs or not max(costs.values())[1]:
        return ""
    name = max(costs, key=costs.__getitem__)
    gain = (
        f"without it, {costs[name][0]} more could be used"
        if costs[name][0]
        else "though other inputs have gaps in those too"
    )
    whole = [other for other in inputs if not gaps[other].any()]
    rows = (~np.logical_or.reduce([own for other, own in gaps.items() if other not in inputs])).sum()
    narrower = f'--inputs "{",".join(whole)}" uses {rows}, as does' if whole else "All are used by"
    return f"The input {name} costs the most rows: {gain}. {narrower} --gaps keep."


def _rows_lost_to_gaps(
    gaps: dict[str, Array], targets: list[str], inputs: list[str], keep: bool
) -> dict[str, Array]:
    """By what they lack."""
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
