"""Short names for rows, such as "BH1, 4.2 m"."""

from __future__ import annotations

from nnclay.soil.names import key, read_heading
from nnclay.soil.quantities import INTRINSIC, LOWER_BOUND, NOTE
from nnclay.tables.interpretation.table import Column, Table

_DEPTHS = ("samptop", "depth", "sampledepth")
_HOLES = ("locaid", "hole", "holeid", "borehole", "bh", "location")


def _named(table: Table, spellings: tuple[str, ...]) -> Column | None:
    return next(
        (c for c in table.columns.values() if key(read_heading(c.meaning.header).name) in spellings), None
    )


def depth_column(table: Table) -> Column | None:
    column = _named(table, _DEPTHS)
    return column if column and column.meaning.numeric and not column.gaps.all() else None


def hole_column(table: Table) -> Column | None:
    return _named(table, _HOLES)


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
