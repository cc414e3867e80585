"""Recognises a designed study by its inputs: the levels that they take, and how those are combined."""

from __future__ import annotations

import math

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.curves import FEWEST_POINTS, series_of, unlabelled_curves
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import is_shared

LOW_NOISE = 0.3  # the held-out RMSE, divided by the target's standard deviation
_MOST_LEVELS, _MOST_LEVELS_WITH_NOISE = 40, 8
_ROUNDING, _SCATTER = 1e-6, 0.02  # values within these shares of the range may be one level
_SCATTER_OF_A_STEP = 0.1  # the most that a level may scatter, as a share of the smallest step between levels
_MOST_FACTORS = 14
_SPARE_RUNS = 1.5  # the runs for each term that are enough to fit a quadratic surface
_LONE_HAT = 0.7  # a run with a larger hat value all but determines a term by itself
_BALANCED = 4  # the commonest level may occur this many times as often as the rarest
_EVEN = 2.0  # the limit on √n·D, where D is the Kolmogorov distance of n values from a uniform distribution
_UNCORRELATED = 0.6  # the limit on the correlation between any two inputs


def _clustered(ordered: Array, tolerance: float) -> Array:
    """Mark each sorted value that begins a new level: it exceeds the last by `tolerance` of the range."""
    return np.diff(ordered, prepend=-np.inf) > tolerance * np.ptp(ordered)


