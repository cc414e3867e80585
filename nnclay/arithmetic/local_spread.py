"""How an interval's width follows the inputs: by the errors found there, and where the rows are sparse.

    local spread² = spread² · learned² · sparse² · (1 + off_curves²) + Σ between_levels² + inexact²

The sum is over the inputs that were tested at a few levels. No part holds a training row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from nnclay.arithmetic.features import Feature, FeatureValues
from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import HUGE, Array, Ops, Value
from nnclay.arithmetic.scaling import Scaling

LEAST_LEVERAGE, MOST_LEVERAGE = 1e-6, 1e6  # so that its power is finite in float32
_MOST_SQUARED_OFFSET = 100.0
_TINY = 1e-37


@dataclass(frozen=True, eq=False)
class Leverage:
    """The variance of a Gaussian process's prediction at a row, relative to that at a typical held-out row.

    For the process's basis functions φ and posterior covariance C = RᵀR, that variance is |R·φ|². The
    network's hidden layer is φ, and its output layer is R.
    """

    features: tuple[Feature, ...]
    scaling: Scaling
    network: Network
    edge: float  # a row with more leverage is out of domain
    gains: Array  # this and the next three have one value for each target
    powers: Array
    centres: Array  # the middle of the predictions
    rates: Array  # how quickly the spread grows away from that centre, where an optimiser tends to end

    def of(self, ops: Ops, values: FeatureValues) -> Value:
        outputs = self.network.evaluate(ops, self.scaling.apply(values.block(self.features), ops))
        total = ops.reduce("sum", ops.apply("mul", outputs, outputs))
        return ops.apply("min", ops.apply("max", total, LEAST_LEVERAGE), MOST_LEVERAGE)

    def squared_factor(self, ops: Ops, leverage: Value, prediction: Value) -> Value:
        """sparse² = (1 + gain·leverage^power) · (1 + (rate·(prediction − centre))⁴)."""
        powered = ops.apply("exp", ops.dense(ops.apply("log", leverage), self.powers[:, None]))
        offset = ops.apply("mul", ops.apply("sub", prediction, self.centres), self.rates)
        squared = ops.apply("min", ops.apply("mul", offset, offset), _MOST_SQUARED_OFFSET)
        by_leverage = ops.apply("add", ops.apply("mul", powered, self.gains), 1.0)
        return ops.apply("mul", by_leverage, ops.apply("add", ops.apply("mul", squared, squared), 1.0))


@dataclass(frozen=True, eq=False)
class LearnedSpread:
    """A factor on each target's spread, from a network that was fitted to the size of the held-out errors."""

    features: tuple[Feature, ...]
    scaling: Scaling  # of the features, and then of the predictions
    network: Network  # it gives the logarithm of the factor
    lowest: Array  # the limits of that logarithm, for each target
    highest: Array

    def inputs(self, ops: Ops, values: FeatureValues, prediction: Value) -> Value:
        """The network's inputs. Each levels off, so that a far value cannot carry the spread away."""
        return ops.apply(
            "tansig", self.scaling.apply(ops.join([values.block(self.features), prediction]), ops)
        )

    def factor(self, ops: Ops, values: FeatureValues, prediction: Value) -> Value:
        logs = self.network.evaluate(ops, self.inputs(ops, values, prediction))
        return ops.apply("exp", ops.apply("min", ops.apply("max", logs, self.lowest), self.highest))

    def scaled(self, factors: Array) -> LearnedSpread:
        by_input = np.concatenate([np.ones(len(self.features)), factors])
        return replace(self, scaling=Scaling(self.scaling.offset * by_input, self.scaling.gain / by_input))


