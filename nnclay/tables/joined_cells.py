"""Holds a long column's cells in a fifth of the memory that separate strings would need."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.tables.grid import Typed

_STRETCH = 4096  # cells


def _cut(text: str, ends: Array) -> Iterator[str]:
    return map(text.__getitem__, map(slice, ends[:-1].tolist(), ends[1:].tolist()))


class JoinedCells(Sequence[str]):
    """A column's cells, joined into one text for each stretch of rows. A `Typed` cell comes back as one."""

    def __init__(self, cells: Sequence[str]) -> None:
        self._stretches: list[tuple[str, Array, Array]] = []  # the text, each cell's end, and which are typed
        self._starts = [0]  # the first row of each stretch, and last the number of rows
        self.extend(cells)

    def extend(self, cells: Sequence[str]) -> None:
        for start in range(0, len(cells), _STRETCH):
            stretch = cells[start : start + _STRETCH]
            ends = np.cumsum([0, *map(len, stretch)], dtype=np.uint32)
            self._stretches.append(
                ("".join(stretch), ends, np.array([type(cell) is Typed for cell in stretch]))
            )
            self._starts.append(self._starts[-1] + len(stretch))

    def __len__(self) -> int:
        return self._starts[-1]

    def __getitem__(self, index: Any) -> Any:
        rows = range(len(self))[index]
        if isinstance(rows, range):
            return [self[row] for row in rows]
        number = bisect(self._starts, rows) - 1
        (text, ends, typed), place = self._stretches[number], rows - self._starts[number]
        cell = text[ends[place] : ends[place + 1]]
        return Typed(cell) if typed[place] else cell

    def __iter__(self) -> Iterator[str]:
        for text, ends, typed in self._stretches:
            for cell, is_typed in zip(_cut(text, ends), typed.tolist(), strict=True):
                yield Typed(cell) if is_typed else cell


def texts_of(cells: Sequence[str]) -> Sequence[str]:
    """The cells for a reader that need not know which are `Typed`. That is several times as fast."""
    if not isinstance(cells, JoinedCells):
        return cells
    return [cell for text, ends, _ in cells._stretches for cell in _cut(text, ends)]


def cells_at(cells: Sequence[str], rows: Sequence[int]) -> Sequence[str]:
    """The cells in these rows. Those of a joined column are joined too."""
    every = list(cells)
    taken = [every[row] for row in rows]
    return JoinedCells(taken) if isinstance(cells, JoinedCells) else taken
