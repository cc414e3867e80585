"""Prediction intervals: on each side, quantile(level) × a spread that follows the expected error."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.local_spread import LocalSpread
from nnclay.arithmetic.ops import HUGE, Array, Ops, Value
from nnclay.errors import InputError

DEFAULT_LEVEL = 0.9
LOWEST_PERCENT = 50


def require_level(level: float) -> None:
    if not LOWEST_PERCENT / 100 <= level <= 0.99:
        raise InputError(f"level must be between 0.5 and 0.99, such as 0.9 for 90 %; got {level!r}.")


def quantile_at(quantiles: Array, level: float) -> Array:
    """Each target's quantile for a level.

    Row i of `quantiles` is for (50 + i) %. The rows end at the highest level that the held-out errors can
    support.
    """
    require_level(level)
    row = math.ceil(round(level * 100, 6)) - LOWEST_PERCENT
    if row >= len(quantiles):
        raise InputError(
            f"Too few rows stand behind this model for a level of {level:g}; "
            f"the most they support is {(LOWEST_PERCENT + len(quantiles) - 1) / 100:g}."
        )
    return quantiles[row]


@dataclass(frozen=True, eq=False)
class Interval:
    """spread = constant + by_size·|prediction| + by_distance·(domain distance), per target."""

    constant: Array
    by_size: Array
    by_distance: Array  # (targets, 1)
    quantiles: Array
    widening: Array | None = None  # (targets, combinations): multiplies the spread where inputs are missing
    # An imputed row lies nearer the centre than it would if measured, and must not seem safer for that.
    least_distance: float = 0.0
    steep: bool = False  # the size enters to the power 1.25: between sites, errors outgrow the prediction
    lower_quantiles: Array | None = None  # if the sides differ; `quantiles` are then the upper ones
    # No lower bound is less than this share of the prediction. One row for each level; 0 sets no limit.
    least_shares: Array | None = None
    local: LocalSpread | None = None  # multiplies the spread where the training rows are sparse

    @property
    def is_symmetric(self) -> bool:
        return self.lower_quantiles is None and self.least_shares is None

    @property
    def sides(self) -> tuple[Array, Array]:
        """The lower and the upper quantiles."""
        return self.quantiles if self.lower_quantiles is None else self.lower_quantiles, self.quantiles

    def widened(self, factors: Array) -> Interval:
        """The interval with each target's width multiplied by its factor."""
        lower = None if self.lower_quantiles is None else self.lower_quantiles * factors
        shares = None if self.least_shares is None else self.least_shares**factors
        return replace(self, quantiles=self.quantiles * factors, lower_quantiles=lower, least_shares=shares)

    @property
    def narrower_quantiles(self) -> Array:
        """Each target's quantile on its narrower side, at the `comparison_level`."""
        return np.minimum(*(quantile_at(side, comparison_level(self)) for side in self.sides))

    def allowing_for(self, errors: Array, are_relative: Array) -> Interval:
        """The interval, widened in quadrature to cover a further error that 90 % of rows stay within.

        `errors` has one value for each target. Where `are_relative`, that value is a share of the prediction.
        """
        local = self.local or LocalSpread()
        added = errors / self.narrower_quantiles * np.array([~are_relative, are_relative])
        inexact = added if local.inexact is None else np.hypot(local.inexact, added)
        return replace(self, local=replace(local, inexact=inexact))

    def spread(self, ops: Ops, prediction: Value, distance: Value | None) -> Value:
        size = ops.apply("abs", prediction)
        if self.steep:
            size = ops.apply("mul", size, ops.apply("sqrt", ops.apply("sqrt", size)))
        spread = ops.apply("add", ops.apply("mul", size, self.by_size), self.constant)
        if distance is None:
            return spread
        if self.least_distance:
            distance = ops.apply("max", distance, self.least_distance)
        return ops.apply("add", spread, ops.dense(distance, self.by_distance))


def at_least_a_share(ops: Ops, lower: Value, prediction: Value, shares: Array) -> Value:
    """Raise each lower bound to its share of the prediction, unless that share is 0 or it is negative."""
    is_limited = ops.apply("mul", ops.apply("at_most", 0.0, prediction), 1.0 * (shares > 0))
    no_limit = ops.apply("mul", ops.apply("sub", is_limited, 1.0), HUGE)
    return ops.apply("max", lower, ops.apply("add", ops.apply("mul", prediction, shares), no_limit))


def widening_for(ops: Ops, widening: Array, covering: Value) -> Value:
    """The factor by which a row's gaps widen each target's interval.

    It is the largest factor among the `covering` combinations, those that hold all of the row's measured
    inputs. So it can only grow as more inputs go missing.
    """
    largest = [ops.reduce("max", ops.apply("mul", covering, of_target)) for of_target in widening]
    return ops.apply("max", ops.join(largest), 1.0)


def supports_level(interval: Interval, level: float) -> bool:
    return round(level * 100, 6) <= LOWEST_PERCENT + len(interval.quantiles) - 1


def comparison_level(interval: Interval) -> float:
    """The level at which widths are compared: the default, or the highest that the interval supports."""
    return min(DEFAULT_LEVEL, (LOWEST_PERCENT + len(interval.quantiles) - 1) / 100)
