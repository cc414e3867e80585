"""The share of each kind of network, from its errors on held-out soils."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls

from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.folds import Folds
from nnclay.training.preparation.masking import has_gaps

# With this many soils, the evidence and the pull toward equal shares weigh the same.
_PRIOR_GROUPS = 150
_SELECTIVITY = 3  # among kinds that the soils cannot rank, shares fall with this power of the squared error
_FEW_GROUPS, _MOST_PULL = 12, 0.65
_LINE_IN_CONTENTION = (1.08, 1.25)  # its error over the mix's: fully, and no longer
_OTHER_ROWS_SAY = 0.15  # of complete rows in the shares for rows with gaps, and the other way round
_DRAWS = 12
_SMALLEST_SHARE = 0.02


def mixing_shares(
    errors: Array, groups: Array, rng: np.random.Generator, weights: Array | None = None
) -> Array:
    """Non-negative shares that sum to 1, for `errors` of shape (rows, kinds).

    They minimise sᵀ(C + ridge)s, where C is the errors' covariance. A few soils cannot rank a dozen
    kinds, so the ridge evens out the shares of kinds that err about equally, and the result is averaged
    over Bayesian-bootstrap draws of the soils.
    """
    _, members = np.unique(groups, return_inverse=True)
    count, kinds = members.max() + 1, errors.shape[1]
    total = np.zeros(kinds)
    errors = errors if weights is None else errors * np.sqrt(weights)[:, None]
    for _ in range(_DRAWS):
        covariance = (errors * rng.exponential(size=count)[members, None]).T @ errors
        least = covariance.diagonal().min()
        if not least > 1e-24 * covariance.max():
            return np.eye(kinds)[covariance.diagonal().argmin()]  # one kind is exact
        covariance /= least
        ridge = covariance.diagonal() ** _SELECTIVITY * _PRIOR_GROUPS / count
        sizes = np.sqrt(covariance.diagonal() + ridge)
        upper = np.linalg.cholesky((covariance + np.diag(ridge)) / np.outer(sizes, sizes)).T
        shares = nnls(upper, np.linalg.solve(upper.T, 1 / sizes))[0] / sizes
        total += shares / shares.sum()
    total[total < _SMALLEST_SHARE * _DRAWS] = 0
    return total / total.sum()


def _toward_simplest(shares: Array, errors: Array, groups: Array, weights: Array, simple: Array) -> Array:
    """A dozen soils cannot show that anything beats a line. Unless the mix clearly does, the lines gain."""
    mixed = np.sqrt(weights @ (errors @ shares) ** 2)
    if not mixed > 0 or not simple.any():
        return shares
    contention = simple * np.interp(np.sqrt(weights @ errors**2) / mixed, _LINE_IN_CONTENTION, (1.0, 0.0))
    pull = _MOST_PULL * contention.max() * min(1.0, _FEW_GROUPS / len(np.unique(groups))) ** 2
    return (1 - pull) * shares + pull * contention / contention.sum() if pull > _SMALLEST_SHARE else shares


def _typical_squared_error(errors: Array, sites: Array) -> Array:
    """At each row's site. Errors on soft clay are ten times those on stiff, and must not decide alone."""
    squares, counts = np.median(errors**2, axis=1), np.bincount(sites)[sites]
    overall = max(float(squares.mean()), 1e-300)
    own = (np.bincount(sites, squares)[sites] / counts).clip(1e-6 * overall)
    trust = counts / (counts + 1)
    return own**trust * overall ** (1 - trust)


def _shares(folds: Folds, errors: Array, lines: Array, emphasis: Array, rng: np.random.Generator) -> Array:
    """`emphasis` multiplies each row's weight. Each target of a row counts as a row."""
    rows, targets = emphasis > 0, errors.shape[1]
    groups, weights = (
        own[rows].repeat(targets) for own in (folds.data.fold_groups, folds.weights * emphasis)
    )
    errors = errors[rows].reshape(len(groups), -1)
    if folds.data.sites is not None:
        weights = weights / _typical_squared_error(errors, groups)
    return _toward_simplest(mixing_shares(errors, groups, rng, weights), errors, groups, weights, lines)


def shares_by_gaps(
    folds: Folds, errors: Array, lines: Array, without: int, rng: np.random.Generator
) -> Array:
    """(2, kinds): for complete rows and for rows with gaps, from (rows, targets, kinds) errors.

    The fold `without` has no say. With `folds.count`, all have.
    """
    rows = folds.fold_of_row != without
    if errors.shape[1] > 1:
        errors = errors / np.sqrt((errors[rows] ** 2).mean(axis=0).min(axis=1, keepdims=True)).clip(1e-150)
    if folds.imputer is None:
        return np.tile(_shares(folds, errors, lines, rows.astype(float), rng), (2, 1))
    complete, real = ~has_gaps(folds.data), np.arange(len(errors)) < folds.tests
    trust = np.concatenate([np.nan_to_num(folds.trust[without]), np.zeros((~real).sum())])
    for_complete = np.where(complete & real, 1.0, _OTHER_ROWS_SAY * trust**2)
    for_gaps = np.where(complete, _OTHER_ROWS_SAY, 1.0)
    # Masked copies stand in for real gaps only as far as the table has none.
    for_gaps[~real] = complete[real].mean() ** 2 * folds.tests / max((~real).sum(), 1)
    return np.array([_shares(folds, errors, lines, own * rows, rng) for own in (for_complete, for_gaps)])
