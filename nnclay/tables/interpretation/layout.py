"""Finds the table in a grid: its header, a units row, and the title and footer around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from nnclay.errors import InputError, counted, listing
from nnclay.soil.names import read_heading
from nnclay.tables.grid import Grid, ParsedRows, Row
from nnclay.tables.interpretation.headers import filled, header_span, is_units_row, joined_headers
from nnclay.tables.interpretation.summary_rows import summary_rows
from nnclay.tables.numbers import is_gap, is_number, tidy

_SEARCHED_ROWS = 100  # the header is looked for in this many rows
_FOOTER_ROWS = 50  # the longest footer
_ROWS_WITH_NOTES = 2000  # this many further rows are searched for notes beside the table
_PROSE = re.compile(
    r"[*#†©(`].*|.*: .*|(notes?|source|end|page)\b.*|(\S+\s+){3}.*", re.IGNORECASE | re.DOTALL
)


class _HeaderScore(NamedTuple):
    """How much a row looks like the header. Scores are compared field by field, in this order."""

    quantities: int
    leads_into_data: bool
    cells: int


def _header_score(cells: list[str], numbers: list[int], width: int) -> _HeaderScore:
    """Score a row's filled cells. `numbers` counts the numbers in this row and in each of the next two."""
    known = sum(read_heading(cell).quantity is not None for cell in cells[:200])
    leads = any(numbers[1:]) and not numbers[0] and len(cells) * 2 >= width
    # One known name proves nothing: "clay" is also a soil's description, and "Liquid limit" a title.
    return _HeaderScore(known if known > 1 else 0, leads, len(cells))


def _data_width(texts: list[list[str]], numbers: list[int]) -> int:
    """The usual count of filled cells in the rows that hold numbers. Wider rows weigh more."""
    widths = Counter(len(cells) for cells, count in zip(texts, numbers, strict=True) if count)
    return max(widths, key=lambda width: (widths[width] * width, width), default=0)


def _header_index(rows: list[Row]) -> int | None:
    """The position of the row that looks most like the header, or None if no row is mostly text."""
    texts = [filled(cells) for _, cells in rows]
    numbers = [sum(map(is_number, cells)) for cells in texts]
    width = _data_width(texts, numbers)
    best: _HeaderScore | None = None
    best_index, data_rows = None, 0
    for index, cells in enumerate(texts):
        if numbers[index] * 2 < len(cells) and not (best and is_units_row(cells)):
            score = _header_score(cells, numbers[index : index + 3], width)
            # A row with a number in it must name quantities, and cannot displace one that leads into data.
            if best is None or (
                score > best and (not numbers[index] or (score.quantities and not best.leads_into_data))
            ):
                best, best_index, data_rows = score, index, 0
                continue
        # Once data is under way, a row of text below it cannot be the header.
        data_rows += bool(numbers[index]) and len(cells) >= max(width, 1)
        if data_rows >= (3 if width > 2 else 12):
            break
    return best_index


def _without_blanks(rows: Iterator[Row], notices: list[str]) -> Iterator[Row]:
    """Skip the blank rows. Those that have several empty cells are counted in a notice."""
    emptied = 0
    for row in rows:
        cells = row[1]
        if (cells and cells[0].isascii() and cells[0].strip()) or any(map(tidy, cells)):
            yield row
        else:
            emptied += len(cells) > 1
    if emptied:
        notices.append(f"Left out {counted(emptied, 'row')} in which every cell is empty.")


def table_score(rows: Iterator[Row]) -> int:
    """Score how much a sheet looks like data: 0 no table, 1 some numbers, 2 a table, 3 a table of soils."""
    first = list(islice(_without_blanks(rows, []), _SEARCHED_ROWS))
    index = _header_index(first)
    if index is None:
        return 0
    numbers = [sum(map(is_number, cells)) for _, cells in first[index + 1 :]]
    if not any(numbers):
        return 0
    header = [cell for row in header_span(first, index) for cell in first[row][1]]
    if sum(read_heading(tidy(cell)).quantity is not None for cell in header) > 1:
        return 3
    return 2 if sum(count > 1 for count in numbers) > 1 else 1


@dataclass
class Layout:
    """A table's joined headers, the rows below them, and the header's rows as they are in the file."""

    headers: list[str]
    rows: Iterator[Row]
    header_rows: list[list[str]]


def _width_with_side_notes(headers: list[str], body: list[Row], positional: bool) -> int:
    """The table's width, including unnamed columns for any notes beside it.

    In CSV, a cell just past the last header may be the overflow of a cell that was split at a comma. It gets
    no column, so that it is reported as an error.
    """
    named = max((position + 1 for position, header in enumerate(headers) if header), default=0)
    width = named
    for _, cells in body:
        beside = [position for position in range(named, len(cells)) if tidy(cells[position])]
        if beside and (
            positional or beside[0] > named or (len(cells) == len(headers) and not is_number(cells[named]))
        ):
            width = max(width, beside[-1] + 1)
    return width


