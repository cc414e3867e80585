"""Finds the voids in a table: parts of its inputs' ranges in which nothing was tested.

A hole is a void in the shape of a box. Holes are judged against reference rows, which are drawn as the
study's rows would lie if nothing had been left out.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from nnclay.arithmetic.card import Variable, Void
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import groups_per_value, identical_rows
from nnclay.training.preparation.levels import (
    are_balanced,
    hardly_correlate,
    leave_room,
    level_codes,
    stepped_levels,
    unevenness,
)
from nnclay.training.thresholds import SAME_VALUE

Axis = tuple[int, int | None]  # an input's position and, if it has categories, the code of one

_ROUNDING = 0.005  # the margin around a level or a base value
_BASE_SHARE = 0.4  # an input's commonest value is its base value if this share of the rows have it
_MOSTLY_ALONE = 0.7  # in a one-at-a-time study, this share of the rows vary at most one input
_MOST_PAIRS, _MOST_HOLES = 200, 6
_REFERENCE_ROWS, _SEEDS = 3000, 24
_FEWEST_GROUPS = 15  # with fewer groups, any empty box could be chance
_MOST_SIDES = 3  # at most this many inputs bound a hole
_EVEN, _EVEN_IN_LOGS = 0.25, 0.15  # limits on the Kolmogorov distance from a uniform distribution
_BEYOND_CHANCE = 4.0  # a void must be missing this many more groups than chance explains


def _part(variable: Variable, low: float | None, high: float | None) -> Variable:
    return Variable(variable.name, variable.unit, low, high)


def _between_two_levels(data: Dataset, stepped: Mapping[int, Array]) -> Iterator[Void]:
    """Yield the voids between the levels of each input that has only two, or two and a single centre point.

    Two levels cannot show curvature. A centre point shows that there is some, but not along which input.
    """
    points = identical_rows(data.x)
    for index, levels in stepped.items():
        rows = ~np.isnan(data.x[:, index])
        values, codes = data.x[rows, index], level_codes(data.x[rows, index])[1]
        runs = groups_per_value(codes, points[rows])
        if len(levels) == 2 or (len(levels) == 3 and runs[1] == 1 < runs[[0, 2]].min()):
            margin = _ROUNDING * np.diff(levels).min()
            for level in np.flatnonzero(leave_room(data.inputs[index], levels)):
                start, end = values[codes == level].max() + margin, values[codes == level + 1].min() - margin
                yield Void((_part(data.inputs[index], float(start), float(end)),))


def _lone_categories(data: Dataset) -> Iterator[Void]:
    """Yield a void for the categories that only one row has, since no held-out row can validate them."""
    for variable, codes in zip(data.inputs, data.x.T, strict=True):
        lone = [name for code, name in enumerate(variable.categories) if (codes == code).sum() == 1]
        if lone:
            yield Void((Variable(variable.name, categories=tuple(lone)),), tests=1)


def _base_value(variable: Variable, column: Array) -> tuple[Variable, Array] | None:
    """Return an input's base value, and a mask of the rows that have another. None if no value dominates."""
    measured = ~variable.is_gap(column)
    values, counts = np.unique(column[measured], return_counts=True)
    if len(values) < 2 or counts.max() < _BASE_SHARE * len(column):
        return None
    base = float(values[counts.argmax()])
    if variable.categories:
        category = Variable(variable.name, categories=(variable.categories[int(base)],))
        return category, measured & (column != base)
    margin = _ROUNDING * float(np.ptp(values))
    return _part(variable, base - margin, base + margin), np.abs(column - base) > margin


def _never_varied_together(data: Dataset) -> list[Void]:
    """Find the pairs of inputs that never leave their base values in the same row.

    A pair is a void if the study varies one input at a time. It is also one if the two would have left
    together in several groups, had they been independent.
    """
    bases = list(filter(None, map(_base_value, data.inputs, data.x.T)))
    if len(bases) < 2:
        return []
    is_one_at_a_time = np.mean(np.sum([departs for _, departs in bases], axis=0) <= 1) >= _MOSTLY_ALONE
    voids = []
    for (first, first_departs), (second, second_departs) in combinations(bases, 2):
        expected = data.n_groups * first_departs.mean() * second_departs.mean()
        if not (first_departs & second_departs).any() and (is_one_at_a_time or expected >= _BEYOND_CHANCE):
            voids.append(Void(outside=(first, second)))
    return voids[:_MOST_PAIRS]


