"""Finds the table in a grid: its header, a units row, and the title and footer around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from nnclay.errors import InputError, counted, listing
from nnclay.soil.names import read_heading
from nnclay.tables.grid import Grid, ParsedRows, Row
from nnclay.tables.interpretation.headers import filled, header_span, is_units_row, joined_headers
from nnclay.tables.interpretation.summary_rows import summary_rows
from nnclay.tables.numbers import is_gap, is_number, tidy

_SEARCHED_ROWS = 100
_FOOTER_ROWS = 50
_ROWS_WITH_NOTES = 2000  # searched for cells beside the table
_PROSE = re.compile(
    r"[*#†©(`].*|.*: .*|(notes?|source|end|page)\b.*|(\S+\s+){3}.*", re.IGNORECASE | re.DOTALL
)


def _header_index(rows: list[Row]) -> int | None:
    """Among rows of text that lead into data, the one that names most quantities, then the fullest."""
    texts = [filled(cells) for _, cells in rows]
    numbers = [sum(map(is_number, cells)) for cells in texts]
    widths = Counter(len(cells) for cells, count in zip(texts, numbers, strict=True) if count)
    width = max(widths, key=lambda w: (widths[w] * w, w), default=0)
    best: tuple[tuple[int, bool, int], int] | None = None
    data_rows = 0
    for index, cells in enumerate(texts):
        if numbers[index] * 2 < len(cells) and not (best and is_units_row(cells)):
            known = sum(read_heading(cell).quantity is not None for cell in cells[:200])
            leads = any(numbers[index + 1 : index + 3]) and not numbers[index] and len(cells) * 2 >= width
            # One known name proves nothing: "clay" is also a soil's description, "Liquid limit" a title.
            score = (known * (known > 1), leads, len(cells))
            if best is None or (score > best[0] and (not numbers[index] or (known > 1 and not best[0][1]))):
                best = (score, index)
                data_rows = 0
                continue
        # Once data is under way, a row of text below it cannot be the header.
        data_rows += bool(numbers[index]) and len(cells) >= max(width, 1)
        if data_rows >= (3 if width > 2 else 12):
            break
    return None if best is None else best[1]


def _without_blanks(rows: Iterator[Row], notices: list[str]) -> Iterator[Row]:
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
    """How much a sheet looks like our data: 0 no table, 1 some numbers, 2 a table, 3 a table of soils."""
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
    headers: list[str]
    rows: Iterator[Row]
    header_rows: list[list[str]]


def _width_with_side_notes(headers: list[str], body: list[Row], positional: bool) -> int:
    """Cells beside the table get unnamed columns, unless they may be the overflow of a split cell."""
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
    """Drop the trailing rows that are prose, and say so."""
    lone_numbers = sum(is_number(cells[0]) for _, cells in rows) > len(rows) / 2
    end = len(rows)
    while end > max(1, len(rows) - _FOOTER_ROWS):
        cells = rows[end - 1][1]
        texts = filled(cells)
        set_apart = any(rows[i][0] > rows[i - 1][0] + 1 for i in range(max(1, end - 8), end))
        prose = (
            not any(map(is_number, texts))
            and not all(map(is_gap, texts))
            and (
                (len(texts) <= max(1, width // 2) and _PROSE.fullmatch(texts[0]) is not None)
                or (len(texts) == 1 and width > 1 and set_apart and (lone_numbers or len(cells) < width))
            )
        )
        if not prose:
            break
        end -= 1
    if end < len(rows):
        shown = listing([f"{number} ('{filled(cells)[0][:30]}')" for number, cells in rows[end:]], 3)
        notices.append(f"Left out {counted(len(rows) - end, 'row')} at the end as a footer: {shown}.")
    return rows[:end]


def body_chunks(layout: Layout, source: str, size: int, grid: Grid) -> Iterator[list[Row]]:
    """The data rows, each as wide as the header, in lists of about `size`. At least one list is yielded."""
    width = len(layout.headers)
    held: list[Row] = []
    repeats: list[int] = []
    summaries: list[str] = []

    def squared(rows: list[Row]) -> list[Row]:
        for number, cells in rows:
            if len(cells) != width:
                if filled(cells[width:]):
                    raise InputError(
                        f"{source}, row {number}: more cells than the {width} headers. "
                        "Name the extra column, "
                        "or quote cells that hold the separator (a decimal comma, for one)."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
        return rows

    def tests_among(rows: list[Row], last_rows: int = 0) -> list[Row]:
        found = {} if grid.header_first else summary_rows(squared(rows), last_rows)
        summaries.extend(f"{rows[index][0]} ('{tidy(found[index])}')" for index in sorted(found))
        return [row for index, row in enumerate(rows) if index not in found] if found else squared(rows)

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
    last = tests_among(
        held if grid.header_first else _without_footer(held, width, grid.notices), _FOOTER_ROWS
    )
    if summaries:
        grid.notices.append(
            f"Left out {counted(len(summaries), 'row')} of means or totals: {listing(summaries)}."
        )
    yield last
