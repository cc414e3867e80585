"""Would more data help? The error after training on more and more whole soils or sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.studies.metrics import outcome, rmse_with_error
from nnclay.studies.sweep.tasks import Failure, guarded
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import central_predictions, fit_bare
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import study_folds
from nnclay.training.preparation.splits import seed_for
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.uncertainty.stated_error import log_ratios

_LEAST_LAST_GAIN = 0.02
_SHARES = (0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True, eq=False)
class Point:
    groups: int  # how many groups were trained on, as a mean over the splits
    rows: int
    squared_errors: Array  # (test rows of all splits, targets)


@dataclass(frozen=True, eq=False)
class LearningCurve:
    points: Sequence[Point]
    tested: Dataset  # the test rows of all splits

    def _of_target(self, point: Point, target: int) -> tuple[Array, Array]:
        known = ~np.isnan(self.tested.y[:, target])
        return point.squared_errors[known, target], self.tested.fold_groups[known]

    def records(self) -> list[Json]:
        """The rows of learning_curve.csv."""
        records = []
        for index, name in enumerate(self.tested.target_names):
            for point in self.points:
                errors, groups = self._of_target(point, index)
                if len(errors):
                    members = np.unique(groups, return_inverse=True)[1]
                    size, error = rmse_with_error(np.bincount(members, errors), np.bincount(members))
                    records.append(
                        {
                            "groups": point.groups,
                            "rows": point.rows,
                            "target": name,
                            "rmse": size,
                            "rmse_se": error,
                        }
                    )
        return records

    def last_doubling(self, target: int) -> tuple[Point, Point, float, bool] | None:
        """The points at half the data and at all of it, the share by which the error fell, and
        whether that is clear.
        """
        if len(self.points) < 2 or np.isnan(self.tested.y[:, target]).all():
            return None
        whole = self.points[-1]
        half = min(self.points[:-1], key=lambda point: abs(2 * point.groups - whole.groups))
        (before, groups), (after, _) = (self._of_target(point, target) for point in (half, whole))
        gain = 1 - float(np.sqrt(after.mean() / before.mean())) if before.any() else 0.0
        # One unlucky point must not pass for a curve that falls.
        smaller = [self._of_target(point, target)[0] for point in self.points if point.groups <= half.groups]
        return half, whole, gain, all(outcome(after, errors, groups) < 0 for errors in smaller)

    def levels_off(self, target: int) -> bool:
        """Whether the last step lowered the error by next to nothing, or raised it."""
        before, after = (np.sqrt(self._of_target(point, target)[0].mean()) for point in self.points[-2:])
        return bool(after > (1 - _LEAST_LAST_GAIN) * before)


def squared_errors(
    seen: Dataset, test: Dataset, spec: NetworkSpec | None, seed: int, are_relative: Array | None = None
) -> Array:
    """Train on the `seen` rows, and return the squared errors of the `test` rows, by row and target.

    Where a target is marked in `are_relative`, its errors are logarithms of ratios.
    """
    predicted = central_predictions(fit_bare(seen, spec, seed), test)
    if are_relative is None:
        return (predicted - test.y) ** 2
    return np.where(are_relative, log_ratios(test.y, predicted), predicted - test.y) ** 2


def _part(seen: Dataset, share: float, seed: int) -> Dataset:
    """A random `share` of the groups.

    It includes every smaller share, so the curve shows what more data adds.
    """
    order = np.random.default_rng(seed).permutation(np.unique(seen.fold_groups))
    return seen.take(np.isin(seen.fold_groups, order[: round(share * len(order))]))


def _group_count(data: Dataset) -> int:
    return len(np.unique(data.fold_groups))


def learning_curve(
    data: Dataset, spec: NetworkSpec | None, splits: int, seed: int, workers: Workers
) -> LearningCurve:
    """The learning curve of the network `spec`, or of the default model if that is None.

    A share of the data that is too small to train on in some split is left out.
    """
    folds = study_folds(data, seed, splits)
    by_size = {}
    for share in _SHARES:
        parts = [_part(data.take(fold.train), share, seed_for(seed, 10, n)) for n, fold in enumerate(folds)]
        if all(part.is_enough_to_train for part in parts):
            by_size[round(float(np.mean(list(map(_group_count, parts)))))] = parts
    tasks = [
        partial(guarded, partial(squared_errors, part, data.take(fold.test), spec, seed_for(seed, 2, index)))
        for parts in by_size.values()
        for index, (part, fold) in enumerate(zip(parts, folds, strict=True))
    ]
    found, points = iter(workers.map("Learning curve", tasks)), []
    for groups, parts in by_size.items():
        errors = list(islice(found, len(parts)))
        if not any(isinstance(result, Failure) for result in errors):
            points.append(Point(groups, round(float(np.mean(list(map(len, parts))))), np.vstack(errors)))
    return LearningCurve(points, data.take(np.concatenate([fold.test for fold in folds])))
