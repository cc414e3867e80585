"""Synthetic simulation studies: where the runs lie, and the function that they sample.

Points are in the unit cube. Each function stretches that to its own ranges.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from accuracy.simulators import SIMULATORS, Simulator

from nnclay.arithmetic.ops import Array

FACTORIALS = tuple(f"{levels} levels" for levels in range(2, 9))
DESIGNS: tuple[str, ...] = ("random", *FACTORIALS, "one at a time", "hole", "replicates", "curves")
DESIGNS += ("several bases", "orthogonal array", "scattered levels")
# In these, new rows are like the old ones: they take only the values that are possible.
OBSERVED = ("counts", "flags", "mixture", "observed levels")
DESIGNS += OBSERVED
_STEPS = {"counts": 4, "flags": 1}  # between the first input's least and greatest whole value
_UNEVEN_LEVELS = np.array([0, 0.15, 0.25, 0.3, 0.55, 1])
_ON_GRIDS = (*FACTORIALS, "replicates", "scattered levels")
_ROWS, _CURVES, _POINTS = 100, 16, 12
_LEVELS_OF_OTHERS = 6  # beside an input with under four levels, so that there are enough rows
_CUBE = ((1.0, 2.0),) * 3

BEAM = Simulator(lambda a, b, c: a * b**3 / c + np.sin(2 * a), _CUBE)
WAVE = Simulator(lambda a, b, c: a * c * np.sin(3 * b) + a, _CUBE)
_NAMED = (BEAM, WAVE, *(SIMULATORS[name] for name in ("Branin", "Park", "bearing capacity", "borehole")))


def _random_function(rng: np.random.Generator) -> Simulator:
    """A sum of three products, whose factors are waves, exponentials and hyperbolas."""
    shapes = (
        lambda u, rate, phase: 1 + np.sin(2 * rate * u + 6 * phase),
        lambda u, rate, phase: np.exp(rate * (u - phase)),
        lambda u, rate, phase: 1 / (0.3 + phase + rate * u),
    )
    kinds, rates, phases = rng.integers(3, size=(3, 3)), rng.uniform(0, 2, (3, 3)), rng.random((3, 3))
    weights = rng.normal(size=3)

    def function(*columns: Array) -> Array:
        total = np.zeros(len(columns[0]))
        for term, weight in enumerate(weights):
            factors = [
                shapes[kinds[term, i]](column - 1, rates[term, i], phases[term, i])
                for i, column in enumerate(columns)
            ]
            total += weight * np.prod(factors, axis=0)
        return total

    return Simulator(function, _CUBE)


def function_for(design: str, draw: int, rng: np.random.Generator) -> Simulator:
    """Named and random functions take turns. A factorial gets those of up to three inputs."""
    named = [f for f in _NAMED if len(f.bounds) <= 3 or design not in _ON_GRIDS]
    return named[draw // 2] if draw % 2 == 0 and draw // 2 < len(named) else _random_function(rng)


def factorial(levels: list[int]) -> Array:
    return np.array(list(product(*(np.linspace(0, 1, count) for count in levels))))


def is_in_hole(points: Array) -> Array:
    return np.asarray((points[:, :2] > 0.5).all(axis=1))


def possible(design: str, points: Array) -> Array:
    """Move points to those that can occur in a design."""
    points = points.copy()
    if design in _STEPS:
        points[:, 0] = np.round(points[:, 0] * _STEPS[design]) / _STEPS[design]
    elif design == "mixture":
        parts = points[:, :3].clip(1e-9)
        points[:, :3] = parts / parts.sum(axis=1, keepdims=True)
    elif design == "observed levels":  # as the sizes of a product are, of which some sell better
        points[:, 0] = _UNEVEN_LEVELS[np.abs(points[:, :1] - _UNEVEN_LEVELS).argmin(axis=1)]
    return points


def as_columns(design: str, points: Array, stretched: Array) -> Array:
    """The table that a model sees: the `stretched` points, but with a count or a flag in whole numbers."""
    return (
        np.column_stack([points[:, 0] * _STEPS[design], stretched[:, 1:]]) if design in _STEPS else stretched
    )


def training_points(design: str, inputs: int, rng: np.random.Generator) -> Array:
    if design in FACTORIALS:
        levels = [int(design.split()[0])] * inputs
        if levels[0] < 4:
            levels[rng.integers(inputs)] = 2 * _LEVELS_OF_OTHERS
        return factorial(levels)
    if design == "replicates":
        return factorial([4] * inputs).repeat(3, axis=0)
    if design == "scattered levels":  # as a laboratory measures the settings that it aimed at
        points = factorial([4] * inputs)
        return (points + rng.normal(0, 0.001, points.shape)).clip(0, 1)
    if design == "orthogonal array":  # Taguchi's L49
        first, second = 6 * factorial([7, 7]).T
        return (
            np.column_stack([first, *((step * first + second).round() % 7 for step in range(7))])[:, :inputs]
            / 6
        )
    if design == "several bases":
        return np.vstack([training_points("one at a time", inputs, rng) for _ in range(rng.integers(2, 4))])
    if design == "one at a time":
        points = np.tile(rng.uniform(0.15, 0.85, inputs), (9 * inputs + 1, 1))
        for column in range(inputs):
            points[9 * column : 9 * column + 9, column] = np.linspace(0, 1, 9)
        return points
    if design == "curves":  # in long format and without a label, so that nothing tells the model of them
        settings = rng.random((_CURVES, inputs - 1)).repeat(_POINTS, axis=0)
        return np.column_stack([settings, np.tile(np.linspace(0, 1, _POINTS), _CURVES)])
    points = rng.random((3 * _ROWS, inputs))
    return possible(design, points[~is_in_hole(points)] if design == "hole" else points)[:_ROWS]
