"""Cross-conformal intervals (Vovk, 2015), from a model's errors on held-out groups.

Each held-out error is divided by its row's spread, which gives a score. The interval is the prediction ± a
quantile of the scores × the spread, where

    spread = (c₀ + c₁·|prediction| + c₂·distance) × the widening for gaps × the local factor

and the distance is that from the training rows. Each side may have its own quantile.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from nnclay.arithmetic.interval import DEFAULT_LEVEL, LOWEST_PERCENT, Interval
from nnclay.arithmetic.ops import Array
from nnclay.training.thresholds import MOST, NEARLY_ALL

# A few groups cannot show how errors vary. So the spread is pulled toward an even mix of its terms, by a
# prior that is worth this many groups.
_PRIOR_GROUPS = 20
# Distances below these quantiles all count the same. An imputed row only seems near the training rows, and
# at a new site it says little that a row lies amid those of other sites.
_USUAL_ROWS, _USUAL_AT_A_NEW_SITE = 0.85, 0.4
_LEAST_WIDENING = 0.1  # applies with every optional input missing, since one that seems useless may not be
# If n rows amount to only m independent tests, the intervals widen by this × (1/m − 1/n). So few errors
# understate a tail, and they also chose the model.
FEW_TESTS_MARGIN = 3.5
_FEW_SITES_MARGIN = 1.2  # see `_few_sites_margin`
_FINEST = 1e-5  # errors count as at least this share of the target's range, as float32 is no more precise
_MOST_LOG_RATIO = 9.0  # past this, the lower bound's share of the prediction would round to zero
_BY_CHANCE = 1.5**2  # a squared z-score up to which the large errors may lean one way by chance
_ENOUGH_ROWS = 30  # the complete rows, and the rows with gaps, that are needed to compare their coverage
_STRETCHES = np.geomspace(0.25, 4, 17)  # the factors on the fitted widening that are tried


@dataclass(frozen=True, eq=False)
class Residuals:
    """Held-out predictions of the real rows and, where inputs are optional, of masked copies after them."""

    measured: Array  # (rows, targets); NaN where not measured
    predicted: Array
    distance: Array  # each row's distance from the training rows, by the model's domain
    groups: Array
    origin: Array | None = None  # the real row behind each row
    flags: Array | None = None  # (rows, optional inputs): which were measured
    combinations: Array | None = None  # (combinations, optional inputs): those that the model accepts
    sites: Array | None = None  # given only if the intervals are for a new site
    relative: Array | None = None  # for each target, whether its errors count as ratios
    blocks: Array | None = None  # the rows that the user's split keeps together
    local_factors: Array | None = None  # (rows, targets): multiplies the spread where the rows are sparse

    @property
    def tests(self) -> int:
        """How many of the rows are real."""
        return len(self.measured) if self.origin is None else int(self.origin.max()) + 1

    def of_target(self, target: int) -> tuple[Array, Array, Array | float]:
        """One target's measurements, predictions and local factors."""
        local = 1.0 if self.local_factors is None else self.local_factors[:, target]
        return self.measured[:, target], self.predicted[:, target], local

    @property
    def is_steep(self) -> bool:
        """Whether the spread grows with |prediction|^1.25, as errors between sites do.

        That power would distort the intervals of a target whose errors are ratios, so it is then not used.
        """
        return self.sites is not None and not np.any(self.relative)


def conformal_quantiles(values: Array, levels: Array | float) -> Array:
    """The quantiles of n values at the rank (n + 1)·level.

    The rank is interpolated, since rounding it up would over-cover on small tables. Every row counts once: a
    weight says how far the fit should trust a row, and not how often such rows occur.
    """
    return np.interp(np.asarray(levels) * (len(values) + 1), np.arange(1, len(values) + 1), np.sort(values))


def correlation_within(errors: Array, groups: Array) -> float:
    """The intraclass correlation ρ of the errors' ranks, clipped to lie from 0 to 1.

    For centred ranks r, it is the mean of rᵢ·rⱼ over all pairs of different rows in one group, divided by the
    variance of r.
    """
    ranks = errors.argsort().argsort() - (len(errors) - 1) / 2
    pairs = (np.bincount(groups) ** 2).sum() - len(errors)
    if not pairs:
        return 0.0
    products = (np.bincount(groups, ranks) ** 2).sum() - ranks @ ranks
    return float(np.clip(products / pairs / ranks.var(), 0, 1))


