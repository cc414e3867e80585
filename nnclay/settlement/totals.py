"""The settlement of a hole, from those of its layers."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array


def _reach(reaches: Array, soils: Array, correlation: float) -> float:
    """How far a total's interval reaches on one side, from how far each layer's does.

    With rᵢ the summed reach of the layers of soil i, and ρ the correlation between soils, it is √((1 −
    ρ)·Σrᵢ² + ρ·(Σrᵢ)²). Layers of one soil err alike, so cutting a layer into slices cannot narrow the
    interval.
    """
    each = np.bincount(np.unique(soils, return_inverse=True)[1], reaches)
    return float(np.sqrt((1 - correlation) * (each @ each) + correlation * each.sum() ** 2))


def total_interval(predicted: Array, lower: Array, upper: Array, soils: Array, correlation: float) -> Array:
    """The total with its lower and upper bound.

    A layer without an interval adds no width. If such layers give most of the total, it has no bounds.
    """
    total, is_bare = predicted.sum(), np.isnan(upper)
    if is_bare.any() and not predicted[is_bare].sum() < total / 2:
        return np.array([total, np.nan, np.nan])
    below, above = (
        _reach(np.nan_to_num(reaches), soils, correlation)
        for reaches in (predicted - lower, upper - predicted)
    )
    return np.array([total, total - below, total + above])
