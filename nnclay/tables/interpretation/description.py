"""Describes how a table was read, and what looks wrong in it."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import counted, listing
from nnclay.soil.checks import impossible, suspect
from nnclay.soil.quantities import unit_of
from nnclay.tables.interpretation.summary_rows import is_mean_of
from nnclay.tables.interpretation.table import Column, Table

_FEWEST_ABOVE_A_MEAN = 4
_MOST_ABOVE_A_MEAN = 10_000  # nobody types a mean under a longer table


def _reading(column: Column) -> str:
    """Say what a column was read as, such as "wL [%]" or "text"."""
    meaning = column.meaning
    if meaning.doubt and not meaning.namesake:
        return "UNSETTLED"
    if meaning.quantity is None:
        kind = "number" if meaning.numeric else "text"
        return kind if meaning.name == meaning.header else f"{kind} '{meaning.name}'"
    reading = meaning.quantity
    if unit := unit_of(meaning.quantity):
        reading += f" [{unit}]"
    if meaning.factor != 1:
        reading += f", from {meaning.unit} × {meaning.factor:g}"
    return reading


def _span(column: Column) -> str:
    """A column's range, or its first few distinct texts."""
    values = column.values[~column.gaps]
    if not len(values):
        return ""
    if column.meaning.numeric:
        return f"{values.min():.5g} to {values.max():.5g}"
    return listing([text[:20] for text in dict.fromkeys(values)], 3)


def column_summary(table: Table) -> list[dict[str, object]]:
    """One record per column, for `nnclay describe`: how it was read, its gaps and its values."""
    return [
        {
            "column": column.meaning.header if column.in_file else "(--set)",
            "read as": _reading(column),
            "gaps": int(column.gaps.sum()),
            "values": _span(column),
        }
        for column in table.columns.values()
    ]


def _unlabelled_mean(table: Table) -> list[str]:
    """Warn of any of the last three rows that equals the mean of the rows above it."""
    numbers = [column.cells for column in table.columns.values() if column.meaning.numeric and column.in_file]
    if not _FEWEST_ABOVE_A_MEAN < len(table) <= _MOST_ABOVE_A_MEAN:
        return []
    rows = list(zip(*numbers, strict=True))
    return [
        f"Suspect: row {table.row_numbers[index]} equals the mean of the rows above it. "
        "If it is not a test, delete it."
        for index in range(max(_FEWEST_ABOVE_A_MEAN, len(rows) - 3), len(rows))
        if is_mean_of(rows[index], rows[:index])
    ]


def _lost_merges(table: Table) -> list[str]:
    """Warn of columns that look like merged cells saved as CSV, which keeps only a merge's first row."""
    first, *others = table.columns.values()
    blank = np.array([not cell.strip() for cell in first.cells])
    if blank[0] or blank.mean() < 0.3 or not first.in_file:
        return []
    alike = [column for column in others if np.array_equal(column.gaps, blank)]
    names = listing([repr(column.meaning.header) for column in (first, *alike)])
    advice = "If those were merged cells, fill them down or give the workbook."
    return [f"Suspect: {names} are all empty in {table.rows_named(blank)}. {advice}"] if alike else []


def suspect_rows(table: Table) -> list[str]:
    """Warnings about the rows that can be read, but may be wrong."""
    lines = [
        f"Suspect: {table.worded(anomaly)} in {table.rows_named(anomaly.rows)}.{table.if_not_soil}"
        for anomaly in suspect(table.quantities())
    ]
    lines += [f"Suspect: {text} in {table.rows_named(rows)}." for rows, text in table.cautions]
    return lines + _unlabelled_mean(table) + _lost_merges(table)


def _duplicate_rows(table: Table) -> Array:
    """Mask the rows whose cells all equal those of an earlier row."""
    seen: set[tuple[str, ...]] = set()
    repeats = np.zeros(len(table), dtype=bool)
    for index, row in enumerate(zip(*(column.cells for column in table.columns.values()), strict=True)):
        repeats[index] = row in seen
        seen.add(row)
    return repeats


def table_warnings(table: Table) -> list[str]:
    """The table's notices, doubts about its columns, and its duplicate, impossible and suspect rows."""
    lines = table.account()
    for column in table.columns.values():
        doubt = column.meaning.doubt
        if doubt:
            lines.append(doubt if column.meaning.namesake else f"Unsettled: {doubt}{table.if_not_soil}")
        if column.fault:
            lines.append(f"Unreadable: {column.fault}")
    repeats = _duplicate_rows(table)
    if repeats.any():
        lines.append(
            f"Duplicates of earlier rows: {counted(int(repeats.sum()), 'row')} ({table.rows_named(repeats)})."
        )
    lines += [
        f"Impossible: {table.worded(anomaly)} in {table.rows_named(anomaly.rows)}.{table.if_not_soil}"
        for anomaly in impossible(table.quantities())
    ]
    return list(dict.fromkeys(lines + suspect_rows(table)))
