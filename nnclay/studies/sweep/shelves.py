"""Which cells of a grid train together. A shelf is a few neighbouring sizes with all their folds.

A shelf is always trained whole, whichever of its sizes the grid has. So a cell's result cannot depend on the
other cells, not even in its rounding.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from nnclay.studies.sweep.shapes import Shape
from nnclay.studies.sweep.tasks import guarded, repeat_of
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, seed_for
from nnclay.training.trainers.network_fit import fit_sizes
from nnclay.training.trainers.spec import NetworkSpec

REPEATS_ON_A_SHELF = 3
_SIZES_ON_A_SHELF, _WIDEST_SHARED = 8, 33  # a wider network gains nothing from sharing a step
_MOST_CELLS = 200_000  # cells of the table, since each fold of a shelf holds its own copy


def shelf_of(spec: NetworkSpec, data: Dataset) -> NetworkSpec | None:
    """The spec of the shelf's first size. None for a cell that trains by itself, one repeat at a time."""
    if spec.method != "adam" or spec.validation_fraction or spec.networks > 1 or data.x.size > _MOST_CELLS:
        return None
    return replace(spec, hidden=_shapes_beside(spec.hidden)[0])


def _shapes_beside(shape: Shape) -> list[Shape]:
    """Shelves hold 2 to 9 neurons, 10 to 17, and so on. Any other shape has one to itself."""
    if len(shape) > 1 or not 2 <= shape[0] <= _WIDEST_SHARED:
        return [shape]
    first = shape[0] - (shape[0] - 2) % _SIZES_ON_A_SHELF
    return [(size,) for size in range(first, first + _SIZES_ON_A_SHELF)]


def shelf_repeats(
    data: Dataset, repeats: Sequence[tuple[Sequence[Fold], int]], shelf: NetworkSpec
) -> dict[Shape, list[Any]]:
    """Train a shelf on each repeat's folds and seed.

    Returns, for each shape and repeat, a `Repeat` or a `Failure`.
    """
    sets = [data.take(fold.train) for folds, _ in repeats for fold in folds]
    seeds = [seed_for(seed, index) for folds, seed in repeats for index in range(len(folds))]
    shapes, found = _shapes_beside(shelf.hidden), {}
    for shape, fits in zip(shapes, fit_sizes(sets, shelf, shapes, seeds), strict=True):
        each = iter(fits)
        found[shape] = [
            guarded(partial(repeat_of, data, folds, [next(each) for _ in folds])) for folds, _ in repeats
        ]
    return found
