"""Bayesian regularisation (MacKay 1992; Foresee & Hagan 1997), as in MATLAB's `trainbr`.

It minimises β·Ed + α·Ew, where Ed is the sum of the squared errors and Ew that of the squared weights. It
re-estimates α and β from the data after each step, so it needs no validation rows. Only the ratio α/β, the
weight decay, affects the step.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.progress import report
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.levenberg_marquardt import Schedule, descend, mean_squared_error
from nnclay.training.trainers.result import HistoryRow, TrainingResult

BAYES_MU = 0.005
_WARM_UP_EPOCHS = 3
_SETTLING_EPOCHS = 5


@dataclass(frozen=True, eq=False)
class Prior:
    """The settings of the Gaussian prior on the weights."""

    # Weights with the same number share a decay (automatic relevance determination). With None, all do.
    groups: Array | None = None
    # Each group's decay is pulled toward the overall one, as strongly as this many weights would pull it.
    pull: float = 0.1
    # This multiplies the estimated noise. Related rows err together, so they say less than independent ones.
    caution: float = 1.0
    first_decay: float = 1e-2  # the decay during the warm-up, relative to the targets' variance


FORESEE_HAGAN = Prior()


def gentle_start(architecture: Architecture, rng: np.random.Generator, spread: float = 0.5) -> Array:
    """Draw starting weights for standardised inputs. The network is nearly linear until the data bend it."""
    weights = rng.normal(size=architecture.n_weights)
    *hidden, last = architecture.matrices(weights)
    for matrix in hidden:
        matrix *= spread
        matrix[:, :-1] /= np.sqrt(matrix.shape[1] - 1)
    last *= 0.1
    return weights


def relevance_groups(architecture: Architecture) -> Array:
    """Number the groups of weights that share a decay.

    Each input's weights are a group. So are the first layer's biases, the later weights, and the skip path.
    """
    inputs = architecture.sizes[0]
    groups = np.full(architecture.n_weights, inputs + 1)
    first, *_, last = architecture.matrices(groups)
    first[:] = np.arange(inputs + 1)
    if architecture.skip:
        last[:, architecture.sizes[-2] :] = inputs + 2
    return groups


def _reestimate(determined: Array, weights: Array, noise: float, prior: Prior) -> float | Array:
    """Re-estimate the weight decay α/β, for all the weights or for each group of them.

    With α = γ/(2·Ew) and β = 1/(2·noise), the decay is noise·γ/Ew. Here γ, the sum of `determined`, is the
    effective number of weights. A group k is shrunk toward that:

        decayₖ = noise·(γₖ + pull) / (Ewₖ + pull·Ew/γ)
    """
    groups = prior.groups
    shared = max(determined.sum(), 1e-3) / (weights.dot(weights) + 1e-12)
    if groups is None:
        return float(noise * shared)
    gammas, squares = np.bincount(groups, determined), np.bincount(groups, weights * weights)
    by_group = (gammas + prior.pull) / (squares + prior.pull / shared)
    return noise * by_group[groups]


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
    """Train from `weights` until the error settles. Errors on validation and test rows are only recorded.

    After a warm-up, each epoch estimates the noise as Ed/(N − γ) for N residuals, sets the decay from that,
    and takes one Levenberg-Marquardt step.
    """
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
        report("epochs", epoch, schedule.max_epochs)
        reason = schedule.stop_reason(epoch, mse, gradient, mu)
        if reason is None and epoch >= _WARM_UP_EPOCHS + _SETTLING_EPOCHS:
            recent = [row.train_mse for row in history[-_SETTLING_EPOCHS:]]
            if max(recent) - min(recent) <= tolerance * mse:
                reason = "the error settled"
        if reason is not None:
            return TrainingResult(train.architecture.network(weights), history, epoch, reason, gamma)
        weights, error, mu = descend(train, system, error, mu, schedule, decay, signs)
