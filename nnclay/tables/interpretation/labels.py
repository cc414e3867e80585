"""Short names for rows, such as "BH1, 4.2 m"."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.soil.names import key, read_heading
from nnclay.soil.quantities import INTRINSIC, LOWER_BOUND, NOTE
from nnclay.tables.interpretation.table import Column, Table

_DEPTHS = ("samptop", "depth", "sampledepth")
_HOLES = ("locaid", "hole", "holeid", "borehole", "bh", "location")


def named_column(table: Table, spellings: tuple[str, ...]) -> Column | None:
    return next(
        (c for c in table.columns.values() if key(read_heading(c.meaning.header).name) in spellings), None
    )


def depth_column(table: Table) -> Column | None:
    column = named_column(table, _DEPTHS)
    return column if column and column.meaning.numeric and not column.gaps.all() else None


def hole_column(table: Table) -> Column | None:
    return named_column(table, _HOLES)


def hole_labels(table: Table, site: str | None = None) -> Array | None:
    """One for each row, and empty where it names no hole. A hole's name holds only within its site."""
    hole, within = hole_column(table), table.columns.get(site or table.file_column or "")
    if hole is None:
        return None
    names = np.array([category_text(value) for value in hole.values], dtype=object)
    if within is None or within is hole:
        return names
    return np.array(
        [name and f"{own}: {name}" for own, name in zip(within.cells, names, strict=True)], dtype=object
    )


def row_labels(table: Table) -> list[str]:
    """By hole and depth, or else by the first column of text, or else by number."""
    texts = [
        column
        for name, column in table.columns.items()
        if not column.meaning.numeric
        and column.in_file
        and name not in (LOWER_BOUND, INTRINSIC, NOTE, table.file_column)
    ]
    name, depth = hole_column(table) or next(iter(texts), None), depth_column(table)
    unit = depth and (read_heading(depth.meaning.header).unit or "m")
    labels = []
    for row, number in enumerate(table.row_numbers):
        parts = [
            name.cells[row].strip() if name else "",
            f"{depth.cells[row]} {unit}" if depth and depth.cells[row] else "",
        ]
        labels.append(", ".join(filter(None, parts)) or f"row {number}")
    return labels
