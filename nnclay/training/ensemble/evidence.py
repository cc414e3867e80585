"""Finds a length scale for each input, and the noise of each row, by maximising the evidence.

A radial network with enough neurons is a Gaussian process. So its scales are set by maximising that process's
evidence, or marginal likelihood. The covariance of the targets in rows i and j is

    Cᵢⱼ = signal·k(|rates∘(xᵢ − xⱼ)|) + trend·xᵢᵀxⱼ + 1 + shared·[same group] + noiseᵢ·[i = j]
    noiseᵢ = (noise + unknownᵢᵀ·per_gap) / weightᵢ

where unknownᵢ holds the variance that imputation leaves in each of the row's inputs.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.optimize import minimize

from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Problem
from nnclay.training.thresholds import LOW_NOISE

_ROUNDS = ((160, 50, 3e-4), (450, 25, 3e-4))  # each round's rows, most evaluations and tolerance
_MOST_SEARCHES = 3
_FEW_INPUTS = 6
# Each scale's (start, lowest, highest) as natural logarithms. Past the bounds, C could not be factored.
_RATE = (0.0, -7.0, 3.0)
_SIGNAL = (0.0, -4.0, 10.0)
_TREND = (-3.0, -9.0, 2.0)
_NOISE = (-2.0, -21.0, 1.0)
_SHARED = (-3.0, -21.0, 1.0)
_NOT_SHARED = (-30.0, -30.0, -30.0)
_PER_GAP = (-2.0, -16.0, 3.0)
_JITTER = 2e-14  # this share of the signal is added to the diagonal, to absorb rounding
# Two neighbouring levels of an input may lie at most this many length scales apart.
_MOST_LENGTHS_APART = {"radial": 4.0, "polynomial": 1.5}
# The standard deviation of a normal prior on the log rates. It stops a few rows from singling out an input.
_RATE_SPREAD = 1.5


@dataclass(frozen=True, eq=False)
class Scales:
    """The hyperparameters of the Gaussian process. All except the rates are variances."""

    rates: Array  # the inverse length scale of each input
    signal: float
    trend: float  # the variance of each slope of a linear trend
    noise: float
    shared: float  # the variance of an error that the rows of one group have in common
    per_gap: Array  # for each input: what a unit of its unknown variance adds to the noise

    @property
    def scatter(self) -> float:
        """The variance of the error in a complete row of a new group."""
        return self.noise + self.shared

    @classmethod
    def of(cls, logs: Array, inputs: int) -> Scales:
        """Unpack the vector of logarithms that `likeliest_logs` returns."""
        values = np.exp(logs)
        signal, trend, noise, shared = values[inputs : inputs + 4]
        return cls(values[:inputs], signal, trend / inputs, noise, shared, values[inputs + 4 :])


def _kernel(scaled: Array, transfer: str) -> tuple[Array, Array]:
    """Return the kernel k between all pairs of rows, and −2·dk/d(r²), where r is their distance.

    For a radial network, k is the Matérn 5/2 kernel (1 + r + r²/3)·exp(−r). For a polynomial network, it is
    the Gaussian kernel exp(−r²/2).
    """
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
        """Return the negative log posterior of the scales, and its gradient by their logarithms.

        With α = C⁻¹y, and averaged over the targets (Rasmussen and Williams, 2006, chapter 5):

            value = yᵀα/2 + (log det C)/2 + Σ((log rate − the mean log rate) / _RATE_SPREAD)²/2
            derivative of the first two terms by θ = trace(W·∂C/∂θ)/2, where W = C⁻¹ − α·αᵀ
        """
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
        alpha, half_log_determinant = dpotrs(factor, y, lower=1)[0], np.log(factor.diagonal()).sum()
        inverse = dpotri(factor, lower=1, overwrite_c=1)[0]
        # W = C⁻¹ − α·αᵀ. LAPACK gives only the lower triangle of the inverse.
        W = inverse + inverse.T - alpha @ (alpha.T / targets)
        W.flat[:: len(x) + 1] -= inverse.diagonal()
        weighted_slope, by_row = W * slope, W.diagonal() / weights / 2
        cross_terms = (scaled * (weighted_slope @ scaled)).sum(axis=0)
        by_rate = scales.signal * (cross_terms - weighted_slope.sum(axis=1) @ scaled**2)
        by_variance = [
            scales.signal * np.vdot(W, kernel) / 2,
            scales.trend * np.vdot(W, self.products) / 2,
            scales.noise * by_row.sum(),
            scales.shared * np.vdot(W, self.same_group) / 2,
        ]
        apart = (logs[:inputs] - logs[:inputs].mean()) / _RATE_SPREAD
        by_rate += (apart - apart.mean()) / _RATE_SPREAD
        gradient = np.concatenate([by_rate, by_variance, scales.per_gap * (by_row @ self.unknown)])
        value = np.vdot(y, alpha) / targets / 2 + half_log_determinant + apart @ apart / 2
        # Both are scaled down, as L-BFGS takes the gradient as its first step and would leap to the bounds.
        return float(4 * value / len(x)), 4 * gradient / len(x)


def _highest_log_rates(x: Array, transfer: str) -> Array:
    """The upper bound on each input's log rate, past which its neighbouring levels would be unrelated.

    The evidence is flat there, so the search would not come back, and the network would swing wildly between
    the levels.
    """
    rates = np.full(x.shape[1], np.inf)
    for index, column in enumerate(x.T):
        steps = np.diff(np.unique(column))
        if len(steps):
            rates[index] = _MOST_LENGTHS_APART[transfer] / np.median(steps)
    return np.log(rates)


def likeliest_logs(
    problem: Problem,
    transfer: str,
    rng: np.random.Generator,
    unknown: Array | None = None,
    start: Array | None = None,
) -> Array:
    """Maximise the evidence, and return the logarithms of the scales for `Scales.of`.

    Only a sample of the rows is used, since the cost grows with the cube of their number. `unknown` is (rows,
    inputs with gaps), and holds the variance that imputation leaves. A given `start` replaces the first
    round.
    """
    (rows, inputs), order = problem.x.shape, rng.permutation(len(problem.x))
    unknown = np.zeros((rows, 0)) if unknown is None else unknown
    has_groups = len(np.unique(problem.groups)) < rows
    starts_and_bounds = (
        [_RATE] * inputs
        + [_SIGNAL, _TREND, _NOISE, _SHARED if has_groups else _NOT_SHARED]
        + [_PER_GAP] * unknown.shape[1]
    )
    logs, *bounds = np.transpose(starts_and_bounds)
    logs[:inputs] -= np.log(inputs) / 2
    bounds[1][:inputs] = bounds[1][:inputs].clip(max=_highest_log_rates(problem.x, transfer))
    rounds = list(_ROUNDS)
    if start is not None:
        logs, rounds = start, rounds[1:]
    for count, steps, tolerance in rounds:
        evidence = _Evidence(problem.take(order[:count]), transfer, unknown[order[:count]])
        options = {"maxfun": steps, "ftol": tolerance}
        logs = minimize(evidence.negative_log, logs, jac=True, bounds=np.transpose(bounds), options=options).x
        # With few inputs and noisy targets, a larger sample would show nothing new.
        if rows <= count or (inputs <= _FEW_INPUTS and Scales.of(logs, inputs).scatter > LOW_NOISE**2):
            break
    return logs


def steadiest_logs(problem: Problem, transfer: str, rng: np.random.Generator) -> Array:
    """Call `likeliest_logs` on several samples of a long table, and let a further sample pick the best.

    Among many inputs, one sample may miss the few that matter. That fold would then err far more than the
    finished model, and widen its intervals for nothing.
    """
    rows = _ROUNDS[-1][0]
    searches = int(np.clip(len(problem.x) // (2 * rows), 1, _MOST_SEARCHES))
    found = [likeliest_logs(problem, transfer, rng) for _ in range(searches)]
    if searches == 1:
        return found[0]
    judge = _Evidence(problem.take(rng.permutation(len(problem.x))[:rows]), transfer, np.zeros((rows, 0)))
    return min(found, key=lambda logs: judge.negative_log(logs)[0])
