"""The domain and intervals of a calibrated model, which must reflect the tests behind it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.interval import DEFAULT_LEVEL, LOWEST_PERCENT, Interval, supports_level
from nnclay.arithmetic.ops import HUGE, Array
from nnclay.models.networks import NetworkModel
from nnclay.sitework.calibration_methods import stated_scatter
from nnclay.sitework.shrinkage import PRIOR_TESTS, is_relative
from nnclay.sitework.site_tests import Columns, SiteTests
from nnclay.training.uncertainty.conformal import Residuals, fit_interval

_REACH = 0.8  # past the tests' range, as a share of a value, for one soil; it shrinks with their root
_TESTS_FOR_OWN_INTERVALS = 30


def _near_tests(variable: Variable, values: Array, reach: float) -> Variable:
    if variable.categories or np.isnan(values).all():
        return variable
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if not reach:
        return replace(variable, low=low, high=high)
    if low > 0:
        low, high = low / (1 + reach), high * (1 + reach)
    else:
        margin = reach * (high - low or abs(high))
        low, high = low - margin, high + margin
    shared_low = low if variable.low is None else max(low, variable.low)
    shared_high = high if variable.high is None else min(high, variable.high)
    return replace(variable, low=shared_low, high=shared_high) if shared_low <= shared_high else variable


def site_inputs(card: ModelCard, tests: SiteTests, refitted: bool) -> tuple[Variable, ...]:
    """A refitted form knows only the tests' ranges. Any other knows a little more, within its own."""
    reach = 0.0 if refitted else _REACH / np.sqrt(tests.n_soils)
    return tuple(_near_tests(variable, tests.inputs[variable.name], reach) for variable in card.inputs)


def _pooled_spread(
    base: NetworkModel, tests: SiteTests, target: str, held_out: Array
) -> tuple[float, float, float]:
    """Constant, share of the prediction and degrees of freedom: the site's errors pooled with the model's."""
    rows = ~np.isnan(tests.measured[target])
    measured, predicted, soils = (
        tests.measured[target][rows],
        held_out[rows],
        len(np.unique(tests.soils[rows])),
    )
    relative = is_relative(predicted, measured)
    sizes = predicted if relative else np.abs(predicted).mean().clip(1e-12)
    own = np.mean(((measured - predicted) / sizes) ** 2)
    freedom = PRIOR_TESTS + soils
    scatter = float(np.sqrt((PRIOR_TESTS * stated_scatter(base, target, tests) ** 2 + soils * own) / freedom))
    return (0.0, scatter, freedom) if relative else (scatter * float(sizes), 0.0, freedom)


def _pooled_interval(base: NetworkModel, before: Interval, tests: SiteTests, held_out: Columns) -> Interval:
    """A target that was not calibrated keeps its interval."""
    constant, by_size, by_distance, quantiles = (
        np.array(a) for a in (before.constant, before.by_size, before.by_distance, before.quantiles)
    )
    levels = (LOWEST_PERCENT + np.arange(len(quantiles))) / 100
    for name, predicted in held_out.items():
        index = base.card.target_names.index(name)
        constant[index], by_size[index], freedom = _pooled_spread(base, tests, name, predicted)
        if before.steep:  # so that it holds at the tests' own size
            by_size[index] /= max(float(np.nanmean(np.abs(predicted))), 1e-12) ** 0.25
        by_distance[index], quantiles[:, index] = 0.0, stats.t.ppf(0.5 + levels / 2, freedom)
    return replace(before, constant=constant, by_size=by_size, by_distance=by_distance, quantiles=quantiles)


def with_site_intervals(
    model: NetworkModel, base: NetworkModel, tests: SiteTests, held_out: Columns
) -> NetworkModel:
    card = model.card
    if model.floor is None:
        positive = [bool(v.quantity and v.quantity.low >= 0) for v in card.targets]
        model = replace(model, floor=np.where(positive, 0.0, -HUGE))
    level, own = card.level or DEFAULT_LEVEL, None
    if held_out.keys() == set(card.target_names):
        y, predicted = (
            np.column_stack([v[name] for name in card.target_names]) for v in (tests.measured, held_out)
        )
        own = fit_interval(Residuals(y, predicted, np.zeros(len(y)), tests.soils))
    enough = base.interval is None or len(tests.soils) >= _TESTS_FOR_OWN_INTERVALS
    if own is not None and enough and supports_level(own, level):
        own = replace(own, widening=None if base.interval is None else base.interval.widening)
        return replace(model, card=replace(card, level=level), interval=own)
    if base.interval is None:
        return model
    return replace(model, interval=_pooled_interval(base, base.interval, tests, held_out))
