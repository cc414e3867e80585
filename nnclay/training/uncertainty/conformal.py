"""Cross-conformal intervals, from a model's errors on held-out soils."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from nnclay.arithmetic.interval import DEFAULT_LEVEL, LOWEST_PERCENT, Interval
from nnclay.arithmetic.ops import Array

_PRIOR_GROUPS = 20  # few soils cannot show how errors vary, so the fit is pulled toward an even mix of terms
_USUAL_ROWS = 0.85  # the share that counts as equally near the training soils, where gaps are filled
_USUAL_AT_A_NEW_SITE = 0.4  # the same, since lying amid other sites' soils says little there
_LEAST_WIDENING = 0.1  # with every optional input missing: one that seems worthless may not be
# Where the rows amount to only n independent tests, the intervals widen by this over n, less the same
# over the rows: so few errors understate a tail, and they also chose the model.
FEW_TESTS_MARGIN = 3.5
_FEW_SITES_MARGIN = 1.2  # the same over the number of sites, times the share of the error that is theirs
_FINEST = 1e-5  # of the target's range: a narrower interval would not survive float32
_MOST_LOG_RATIO = 9.0  # a lower bound of a smaller share would round to zero
_LARGE_FROM, _BY_CHANCE = 0.8, 1.5**2
_OFTEN_CUT = (
    0.1  # of the rows: where more lower bounds would be zero, they stay above a share of the prediction
)
_SHARE_OF_THE_TAIL = 0.8  # the rest is left to the usual bound
_ENOUGH_ROWS = 30  # for a kind of row to have a say in how far the intervals widen
_STRETCHES = np.geomspace(0.25, 4, 17)  # of the fitted widening, tried in turn


@dataclass(frozen=True, eq=False)
class Residuals:
    """Held-out predictions of the real rows and, where inputs are optional, of masked copies after them."""

    measured: Array  # (rows, targets); NaN where not measured
    predicted: Array
    distance: Array  # from the training soils
    groups: Array
    origin: Array | None = None  # the real row behind each row
    flags: Array | None = None  # (rows, optional inputs): which were measured
    combinations: Array | None = None
    sites: Array | None = None  # if the intervals are for a new one
    relative: Array | None = None  # for each target, whether its errors count as ratios
    local_factors: Array | None = None  # (rows, targets): on each row's spread, for where it lies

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
        """See `Interval.steep`. It would bend the intervals of a target whose errors are ratios."""
        return self.sites is not None and not np.any(self.relative)


def conformal_quantiles(values: Array, levels: Array | float) -> Array:
    """At the rank (rows + 1) × level, interpolated: rounding it up over-covers small tables.

    Every row counts once. A weight says how far the fit should trust a row, not how often such rows occur.
    """
    return np.interp(np.asarray(levels) * (len(values) + 1), np.arange(1, len(values) + 1), np.sort(values))


def correlation_within(errors: Array, groups: Array) -> float:
    """How far two errors of one group go together, from 0 to 1. It is taken over their ranks."""
    ranks = errors.argsort().argsort() - (len(errors) - 1) / 2
    pairs = (np.bincount(groups) ** 2).sum() - len(errors)
    if not pairs:
        return 0.0
    return float(
        np.clip(((np.bincount(groups, ranks) ** 2).sum() - ranks @ ranks) / pairs / ranks.var(), 0, 1)
    )


def _independent_tests(errors: Array, groups: Array) -> float:
    """Kish's effective number: tests on one soil err together, and then count as little more than one."""
    pairs = (np.bincount(groups) ** 2).sum() - len(errors)
    return len(errors) ** 2 / (len(errors) + correlation_within(errors, groups) * pairs)


def _few_sites_margin(scores: Array, sites: Array) -> float:
    """However many tests they hold, a few sites show only roughly how much sites differ."""
    return _FEW_SITES_MARGIN * correlation_within(scores, sites) / len(np.unique(sites))


