"""Bayesian regularisation (MacKay 1992; Foresee & Hagan 1997), MATLAB's `trainbr`.

It minimises β·Ed + α·Ew and re-estimates α and β from the data after each step, so it needs no
validation rows. Only the ratio α/β, the weight decay, affects the step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.levenberg_marquardt import Schedule, descend, mean_squared_error
from nnclay.training.trainers.result import HistoryRow, TrainingResult

BAYES_MU = 0.005
_WARM_UP_EPOCHS = 3
_SETTLING_EPOCHS = 5


@dataclass(frozen=True, eq=False)
class Prior:
    # Numbers the weights that share a decay (automatic relevance determination). None: all of them.
    groups: Array | None = None
    # How many weights' worth of evidence pulls each group's decay toward the shared one.
    pull: float = 0.1
    # Multiplies the estimated noise. Tests on one soil err together, so they tell less than their number.
    caution: float = 1.0
    first_decay: float = 1e-2  # during the warm-up, relative to the targets' variance


FORESEE_HAGAN = Prior()


def gentle_start(architecture: Architecture, rng: np.random.Generator, spread: float = 0.5) -> Array:
    """A nearly linear network, for standardised inputs. It bends only where the data ask for it."""
    weights = rng.normal(size=architecture.n_weights)
    *hidden, last = architecture.matrices(weights)
    for matrix in hidden:
        matrix *= spread
        matrix[:, :-1] /= np.sqrt(matrix.shape[1] - 1)
    last *= 0.1
    return weights


def relevance_groups(architecture: Architecture) -> Array:
    """One decay per input, and one each for the first biases, the later weights and the skip path."""
    inputs = architecture.sizes[0]
    groups = np.full(architecture.n_weights, inputs + 1)
    first, *_, last = architecture.matrices(groups)
    first[:] = np.arange(inputs + 1)
    if architecture.skip:
        last[:, architecture.sizes[-2] :] = inputs + 2
    return groups


def _reestimate(determined: Array, weights: Array, noise: float, prior: Prior) -> float | Array:
    """α/β with α = γ/(2·Ew) and β = 1/(2·noise), for all weights or for each group of them."""
    groups = prior.groups
    shared = max(determined.sum(), 1e-3) / (weights.dot(weights) + 1e-12)
    if groups is None:
        return float(noise * shared)
    own = (np.bincount(groups, determined) + prior.pull) / (
        np.bincount(groups, weights * weights) + prior.pull / shared
    )
    return noise * own[groups]


@np.errstate(over="ignore", invalid="ignore")  # a step that overflows is simply rejected
def train_bayesian(
    train: LeastSquares,
    weights: Array,
    schedule: Schedule,
    validation: LeastSquares | None = None,
    test: LeastSquares | None = None,
    prior: Prior = FORESEE_HAGAN,
    tolerance: float = 1e-6,
    signs: Array | None = None,
) -> TrainingResult:
    """Train until the error settles. Validation and test rows are only recorded."""
    history: list[HistoryRow] = []
    count = train.n_residuals
    mu, error = schedule.mu, train.squared_error(weights)
    # Estimates made at the random start would mistake all the signal for noise and flatten the network.
    decay: float | Array = prior.first_decay * train.target_variance
    gamma = float(len(weights))
    while True:
        epoch = len(history)
        system = train.linearise(weights, allow_dual=prior.groups is None and signs is None)
        determined = system.determined(decay) if epoch >= _WARM_UP_EPOCHS else None
        if determined is not None:
            determined = determined.clip(0, 1)
            gamma = float(determined.sum())
            noise = max(error / max(count - gamma, 1.0), 1e-14 * train.target_variance)
            decay = _reestimate(determined, weights, noise * prior.caution, prior)
        slope = system.gradient - decay * weights
        mse, gradient = error / count, 2 * math.sqrt(slope.dot(slope)) / count
        validation_mse, test_mse = mean_squared_error(validation, weights), mean_squared_error(test, weights)
        history.append(HistoryRow(epoch, mu, gradient, mse, validation_mse, test_mse))
        reason = schedule.stop_reason(epoch, mse, gradient, mu)
        if reason is None and epoch >= _WARM_UP_EPOCHS + _SETTLING_EPOCHS:
            recent = [row.train_mse for row in history[-_SETTLING_EPOCHS:]]
            if max(recent) - min(recent) <= tolerance * mse:
                reason = "the error settled"
        if reason is not None:
            return TrainingResult(train.architecture.network(weights), history, epoch, reason, gamma)
        weights, error, mu = descend(train, system, error, mu, schedule, decay, signs)
