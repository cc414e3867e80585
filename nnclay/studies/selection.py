"""From a table to a Dataset: which columns, which rows, which soils, and an account of all three."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.errors import InputError, counted, listing
from nnclay.model.card import Variable
from nnclay.model.ops import Array
from nnclay.soil.names import names_an_identifier
from nnclay.soil.quantities import MINERAL, OEDOMETER_RESULTS, QUANTITIES, unit_of
from nnclay.studies.measurements import (
    measured_values,
    numeric_column,
    possible_rows,
    resolve_group,
    soils_of,
)
from nnclay.tables.description import suspect_rows
from nnclay.tables.table import Table
from nnclay.training.dataset import Dataset
from nnclay.training.leaks import leak_warnings

FEWEST_ROWS = 15
FEWEST_SOILS = 4
_MOST_CATEGORIES = 200
_MOST_UNASKED_CATEGORIES = 12


@dataclass(frozen=True, eq=False)
class Selection:
    table: Table
    data: Dataset
    rows: Array  # where each row of the data stands in the table
    grouping: str
    notices: list[str]
    warnings: list[str]

    @property
    def shortfall(self) -> str:
        """Why no network can be trained on it; empty if one can."""
        data = self.data
        if not data.inputs:
            return "no column can serve as an input"
        if len(data) < FEWEST_ROWS or data.n_soils < FEWEST_SOILS:
            return (
                f"too few rows: {len(data)} usable from {counted(data.n_soils, 'soil')} ({self.grouping}), "
                f"and a network needs at least {FEWEST_ROWS} from {FEWEST_SOILS}"
            )
        constant = [name for name, y in zip(data.target_names, data.y.T, strict=True) if np.ptp(y) == 0]
        return f"{constant[0]} has the same value in every row" if constant else ""


def _why_not_an_input(table: Table, name: str) -> str:
    column = table.columns[name]
    values = column.values[~column.gaps]
    kinds = len(np.unique(values))
    if column.meaning.quantity in OEDOMETER_RESULTS:
        return "an oedometer result"
    if column.meaning.quantity is None and names_an_identifier(column.meaning.header):
        return "a label"
    if kinds < 2 and not column.fault:
        return "constant" if kinds else "empty"
    many = kinds > min(_MOST_UNASKED_CATEGORIES, len(values) / 3)
    return "free text" if many and not column.meaning.numeric and name != MINERAL else ""


def _variable(table: Table, name: str) -> Variable:
    is_quantity = name not in table.columns or table.columns[name].meaning.quantity is not None
    return Variable(name, unit_of(name)) if is_quantity else Variable(name, checked=name not in QUANTITIES)


def _categorical(table: Table, name: str, kept: Array) -> tuple[Variable, Array]:
    categories, codes = np.unique(table.columns[name].values[kept], return_inverse=True)
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f"{table.source}: '{name}' has {len(categories):,} different texts, too many for an input."
        )
    return Variable(name, categories=tuple(categories)), codes


def _account_for_gaps(table: Table, gaps: dict[str, Array], inputs: list[str], warnings: list[str]) -> None:
    for name, rows in gaps.items():
        if rows.any():
            warnings.append(
                f"Left out {counted(int(rows.sum()), 'row')} for a missing {name}: {table.rows_named(rows)}."
            )
    per_row = np.sum(list(gaps.values()), axis=0)
    costs = {name: (int((gaps[name] & (per_row == 1)).sum()), int(gaps[name].sum())) for name in inputs}
    if costs and max(costs.values())[1]:
        name = max(costs, key=costs.__getitem__)
        gain = (
            f"without it, {costs[name][0]} more could be used"
            if costs[name][0]
            else "though other inputs have gaps in those too"
        )
        whole = [other for other in inputs if not gaps[other].any()]
        rows = (~np.logical_or.reduce([own for other, own in gaps.items() if other not in inputs])).sum()
        advice = f'--inputs "{",".join(whole)}" uses {rows}' if whole else "--inputs chooses"
        warnings.append(f"The input {name} costs the most rows: {gain}. {advice}.")


def select(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str] | None = None,
    group: str | None = None,
    drop_impossible: bool = False,
) -> Selection:
    """Names may be the file's spellings or ours. Without `inputs`, every measured column is one."""
    notices = table.account()
    warnings: list[str] = []
    notices += [f"{remark} in {counted(int(rows.sum()), 'row')}." for rows, remark in table.remarks]
    target_names = list(dict.fromkeys(table.resolve(name, "a target") for name in targets))
    group = resolve_group(table, group)
    if inputs is None:
        others = [name for name in table.columns if name not in target_names and name != group]
        reasons = {name: _why_not_an_input(table, name) for name in others}
        names = [name for name in others if not reasons[name]]
        meanings = [table.columns[name].meaning for name in names]
        table.require_settled(m.claims for m in meanings if m.claims and not m.namesake)
        if unused := [f"{name} ({reason})" for name, reason in reasons.items() if reason]:
            notices.append(f"Not used as inputs: {listing(unused, 12)}. --inputs chooses.")
    else:
        names = list(dict.fromkeys(table.resolve(name, "an input") for name in inputs))
    if both := [name for name in names if name in target_names]:
        raise InputError(f"{both[0]} is both an input and a target. Remove it from one.")
    namesakes = [
        name for name, column in table.columns.items() if column.meaning.namesake and not column.fault
    ]
    table.require_settled(name for name in names if name not in namesakes)
    notices += [table.columns[name].meaning.doubt for name in names if name in namesakes]
    texts = [name for name in names if name in table.columns and not table.columns[name].meaning.numeric]
    numbers = {name: measured_values(table, name) for name in target_names}
    numbers |= {
        name: numeric_column(table, name, target_names, notices) for name in names if name not in texts
    }
    kept = possible_rows(
        table,
        list(numbers),
        drop_impossible,
        warnings,
        {n: v for n, v in numbers.items() if _variable(table, n).quantity},
    )
    gaps = {
        name: np.isnan(numbers[name]) if name in numbers else table.columns[name].gaps
        for name in target_names + names
    }
    _account_for_gaps(table, gaps, names, warnings)
    kept &= ~np.logical_or.reduce(list(gaps.values()))
    if huge := [name for name, values in numbers.items() if (np.abs(values[kept]) > 1e30).any()]:
        raise InputError(
            f"{table.source}: {huge[0]} holds a value past 1e30. If it marks a gap, empty the cell."
        )
    coded = [
        _categorical(table, n, kept) if n in texts else (_variable(table, n), numbers[n][kept]) for n in names
    ]
    x = (
        np.column_stack([values for _, values in coded]).astype(float)
        if coded
        else np.arange(kept.sum())[:, None] * 1.0
    )
    y = np.column_stack([numbers[name][kept] for name in target_names])
    soils, grouping = soils_of(table, group, kept, x, y)
    data = Dataset(
        tuple(v for v, _ in coded),
        tuple(_variable(table, n) for n in target_names),
        x[:, : len(coded)],
        y,
        soils,
    )
    notices.append(
        f"Inputs: {', '.join(n + ' (categories)' * (n in texts) for n in names) or 'none'}. "
        f"{len(data):,} of {counted(len(table), 'row')} are used."
    )
    notices.append(f"{counted(data.n_soils, 'soil')}, {grouping}." + " --group names them." * (group is None))
    return Selection(
        table,
        data,
        np.flatnonzero(kept),
        grouping,
        notices,
        warnings + suspect_rows(table) + leak_warnings(data),
    )
