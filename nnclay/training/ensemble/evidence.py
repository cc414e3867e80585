"""How quickly the target changes along each input, and how noisy each row is, by maximum evidence.

A radial network with enough neurons is a Gaussian process, so the evidence of that process sets its scales.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.optimize import minimize

from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Problem

_ROUNDS = ((160, 50, 3e-4), (450, 25, 3e-4))  # the rows, most steps and tolerance of each
_FEW_INPUTS, _LOW_NOISE = 6, 0.02
# Natural logarithms: the start, and the bounds past which the kernel cannot be factored.
_RATE = (0.0, -7.0, 3.0)
_SIGNAL = (0.0, -4.0, 10.0)
_TREND = (-3.0, -9.0, 2.0)
_NOISE = (-2.0, -21.0, 1.0)
_SHARED = (-3.0, -21.0, 1.0)
_NOT_SHARED = (-30.0, -30.0, -30.0)
_PER_GAP = (-2.0, -16.0, 3.0)
_JITTER = 2e-14  # of the signal, for rounding
_MOST_LENGTHS_APART = {"radial": 4.0, "polynomial": 1.5}  # of two neighbouring levels of an input
_RATE_SPREAD = 1.5  # the deviation of the prior that keeps a few rows from singling out an input by chance


@dataclass(frozen=True, eq=False)
class Scales:
    """Variances, but for the rates."""

    rates: Array  # inverse lengths, one for each input
    signal: float
    trend: float  # of each slope of a line
    noise: float
    shared: float  # of an error that the rows of one group have in common
    per_gap: Array  # for each input: what a unit of its unknown variance adds to the noise

    @property
    def scatter(self) -> float:
        """Of a complete row of a new group."""
        return self.noise + self.shared

    @classmethod
    def of(cls, logs: Array, inputs: int) -> Scales:
        values = np.exp(logs)
        signal, trend, noise, shared = values[inputs : inputs + 4]
        return cls(values[:inputs], signal, trend / inputs, noise, shared, values[inputs + 4 :])


def _kernel(scaled: Array, transfer: str) -> tuple[Array, Array]:
    """And minus twice its derivative by the squared distance."""
    squares = scaled @ (-2 * scaled.T)
    norms = (scaled**2).sum(axis=1)
    squares += norms
    squares += norms[:, None]
    np.abs(squares, out=squares)
    if transfer == "polynomial":
        kernel = np.exp(squares.clip(max=400) / -2)  # subnormal numbers are very slow
        return kernel, kernel
    r = np.sqrt(squares)
    decay = np.exp(-r.clip(max=200))
    slope = (1 + r) * decay
    return slope + squares * decay / 3, slope / 3


class _Evidence:
    def __init__(self, problem: Problem, transfer: str, unknown: Array) -> None:
        self.problem, self.transfer, self.unknown = problem, transfer, unknown
        self.products = problem.x @ problem.x.T
        self.same_group = (problem.groups[:, None] == problem.groups).astype(float)

    def negative_log(self, logs: Array) -> tuple[float, Array]:
        """With the prior, for one target; and its gradient."""
        x, y, weights = self.problem.x, self.problem.y, self.problem.weights
        inputs, targets = x.shape[1], y.shape[1]
        scales = Scales.of(logs, inputs)
        scaled = x * scales.rates
        kernel, slope = _kernel(scaled, self.transfer)
        covariance = (
            scales.signal * kernel + scales.trend * self.products + scales.shared * self.same_group + 1
        )
        noise = (scales.noise + self.unknown @ scales.per_gap) / weights
        covariance.flat[:: len(x) + 1] += noise + _JITTER * scales.signal
        factor, failed = dpotrf(covariance.T, lower=1, overwrite_a=1)
        if failed:
            return 1e10, np.zeros_like(logs)
        solved, volume = dpotrs(factor, y, lower=1)[0], np.log(factor.diagonal()).sum()
        inverse = dpotri(factor, lower=1, overwrite_c=1)[0]
        slack = inverse + inverse.T - solved @ (solved.T / targets)
        slack.flat[:: len(x) + 1] -= inverse.diagonal()
        pull, by_row = slack * slope, slack.diagonal() / weights / 2
        by_rate = scales.signal * ((scaled * (pull @ scaled)).sum(axis=0) - pull.sum(axis=1) @ scaled**2)
        variances = [
            scales.signal * np.vdot(slack, kernel) / 2,
            scales.trend * np.vdot(slack, self.products) / 2,
            scales.noise * by_row.sum(),
            scales.shared * np.vdot(slack, self.same_group) / 2,
        ]
        apart = (logs[:inputs] - logs[:inputs].mean()) / _RATE_SPREAD
        by_rate += (apart - apart.mean()) / _RATE_SPREAD
        gradient = np.concatenate([by_rate, variances, scales.per_gap * (by_row @ self.unknown)])
        value = np.vdot(y, solved) / targets / 2 + volume + apart @ apart / 2
        # L-BFGS takes the gradient for its first step, which must not leap to the bounds.
        return float(4 * value / len(x)), 4 * gradient / len(x)


def _highest_log_rates(x: Array, transfer: str) -> Array:
    """For each input, the rate past which its neighbouring levels would be all but unrelated.

    The evidence is flat there, so the search would stay, with a network that is wild between the levels.
    """
    steps = [np.diff(np.unique(column)) for column in x.T]
    return np.log([_MOST_LENGTHS_APART[transfer] / np.median(own) if len(own) else np.inf for own in steps])


def likeliest_logs(
    problem: Problem,
    transfer: str,
    rng: np.random.Generator,
    unknown: Array | None = None,
    start: Array | None = None,
) -> Array:
    """For `Scales.of`, from a sample of the rows, since the cost grows with their cube.

    `unknown` is (rows, inputs): the variance that the filling of each gap leaves.
    """
    (rows, inputs), order = problem.x.shape, rng.permutation(len(problem.x))
    unknown = np.zeros((rows, 0)) if unknown is None else unknown
    has_groups = len(np.unique(problem.groups)) < rows
    each = (
        [_RATE] * inputs
        + [_SIGNAL, _TREND, _NOISE, _SHARED if has_groups else _NOT_SHARED]
        + [_PER_GAP] * unknown.shape[1]
    )
    logs, *bounds = np.transpose(each)
    logs[:inputs] -= np.log(inputs) / 2
    bounds[1][:inputs] = bounds[1][:inputs].clip(max=_highest_log_rates(problem.x, transfer))
    logs = logs if start is None else start
    for count, steps, tolerance in _ROUNDS[start is not None :]:
        evidence = _Evidence(problem.take(order[:count]), transfer, unknown[order[:count]])
        options = {"maxfun": steps, "ftol": tolerance}
        logs = minimize(evidence.negative_log, logs, jac=True, bounds=np.transpose(bounds), options=options).x
        # More rows pay only where the first cannot have shown all that there is.
        if rows <= count or (inputs <= _FEW_INPUTS and Scales.of(logs, inputs).scatter > _LOW_NOISE):
            break
    return logs
