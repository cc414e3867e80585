"""Finds the voids in a table: parts of its inputs' ranges in which nothing was tested."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from nnclay.arithmetic.card import Variable, Void
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.curves import unlabelled_curves
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.designs import (
    are_balanced,
    hardly_correlate,
    level_codes,
    stepped_inputs,
    unevenness,
)
from nnclay.training.preparation.grouping import groups_per_value, identical_rows

_MARGIN = 0.02  # of an input's range: so near to a tested value, a row counts as tested
_ROUNDING = 0.005  # the same, at a level or a base value
_BASE_SHARE = 0.4  # of the rows, which have an input's base value
_MOSTLY_ALONE = 0.7  # of the rows, in which at most one input leaves its base value
_MOST_PAIRS, _MOST_HOLES = 200, 6
_REFERENCE_ROWS, _SEEDS, _MOST_ROWS = 3000, 24, 3000
_FEWEST_GROUPS = 15  # fewer cannot show that an empty box is no chance
_MOST_SIDES = 3  # inputs that bound a hole
_EVEN, _EVEN_IN_LOGS = 0.25, 0.15  # Kolmogorov distances from a uniform distribution
_BEYOND_CHANCE = 4.0  # expected groups


def _part(variable: Variable, low: float | None, high: float | None) -> Variable:
    return Variable(variable.name, variable.unit, low, high)


def _between_two_levels(data: Dataset, stepped: Mapping[int, Array]) -> Iterator[Void]:
    """Two levels show no curvature. One centre point shows some, but not along which input."""
    points = identical_rows(data.x)
    for index, levels in stepped.items():
        rows = ~np.isnan(data.x[:, index])
        values, codes = data.x[rows, index], level_codes(data.x[rows, index])[1]
        runs = groups_per_value(codes, points[rows])
        if len(levels) == 2 or (len(levels) == 3 and runs[1] == 1 < runs[[0, 2]].min()):
            margin = _ROUNDING * np.diff(levels).min()
            for level in range(len(levels) - 1):
                start, end = values[codes == level].max() + margin, values[codes == level + 1].min() - margin
                yield Void((_part(data.inputs[index], float(start), float(end)),))


def _lone_categories(data: Dataset) -> Iterator[Void]:
    """No held-out row can show how well a category is predicted if only one row has it."""
    for variable, codes in zip(data.inputs, data.x.T, strict=True):
        lone = [name for code, name in enumerate(variable.categories) if (codes == code).sum() == 1]
        if lone:
            yield Void((Variable(variable.name, categories=tuple(lone)),), tests=1)


def _base_value(variable: Variable, column: Array) -> tuple[Variable, Array] | None:
    """The value that an input has in most rows, and the rows in which it has another."""
    measured = ~variable.is_gap(column)
    values, counts = np.unique(column[measured], return_counts=True)
    if len(values) < 2 or counts.max() < _BASE_SHARE * len(column):
        return None
    base = float(values[counts.argmax()])
    if variable.categories:
        return Variable(variable.name, categories=(variable.categories[int(base)],)), measured & (
            column != base
        )
    margin = _ROUNDING * float(np.ptp(values))
    return _part(variable, base - margin, base + margin), np.abs(column - base) > margin


def _never_varied_together(data: Dataset) -> list[Void]:
    """The pairs of inputs that never leave their base values in the same row, unless that could be chance."""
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
    """Whether an input was meant to fill its range. The ellipsoids suit a measured one and its tails."""
    if variable.is_gap(column).any() or not np.ptp(column):
        return False
    if is_stepped or variable.categories or unevenness(column) < _EVEN:
        return True
    return bool(column.min() > 0 and unevenness(np.log(column)) < _EVEN_IN_LOGS)


def _reference_column(column: Array, is_stepped: bool, rng: np.random.Generator) -> Array:
    """Draws of an input as its study would have them if nothing were left out."""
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
    """An open box around `seed` that holds none of the `rows`, as (low, high), if a few inputs bound one.

    Each cut is at a remaining row, on the side that removes most rows for the reference rows that it costs.
    """
    box, inside = np.repeat([[-np.inf], [np.inf]], len(seed), axis=1), rows
    while len(inside):
        nearest = inside[np.abs(inside - seed).max(axis=1).argmin()]
        signs = np.sign(nearest - seed)
        removed, lost = ((signs * (these - nearest) >= 0).mean(axis=0) for these in (inside, reference))
        is_side = np.isfinite(box).any(axis=0)
        worth = np.where((signs != 0) & (is_side | (is_side.sum() < _MOST_SIDES)), removed / (lost + 0.05), 0)
        if not worth.any():
            return None
        column = worth.argmax()
        box[int(signs[column] > 0), column] = nearest[column]
        inside, reference = inside[_in_box(inside, box)], reference[_in_box(reference, box)]
    return _grown(box, seed, rows)


def _grown(box: Array, seed: Array, rows: Array) -> Array:
    """With each side moved out until it meets a row."""
    for end, column in np.argwhere(np.isfinite(box)):
        sign = 2 * end - 1
        box[end, column] = sign * np.inf
        met = rows[_in_box(rows, box), column]
        box[end, column] = sign * (sign * met).min(initial=np.inf)
    return box


def _by_chance(groups: int, box: Array) -> float:
    """Roughly how many groups the largest such empty box would be expected to hold, if they lay at random.

    Each further face gives more boxes to choose from. The factor on that was found by simulation.
    """
    faces, sides = int(np.isfinite(box).sum()), int(np.isfinite(box).any(axis=0).sum())
    return math.log(groups * math.comb(box.shape[1], sides)) + 1.6 * (faces - 1) * math.log(math.log(groups))


def _holes(data: Dataset, stepped: Mapping[int, Array], in_domain: Callable[[Dataset], Array]) -> list[Void]:
    """Empty boxes in which far more groups would have been expected than chance can explain."""
    rng = np.random.default_rng(0)
    columns = [i for i, v in enumerate(data.inputs) if _may_bound_a_hole(v, data.x[:, i], i in stepped)]
    if not columns or len(np.unique(data.fold_groups)) < _FEWEST_GROUPS:
        return []
    drawn = data.take(rng.integers(len(data), size=_REFERENCE_ROWS))
    for index in columns:
        has_levels = index in stepped or bool(data.inputs[index].categories)
        drawn.x[:, index] = _reference_column(data.x[:, index], has_levels, rng)
    # One column for each numeric input, scaled from 0 to 1, and one for each category of the others.
    axes = [(i, code) for i in columns for code in range(len(data.inputs[i].categories)) or [None]]
    low, span = data.x.min(axis=0), np.ptp(data.x, axis=0)

    def placed(x: Array) -> Array:
        return (
            np.column_stack([(x[:, i] - low[i]) / span[i] if c is None else x[:, i] == c for i, c in axes])
            * 1.0
        )

    rows, reference = placed(data.x), placed(drawn.x[in_domain(drawn)])
    groups, sample = len(np.unique(data.fold_groups)), rng.permutation(rows)[:_MOST_ROWS]
    curves = unlabelled_curves(data)
    if curves and curves.are_drawn:
        groups = curves.count  # their settings were drawn one by one, and leave chance gaps between them
    return [_as_void(data, axes, box) for box in _significant_boxes(rows, sample, reference, groups)]


def _significant_boxes(rows: Array, sample: Array, reference: Array, groups: int) -> Iterator[Array]:
    """The largest empty boxes, grown around the reference rows furthest from any row and a few others."""
    candidates = reference[:300]
    order = np.argsort(-cdist(candidates, sample, "sqeuclidean").min(axis=1))
    seeds = candidates[np.concatenate([order[: _SEEDS // 2], order[_SEEDS // 2 :: 24]])]
    boxes = [box for seed in seeds if (box := _empty_box(seed, sample, reference[:600])) is not None]
    margin = max(_MARGIN, 3 / groups)  # so that a new row just past the nearest old one stays in domain
    covered, count = np.zeros(len(reference), dtype=bool), 0
    for box in sorted(boxes, key=lambda box: -_in_box(reference, box).sum()):
        sides, inner = np.isfinite(box).any(axis=0), box + np.array([[margin], [-margin]])
        expected = min(groups, len(sample)) * (_in_box(reference, box) & ~covered).sum() / _REFERENCE_ROWS
        if expected <= _by_chance(groups, box) + _BEYOND_CHANCE:
            continue
        is_roomy = _in_box(reference, inner).sum() > _in_box(reference, box).sum() / 4
        if (
            is_roomy
            and not _in_box(rows, inner).any()
            and hardly_correlate(rows[:, sides])
            and count < _MOST_HOLES
        ):
            covered, count = covered | _in_box(reference, box), count + 1
            yield inner


def _as_void(data: Dataset, axes: list[tuple[int, int | None]], box: Array) -> Void:
    inside, outside = list[Variable](), list[Variable]()
    for (index, code), ends in zip(axes, box.T, strict=True):
        variable, column = data.inputs[index], data.x[:, index]
        if np.isinf(ends).all():
            continue
        if code is None:
            low, high = (
                None if np.isinf(end) else float(column.min() + end * np.ptp(column)) for end in ends
            )
            inside.append(_part(variable, low, high))
        else:
            category = Variable(variable.name, categories=(variable.categories[code],))
            (inside if np.isfinite(ends[0]) else outside).append(category)
    return Void(tuple(inside), tuple(outside))


def find_voids(data: Dataset, in_domain: Callable[[Dataset], Array]) -> tuple[Void, ...]:
    """`in_domain` tells which rows the model's other tests accept. Those that they refuse need no void."""
    if data.is_of_load_steps:  # their domain is made for steps of any size
        return ()
    stepped, pairs = stepped_inputs(data), _never_varied_together(data)
    return (
        *_between_two_levels(data, stepped),
        *_lone_categories(data),
        *pairs,
        *_holes(data, stepped, in_domain),
    )
