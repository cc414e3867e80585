"""Tells the targets whose errors count as ratios, because their values span several decades."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array

_LEAST_SPAN, _LEAST_TAIL = 1000.0, 10.0


def spans_decades(values: Array) -> bool:
    """Whether all are positive, and the middle 90 % span three decades, one of them above the median.

    The last condition leaves out a target that merely comes near zero. NaN counts for nothing.
    """
    values = values[~np.isnan(values)]
    if not len(values) or values.min() <= 0:
        return False
    low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
    return bool(high >= _LEAST_SPAN * low and high >= _LEAST_TAIL * middle)
