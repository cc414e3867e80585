"""Columns separated by spaces, as solvers and `numpy.savetxt` write them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain

from nnclay.errors import InputError, counted, listing
from nnclay.tables.grid import Grid, Row, require_columns
from nnclay.tables.interpretation.headers import is_units_row
from nnclay.tables.numbers import is_number

_COMMENT_MARKS = "#%!"
_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_NAME_WITH_UNIT = re.compile(r"\S+(?: [\[(][^\])]*[\])])?")
_RULE = re.compile(r"[-=_*+ ]*[-=_*]{4}[-=_*+ ]*")
_USUAL_LINES = 0.6  # the share of a sample's lines that must have the same number of cells


def _is_comment(line: str) -> bool:
    text = line.strip()
    return text.startswith(tuple(_COMMENT_MARKS)) or _RULE.fullmatch(text) is not None


def _cells(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _CELL.findall(line)]


def _is_data(line: str) -> bool:
    """Whether at least a third of its cells are numbers, and nothing but spaces stands between them."""
    cells = _cells(line)
    if _is_comment(line) or not cells or any(cell[-1:] in ",;|" for cell in cells if cell):
        return False
    return 3 * sum(map(is_number, cells)) >= len(cells)


def _names(line: str, width: int) -> list[str] | None:
    """The line as `width` names, or None if it cannot be split so. A name may hold single spaces."""
    for text in (line.strip().lstrip(_COMMENT_MARKS).strip(), line.strip()):
        for names in (_NAME_WITH_UNIT.findall(text), re.split(r"\s{2,}", text), _cells(text)):
            if len(names) == width and not any(map(is_number, names)) and not _RULE.fullmatch(text):
                return [name.strip('"') for name in names]
    return None


def spaced_width(sample: Sequence[str]) -> int:
    """The number of space-separated columns in the first lines of a file; 0 if it is no such table."""
    lines = [line for line in sample if line.strip() and not _is_comment(line)]
    data = [line for line in lines if _is_data(line)]
    if not data or any("\t" in line.strip() for line in data):
        return 0
    texts = [line for line in lines if not _is_data(line)]
    for mark in ",;|":  # as in `BH 1,50` under the header `id,wL`
        if any(mark in line for line in texts) and all(mark in line for line in data):
            return 0
    width, count = Counter(len(_cells(line)) for line in data).most_common(1)[0]
    if width < 2 or count < _USUAL_LINES * (len(lines) - 1):
        return 0
    # One column of numbers such as 1 250, whose thousands are grouped by spaces.
    is_one_column = all(map(is_number, data)) and not any(_names(line, width) for line in sample)
    return 0 if is_one_column else width


def _header_rows(above: list[tuple[int, str]], width: int, source: str) -> list[Row]:
    """The last of the lines above the data that names every column, and any row of units below it."""
    fitting = [(number, names) for number, line in above if (names := _names(line, width))]
    if fitting:
        return fitting[-2:] if is_units_row(fitting[-1][1]) else fitting[-1:]
    plain = [number for number, line in above if not _is_comment(line)]
    if plain:
        raise InputError(
            f"{source}, row {plain[-1]}: the data below have {width} columns, and this row does not split "
            "into as many names. Put two spaces between names, or quote those that hold a space."
        )
    return []


def _data_rows(
    lines: Iterator[tuple[int, str]], width: int, source: str, notices: list[str]
) -> Iterator[Row]:
    comments = []
    for number, line in lines:
        cells = _cells(line)
        if _is_comment(line):
            comments.append(number)
        elif len(cells) != width and _is_data(line):
            raise InputError(
                f"{source}, row {number}: {counted(len(cells), 'cell')} where the other rows have {width}. "
                "Spaces cannot show which cell is empty, so write NaN there; quote text that holds a space."
            )
        else:
            yield number, cells if len(cells) == width else _names(line, width) or [line.strip()]
    if comments:
        notices.append(
            f"Left out {counted(len(comments), 'comment')} among the data: row {listing(comments)}."
        )


def read_spaced(lines: Iterator[str], width: int, source: str, encoding: str) -> Grid:
    """A table of `width` columns. Without a header, they are named x1, x2 and so on."""
    require_columns(width, source)
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    above, notices = [], []
    for first in numbered:
        cells = _cells(first[1])
        if _is_data(first[1]) or (
            len(cells) == width and not _is_comment(first[1]) and any(map(is_number, cells))
        ):
            break
        above.append(first)
    header = _header_rows(above, width, source)
    if len(above) > len(header):
        notices.append(f"Left out {counted(len(above) - len(header), 'line')} of text above the table.")
    if not header:
        header = [(first[0] - 1, [f"x{position}" for position in range(1, width + 1)])]
        notices.append(f"There is no header, so the columns are named x1 to x{width}. --map renames them.")
    rows = chain(header, _data_rows(chain([first], numbered), width, source, notices))
    return Grid(rows, f"text in {encoding}, separated by spaces", notices)
