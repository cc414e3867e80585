"""Opens an xlsx, xls or ods workbook and finds the sheet with the data."""

from __future__ import annotations

import io
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from nnclay.errors import InputError, counted, listing, suggestion
from nnclay.files import require_file, require_modest_archive
from nnclay.tables.formats.ods import ods_sheets
from nnclay.tables.formats.sheets import Sheet, Sheets, formatted_text, require_sheet_size, unmerged
from nnclay.tables.formats.xlsx import xlsx_sheets
from nnclay.tables.grid import Grid, Row, cell_text, require_columns
from nnclay.tables.interpretation.layout import table_score
from nnclay.tables.limits import MAX_EXPANDED_BYTES, MAX_WORKBOOK_BYTES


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

    sheets = {}
    for sheet in book.sheets():
        merges = [(top + 1, bottom, left, right - 1) for top, bottom, left, right in sheet.merged_cells]
        hidden = sum(bool(info.hidden) for row, info in sheet.rowinfo_map.items() if row < sheet.nrows)
        sheets[sheet.name] = Sheet(partial(rows, sheet), merges, hidden_rows=hidden)
    return sheets


def _damaged(source: str, error: Exception) -> InputError:
    return InputError(
        f"{source} is damaged, has a password, or is not a workbook ({type(error).__name__}). "
        "Open it and save it again as xlsx or CSV."
    )


def _guarded(rows: Callable[[], Iterator[Row]], source: str) -> Iterator[Row]:
    """Yield a sheet's rows without trailing empty cells, enforcing the size limits and reporting damage."""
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


def _open(path: Path, source: str) -> tuple[str, Sheets]:
    """Return a workbook's format, which is "xls", "ods" or "xlsx", and its sheets."""
    require_file(path, MAX_WORKBOOK_BYTES, "workbook")
    content = path.read_bytes()
    try:
        if not content.startswith(b"PK"):
            return "xls", _xls_sheets(content)
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_modest_archive(archive, MAX_EXPANDED_BYTES, source)
            if "content.xml" in archive.namelist():
                return "ods", ods_sheets(archive, source)
            return "xlsx", xlsx_sheets(content, archive)
    except InputError:
        raise
    except Exception as error:
        raise _damaged(source, error) from error


def _wanted_sheet(names: list[str], source: str, wanted: str) -> str:
    """The sheet that --sheet means: by its exact name, by its name in any case, or by its number."""
    if wanted in names:
        return wanted
    for name in names:
        if name.lower() == wanted.lower():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise InputError(
        f"{source} has no sheet '{wanted}'. It has: {listing(names)}.{suggestion(wanted, names)}"
    )


def _sheet_with_data(sheets: Sheets, source: str) -> str:
    """The name of the sheet that looks most like data. A tie between sheets of data is an error."""
    if not sheets:
        raise InputError(f"{source} has no sheets.")
    scores = {name: table_score(_guarded(sheet.rows, source)) for name, sheet in sheets.items()}
    best = [name for name in sheets if scores[name] == max(scores.values())]
    if len(best) > 1 and scores[best[0]]:
        raise InputError(f"{source} has several sheets of data ({listing(best)}). Choose one with --sheet.")
    return best[0]


def read_workbook(path: Path, source: str, sheet: str | None) -> Grid:
    kind, sheets = _open(path, source)
    name = _sheet_with_data(sheets, source) if sheet is None else _wanted_sheet(list(sheets), source, sheet)
    chosen, notices = sheets[name], []
    others = [other for other in sheets if other != name]
    if others and not sheet:
        notices.append(f"Read sheet '{name}', not {listing(others)}; --sheet chooses.")
    if chosen.uncalculated:
        notices.append(
            "Some formulas have no stored result and read as gaps. Recalculate the workbook and save it."
        )
    if chosen.hidden_rows:
        notices.append(
            f"Read {counted(chosen.hidden_rows, 'hidden row')} too. To leave rows out, delete them."
        )
    rows = unmerged(_guarded(chosen.rows, source), chosen.merges)
    return Grid(rows, f"{kind}, sheet '{name}'", notices, positional=True)
