"""Opens an xlsx, xls or ods workbook and finds the sheet with the data."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from nnclay.errors import InputError, listing, suggestion
from nnclay.files import MEGABYTE, require_file, require_modest_archive
from nnclay.tables.grid import Grid, Row, cell_text, require_columns
from nnclay.tables.layout import table_score
from nnclay.tables.limits import MAX_EXPANDED_BYTES, MAX_WORKBOOK_BYTES
from nnclay.tables.ods import ods_sheets
from nnclay.tables.sheets import Sheets, formatted_text, require_sheet_size

_UNCOMPUTED = re.compile(rb'(?<!t="str")><f>[^<]{0,8192}</f>(<v ?/>|<v></v>)?</c>')


def _xlsx_sheets(content: bytes) -> Sheets:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about features that hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield (
                number,
                ["" if c.value is None else formatted_text(c.value, c.number_format or "") for c in cells],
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
        return formatted_text(value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)

    def rows(sheet: Any) -> Iterator[Row]:
        return ((index + 1, [text(cell) for cell in sheet.row(index)]) for index in range(sheet.nrows))

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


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
            require_sheet_size(number, cells, source)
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
                return "ods", ods_sheets(archive, source)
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
