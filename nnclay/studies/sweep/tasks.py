"""The work that runs in a sweep's workers. It imports little, so that they start quickly."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import DivergedError, InputError
from nnclay.studies.thesis_protocol import ThesisSplit
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import fold_prediction
from nnclay.training.preparation.splits import Fold, seed_for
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


def _finite(fit: NetworkFit, rows: Dataset) -> Array:
    predicted = fit.predict(rows)
    if not np.isfinite(predicted).all():
        raise DivergedError("The error is not finite.")
    return predicted


def fold_predictions(
    data: Dataset, folds: Sequence[Fold], spec: NetworkSpec, seeds: Sequence[int]
) -> list[Array]:
    """Train a network on each fold, and return its predictions of that fold's test rows."""
    fits = fit_networks([data.take(fold.train) for fold in folds], spec, seeds)
    return [fold_prediction(data, fold, partial(_finite, fit)) for fold, fit in zip(folds, fits, strict=True)]


class Repeat(NamedTuple):
    """One cross-validation of a grid's cell."""

    by_fold: list[Array]  # the predictions of each fold's test rows
    train_mse: Array  # of each target
    weights: int  # how many the network has
    fits: Sequence[NetworkFit] = ()  # each fold's network with its training curve, if they were asked for


def repeat_of(data: Dataset, folds: Sequence[Fold], fits: Sequence[NetworkFit]) -> Repeat:
    by_fold, training = [], []
    for fit, fold in zip(fits, folds, strict=True):
        predicted = fold_prediction(data, fold, partial(_finite, fit), data)
        by_fold.append(predicted[fold.test])
        training.append((predicted - data.y)[fold.train] ** 2)
    weights = max(sum(array.size for array in fit.member.network.weights()) for fit in fits)
    return Repeat(by_fold, np.nanmean(np.vstack(training), axis=0), weights)


def cell_repeat(
    data: Dataset, folds: Sequence[Fold], spec: NetworkSpec, seed: int, with_fits: bool = False
) -> Repeat:
    """Train a grid's cell on each of the folds."""
    sets, seeds = [data.take(fold.train) for fold in folds], [seed_for(seed, i) for i in range(len(folds))]
    fits = fit_networks(sets, spec, seeds, tests=[data.take(fold.test) for fold in folds if with_fits])
    return repeat_of(data, folds, fits)._replace(fits=fits if with_fits else ())