def _independent_tests(errors: Array, groups: Array) -> float:
    """Kish's effective sample size: how many independent tests the rows amount to.

    For n rows in groups of sizes nₖ, with the intraclass correlation ρ, it is

        n / (1 + ρ·(Σnₖ²/n − 1))
    """
    pairs = (np.bincount(groups) ** 2).sum() - len(errors)
    return len(errors) ** 2 / (len(errors) + correlation_within(errors, groups) * pairs)


def _few_sites_margin(scores: Array, sites: Array) -> float:
    """The share by which intervals widen for having few sites: _FEW_SITES_MARGIN·ρ / the number of sites.

    Here ρ is the correlation of the scores within a site. However many tests they hold, a few sites show only
    roughly how much sites differ.
    """
    return _FEW_SITES_MARGIN * correlation_within(scores, sites) / len(np.unique(sites))


def _spread_coefficients(terms: Array, sizes: Array, groups: int) -> Array:
    """Fit non-negative coefficients c so that the spread, terms·c, follows the absolute errors `sizes`.

    This is iteratively reweighted least squares. Each row is divided by its current spread, since large
    errors also scatter more. After each round, c is shrunk toward an even mix of the terms by the share
    _PRIOR_GROUPS / (_PRIOR_GROUPS + groups).
    """
    typical = max(float(sizes.mean()), 1e-12 * max(float(terms[:, 1].mean()), 1e-12))
    means = np.maximum(terms.mean(axis=0), 1e-30)
    prior_share = _PRIOR_GROUPS / (_PRIOR_GROUPS + groups)
    even = (terms.max(axis=0) > 0) / (terms.max(axis=0) > 0).sum()
    coefficients = even
    for _ in range(4):
        weights = 1 / np.maximum(terms / means @ coefficients, 0.05)
        fitted = nnls(terms / means * weights[:, None], sizes / typical * weights)[0]
        coefficients = (1 - prior_share) * fitted + prior_share * even
    return coefficients * typical / means


def _gap_terms(flags: Array) -> Array:
    """The terms of the widening for gaps, as (rows, terms). Each rises or stays as inputs go missing.

    There is an indicator for each missing input, and one for each missing pair, since two inputs may stand in
    for each other. The last two terms are the fraction of inputs missing, and its fourth power.
    """
    missing = ~flags
    first, second = np.triu_indices(flags.shape[1] if flags.shape[1] <= 16 else 0, 1)
    fraction = missing.mean(axis=1, keepdims=True)
    return np.hstack([missing, missing[:, first] & missing[:, second], fraction, fraction**4])


def _excess(flags: Array, scores: Array, origin: Array, tests: int) -> Array:
    """Fit the coefficients c of `_gap_terms`, which say how much each gap raises the error.

    Each masked copy is compared with the row that it was made from. Let ΔT be the change in its terms, and Δs
    the change in its score over the real rows' mean score. Then c ≥ 0 minimises |ΔT·c − Δs|² + |c|².
    """
    terms, usable = _gap_terms(flags), ~np.isnan(scores)
    usable[:tests] = False
    term_changes = (terms - terms[origin])[usable]
    rises = (scores - scores[origin])[usable] / max(np.nanmean(scores[:tests]), 1e-12)
    root = np.linalg.cholesky(term_changes.T @ term_changes + np.eye(terms.shape[1]))
    coefficients = nnls(root.T, np.linalg.solve(root, term_changes.T @ rises), maxiter=50 * len(root))[0]
    coefficients[-2] += _LEAST_WIDENING  # the term for the fraction of inputs that are missing
    return coefficients


def _stretch(scores: Array, excess: Array, tests: int) -> float:
    """Find the factor s on the widening at which rows with gaps are covered as often as complete rows.

    At the default level, the quantile of score / (1 + s·excess) over the rows with gaps should match that of
    the complete rows' scores. Masked copies are used too if the real rows with gaps are too few.
    """
    known, real = ~np.isnan(scores), np.arange(len(scores)) < tests
    complete, gappy = known & real & (excess == 0), known & real & (excess > 0)
    if gappy.sum() < _ENOUGH_ROWS:
        gappy = known & (excess > 0)
    if min(complete.sum(), gappy.sum()) < _ENOUGH_ROWS:
        return 1.0
    goal = conformal_quantiles(scores[complete], DEFAULT_LEVEL)
    quantiles = [
        conformal_quantiles((scores / (1 + stretch * excess))[gappy], DEFAULT_LEVEL) for stretch in _STRETCHES
    ]
    return float(_STRETCHES[np.abs(np.array(quantiles) - goal).argmin()])


