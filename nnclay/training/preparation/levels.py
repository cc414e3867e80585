"""Finds the levels that inputs take, and how those are combined."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.curves import FEWEST_POINTS
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import is_shared
from nnclay.training.thresholds import LOW_NOISE, ROUNDING, SAME_VALUE

_MOST_LEVELS, FEW_LEVELS = 40, 8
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
    ordered, is_new = values[order], _clustered(values[order], SAME_VALUE)
    firsts, lasts = ordered[is_new], ordered[np.roll(is_new, -1)]
    if len(firsts) < 2 or (lasts - firsts).max() > _SCATTER_OF_A_STEP * (firsts[1:] - lasts[:-1]).min():
        is_new = _clustered(ordered, ROUNDING)
    codes = np.empty(len(values), dtype=int)
    codes[order] = is_new.cumsum() - 1
    starts = np.flatnonzero(is_new)
    return ordered[(starts + np.append(starts[1:], len(values)) - 1) // 2], codes


def find_stepped(data: Dataset) -> dict[int, Array]:
    """Find the stepped inputs: the numeric ones that take a few levels, which recur from group to group.

    Returns the number of each measured row's level, by the input's position. Cross-validation says nothing
    about the error between such levels.
    """
    stepped = {}
    for index, variable in enumerate(data.inputs):
        rows = ~variable.is_gap(data.x[:, index])
        if not variable.categories and rows.any():
            levels, codes = level_codes(data.x[rows, index])
            if 2 <= len(levels) <= _MOST_LEVELS and is_shared(codes, data.fold_groups[rows]):
                stepped[index] = codes
    return stepped


def stepped_levels(data: Dataset) -> dict[int, Array]:
    """The levels that the design's stepped inputs take in these rows, by the input's position."""
    found = {}
    for index, (name, values) in enumerate(data.columns.items()):
        if name in data.design.stepped and not np.isnan(values).all():
            found[index] = level_codes(values[~np.isnan(values)])[0]
    return {index: levels for index, levels in found.items() if 2 <= len(levels) <= _MOST_LEVELS}


def leave_room(variable: Variable, levels: Array) -> Array:
    """Whether the input can take a value between each two neighbouring levels."""
    return np.diff(levels) > (1 if variable.whole else 0)


def inputs_to_follow(data: Dataset, noise: float) -> dict[int, Array]:
    """Choose the stepped inputs along which the model must be checked between the levels.

    `noise` is the held-out RMSE over the target's standard deviation. In a noisy table that was not designed,
    only inputs with few levels are chosen. A setting that differs for most curves is left out, since holding
    out whole curves already tests it. So is a count with no untested value between its levels.
    """
    most = _MOST_LEVELS if noise < LOW_NOISE or data.design.is_designed else FEW_LEVELS
    stepped = {
        index: levels
        for index, levels in stepped_levels(data).items()
        if len(levels) <= most and leave_room(data.inputs[index], levels).any()
    }
    curves = data.design.curves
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


def fills_ranges(data: Dataset) -> bool:
    """Whether the inputs hardly correlate, and each one fills its range or its levels evenly."""
    numeric = [not variable.categories for variable in data.inputs]
    x = data.x[:, numeric & (np.ptp(data.x, axis=0) != 0)]
    if not x.size or np.isnan(x).any():
        return False
    has_levels = np.array([len(level_codes(column)[0]) <= len(column) / FEWEST_POINTS for column in x.T])
    for column, is_stepped in zip(x.T, has_levels, strict=True):
        is_even = unevenness(column) < _EVEN / math.sqrt(len(column))
        # Beside an input that was drawn evenly, a count or a choice of sizes need not be used evenly too.
        if not is_even and not (is_stepped and (are_balanced(column) or not has_levels.all())):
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


def aliased_inputs(data: Dataset, stepped: Mapping[int, Array]) -> tuple[int, ...]:
    """Find the inputs of a fractional factorial, such as Taguchi's, whose interactions are confounded.

    Such a design has enough runs for a quadratic surface and still cannot determine one, because its levels
    satisfy a quadratic equation. Held-out rows satisfy it too, so they cannot reveal the confounding. The
    test is whether the quadratic design matrix lacks full rank. Runs with a large hat value are left out of
    that test, since a few extra runs do not remove the confounding.
    """
    inputs = tuple(index for index, codes in stepped.items() if codes.max() > 1)
    if not 2 < len(inputs) <= _MOST_FACTORS or not data.measured.all():
        return ()
    codes = np.unique(np.column_stack([stepped[index] for index in inputs]), axis=0)
    regular = codes[np.all([np.bincount(column)[column] > 1 for column in codes.T], axis=0)]
    if not all(len(np.unique(column)) > 2 and are_balanced(column * 1.0) for column in regular.T):
        return ()
    places = np.column_stack([np.unique(column, return_inverse=True)[1] for column in regular.T])
    terms = _quadratic_terms(places)
    if len(terms) < _SPARE_RUNS * terms.shape[1] or not hardly_correlate(places):
        return ()
    hats = np.vecdot(terms, np.linalg.pinv(terms).T)  # the diagonal of X·X⁺
    return inputs if np.linalg.matrix_rank(terms[hats < _LONE_HAT], 1e-6) < terms.shape[1] else ()