def _spread_coefficients(terms: Array, sizes: Array, groups: int) -> Array:
    """Non-negative coefficients that make terms·c follow the absolute errors `sizes`."""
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
    """Each grows as inputs go: one per input, and one per pair, since two may stand in for each other."""
    missing = ~flags
    first, second = np.triu_indices(flags.shape[1] if flags.shape[1] <= 16 else 0, 1)
    fraction = missing.mean(axis=1, keepdims=True)
    return np.hstack([missing, missing[:, first] & missing[:, second], fraction, fraction**4])


def _excess(flags: Array, scores: Array, origin: Array, tests: int) -> Array:
    """Coefficients of `_gap_terms` for the rise in error, from each copy against the row it was made of."""
    terms, usable = _gap_terms(flags), ~np.isnan(scores)
    usable[:tests] = False
    gains = (terms - terms[origin])[usable]
    rises = (scores - scores[origin])[usable] / max(np.nanmean(scores[:tests]), 1e-12)
    root = np.linalg.cholesky(gains.T @ gains + np.eye(terms.shape[1]))
    coefficients = nnls(root.T, np.linalg.solve(root, gains.T @ rises), maxiter=50 * len(root))[0]
    coefficients[-2] += _LEAST_WIDENING
    return coefficients


def _stretch(scores: Array, excess: Array, tests: int) -> float:
    """The factor on the widening at which complete rows and rows with gaps are covered alike."""
    known, real = ~np.isnan(scores), np.arange(len(scores)) < tests
    complete, gappy = known & real & (excess == 0), known & real & (excess > 0)
    if gappy.sum() < _ENOUGH_ROWS:
        gappy = known & (excess > 0)
    if min(complete.sum(), gappy.sum()) < _ENOUGH_ROWS:
        return 1.0
    goal = conformal_quantiles(scores[complete], DEFAULT_LEVEL)
    found = [conformal_quantiles((scores / (1 + s * excess))[gappy], DEFAULT_LEVEL) for s in _STRETCHES]
    return float(_STRETCHES[np.abs(np.array(found) - goal).argmin()])


def _sides(scores: Array, levels: Array, tests: float) -> Array:
    """(2, levels): how far the interval reaches below and above. `scores` are positive above the prediction.

    Each side gets its own quantile, as far as the independent `tests` show the large errors to lean.
    """
    both = conformal_quantiles(np.abs(scores), levels).clip(1e-12)
    large = scores[np.abs(scores) >= conformal_quantiles(np.abs(scores), _LARGE_FROM)]
    lean = np.sign(large).sum() ** 2 / len(large) * tests / len(scores)  # a squared z-score
    own = np.array([conformal_quantiles(sign * scores, (1 + levels) / 2) for sign in (-1, 1)]).clip(both / 20)
    return both + (own - both) * (1 - _BY_CHANCE / max(lean, _BY_CHANCE))


def _least_shares(measured: Array, predicted: Array, tests: int, levels: Array) -> Array:
    """For each level, the share of its prediction that a measurement seldom falls below."""
    ratios, tails = measured / predicted.clip(1e-200), (1 - levels) / 2
    real, copies = (own[~np.isnan(own)] for own in np.split(ratios, [tests]))
    shares = conformal_quantiles(real, _SHARE_OF_THE_TAIL * tails) * (
        _SHARE_OF_THE_TAIL * tails * (len(real) + 1) >= 1
    )
    # It does not widen with gaps, so it must hold fairly for the masked copies too.
    return np.minimum(shares, conformal_quantiles(copies, 2 * tails) if len(copies) else 1).clip(0, 1)


@dataclass(frozen=True, eq=False)
class _TargetInterval:
    """One target's part of an `Interval`."""

    coefficients: Array  # of the constant, the size and the distance
    sides: Array  # (2, levels): the quantiles below and above
    least_shares: Array
    widening: Array | None


def _least_distance(residuals: Residuals) -> float:
    usual = _USUAL_AT_A_NEW_SITE if residuals.sites is not None else 0.0
    if residuals.flags is not None:
        usual = _USUAL_ROWS
    return float(np.quantile(residuals.distance[: residuals.tests], usual)) if usual else 0.0