def _sides(scores: Array, levels: Array, tests: float) -> Array:
    """The quantiles by which the interval reaches below and above the prediction, as (2, levels).

    `scores` are positive where the measurement is above the prediction. Each side moves from the symmetric
    quantile q toward its one-sided quantile q₁, as far as a sign test shows that the large errors lean one
    way:

        z² = (above − below)² / (above + below) × the independent `tests` / rows
        quantile = q + (q₁ − q)·max(0, 1 − _BY_CHANCE / z²)
    """
    symmetric = conformal_quantiles(np.abs(scores), levels).clip(1e-12)
    large = scores[np.abs(scores) >= conformal_quantiles(np.abs(scores), MOST)]
    z_squared = np.sign(large).sum() ** 2 / len(large) * tests / len(scores)
    below = conformal_quantiles(-scores, (1 + levels) / 2)
    above = conformal_quantiles(scores, (1 + levels) / 2)
    one_sided = np.array([below, above]).clip(symmetric / 20)
    return symmetric + (one_sided - symmetric) * (1 - _BY_CHANCE / max(z_squared, _BY_CHANCE))


def _least_shares(measured: Array, predicted: Array, tests: int, levels: Array) -> Array:
    """The share of the prediction below which a measurement seldom falls, at each level.

    It may miss most of the lower tail, and the usual bound gets the rest. So it is the quantile of measured /
    predicted at MOST·(1 − level)/2, or 0 if the rows are too few to give that quantile.
    """
    ratios, tails = measured / predicted.clip(1e-200), (1 - levels) / 2
    real, copies = np.split(ratios, [tests])
    real, copies = real[~np.isnan(real)], copies[~np.isnan(copies)]
    has_enough_rows = MOST * tails * (len(real) + 1) >= 1
    shares = conformal_quantiles(real, MOST * tails) * has_enough_rows
    # This bound does not widen with gaps, so it must roughly hold for the masked copies too.
    return np.minimum(shares, conformal_quantiles(copies, 2 * tails) if len(copies) else 1).clip(0, 1)


@dataclass(frozen=True, eq=False)
class _TargetInterval:
    """One target's part of an `Interval`."""

    coefficients: Array  # the spread's constant, and its slopes by the prediction's size and by the distance
    sides: Array  # (2, levels): the quantiles below and above
    least_shares: Array
    widening: Array | None


def _least_distance(residuals: Residuals) -> float:
    """The distance below which the spread stops shrinking. It is 0 without optional inputs or sites."""
    if residuals.flags is None and residuals.sites is None:
        return 0.0
    usual = _USUAL_AT_A_NEW_SITE if residuals.flags is None else _USUAL_ROWS
    return float(np.quantile(residuals.distance[: residuals.tests], usual))


def _in_own_units(residuals: Residuals, target: int, levels: Array) -> _TargetInterval:
    """Fit the interval of a target whose errors are measured in its own units."""
    measured, predicted, local = residuals.of_target(target)
    tests = residuals.tests
    real = np.flatnonzero(~np.isnan(measured[:tests]))
    groups, is_positive = residuals.groups[real], measured[real].min() >= 0
    # The size of a prediction says nothing about its error where the target changes sign.
    size = np.abs(predicted) if is_positive or measured[real].max() <= 0 else np.zeros(len(measured))
    size = size**1.25 if residuals.is_steep else size
    terms = np.column_stack([np.ones(len(size)), size, residuals.distance.clip(_least_distance(residuals))])
    errors = (np.abs(measured - predicted) / local).clip(_FINEST * np.ptp(measured[real]))
    coefficients = _spread_coefficients(terms[real], errors[real], len(np.unique(groups)))
    spread = terms @ coefficients
    sides, margin, gap_factors, widening = _calibrated(
        residuals, errors / spread, predicted - measured, levels
    )
    below = (spread * gap_factors * local)[real] * np.interp(DEFAULT_LEVEL, levels, sides[0])
    # Unless nearly all lower bounds stay above zero, each is kept above a share of its prediction.
    is_positive &= np.nanmin(predicted) >= 0
    is_cut = is_positive and np.mean(below < predicted[real]) < NEARLY_ALL
    least_shares = _least_shares(measured, predicted, tests, levels) ** (1 + margin) if is_cut else 0 * levels
    return _TargetInterval(coefficients, sides, least_shares, widening)


