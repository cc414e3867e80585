"""The Grid that every file format is read into: numbered rows of text cells."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from nnclay.errors import InputError
from nnclay.tables.limits import MAX_COLUMNS

if TYPE_CHECKING:
    from nnclay.oedometer.curve import Interpretation

Row = tuple[int, list[str]]  # its number in the file, and its cells


class Typed(str):
    """A cell that its file stores as a number, so that its decimal mark is not in doubt."""


class Spanned(str):
    """An empty cell that is merged with the one to its left."""


class PackedCells(Sequence[str]):
    """A column's cells in an Arrow array. No cell holds a comma, a quotation mark or a line break."""

    def __init__(self, array: Any, is_text: bool) -> None:
        self.array, self.is_text = array, is_text

    def __len__(self) -> int:
        return len(self.array)

    @cached_property
    def _texts(self) -> list[str]:
        return self.array.to_pylist()

    def __getitem__(self, index: Any) -> Any:
        return self._texts[index]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)


class ParsedRows(list[str]):
    """A placeholder in a Grid's rows for a stretch of rows that Arrow has already parsed into columns."""

    def __init__(self, columns: dict[str, Any]) -> None:
        super().__init__(["parsed"])
        self.columns = columns


@dataclass
class Grid:
    """A file's rows as text, with what its format reveals about how to read them."""

    rows: Iterator[Row]
    description: str  # such as "CSV, UTF-8, separated by ';'"
    notices: list[str] = field(default_factory=list)
    header_first: bool = False  # the format itself says that the first row is the header
    decimal: str | None = None  # the decimal mark, where the format fixes it
    point_may_group: bool = False  # semicolons hint at a locale that writes 1.234 for 1234
    positional: bool = False  # a cell cannot slip into the next column, as it can in CSV
    remarks: dict[int, list[str]] = field(default_factory=dict)  # the Table's remarks, by row number
    cautions: dict[int, list[str]] = field(default_factory=dict)  # the Table's cautions, by row number
    # A fast parser from whole lines to columns, set once their meanings are known. It returns None if unsure.
    parse_lines: Callable[[str], dict[str, Any] | None] | None = None
    curves: list[Interpretation] = field(default_factory=list)  # one per row, if the rows are oedometer tests


def cell_text(value: object) -> str:
    """Convert a value that is stored in a workbook or DataFrame to the text that a person would see."""
    if value is None or isinstance(value, str):
        return value or ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        # Sixteen digits without a point would be read as a code.
        is_long = isinstance(value, float) and abs(value) >= 1e15
        return "" if value != value else Typed(str(value) if is_long else str(value).removesuffix(".0"))
    if isinstance(value, datetime.datetime) and value.time() == datetime.time() and not value.tzinfo:
        return value.date().isoformat()
    return str(value)


def require_columns(count: int, source: object) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"{source} has {count:,} columns or more; the limit is {MAX_COLUMNS:,}.")