def _may_bound_a_hole(variable: Variable, column: Array, is_stepped: bool) -> bool:
    """Whether an input looks meant to fill its range, so that a hole in it means something.

    An input that was merely observed has thin tails, which the ellipsoids already describe.
    """
    if variable.is_gap(column).any() or not np.ptp(column):
        return False
    if is_stepped or variable.categories or unevenness(column) < _EVEN:
        return True
    return bool(column.min() > 0 and unevenness(np.log(column)) < _EVEN_IN_LOGS)


def _reference_column(column: Array, is_stepped: bool, rng: np.random.Generator) -> Array:
    """Draw values of an input as its study would have them if nothing had been left out."""
    if is_stepped and are_balanced(column):
        return rng.choice(np.unique(column), _REFERENCE_ROWS)
    if is_stepped:
        return rng.choice(column, _REFERENCE_ROWS)
    if unevenness(column) < _EVEN:
        return rng.uniform(column.min(), column.max(), _REFERENCE_ROWS)
    return np.exp(rng.uniform(np.log(column.min()), np.log(column.max()), _REFERENCE_ROWS))


def _in_box(rows: Array, box: Array) -> Array:
    return np.asarray(((box[0] < rows) & (rows < box[1])).all(axis=1))


def _empty_box(seed: Array, rows: Array, reference: Array) -> Array | None:
    """Find an open box around `seed` that holds none of the `rows`, as its (low, high) corners.

    `reference` holds random points within the inputs' ranges, by which the box's volume is measured. The box
    is cut down greedily. Each cut passes through the nearest remaining row, along the axis that removes most
    rows for the volume that it loses. Returns None if a few axes are not enough.
    """
    box, inside = np.repeat([[-np.inf], [np.inf]], len(seed), axis=1), rows
    while len(inside):
        nearest = inside[np.abs(inside - seed).max(axis=1).argmin()]
        signs = np.sign(nearest - seed)
        removed = (signs * (inside - nearest) >= 0).mean(axis=0)
        lost = (signs * (reference - nearest) >= 0).mean(axis=0)
        is_side = np.isfinite(box).any(axis=0)
        worth = np.where((signs != 0) & (is_side | (is_side.sum() < _MOST_SIDES)), removed / (lost + 0.05), 0)
        if not worth.any():
            return None
        column = worth.argmax()
        box[int(signs[column] > 0), column] = nearest[column]
        inside, reference = inside[_in_box(inside, box)], reference[_in_box(reference, box)]
    return _grown(box, seed, rows)


def _grown(box: Array, seed: Array, rows: Array) -> Array:
    """Move each face of the box outward until it meets a row."""
    for end, column in np.argwhere(np.isfinite(box)):
        sign = 2 * end - 1
        box[end, column] = sign * np.inf
        met = rows[_in_box(rows, box), column]
        box[end, column] = sign * (sign * met).min(initial=np.inf)
    return box


def _by_chance(groups: int, box: Array) -> float:
    """Roughly how many groups the largest empty box of this kind would be missing, if they lay at random.

    For n groups, and a box with f faces on s of the d axes, it is

        ln(n·(d choose s)) + 1.6·(f − 1)·ln(ln n)

    Each further face gives more boxes to choose from. The factor 1.6 was found by simulation.
    """
    faces, sides = int(np.isfinite(box).sum()), int(np.isfinite(box).any(axis=0).sum())
    return math.log(groups * math.comb(box.shape[1], sides)) + 1.6 * (faces - 1) * math.log(math.log(groups))


def _axes(data: Dataset, columns: list[int]) -> list[Axis]:
    """One axis for each numeric input among the `columns`, and one for each category of the others."""
    axes: list[Axis] = []
    for index in columns:
        categories = data.inputs[index].categories
        if categories:
            axes += [(index, code) for code in range(len(categories))]
        else:
            axes.append((index, None))
    return axes


def _on_axes(x: Array, data: Dataset, axes: list[Axis]) -> Array:
    """The coordinates of the rows `x`: 0 to 1 over a numeric input's range, and 0 or 1 for a category."""
    low, span = data.x.min(axis=0), np.ptp(data.x, axis=0)
    coordinates = []
    for index, code in axes:
        column = x[:, index]
        coordinates.append((column - low[index]) / span[index] if code is None else column == code)
    return np.column_stack(coordinates) * 1.0


