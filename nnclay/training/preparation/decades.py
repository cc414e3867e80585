"""Tells the targets whose errors count as ratios, because their values span several decades."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import counted

_LEAST_SPAN, _LEAST_TAIL = 1000.0, 10.0
_FEW = 0.2  # of the rows


def zeros_warning(name: str, values: Array) -> list[str]:
    """For a target that would span decades, but for a few values that have no logarithm."""
    others = int((values <= 0).sum())
    if not 0 < others <= _FEW * len(values) or not spans_decades(values[values > 0]):
        return []
    return [
        f"{name} spans decades, but is zero or less in {counted(others, 'row')}. So it cannot be fitted in "
        "logarithms, and its small values may be far off. If they matter, leave out those rows."
    ]


def spans_decades(values: Array) -> bool:
    """Whether all are positive, and the middle 90 % span three decades, one of them above the median.

    The last condition leaves out a target that merely comes near zero. NaN counts for nothing.
    """
    values = values[~np.isnan(values)]
    if not len(values) or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return bool(high >= _LEAST_SPAN * low and high >= _LEAST_TAIL * middle)
