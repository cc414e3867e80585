"""Finds the curves along which a study's rows lie. A held-out row on a known curve is easy to predict."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import groups_per_value, identical_rows, is_shared

FEWEST_POINTS = 3
_FEWEST_CURVES, _MOST_CURVES = 4, 2000
_CROSSED = 0.9  # the share of all combinations of their levels that settings have in a factorial
_MOST_ROWS = 0.8  # the share that counts as nearly all

NEW_CURVE, NEW_COMBINATION, OFF_THE_SERIES = (
    "on a new curve",
    "at new combinations of levels",
    "away from the tested series",
)


@dataclass(frozen=True, eq=False)
class Curves:
    """Sets of rows that have the same settings, and differ only in the inputs that run along each set."""

    # For each way in which curves run: the positions of the inputs that stay fixed, and a mask of the rows.
    families: list[tuple[list[int], Array]]
    of_row: Array
    elsewhere: str  # names the places that lie on none of them

    @property
    def count(self) -> int:
        return int(self.of_row.max()) + 1

    @property
    def are_drawn(self) -> bool:
        """Whether their settings were chosen one by one, and are no factorial with cells missing."""
        return self.elsewhere != NEW_COMBINATION


def _curves_by(data: Dataset, settings: list[int]) -> Curves | None:
    """None unless those inputs make curves, with combinations of their levels that no curve has."""
    if len(settings) < 2:
        return None
    of_row = identical_rows(data.x[:, settings])
    count, places = (
        of_row.max() + 1,
        [np.unique(data.x[:, index], return_inverse=True)[1] for index in settings],
    )
    log_combinations = sum(math.log(codes.max() + 1) for codes in places)
    if not _FEWEST_CURVES < count <= _MOST_CURVES or math.log(count / _CROSSED) > log_combinations:
        return None
    has_its_own = np.any([groups_per_value(codes, of_row)[codes] == 1 for codes in places], axis=0)
    every_row = np.ones(len(data), dtype=bool)
    return Curves([(settings, every_row)], of_row, NEW_CURVE if has_its_own.mean() > 0.5 else NEW_COMBINATION)


def _in_long_format(data: Dataset, settings: list[int], distinct: int) -> Curves | None:
    """Inputs are set aside as running ones for as long as that leaves a third as many different rows."""
    found, options = None, [settings, *([i for i in settings if i != running] for running in settings)]
    while True:
        tried = filter(None, (_curves_by(data, option) for option in options))
        shorter = [curves for curves in tried if curves.count <= distinct / FEWEST_POINTS]
        if not shorter:
            return found
        found = min(shorter, key=lambda curves: curves.count)
        distinct, settings = found.count, found.families[0][0]
        options = [[i for i in settings if i != running] for running in settings]


def series_of(data: Dataset) -> Curves | None:
    """The series of a study that varies one input at a time, around one base case or several."""
    varying = [i for i, column in enumerate(data.x.T) if not data.inputs[i].optional and np.ptp(column)]
    points = identical_rows(data.x)
    if (
        len(varying) < 2
        or np.mean([len(np.unique(data.x[:, i])) for i in varying]) > (points.max() + 1) * 0.6
    ):
        return None
    fixed = [[i for i in varying if i != running] for running in varying]
    codes = np.array([identical_rows(data.x[:, settings]) for settings in fixed])
    lengths = np.array([groups_per_value(series, points)[series] for series in codes])
    is_on = lengths >= FEWEST_POINTS
    # In a factorial or a table of curves, nearly all rows lie on series along the same input.
    if not is_on.any(axis=0).mean() >= _MOST_ROWS > is_on.mean(axis=1).max():
        return None
    longest = lengths.argmax(axis=0)
    of_row = identical_rows(np.column_stack([longest, codes[longest, np.arange(len(data))]]) * 1.0)
    families = [(settings, rows) for settings, rows in zip(fixed, is_on, strict=True) if rows.any()]
    return Curves(families, of_row, OFF_THE_SERIES)


def unlabelled_curves(data: Dataset) -> Curves | None:
    """The table's curves or series, if its groups do not already keep each whole."""
    if data.is_of_load_steps:
        return None
    found, distinct = series_of(data), identical_rows(data.x).max() + 1
    if found is not None and found.count <= len(found.families) + 1:
        return None  # around a single base case, all other rows are out of domain
    settings = [
        index
        for index, column in enumerate(data.x.T)
        if not data.inputs[index].optional and 1 < len(np.unique(column)) <= distinct / FEWEST_POINTS
    ]
    found = found or _in_long_format(data, settings, distinct)
    return found if found is not None and is_shared(found.of_row, data.fold_groups) else None
