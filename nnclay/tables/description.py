"""How a table was read, and what looks wrong in it."""

from __future__ import annotations

import numpy as np

from nnclay.errors import counted, listing
from nnclay.soil.checks import impossible, suspect
from nnclay.soil.quantities import unit_of
from nnclay.tables.table import Column, Table


def _reading(column: Column) -> str:
    meaning = column.meaning
    if meaning.doubt:
        return "UNSETTLED"
    if meaning.quantity is None:
        return ("number" if meaning.numeric else "text") + (
            f" '{meaning.name}'" * (meaning.name != meaning.header)
        )
    unit = f" [{unit_of(meaning.quantity)}]" if unit_of(meaning.quantity) else ""
    return (
        meaning.quantity
        + unit
        + (f", from {meaning.unit} × {meaning.factor:g}" if meaning.factor != 1 else "")
    )


def _span(column: Column) -> str:
    values = column.values[~column.gaps]
    if not len(values):
        return ""
    if column.meaning.numeric:
        return f"{values.min():.5g} to {values.max():.5g}"
    return listing([text[:20] for text in dict.fromkeys(values)], 3)


def column_summary(table: Table) -> list[dict[str, object]]:
    return [
        {
            "column": column.meaning.header if column.in_file else "(--set)",
            "read as": _reading(column),
            "gaps": int(column.gaps.sum()),
            "values": _span(column),
        }
        for column in table.columns.values()
    ]


def suspect_rows(table: Table) -> list[str]:
    return [
        f"Suspect: {problem} in {table.rows_named(rows)}." for rows, problem in suspect(table.quantities())
    ]


def findings(table: Table) -> list[str]:
    lines = list(table.notices)
    for column in table.columns.values():
        lines += [f"Unsettled: {column.meaning.doubt}"] if column.meaning.doubt else []
        lines += [f"Unreadable: {column.fault}"] if column.fault else []
    if "wP" in table.quantities():
        zeros = np.array([cell.strip("0. ") == "" and "0" in cell for cell in table.columns["wP"].cells])
        lines += (
            [f"wP is 0, read as a gap (not plastic), in {table.rows_named(zeros)}."] if zeros.any() else []
        )
    seen: set[tuple[str, ...]] = set()
    repeats = np.zeros(len(table), dtype=bool)
    for index, row in enumerate(zip(*(column.cells for column in table.columns.values()), strict=True)):
        repeats[index] = row in seen
        seen.add(row)
    if repeats.any():
        lines.append(
            f"Duplicates: {counted(int(repeats.sum()), 'row')} repeat earlier "
            f"ones ({table.rows_named(repeats)})."
        )
    lines += [
        f"Impossible: {problem} in {table.rows_named(rows)}."
        for rows, problem in impossible(table.quantities())
    ]
    return list(dict.fromkeys(lines + suspect_rows(table)))