def _holes(data: Dataset, stepped: Mapping[int, Array], in_domain: Callable[[Dataset], Array]) -> list[Void]:
    """Find the empty boxes that are missing far more groups than chance can explain."""
    rng = np.random.default_rng(0)
    columns = [
        index
        for index, variable in enumerate(data.inputs)
        if _may_bound_a_hole(variable, data.x[:, index], index in stepped)
    ]
    if not columns or len(np.unique(data.fold_groups)) < _FEWEST_GROUPS:
        return []
    drawn = data.take(rng.integers(len(data), size=_REFERENCE_ROWS))
    for index in columns:
        has_levels = index in stepped or bool(data.inputs[index].categories)
        drawn.x[:, index] = _reference_column(data.x[:, index], has_levels, rng)
    axes = _axes(data, columns)
    rows, reference = _on_axes(data.x, data, axes), _on_axes(drawn.x[in_domain(drawn)], data, axes)
    groups, sample = len(np.unique(data.fold_groups)), rng.permutation(rows)[:_REFERENCE_ROWS]
    curves = data.design.curves
    if curves and curves.are_drawn:
        groups = curves.count  # their settings were drawn one by one, and leave chance gaps between them
    return [_as_void(data, axes, box) for box in _significant_boxes(rows, sample, reference, groups)]


def _significant_boxes(rows: Array, sample: Array, reference: Array, groups: int) -> Iterator[Array]:
    """Yield the largest empty boxes that chance cannot explain, each shrunk by a margin.

    They are grown around the reference rows that lie furthest from any training row, and around a few others.
    """
    candidates = reference[:300]
    order = np.argsort(-cdist(candidates, sample, "sqeuclidean").min(axis=1))
    seeds = candidates[np.concatenate([order[: _SEEDS // 2], order[_SEEDS // 2 :: 24]])]
    around_seeds = [_empty_box(seed, sample, reference[:600]) for seed in seeds]
    boxes = [box for box in around_seeds if box is not None]
    margin = max(SAME_VALUE, 3 / groups)  # so that a new row just past the nearest old one stays in domain
    covered, count = np.zeros(len(reference), dtype=bool), 0
    for box in sorted(boxes, key=lambda box: -_in_box(reference, box).sum()):
        sides, inner = np.isfinite(box).any(axis=0), box + np.array([[margin], [-margin]])
        expected = min(groups, len(sample)) * (_in_box(reference, box) & ~covered).sum() / _REFERENCE_ROWS
        if expected <= _by_chance(groups, box) + _BEYOND_CHANCE:
            continue
        is_roomy = _in_box(reference, inner).sum() > _in_box(reference, box).sum() / 4
        is_empty = not _in_box(rows, inner).any()  # the box was grown among only a sample of the rows
        if is_roomy and is_empty and hardly_correlate(rows[:, sides]) and count < _MOST_HOLES:
            covered, count = covered | _in_box(reference, box), count + 1
            yield inner


def _in_units(end: float, column: Array) -> float | None:
    """Convert an end of a box from its axis to the input's units. An open end gives None."""
    return None if np.isinf(end) else float(column.min() + end * np.ptp(column))


def _as_void(data: Dataset, axes: list[Axis], box: Array) -> Void:
    inside, outside = list[Variable](), list[Variable]()
    for (index, code), ends in zip(axes, box.T, strict=True):
        variable, column = data.inputs[index], data.x[:, index]
        if np.isinf(ends).all():
            continue
        if code is None:
            inside.append(_part(variable, _in_units(ends[0], column), _in_units(ends[1], column)))
        else:
            category = Variable(variable.name, categories=(variable.categories[code],))
            (inside if np.isfinite(ends[0]) else outside).append(category)
    return Void(tuple(inside), tuple(outside))


def find_voids(data: Dataset, in_domain: Callable[[Dataset], Array]) -> tuple[Void, ...]:
    """Find all the voids of a table.

    `in_domain` marks the rows that the model's other checks accept. A region that those refuse needs no void.
    """
    if data.is_of_load_steps:  # their domain is made for steps of any size
        return ()
    stepped, pairs = stepped_levels(data), _never_varied_together(data)
    return (
        *_between_two_levels(data, stepped),
        *_lone_categories(data),
        *pairs,
        *_holes(data, stepped, in_domain),
    )