def _as_ratios(residuals: Residuals, target: int, levels: Array) -> _TargetInterval:
    """Fit the interval of a target whose errors are ratios.

    The bounds are prediction·exp(∓q), where q is a quantile of log(predicted / measured) on that side. They
    are stored as shares of the prediction, 1 − exp(−q) below and exp(q) − 1 above.
    """
    measured, predicted, local = residuals.of_target(target)
    signed = np.log(predicted / measured) / local
    typical = max(float(np.nanmean(np.abs(signed[: residuals.tests]))), _FINEST)
    sides, _, _, widening = _calibrated(residuals, np.abs(signed).clip(_FINEST) / typical, signed, levels)
    below, above = (sides * typical).clip(max=_MOST_LOG_RATIO)
    sides = np.array([-np.expm1(-below), np.expm1(above)]) / typical
    sides = (
        sides if np.nanmax(measured) > 0 else sides[::-1]
    )  # a larger size lies below a negative prediction
    return _TargetInterval(np.array([0.0, typical, 0.0]), sides, np.zeros(len(levels)), widening)


def _calibrated(
    residuals: Residuals, scores: Array, signed: Array, levels: Array
) -> tuple[Array, float, Array, Array | None]:
    """Fit the widening for gaps, and then take the quantiles of the scores.

    `scores` are the absolute errors over their spreads, and `signed` is predicted minus measured. Returns the
    quantiles as (2, levels), the margin for few tests or sites that they include, the factor by which gaps
    widen each row, and that factor for each combination of inputs.
    """
    tests, gap_factors, widening = residuals.tests, np.ones(len(scores)), None
    if residuals.flags is not None and residuals.combinations is not None:
        origin = np.arange(tests) if residuals.origin is None else residuals.origin
        rises = _excess(residuals.flags, scores, origin, tests)
        excess = _gap_terms(residuals.flags) @ rises
        stretch = _stretch(scores, excess, tests)
        gap_factors = 1 + stretch * excess
        widening = 1 + stretch * _gap_terms(residuals.combinations) @ rises
    real = np.flatnonzero(~np.isnan(signed[:tests]))
    scores, signed = (scores / gap_factors)[real], signed[real]
    independent = _independent_tests(signed, residuals.groups[real])
    if residuals.blocks is not None:
        independent = min(independent, _independent_tests(signed, residuals.blocks[real]))
    margin = FEW_TESTS_MARGIN * (1 / independent - 1 / len(real))
    if residuals.sites is not None:
        margin = max(margin, _few_sites_margin(np.sign(signed) * scores, residuals.sites[real]))
    scores = np.where(signed > 0, -1, 1) * scores
    # One row that is repeated very often must not set the width for all the others, so they count once too.
    distinct = np.unique(signed + 1j * residuals.groups[real], return_index=True)[1]
    sides = _sides(scores, levels, independent)
    if len(distinct) < len(real):
        sides = np.maximum(sides, _sides(scores[distinct], levels, min(independent, len(distinct))))
    return (1 + margin) * sides, margin, gap_factors, widening


def fit_interval(residuals: Residuals) -> Interval | None:
    """Fit the interval that covers these held-out errors at each level. None if the rows are too few."""
    fewest = (~np.isnan(residuals.measured[: residuals.tests])).sum(axis=0).min()
    # The quantile at a level exists only if its rank, (n + 1)·level, is at most n.
    percents = [percent for percent in range(LOWEST_PERCENT, 100) if (fewest + 1) * percent <= fewest * 100]
    levels = np.array(percents) / 100
    if not len(levels):
        return None
    parts = []
    for target in range(residuals.measured.shape[1]):
        is_relative = residuals.relative is not None and residuals.relative[target]
        fit_target = _as_ratios if is_relative else _in_own_units
        parts.append(fit_target(residuals, target, levels))
    constant, by_size, by_distance = np.array([part.coefficients for part in parts]).T.copy()
    # Further digits mean nothing, and would lengthen the files that hold them as text.
    lower, upper = np.transpose([part.sides for part in parts], (1, 2, 0)).round(4).clip(1e-4).copy()
    least_shares = np.array([part.least_shares for part in parts]).T.round(4).copy()
    widening = None if parts[0].widening is None else np.array([part.widening for part in parts])
    return Interval(
        constant,
        by_size,
        by_distance[:, None].copy(),
        quantiles=upper,
        widening=widening,
        least_distance=_least_distance(residuals),
        steep=residuals.is_steep,
        lower_quantiles=None if np.array_equal(lower, upper) else lower,
        least_shares=least_shares if least_shares.any() else None,
    )
