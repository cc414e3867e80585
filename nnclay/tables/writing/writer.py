"""Writes tables as CSV, xlsx or Parquet, piece by piece. Text never becomes a formula."""

from __future__ import annotations

import codecs
import csv
import io
import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.files import MEGABYTE, StrPath, atomic_path
from nnclay.tables.grid import PackedCells
from nnclay.tables.limits import SHEET_ROWS
from nnclay.tables.numbers import is_gap, plain_floats

OUTPUT_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_CELL_CHARACTERS = 32_767
_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_HARMLESS = re.compile(r"\s*([-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?%?|-+)\s*")
# This screens a whole column at once, with a newline before each cell. Signed numbers do not match.
_MAY_BE_FORMULA = re.compile(r"[=@＝＋－＠\t\r]|\n[^\S\n]*[-+](?![0-9]+\.?[0-9]*(\n|$))")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class NumberCells:
    """Numbers kept in the spelling they came in, perhaps with marks for gaps among them."""

    cells: Sequence[str]


# Some rows of a table, as columns by name. A long table is written as a series of pieces.
Piece = Mapping[str, Array | Sequence[Any] | NumberCells]


def _inert(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula, since CSV has no types."""
    return "'" + text if _FORMULA_START.match(text) and not _HARMLESS.fullmatch(text) else text


def _csv_cells(column: Array | Sequence[Any] | NumberCells) -> tuple[Sequence[Any], bool]:
    """A column's cells, made safe for CSV, and whether any of them holds a carriage return."""
    if isinstance(column, np.ndarray) and column.dtype != object:
        has_gaps = column.dtype.kind == "f" and np.isnan(column).any()
        if has_gaps:
            return ["" if value != value else value for value in column.tolist()], False
        return column.tolist(), False
    if isinstance(column, NumberCells):
        cells = texts = column.cells
    else:
        cells = list(column)
        texts = [cell for cell in set(cells) if isinstance(cell, str)]
    joined = "\n".join(["", *texts])
    if joined.count("\n") > len(texts) or _MAY_BE_FORMULA.search(joined):
        cells = [_inert(cell) if isinstance(cell, str) else cell for cell in cells]
    return cells, "\r" in joined


def _spelled(text: str) -> str:
    """A text as one CSV field: safe from running as a formula, and quoted if it needs to be."""
    text = _inert(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(pieces: Iterable[Piece], stream: TextIO, delimiter: str = ",") -> None:
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    # The csv module quotes a lone carriage return only if the line ending has one, or all text is quoted.
    quoting = csv.writer(stream, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for index, piece in enumerate(pieces):
        if index == 0:
            writer.writerow(map(_inert, piece))
        plain = [column.cells if isinstance(column, NumberCells) else column for column in piece.values()]
        if delimiter == "," and isinstance(plain[0], PackedCells):
            from nnclay.tables.writing.packed_csv import packed_lines

            stream.write(packed_lines(plain, _spelled))
            continue
        columns, returns = zip(*map(_csv_cells, piece.values()), strict=True)
        (quoting if any(returns) else writer).writerows(zip(*columns, strict=True))


def text_cell(sheet: Any, text: str) -> Any:
    """An openpyxl cell that holds `text` as text, whatever it starts with."""
    from openpyxl.cell import WriteOnlyCell

    if len(text) > _CELL_CHARACTERS:
        raise InputError(f"A cell holds {len(text):,} characters, too many for xlsx. Write CSV or Parquet.")
    cell = WriteOnlyCell(sheet, _NOT_XML.sub(lambda match: f"_x{ord(match[0]):04X}_", text))
    cell.data_type = "s"
    return cell


def _number_or_text(cell: str) -> float | str:
    parsed = plain_floats([cell])
    return cell if parsed is None else float(parsed[0])


def _typed(column: Array | Sequence[Any] | NumberCells) -> list[Any]:
    """A column as a list of Python values, with None for a gap."""
    if not isinstance(column, NumberCells):
        listed = column.tolist() if isinstance(column, np.ndarray) else column
        return [None if value != value or value == "" else value for value in listed]
    values = plain_floats(column.cells)
    if values is not None:
        return _typed(values)
    return _typed(list(map(_number_or_text, column.cells)))


def save_workbook(book: Any, path: Path) -> None:
    """Save an openpyxl workbook by way of memory, since openpyxl hides a disk error behind other errors."""
    content = io.BytesIO()
    book.save(content)
    path.write_bytes(content.getbuffer())


def _write_xlsx(pieces: Iterable[Piece], path: Path) -> None:
    from openpyxl import Workbook

    book = Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    written = 0
    try:
        for piece in pieces:
            rows = list(zip(*map(_typed, piece.values()), strict=True))
            if not written:
                rows.insert(0, tuple(piece))
            written += len(rows)
            if written > SHEET_ROWS:
                raise InputError(f"A sheet holds {SHEET_ROWS - 1:,} rows at most. Write CSV or Parquet.")
            for row in rows:
                sheet.append([text_cell(sheet, value) if isinstance(value, str) else value for value in row])
    except BaseException:
        with suppress(Exception):  # left open, it would complain when it is collected
            sheet.close()
        raise
    save_workbook(book, path)


def _write_parquet(pieces: Iterable[Piece], path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def array(name: str, column: Array | Sequence[Any] | NumberCells) -> Any:
        if isinstance(column, np.ndarray) and column.dtype != object:
            return pa.array(column, from_pandas=True)
        values = _typed(column)
        if not isinstance(column, NumberCells):
            is_text = all(isinstance(value, str | None) for value in values)
            return pa.array(values, pa.string() if is_text else None)
        words = [value for value in values if isinstance(value, str) and not is_gap(value)]
        if words:
            raise InputError(f"Column '{name}' turns from numbers to text ({words[0]!r}). Write CSV instead.")
        return pa.array([None if isinstance(value, str) else value for value in values], pa.float64())

    writer = None
    try:
        for piece in pieces:
            table = pa.table({name: array(name, column) for name, column in piece.items()})
            writer = writer or pq.ParquetWriter(path, table.schema)
            writer.write_table(table)
    finally:
        if writer is not None:
            writer.close()


def _write_text(pieces: Iterable[Piece], path: Path, delimiter: str) -> None:
    """Write CSV or TSV as UTF-8. Unless it is plain ASCII, it gets the byte-order mark that Excel needs."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(pieces, stream, delimiter)
    with path.open("rb") as written:
        if all(block.isascii() for block in iter(lambda: written.read(MEGABYTE), b"")):
            return
    with atomic_path(path) as marked, marked.open("wb") as copy, path.open("rb") as written:
        copy.write(codecs.BOM_UTF8)
        shutil.copyfileobj(written, copy)


def write_table(pieces: Iterable[Piece], path: StrPath) -> None:
    """Write a table in the format that the path's suffix names. The file appears only once it is complete."""
    suffix = Path(path).suffix.lower()
    if suffix not in OUTPUT_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}. End its name in {', '.join(OUTPUT_SUFFIXES)}.")
    with atomic_path(path) as partial:
        if suffix == ".xlsx":
            _write_xlsx(pieces, partial)
        elif suffix == ".parquet":
            _write_parquet(pieces, partial)
        else:
            _write_text(pieces, partial, "\t" if suffix == ".tsv" else ",")


def from_records(records: Sequence[Mapping[str, Any]]) -> Piece:
    """Turn a list of dicts, one per row, into one piece. A missing key or a NaN becomes a gap."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {}
    for name in names:
        values = [record.get(name) for record in records]
        columns[name] = [value if value == value else None for value in values]
    return columns
