"""Fits the share of each kind of network in the ensemble, from its errors on held-out groups."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.folds import Folds
from nnclay.training.preparation.masking import has_gaps

# With this many groups, the held-out errors and the pull toward equal shares weigh the same.
_PRIOR_GROUPS = 150
_SELECTIVITY = 3  # with few groups, a kind's share falls with this power of its squared error
_FEW_GROUPS, _MOST_PULL = 12, 0.65
# A line's error over the mix's error, up to which it gets the full pull, and from which it gets none.
_LINE_IN_CONTENTION = (1.08, 1.25)
# The weight of complete rows in the shares for rows with gaps, and the other way round.
_OTHER_ROWS_WEIGHT = 0.15
_DRAWS = 12
_SMALLEST_SHARE = 0.02


def mixing_shares(
    errors: Array, groups: Array, rng: np.random.Generator, weights: Array | None = None
) -> Array:
    """Fit non-negative shares s that sum to 1, from held-out `errors` of shape (rows, kinds).

    This is stacking (Breiman, 1996) with a ridge. The shares minimise sᵀ·A·s, where

        A = C + diag(Cₖₖ^_SELECTIVITY)·_PRIOR_GROUPS / groups

    and C holds the errors' mean products, scaled so that the best kind has Cₖₖ = 1. A few groups cannot rank
    a dozen kinds, so the ridge evens out the shares of kinds that err about equally. The result is averaged
    over Bayesian-bootstrap draws of the groups (Rubin, 1981).
    """
    _, group_of_row = np.unique(groups, return_inverse=True)
    count, kinds = group_of_row.max() + 1, errors.shape[1]
    total = np.zeros(kinds)
    errors = errors if weights is None else errors * np.sqrt(weights)[:, None]
    for _ in range(_DRAWS):
        covariance = (errors * rng.exponential(size=count)[group_of_row, None]).T @ errors
        least = covariance.diagonal().min()
        if not least > 1e-24 * covariance.max():
            return np.eye(kinds)[covariance.diagonal().argmin()]  # one kind is exact
        covariance /= least
        ridge = covariance.diagonal() ** _SELECTIVITY * _PRIOR_GROUPS / count
        sizes = np.sqrt(covariance.diagonal() + ridge)
        upper = np.linalg.cholesky((covariance + np.diag(ridge)) / np.outer(sizes, sizes)).T
        # Minimising sᵀ·A·s/2 − Σs over s ≥ 0, and then normalising, solves the problem with Σs = 1.
        shares = nnls(upper, np.linalg.solve(upper.T, 1 / sizes))[0] / sizes
        total += shares / shares.sum()
    total[total < _SMALLEST_SHARE * _DRAWS] = 0
    return total / total.sum()


def _toward_simplest(shares: Array, errors: Array, groups: Array, weights: Array, simple: Array) -> Array:
    """Move shares toward the lines, which `simple` marks, if the groups are few and a line is nearly as good.

    A dozen groups cannot show that anything beats a line, unless it does so clearly. Past a dozen, the pull
    fades with the square of their number.
    """
    mixed = np.sqrt(weights @ (errors @ shares) ** 2)
    if not mixed > 0 or not simple.any():
        return shares
    contention = simple * np.interp(np.sqrt(weights @ errors**2) / mixed, _LINE_IN_CONTENTION, (1.0, 0.0))
    pull = _MOST_PULL * contention.max() * min(1.0, _FEW_GROUPS / len(np.unique(groups))) ** 2
    return (1 - pull) * shares + pull * contention / contention.sum() if pull > _SMALLEST_SHARE else shares


def _typical_squared_error(errors: Array, sites: Array) -> Array:
    """The typical squared error at each row's site, by which that row's weight is divided.

    Errors on soft clay are ten times those on stiff clay, and must not decide the shares alone. The mean m of
    a site with n rows is shrunk toward the overall mean M, as mᵗ·M¹⁻ᵗ with t = n/(n + 1).
    """
    squares, counts = np.median(errors**2, axis=1), np.bincount(sites)[sites]
    overall = max(float(squares.mean()), 1e-300)
    at_site = (np.bincount(sites, squares)[sites] / counts).clip(1e-6 * overall)
    trust = counts / (counts + 1)
    return at_site**trust * overall ** (1 - trust)


def _shares(folds: Folds, errors: Array, lines: Array, emphasis: Array, rng: np.random.Generator) -> Array:
    """Fit one set of shares, with each row's weight multiplied by `emphasis`. Each target counts as a row."""
    rows, targets = emphasis > 0, errors.shape[1]
    groups = folds.data.fold_groups[rows].repeat(targets)
    weights = (folds.weights * emphasis)[rows].repeat(targets)
    errors = errors[rows].reshape(len(groups), -1)
    if folds.data.sites is not None:
        weights = weights / _typical_squared_error(errors, groups)
    return _toward_simplest(mixing_shares(errors, groups, rng, weights), errors, groups, weights, lines)


def shares_by_gaps(
    folds: Folds, errors: Array, lines: Array, without: int, rng: np.random.Generator
) -> Array:
    """Fit the shares for complete rows and for rows with gaps, as (2, kinds).

    `errors` is (rows, targets, kinds), and `lines` marks the kinds that are a line. The rows of the fold
    numbered `without` are ignored. To use all rows, give `folds.count`.
    """
    rows = folds.fold_of_row != without
    if errors.shape[1] > 1:  # each target's errors are divided by the RMSE of its best kind
        errors = errors / np.sqrt((errors[rows] ** 2).mean(axis=0).min(axis=1, keepdims=True)).clip(1e-150)
    if folds.imputer is None:
        return np.tile(_shares(folds, errors, lines, rows.astype(float), rng), (2, 1))
    complete, real = ~has_gaps(folds.data), np.arange(len(errors)) < folds.tests
    trust = np.concatenate([np.nan_to_num(folds.trust[without]), np.zeros((~real).sum())])
    for_complete = np.where(complete & real, 1.0, _OTHER_ROWS_WEIGHT * trust**2)
    for_gaps = np.where(complete, _OTHER_ROWS_WEIGHT, 1.0)
    # Masked copies stand in for real gaps, so they count less the more real gaps the table has.
    for_gaps[~real] = complete[real].mean() ** 2 * folds.tests / max((~real).sum(), 1)
    return np.array(
        [_shares(folds, errors, lines, emphasis * rows, rng) for emphasis in (for_complete, for_gaps)]
    )
