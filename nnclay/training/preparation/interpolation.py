"""Interpolates between the values at a few levels of one input, and says how uncertain that is.

A line is the series of values that a model gives as that input runs through its levels. Each line is taken as
a draw from a Gaussian process with an unknown straight trend and amplitude. Kernels from rough to smooth are
weighted by their restricted likelihood, which is the product of each level's probability given those before
it. So few or jagged values leave much uncertainty between the levels, and many values on a smooth curve leave
little. The trend has no say in that, however steep it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from nnclay.arithmetic.ops import Array


class _Kernel(NamedTuple):
    correlation: Callable[[Array], Array]  # a function of the distance divided by the length scale
    lengths: tuple[float, ...]  # the length scales to try, as shares of the range
    say: float = 1.0  # multiplies the standard deviation that this kernel states


# On functions that suit them, the two smooth kernels (Gaussian and Cauchy) overstate their error about twice.
_KERNELS = (
    _Kernel(lambda r: np.exp(-(r**2) / 2), (0.1, 0.16, 0.25, 0.4, 0.63, 1.0, 1.6, 2.5, 4.0), 0.6),
    _Kernel(lambda r: 1 / (1 + r**2), (0.4, 0.8, 1.6, 3.2, 6.4), 0.6),
    _Kernel(lambda r: (1 + r + r**2 / 3) * np.exp(-r), (0.1, 0.3, 1.0)),  # Matérn 5/2, 3/2 and 1/2
    _Kernel(lambda r: (1 + r) * np.exp(-r), (0.15, 1.0)),
    _Kernel(lambda r: np.exp(-r), (1.0,)),
)
_JITTER = 1e-13  # so that a smooth kernel can be factored
_TRUSTED_LEVELS = 6
# The allowance for kinks starts and is full at these uncertainties, over the scatter about the trend.
_RESOLVED = (0.002, 0.012)
_FOR_KINKS = (5.0, 1.9)  # the full allowance with fewer levels than are trusted, and with enough
_LOGS_FROM = 1.5  # logarithms are tried too if the highest level is this many times the lowest


def _coordinates(levels: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the levels and the points, scaled so that the levels run from 0 to 1.

    If the levels may have been spaced in logarithms, both are yielded again on that scale.
    """
    yield (levels - levels[0]) / np.ptp(levels), (points - levels[0]) / np.ptp(levels)
    if 0 < _LOGS_FROM * levels[0] <= levels[-1]:
        span = np.log(levels[-1] / levels[0])
        yield np.log(levels / levels[0]) / span, np.log(points / levels[0]) / span


def _kriging(
    among: Array, across: Array, trend: tuple[Array, Array], values: Array
) -> tuple[Array, Array, Array]:
    """Universal kriging, from the correlations K `among` the n levels and k `across` to each point.

    `trend` holds the p terms of the trend, as F at the levels and as f at the points. For the values y of one
    line, and with P = FᵀK⁻¹F and u = f − FᵀK⁻¹k:

        coefficients β = P⁻¹FᵀK⁻¹y
        amplitude σ² = (y − Fβ)ᵀK⁻¹(y − Fβ) / (n − p)
        mean = fᵀβ + kᵀK⁻¹(y − Fβ)
        variance = σ²·(1 − kᵀK⁻¹k + uᵀP⁻¹u)
        restricted log-likelihood = −(log det K + log det P + (n − p)·log σ²) / 2, up to a constant

    `values` is (levels, lines, targets). Returns the mean and the standard deviation as (points, lines,
    targets), and each target's log-likelihood. That is averaged over the lines, and not summed, because they
    all have much the same shape.
    """
    (at_levels, at_points), root = trend, np.linalg.cholesky(among)
    count, terms = at_levels.shape
    solved = np.linalg.solve(root, np.column_stack([at_levels, across, values.reshape(count, -1)]))
    whitened_trend, whitened_across, whitened = np.split(solved, [terms, terms + across.shape[1]], axis=1)
    basis, trend_root = np.linalg.qr(whitened_trend)
    projections = basis.T @ whitened
    residuals = whitened - basis @ projections
    amplitudes = ((residuals**2).sum(axis=0) / (count - terms)).reshape(values.shape[1:])
    of_points = np.linalg.solve(trend_root.T, at_points.T)
    unexplained = ((of_points - basis.T @ whitened_across) ** 2).sum(axis=0)
    variance = (1 - (whitened_across**2).sum(axis=0) + unexplained).clip(1e-14)
    mean = (of_points.T @ projections + whitened_across.T @ residuals).reshape(-1, *values.shape[1:])
    half_log_determinant = np.log(root.diagonal()).sum() + np.log(np.abs(trend_root.diagonal())).sum()
    likelihood = -half_log_determinant - (count - terms) / 2 * np.log(amplitudes.clip(1e-300)).mean(axis=0)
    return mean, np.sqrt(variance[:, None, None] * amplitudes), likelihood


