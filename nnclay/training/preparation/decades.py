"""Recognises targets that span several decades. Their errors are measured as ratios."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import signs_of
from nnclay.errors import counted
from nnclay.training.thresholds import MOST

_LEAST_SPAN, _LEAST_TAIL = 1000.0, 10.0


def has_one_sign(values: Array) -> bool:
    """Whether the values are all positive or all negative. NaN is ignored."""
    values = values[~np.isnan(values)]
    return bool(len(values)) and bool(values.min() > 0 or values.max() < 0)


def zeros_warning(name: str, values: Array) -> list[str]:
    """Warn if a target spans decades, but cannot be fitted in logarithms as a few values are not positive."""
    values = values * signs_of(values)
    zeros = int((values <= 0).sum())
    if not 0 < zeros <= (1 - MOST) * len(values) or not spans_decades(values[values > 0]):
        return []
    return [
        f"{name} spans decades, but is zero or of the other sign in {counted(zeros, 'row')}. So it cannot be "
        "fitted in logarithms, and its small values may be far off. If they matter, leave out those rows."
    ]


def spans_decades(values: Array) -> bool:
    """Whether all values have one sign and their sizes span several decades. NaN is ignored.

    In percentiles, the test is p95 ≥ 1000·p5 and p95 ≥ 10·p50. The second condition rules out a target that
    merely comes near zero.
    """
    values = values[~np.isnan(values)]
    if not has_one_sign(values):
        return False
    low, middle, high = np.quantile(np.abs(values), [0.05, 0.5, 0.95])
    return bool(high >= _LEAST_SPAN * low and high >= _LEAST_TAIL * middle)
