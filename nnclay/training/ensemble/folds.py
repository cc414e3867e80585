"""The inner folds of a family of targets, and the rows and weights that each fold's networks train on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling, on_error_scale
from nnclay.errors import InputError
from nnclay.training.ensemble.evidence import Scales, likeliest_logs
from nnclay.training.ensemble.learner import Problem
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import unknown_variances
from nnclay.training.preparation.feature_engineering import choose_features
from nnclay.training.preparation.links import Link
from nnclay.training.preparation.masking import has_gaps, randomly_masked
from nnclay.training.preparation.splits import Fold, fold_of_each_row, grouped_folds, inner_fold_count

_MASKED_ROWS = (300, 4)  # a small table is copied until there are about 300 copies, at most 4 times


@dataclass(frozen=True, eq=False)
class Folds:
    """The rows in which the targets were measured, followed by masked copies of them."""

    data: Dataset
    tests: int  # how many of the rows are real
    weights: Array
    fold_of_row: Array  # −1 for a row that is never held out
    imputer: Imputer | None
    values: FeatureValues
    # Each real row's `_trust`, judged without each fold in turn. The last array is their geometric mean.
    trust: Sequence[Array]

    @property
    def count(self) -> int:
        return int(self.fold_of_row.max()) + 1

    @property
    def real(self) -> Dataset:
        return self.data.take(slice(self.tests))

    @cached_property
    def link(self) -> Link:
        """The function of the targets in which errors are measured: the logarithm, if they span decades."""
        return Link.of("log" if self.real.relative_targets.all() else "identity", self.data.y)

    def errors(self, predicted: Array) -> Array:
        return self.link.apply(predicted) - self.link.apply(self.data.y)

    def with_errors(self, errors: Array) -> Array:
        """The inverse of `errors`: return the predictions that have these errors."""
        return self.link.inverse(self.link.apply(self.data.y) + errors)


def _trust(data: Dataset, x: Array, unknown: Array, rng: np.random.Generator) -> Array:
    """How far each row can be trusted despite its gaps, from 0 to 1. A complete row has a trust of 1.

    It is the share of the row's error variance that is not due to imputation, scatter / (scatter +
    unknownᵀ·per_gap), with the scales that maximise the evidence.
    """
    y = on_error_scale(data.y, np.array(data.relative_targets.all()))
    y = Scaling.standard(y).apply(y)
    problem = Problem(x, y, data.weights, np.zeros(x.shape[1]), data.fold_groups)
    scales = Scales.of(likeliest_logs(problem, "radial", rng, unknown=unknown), x.shape[1])
    return scales.scatter / (scales.scatter + unknown @ scales.per_gap)


def _trust_by_fold(
    data: Dataset, imputer: Imputer | None, folds: Sequence[Fold], rng: np.random.Generator
) -> list[Array]:
    """Judge the trust without each fold in turn, with NaN for that fold's rows.

    Their geometric mean is last.
    """
    if imputer is None or not has_gaps(data).any():
        return [np.ones(len(data))] * (len(folds) + 1)
    x = data.feature_values(imputer).block(choose_features(data, logs=True, imputer=imputer))
    x, unknown = Scaling.standard(x).apply(x), unknown_variances(data, imputer)
    by_fold = []
    for fold, fold_rng in zip(folds, rng.spawn(len(folds)), strict=True):
        trust = np.full(len(data), np.nan)
        trust[fold.train] = _trust(data.take(fold.train), x[fold.train], unknown[fold.train], fold_rng)
        by_fold.append(trust)
    judgements = (~np.isnan(by_fold)).sum(axis=0).clip(1)
    return [*by_fold, np.exp(np.nansum(np.log(by_fold), axis=0) / judgements)]


def _drawn_folds(data: Dataset, rng: np.random.Generator) -> list[Fold]:
    folds = grouped_folds(data.inner_groups, inner_fold_count(len(data)), rng)
    if len(folds) < 2:  # a sweep's test rows may have taken the target's other sites
        folds = grouped_folds(data.groups, inner_fold_count(len(data)), rng)
    if len(folds) < 2:
        raise InputError(f"{data.target_names[0]} was measured in too few groups for one to be held out.")
    return folds


def make_folds(
    data: Dataset, imputer: Imputer | None, rng: np.random.Generator, folds: Sequence[Fold] | None = None
) -> Folds:
    """Draw the folds, or use the given ones, and append masked copies of the rows if inputs are optional.

    Every target of `data` must be measured in every row. Given `folds` need not hold out every row, but each
    must train on all the rows that it does not test.
    """
    folds = folds or _drawn_folds(data, rng)
    fold_of_row = fold_of_each_row(folds, len(data))
    rows, extended = np.arange(len(data)), data
    if imputer is not None:
        copies = int(np.clip(_MASKED_ROWS[0] // len(data), 1, _MASKED_ROWS[1]))
        copied, masked = randomly_masked(data, imputer, copies, rng)
        rows = np.concatenate([rows, copied])
        extended = replace(data.take(rows), x=np.vstack([data.x, masked.x]))
    trust = _trust_by_fold(data, imputer, folds, rng)
    values = extended.feature_values(imputer)
    return Folds(extended, len(data), data.weights[rows], fold_of_row[rows], imputer, values, trust)
