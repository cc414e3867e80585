"""Learns how the size of the held-out errors follows the inputs.

One network is trained on all the rows, and one more without each fold. Those others say when to stop, whether
the network is worth keeping, and what factor each row gets from a network that never saw its error.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import stdtrit

from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.interval import DEFAULT_LEVEL
from nnclay.arithmetic.local_spread import LearnedSpread
from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import choose_features, without_long_tails
from nnclay.training.preparation.grouping import FEWEST_SITES
from nnclay.training.preparation.splits import INNER_FOLDS, Fold, blocks, grouped_folds
from nnclay.training.thresholds import FEWEST_TO_JUDGE, RARE, SELDOM
from nnclay.training.uncertainty.spread_network import quantile_loss, while_training


def _unseen_outputs(networks: Sequence[Network], folds: Sequence[Fold], x: Array) -> Array:
    outputs = np.zeros((len(x), networks[0].n_outputs))
    for network, fold in zip(networks, folds, strict=False):
        for rows in blocks(fold.test):
            outputs[rows] = network(x[rows])
    return outputs


def _clearly_gains(logs: Array, outputs: Array, groups: Array) -> bool:
    """Whether one target's loss is lower than with the best constant, beyond chance among the groups."""
    known = ~np.isnan(logs)
    flat = minimize_scalar(lambda constant: quantile_loss(logs[known] - constant).sum(), (-1, 1)).x
    gains = quantile_loss(logs[known] - flat) - quantile_loss((logs - outputs)[known])
    by_group = np.bincount(np.unique(groups[known], return_inverse=True)[1], gains)
    count = len(by_group)
    return count > 1 and bool(
        by_group.sum() > stdtrit(count - 1, 1 - SELDOM) * by_group.std(ddof=1) * count**0.5
    )


def fit_learned(
    data: Dataset, imputer: Imputer | None, predicted: Array, scores: Array
) -> tuple[LearnedSpread, Array] | None:
    """Fit the factor on each target's spread. Returns None if no target clearly gains from one.

    `scores` are the errors of the held-out predictions over their half-widths, and NaN in an untested row.
    Also returns each row's factor, from a network that did not see that row.
    """
    tested = np.flatnonzero(~np.isnan(scores).all(axis=1))
    rows, rng = data.take(tested), np.random.default_rng(0)
    groups = rows.inner_groups if rows.design.curves is None else rows.design.curves.of_row
    if len(rows) < 2 * FEWEST_TO_JUDGE or len(np.unique(groups)) < FEWEST_SITES:
        return None
    values, features = rows.feature_values(imputer), choose_features(rows, imputer=imputer)
    features = without_long_tails(features, values.block(features))
    x = np.hstack([values.block(features), predicted[tested]])
    standard = Scaling.standard(x)
    scaling = Scaling(standard.offset, standard.gain / 2)  # tanh then bends at two standard deviations
    x = np.nan_to_num(np.tanh(scaling.apply(x)))
    usual = np.nanquantile(scores, DEFAULT_LEVEL, axis=0).clip(1e-300)
    logs = np.log((scores[tested] / usual).clip(RARE, 1 / RARE))

    folds, least = grouped_folds(groups, INNER_FOLDS, rng), np.inf
    for networks in while_training(x, logs, [*(fold.train for fold in folds), np.arange(len(x))], rng):
        tried = _unseen_outputs(networks, folds, x)
        loss = float(np.nanmean(quantile_loss(logs - tried)))
        if loss < least:
            least, network, outputs = loss, networks[-1], tried
    kept = np.array([_clearly_gains(*pair, groups) for pair in zip(logs.T, outputs.T, strict=True)])
    if not kept.any():
        return None
    lowest, highest = np.quantile(outputs, [SELDOM, 1 - RARE], axis=0) * kept
    factors = np.ones(scores.shape)
    factors[tested] = np.exp(outputs.clip(lowest, highest))
    return LearnedSpread(features, scaling, network, lowest, highest), factors
