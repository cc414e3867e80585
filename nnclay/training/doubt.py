"""Fits a model's doubt: the region it knows, and intervals from its errors on held-out soils."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.optimize import nnls
from scipy.special import chdtri

from nnclay.model.domain import Domain, Region
from nnclay.model.interval import LOWEST_PERCENT, Interval
from nnclay.model.ops import Array
from nnclay.model.scaling import Scaling
from nnclay.training.dataset import Dataset
from nnclay.training.encoding import numeric_features

_MOST_CLUSTERS = 4
_MOST_ROWS = 5000
# Added to each standardised variance, so that rounding does not put a soil outside a thin cloud.
_THICKNESS = 0.003


def _clusters(points: Array, soils: int) -> list[tuple[Array, Array]]:
    """Centre and covariance of as many Gaussian clusters as BIC supports and the soils can fill."""
    dimensions = points.shape[1]
    best = [
        (
            points.mean(axis=0),
            np.cov(points.T, bias=True).reshape(dimensions, -1) + _THICKNESS * np.eye(dimensions),
        )
    ]
    fewest_soils = 5 * (dimensions + 1)
    if soils < 2 * fewest_soils:
        return best
    from sklearn.mixture import GaussianMixture

    lowest = math.inf
    for count in range(1, min(_MOST_CLUSTERS, soils // fewest_soils) + 1):
        with warnings.catch_warnings(action="ignore"):  # a mixture that has not converged just scores worse
            mixture = GaussianMixture(
                count, reg_covar=_THICKNESS, init_params="k-means++", n_init=2, random_state=0
            )
            mixture.fit(points)
        if mixture.weights_.min() * soils >= fewest_soils and (score := mixture.bic(points)) < lowest:
            lowest, best = score, list(zip(mixture.means_, mixture.covariances_, strict=True))
    return best


def fit_domain(data: Dataset) -> Domain | None:
    """Ellipsoids around the training soils, holding at least 99 % of the rows."""
    if not (features := numeric_features(data, logs=True)):
        return None
    points = data.feature_values().block(features)
    scaling = Scaling.standard(points)
    points = scaling.apply(points)
    sample = np.random.default_rng(0).permutation(points)[:_MOST_ROWS]
    whitened = [
        (np.linalg.inv(np.linalg.cholesky(spread)), centre)
        for centre, spread in _clusters(sample, data.n_soils)
    ]
    distances = np.min(
        [np.linalg.norm((points - centre) @ matrix.T, axis=1) for matrix, centre in whitened], axis=0
    )
    radius = max(
        math.sqrt(chdtri(len(features), 0.005)), 1.001 * float(np.quantile(distances, 0.99, method="higher"))
    )
    regions = (
        Region(matrix * scaling.gain / radius, -matrix @ (centre + scaling.offset * scaling.gain) / radius)
        for matrix, centre in whitened
    )
    return Domain(tuple(features), tuple(regions))


def _spread_coefficients(terms: Array, sizes: Array, soils: int) -> Array:
    """Non-negative coefficients that make terms·c follow the absolute errors `sizes`."""
    typical = max(float(sizes.mean()), 1e-12 * max(float(terms[:, 1].mean()), 1e-12))
    means = np.maximum(terms.mean(axis=0), 1e-30)
    # Few soils cannot show how errors vary, so the fit is pulled toward an even mix of the terms.
    doubt = 20 / (20 + soils)
    even = (terms.max(axis=0) > 0) / (terms.max(axis=0) > 0).sum()
    coefficients = even
    for _ in range(4):
        weights = 1 / np.maximum(terms / means @ coefficients, 0.05)
        fitted = nnls(terms / means * weights[:, None], sizes / typical * weights)[0]
        coefficients = (1 - doubt) * fitted + doubt * even
    return coefficients * typical / means


def fit_interval(measured: Array, held_out: Array, distance: Array | None, soils: int) -> Interval | None:
    """Cross-conformal intervals from predictions of held-out rows. None if there are too few."""
    rows = len(measured)
    levels = [percent / 100 for percent in range(LOWEST_PERCENT, 100) if (rows + 1) * percent <= rows * 100]
    if not levels:
        return None
    coefficients, quantiles = [], []
    for target, predicted in zip(measured.T, held_out.T, strict=True):
        # The size of a prediction says nothing about its error where the target changes sign.
        size = np.abs(predicted) * (target.min() >= 0)
        terms = np.column_stack([np.ones(rows), size, np.zeros(rows) if distance is None else distance])
        errors = np.abs(target - predicted)
        coefficients.append(_spread_coefficients(terms, errors, soils))
        # The conformal rank, (rows + 1) × level, interpolated: rounding it up over-covers small tables.
        quantiles.append(
            np.quantile(errors / (terms @ coefficients[-1]), levels, method="weibull").clip(1e-12)
        )
    constant, by_size, by_distance = np.array(coefficients).T.copy()
    return Interval(constant, by_size, by_distance[:, None].copy(), np.array(quantiles).T.copy())
