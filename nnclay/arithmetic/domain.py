"""The domain: the region of input space that a model's training rows cover."""

from __future__ import annotations

from dataclasses import dataclass

from nnclay.arithmetic.features import Feature, FeatureValues
from nnclay.arithmetic.ops import HUGE, Array, Ops, Value


@dataclass(frozen=True, eq=False)
class Bounds:
    """The lowest and highest value of each column."""

    low: Array
    high: Array

    @classmethod
    def finite(cls, low: Array, high: Array) -> Bounds:
        return cls(low.clip(-HUGE, HUGE), high.clip(-HUGE, HUGE))

    def hold(self, ops: Ops, rows: Value) -> Value:
        return ops.apply("mul", ops.apply("at_most", self.low, rows), ops.apply("at_most", rows, self.high))


@dataclass(frozen=True, eq=False)
class Region:
    """The points where weights·x + bias lies in the unit ball, or in the unit cube for a box."""

    weights: Array
    bias: Array
    box: bool = False


@dataclass(frozen=True, eq=False)
class Domain:
    """A union of regions, which summarise the training rows without holding any of them."""

    features: tuple[Feature, ...]
    regions: tuple[Region, ...]

    def distance(self, ops: Ops, values: FeatureValues) -> Value:
        """The distance to the nearest region's centre, scaled so that the region's edge is at 1."""
        points = values.block(self.features)
        distances = []
        for region in self.regions:
            offsets = ops.dense(points, region.weights, region.bias)
            distances.append(ops.reduce("max" if region.box else "sum", ops.apply("mul", offsets, offsets)))
        return ops.apply("sqrt", ops.reduce("min", ops.join(distances)))
