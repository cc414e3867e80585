"""How quickly the target changes along each input, by maximum evidence.

A very wide network with random hidden weights is a Gaussian process (Neal 1996), so the evidence of such
a process tells how to scale those weights.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotri, dpotrs
from scipy.optimize import minimize

from nnclay.arithmetic.ops import Array

_MOST_ROWS = 400
_MOST_STEPS = 40
_FIRST_NOISE = 0.1  # of the variance; only low-noise tables get here
_LOG_RATES, _LOG_SIGNAL, _LOG_NOISE = (-9, 2), (-3, 9), (-13, 1)  # past these the kernel cannot be factored


def _negative_log_evidence(logs: Array, x: Array, y: Array) -> tuple[float, Array]:
    """And its gradient, for the logarithms of each input's rate, the signal's variance and the noise's."""
    scaled, signal, noise = x * np.exp(logs[:-2]), np.exp(logs[-2]), np.exp(logs[-1])
    norms = (scaled**2).sum(axis=1) / 2
    kernel = signal * np.exp(scaled @ scaled.T - norms - norms[:, None])
    factor, failed = dpotrf(kernel + noise * np.eye(len(x)), lower=1)
    if failed:
        return 1e10, np.zeros_like(logs)
    weights, inverse = dpotrs(factor, y, lower=1)[0], dpotri(factor, lower=1)[0]
    slack = inverse + np.tril(inverse, -1).T - np.outer(weights, weights)
    pull = slack * kernel
    by_rate = (scaled * (pull @ scaled)).sum(axis=0) - pull.sum(axis=1) @ scaled**2
    gradient = np.concatenate([by_rate, [pull.sum() / 2, noise * np.trace(slack) / 2]])
    return float(y @ weights / 2 + np.log(factor.diagonal()).sum()), gradient


def input_rates(x: Array, y: Array, rng: np.random.Generator) -> Array:
    """Inverse length scales, for standardised inputs and target."""
    rows = rng.permutation(len(x))[:_MOST_ROWS]
    inputs = x.shape[1]
    found = minimize(
        _negative_log_evidence,
        np.log([inputs**-0.5] * inputs + [1.0, _FIRST_NOISE]),
        args=(x[rows], y[rows]),
        jac=True,
        method="L-BFGS-B",
        bounds=[_LOG_RATES] * inputs + [_LOG_SIGNAL, _LOG_NOISE],
        options={"maxfun": _MOST_STEPS, "maxiter": _MOST_STEPS, "ftol": 1e-5},
    )
    return np.exp(found.x[:-2])
