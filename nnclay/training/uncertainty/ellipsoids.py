"""Fits a model's domain: ellipsoids around the clusters of its training rows."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.special import chdtri

from nnclay.arithmetic.domain import Domain, Region
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.soil.quantities import ADDED_STRESS
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import numeric_features
from nnclay.training.thresholds import SAMPLED_ROWS, THIN

_MOST_CLUSTERS = 4
OUTSIDE_SHARE = 0.005  # the share of a Gaussian cluster that lies outside its ellipsoid
_SPREADS = (0.6, 0.8, 1.0, 1.0, 1.3)  # real tables have denser centres and longer tails than a Gaussian


def _clusters(points: Array, groups: int) -> list[tuple[Array, Array]]:
    """Fit a Gaussian mixture, and return each cluster's centre and covariance.

    The number of clusters minimises the Bayesian information criterion (BIC), among the mixtures in which
    every cluster holds enough groups.
    """
    dimensions = points.shape[1]
    # The added variance keeps rounding from putting a row outside a thin cloud.
    covariance = np.cov(points.T, bias=True).reshape(dimensions, -1) + THIN * np.eye(dimensions)
    best = [(points.mean(axis=0), covariance)]
    fewest_groups = 5 * (dimensions + 1)
    if groups < 2 * fewest_groups:
        return best
    from sklearn.mixture import GaussianMixture

    lowest = math.inf
    for count in range(1, min(_MOST_CLUSTERS, groups // fewest_groups) + 1):
        with warnings.catch_warnings(action="ignore"):  # a mixture that has not converged just scores worse
            mixture = GaussianMixture(
                count, reg_covar=THIN, init_params="k-means++", n_init=2, random_state=0
            )
            mixture.fit(points)
        score = mixture.bic(points)
        if mixture.weights_.min() * groups >= fewest_groups and score < lowest:
            lowest, best = score, list(zip(mixture.means_, mixture.covariances_, strict=True))
    return best


def _independent_points(data: Dataset) -> int:
    """Count the independent points from which clusters could be found.

    A table that fills its ranges counts as one point, since its levels are not clusters. So does each curve.
    """
    if data.design.fills_ranges:
        return 1
    curves = data.design.curves
    return data.n_groups if curves is None else min(curves.count, data.n_groups)


def fit_domain(data: Dataset, imputer: Imputer | None = None) -> Domain | None:
    """Fit ellipsoids that hold at least 99 % of the training rows. None if no numeric input varies.

    A row is inside if its Mahalanobis distance from some cluster, √((x − μ)ᵀΣ⁻¹(x − μ)), is within a radius.
    The squared radius is the χ² quantile at 1 − OUTSIDE_SHARE, or more if that leaves out over 1 % of the
    rows.
    """
    # Load steps in tests are nearly all of one size, but the model is meant for steps of any size.
    only = data.columns.keys() - {ADDED_STRESS} if data.is_of_load_steps else None
    features = numeric_features(data, logs=True, imputer=imputer, only=only)
    if not features:
        return None
    points = data.feature_values(imputer).block(features)
    scaling = Scaling.standard(points)
    points = scaling.apply(points)
    sample = np.random.default_rng(0).permutation(points)[:SAMPLED_ROWS]
    whitened = [
        (np.linalg.inv(np.linalg.cholesky(covariance)), centre)
        for centre, covariance in _clusters(sample, _independent_points(data))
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


def _input_of(feature: Feature, values: Array) -> tuple[str, Array]:
    """Convert the values of a domain's feature, which is an input or its logarithm, back to that input."""
    return (feature, values) if isinstance(feature, str) else (feature[1][1], np.exp(values))


def rows_in_regions(domain: Domain | None, count: int, rng: np.random.Generator) -> dict[str, Array]:
    """Draw inputs from the Gaussian clusters whose edges are the ellipsoids of a domain.

    The result is empty if the domain is not made of ellipsoids.
    """
    if domain is None or any(region.box for region in domain.regions):
        return {}
    features, regions = domain.features, domain.regions
    offsets = rng.normal(size=(count, len(features))) * rng.choice(_SPREADS, (count, 1))
    offsets /= np.sqrt(chdtri(len(features), OUTSIDE_SHARE))
    parts = np.array_split(offsets, len(regions))
    by_region = [
        np.linalg.solve(region.weights, (part - region.bias).T).T
        for region, part in zip(regions, parts, strict=True)
    ]
    points = rng.permutation(np.vstack(by_region))
    return dict(_input_of(feature, values) for feature, values in zip(features, points.T, strict=True))
