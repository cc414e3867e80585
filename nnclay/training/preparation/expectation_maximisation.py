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
_MOST_CELLS = 2_000_000  # of the rows' own covariance matrices
_PRIOR_ROWS = 3.0  # of uncorrelated inputs; they decide where two inputs were seldom measured together
_RIDGE = 0.02  # bounds the condition number, and so the steps that the Imputer needs
_STEPS = 20


class _Formula:
    """Records the arithmetic of a derivation rule as a feature."""

    def __init__(self, feature: Feature) -> None:
        self.feature = feature

    def _with(self, operation: str, other: Any) -> _Formula:
        return _Formula(
            (operation, self.feature, other.feature if isinstance(other, _Formula) else float(other))
        )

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
    """Mean and covariance of standardised rows with gaps."""
    width = z.shape[1]
    z = z[:: math.ceil(len(z) * width**2 / _MOST_CELLS)]
    gaps = np.isnan(z)
    patterns, members, counts = np.unique(gaps, axis=0, return_inverse=True, return_counts=True)
    both = patterns[:, :, None] & patterns[:, None, :]
    mean, covariance = np.zeros(width), np.eye(width)
    for _ in range(_ROUNDS if gaps.any() else 1):
        precision = np.linalg.inv(covariance)
        # The covariance of a row's gaps, given the rest, is the inverse of their block of the precision.
        spreads = np.linalg.inv(np.where(both, precision, np.eye(width))) * both
        centred = np.where(gaps, 0.0, z - mean)
        centred -= np.einsum("nij,nj->ni", spreads[members.ravel()], centred @ precision)
        mean = mean + centred.mean(axis=0)
        centred -= centred.mean(axis=0)
        scatter = centred.T @ centred + np.tensordot(counts, spreads, 1)
        covariance = (scatter + _PRIOR_ROWS * np.eye(width)) / (len(z) + _PRIOR_ROWS)
    return mean, covariance + _RIDGE * np.eye(width)


def completed(columns: Array) -> Array:
    """With each gap's expected value, given the rest of its row."""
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
    """(rows, inputs with gaps): the share of each one's variance that the row's measurements leave open."""
    unknown = (~data.measured).astype(float)
    numeric = [not variable.categories for variable in data.inputs]
    if unknown[:, numeric].any():
        x, floors = data.x[:, numeric], np.array(imputer.floors)
        z = imputer.scaling.apply(np.where(floors > 0, np.log(np.maximum(x, floors.clip(1e-300))), x))
        precision = np.linalg.inv(gaussian(z)[1])
        patterns, members = np.unique(np.isnan(z), axis=0, return_inverse=True)
        left = np.zeros(patterns.shape)
        for own, gaps in zip(left, patterns, strict=True):
            own[gaps] = np.linalg.inv(precision[np.ix_(gaps, gaps)]).diagonal()
        unknown[:, numeric] = left[members.ravel()]
    return unknown[:, unknown.any(axis=0)]


def _fastest_steps(covariance: Array) -> tuple[Array, float]:
    """Weights and momentum of Polyak's heavy ball, on the precision scaled to a unit diagonal."""
    precision = np.linalg.inv(covariance)
    system = precision / precision.diagonal()[:, None]
    roots = np.sqrt(np.sort(np.linalg.eigvals(system).real)[[0, -1]])
    momentum = float((np.ptp(roots) / roots.sum()) ** 2)
    return (1 + momentum) * np.eye(len(system)) - 4 / roots.sum() ** 2 * system, momentum


def _monotone_steps(covariance: Array, directions: Array) -> Array:
    """Each input regressed on the others, with slopes that cannot turn a promised direction round."""
    width = len(covariance)
    slopes = np.zeros((width, width))
    for own in range(width):
        signs = directions * directions[own]
        usable = (np.arange(width) != own) & ((directions == 0) | (signs != 0))
        if usable.any():
            root = np.linalg.cholesky(covariance[np.ix_(usable, usable)])
            bounds = np.where(signs[usable] > 0, 0, -np.inf), np.where(signs[usable] < 0, 0, np.inf)
            found = lsq_linear(root.T, np.linalg.solve(root, covariance[usable, own]), bounds, "bvls").x
            slopes[own, usable] = found.clip(*bounds)
    spectrum = np.linalg.eigvals(slopes).real
    slopes /= max(1.0, spectrum.max())
    share = 1 / (1 - min(spectrum.min(), 0) / 2)  # a full step could overshoot
    return share * slopes + (1 - share) * np.eye(width)


def with_derived_inputs(data: Dataset, imputer: Imputer | None) -> Dataset:
    """With the gaps closed that follow exactly from other inputs."""
    if imputer is None or not imputer.derivations:
        return data
    with np.errstate(all="ignore"):
        return replace(data, x=np.column_stack(list(imputer.derive(NUMPY, data.columns).values())))


def fit_imputer(data: Dataset) -> Imputer | None:
    if not data.has_optional_inputs:
        return None
    numeric = [variable for variable in data.inputs if not variable.categories]
    nothing = np.zeros(0)
    imputer = Imputer(
        _derivations(data),
        (),
        (),
        (),
        Scaling(nothing, nothing),
        np.zeros((0, 0)),
        0.0,
        0,
        nothing,
        nothing,
        tuple(v.name for v in data.inputs if v.optional),
        tuple(v.name for v in data.inputs if v.optional and v.categories),
    )
    if not numeric:
        return imputer
    columns = with_derived_inputs(data, imputer).columns
    x = np.column_stack([columns[variable.name] for variable in numeric])
    for column, variable in zip(x.T, numeric, strict=True):
        if np.isnan(column).all():  # in this fold; any possible value will do, as no network takes it
            column[:] = max(variable.quantity.low, 1.0) if variable.quantity else 0.0
    floors = np.array([log_floor(column[~np.isnan(column)]) for column in x.T])
    typical = np.nanmedian(x, axis=0)
    x[:, floors > 0] = np.log(x[:, floors > 0])
    centre, deviation = np.nanmean(x, axis=0), np.nanstd(x, axis=0)
    deviation = np.where(deviation > 1e-12 * np.abs(centre), deviation, 1.0)
    mean, covariance = gaussian((x - centre) / deviation)
    scaling = Scaling(centre + mean * deviation, 1 / deviation)
    directions = np.array([variable.direction for variable in numeric])
    weights, momentum = (
        (_monotone_steps(covariance, directions), 0.0) if directions.any() else _fastest_steps(covariance)
    )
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
