"""The intervals of a calibrated model, which must reflect the tests behind it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from nnclay.arithmetic.interval import DEFAULT_LEVEL, Interval, comparison_level, quantile_at, supports_level
from nnclay.arithmetic.local_spread import MOST_LEVERAGE
from nnclay.arithmetic.ops import HUGE, NUMPY, Array
from nnclay.models.networks import NetworkModel
from nnclay.sitework.shrinkage import PRIOR_TESTS
from nnclay.sitework.site_tests import Columns, SiteTests
from nnclay.training.uncertainty.conformal import Residuals, conformal_quantiles, fit_interval

_TESTS_FOR_OWN_QUANTILE = 30
_MOST_TESTS = 2000
_SCALES = np.geomspace(1 / 20, 20, 61)  # of a site's errors over the model's
_BIAS_SHARE = 0.2  # of the width
_TAIL = 8.0  # degrees of freedom of one test's error: a single wild one must not set the width
# Of each scale's logarithm. What an input's absence costs varies less between sites than their own scatter.
_OWN_WIDTH, _ADDED_WIDTH, _PRIOR_TAIL = 0.35, 0.15, 4.0


def _scaled(interval: Interval, factors: Array) -> Interval:
    """For predictions that were multiplied by these factors, one per target."""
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
    """Each test's error over a complete row's half-width, how far its gaps widen that, and its soil."""
    assert model.interval is not None
    index, rows = model.card.target_names.index(target), ~np.isnan(tests.measured[target])
    values, count = model.values_of(tests.take(rows).inputs), int(rows.sum())
    distance = None if model.domain is None else model.domain.distance(NUMPY, values)
    spread = model.spread(NUMPY, values, held_out[rows, None], distance)
    if model.interval.local is not None:
        spread = model.interval.local.widen(NUMPY, values, held_out[rows, None], spread)[0]
    spread = spread[:, index]
    below, above = (quantile_at(own, comparison_level(model.interval))[index] for own in model.interval.sides)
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
    """Factors on the two parts of the error: a complete row's, and what gaps add to that in squares.

    Each is the posterior of a scale that is 1 at most sites. So complete tests say nothing about the second,
    and tests with wide gaps little about the first.
    """
    level, count = comparison_level(before), len(np.unique(groups))
    # An interval for a new site allows for that site's bias, which the tests have now removed in part.
    centre = 1 - _BIAS_SHARE * (count - 1) / (count + PRIOR_TESTS) if before.steep else 1.0
    scores, widening, groups = (own[:_MOST_TESTS] for own in (scores, widening, groups))
    own, added = _SCALES[:, None, None], _SCALES[None, :, None]
    scales = np.sqrt(own**2 + added**2 * (widening**2 - 1)) / stats.t.ppf(0.5 + level / 2, _TAIL)
    likelihoods = -np.log(scales) - (_TAIL + 1) / 2 * np.log1p((scores / scales) ** 2 / _TAIL)
    weights = 1 / np.sqrt(np.bincount(groups)[groups])  # tests on one soil err together

    log_posterior = likelihoods @ weights + _log_prior(_OWN_WIDTH, centre)[:, None] + _log_prior(_ADDED_WIDTH)
    posterior = np.exp(log_posterior - log_posterior.max())
    first, second = (float(posterior.sum(axis=axis) @ _SCALES / posterior.sum()) for axis in (1, 0))
    if len(scores) < _TESTS_FOR_OWN_QUANTILE:
        return first, second
    correction = float(conformal_quantiles(scores / np.sqrt(first**2 + second**2 * (widening**2 - 1)), level))
    # Only as far as the tests bear on each part.
    say = float(np.mean(1 / widening**2))
    return first * max(correction, 1e-6) ** say, second * max(correction, 1e-6) ** (1 - say)


def _pooled_interval(model: NetworkModel, before: Interval, tests: SiteTests, held_out: Columns) -> Interval:
    """It keeps its shape. A target that was not calibrated keeps its width too."""
    factors = np.ones(len(model.card.targets))
    widening = None if before.widening is None else before.widening.copy()
    for name, predicted in held_out.items():
        index = model.card.target_names.index(name)
        own, added = _site_scales(*_scores(replace(model, interval=before), tests, name, predicted), before)
        factors[index] = own
        if widening is not None:
            widening[index] = np.sqrt(1 + (added / own) ** 2 * (widening[index] ** 2 - 1))
    return replace(before.widened(factors), widening=widening)


def _own_interval(model: NetworkModel, tests: SiteTests, held_out: Columns) -> NetworkModel:
    """For a model that had none, if the tests are enough."""
    names = model.card.target_names
    if held_out.keys() != set(names):
        return model
    measured, predicted = (
        np.column_stack([own[name] for name in names]) for own in (tests.measured, held_out)
    )
    interval = fit_interval(Residuals(measured, predicted, np.zeros(len(measured)), tests.groups))
    if interval is None or not supports_level(interval, DEFAULT_LEVEL):
        return model
    return replace(model, card=replace(model.card, level=DEFAULT_LEVEL), interval=interval)


def _growth(model: NetworkModel, base: NetworkModel, tests: SiteTests) -> Array:
    """By what factor calibration changed the size of each target. Only a positive one has a size."""
    after, before = (own.unchecked(tests.inputs) for own in (model, base))
    positive = (after > 0).all(axis=0) & (before > 0).all(axis=0)
    return np.where(positive, after.mean(axis=0) / np.where(positive, before.mean(axis=0), 1.0), 1.0)


def with_site_intervals(
    model: NetworkModel, base: NetworkModel, tests: SiteTests, held_out: Columns
) -> NetworkModel:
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
    return replace(model, interval=_pooled_interval(model, before, tests, held_out))
