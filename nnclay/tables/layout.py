"""Finds the table in a grid: its header, a units row, and the title and footer around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, islice

from nnclay.errors import InputError, counted, listing
from nnclay.soil.names import read_heading
from nnclay.soil.units import is_unit, states_no_unit
from nnclay.tables.grid import Grid, Row
from nnclay.tables.numbers import is_gap, is_number, tidy

_SEARCHED_ROWS = 100
_FOOTER_ROWS = 50
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|mean|average|avg|median|min(imum)?|max(imum)?|count|st(d|\.? ?dev)\.?|sd"
    r"|standard deviation",
    re.IGNORECASE,
)
_PROSE = re.compile(
    r"[*#†©(`].*|.*: .*|(notes?|source|end|page)\b.*|(\S+\s+){3}.*", re.IGNORECASE | re.DOTALL
)


def _filled(cells: list[str]) -> list[str]:
    return [text for cell in cells if (text := tidy(cell))]


def _is_units_row(cells: list[str]) -> bool:
    filled = [text for text in _filled(cells) if text.lower().strip(":") not in ("unit", "units")]
    bracketed = [text for text in filled if text[0] + text[-1] in ("()", "[]")]
    if not filled or any(map(is_number, filled)):
        return False
    if all(map(states_no_unit, filled)):  # dashes, with not even a sample's name beside them
        return len(filled) > 1
    units = [text for text in filled if is_unit(text) or text in bracketed]
    sure = [text for text in units if not text.isalpha() or len(text) > 2]
    return len(units) > len(filled) / 2 and any(not states_no_unit(text) for text in sure)


def _header_index(rows: list[Row]) -> int | None:
    """Among rows of text that lead into data, the one that names most quantities, then the fullest."""
    filled = [_filled(cells) for _, cells in rows]
    numbers = [sum(map(is_number, cells)) for cells in filled]
    widths = Counter(len(cells) for cells, count in zip(filled, numbers, strict=True) if count)
    width = max(widths, key=lambda w: (widths[w] * w, w), default=0)
    best: tuple[tuple[int, bool, int], int] | None = None
    data_rows = 0
    for index, cells in enumerate(filled):
        if numbers[index] * 2 < len(cells) and not (best and _is_units_row(cells)):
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
    if (index := _header_index(first)) is None:
        return 0
    numbers = [sum(map(is_number, cells)) for _, cells in first[index + 1 :]]
    if not any(numbers):
        return 0
    if sum(read_heading(tidy(cell)).quantity is not None for cell in first[index][1]) > 1:
        return 3
    return 2 if sum(count > 1 for count in numbers) > 1 else 1


@dataclass
class Layout:
    headers: list[str]
    rows: Iterator[Row]
    header_row: list[str]


def find_layout(grid: Grid, source: str) -> Layout:
    rows = grid.rows if grid.header_first else _without_blanks(grid.rows, grid.notices)
    first = list(islice(rows, 1 if grid.header_first else _SEARCHED_ROWS))
    if not first:
        raise InputError(f"{source} is empty.")
    index = 0 if grid.header_first else _header_index(first)
    if index is None:
        raise InputError(f"{source} has no header row. Put the names of the columns above the data.")
    if index:
        grid.notices.append(f"Took row {first[index][0]} as the header, and the rows above it as a title.")
    header_row, body = first[index][1], first[index + 1 :]
    headers = [" ".join(tidy(cell).split()) for cell in header_row]
    if body and _is_units_row(body[0][1]):
        number, units = body.pop(0)
        grid.notices.append(f"Took row {number} as the units.")
        for position, unit in enumerate(tidy(cell).strip("()[]") for cell in units[: len(headers)]):
            stated = read_heading(headers[position]).unit
            if stated and not states_no_unit(unit) and stated.lower() != unit.lower():
                raise InputError(
                    f"{source}: '{headers[position]}' has '{unit}' in the units row. Keep one unit."
                )
            if not stated and not states_no_unit(unit) and unit.lower().strip(":") not in ("unit", "units"):
                headers[position] += f" [{unit}]"
    while headers and not headers[-1]:
        headers.pop()
    return Layout(headers, chain(body, rows), header_row)


def _without_footer(rows: list[Row], width: int, notices: list[str]) -> list[Row]:
    """Drop the trailing rows that are prose or a summary, and say so."""
    lone_numbers = sum(is_number(cells[0]) for _, cells in rows) > len(rows) / 2
    end = len(rows)
    while end > max(1, len(rows) - _FOOTER_ROWS):
        cells = rows[end - 1][1]
        filled = _filled(cells)
        label = filled[0]
        set_apart = any(rows[i][0] > rows[i - 1][0] + 1 for i in range(max(1, end - 8), end))
        prose = (
            not any(map(is_number, filled))
            and not all(map(is_gap, filled))
            and (
                (len(filled) <= max(1, width // 2) and _PROSE.fullmatch(label) is not None)
                or (len(filled) == 1 and width > 1 and set_apart and (lone_numbers or len(cells) < width))
            )
        )
        # A word that other rows have too is a category, such as "min" in a column of settings.
        summary = _SUMMARY.fullmatch(label.strip(":")) and sum(label in other for _, other in rows) == 1
        if not (prose or summary):
            break
        end -= 1
    if end < len(rows):
        shown = listing([f"{number} ('{_filled(cells)[0][:30]}')" for number, cells in rows[end:]], 3)
        notices.append(f"Left out {counted(len(rows) - end, 'row')} at the end as a footer: {shown}.")
    return rows[:end]


def body_chunks(layout: Layout, source: str, size: int, grid: Grid) -> Iterator[list[Row]]:
    """The data rows, each as wide as the header, in lists of about `size`. At least one list is yielded."""
    width = len(layout.headers)
    held: list[Row] = []
    repeats: list[int] = []

    def squared(rows: list[Row]) -> list[Row]:
        for number, cells in rows:
            if len(cells) != width:
                if _filled(cells[width:]):
                    raise InputError(
                        f"{source}, row {number}: more cells than the {width} headers. "
                        "Name the extra column, "
                        "or quote cells that hold the separator (a decimal comma, for one)."
                    )
                cells[:] = cells[:width] + [""] * (width - len(cells))
        return rows

    for row in layout.rows:
        if row[1] == layout.header_row:
            repeats.append(row[0])
            continue
        held.append(row)
        if len(held) == size + _FOOTER_ROWS:
            yield squared(held[:size])
            held = held[size:]
    if repeats:
        grid.notices.append(f"Left out the header where it is repeated: row {listing(repeats)}.")
    yield squared(held if grid.header_first else _without_footer(held, width, grid.notices))
