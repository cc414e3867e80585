"""Reads Excel workbooks.

openpyxl's streaming reader does not report merged cells, hidden rows or uncalculated formulas, so the sheets'
XML is scanned for those.
"""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

from nnclay.files import MEGABYTE
from nnclay.tables.formats.sheets import Merge, Sheet, Sheets, formatted_text
from nnclay.tables.grid import Row

_MERGE = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]{1,3}\d{1,7})"([^<>]{0,200})>'
    rb"<f\b[^<>]{0,200}(?:/>|>[^<]{0,8192}</f>)"
    rb"(?:<v>([^<]{0,200})</v>)?"
)
_HIDDEN_ROW = re.compile(rb'<row r="(\d{1,7})"[^<>]{0,200}\bhidden="(?:1|true)"[^<>]{0,200}(?<!/)>')
_LONGEST_CELL = 10_000


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """Read a stream in blocks that overlap, so that every cell lies whole in at least one of them."""
    tail = b""
    while block := stream.read(4 * MEGABYTE):
        yield tail + block
        tail = block[-_LONGEST_CELL:]


def _scan(archive: zipfile.ZipFile, name: str) -> tuple[list[Merge], set[str], bool]:
    """Find a sheet's merges, the formula cells whose 0 is a placeholder, and whether any result is missing.

    Programs that write xlsx without calculating store nothing, or 0, for every formula.
    """
    from openpyxl.utils import column_index_from_string as column_number

    merges, zeros, empty, calculated = set(), set(), False, False
    with archive.open(name) as stream:
        for block in _blocks(stream):
            for left, top, right, bottom in _MERGE.findall(block):
                columns = column_number(left.decode()) - 1, column_number(right.decode()) - 1
                merges.add((int(top), int(bottom), *columns))
            for cell, attributes, result in _FORMULA.findall(block[: block.rfind(b"</c>") + 1]):
                if result == b"0":
                    zeros.add(cell.decode())
                elif result:
                    calculated = True
                else:
                    empty |= b't="str"' not in attributes
    # Excel keeps a chain of what it has calculated, so its zeros are true ones.
    if calculated or "xl/calcChain.xml" in archive.namelist():
        zeros.clear()
    return sorted(merges), zeros, empty or bool(zeros)


def _hidden_rows(archive: zipfile.ZipFile, name: str) -> int:
    with archive.open(name) as stream:
        return len({row for block in _blocks(stream) for row in _HIDDEN_ROW.findall(block)})


def _rows(sheet: Any, false_zeros: set[str]) -> Iterator[Row]:
    def text(cell: Any) -> str:
        if cell.value is None or (cell.value == 0 and cell.coordinate in false_zeros):
            return ""
        return formatted_text(cell.value, cell.number_format or "")

    sheet.reset_dimensions()  # some programs state too small a size, which would cut rows off
    for number, cells in enumerate(sheet.iter_rows(), 1):
        yield number, list(map(text, cells))


def xlsx_sheets(content: bytes, archive: zipfile.ZipFile) -> Sheets:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about features that hold no data
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    sheets = {}
    for sheet in book.worksheets:
        merges, false_zeros, uncalculated = _scan(archive, sheet._worksheet_path)
        sheets[sheet.title] = Sheet(
            partial(_rows, sheet, false_zeros),
            merges,
            uncalculated,
            _hidden_rows(archive, sheet._worksheet_path),
        )
    return sheets
