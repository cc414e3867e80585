"""What the workbook formats share. Number formats matter, since 45 % is stored as 0.45."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache

from nnclay.errors import InputError
from nnclay.tables.grid import Row, Typed, cell_text
from nnclay.tables.limits import MAX_CELLS, SHEET_ROWS

Sheets = dict[str, Callable[[], Iterator[Row]]]


@lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)  # a quoted % only decorates


def formatted_text(value: object, number_format: str) -> str:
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
