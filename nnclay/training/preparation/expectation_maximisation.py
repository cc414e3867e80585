"""Fits the Imputer: a Gaussian over the inputs, by expectation-maximisation. It never sees a target."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import lsq_linear

from nnclay.arithmetic.card import may_derive
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.soil.derive import RULES
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import log_floor

_ROUNDS = 15
_MOST_CELLS = 2_000_000  # rows are thinned until rows × inputs² is about this, which bounds the memory
# The prior is worth this many rows of uncorrelated inputs. It decides where two are seldom measured together.
_PRIOR_ROWS = 3.0
_RIDGE = 0.02  # bounds the condition number, and so the steps that the Imputer needs
_STEPS = 20


class _Formula:
    """Records the arithmetic of a derivation rule as a feature."""

    def __init__(self, feature: Feature) -> None:
        self.feature = feature

    def _with(self, operation: str, other: Any) -> _Formula:
        operand = other.feature if isinstance(other, _Formula) else float(other)
        return _Formula((operation, self.feature, operand))

    def __add__(self, other: Any) -> _Formula:
        return self._with("add", other)

    def __sub__(self, other: Any) -> _Formula:
        return self._with("sub", other)

    def __mul__(self, other: Any) -> _Formula:
        return self._with("mul", other)

    def __truediv__(self, other: Any) -> _Formula:
        return self._with("div", other)

    __radd__, __rmul__ = __add__, __mul__


def _derivations(data: Dataset) -> tuple[tuple[str, Feature], ...]:
    """The formula of each optional input that follows exactly from other inputs, with its name."""
    inputs = {variable.name: variable for variable in data.inputs if variable.quantity}
    formulas: dict[Any, Any] = {
        rule: rule.compute(*map(_Formula, rule.sources))
        for rule in RULES
        if {rule.name, *rule.sources} <= inputs.keys()
        and inputs[rule.name].optional
        and may_derive(rule, rule.name, inputs)
    }
    return tuple((rule.name, formula.feature) for rule, formula in formulas.items())


def gaussian(z: Array) -> tuple[Array, Array]:
    """Estimate the mean μ and covariance Σ of standardised rows with gaps, by expectation-maximisation.

    With the precision P = Σ⁻¹, each round sets a row's gaps g to their expected value given its measured
    inputs m. It then estimates μ and Σ from the n completed rows (Dempster, Laird and Rubin, 1977):

        z[g] = μ[g] − C·P[g, m]·(z − μ)[m], where C = P[g, g]⁻¹ is the covariance that remains
        Σ = (the sum over rows of ((z − μ)(z − μ)ᵀ + C) + ν·I) / (n + ν), where ν is _PRIOR_ROWS
    """
    width = z.shape[1]
    z = z[:: math.ceil(len(z) * width**2 / _MOST_CELLS)]
    gaps = np.isnan(z)
    patterns, pattern_of_row, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    both_missing = patterns[:, :, None] & patterns[:, None, :]
    mean, covariance = np.zeros(width), np.eye(width)
    for _ in range(_ROUNDS if gaps.any() else 1):
        precision = np.linalg.inv(covariance)
        # The covariance of a row's gaps, given the rest, is the inverse of their block of the precision.
        gap_covariances = np.linalg.inv(np.where(both_missing, precision, np.eye(width))) * both_missing
        centred = np.where(gaps, 0.0, z - mean)
        centred -= np.einsum("nij,nj->ni", gap_covariances[pattern_of_row.ravel()], centred @ precision)
        mean = mean + centred.mean(axis=0)
        centred -= centred.mean(axis=0)
        scatter = centred.T @ centred + np.tensordot(counts, gap_covariances, 1)
        covariance = (scatter + _PRIOR_ROWS * np.eye(width)) / (len(z) + _PRIOR_ROWS)
    return mean, covariance + _RIDGE * np.eye(width)


def completed(columns: Array) -> Array:
    """Fill each gap with its expected value given the rest of its row, kept within the column's range.

    For gaps g and measured columns m of a Gaussian, that value is μ[g] + Σ[g, m]·Σ[m, m]⁻¹·(z − μ)[m].
    """
    rows = np.flatnonzero(np.isnan(columns).any(axis=1))
    if not len(rows):
        return columns
    scaling = Scaling.standard(columns)
    z = scaling.apply(columns)
    mean, covariance = gaussian(z)
    for row in rows:
        gaps = np.isnan(z[row])
        known = np.linalg.solve(covariance[np.ix_(~gaps, ~gaps)], (z[row] - mean)[~gaps])
        z[row, gaps] = mean[gaps] + covariance[np.ix_(gaps, ~gaps)] @ known
    estimates = scaling.reverse(z).clip(np.nanmin(columns, axis=0), np.nanmax(columns, axis=0))
    return np.where(np.isnan(columns), estimates, columns)


def unknown_variances(data: Dataset, imputer: Imputer) -> Array:
    """The share of each input's variance that imputation leaves unknown, as (rows, inputs with gaps).

    It is 0 where the input was measured, and 1 for a missing category. For a row's numeric gaps g, it is the
    diagonal of P[g, g]⁻¹, where P is the precision of the standardised inputs.
    """
    unknown = (~data.measured).astype(float)
    numeric = [not variable.categories for variable in data.inputs]
    if unknown[:, numeric].any():
        x, floors = data.x[:, numeric], np.array(imputer.floors)
        z = imputer.scaling.apply(np.where(floors > 0, np.log(np.maximum(x, floors.clip(1e-300))), x))
        precision = np.linalg.inv(gaussian(z)[1])
        patterns, pattern_of_row = np.unique(np.isnan(z), axis=0, return_inverse=True)
        variances = np.zeros(patterns.shape)
        for of_pattern, gaps in zip(variances, patterns, strict=True):
            of_pattern[gaps] = np.linalg.inv(precision[np.ix_(gaps, gaps)]).diagonal()
        unknown[:, numeric] = variances[pattern_of_row.ravel()]
    return unknown[:, unknown.any(axis=0)]


def _fastest_steps(covariance: Array) -> tuple[Array, float]:
    """The weights and momentum with which the Imputer's steps converge fastest, by Polyak's heavy ball.

    Let A be the precision with each row divided by its diagonal element, and let a and b be the square roots
    of its least and greatest eigenvalues. Then

        momentum = ((b − a) / (b + a))²
        weights = (1 + momentum)·I − 4·A / (a + b)²
    """
    precision = np.linalg.inv(covariance)
    system = precision / precision.diagonal()[:, None]
    roots = np.sqrt(np.sort(np.linalg.eigvals(system).real)[[0, -1]])
    momentum = float((np.ptp(roots) / roots.sum()) ** 2)
    return (1 + momentum) * np.eye(len(system)) - 4 / roots.sum() ** 2 * system, momentum


def _monotone_steps(covariance: Array, directions: Array) -> Array:
    """Weights for the Imputer's steps that cannot reverse a monotonic constraint.

    Each input is regressed on the others by bounded least squares. The slope between two constrained inputs
    has the sign of the product of their directions, and a free input is never estimated from a constrained
    one. The step is then damped so that it converges.
    """
    width = len(covariance)
    slopes = np.zeros((width, width))
    for index in range(width):
        signs = directions * directions[index]
        usable = (np.arange(width) != index) & ((directions == 0) | (signs != 0))
        if usable.any():
            root = np.linalg.cholesky(covariance[np.ix_(usable, usable)])
            bounds = np.where(signs[usable] > 0, 0, -np.inf), np.where(signs[usable] < 0, 0, np.inf)
            fitted = lsq_linear(root.T, np.linalg.solve(root, covariance[usable, index]), bounds, "bvls").x
            slopes[index, usable] = fitted.clip(*bounds)
    spectrum = np.linalg.eigvals(slopes).real
    slopes /= max(1.0, spectrum.max())
    share = 1 / (1 - min(spectrum.min(), 0) / 2)  # a full step could overshoot
    return share * slopes + (1 - share) * np.eye(width)


def with_derived_inputs(data: Dataset, imputer: Imputer | None) -> Dataset:
    """Return a copy in which each gap that follows exactly from other inputs is filled."""
    if imputer is None or not imputer.derivations:
        return data
    with np.errstate(all="ignore"):
        return replace(data, x=np.column_stack(list(imputer.derive(NUMPY, data.columns).values())))


def _deriving_imputer(data: Dataset) -> Imputer:
    """An Imputer that only derives what follows exactly from other inputs, and estimates nothing yet."""
    optional, nothing = [variable for variable in data.inputs if variable.optional], np.zeros(0)
    return Imputer(
        _derivations(data),
        names=(),
        floors=(),
        typical=(),
        scaling=Scaling(nothing, nothing),
        weights=np.zeros((0, 0)),
        momentum=0.0,
        steps=0,
        low=nothing,
        high=nothing,
        optional=tuple(variable.name for variable in optional),
        categorical=tuple(variable.name for variable in optional if variable.categories),
    )


def fit_imputer(data: Dataset) -> Imputer | None:
    """Fit the Imputer to the inputs, in logarithms where those suit. Returns None if none is optional."""
    if not data.has_optional_inputs:
        return None
    numeric = [variable for variable in data.inputs if not variable.categories]
    imputer = _deriving_imputer(data)
    if not numeric:
        return imputer
    columns = with_derived_inputs(data, imputer).columns
    x = np.column_stack([columns[variable.name] for variable in numeric])
    for column, variable in zip(x.T, numeric, strict=True):
        if np.isnan(column).all():  # this fold lacks the input, so no network uses it and any value will do
            column[:] = max(variable.quantity.low, 1.0) if variable.quantity else 0.0
    floors = np.array([log_floor(column[~np.isnan(column)]) for column in x.T])
    typical = np.nanmedian(x, axis=0)
    x[:, floors > 0] = np.log(x[:, floors > 0])
    centre, deviation = np.nanmean(x, axis=0), np.nanstd(x, axis=0)
    deviation = np.where(deviation > 1e-12 * np.abs(centre), deviation, 1.0)
    mean, covariance = gaussian((x - centre) / deviation)
    scaling = Scaling(centre + mean * deviation, 1 / deviation)
    directions = np.array([variable.direction for variable in numeric])
    if directions.any():
        weights, momentum = _monotone_steps(covariance, directions), 0.0
    else:
        weights, momentum = _fastest_steps(covariance)
    return replace(
        imputer,
        names=tuple(variable.name for variable in numeric),
        floors=tuple(floors.tolist()),
        typical=tuple(typical.tolist()),
        scaling=scaling,
        weights=weights,
        momentum=momentum,
        steps=_STEPS,
        low=scaling.apply(np.nanmin(x, axis=0)),
        high=scaling.apply(np.nanmax(x, axis=0)),
    )