def _in_own_units(residuals: Residuals, target: int, levels: Array) -> _TargetInterval:
    (measured, predicted, local), tests = residuals.of_target(target), residuals.tests
    real = np.flatnonzero(~np.isnan(measured[:tests]))
    groups, is_positive = residuals.groups[real], measured[real].min() >= 0
    # The size of a prediction says nothing about its error where the target changes sign.
    size = np.abs(predicted) if is_positive else np.zeros(len(measured))
    size = size**1.25 if residuals.is_steep else size
    terms = np.column_stack([np.ones(len(size)), size, residuals.distance.clip(_least_distance(residuals))])
    errors = (np.abs(measured - predicted) / local).clip(_FINEST * np.ptp(measured[real]))
    coefficients = _spread_coefficients(terms[real], errors[real], len(np.unique(groups)))
    spread = terms @ coefficients
    sides, margin, gap_factors, widening = _calibrated(
        residuals, errors / spread, predicted - measured, levels
    )
    below = (spread * gap_factors * local)[real] * np.interp(DEFAULT_LEVEL, levels, sides[0])
    is_cut = is_positive and np.mean(below >= predicted[real]) > _OFTEN_CUT
    least_shares = _least_shares(measured, predicted, tests, levels) ** (1 + margin) if is_cut else 0 * levels
    return _TargetInterval(coefficients, sides, least_shares, widening)


def _as_ratios(residuals: Residuals, target: int, levels: Array) -> _TargetInterval:
    """From the errors of the logarithms: the bounds are prediction·exp(∓q) for their quantile q."""
    measured, predicted, local = residuals.of_target(target)
    signed = np.log(predicted / measured) / local
    typical = max(float(np.nanmean(np.abs(signed[: residuals.tests]))), _FINEST)
    sides, _, _, widening = _calibrated(residuals, np.abs(signed).clip(_FINEST) / typical, signed, levels)
    below, above = (sides * typical).clip(max=_MOST_LOG_RATIO)
    sides = np.array([-np.expm1(-below), np.expm1(above)]) / typical
    return _TargetInterval(np.array([0.0, typical, 0.0]), sides, np.zeros(len(levels)), widening)


def _calibrated(
    residuals: Residuals, scores: Array, signed: Array, levels: Array
) -> tuple[Array, float, Array, Array | None]:
    """From each row's absolute error over its spread, and its `signed` error (predicted less measured).

    Returns the quantiles of both sides, the margin that they include, and how far gaps widen each row and
    each combination of inputs.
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
    margin = FEW_TESTS_MARGIN * (1 / independent - 1 / len(real))
    if residuals.sites is not None:
        margin = max(margin, _few_sites_margin(np.sign(signed) * scores, residuals.sites[real]))
    sides = (1 + margin) * _sides(np.where(signed > 0, -1, 1) * scores, levels, independent)
    return sides, margin, gap_factors, widening


def fit_interval(residuals: Residuals) -> Interval | None:
    """The interval that covers these held-out errors at each level. None if there are too few rows."""
    fewest = (~np.isnan(residuals.measured[: residuals.tests])).sum(axis=0).min()
    levels = np.array([p / 100 for p in range(LOWEST_PERCENT, 100) if (fewest + 1) * p <= fewest * 100])
    if not len(levels):
        return None
    parts = []
    for target in range(residuals.measured.shape[1]):
        is_relative = residuals.relative is not None and residuals.relative[target]
        parts.append((_as_ratios if is_relative else _in_own_units)(residuals, target, levels))
    constant, by_size, by_distance = np.array([part.coefficients for part in parts]).T.copy()
    # Further digits mean nothing, and would lengthen the files that hold them as text.
    lower, upper = np.transpose([part.sides for part in parts], (1, 2, 0)).round(4).clip(1e-4).copy()
    least_shares = np.array([part.least_shares for part in parts]).T.round(4).copy()
    return Interval(
        constant,
        by_size,
        by_distance[:, None].copy(),
        upper,
        None if parts[0].widening is None else np.array([part.widening for part in parts]),
        _least_distance(residuals),
        residuals.is_steep,
        None if np.array_equal(lower, upper) else lower,
        least_shares if least_shares.any() else None,
    )
