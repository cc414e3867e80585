"""Code that the workbook formats share. Number formats matter, since 45 % is stored as 0.45."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

from nnclay.errors import InputError
from nnclay.tables.grid import Row, Spanned, Typed, cell_text
from nnclay.tables.limits import MAX_CELLS, MAX_COLUMNS, SHEET_ROWS

Merge = tuple[int, int, int, int]  # first and last row, from 1; first and last column, from 0


@dataclass(frozen=True)
class Sheet:
    rows: Callable[[], Iterator[Row]]
    merges: Sequence[Merge] = ()
    uncalculated: bool = False  # it has formulas without a result, which read as gaps
    hidden_rows: int = 0


Sheets = dict[str, Sheet]


def unmerged(rows: Iterator[Row], merges: Sequence[Merge]) -> Iterator[Row]:
    """Copy each merged cell's value into every row that it covers, and mark its other columns as Spanned."""
    waiting = sorted(merges, reverse=True)
    active: list[tuple[Merge, str]] = []
    for number, cells in rows:
        while waiting and waiting[-1][0] <= number:
            top, _, left, _ = merge = waiting.pop()
            active.append((merge, cells[left] if top == number and left < len(cells) else ""))
        active = [(merge, text) for merge, text in active if merge[1] >= number and text]
        if any(cells):  # a blank row stays blank
            for (_, _, left, right), text in active:
                right = min(right, MAX_COLUMNS - 1)
                cells += [""] * (right + 1 - len(cells))
                cells[left : right + 1] = [text, *[Spanned()] * (right - left)]
        yield number, cells


@lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)  # a quoted % only decorates


def formatted_text(value: object, number_format: str) -> str:
    """A cell's text, with the percent sign or the leading zeros that its number format shows."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if _shows_percent(number_format):
            return Typed(f"{value * 100:.15g}%")
        if re.fullmatch("00+", number_format) and float(value).is_integer():
            return f"{int(value):0{len(number_format)}d}"
    return cell_text(value)


def require_sheet_size(rows: int, cells: int, source: str) -> None:
    if rows > SHEET_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{source} has a sheet past the limit of {SHEET_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Save it as CSV."
        )
