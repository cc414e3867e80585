"""The inner folds of some targets, and what a network of each fold may see."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.errors import InputError
from nnclay.training.ensemble.evidence import Scales, likeliest_logs
from nnclay.training.ensemble.learner import Problem
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import unknown_variances
from nnclay.training.preparation.feature_engineering import choose_features
from nnclay.training.preparation.links import Link
from nnclay.training.preparation.masking import has_gaps, randomly_masked
from nnclay.training.preparation.splits import INNER_FOLDS, grouped_folds

_MASKED_ROWS = (300, 4)  # a small table is copied until it has this many, up to so many times


@dataclass(frozen=True, eq=False)
class Folds:
    """The rows in which the targets were measured, followed by masked copies of them."""

    data: Dataset
    tests: int  # how many of the rows are real
    weights: Array
    fold_of_row: Array  # −1 for a row that is never held out
    imputer: Imputer | None
    values: FeatureValues
    trust: Sequence[Array]  # of each real row, as judged without each fold in turn, and then with all

    @property
    def count(self) -> int:
        return int(self.fold_of_row.max()) + 1

    @property
    def real(self) -> Dataset:
        return self.data.take(np.arange(self.tests))

    @cached_property
    def link(self) -> Link:
        """The function of the targets in which errors are measured: the logarithm, if they span decades."""
        return Link.of("log" if self.real.relative_targets.all() else "identity", self.data.y)

    def errors(self, predicted: Array) -> Array:
        return self.link.apply(predicted) - self.link.apply(self.data.y)

    def with_errors(self, errors: Array) -> Array:
        """The predictions that have these `errors`."""
        return self.link.inverse(self.link.apply(self.data.y) + errors)


def _trust(data: Dataset, x: Array, unknown: Array, rng: np.random.Generator) -> Array:
    """The share of each row's error that is noise, and not what the filling of its gaps leaves unknown."""
    y = np.log(data.y) if data.relative_targets.all() else data.y
    y = Scaling.standard(y).apply(y)
    problem = Problem(x, y, data.weights, np.zeros(x.shape[1]), data.fold_groups)
    scales = Scales.of(likeliest_logs(problem, "radial", rng, unknown=unknown), x.shape[1])
    return scales.scatter / (scales.scatter + unknown @ scales.per_gap)


def _trust_by_fold(
    data: Dataset, imputer: Imputer | None, folds: Sequence[Array], rng: np.random.Generator
) -> list[Array]:
    if imputer is None or not has_gaps(data).any():
        return [np.ones(len(data))] * (len(folds) + 1)
    x = data.feature_values(imputer).block(choose_features(data, logs=True, imputer=imputer))
    x, unknown, found = Scaling.standard(x).apply(x), unknown_variances(data, imputer), []
    for fold, own in zip(folds, rng.spawn(len(folds)), strict=True):
        found.append(np.full(len(data), np.nan))
        found[-1][~fold] = _trust(data.take(~fold), x[~fold], unknown[~fold], own)
    judgements = (~np.isnan(found)).sum(axis=0).clip(1)
    return [*found, np.exp(np.nansum(np.log(found), axis=0) / judgements)]


def _drawn_folds(data: Dataset, rng: np.random.Generator) -> list[Array]:
    folds = grouped_folds(data.fold_groups, INNER_FOLDS, rng)
    if len(folds) < 2:  # a sweep's test rows may have taken the target's other sites
        folds = grouped_folds(data.groups, INNER_FOLDS, rng)
    if len(folds) < 2:
        raise InputError(f"{data.target_names[0]} was measured in too few groups for one to be held out.")
    return folds


def make_folds(
    data: Dataset, imputer: Imputer | None, rng: np.random.Generator, folds: Sequence[Array] | None = None
) -> Folds:
    """Every target of `data` is measured in every row. Given `folds` need not hold out every row."""
    folds = folds or _drawn_folds(data, rng)
    fold_of_row = np.where(np.any(folds, axis=0), np.argmax(folds, axis=0), -1)
    rows, extended = np.arange(len(data)), data
    if imputer is not None:
        copies = int(np.clip(_MASKED_ROWS[0] // len(data), 1, _MASKED_ROWS[1]))
        copied, masked = randomly_masked(data, imputer, copies, rng)
        rows = np.concatenate([rows, copied])
        extended = replace(data.take(rows), x=np.vstack([data.x, masked.x]))
    trust = _trust_by_fold(data, imputer, folds, rng)
    values = extended.feature_values(imputer)
    return Folds(extended, len(data), data.weights[rows], fold_of_row[rows], imputer, values, trust)
