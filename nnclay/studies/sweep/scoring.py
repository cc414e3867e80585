"""The number by which trials are ranked. Lower is better."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, tested_rows

Metric = str | Callable[[Array, Array], float]


def require_scorable(metric: Metric, data: Dataset) -> None:
    if metric == "log-rmse" and np.nanmin(data.y) <= 0:
        raise InputError("The metric log-rmse needs targets above zero in every row. Use rmse or mae.")


def _of_one_target(metric: Metric, measured: Array, predicted: Array, deviation: float) -> float:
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
            scores.append(_of_one_target(metric, values[rows], predictions[rows], float(deviation)))
    return float(np.sqrt(np.mean(np.square(scores))) if metric == "rmse" else np.mean(scores))
