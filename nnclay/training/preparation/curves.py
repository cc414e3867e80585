"""Finds the curves along which a study's rows lie.

A held-out row on a known curve is easy to predict, so its error understates that on a new curve. The inputs
that stay fixed along a curve are its settings.
"""

from __future__ import annotations

import math

import numpy as np

from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.design import NEW_COMBINATION, NEW_CURVE, OFF_THE_SERIES, Curves
from nnclay.training.preparation.grouping import groups_per_value, identical_rows, is_shared
from nnclay.training.thresholds import MOST, NEARLY_ALL

FEWEST_POINTS = 3
FEWEST_CURVES, _MOST_CURVES = 4, 2000


def _curves_by(data: Dataset, settings: list[int]) -> Curves | None:
    """Group the rows into curves by the inputs at the positions `settings`.

    Returns None if that gives too few or too many curves, or if the curves cover nearly every combination of
    the settings' levels, as in a full factorial.
    """
    if len(settings) < 2:
        return None
    of_row = identical_rows(data.x[:, settings])
    count = of_row.max() + 1
    level_numbers = [np.unique(data.x[:, index], return_inverse=True)[1] for index in settings]
    log_combinations = sum(math.log(codes.max() + 1) for codes in level_numbers)
    if not FEWEST_CURVES < count <= _MOST_CURVES or math.log(count / NEARLY_ALL) > log_combinations:
        return None
    has_unique_level = np.any(
        [groups_per_value(codes, of_row)[codes] == 1 for codes in level_numbers], axis=0
    )
    every_row = np.ones(len(data), dtype=bool)
    return Curves(
        [(settings, every_row)], of_row, NEW_CURVE if has_unique_level.mean() > 0.5 else NEW_COMBINATION
    )


def _without_each(inputs: list[int]) -> list[list[int]]:
    """List the `inputs` once without each of them."""
    return [inputs[:place] + inputs[place + 1 :] for place in range(len(inputs))]


def _in_long_format(data: Dataset, settings: list[int], distinct: int) -> Curves | None:
    """Find curves that are written with one row for each point.

    One input at a time is taken out of the `settings` and treated as running along the curves. That goes on
    while each step cuts the number of `distinct` rows to a third or less.
    """
    best, options = None, [settings, *_without_each(settings)]
    while True:
        tried = filter(None, (_curves_by(data, option) for option in options))
        fewer = [curves for curves in tried if curves.count <= distinct / FEWEST_POINTS]
        if not fewer:
            return best
        best = min(fewer, key=lambda curves: curves.count)
        distinct, settings = best.count, best.families[0][0]
        options = _without_each(settings)


def series_of(data: Dataset) -> Curves | None:
    """Find the series of a study that varies one input at a time, around one base case or several."""
    varying = [i for i, column in enumerate(data.x.T) if not data.inputs[i].optional and np.ptp(column)]
    points = identical_rows(data.x)
    if len(varying) < 2:
        return None
    mean_levels = np.mean([len(np.unique(data.x[:, index])) for index in varying])
    if mean_levels > (points.max() + 1) * 0.6:  # too few values recur for the rows to form series
        return None
    fixed = _without_each(varying)
    codes = np.array([identical_rows(data.x[:, settings]) for settings in fixed])
    lengths = np.array([groups_per_value(series, points)[series] for series in codes])
    is_on = lengths >= FEWEST_POINTS
    # In a factorial or a table of curves, nearly all rows lie on series along the same input.
    # Random counts line up too, but often along several inputs at once, as only a base case does.
    if not (is_on.sum(axis=0) == 1).mean() >= MOST > is_on.mean(axis=1).max():
        return None
    longest = lengths.argmax(axis=0)
    of_row = identical_rows(np.column_stack([longest, codes[longest, np.arange(len(data))]]) * 1.0)
    families = [(settings, rows) for settings, rows in zip(fixed, is_on, strict=True) if rows.any()]
    return Curves(families, of_row, OFF_THE_SERIES)


def unlabelled_curves(data: Dataset, series: Curves | None) -> Curves | None:
    """Find the table's curves, unless it has `series`. Returns None if its groups keep each one whole."""
    curves, distinct = series, identical_rows(data.x).max() + 1
    if curves is not None and curves.count <= len(curves.families) + 1:
        return None  # there is one base case, and any row off its series is out of domain anyway
    settings = [
        index
        for index, column in enumerate(data.x.T)
        if not data.inputs[index].optional and 1 < len(np.unique(column)) <= distinct / FEWEST_POINTS
    ]
    curves = curves or _in_long_format(data, settings, distinct)
    return curves if curves is not None and is_shared(curves.of_row, data.fold_groups) else None