def _trend(levels: Array, points: Array) -> tuple[Array, Array]:
    """The terms of a straight line at the levels and at the points. Two levels can only give a constant."""
    terms = 2 if len(levels) > 2 else 1
    at_levels, at_points = ((x - levels[0]) / np.ptp(levels) for x in (levels, points))
    return np.vander(at_levels, terms), np.vander(at_points, terms)


def _allowance_for_kinks(values: Array, deviation: Array, for_intervals: bool) -> Array:
    """A factor on each target's standard deviation, above 1 if the levels resolve its lines only coarsely.

    Such lines may have a kink, around which every kernel here is far too sure of itself. Only an interval
    takes the larger allowance for few levels, which would excuse any recipe's swing.
    """
    unresolved = np.sqrt((deviation**2).mean(axis=(0, 1)) / values.var(axis=0).mean(axis=0).clip(1e-300))
    return np.interp(
        unresolved, _RESOLVED, (1, _FOR_KINKS[len(values) >= _TRUSTED_LEVELS or not for_intervals])
    )


def interpolate(
    levels: Array, values: Array, points: Array, for_intervals: bool = True
) -> tuple[Array, Array]:
    """Return the mean and standard deviation at the `points`, given the `values` at the `levels`.

    Both are (points, lines, targets). Each kernel j gives a mean mⱼ, a standard deviation sⱼ and a likelihood
    Lⱼ. The mean m averages the mⱼ with weights in proportion to Lⱼ⁴. The standard deviation is a power mean
    of √(sⱼ² + (mⱼ − m)²), with weights in proportion to Lⱼ^1.25.
    """
    trend, fits = _trend(levels, points), []
    line = np.tensordot(np.linalg.pinv(trend[0]), values, 1)
    values = values - np.tensordot(trend[0], line, 1)  # what a steep line would add is only rounding
    for known, wanted in _coordinates(levels, points):
        for kernel in _KERNELS:
            for length in kernel.lengths:
                among = kernel.correlation(np.abs(known[:, None] - known) / length)
                across = kernel.correlation(np.abs(known[:, None] - wanted) / length)
                mean, deviation, likelihood = _kriging(
                    among + _JITTER * np.eye(len(known)), across, trend, values
                )
                fits.append((mean, kernel.say * deviation, likelihood))
    means, deviations, likelihoods = map(np.array, zip(*fits, strict=True))
    weights = softmax(1.25 * likelihoods, axis=0)[:, None, None, :]
    sharper = softmax(4 * likelihoods, axis=0)[:, None, None, :]
    mean = (sharper * means).sum(axis=0)  # a little weight on a rough kernel would spoil a smooth one's mean
    # A power near zero gives a geometric mean. With few levels it is higher, so the rough kernels count more.
    power = max((_TRUSTED_LEVELS - len(levels)) / 4, 0.05)
    deviation = (weights * np.hypot(deviations, means - mean) ** power).sum(axis=0) ** (1 / power)
    mean += np.tensordot(trend[1], line, 1)
    return mean, deviation * (_allowance_for_kinks(values, deviation, for_intervals) if power < 0.5 else 1)
