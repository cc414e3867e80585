"""Fits a model's domain: ellipsoids around the clusters of its training rows."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.special import chdtri

from nnclay.arithmetic.domain import Domain, Region
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.soil.quantities import ADDED_STRESS
from nnclay.training.preparation.curves import unlabelled_curves
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.designs import is_designed
from nnclay.training.preparation.feature_engineering import numeric_features

_MOST_CLUSTERS = 4
_MOST_ROWS = 5000
OUTSIDE_SHARE = 0.005  # of a Gaussian cluster, past its ellipsoid
# Added to each standardised variance, so that rounding does not put a soil outside a thin cloud.
_THICKNESS = 0.003


def _clusters(points: Array, groups: int) -> list[tuple[Array, Array]]:
    """Centre and covariance of as many Gaussian clusters as BIC supports and the soils can fill."""
    dimensions = points.shape[1]
    best = [
        (
            points.mean(axis=0),
            np.cov(points.T, bias=True).reshape(dimensions, -1) + _THICKNESS * np.eye(dimensions),
        )
    ]
    fewest_groups = 5 * (dimensions + 1)
    if groups < 2 * fewest_groups:
        return best
    from sklearn.mixture import GaussianMixture

    lowest = math.inf
    for count in range(1, min(_MOST_CLUSTERS, groups // fewest_groups) + 1):
        with warnings.catch_warnings(action="ignore"):  # a mixture that has not converged just scores worse
            mixture = GaussianMixture(
                count, reg_covar=_THICKNESS, init_params="k-means++", n_init=2, random_state=0
            )
            mixture.fit(points)
        score = mixture.bic(points)
        if mixture.weights_.min() * groups >= fewest_groups and score < lowest:
            lowest, best = score, list(zip(mixture.means_, mixture.covariances_, strict=True))
    return best


def _independent_points(data: Dataset) -> int:
    """How many points can show clusters. The levels of a factorial and the rows of one curve are none."""
    if is_designed(data):
        return 1
    curves = unlabelled_curves(data)
    return data.n_groups if curves is None else min(curves.count, data.n_groups)


def fit_domain(data: Dataset, imputer: Imputer | None = None) -> Domain | None:
    """Ellipsoids around the training soils, holding at least 99 % of the rows."""
    # The tests' steps are nearly all of one size, and the model is made for any.
    only = data.columns.keys() - {ADDED_STRESS} if data.is_of_load_steps else None
    features = numeric_features(data, logs=True, imputer=imputer, only=only)
    if not features:
        return None
    points = data.feature_values(imputer).block(features)
    scaling = Scaling.standard(points)
    points = scaling.apply(points)
    sample = np.random.default_rng(0).permutation(points)[:_MOST_ROWS]
    whitened = [
        (np.linalg.inv(np.linalg.cholesky(spread)), centre)
        for centre, spread in _clusters(sample, _independent_points(data))
    ]
    distances = np.min(
        [np.linalg.norm((points - centre) @ matrix.T, axis=1) for matrix, centre in whitened], axis=0
    )
    radius = max(
        math.sqrt(chdtri(len(features), OUTSIDE_SHARE)),
        1.001 * float(np.quantile(distances, 0.99, method="higher")),
    )
    regions = (
        Region(matrix * scaling.gain / radius, -matrix @ (centre + scaling.offset * scaling.gain) / radius)
        for matrix, centre in whitened
    )
    return Domain(tuple(features), tuple(regions))
