"""The intervals of a calibrated model, which must reflect the tests behind it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from nnclay.arithmetic.interval import DEFAULT_LEVEL, Interval, comparison_level, quantile_at, supports_level
from nnclay.arithmetic.local_spread import MOST_LEVERAGE
from nnclay.arithmetic.ops import HUGE, NUMPY, Array
from nnclay.arithmetic.scaling import signs_of
from nnclay.models.networks import NetworkModel
from nnclay.sitework.shrinkage import PRIOR_TESTS
from nnclay.sitework.site_tests import Columns, SiteTests
from nnclay.training.uncertainty.conformal import Residuals, conformal_quantiles, fit_interval

_TESTS_FOR_OWN_QUANTILE = 30
_MOST_TESTS = 2000
_SCALES = np.geomspace(1 / 20, 20, 61)  # the ratios of a site's errors to the model's that are considered
_BIAS_SHARE = 0.2  # the share of a new site's interval that is put down to the site's bias
_TAIL = 8.0  # degrees of freedom of one test's error: a single wild one must not set the width
# The priors on each scale's logarithm. The cost of a gap varies less between sites than their scatter does.
_COMPLETE_WIDTH, _GAP_WIDTH, _PRIOR_TAIL = 0.35, 0.15, 4.0


def _scaled(interval: Interval, factors: Array) -> Interval:
    """The interval of a model whose predictions were multiplied by `factors`, one for each target."""
    by_size = interval.by_size / factors**0.25 if interval.steep else interval.by_size
    return replace(
        interval,
        constant=interval.constant * factors,
        by_size=by_size,
        by_distance=interval.by_distance * factors[:, None],
        local=interval.local and interval.local.scaled(factors),
    )


def _scores(
    model: NetworkModel, tests: SiteTests, target: str, held_out: Array
) -> tuple[Array, Array, Array]:
    """Three values for each test: its score, its widening and its group.

    The score is its held-out error divided by the half-width of a complete row's interval. The widening is
    the factor by which the test's gaps widen that interval.
    """
    assert model.interval is not None
    index, rows = model.card.target_names.index(target), ~np.isnan(tests.measured[target])
    values, count = model.values_of(tests.take(rows).inputs), int(rows.sum())
    distance = None if model.domain is None else model.domain.distance(NUMPY, values)
    spread = model.spread(NUMPY, values, held_out[rows, None], distance)
    if model.interval.local is not None:
        spread = model.interval.local.widen(NUMPY, values, held_out[rows, None], spread)[0]
    spread = spread[:, index]
    below, above = (
        quantile_at(quantiles, comparison_level(model.interval))[index] for quantiles in model.interval.sides
    )
    below = spread * below
    if model.interval.least_shares is not None:
        share = quantile_at(model.interval.least_shares, comparison_level(model.interval))[index]
        below = np.minimum(below, (1 - share) * held_out[rows]) if share else below
    half_width = np.where((tests.measured[target] < held_out)[rows], below, spread * above)
    widening = np.ones(count) if model.interval.widening is None else model.widening(NUMPY, values)[:, index]
    return (
        np.abs(tests.measured[target] - held_out)[rows] / half_width.clip(1e-300),
        widening,
        tests.groups[rows],
    )


def _log_prior(width: float, centre: float = 1.0) -> Array:
    return -(_PRIOR_TAIL + 1) / 2 * np.log1p((np.log(_SCALES / centre) / width) ** 2 / _PRIOR_TAIL)


def _site_scales(scores: Array, widening: Array, groups: Array, before: Interval) -> tuple[float, float]:
    """Estimate the site's factors a and b on the two parts of the error: a complete row's, and what gaps add.

    A test's score is taken to follow Student's t with the scale √(a² + b²·(widening² − 1)). The factors are
    the posterior means under priors that are centred on 1, since most sites are like the others. A complete
    test has a widening of 1, so it says nothing about b, and a test with wide gaps says little about a. From
    30 tests on, the conformal quantile of the scaled scores corrects both.
    """
    level, count = comparison_level(before), len(np.unique(groups))
    # An interval for a new site allows for that site's bias, which the tests have now removed in part.
    centre = 1 - _BIAS_SHARE * (count - 1) / (count + PRIOR_TESTS) if before.steep else 1.0
    scores, widening, groups = scores[:_MOST_TESTS], widening[:_MOST_TESTS], groups[:_MOST_TESTS]
    complete_scales, gap_scales = _SCALES[:, None, None], _SCALES[None, :, None]
    scales = np.sqrt(complete_scales**2 + gap_scales**2 * (widening**2 - 1)) / stats.t.ppf(
        0.5 + level / 2, _TAIL
    )
    likelihoods = -np.log(scales) - (_TAIL + 1) / 2 * np.log1p((scores / scales) ** 2 / _TAIL)
    weights = 1 / np.sqrt(np.bincount(groups)[groups])  # tests of one group err together

    log_posterior = (
        likelihoods @ weights + _log_prior(_COMPLETE_WIDTH, centre)[:, None] + _log_prior(_GAP_WIDTH)
    )
    posterior = np.exp(log_posterior - log_posterior.max())
    complete_scale, gap_scale = (
        float(posterior.sum(axis=axis) @ _SCALES / posterior.sum()) for axis in (1, 0)
    )
    if len(scores) < _TESTS_FOR_OWN_QUANTILE:
        return complete_scale, gap_scale
    correction = float(
        conformal_quantiles(scores / np.sqrt(complete_scale**2 + gap_scale**2 * (widening**2 - 1)), level)
    )
    # Each part gets the correction only as far as the tests bear on that part.
    complete_share = float(np.mean(1 / widening**2))
    return complete_scale * max(correction, 1e-6) ** complete_share, gap_scale * max(correction, 1e-6) ** (
        1 - complete_share
    )


def _pooled_interval(model: NetworkModel, before: Interval, tests: SiteTests, held_out: Columns) -> Interval:
    """Widen or narrow the interval as the site's held-out errors call for.

    Uncalibrated targets keep theirs.
    """
    factors = np.ones(len(model.card.targets))
    widening = None if before.widening is None else before.widening.copy()
    for name, predicted in held_out.items():
        index = model.card.target_names.index(name)
        scores, tests_widening, groups = _scores(replace(model, interval=before), tests, name, predicted)
        complete_scale, gap_scale = _site_scales(scores, tests_widening, groups, before)
        if not before.steep:  # an interval for a new site allows for an error in the site's level already
            # That level is a mean of the tests, so the error that their gaps add reaches complete rows too.
            from_gaps = gap_scale**2 * np.mean(tests_widening**2 - 1).clip(0)
            count = max(len(np.unique(groups)), PRIOR_TESTS)
            complete_scale = float(np.sqrt(complete_scale**2 + from_gaps / count))
        factors[index] = complete_scale
        if widening is not None:
            widening[index] = np.sqrt(1 + (gap_scale / complete_scale) ** 2 * (widening[index] ** 2 - 1))
    return replace(before.widened(factors), widening=widening)


def _own_interval(model: NetworkModel, tests: SiteTests, held_out: Columns) -> NetworkModel:
    """Give a model that had no intervals conformal ones from the site's errors, if the tests are enough."""
    names = model.card.target_names
    if held_out.keys() != set(names):
        return model
    measured, predicted = (
        np.column_stack([columns[name] for name in names]) for columns in (tests.measured, held_out)
    )
    interval = fit_interval(Residuals(measured, predicted, np.zeros(len(measured)), tests.groups))
    if interval is None or not supports_level(interval, DEFAULT_LEVEL):
        return model
    return replace(model, card=replace(model.card, level=DEFAULT_LEVEL), interval=interval)


