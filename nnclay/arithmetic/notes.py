"""The `note` column, built without a Python loop over rows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from nnclay.arithmetic.ops import Array


def _joined(note: str, remark: str) -> str:
    return f"{note}; {remark}" if note else remark


class Notes:
    """Each row holds the number of its text; rows with the same remarks share one string."""

    def __init__(self, rows: int) -> None:
        self._texts = [""]
        self._numbers = np.zeros(rows, dtype=np.intp)

    def add(self, rows: Array | None, remark: str) -> None:
        """Append `remark` to the rows where `rows` is true, or to all of them."""
        if rows is None:
            self._texts = [_joined(text, remark) for text in self._texts]
            return
        before = self._numbers[rows]
        if not len(before):
            return
        if len(self._texts) == 1:  # the common case, which matters when rows are predicted one at a time
            self._texts.append(_joined(self._texts[0], remark))
            self._numbers[rows] = 1
            return
        used = np.bincount(before).nonzero()[0]
        after = np.empty(used[-1] + 1, dtype=np.intp)
        for number in used.tolist():
            after[number] = len(self._texts)
            self._texts.append(_joined(self._texts[number], remark))
        self._numbers[rows] = after[before]

    def column(self) -> Array:
        return np.array(self._texts, dtype=object)[self._numbers]


def with_remarks(column: Array, remarks: Iterable[tuple[Array, str]]) -> Array:
    """A finished column of notes, with more remarks appended to some rows."""
    column = column.copy()
    for rows, remark in remarks:
        before = column[rows].tolist()
        after = {note: _joined(note, remark) for note in set(before)}
        column[rows] = [after[note] for note in before]
    return column