def level_codes(values: Array) -> tuple[Array, Array]:
    """Return an input's levels in order, and the number of each row's level.

    Values that differ only by rounding are one level. So are the scattered values of a measured setting, if
    the scatter is far less than the steps between the levels.
    """
    order = values.argsort()
    ordered, is_new = values[order], _clustered(values[order], _SCATTER)
    firsts, lasts = ordered[is_new], ordered[np.roll(is_new, -1)]
    if len(firsts) < 2 or (lasts - firsts).max() > _SCATTER_OF_A_STEP * (firsts[1:] - lasts[:-1]).min():
        is_new = _clustered(ordered, _ROUNDING)
    codes = np.empty(len(values), dtype=int)
    codes[order] = is_new.cumsum() - 1
    starts = np.flatnonzero(is_new)
    return ordered[(starts + np.append(starts[1:], len(values)) - 1) // 2], codes


def stepped_inputs(data: Dataset) -> dict[int, Array]:
    """Find the stepped inputs: the numeric ones that take a few levels, which recur from group to group.

    Returns the levels of each, by the input's position. Cross-validation says nothing about the error between
    such levels.
    """
    if data.is_of_load_steps:
        return {}
    stepped = {}
    for index, variable in enumerate(data.inputs):
        rows = ~variable.is_gap(data.x[:, index])
        if not variable.categories and rows.any():
            levels, codes = level_codes(data.x[rows, index])
            if 2 <= len(levels) <= _MOST_LEVELS and is_shared(codes, data.fold_groups[rows]):
                stepped[index] = levels
    return stepped


def inputs_to_follow(data: Dataset, noise: float) -> dict[int, Array]:
    """Choose the stepped inputs along which the model must be checked between the levels.

    `noise` is the held-out RMSE over the target's standard deviation. In a noisy table that was not designed,
    only inputs with very few levels are chosen. A setting that differs for most curves is left out, since
    holding out whole curves already tests it.
    """
    most = _MOST_LEVELS if noise < LOW_NOISE or is_designed(data) else _MOST_LEVELS_WITH_NOISE
    stepped = {index: levels for index, levels in stepped_inputs(data).items() if len(levels) <= most}
    curves = unlabelled_curves(data) if stepped else None
    if curves is None:
        return stepped
    fixed = [index for settings, _ in curves.families for index in settings]
    most = curves.count // 2
    return {index: levels for index, levels in stepped.items() if index not in fixed or len(levels) <= most}


def unevenness(values: Array) -> float:
    """The Kolmogorov distance max|F − U| of the values from a uniform distribution U over their range."""
    ordered = np.sort(values)
    return float(np.abs((ordered - ordered[0]) / np.ptp(ordered) - np.linspace(0, 1, len(ordered))).max())


def are_balanced(values: Array) -> bool:
    """Whether each of the distinct values occurs about as often as any other."""
    counts = np.bincount(level_codes(values)[1])
    return bool(_BALANCED * counts.min() >= counts.max())


def hardly_correlate(columns: Array) -> bool:
    correlations = np.atleast_2d(np.corrcoef(columns.T)) - np.eye(columns.shape[1])
    return bool(np.abs(correlations).max() < _UNCORRELATED)


def is_designed(data: Dataset) -> bool:
    """Whether the inputs look chosen by design, and not observed.

    They do if the rows form one-at-a-time series. They also do if the inputs hardly correlate, and each one
    fills its range or its levels evenly.
    """
    numeric = [not variable.categories for variable in data.inputs]
    x = data.x[:, numeric & (np.ptp(data.x, axis=0) != 0)]
    if not x.size or np.isnan(x).any():
        return False
    if series_of(data) is not None:
        return True
    for column in x.T:
        has_levels = len(level_codes(column)[0]) <= len(column) / FEWEST_POINTS
        is_even = unevenness(column) < _EVEN / math.sqrt(len(column))
        if not is_even and not (has_levels and are_balanced(column)):
            return False
    return hardly_correlate(x)


def main_effects(data: Dataset) -> Array:
    """The design matrix of a model without interactions, as (rows, terms).

    Its terms are a constant, indicators of the categories, each numeric input that varies, and the square of
    each that has more than two levels.
    """
    terms = [np.ones(len(data))]
    for variable, column in zip(data.inputs, data.x.T, strict=True):
        if variable.categories:
            terms += [1.0 * (column == code) for code in np.unique(column)[1:]]
        elif np.ptp(column):
            scaled = 2 * (column - column.min()) / np.ptp(column) - 1
            terms.append(scaled)
            if len(level_codes(column)[0]) > 2:
                terms.append(scaled**2)
    return np.column_stack(terms)


def _quadratic_terms(places: Array) -> Array:
    """The design matrix of a full quadratic surface: 1, each zᵢ and each zᵢ·zⱼ, for standardised z."""
    centred = (places - places.mean(axis=0)) / places.std(axis=0)
    first, second = np.triu_indices(places.shape[1])
    return np.column_stack([np.ones(len(places)), centred, centred[:, first] * centred[:, second]])


def aliased_inputs(data: Dataset) -> list[int]:
    """Find the inputs of a fractional factorial, such as Taguchi's, whose interactions are confounded.

    Such a design has enough runs for a quadratic surface and still cannot determine one, because its levels
    satisfy a quadratic equation. Held-out rows satisfy it too, so they cannot reveal the confounding. The
    test is whether the quadratic design matrix lacks full rank. Runs with a large hat value are left out of
    that test, since a few extra runs do not remove the confounding.
    """
    inputs = [
        i for i, levels in stepped_inputs(data).items() if len(levels) > 2 and data.measured[:, i].all()
    ]
    if not 2 < len(inputs) <= _MOST_FACTORS:
        return []
    codes = np.unique(np.column_stack([level_codes(data.x[:, index])[1] for index in inputs]), axis=0)
    regular = codes[np.all([np.bincount(column)[column] > 1 for column in codes.T], axis=0)]
    if not all(len(np.unique(column)) > 2 and are_balanced(column * 1.0) for column in regular.T):
        return []
    places = np.column_stack([np.unique(column, return_inverse=True)[1] for column in regular.T])
    terms = _quadratic_terms(places)
    if len(terms) < _SPARE_RUNS * terms.shape[1] or not hardly_correlate(places):
        return []
    hats = np.vecdot(terms, np.linalg.pinv(terms).T)  # the diagonal of X·X⁺
    return inputs if np.linalg.matrix_rank(terms[hats < _LONE_HAT], 1e-6) < terms.shape[1] else []
