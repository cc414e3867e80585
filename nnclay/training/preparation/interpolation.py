"""What the values at a few levels of one input say about the values between them.

Each line of values is taken as a draw from a Gaussian process with an unknown mean and amplitude. Kernels
from rough to smooth are weighed by their restricted likelihood, which is the product of each level's
probability when it is held out from those before it. So few or jagged values leave much uncertainty between
the levels, and many that lie on a smooth curve leave little.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from nnclay.arithmetic.ops import Array


class _Kernel(NamedTuple):
    correlation: Callable[[Array], Array]  # of the distance in lengths
    lengths: tuple[float, ...]  # to try, as shares of the range
    say: float = 1.0  # multiplies its deviation


# On functions that suit them, the smooth kernels state about twice the deviation that their errors have.
_KERNELS = (
    _Kernel(lambda r: np.exp(-(r**2) / 2), (0.1, 0.16, 0.25, 0.4, 0.63, 1.0, 1.6, 2.5, 4.0), 0.6),
    _Kernel(lambda r: 1 / (1 + r**2), (0.4, 0.8, 1.6, 3.2, 6.4), 0.6),
    _Kernel(lambda r: (1 + r + r**2 / 3) * np.exp(-r), (0.1, 0.3, 1.0)),  # Matérn 5/2, 3/2 and 1/2
    _Kernel(lambda r: (1 + r) * np.exp(-r), (0.15, 1.0)),
    _Kernel(lambda r: np.exp(-r), (1.0,)),
)
_JITTER = 1e-13  # so that a smooth kernel can be factored
_TRUSTED_LEVELS = 6
_RESOLVED, _FOR_KINKS = (0.002, 0.012), 2.5  # deviations over those of the lines: fully, and no longer
_LOGS_FROM = 1.5  # the highest level over the lowest


def _coordinates(levels: Array, points: Array) -> Iterator[tuple[Array, Array]]:
    """Both on a scale from 0 to 1; and again in logarithms, where the levels may have been chosen so."""
    yield (levels - levels[0]) / np.ptp(levels), (points - levels[0]) / np.ptp(levels)
    if 0 < _LOGS_FROM * levels[0] <= levels[-1]:
        span = np.log(levels[-1] / levels[0])
        yield np.log(levels / levels[0]) / span, np.log(points / levels[0]) / span


def _kriging(among: Array, across: Array, values: Array) -> tuple[Array, Array, Array]:
    """Ordinary kriging, from the correlations `among` the levels and `across` from them to the points.

    `values` is (levels, lines, targets). Returns the mean and the deviation as (points, lines, targets), and
    each target's log-likelihood. The lines have much the same shape, so together they count as one.
    """
    count, flat = len(among), values.reshape(len(among), -1)
    root = np.linalg.cholesky(among)
    solved = np.linalg.solve(root, np.column_stack([np.ones(count), across, flat - flat[0]]))
    ones, reach, whitened = np.split(solved, [1, 1 + across.shape[1]], axis=1)
    precision = float(ones[:, 0] @ ones[:, 0])
    centre = ones.T @ whitened / precision
    residuals = whitened - ones * centre
    amplitudes = ((residuals**2).sum(axis=0) / (count - 1)).reshape(values.shape[1:])
    variance = (1 - (reach**2).sum(axis=0) + (1 - ones[:, 0] @ reach) ** 2 / precision).clip(1e-14)
    mean = (flat[0] + centre + reach.T @ residuals).reshape(-1, *values.shape[1:])
    volume = np.log(root.diagonal()).sum() + np.log(precision) / 2
    likelihood = -volume - (count - 1) / 2 * np.log(amplitudes.clip(1e-300)).mean(axis=0)
    return mean, np.sqrt(variance[:, None, None] * amplitudes), likelihood


def _allowance_for_kinks(values: Array, deviation: Array) -> Array:
    """A factor on each target's deviation, where the levels resolve its lines only coarsely.

    Such lines may have a kink, around which every kernel here is far too sure of itself.
    """
    unresolved = np.sqrt((deviation**2).mean(axis=(0, 1)) / values.var(axis=0).mean(axis=0).clip(1e-300))
    return np.interp(unresolved, _RESOLVED, (1, _FOR_KINKS))


def interpolate(levels: Array, values: Array, points: Array) -> tuple[Array, Array]:
    """The mean and deviation at the `points`, as (points, lines, targets), of `values` at the `levels`."""
    fits = []
    for known, wanted in _coordinates(levels, points):
        for kernel in _KERNELS:
            for length in kernel.lengths:
                among, across = (
                    kernel.correlation(np.abs(known[:, None] - to) / length) for to in (known, wanted)
                )
                mean, deviation, likelihood = _kriging(among + _JITTER * np.eye(len(known)), across, values)
                fits.append((mean, kernel.say * deviation, likelihood))
    means, deviations, likelihoods = map(np.array, zip(*fits, strict=True))
    weights, sharper = (softmax(k * likelihoods, axis=0)[:, None, None, :] for k in (1.25, 4))
    mean = (sharper * means).sum(axis=0)  # a little weight on a rough kernel would spoil a smooth one's mean
    # Near a geometric mean. With few levels, the improbable rough kernels get more say.
    power = max((_TRUSTED_LEVELS - len(levels)) / 4, 0.05)
    deviation = (weights * np.hypot(deviations, means - mean) ** power).sum(axis=0) ** (1 / power)
    return mean, deviation * (_allowance_for_kinks(values, deviation) if power < 0.5 else 1)
