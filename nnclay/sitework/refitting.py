"""Refits the coefficients of a published form to new tests."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.models.equation import Equation
from nnclay.sitework.site_tests import Columns


class TooFewTestsError(InputError):
    """The tests cannot fix the coefficients asked for."""


def _slopes(residuals: Callable[[Array], Array], start: Array) -> Array:
    """How each residual moves with a small relative change in each coefficient."""
    base = residuals(start)
    return np.column_stack([residuals(start * (1 + 1e-6 * unit)) - base for unit in np.eye(len(start))])


def _fit(residuals: Callable[[Array], Array], start: Array, allowed: Array) -> tuple[Array, Array]:
    """Fit the `allowed` coefficients by least squares, starting from the published values.

    A coefficient that no test depends on stays as it is. Returns all coefficients, and a mask of those that
    were fitted.
    """
    slopes = _slopes(residuals, start)
    free = allowed & (np.abs(slopes).sum(axis=0) > 0)
    sizes = np.linalg.norm(slopes[:, free], axis=0)
    needed = int(np.linalg.matrix_rank(slopes[:, free] / sizes, tol=1e-6)) if free.any() else 0
    if not free.any() or len(slopes) <= needed:
        raise TooFewTestsError(f"{len(slopes)} tests are too few to refit {free.sum()} coefficients")

    def with_free(factors: Array) -> Array:
        coefficients = start.copy()
        coefficients[free] *= factors
        return coefficients

    # A faint pull toward the published values picks one answer where several fit equally well.
    pull = sizes.min()
    solution = least_squares(
        lambda factors: np.concatenate([residuals(with_free(factors)), pull * (factors - 1)]),
        np.ones(free.sum()),
        x_scale=1e-6 / sizes,
        xtol=1e-12,
        ftol=1e-12,
        gtol=1e-12,
        max_nfev=2000,
    )
    return with_free(solution.x), free


def _residuals(
    model: Equation, columns: Columns, measured: Columns, in_logs: bool = False
) -> Callable[[Array], Array]:
    """The function that maps coefficients to residuals.

    Each target's errors are divided by its standard deviation, so that targets in different units weigh the
    same.
    """

    def residuals(coefficients: Array) -> Array:
        values, parts = replace(model, coefficients=tuple(coefficients)).values(columns), []
        for name, target in measured.items():
            rows = ~np.isnan(target)
            with np.errstate(all="ignore"):
                errors = (
                    np.log10(values[name][rows] / target[rows])
                    if in_logs
                    else values[name][rows] - target[rows]
                )
            spread = 1.0 if in_logs or not rows.any() else float(target[rows].std()) or 1.0
            parts.append(np.nan_to_num(errors / spread, nan=1e6).clip(-1e6, 1e6))
        return np.concatenate(parts)

    return residuals


def refit(model: Equation, columns: Columns, measured: Columns, two_stage: bool = False) -> Equation:
    """One least-squares fit of all coefficients, or Livneh's two stages.

    Stage one regresses the logarithm of the swelling pressure. Stage two fits what is left to the swell.
    """
    start = np.array(model.coefficients or model.entry.coefficients, dtype=float)
    model, allowed = replace(model, adjustments={}), np.ones(len(start), dtype=bool)
    if two_stage:
        pressure = np.where(measured["swell_pressure"] > 0, measured["swell_pressure"], np.nan)
        start, fixed = _fit(
            _residuals(model, columns, {"swell_pressure": pressure}, in_logs=True), start, allowed
        )
        allowed, measured = ~fixed, {"swell": measured["swell"]}
    return replace(
        model, coefficients=tuple(_fit(_residuals(model, columns, measured), start, allowed)[0].tolist())
    )
