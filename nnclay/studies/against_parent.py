"""Whether a retrained model is better than the one that it replaces.

Two cross-validations differ by the luck of their folds and initial weights, and not only by their data. So
both models are trained again on the same splits, and the scatter between the splits sets the interval.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import stats

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.studies.learning_curve import squared_errors
from nnclay.studies.sweep.tasks import Failure, guarded
from nnclay.studies.workers import Workers
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import repeated_folds
from nnclay.training.preparation.splits import seed_for
from nnclay.training.thresholds import CLEARLY_MORE, ROUNDING
from nnclay.training.trainers.spec import NetworkSpec

_SPLITS, _FEWEST_SPLITS = 10, 3
_MOST_REACH = 30.0  # in logarithms; it keeps the interval finite


@dataclass(frozen=True, eq=False)
class _Split:
    test_rows: Array
    of_new: Array  # the squared errors, of shape (test rows, targets)
    of_old: Array


def _ratio_interval(of_new: list[Array], of_old: list[Array], groups: int, rows: int) -> tuple[float, float]:
    """The 95 % interval of the new RMSE over the old, from each split's squared errors.

    It is the corrected resampled t interval of Nadeau and Bengio (2003), on the logarithm of the ratio. With
    s² its variance over the J splits, the half-width is t·√((1/J + test rows / training rows)·s²). The second
    term allows for the overlap of the training sets.
    """
    logs = [np.log(new.mean() / old.mean()) / 2 for new, old in zip(of_new, of_old, strict=True)]
    freedom = min(len(logs), groups) - 1
    if freedom + 1 < _FEWEST_SPLITS:
        return np.nan, np.nan
    test_rows = float(np.mean([len(errors) for errors in of_new]))
    variance = (1 / len(logs) + test_rows / max(rows - test_rows, 1)) * np.var(logs, ddof=1)
    reach = min(stats.t.ppf(0.975, freedom) * np.sqrt(variance), _MOST_REACH)
    ratio = np.sqrt(np.concatenate(of_new).mean() / np.concatenate(of_old).mean())
    return float(ratio * np.exp(-reach)), float(ratio * np.exp(reach))


def _outcome(low: float, high: float) -> str:
    if high < 1:
        return "better"
    return "worse" if low > 1 else "level"


def _on_rows(data: Dataset, index: int, splits: list[_Split], scored: Array, is_relative: bool) -> Json:
    """Compare the two models on one target, in those held-out rows that the mask `scored` marks."""
    least = (ROUNDING * (1 if is_relative else np.nanstd(data.y[:, index]))) ** 2  # less counts as equal
    of_new, of_old, is_tested = [], [], np.zeros(len(data), dtype=bool)
    for split in splits:
        rows = scored[split.test_rows] & np.isfinite(split.of_new[:, index] + split.of_old[:, index])
        if rows.any():
            of_new.append(split.of_new[rows, index].clip(least))
            of_old.append(split.of_old[rows, index].clip(least))
            is_tested[split.test_rows[rows]] = True
    if not of_new:
        return {"rows": 0}
    new_rmse, old_rmse = (float(np.sqrt(np.concatenate(errors).mean())) for errors in (of_new, of_old))
    groups, tested = len(np.unique(data.fold_groups[is_tested])), int(is_tested.sum())
    low, high = _ratio_interval(of_new, of_old, groups, tested)
    return {
        "rows": tested,
        "splits": len(of_new),
        "unit": "" if is_relative else data.targets[index].unit,
        "rmse": new_rmse,
        "parent_rmse": old_rmse,
        "difference": new_rmse - old_rmse,
        "difference_lo": None if np.isnan(low) else old_rmse * (low - 1),
        "difference_hi": None if np.isnan(high) else old_rmse * (high - 1),
        "outcome": _outcome(low, high),
    }


def _growth(figures: Json) -> float:
    """The new model's RMSE over the old one's, or 1 if the two cannot be told apart."""
    return (
        float(figures["rmse"] / figures["parent_rmse"])
        if figures.get("outcome") in ("better", "worse")
        else 1.0
    )


def _of_target(
    data: Dataset, index: int, splits: list[_Split], is_new: Array, comparable: Array, is_relative: bool
) -> Json:
    """Compare the models on all rows, and on the old and the new ones apart."""
    pooled, on_old, on_new = (
        _on_rows(data, index, splits, comparable & rows, is_relative) for rows in (True, ~is_new, is_new)
    )
    if not pooled["rows"]:
        return pooled
    # Pooled, the part with the larger errors decides alone. As factors, a loss and a gain can be weighed.
    growth, outcome = _growth(on_old) * _growth(on_new), pooled["outcome"]
    if growth > CLEARLY_MORE:
        outcome = "worse"
    elif outcome == "level" and growth < 1 / CLEARLY_MORE:
        outcome = "better"
    apart = {"on_old_rows": on_old, "on_new_rows": on_new, "new_rows": on_new["rows"]}
    return (
        pooled
        | apart
        | {"is_of_logarithms": is_relative, "pooled_outcome": pooled["outcome"], "outcome": outcome}
    )


def against_parent(
    data: Dataset,
    is_new: Array,
    comparable: Array,
    are_relative: Array,
    specs: tuple[NetworkSpec | None, NetworkSpec | None],
    seed: int,
    workers: Workers,
) -> Json:
    """Compare training on all rows with training on the old rows alone, for each target.

    `specs` are the new and the old network, where None is the default model. Only the `comparable` rows,
    those that the old model can predict at all, are scored. The targets that `are_relative` are judged by the
    logarithm of predicted over measured.
    """
    folds, tasks = [], []
    for number, fold in enumerate(repeated_folds(data, seed, _SPLITS)):
        training_sets = data.take(fold.train), data.take(fold.train[~is_new[fold.train]])
        if all(rows.is_enough_to_train for rows in training_sets):
            folds.append(fold)
            for side, (rows, spec) in enumerate(zip(training_sets, specs, strict=True)):
                task = partial(
                    squared_errors,
                    rows,
                    data.take(fold.test),
                    spec,
                    seed_for(seed, 11, number, side),
                    are_relative,
                )
                tasks.append(partial(guarded, task))
    results = workers.map("Comparing with the old model", tasks)
    splits = [
        _Split(fold.test, of_new, of_old)
        for fold, of_new, of_old in zip(folds, results[::2], results[1::2], strict=True)
        if not isinstance(of_new, Failure) and not isinstance(of_old, Failure)
    ]
    return {
        name: _of_target(data, index, splits, is_new, comparable, bool(are_relative[index]))
        for index, name in enumerate(data.target_names)
    }
