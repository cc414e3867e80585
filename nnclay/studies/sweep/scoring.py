"""The number by which trials are ranked. Lower is better."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.training.preparation.dataset import Dataset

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


def score_of(metric: Metric, measured: Array, predicted: Array) -> float:
    """Score the rows that have a prediction, averaged over the targets.

    For rmse and mae, each target's errors are divided by its standard deviation, so that targets weigh the
    same.
    """
    scores = []
    for values, predictions in zip(measured.T, predicted.T, strict=True):
        rows = ~np.isnan(values + predictions)
        if rows.any():
            scores.append(_of_one_target(metric, values[rows], predictions[rows], float(np.nanstd(values))))
    return float(np.sqrt(np.mean(np.square(scores))) if metric == "rmse" else np.mean(scores))
