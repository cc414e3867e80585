"""Reads columns that are separated by spaces, as solvers and `numpy.savetxt` write them."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

from nnclay.errors import InputError, counted, listing
from nnclay.tables.grid import Grid, Row, require_columns
from nnclay.tables.interpretation.headers import is_units_row
from nnclay.tables.numbers import is_gap, is_number

_COMMENT_MARKS = "#%!"
_DELIMITERS = ",;|"
_TITLES = 4  # lines of text that may stand above the data
_TECPLOT_NAMES = re.compile(r"\s*variables\s*=", re.IGNORECASE)
_CELL = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_NAME_WITH_UNIT = re.compile(r"[^\s\[(]\S*(?: [\[(][^\])]*[\])])?|\S+")
_RULE = re.compile(r"[-=_*+ ]*[-=_*]{4}[-=_*+ ]*")
_USUAL_LINES = 0.6  # the share of a sample's lines that must have the same number of cells


@dataclass(frozen=True)
class SpacedColumns:
    width: int
    numeric: set[int]  # the positions of the columns that mostly hold numbers

    def could_begin_with(self, line: str) -> bool:
        """Whether a line is a row of data, even with too few cells, and not a title such as `Load step 1`."""
        cells = _cells(line)
        if _is_comment(line) or len(cells) != self.width:
            return len(cells) > 1 and all(map(is_number, cells))
        return any(map(is_number, cells)) and all(
            is_number(cells[i]) or is_gap(cells[i]) for i in self.numeric
        )


def _is_comment(line: str) -> bool:
    text = line.strip()
    return text.startswith(tuple(_COMMENT_MARKS)) or _RULE.fullmatch(text) is not None


def _cells(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _CELL.findall(line)]


def _is_data(line: str) -> bool:
    """Whether at least a third of a line's cells are numbers, and only spaces stand between the cells."""
    cells = _cells(line)
    if (
        _is_comment(line)
        or not cells
        or any({cell[0], cell[-1]} & set(_DELIMITERS) for cell in cells if cell)
    ):
        return False
    return 3 * sum(map(is_number, cells)) >= len(cells)


def _names(line: str, width: int) -> list[str] | None:
    """Split a line into `width` names, or return None if that fails. A name may hold single spaces."""
    if declared := _TECPLOT_NAMES.match(line):
        line = line[declared.end() :].replace(",", " ")
    elif " = " in line or _RULE.fullmatch(line.strip(_COMMENT_MARKS + " \r\n")):
        return None
    for text in (line.strip().lstrip(_COMMENT_MARKS).strip(), line.strip()):
        for names in (
            _cells(text) if '"' in text else _NAME_WITH_UNIT.findall(text),
            re.split(r"\s{2,}", text),
        ):
            if len(names) == width and not any(map(is_number, names)):
                return names
    return None


def _is_separated_by_tabs(line: str) -> bool:
    """Whether a line's cells are separated by tabs, so that two tabs in a row mark an empty cell.

    A line of numbers that mixes tabs and spaces counts as separated by spaces.
    """
    between_tabs = filter(str.strip, line.split("\t"))
    is_mixed = all(map(is_number, line.split())) and not all(map(is_number, between_tabs))
    return "\t" in line.strip() and not is_mixed


def _numeric_columns(data: Sequence[str], width: int) -> set[int]:
    rows = [cells for cells in map(_cells, data) if len(cells) == width]
    return {
        index
        for index, cells in enumerate(zip(*rows, strict=True))
        if 2 * sum(map(is_number, cells)) > len(rows)
    }


def _has_other_delimiter(data: Sequence[str], texts: Sequence[str]) -> bool:
    """Whether every line of data and a line of text share a delimiter, as `BH 1,50` under `id,wL` does."""
    for mark in _DELIMITERS:
        counts = {line.count(mark) for line in data}
        if 0 not in counts and any(line.count(mark) in counts for line in texts):
            return True
    return False


def _is_one_column(data: Sequence[str], texts: Sequence[str], width: int) -> bool:
    """Whether each line of data is a single number that holds a space, such as `1 250` or `10 %`."""
    if not texts or not all(map(is_number, data)):
        return False
    return "%" in data[0] or not any(_names(line, width) for line in texts)


def spaced_columns(sample: Sequence[str]) -> SpacedColumns | None:
    """Find the columns in a file's first lines. Returns None if it is not a table separated by spaces."""
    lines = list(filter(str.strip, sample))
    data = list(filter(_is_data, lines))
    if not data or any(map(_is_separated_by_tabs, data)):
        return None
    texts = [line for line in lines if not _is_data(line)]
    if _has_other_delimiter(data, texts):
        return None
    width, count = Counter(len(_cells(line)) for line in data).most_common(1)[0]
    stray_lines = sum(not _is_comment(line) for line in texts[_TITLES:])
    if width < 2 or count < _USUAL_LINES * (len(data) + stray_lines) or _is_one_column(data, texts, width):
        return None
    return SpacedColumns(width, _numeric_columns(data, width))


def _are_units(cells: list[str]) -> bool:
    return is_units_row(cells) or any("/" in cell and len(cell) < 9 for cell in cells)


def _header_rows(above: list[tuple[int, str]], width: int, source: str) -> list[Row]:
    """The last line above the data that names every column, with any row of units below it.

    A comment is taken as the header only if no other line fits.
    """
    plain = [(number, line) for number, line in above if not _is_comment(line)]
    for lines in (plain, above):
        fitting = [(number, names) for number, line in lines if (names := _names(line, width))]
        if len(fitting) > 1 and _are_units(fitting[-1][1]):
            number, units = fitting[-1]
            return [fitting[-2], (number, [f"[{unit.strip('()[]')}]" for unit in units])]
        if fitting:
            return fitting[-1:]
    if plain:
        raise InputError(
            f"{source}, row {plain[-1][0]}: the data below have {width} columns, and this row does not split "
            "into as many names. Put two spaces between names, or quote those that hold a space."
        )
    return []


def _data_rows(
    lines: Iterator[tuple[int, str]], width: int, source: str, notices: list[str]
) -> Iterator[Row]:
    """Split the lines from the first row of data onward into cells. Comments are left out, with a notice."""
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
        elif len(cells) == width:
            yield number, cells
        else:  # a repeated header or a footer, which the layout deals with
            yield number, _names(line, width) or [line.strip()]
    if comments:
        notices.append(
            f"Left out {counted(len(comments), 'comment')} among the data: row {listing(comments)}."
        )


def read_spaced(lines: Iterator[str], columns: SpacedColumns, source: str, encoding: str) -> Grid:
    """Open a table separated by spaces. Without a header, its columns are named x1, x2 and so on."""
    width = columns.width
    require_columns(width, source)
    numbered = ((number, line) for number, line in enumerate(lines, 1) if line.strip())
    above, notices = [], []
    for first in numbered:
        if columns.could_begin_with(first[1]):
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
