"""Recognises a designed study by its inputs: the levels that they take, and how those are combined."""

from __future__ import annotations

import math

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.curves import FEWEST_POINTS, series_of, unlabelled_curves
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import is_shared

LOW_NOISE = 0.3  # a held-out RMSE over the deviation of the target
_MOST_LEVELS, _MOST_LEVELS_WITH_NOISE = 40, 8
_ROUNDING, _SCATTER = 1e-6, 0.02  # of the range
_SCATTER_OF_A_STEP = 0.1
_MOST_FACTORS, _SPARE_RUNS = 14, 1.5  # the second over the terms of a quadratic surface
_LONE_HAT = 0.7  # a run with a larger hat value all but determines a term by itself
_BALANCED, _EVEN, _UNCORRELATED = 4, 2.0, 0.6


def _clustered(ordered: Array, tolerance: float) -> Array:
    """For sorted values, whether each begins a new level."""
    return np.diff(ordered, prepend=-np.inf) > tolerance * np.ptp(ordered)


def level_codes(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each row's place among them.

    Rounding makes no new level. Nor does the scatter of a measured setting, if it is far less than the steps.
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
    """By position, the levels of each numeric input whose few values recur from group to group.

    Cross-validation says nothing about the values between such levels.
    """
    stepped = {}
    for index, variable in enumerate(() if data.is_of_load_steps else data.inputs):
        rows = ~variable.is_gap(data.x[:, index])
        if not variable.categories and rows.any():
            levels, codes = level_codes(data.x[rows, index])
            if 2 <= len(levels) <= _MOST_LEVELS and is_shared(codes, data.fold_groups[rows]):
                stepped[index] = levels
    return stepped


def inputs_to_follow(data: Dataset, noise: float) -> dict[int, Array]:
    """The stepped inputs between whose levels an error could matter, beside `noise` deviations on them.

    A setting that differs for nearly every curve is left out, as holding out whole curves covers it.
    """
    most = _MOST_LEVELS if noise < LOW_NOISE or is_designed(data) else _MOST_LEVELS_WITH_NOISE
    stepped = {index: levels for index, levels in stepped_inputs(data).items() if len(levels) <= most}
    curves = unlabelled_curves(data) if stepped else None
    fixed = [] if curves is None else [index for settings, _ in curves.families for index in settings]
    most = len(data) if curves is None else curves.count // 2
    return {index: levels for index, levels in stepped.items() if index not in fixed or len(levels) <= most}


def unevenness(values: Array) -> float:
    """Kolmogorov's distance between the distribution of the values and a uniform one over their range."""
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
    """Whether someone chose the inputs.

    Then the rows form series along the inputs, or else the inputs hardly correlate and each fills its range
    or its levels evenly.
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
    """(rows, terms): a constant, each numeric input that varies, and its square if it has over two levels."""
    terms = [np.ones(len(data))]
    for variable, column in zip(data.inputs, data.x.T, strict=True):
        if variable.categories:
            terms += [1.0 * (column == code) for code in np.unique(column)[1:]]
        elif np.ptp(column):
            scaled = 2 * (column - column.min()) / np.ptp(column) - 1
            terms += [scaled, scaled**2][: 1 + (len(level_codes(column)[0]) > 2)]
    return np.column_stack(terms)


def _quadratic_terms(places: Array) -> Array:
    centred = (places - places.mean(axis=0)) / places.std(axis=0)
    first, second = np.triu_indices(places.shape[1])
    return np.column_stack([np.ones(len(places)), centred, centred[:, first] * centred[:, second]])


def aliased_inputs(data: Dataset) -> list[int]:
    """The inputs of a fraction of a factorial, such as Taguchi's, in which interactions are confounded.

    Its runs are enough for a quadratic surface and still cannot determine one, because their levels satisfy a
    quadratic equation. Held-out rows satisfy it too, so they cannot show the confounding. A few further runs
    do not remove it.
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
    hats = np.vecdot(terms, np.linalg.pinv(terms).T)
    return inputs if np.linalg.matrix_rank(terms[hats < _LONE_HAT], 1e-6) < terms.shape[1] else []
