"""OpenDocument spreadsheets. Repeated rows and cells are counted before they are expanded."""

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


def _ods_text(cell: Any) -> str:
    kind = cell.get(_OFFICE + "value-type")
    for space in cell.iter(_TEXT + "s"):
        space.text = " " * min(int(space.get(_TEXT + "c", 1)), 100)
    shown = "\n".join("".join(paragraph.itertext()) for paragraph in cell.findall(_TEXT + "p"))
    if kind in ("float", "currency", "percentage") and not re.fullmatch(r"0\d+|#.*", shown):
        return formatted_text(float(cell.get(_OFFICE + "value")), "%" if kind == "percentage" else "")
    return str(cell.get(_OFFICE + "date-value")) if kind == "date" else shown


def ods_sheets(archive: zipfile.ZipFile, source: str) -> Sheets:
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
    merges: list[Merge] = []
    number, hidden = 1, 0
    with archive.open("content.xml") as stream:
        for _, element in iterparse(stream):
            if element.tag == _TABLE + "table-row":
                runs = [
                    (_ods_text(c), max(1, int(c.get(_TABLE + "number-columns-repeated", 1)))) for c in element
                ]
                repeats = int(element.get(_TABLE + "number-rows-repeated", 1))
                if any(text for text, _ in runs):
                    require_sheet_size(
                        repeats, repeats * min(sum(count for _, count in runs), MAX_COLUMNS), source
                    )
                    hidden += repeats * (element.get(_TABLE + "visibility", "visible") != "visible")
                stored.append((repeats, runs))
                column = 0
                for cell, (_, count) in zip(element, runs, strict=True):
                    down, across = (
                        int(cell.get(f"{_TABLE}number-{n}-spanned", 1)) for n in ("rows", "columns")
                    )
                    if down > 1 or across > 1:
                        merges.append((number, number + down - 1, column, column + across - 1))
                    column += count
                number += repeats
                element.clear()
            elif element.tag == _TABLE + "table":
                sheets[element.get(_TABLE + "name", "")] = Sheet(
                    partial(rows, stored), merges, hidden_rows=hidden
                )
                stored, merges, number, hidden = [], [], 1, 0
    return sheets
