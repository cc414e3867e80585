"""xlsx, xls and ods. Cells are read with their number formats, since 45 % is stored as 0.45."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from nnclay.errors import InputError, listing, suggestion
from nnclay.files import MEGABYTE, require_file, require_modest_archive
from nnclay.tables.grid import Grid, Row, Typed, cell_text, require_columns
from nnclay.tables.layout import table_score
from nnclay.tables.limits import MAX_CELLS, MAX_COLUMNS, MAX_EXPANDED_BYTES, MAX_WORKBOOK_BYTES, SHEET_ROWS

Sheets = dict[str, Callable[[], Iterator[Row]]]
_UNCOMPUTED = re.compile(rb'(?<!t="str")><f>[^<]{0,8192}</f>(<v ?/>|<v></v>)?</c>')
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"


@lru_cache(maxsize=256)
def _shows_percent(number_format: str) -> bool:
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format)  # a quoted % only decorates


def _formatted(value: object, number_format: str) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if _shows_percent(number_format):
            return Typed(f"{value * 100:.15g}%")
        if re.fullmatch("00+", number_format) and float(value).is_integer():
            return f"{int(value):0{len(number_format)}d}"
    return cell_text(value)


def _xlsx_sheets(content: bytes) -> Sheets:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about features that hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield (
                number,
                ["" if c.value is None else _formatted(c.value, c.number_format or "") for c in cells],
            )

    return {sheet.title: partial(rows, sheet) for sheet in book.worksheets}


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return str(xlrd.error_text_from_code[cell.value])
        if cell.ctype == xlrd.XL_CELL_DATE:
            return cell_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        value = bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value
        return _formatted(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def rows(sheet: Any) -> Iterator[Row]:
        return ((index + 1, [text(cell) for cell in sheet.row(index)]) for index in range(sheet.nrows))

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _ods_text(cell: Any) -> str:
    kind = cell.get(_OFFICE + "value-type")
    for space in cell.iter(_TEXT + "s"):
        space.text = " " * min(int(space.get(_TEXT + "c", 1)), 100)
    shown = "\n".join("".join(paragraph.itertext()) for paragraph in cell.findall(_TEXT + "p"))
    if kind in ("float", "currency", "percentage") and not re.fullmatch(r"0\d+|#.*", shown):
        return _formatted(float(cell.get(_OFFICE + "value")), "%" if kind == "percentage" else "")
    return str(cell.get(_OFFICE + "date-value")) if kind == "date" else shown


def _ods_sheets(archive: zipfile.ZipFile, source: str) -> Sheets:
    from defusedxml.ElementTree import iterparse

    def rows(stored: list[tuple[int, list[tuple[str, int]]]]) -> Iterator[Row]:
        number = 0
        for repeats, runs in stored:
            while runs and not runs[-1][0]:
                runs.pop()
            require_columns(sum(count for _, count in runs), source)
            for offset in range(repeats if runs else 0):
                yield number + offset + 1, [text for text, count in runs for _ in range(count)]
            number += repeats

    sheets: Sheets = {}
    stored: list[tuple[int, list[tuple[str, int]]]] = []
    with archive.open("content.xml") as stream:
        for _, element in iterparse(stream):
            if element.tag == _TABLE + "table-row":
                runs = [
                    (_ods_text(c), max(1, int(c.get(_TABLE + "number-columns-repeated", 1)))) for c in element
                ]
                repeats = int(element.get(_TABLE + "number-rows-repeated", 1))
                if any(text for text, _ in runs):
                    _require_size(
                        repeats, repeats * min(sum(count for _, count in runs), MAX_COLUMNS), source
                    )
                stored.append((repeats, runs))
                element.clear()
            elif element.tag == _TABLE + "table":
                sheets[element.get(_TABLE + "name", "")], stored = partial(rows, stored), []
    return sheets


def _require_size(rows: int, cells: int, source: str) -> None:
    if rows > SHEET_ROWS or cells > MAX_CELLS:
        raise InputError(
            f"{source} has a sheet past the limit of {SHEET_ROWS:,} rows or {MAX_CELLS:,} cells. "
            "Save it as CSV."
        )


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(
        f"{source} is damaged, has a password, or is no workbook ({type(error).__name__}). "
        "Open it and save it again as xlsx or CSV."
    )


def _guarded(rows: Callable[[], Iterator[Row]], source: str) -> Iterator[Row]:
    cells = 0
    try:
        for number, row in rows():
            cells += len(row)
            _require_size(number, cells, source)
            while row and not row[-1]:
                row.pop()
            require_columns(len(row), source)
            yield number, row
    except InputError:
        raise
    except Exception as error:  # damage surfaces as almost any exception of the XML and zip readers
        raise _damaged(source, error) from error


def _has_uncomputed_formulas(archive: zipfile.ZipFile) -> bool:
    """Programs that write xlsx without calculating leave formulas with no result, which read as empty."""
    for name in archive.namelist():
        if name.startswith("xl/worksheets/"):
            with archive.open(name) as stream:
                if _UNCOMPUTED.search(stream.read(MEGABYTE)):
                    return True
    return False


def _open(path: Path, source: str, notices: list[str]) -> tuple[str, Sheets]:
    require_file(path, MAX_WORKBOOK_BYTES, "workbook")
    content = path.read_bytes()
    try:
        if not content.startswith(b"PK"):
            return "xls", _xls_sheets(content)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_modest_archive(archive, MAX_EXPANDED_BYTES, source)
            if "content.xml" in archive.namelist():
                return "ods", _ods_sheets(archive, source)
            if _has_uncomputed_formulas(archive):
                notices.append(
                    "Some formulas have no stored result and read as gaps. Open the workbook and save it."
                )
        return "xlsx", _xlsx_sheets(content)
    except InputError:
        raise
    except Exception as error:
        raise _damaged(source, error) from error


def _choose(sheets: Sheets, source: str, wanted: str | None) -> str:
    names = list(sheets)
    if wanted is not None:
        if matches := [n for n in names if n == wanted] or [n for n in names if n.lower() == wanted.lower()]:
            return matches[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        raise InputError(
            f"{source} has no sheet '{wanted}'. It has: {listing(names)}.{suggestion(wanted, names)}"
        )
    if not names:
        raise InputError(f"{source} has no sheets.")
    scores = {name: table_score(_guarded(rows, source)) for name, rows in sheets.items()}
    best = [name for name in names if scores[name] == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(f"{source} has several sheets of data ({listing(best)}). Choose one with --sheet.")
    return best[0]


def read_workbook(path: Path, source: str, sheet: str | None) -> Grid:
    notices: list[str] = []
    kind, sheets = _open(path, source, notices)
    name = _choose(sheets, source, sheet)
    others = [other for other in sheets if other != name]
    notices += (
        [f"Read sheet '{name}', not {listing(others)}; --sheet chooses."] if others and not sheet else []
    )
    return Grid(_guarded(sheets[name], source), f"{kind}, sheet '{name}'", notices)
