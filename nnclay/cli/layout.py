"""Tables as lines of text."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from itertools import zip_longest

_GAP = "  "
_NARROWEST_PROSE = 12
_MOST_LABELS = 4
Rows = Sequence[Sequence[str]]  # the header comes first


def _widths(rows: Rows) -> list[int]:
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def width_of(rows: Rows) -> int:
    return sum(_widths(rows)) + len(_GAP) * (len(rows[0]) - 1)


def aligned(rows: Rows, widths: Sequence[int] | None = None) -> list[str]:
    """Lay out rows as lines of aligned text. A cell that is longer than its column continues below."""
    widths, lines = widths or _widths(rows), []
    for row in (rows[0], ["-" * min(width, 40) for width in widths], *rows[1:]):
        cells = (
            textwrap.wrap(cell, max(width, 1), break_on_hyphens=False) or [""]
            for cell, width in zip(row, widths, strict=True)
        )
        for parts in zip_longest(*cells, fillvalue=""):
            lines.append(
                _GAP.join(part.ljust(width) for part, width in zip(parts, widths, strict=True)).rstrip()
            )
    return lines


def _label_columns(rows: Rows) -> int:
    """How many of the first columns it takes to tell the rows apart, up to `_MOST_LABELS`."""
    counts = range(1, _MOST_LABELS)
    return next((n for n in counts if len({tuple(row[:n]) for row in rows}) == len(rows)), _MOST_LABELS)


def fitted(rows: Rows, room: int) -> list[str]:
    """Fit a table into the width.

    Headers and prose wrap first, and what still does not fit gets a second table.
    """
    widths, least = _widths(rows), []
    for header, *cells in zip(*rows, strict=True):
        longest_word = max(map(len, " ".join([header, *cells]).split()), default=0)
        least.append(
            min(room // 2, max(longest_word, min(_NARROWEST_PROSE, max(map(len, cells), default=0))))
        )
    spare = room - len(_GAP) * (len(widths) - 1)
    if sum(least) > spare and len(widths) > 2:
        labels = min(_label_columns(rows), len(widths) - 2)
        half = (len(widths) + labels + 1) // 2
        first, second = [row[:half] for row in rows], [[*row[:labels], *row[half:]] for row in rows]
        return [*fitted(first, room), "", *fitted(second, room)]
    while sum(widths) > spare:
        widths[max(range(len(widths)), key=lambda index: widths[index] - least[index])] -= 1
    return aligned(rows, widths)


def with_footnotes(rows: Rows) -> tuple[Rows, list[str]]:
    """Replace each note by the numbers of its remarks, and list those remarks. An empty column is dropped."""
    if "note" not in rows[0]:
        return rows, []
    at, numbers = list(rows[0]).index("note"), dict[str, int]()
    marks = ["note"] + [
        ",".join(
            str(numbers.setdefault(remark, len(numbers) + 1)) for remark in row[at].split("; ") if remark
        )
        for row in rows[1:]
    ]
    marked = [
        [*row[:at], *row[at + 1 :], *([mark] if numbers else [])]
        for row, mark in zip(rows, marks, strict=True)
    ]
    return marked, [f"{number}: {remark}" for remark, number in numbers.items()]