def _growth(model: NetworkModel, base: NetworkModel, tests: SiteTests) -> Array:
    """The factor by which calibration changed each target's mean prediction, or 1 if signs are mixed."""
    after, before = model.unchecked(tests.inputs), base.unchecked(tests.inputs)
    signs = signs_of(before)
    positive = (signs * after > 0).all(axis=0) & (signs * before > 0).all(axis=0)
    return np.where(positive, after.mean(axis=0) / np.where(positive, before.mean(axis=0), 1.0), 1.0)


def _allowing_for_the_line(model: NetworkModel, tests: SiteTests) -> Interval:
    """The interval with the error of the calibration's two coefficients, which is √(2/n) of one test's.

    That error is there even where a learned spread is narrow.
    """
    assert model.interval is not None and model.interval.local is not None
    values, predicted = model.values_of(tests.inputs), model.unchecked(tests.inputs)
    spread = model.spread(NUMPY, values, predicted, model.domain and model.domain.distance(NUMPY, values))
    spread, are_relative = (
        model.interval.local.widen(NUMPY, values, predicted, spread)[0],
        model.card.relative_targets,
    )
    reach = (
        spread * model.interval.narrower_quantiles / np.where(are_relative, np.abs(predicted).clip(1e-300), 1)
    )
    return model.interval.allowing_for(
        np.sqrt(2 * np.nanmean(reach**2, axis=0) / tests.n_groups), are_relative
    )


def with_site_intervals(
    model: NetworkModel, base: NetworkModel, tests: SiteTests, held_out: Columns
) -> NetworkModel:
    """The calibrated `model` with intervals for the site. `base` is the model before calibration."""
    if model.floor is None:
        positive = [bool(v.quantity and v.quantity.low >= 0) for v in model.card.targets]
        model = replace(model, floor=np.where(positive, 0.0, -HUGE))
    if base.interval is None:
        return _own_interval(model, tests, held_out)
    before = _scaled(base.interval, _growth(model, base, tests))
    if model.domain is None and base.domain is not None:  # the tests' distance from it becomes everyone's
        distances = base.domain.distance(NUMPY, base.values_of(tests.inputs)).clip(before.least_distance)
        constant = before.constant + before.by_distance[:, 0] * distances.mean()
        before = replace(before, constant=constant, by_distance=np.zeros_like(before.by_distance))
    if tests.outside and before.local and before.local.leverage:  # the tests now vouch for such rows
        leverage = replace(before.local.leverage, edge=MOST_LEVERAGE)
        before = replace(before, local=replace(before.local, leverage=leverage))
    if before.local and before.local.learned:
        before = _allowing_for_the_line(replace(model, interval=before), tests)
    return replace(model, interval=_pooled_interval(model, before, tests, held_out))
