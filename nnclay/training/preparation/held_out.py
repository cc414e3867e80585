"""The folds that test a model, and the predictions of the rows that they hold out."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import (
    INNER_FOLDS,
    Fold,
    fold_of_each_row,
    grouped_folds,
    seed_for,
    tested_rows,
)
from nnclay.training.preparation.user_split import UserSplit, forward_folds

FOLDS = INNER_FOLDS
_SITE_FOLDS = 8  # more folds for sites, since they are few and each one left out of training matters
ENOUGH_TESTED = 4000  # so many independent errors fix the coverage of a 90 % interval to half a percent
Predict = Callable[[Dataset], Array]  # gives an array of shape (rows, targets)


def outer_folds(data: Dataset, seed: int, repeat: int = 0, count: int | None = None) -> list[Fold]:
    """The folds of one cross-validation. Each `repeat` draws them anew, unless the user fixed them."""
    split = data.split or UserSplit()
    count = split.count or count
    if split.parts is not None:
        return split.given_folds()
    if split.times is not None:  # the earliest rows may be too few to train on
        folds = forward_folds(split.times, count or FOLDS)
        return [fold for fold in folds if data.take(fold.train).is_enough_to_train]
    rng = np.random.default_rng(seed_for(seed, 1, repeat))
    count = count or (FOLDS if data.sites is None else _SITE_FOLDS)
    return grouped_folds(data.fold_groups, count, rng, ~np.isnan(data.y))


def enough_folds(data: Dataset, folds: list[Fold], fewest: int = 1) -> list[Fold]:
    """The first of the `folds` that together test enough groups. The others would add only time.

    The user's own folds are all kept.
    """
    if data.split is not None or len(data) <= ENOUGH_TESTED:
        return folds
    measured, groups = ~np.isnan(data.y), data.fold_groups
    tested = [[len(np.unique(groups[fold.test[rows[fold.test]]])) for rows in measured.T] for fold in folds]
    lacking = int((np.cumsum(tested, axis=0).min(axis=1) < ENOUGH_TESTED).sum())
    return folds[: max(lacking + 1, fewest)]


def repeated_folds(data: Dataset, seed: int, splits: int) -> list[Fold]:
    """The first `splits` folds of repeated cross-validations, or each of the user's fixed folds once."""
    if data.has_fixed_split:
        return outer_folds(data, seed)
    folds = (fold for repeat in itertools.count() for fold in outer_folds(data, seed, repeat))
    return list(itertools.islice(folds, splits))


def study_folds(data: Dataset, seed: int, splits: int) -> list[Fold]:
    """The folds of an exclusion study or a learning curve: the user's own, or else that many drawn ones."""
    return repeated_folds(data, seed, splits) if data.split is None else outer_folds(data, seed)


def fold_method(data: Dataset, folds: Sequence[Fold]) -> str:
    """How an error on these folds was measured, as a card and a verdict say it."""
    how = data.how_held_out
    if len(folds) > 1 and not data.has_fixed_split and len(tested_rows(folds)[0]) < len(data):
        return f"{len(folds)} held-out folds, {how}"
    return f"{len(folds)}-fold cross-validation {how}" if len(folds) > 1 else f"one held-out fold, {how}"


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
