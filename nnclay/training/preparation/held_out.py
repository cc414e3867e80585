"""Predicts the rows that folds hold out, each by the model that was trained without it."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, fold_of_each_row

Predict = Callable[[Dataset], Array]  # gives an array of shape (rows, targets)


def fold_prediction(data: Dataset, fold: Fold, predict: Predict, rows: Dataset | None = None) -> Array:
    """Predict the fold's test rows, or other `rows`, no lower than the floor of the fold's training rows."""
    return np.maximum(predict(data.take(fold.test) if rows is None else rows), data.take(fold.train).floor())


def held_out_predictions(
    data: Dataset,
    folds: Sequence[Fold],
    predictors: Sequence[Predict],
    copies: tuple[Array, Dataset] | None = None,
) -> Array:
    """Predict each row by the predictor of the first fold that tests it. A row that none tests gets NaN.

    `copies` are rows to predict in place of the dataset's own, after the index of the row behind each.
    """
    origin, rows = copies or (np.arange(len(data)), data)
    fold_of_row, predicted = fold_of_each_row(folds, len(data))[origin], np.full(rows.y.shape, np.nan)
    for number, (fold, predict) in enumerate(zip(folds, predictors, strict=True)):
        tested = fold_of_row == number
        if tested.any():
            predicted[tested] = fold_prediction(data, fold, predict, rows.take(tested))
    return predicted