def find_layout(grid: Grid, source: str) -> Layout:
    """Find the header in a grid, and add a notice if there is a title or the header has several rows."""
    rows = grid.rows if grid.header_first else _without_blanks(grid.rows, grid.notices)
    first = list(islice(rows, 1 if grid.header_first else _SEARCHED_ROWS))
    if not first:
        raise InputError(f"{source} is empty.")
    index = 0 if grid.header_first else _header_index(first)
    if index is None:
        raise InputError(f"{source} has no header row. Put the names of the columns above the data.")
    span = header_span(first, index)
    numbers, header_rows = zip(*first[span.start : span.stop], strict=True)
    if span.start or len(span) > 1:
        taken = f"row {numbers[0]}" if len(span) == 1 else f"rows {numbers[0]} to {numbers[-1]}"
        title = ", and the rows above it as a title" if span.start else ""
        grid.notices.append(f"Took {taken} as the header{title}.")
    headers = joined_headers(header_rows, source)
    body = first[span.stop :] + list(islice(rows, 0 if grid.header_first else _ROWS_WITH_NOTES))
    width = _width_with_side_notes(headers, body, grid.positional)
    return Layout((headers + [""] * width)[:width], chain(body, rows), list(header_rows))


def _without_footer(rows: list[Row], width: int, notices: list[str]) -> list[Row]:
    """Drop the rows at the end that are notes and not data, and add a notice about them."""
    starts_with_numbers = sum(is_number(cells[0]) for _, cells in rows) > len(rows) / 2
    end = len(rows)
    while end > max(1, len(rows) - _FOOTER_ROWS):
        cells = rows[end - 1][1]
        texts = filled(cells)
        if any(map(is_number, texts)) or all(map(is_gap, texts)):
            break
        # A jump in the row numbers shows that a blank row was left out just above.
        set_apart = any(rows[i][0] > rows[i - 1][0] + 1 for i in range(max(1, end - 8), end))
        is_prose = len(texts) <= max(1, width // 2) and _PROSE.fullmatch(texts[0]) is not None
        stands_alone = (
            len(texts) == 1 and width > 1 and set_apart and (starts_with_numbers or len(cells) < width)
        )
        if not (is_prose or stands_alone):
            break
        end -= 1
    if end < len(rows):
        shown = listing([f"{number} ('{filled(cells)[0][:30]}')" for number, cells in rows[end:]], 3)
        notices.append(f"Left out {counted(len(rows) - end, 'row')} at the end as a footer: {shown}.")
    return rows[:end]


def body_chunks(layout: Layout, source: str, size: int, grid: Grid) -> Iterator[list[Row]]:
    """Yield the data rows, each as wide as the header, in at least one list of about `size` rows.

    Repeated headers, rows of means or totals, and a footer are left out, with a notice in the grid.
    """
    width = len(layout.headers)
    held: list[Row] = []
    repeats: list[int] = []
    summaries: list[str] = []

    def squared(rows: list[Row]) -> list[Row]:
        """Pad or trim the rows in place to the header's width. A value past that width is an error."""
        for number, cells in rows:
            if len(cells) != width:
                if filled(cells[width:]):
                    raise InputError(
                        f"{source}, row {number}: more cells than the {width} headers. "
                        "Name the extra column, or quote cells that hold the separator, "
                        "such as a number with a decimal comma."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
        return rows

    def tests_among(rows: list[Row], last_rows: int = 0) -> list[Row]:
        """Square the rows, and leave out those of means and totals."""
        rows = squared(rows)
        labels = {} if grid.header_first else summary_rows(rows, last_rows)
        if not labels:
            return rows
        summaries.extend(f"{rows[index][0]} ('{tidy(labels[index])}')" for index in sorted(labels))
        return [row for index, row in enumerate(rows) if index not in labels]

    for row in layout.rows:
        if isinstance(row[1], ParsedRows):
            tests = tests_among(held)
            if tests:
                yield tests
            held = []
            yield [row]
            continue
        if row[1] in layout.header_rows:
            repeats.append(row[0])
            continue
        held.append(row)
        if len(held) == size + _FOOTER_ROWS:
            yield tests_among(held[:size])
            held = held[size:]
    if repeats:
        grid.notices.append(f"Left out the header where it is repeated: row {listing(repeats)}.")
    if not grid.header_first:
        held = _without_footer(held, width, grid.notices)
    last = tests_among(held, _FOOTER_ROWS)
    if summaries:
        grid.notices.append(
            f"Left out {counted(len(summaries), 'row')} of means or totals: {listing(summaries)}."
        )
    yield last
