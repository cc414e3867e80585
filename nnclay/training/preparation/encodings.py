"""Features for large tables: inputs that are squashed, and piecewise-linear encodings of rough ones."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import NormalDist

import numpy as np

from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.thresholds import ROUNDING, SELDOM

_SPREAD = 1.5  # in interquartile ranges; within it, asinh is nearly straight
_LOWEST = -50.0  # in spreads; below it, z + √(z² + 1) would cancel in float32
_JUDGED_CELLS, _MOST_PATTERNS = 1_000_000, 8
MOST_BINS = 400  # of all the inputs together


def squashed(features: Sequence[Feature], values: Array) -> tuple[Feature, ...]:
    """Replace each feature x that has over two values by asinh((x − median) / spread)."""
    found = []
    for feature, column in zip(features, values.T, strict=True):
        low, middle, high = np.quantile(column, [0.25, 0.5, 0.75]).tolist()
        if np.isin(column, [column.min(), column.max()]).all():
            found.append(feature)
            continue
        spread = _SPREAD * (high - low)
        spread = spread if spread > ROUNDING * np.ptp(column) else float(column.std())
        z = ("mul", ("sub", feature, middle), 1 / spread)
        near = ("max", z, _LOWEST)
        asinh: Feature = ("log", ("add", near, ("sqrt", ("add", ("mul", near, near), 1.0))))
        if column.min() < middle + _LOWEST * spread:  # there asinh z is −log(−2z)
            asinh = ("sub", asinh, ("log", ("max", ("mul", ("sub", 0.0, z), -1 / _LOWEST), 1.0)))
        found.append(asinh)
    return tuple(found)


def bin_edges(column: Array, bins: int) -> Array:
    """The ends of up to that many quantile bins. The inner ones lie between the values, where no row is."""
    distinct = np.unique(column)
    above = np.searchsorted(distinct, np.quantile(column, np.linspace(0, 1, bins + 1)[1:-1]), side="right")
    above = np.unique(above[above < len(distinct)])
    return np.unique([distinct[0], *(distinct[above - 1] + distinct[above]) / 2, distinct[-1]])


def _ramps(column: Array, bins: int) -> Array:
    """A column for each bin, which rises from 0 to 1 across it."""
    edges = bin_edges(column, bins)
    return (column[:, None].clip(edges[:-1], edges[1:]) - edges[:-1]) / np.diff(edges)


def _held_out_errors(x: Array, y: Array, in_first_half: Array) -> Array:
    """The errors of a ridge regression, with each half of the rows predicted from the other."""
    x, errors = np.column_stack([x, np.ones(len(x))]), np.empty(y.shape)
    for seen in (in_first_half, ~in_first_half):
        weights = np.linalg.solve(x[seen].T @ x[seen] + np.eye(x.shape[1]), x[seen].T @ y[seen])
        errors[~seen] = y[~seen] - x[~seen] @ weights
    return errors


def _roughness(x: Array, y: Array, groups: Array, bins: int) -> Array:
    """For each column, by how many standard errors its `bins` ramps lower the held-out error of √bins ramps.

    Both are fitted to what is left of the targets after a sum of coarse ramps in all the columns.
    """
    rng, coarse = np.random.default_rng(0), math.isqrt(bins)
    rows = rng.permutation(len(x))[: _JUDGED_CELLS // max(x.shape[1], 20)]
    x, y, members = x[rows], y[rows], np.unique(groups[rows], return_inverse=True)[1]
    in_first_half = (rng.random(members.max() + 1) < 0.5)[members]
    each = max(1, min(coarse, 2 * MOST_BINS // x.shape[1]))
    rest = _held_out_errors(np.hstack([_ramps(column, each) for column in x.T]), y, in_first_half)
    scores = np.zeros(x.shape[1])
    for index, column in enumerate(x.T):
        if len(np.unique(column)) > coarse + 1:
            before, after = (_held_out_errors(_ramps(column, n), rest, in_first_half) for n in (coarse, bins))
            gains = np.bincount(members, (before**2 - after**2).sum(axis=1))
            scores[index] = gains.mean() * math.sqrt(len(gains)) / max(gains.std(), 1e-300)
    return scores


def rough_bins(values: Array, targets: Array, groups: Array, bins: int) -> dict[int, Array]:
    """The ends of the quantile bins of each column of `values` along which the targets are rough.

    Encoding a column by its bins lets a network follow fine steps as trees do. On a smooth response it would
    only add noise.
    """
    y, scores = Scaling.standard(targets).apply(targets), np.zeros(values.shape[1])
    patterns = identical_rows(1.0 * np.isnan(y).T)  # targets with the same gaps are judged together
    for pattern in np.unique(patterns)[:_MOST_PATTERNS]:
        alike = y[:, patterns == pattern]
        rows = ~np.isnan(alike[:, 0])
        if rows.any():
            scores = np.maximum(scores, _roughness(values[rows], alike[rows], groups[rows], bins))
    least = NormalDist().inv_cdf(1 - SELDOM / len(scores))
    roughest = np.argsort(-scores, kind="stable")[: max(MOST_BINS // bins, 1)].tolist()
    return {index: bin_edges(values[:, index], bins) for index in roughest if scores[index] > least}


def ramp_features(
    features: Sequence[Feature], values: Array, targets: Array, groups: Array, bins: int
) -> tuple[Feature, ...]:
    """The piecewise-linear encoding (Gorishniy and others, 2022) of the features that have `rough_bins`."""
    return tuple(
        ("min", ("max", features[index], low), high)
        for index, edges in rough_bins(values, targets, groups, bins).items()
        for low, high in pairwise(edges.tolist())
    )
