"""The `note` column, built without a Python loop over rows."""

from __future__ import annotations

import numpy as np

from nnclay.model.ops import Array


class Notes:
    """Each row holds the number of its text; rows with the same remarks share one string."""

    def __init__(self, rows: int) -> None:
        self._texts = [""]
        self._numbers = np.zeros(rows, dtype=np.intp)

    def _joined(self, number: int, remark: str) -> str:
        return f"{self._texts[number]}; {remark}" if self._texts[number] else remark

    def add(self, rows: Array | None, remark: str) -> None:
        """Append `remark` to the rows where `rows` is true, or to all of them."""
        if rows is None:
            self._texts = [self._joined(number, remark) for number in range(len(self._texts))]
            return
        before = self._numbers[rows]
        if not len(before):
            return
        if len(self._texts) == 1:  # the common case, which matters when soils are predicted one at a time
            self._texts.append(self._joined(0, remark))
            self._numbers[rows] = 1
            return
        used = np.bincount(before).nonzero()[0]
        after = np.empty(used[-1] + 1, dtype=np.intp)
        for number in used.tolist():
            after[number] = len(self._texts)
            self._texts.append(self._joined(number, remark))
        self._numbers[rows] = after[before]

    def column(self) -> Array:
        return np.array(self._texts, dtype=object)[self._numbers]
