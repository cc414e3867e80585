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
# A quick look at a whole column, with each cell after a newline. Signed numbers pass.
_MAY_BE_FORMULA = re.compile(r"[=@＝＋－＠\t\r]|\n[^\S\n]*[-+](?![0-9]+\.?[0-9]*(\n|$))")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_NOT_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class NumberCells:
    """Numbers kept in the spelling they came in, perhaps with marks for gaps among them."""

    cells: Sequence[str]


Piece = Mapping[str, Array | Sequence[Any] | NumberCells]


def _inert(text: str) -> str:
    """CSV has no types, so text that a spreadsheet would evaluate gets a leading apostrophe."""
    return "'" + text if _FORMULA_START.match(text) and not _HARMLESS.fullmatch(text) else text


def _csv_cells(column: Array | Sequence[Any] | NumberCells) -> tuple[Sequence[Any], bool]:
    """The cells, and whether one holds a carriage return."""
    if isinstance(column, np.ndarray) and column.dtype != object:
        has_gaps = column.dtype.kind == "f" and np.isnan(column).any()
        return [
            "" if value != value else value for value in column.tolist()
        ] if has_gaps else column.tolist(), False
    cells = column.cells if isinstance(column, NumberCells) else list(column)
    texts = cells if isinstance(column, NumberCells) else [c for c in set(cells) if isinstance(c, str)]
    joined = "\n".join(["", *texts])
    if joined.count("\n") > len(texts) or _MAY_BE_FORMULA.search(joined):
        cells = [_inert(cell) if isinstance(cell, str) else cell for cell in cells]
    return cells, "\r" in joined


def _spelled(text: str) -> str:
    text = _inert(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(pieces: Iterable[Piece], stream: TextIO, delimiter: str = ",") -> None:
    writer = csv.writer(stream, delimiter=delimiter, lineterminator="\n")
    # The csv module quotes a lone carriage return only if the line end holds one, or all is quoted.
    quoting = csv.writer(stream, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for index, piece in enumerate(pieces):
        if index == 0:
            writer.writerow(map(_inert, piece))
        plain = [own.cells if isinstance(own, NumberCells) else own for own in piece.values()]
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
    cell = WriteOnlyCell(sheet, _NOT_XML.sub(lambda found: f"_x{ord(found[0]):04X}_", text))
    cell.data_type = "s"
    return cell


def _typed(column: Array | Sequence[Any] | NumberCells) -> list[Any]:
    """Python values, with None for a gap."""
    if not isinstance(column, NumberCells):
        listed = column.tolist() if isinstance(column, np.ndarray) else column
        return [None if value != value or value == "" else value for value in listed]
    values = plain_floats(column.cells)
    if values is not None:
        return _typed(values)
    singly = [plain_floats([cell]) for cell in column.cells]
    return _typed([cell if v is None else float(v[0]) for cell, v in zip(column.cells, singly, strict=True)])


def save_workbook(book: Any, path: Path) -> None:
    """In memory first: openpyxl hides an error of the disk behind several of its own."""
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
            rows[:0] = [] if written else [tuple(piece)]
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
            return pa.array(values, pa.string() if all(isinstance(v, str | None) for v in values) else None)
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
    """Excel reads a file as UTF-8 only if it starts with a byte-order mark. Plain ASCII needs none."""
    with path.open("w", encoding="utf-8", newline="") as stream:
        write_csv(pieces, stream, delimiter)
    with path.open("rb") as written:
        if all(block.isascii() for block in iter(lambda: written.read(MEGABYTE), b"")):
            return
    with atomic_path(path) as marked, marked.open("wb") as copy, path.open("rb") as written:
        copy.write(codecs.BOM_UTF8)
        shutil.copyfileobj(written, copy)


def write_table(pieces: Iterable[Piece], path: StrPath) -> None:
    """The format follows the name's ending. The file appears only once it is whole."""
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
    """Rows of dicts as one piece. A key that a row lacks, or NaN, is a gap."""
    names = dict.fromkeys(name for record in records for name in record)
    columns = {name: [record.get(name) for record in records] for name in names}
    return {name: [value if value == value else None for value in own] for name, own in columns.items()}
