"""Levenberg-Marquardt with a validation stop, as MATLAB's `trainlm` does it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import DivergedError
from nnclay.progress import report
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.normal_equations import System
from nnclay.training.trainers.result import HistoryRow, TrainingResult

_SMALLEST_MU = 1e-20
_HOLD = 1e12  # a damping this large keeps a weight where it is


@dataclass(frozen=True)
class Schedule:
    """The damping and the stopping rules. The names and defaults follow MATLAB's `trainParam`."""

    max_epochs: int = 1000
    goal: float = 0.0
    max_fail: int = 6
    min_grad: float = 1e-7
    mu: float = 1e-3
    mu_dec: float = 0.1
    mu_inc: float = 10.0
    mu_max: float = 1e10

    def stop_reason(self, epoch: int, mse: float, gradient: float, mu: float) -> str | None:
        if not math.isfinite(mse):
            raise DivergedError("The training error is not finite. Look for huge values in the data.")
        if mse <= self.goal:
            return "the error goal was met"
        if epoch >= self.max_epochs:
            return "max_epochs was reached; raise it if the error was still falling"
        if gradient <= self.min_grad:
            return "the gradient vanished"
        if mu >= self.mu_max:
            return "no step lowers the error"
        return None


def descend(
    problem: LeastSquares,
    system: System,
    error: float,
    mu: float,
    schedule: Schedule,
    decay: float | Array | None = None,
    signs: Array | None = None,
) -> tuple[Array, float, float]:
    """Take one step: solve (JᵀJ/N + mu·I)·d = Jᵀe/N for N residuals e, raising mu until the objective falls.

    The objective is the squared error, plus Σ decay·w² if there is a `decay`. A weight that would lose its
    sign stops at zero, and is held there while the gradient pushes it on. Returns the new weights, their
    squared error and the next mu. If no mu helps, the weights are unchanged.
    """
    weights = system.weights
    objective = error if decay is None else error + (decay * weights).dot(weights)
    held = 0.0 if signs is None else _HOLD * ((weights == 0) & (signs * system.gradient < 0))
    while mu <= schedule.mu_max:
        step = system.step(mu * problem.n_residuals + held, decay)
        if step is not None:
            trial = weights + step
            if signs is not None:
                trial[signs * trial < 0] = 0.0
            trial_error = problem.squared_error(trial)
            trial_objective = trial_error if decay is None else trial_error + (decay * trial).dot(trial)
            if trial_objective < objective:
                return trial, trial_error, max(mu * schedule.mu_dec, _SMALLEST_MU)
        mu *= schedule.mu_inc
    return weights, error, mu


def mean_squared_error(problem: LeastSquares | None, weights: Array) -> float:
    return math.nan if problem is None else problem.squared_error(weights) / problem.n_residuals


@np.errstate(over="ignore", invalid="ignore")  # a step that overflows is simply rejected
def train_levenberg_marquardt(
    train: LeastSquares,
    weights: Array,
    schedule: Schedule,
    validation: LeastSquares | None = None,
    test: LeastSquares | None = None,
    signs: Array | None = None,
) -> TrainingResult:
    """Train from `weights`. The result has the weights of the best validation epoch, or else of the last."""
    history: list[HistoryRow] = []
    mu, error = schedule.mu, train.squared_error(weights)
    best_mse, best_epoch, best_weights, failures = math.inf, 0, weights, 0
    while True:
        epoch = len(history)
        system = train.linearise(weights, allow_dual=signs is None)
        mse = error / train.n_residuals
        gradient = 2 * math.sqrt(system.gradient.dot(system.gradient)) / train.n_residuals
        validation_mse = mean_squared_error(validation, weights)
        history.append(
            HistoryRow(epoch, mu, gradient, mse, validation_mse, mean_squared_error(test, weights))
        )
        if validation is None or validation_mse < best_mse:
            best_mse, best_epoch, best_weights, failures = validation_mse, epoch, weights, 0
        elif validation_mse > best_mse:
            failures += 1
        report("epochs", epoch, schedule.max_epochs)
        reason = schedule.stop_reason(epoch, mse, gradient, mu)
        if reason is None and failures >= schedule.max_fail:
            reason = "the validation error stopped falling"
        if reason is not None:
            return TrainingResult(train.architecture.network(best_weights), history, best_epoch, reason)
        weights, error, mu = descend(train, system, error, mu, schedule, signs=signs)
