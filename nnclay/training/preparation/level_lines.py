"""Follows a model along one stepped input, to see what it does between the levels that were tested.

A line is a training row in which that input is varied while the others stay fixed. On the levels,
cross-validation has measured the model's error. Between them two more errors arise: the model may swing away
from a smooth curve through its own values on the levels, and so may the truth.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.interpolation import interpolate
from nnclay.training.thresholds import SAMPLED_ROWS

Predict = Callable[[Dataset], Array]  # returns predictions as (rows, targets)

# Where the points lie between two neighbouring levels. A swing may begin right beside a level.
_FRACTIONS = np.array([0.03, 0.25, 0.5, 0.75, 0.97])
_LINES = (6, 48)


@dataclass(frozen=True, eq=False)
class LevelLines:
    """Copies of some training rows, with one input set to each of its levels and to points between them."""

    levels: Array
    points: Array
    on_levels: Dataset  # ordered by level and then by line
    between: Dataset  # ordered by point and then by line

    @property
    def point_weights(self) -> Array:
        """How much of the input's range each point stands for."""
        return np.gradient(self.points)

    def errors(self, predict: Predict, for_intervals: bool = True) -> tuple[Array, Array]:
        """Return the model's swing and the uncertainty of the truth, each as (points, lines, targets).

        The swing is the model's distance from the kriging mean through its own values on the levels. The
        uncertainty is the kriging standard deviation.
        """
        lines = len(self.on_levels) // len(self.levels)
        on_levels = predict(self.on_levels).reshape(len(self.levels), lines, -1)
        smooth, deviation = interpolate(self.levels, on_levels, self.points, for_intervals)
        return np.abs(predict(self.between).reshape(smooth.shape) - smooth), deviation


def _with_values(anchors: Dataset, index: int, values: Array) -> Dataset:
    """Repeat the `anchors` once for each of the `values`, with the input at `index` set to that value."""
    rows = anchors.take(np.tile(np.arange(len(anchors)), len(values)))
    x = rows.x.copy()
    x[:, index] = values.repeat(len(anchors))
    return replace(rows, x=x)


def off_their_levels(data: Dataset, stepped: Mapping[int, Array], rng: np.random.Generator) -> Dataset:
    """Return a copy in which each stepped input has moved at random, up to halfway to the next level."""
    x = data.x.copy()
    for index, levels in stepped.items():
        if len(levels) > 2:  # a row between an input's only two levels is out of domain
            places = np.interp(x[:, index], levels, np.arange(len(levels))) + rng.uniform(-0.5, 0.5, len(x))
            x[:, index] = np.interp(places, np.arange(len(levels)), levels)
    return replace(data, x=x)


def level_lines(data: Dataset, stepped: Mapping[int, Array]) -> dict[int, LevelLines]:
    """Make the lines of each stepped input, from randomly chosen training rows.

    On half of the lines, the other stepped inputs lie between their levels too.
    """
    rng, lines = np.random.default_rng(0), {}
    for index, levels in stepped.items():
        points = (levels[:-1, None] + np.diff(levels)[:, None] * _FRACTIONS).ravel()
        count = int(np.clip(SAMPLED_ROWS / len(stepped) / (len(points) + len(levels)), *_LINES))
        anchors = data.take(np.resize(rng.permutation(len(data)), count))
        anchors.x[::2] = off_their_levels(anchors, stepped, rng).x[::2]
        on_levels, between = _with_values(anchors, index, levels), _with_values(anchors, index, points)
        lines[index] = LevelLines(levels, points, on_levels, between)
    return lines
