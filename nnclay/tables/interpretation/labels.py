"""Short names for rows, such as "BH1, 4.2 m"."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import listing
from nnclay.soil.names import key, read_heading
from nnclay.soil.quantities import INTRINSIC, LOWER_BOUND, NOTE
from nnclay.tables.interpretation.table import Column, Table

DEPTHS = ("samptop", "depth", "sampledepth")
_HOLES = (
    "locaid",
    "hole",
    "holeid",
    "holeno",
    "borehole",
    "boreholeid",
    "boreholeno",
    "boring",
    "bh",
    "bhno",
    "location",
)


def named_column(table: Table, spellings: tuple[str, ...]) -> Column | None:
    """Find the column whose name, without its unit, has one of these look-up keys.

    A column that --map renamed is preferred to one that has the name in the file.
    """
    named = [
        column
        for column in table.columns.values()
        if key(read_heading(column.meaning.name).name) in spellings
    ]
    return max(named, key=lambda column: column.meaning.name != column.meaning.header, default=None)


def depth_column(table: Table) -> Column | None:
    column = named_column(table, DEPTHS)
    return column if column and column.meaning.numeric and not column.gaps.all() else None


def hole_column(table: Table) -> Column | None:
    return named_column(table, _HOLES)


def _one_spelling_each(labels: list[str], notices: list[str]) -> Array:
    """Give labels that differ only in case or spaces the spelling of the first, with a notice."""
    spellings: dict[str, str] = {}
    first = {
        label: spellings.setdefault("".join(label.split()).casefold(), label)
        for label in dict.fromkeys(labels)
    }
    merged = [f"'{label}' as '{spelling}'" for label, spelling in first.items() if label != spelling]
    notice = f"Holes whose names differ only in case or spaces are one: {listing(merged)}."
    if merged and notice not in notices:
        notices.append(notice)
    return np.array([first[label] for label in labels], dtype=object)


def hole_labels(table: Table, site: str | None = None) -> Array | None:
    """The label of each row's hole, or None if the table has no column of holes.

    Two sites may use the same name for a hole, so a label starts with its site and file where the table has
    those. A row that names no hole gets an empty text.
    """
    hole = hole_column(table)
    if hole is None:
        return None
    labels = _one_spelling_each([category_text(value) for value in hole.values], table.notices)
    for name in dict.fromkeys([site or "site", table.file_column]):
        if name in table.columns and table.columns[name] is not hole:
            pairs = zip(table.columns[name].values, labels, strict=True)
            prefixed = [label and f"{category_text(place)}: {label}" for place, label in pairs]
            labels = np.array(prefixed, dtype=object)
    return labels


def row_labels(table: Table) -> list[str]:
    """Label each row by its hole and depth.

    Without a column of holes, the first column of text is used. A row that has neither is given its number.
    """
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
