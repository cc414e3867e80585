"""Tells counts and flags from continuous inputs."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.ops import Array
from nnclay.soil.names import read_heading
from nnclay.soil.units import is_unit, states_no_unit
from nnclay.training.thresholds import MOST


def is_flag(values: Array) -> bool:
    """Whether the values are 0 and 1, apart from gaps."""
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


def may_be_a_count(variable: Variable, values: Array) -> bool:
    """Whether the values are consecutive whole numbers that recur.

    A few may be missing, as in the tail of a count. A soil quantity, or a column whose header states a unit,
    is a measurement that was rounded.
    """
    unit, values = read_heading(variable.name).unit, values[~np.isnan(values)]
    if variable.quantity or (is_unit(unit) and not states_no_unit(unit)) or (values % 1).any():
        return False
    distinct, rows = np.unique(values, return_counts=True)
    if len(distinct) < 2 or distinct[0] < 0 or rows[rows > 1].sum() < MOST * len(values):
        return False
    runs = np.cumsum(np.diff(distinct, prepend=distinct[0]) > 1)
    run = np.bincount(runs, rows).argmax()
    has_long_run = rows[runs == run].sum() >= MOST * len(values) and (runs == run).sum() > 1
    return bool(has_long_run or len(distinct) >= MOST * (np.ptp(distinct) + 1))
