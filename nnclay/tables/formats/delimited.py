"""Reads text whose cells are separated by commas, semicolons, tabs or bars."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path
from typing import TextIO

from nnclay.errors import InputError
from nnclay.tables.formats.spaced import read_spaced, spaced_columns
from nnclay.tables.grid import Grid, ParsedRows, Row, require_columns
from nnclay.tables.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS

# The comma comes last because it also appears inside numbers.
_DELIMITERS = "\t;|,"
_STRETCH = 1 << 20  # a long file is read in stretches of about this many characters


@contextmanager
def _opened(path: Path, source: str, encoding: str) -> Iterator[TextIO]:
    with path.open(encoding=encoding, newline="") as stream:
        try:
            yield stream
        except UnicodeError as error:
            raise InputError(
                f"{source} is not valid {encoding}. Give its encoding with --encoding."
            ) from error


def _require_short(line: str, source: str) -> None:
    if len(line) >= MAX_LINE_CHARACTERS:
        raise InputError(f"{source} has a line past the limit of {MAX_LINE_CHARACTERS:,} characters.")


def text_lines(path: Path, source: str, encoding: str) -> Generator[str, None, None]:
    """Yield a text file's lines. A line that is too long, or not in this encoding, is an error."""
    with _opened(path, source, encoding) as stream:
        while line := stream.readline(MAX_LINE_CHARACTERS):
            _require_short(line, source)
            yield line


def split_rows(
    lines: Iterator[str], source: str, delimiter: str, passed: Callable[[], int] = lambda: 0
) -> Iterator[Row]:
    """Split lines into cells, and number each row by its first line.

    `passed` returns how many lines have been read by other means, which the numbers must allow for.
    """
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                require_columns(len(cells), source)
            yield start, cells
            start = reader.line_num + passed() + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {start}: cannot be split into cells ({error}). Look for a stray quotation mark."
        ) from error


def _stretches(path: Path, source: str, encoding: str) -> Iterator[str]:
    """Yield a file's text in stretches of whole lines, about a megabyte at a time."""
    with _opened(path, source, encoding) as stream:
        while text := stream.read(_STRETCH):
            end = stream.readline(MAX_LINE_CHARACTERS)
            _require_short(end, source)
            yield text + end


def _rows_or_columns(path: Path, source: str, encoding: str, grid: Grid) -> Iterator[Row]:
    """Yield a long CSV file's rows, with one ParsedRows for each stretch that `grid.parse_lines` accepts.

    The last two stretches always come row by row, so that a footer is found.
    """
    stretches, ahead, pending = _stretches(path, source, encoding), deque[str](), deque[str]()
    passed = 0  # the lines that `grid.parse_lines` has read

    def look_ahead() -> int:
        ahead.extend(islice(stretches, 3 - len(ahead)))
        return len(ahead)

    def lines() -> Iterator[str]:
        while pending or look_ahead():
            if not pending:
                pending.extend(io.StringIO(ahead.popleft(), newline=""))
            _require_short(pending[0], source)
            yield pending.popleft()

    rows = split_rows(lines(), source, ",", lambda: passed)
    for number, cells in rows:
        yield number, cells
        if not pending:  # a quoted cell may have run over several lines
            number += len(re.findall(r"\r\n?|\n", "".join(cells)))
        while not pending and grid.parse_lines and look_ahead() == 3:
            columns = grid.parse_lines(ahead[0])
            if not columns:
                break
            ahead.popleft()
            yield number + 1, ParsedRows(columns)
            count = len(next(iter(columns.values())).cells)
            number += count
            passed += count


def _evenness(lines: list[str], delimiter: str) -> int:
    """Score a delimiter by how many lines it splits, with a bonus for those that have the usual width."""
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0
    # Ragged rows count too, so that a short or long row is reported under the right delimiter.
    several = [count for width, count in Counter(map(len, rows)).items() if width > 1]
    return max(several, default=0) + 3 * sum(several)


def _first_line_with(lines: list[str], delimiter: str) -> int:
    return next(row for row, line in enumerate(lines) if delimiter in line)


def _likeliest_delimiter(lines: list[str]) -> str:
    """Choose the first of `_DELIMITERS` that splits these lines nearly as evenly as the best one."""
    scores = {delimiter: _evenness(lines, delimiter) for delimiter in _DELIMITERS}
    best = max(scores.values())
    if not best:
        return ","
    chosen = next(delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.8 * best)
    # In a comma-separated file, every row may have a note with a semicolon. The header above them has none.
    above = _first_line_with(lines, chosen) - 1
    if above >= 0 and scores[","] == best:
        header = next(csv.reader([lines[above]]), [])
        row = next(csv.reader([lines[above + 1]]), [])
        if len(header) == len(row) > 2:
            return ","
    return chosen


def read_delimited(path: Path, source: str, encoding: str) -> Grid:
    """Open a text table. Its delimiter is detected, unless a first line such as `sep=;` declares it."""
    with closing(text_lines(path, source, encoding)) as lines:
        sample = list(islice(lines, 200))
    if columns := spaced_columns(sample):
        return read_spaced(text_lines(path, source, encoding), columns, source, encoding)
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0]) if sample else None
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _likeliest_delimiter(sample)
    rows = split_rows(text_lines(path, source, encoding), source, delimiter)
    grid = Grid(rows, f"text in {encoding}, separated by {delimiter!r}", point_may_group=delimiter == ";")
    if delimiter == "," and path.stat().st_size > 3 * _STRETCH:
        grid.rows = _rows_or_columns(path, source, encoding, grid)
    if declared:
        grid.rows = islice(grid.rows, 1, None)
    return grid
