"""Finds the linear relations that a table's inputs keep exactly, apart from the rounding of their values."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from scipy.linalg import solve_triangular

from nnclay.arithmetic.card import FLOAT32_ROUNDING, Tie
from nnclay.arithmetic.constraints import are_fractions
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.thresholds import LOW_NOISE, ROUNDING, SAMPLED_ROWS, THIN


def _precision(values: Array) -> float:
    """The share of each value that the format which holds them may have rounded away."""
    is_single = (values.astype(np.float32) == values).all() and are_fractions(values).any()
    return FLOAT32_ROUNDING if is_single else FLOAT32_ROUNDING**2


def _resolution(values: Array) -> float:
    """The step in which a column's larger values are written, such as 0.01 for two decimals."""
    sizes = np.unique(np.abs(values))
    sizes = sizes[len(sizes) // 2 :]
    finest, step = _precision(sizes) * sizes[-1], min(1.0, 10.0 ** math.floor(math.log10(sizes[-1])))
    while step > finest and np.abs(sizes - step * np.round(sizes / step)).max() > finest:
        step /= 10
    return float(max(step, finest))


def _needed(correlations: Array, basis: list[int], column: int, variance: float) -> list[int]:
    """The columns of `basis` without which the `variance` of the regression of `column` would double.

    With P the inverse of their correlations and b the coefficients, leaving out column i adds bᵢ²/Pᵢᵢ to it.
    """
    kept, inverse = list(basis), np.linalg.inv(correlations[np.ix_(basis, basis)])
    while len(kept) > 1:
        added = (inverse @ correlations[kept, column]) ** 2 / inverse.diagonal()
        least = int(added.argmin())
        if added[least] > variance:
            break
        inverse -= np.outer(inverse[least], inverse[least] / inverse[least, least])
        inverse = np.delete(np.delete(inverse, least, 0), least, 1)
        del kept[least]
    return kept


def _relations(x: Array) -> Iterator[tuple[list[int], Array]]:
    """For each column that follows from earlier ones: their positions and its own, and the weights of those.

    A column is regressed on the independent ones before it, through a Cholesky factor that grows by a row for
    each. It follows from them if little is left, and no more than the rounding of the values explains.
    """
    deviations, correlations = x.std(axis=0), np.corrcoef(x.T)
    factor, basis = np.eye(x.shape[1]), [0]
    roundings = np.array(list(map(_resolution, x.T))) / deviations / 2
    for column in range(1, x.shape[1]):
        size = len(basis)
        if 2 * size > len(x):  # with so few rows, any further column would follow by chance
            return
        shares = solve_triangular(factor[:size, :size], correlations[basis, column], lower=True)
        variance = max(1 - shares @ shares, FLOAT32_ROUNDING**2)
        slopes = solve_triangular(factor[:size, :size].T, shares)
        rounding = np.sum((slopes * roundings[basis]) ** 2) + roundings[column] ** 2
        rounding += FLOAT32_ROUNDING**2 * (1 + slopes @ slopes)  # that of the regression itself
        if variance < min(LOW_NOISE**2, rounding):
            kept = _needed(
                correlations, basis, column, max(variance, FLOAT32_ROUNDING**2 * (slopes @ slopes))
            )
            slopes = np.linalg.solve(correlations[np.ix_(kept, kept)], correlations[kept, column])
            kept, slopes = (
                np.array(kept)[np.abs(slopes) > ROUNDING].tolist(),
                slopes[np.abs(slopes) > ROUNDING],
            )
            weights = np.append(slopes, -1) / deviations[[*kept, column]]
            yield [*kept, column], weights / weights[0]
        else:
            factor[size, : size + 1] = [*shares, math.sqrt(variance)]
            basis.append(column)


def _tie(names: list[str], x: Array, weights: Array) -> Tie | None:
    """The tie with those weights, in round figures if they fit as well. None if it may hold by chance."""
    x = x[~np.isnan(x).any(axis=1)]
    rounding = FLOAT32_ROUNDING * np.abs(x).max(axis=0) @ np.abs(weights) * len(names)
    scatter = 2 * np.std(x @ weights) + rounding
    rounded = (np.array([float(f"{weight:.{digits}g}") for weight in weights]) for digits in range(1, 8))
    weights = next((plain for plain in rounded if np.std(x @ plain) <= scatter), weights)
    sums, spans = x @ weights, np.ptp(x, axis=0) * np.abs(weights)
    if (weights != 1).any():  # anything but a plain sum needs more to show it
        # Two whole numbers that only differ by a constant would round alike.
        is_a_difference = len(names) == 2 and not (are_fractions(x).any() or are_fractions(weights).any())
        if (is_a_difference and np.ptp(sums) > rounding) or len(
            np.unique(x[:SAMPLED_ROWS], axis=0)
        ) < 2 * len(names) - 2:
            return None
    # Only a sum of many rounded parts may scatter by more. Other weights could have been fitted by chance.
    most = LOW_NOISE**2 if (np.abs(weights) == 1).all() else THIN
    if sums.var() > most * (x * weights).var(axis=0).max():
        return None
    total = round(float(np.median(sums)), -math.floor(math.log10(rounding))) + 0.0
    # A user's own rows may be rounded more coarsely than the training rows were.
    tolerance = max(2 * np.abs(sums - total).max(), THIN * len(names) * spans.min(), rounding)
    if tolerance >= spans.max():  # rows outside the sample break it
        return None
    return Tie(tuple(names), tuple(weights.tolist()), total, float(tolerance))


def find_ties(data: Dataset) -> tuple[Tie, ...]:
    """Find the ties among the numeric inputs, from a sample of the rows in which they were all measured."""
    numeric = np.flatnonzero([not v.categories or (v.is_boolean and not v.optional) for v in data.inputs])
    sample = data.x[np.random.default_rng(0).permutation(len(data))[:SAMPLED_ROWS]]
    gaps = np.isnan(sample)
    # The inputs with the most gaps are passed over until enough rows are complete.
    while (
        len(numeric) and gaps[:, numeric].any() and (~gaps[:, numeric].any(axis=1)).sum() < 2 * len(numeric)
    ):
        numeric = np.delete(numeric, gaps[:, numeric].sum(axis=0).argmax())
    sample = sample[~gaps[:, numeric].any(axis=1)]
    numeric = numeric[(sample != sample[:1])[:, numeric].any(axis=0)]
    if len(numeric) < 2:
        return ()
    with np.errstate(all="ignore"):
        x = sample[:, numeric]
        relations = list(_relations(x)) if np.isfinite(np.corrcoef(x.T)).all() else []
    found = (
        _tie([data.inputs[index].name for index in numeric[columns]], data.x[:, numeric[columns]], weights)
        for columns, weights in relations
    )
    return tuple(filter(None, found))
