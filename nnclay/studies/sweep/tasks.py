"""The work that runs in a sweep's workers. It imports little, so that they start quickly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import DivergedError, InputError
from nnclay.studies.thesis_protocol import ThesisSplit
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import seed_for
from nnclay.training.trainers.network_fit import NetworkFit, fit_networks
from nnclay.training.trainers.spec import NetworkSpec


@dataclass(frozen=True)
class Failure:
    reason: str


def guarded(task: Callable[[], Any]) -> Any:
    """Run a task, and return a `Failure` if it diverges or cannot be trained. Other errors stop the sweep."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return task()
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as error:
        return Failure(str(error))


def grid_trial(split: ThesisSplit, spec: NetworkSpec, seed: int) -> dict[str, Any]:
    fit = split.fit(spec, seed)
    best = fit.result.history[fit.result.best_epoch]
    test_mse = float(np.nanmean((fit.predict(split.test) - split.test.y) ** 2))
    return {
        "epoch": best.epoch,
        "train_mse": best.train_mse,
        "validation_mse": best.validation_mse,
        "test_mse": test_mse,
    }


def _predictions(fit: NetworkFit, rows: Dataset, seen: Dataset) -> Array:
    predicted = np.maximum(fit.predict(rows), seen.floor())
    if not np.isfinite(predicted).all():
        raise DivergedError("The error is not finite.")
    return predicted


def fold_predictions(data: Dataset, folds: Sequence[Array], spec: NetworkSpec, seeds: Sequence[int]) -> Array:
    """(rows, targets): each row of `folds` by the network trained without its fold; NaN for the others."""
    sets, predicted = [data.take(~fold) for fold in folds], np.full(data.y.shape, np.nan)
    for fit, fold, seen in zip(fit_networks(sets, spec, seeds), folds, sets, strict=True):
        predicted[fold] = _predictions(fit, data.take(fold), seen)
    return predicted


def errors_of_fits(
    data: Dataset, folds: Sequence[Array], fits: Sequence[NetworkFit]
) -> tuple[Array, Array, int]:
    """One repeat's held-out squared errors by row, each target's training MSE, and the number of weights."""
    squared, training = np.empty(data.y.shape), []
    for fit, fold in zip(fits, folds, strict=True):
        errors = (_predictions(fit, data, data.leaving_out(fold)) - data.y) ** 2
        squared[fold] = errors[fold]
        training.append(np.delete(errors, fold, axis=0))
    weights = max(sum(array.size for array in fit.member.network.weights()) for fit in fits)
    return squared, np.nanmean(np.vstack(training), axis=0), weights


def cell_errors(
    data: Dataset, folds: Sequence[Array], spec: NetworkSpec, seed: int
) -> tuple[Array, Array, int]:
    """Train one repeat of a cell, and return its `errors_of_fits`."""
    sets = [data.leaving_out(fold) for fold in folds]
    return errors_of_fits(
        data, folds, fit_networks(sets, spec, [seed_for(seed, i) for i in range(len(folds))])
    )