@dataclass(frozen=True, eq=False)
class Levels:
    """The stretches between the values of a feature that training tested, and the error to expect in each.

    A row's depth in a stretch is 0 at either end, and rises along a ramp to 1.
    """

    feature: Feature
    starts: Array
    ends: Array
    ramps: Array  # the length of each stretch's ramps
    heights: Array  # (targets, stretches): the constant part of the spread at depth 1
    by_size: Array  # the further part, as a share of the prediction's size

    def depths(self, ops: Ops, values: FeatureValues) -> Value:
        """Each row's depth in each stretch, of shape (rows, stretches).

        It is above 0 in one stretch at most.
        """
        repeated = ops.dense(values.value(self.feature), np.ones((len(self.starts), 1)))
        to_nearer_end = ops.apply(
            "min", ops.apply("sub", repeated, self.starts), ops.apply("sub", self.ends, repeated)
        )
        return ops.apply("min", ops.apply("relu", ops.apply("div", to_nearer_end, self.ramps)), 1.0)

    def spread(self, ops: Ops, values: FeatureValues, size: Value) -> Value:
        depths = self.depths(ops, values)
        spread = ops.dense(depths, self.heights)
        if not self.by_size.any():
            return spread
        return ops.apply("add", spread, ops.apply("mul", ops.dense(depths, self.by_size), size))


@dataclass(frozen=True, eq=False)
class LocalSpread:
    leverage: Leverage | None = None
    # Each has a feature that tells the tested curves of one family apart. Its heights multiply the spread.
    curves: tuple[Levels, ...] = ()
    levels: tuple[Levels, ...] = ()
    # (2, targets): a constant and a share of the prediction, by which a rounded or distilled model is off.
    inexact: Array | None = None
    learned: LearnedSpread | None = None
    widest: Array | None = None  # for each target, the cap on the spread before `inexact` is added

    @property
    def format_version(self) -> int:
        return 5 if self.learned is None and self.widest is None else 6

    @property
    def covers_untested_places(self) -> bool:
        return bool(self.leverage or self.curves or self.levels)

    def widen(
        self, ops: Ops, values: FeatureValues, prediction: Value, spread: Value
    ) -> tuple[Value, list[Value]]:
        """Widen each target's spread by the module's formula.

        Also returns the tests that a row in domain passes.
        """
        size, tests = ops.apply("abs", prediction), []
        if self.learned is not None:
            spread = ops.apply("mul", spread, self.learned.factor(ops, values, prediction))
        if self.curves:
            off_all = reduce(
                partial(ops.apply, "min"), [keys.spread(ops, values, size) for keys in self.curves]
            )
            spread = _in_quadrature(ops, spread, ops.apply("mul", spread, off_all))
        if self.leverage is not None:
            leverage = self.leverage.of(ops, values)
            factor = ops.apply("sqrt", self.leverage.squared_factor(ops, leverage, prediction))
            spread = ops.apply("mul", spread, factor)
            tests.append(ops.apply("at_most", leverage, self.leverage.edge))
        added = [levels.spread(ops, values, size) for levels in self.levels]
        if self.widest is not None:
            spread, added = ops.apply("min", _in_quadrature(ops, spread, *added), self.widest), []
        if self.inexact is not None:
            added.append(ops.apply("add", ops.apply("mul", size, self.inexact[1]), self.inexact[0]))
        return _in_quadrature(ops, spread, *added), tests

    def scaled(self, factors: Array) -> LocalSpread:
        """The local spread of a model whose predictions were multiplied by `factors`, one for each target."""
        leverage = self.leverage and replace(
            self.leverage, centres=self.leverage.centres * factors, rates=self.leverage.rates / factors
        )
        levels = tuple(replace(levels, heights=levels.heights * factors[:, None]) for levels in self.levels)
        inexact = None if self.inexact is None else self.inexact * [factors, np.ones(len(factors))]
        widest = None if self.widest is None else (self.widest * factors).clip(max=HUGE)
        learned = self.learned and self.learned.scaled(factors)
        return LocalSpread(leverage, self.curves, levels, inexact, learned, widest)


def _in_quadrature(ops: Ops, first: Value, *others: Value) -> Value:
    """The root of the sum of squares.

    Each part is divided by the largest first, as float32 cannot square 1e-25.
    """
    if not others:
        return first
    largest = reduce(partial(ops.apply, "max"), others, ops.apply("max", first, _TINY))
    shares = [ops.apply("div", part, largest) for part in (first, *others)]
    total = reduce(partial(ops.apply, "add"), [ops.apply("mul", share, share) for share in shares])
    return ops.apply("mul", largest, ops.apply("sqrt", total))
