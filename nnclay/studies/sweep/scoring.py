"""The number by which trials are ranked. Lower is better."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, tested_rows

Metric = str | Callable[[Array, Array], float]
WITHOUT_FOLDS = "scores_without_folds"  # a trial stores its `scores_without_each_fold` under this key


def require_scorable(metric: Metric, data: Dataset) -> None:
    if metric == "log-rmse" and np.nanmin(data.y) <= 0:
        raise InputError("The metric log-rmse needs targets above zero in every row. Use rmse or mae.")


def direction_warnings(metric: Metric, data: Dataset) -> list[str]:
    """Warn of a function that gives exact predictions a higher score than wrong ones, as R² does."""
    measured = np.sort(data.y[~np.isnan(data.y[:, 0]), 0])
    with suppress(Exception):  # the trials will report it
        if callable(metric) and metric(measured, measured) > metric(measured, measured[::-1]):
            return ["The lowest score wins, but your metric is higher for better predictions. Negate it."]
    return []


def score_of_target(metric: Metric, measured: Array, predicted: Array, deviation: float = 1.0) -> float:
    if callable(metric):
        return float(metric(measured, predicted))
    if metric == "log-rmse":  # a prediction of zero counts as a large error, and not as an infinite one
        return float(np.sqrt(np.mean(np.log(predicted.clip(measured.min() / 10) / measured) ** 2)))
    errors = (predicted - measured) / (deviation or 1.0)
    return float(np.mean(np.abs(errors)) if metric == "mae" else np.sqrt(np.mean(errors**2)))


def pooled(data: Dataset, folds: Sequence[Fold], by_fold: Sequence[Array]) -> tuple[Array, Array]:
    """The measurements and the predictions of the folds' test rows, in the order of `tested_rows`."""
    rows, order = tested_rows(folds)
    return data.y[rows], np.vstack(by_fold)[order]


def score_of(metric: Metric, data: Dataset, measured: Array, predicted: Array) -> float:
    """Score the predictions of some of the dataset's rows, averaged over the targets.

    For rmse and mae, each target's errors are divided by its standard deviation in the dataset, so that
    targets weigh the same.
    """
    scores = []
    for values, predictions, deviation in zip(
        measured.T, predicted.T, np.nanstd(data.y, axis=0), strict=True
    ):
        rows = ~np.isnan(values + predictions)
        if rows.any():
            scores.append(score_of_target(metric, values[rows], predictions[rows], float(deviation)))
    return float(np.sqrt(np.mean(np.square(scores))) if metric == "rmse" else np.mean(scores))


def scores_without_each_fold(
    metric: Metric, data: Dataset, folds: Sequence[Fold], rows: Array, predicted: Array
) -> list[float]:
    """Score the predictions of the dataset's `rows` again for each fold, without that fold's test rows.

    A fold can then test the trial that the other rows choose. If no other row was tested, all are scored.
    """
    scores = []
    for fold in folds:
        others = ~np.isin(rows, fold.test)
        scored = others if np.isfinite(data.y[rows[others]]).any() else slice(None)
        scores.append(score_of(metric, data, data.y[rows[scored]], predicted[scored]))
    return scores
