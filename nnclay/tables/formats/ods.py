"""Reads OpenDocument spreadsheets. Repeated rows and cells are counted before they are expanded."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from nnclay.tables.formats.sheets import Merge, Sheet, Sheets, formatted_text, require_sheet_size
from nnclay.tables.grid import Row, require_columns
from nnclay.tables.limits import MAX_COLUMNS

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_Runs = list[tuple[str, int]]  # one row, as each cell's text and the number of times that it is repeated


def _ods_text(cell: Any) -> str:
    """A cell's stored number or date, or else the text that it shows. Codes such as 007 stay as shown."""
    kind = cell.get(_OFFICE + "value-type")
    for space in cell.iter(_TEXT + "s"):
        space.text = " " * min(int(space.get(_TEXT + "c", 1)), 100)
    shown = "\n".join("".join(paragraph.itertext()) for paragraph in cell.findall(_TEXT + "p"))
    if kind in ("float", "currency", "percentage") and not re.fullmatch(r"0\d+|#.*", shown):
        return formatted_text(float(cell.get(_OFFICE + "value")), "%" if kind == "percentage" else "")
    return str(cell.get(_OFFICE + "date-value")) if kind == "date" else shown


def _cell_runs(row: Any) -> _Runs:
    return [(_ods_text(cell), max(1, int(cell.get(_TABLE + "number-columns-repeated", 1)))) for cell in row]


def _merges_in(row: Any, runs: _Runs, number: int) -> Iterator[Merge]:
    """The merged ranges that start in the row with this number."""
    column = 0
    for cell, (_, count) in zip(row, runs, strict=True):
        down = int(cell.get(_TABLE + "number-rows-spanned", 1))
        across = int(cell.get(_TABLE + "number-columns-spanned", 1))
        if down > 1 or across > 1:
            yield number, number + down - 1, column, column + across - 1
        column += count


def ods_sheets(archive: zipfile.ZipFile, source: str) -> Sheets:
    from defusedxml.ElementTree import iterparse

    def rows(stored: list[tuple[int, _Runs]]) -> Iterator[Row]:
        number = 0
        for repeats, runs in stored:
            while runs and not runs[-1][0]:
                runs.pop()
            require_columns(sum(count for _, count in runs), source)
            for offset in range(repeats if runs else 0):
                yield number + offset + 1, [text for text, count in runs for _ in range(count)]
            number += repeats

    sheets: Sheets = {}
    stored: list[tuple[int, _Runs]] = []  # each row with the number of times that it is repeated
    merges: list[Merge] = []
    number, hidden = 1, 0
    with archive.open("content.xml") as stream:
        for _, element in iterparse(stream):
            if element.tag == _TABLE + "table-row":
                runs = _cell_runs(element)
                repeats = int(element.get(_TABLE + "number-rows-repeated", 1))
                if any(text for text, _ in runs):
                    width = min(sum(count for _, count in runs), MAX_COLUMNS)
                    require_sheet_size(repeats, repeats * width, source)
                    if element.get(_TABLE + "visibility", "visible") != "visible":
                        hidden += repeats
                stored.append((repeats, runs))
                merges += _merges_in(element, runs, number)
                number += repeats
                element.clear()
            elif element.tag == _TABLE + "table":
                sheets[element.get(_TABLE + "name", "")] = Sheet(
                    partial(rows, stored), merges, hidden_rows=hidden
                )
                stored, merges, number, hidden = [], [], 1, 0
    return sheets
