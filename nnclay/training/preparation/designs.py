"""Recognises a designed study by its inputs: those tested at a few levels, and the settings of its curves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import identical_rows

LOW_NOISE = 0.3  # a held-out RMSE over the deviation of the target
_MOST_LEVELS, _MOST_LEVELS_WITH_NOISE = 40, 8
_MOSTLY_SHARED = 0.8  # of the rows
_FEWEST_CURVES, _MOST_CURVES, _FEWEST_POINTS = 5, 2000, 3
_BALANCED, _EVEN, _UNCORRELATED = 4, 2.0, 0.6
_CROSSED = 0.9  # the share of all combinations of their levels that settings have in a factorial


def groups_per_value(codes: Array, groups: Array) -> Array:
    """For each of the values numbered by `codes`, how many different groups have it."""
    pairs = np.unique(codes.astype(np.int64) * (groups.max() + 1) + groups)
    return np.bincount(pairs // (groups.max() + 1))


def _is_shared(codes: Array, groups: Array) -> bool:
    """Whether other groups have most rows' values too, so that a held-out row seldom brings a new one."""
    return bool(np.mean(groups_per_value(codes, groups)[codes] > 1) >= _MOSTLY_SHARED)


def level_codes(values: Array) -> tuple[Array, Array]:
    """The distinct values in order, and each row's place among them. Rounding errors make no new level."""
    order = values.argsort()
    is_new = np.diff(values[order], prepend=-np.inf) > 1e-6 * np.ptp(values)
    codes = np.empty(len(values), dtype=int)
    codes[order] = is_new.cumsum() - 1
    return values[order][is_new], codes


def stepped_inputs(data: Dataset) -> dict[int, Array]:
    """By position, the levels of each numeric input whose few values recur from group to group.

    Cross-validation says nothing about the values between such levels.
    """
    stepped = {}
    for index, variable in enumerate(() if data.is_of_load_steps else data.inputs):
        rows = ~variable.is_gap(data.x[:, index])
        if not variable.categories and rows.any():
            levels, codes = level_codes(data.x[rows, index])
            if 2 <= len(levels) <= _MOST_LEVELS and _is_shared(codes, data.fold_groups[rows]):
                stepped[index] = levels
    return stepped


def inputs_to_follow(data: Dataset, noise: float) -> dict[int, Array]:
    """The stepped inputs between whose levels an error could matter, beside `noise` deviations on them.

    A setting that differs for nearly every curve is left out, as holding out whole curves covers it.
    """
    most = _MOST_LEVELS if noise < LOW_NOISE or is_designed(data) else _MOST_LEVELS_WITH_NOISE
    stepped = {index: levels for index, levels in stepped_inputs(data).items() if len(levels) <= most}
    curves = unlabelled_curves(data) if stepped else None
    if curves is None:
        return stepped
    return {
        i: levels
        for i, levels in stepped.items()
        if i not in curves.settings or len(levels) <= curves.count / 2
    }


def unevenness(values: Array) -> float:
    """Kolmogorov's distance between the distribution of the values and a uniform one over their range."""
    ordered = np.sort(values)
    return float(np.abs((ordered - ordered[0]) / np.ptp(ordered) - np.linspace(0, 1, len(ordered))).max())


def are_balanced(values: Array) -> bool:
    """Whether each of the distinct values occurs about as often as any other."""
    counts = np.unique(values, return_counts=True)[1]
    return bool(_BALANCED * counts.min() >= counts.max())


def hardly_correlate(columns: Array) -> bool:
    correlations = np.atleast_2d(np.corrcoef(columns.T)) - np.eye(columns.shape[1])
    return bool(np.abs(correlations).max() < _UNCORRELATED)


def is_designed(data: Dataset) -> bool:
    """Whether someone chose the inputs: they hardly correlate, and each fills its range or levels evenly."""
    numeric = [not variable.categories for variable in data.inputs]
    x = data.x[:, numeric & (np.ptp(data.x, axis=0) != 0)]
    if not x.size or np.isnan(x).any():
        return False
    for column in x.T:
        has_levels = len(np.unique(column)) <= len(column) / _FEWEST_POINTS
        is_even = unevenness(column) < _EVEN / math.sqrt(len(column))
        if not is_even and not (has_levels and are_balanced(column)):
            return False
    return hardly_correlate(x)


@dataclass(frozen=True, eq=False)
class Curves:
    """Rows that have the same settings, and differ only in the inputs that run along a curve."""

    settings: list[int]  # the positions of the inputs that are constant on each curve
    of_row: Array
    are_drawn: bool  # some setting differs for most curves, so they are no factorial with cells missing

    @property
    def count(self) -> int:
        return int(self.of_row.max()) + 1


def _curves_by(data: Dataset, settings: list[int]) -> Curves | None:
    """None unless those inputs make curves, with combinations of their levels that no curve has."""
    if len(settings) < 2:
        return None
    of_row = identical_rows(data.x[:, settings])
    count, levels = of_row.max() + 1, [len(np.unique(data.x[:, index])) for index in settings]
    if not _FEWEST_CURVES <= count <= _MOST_CURVES or math.log(count / _CROSSED) > np.log(levels).sum():
        return None
    return Curves(settings, of_row, max(levels) > count / 2)


def unlabelled_curves(data: Dataset) -> Curves | None:
    """The curves of a table in long format, if its groups do not already keep each curve whole.

    Inputs are set aside as running ones for as long as that leaves a third as many different rows.
    """
    if data.is_of_load_steps:
        return None
    distinct, found = identical_rows(data.x).max() + 1, None
    settings = [
        index
        for index, column in enumerate(data.x.T)
        if not data.inputs[index].optional and 1 < len(np.unique(column)) <= distinct / _FEWEST_POINTS
    ]
    options = [settings, *([i for i in settings if i != running] for running in settings)]
    while True:
        shorter = [c for c in (_curves_by(data, option) for option in options) if c is not None]
        shorter = [curves for curves in shorter if curves.count <= distinct / _FEWEST_POINTS]
        if not shorter:
            break
        found = min(shorter, key=lambda curves: curves.count)
        distinct = found.count
        options = [[i for i in found.settings if i != running] for running in found.settings]
    return found if found is not None and _is_shared(found.of_row, data.fold_groups) else None
