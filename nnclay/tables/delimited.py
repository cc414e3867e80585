"""CSV, TSV and their kin."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path

from nnclay.errors import InputError
from nnclay.tables.grid import Grid, Row, require_columns
from nnclay.tables.limits import MAX_COLUMNS, MAX_LINE_CHARACTERS

# The comma comes last because it also appears inside numbers.
_DELIMITERS = "\t;|,"


def text_lines(path: Path, source: str, encoding: str) -> Generator[str, None, None]:
    with path.open(encoding=encoding, newline="") as stream:
        try:
            while line := stream.readline(MAX_LINE_CHARACTERS):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise InputError(f"{source} has a line past the limit of {len(line):,} characters.")
                yield line
        except UnicodeError as error:
            raise InputError(
                f"{source} is not valid {encoding}. Give its encoding with --encoding."
            ) from error


def split_rows(lines: Iterator[str], source: str, delimiter: str) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    start = 1
    try:
        for cells in reader:
            if len(cells) > MAX_COLUMNS:
                require_columns(len(cells), source)
            yield start, cells
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {start}: cannot be split into cells ({error}). Look for a stray quotation mark."
        ) from error


def _evenness(lines: list[str], delimiter: str) -> int:
    """How many rows split into the same number of cells, when that is more than one."""
    try:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return 0
    # Ragged rows count for a little, so that a short or long row is reported under the right delimiter.
    several = [count for width, count in Counter(map(len, rows)).items() if width > 1]
    return max(several, default=0) + 3 * sum(several)


def _first_line_with(lines: list[str], delimiter: str) -> int:
    return next(row for row, line in enumerate(lines) if delimiter in line)


def _likeliest(lines: list[str]) -> str:
    scores = {delimiter: _evenness(lines, delimiter) for delimiter in _DELIMITERS}
    if not (best := max(scores.values())):
        return ","
    chosen = next(d for d in _DELIMITERS if scores[d] >= 0.8 * best)
    # Every row's note may hold a semicolon. Then the header, the line above, has commas and none of those.
    above = _first_line_with(lines, chosen) - 1
    if above >= 0 and scores[","] == best:
        header, row = (next(csv.reader([line]), []) for line in lines[above : above + 2])
        if len(header) == len(row) > 2:
            return ","
    return chosen


def read_delimited(path: Path, source: str, encoding: str) -> Grid:
    with closing(text_lines(path, source, encoding)) as lines:
        sample = list(islice(lines, 200))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', sample[0]) if sample else None
    delimiter = declared[1] if declared and declared[1] in _DELIMITERS else _likeliest(sample)
    rows = split_rows(text_lines(path, source, encoding), source, delimiter)
    return Grid(
        islice(rows, 1, None) if declared else rows,
        f"text in {encoding}, separated by {delimiter!r}",
        point_may_group=delimiter == ";",
    )
