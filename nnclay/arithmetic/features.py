"""Features: what a network is fed, as small expressions over the model's input columns.

A feature is a column name, a number, or a tuple (operation, operand, ...). The operations are those
of `ops.ELEMENTWISE`. A category enters as ("equal", name, code). Where gaps are filled, ("measured", name)
tells a measurement from an estimate, and `HAS_GAPS` marks the rows that hold an estimate.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from nnclay.arithmetic.ops import Ops, Value

Feature = Any
HAS_GAPS = ("has gaps",)


class FeatureValues:
    """Evaluates features on given columns. If it `remembers`, it computes each shared part only once."""

    def __init__(self, ops: Ops, columns: Mapping[Feature, Value], remembers: bool = True) -> None:
        self._ops, self._remembers = ops, remembers
        self._known: dict[Feature, Value] = dict(columns)
        self._blocks: dict[tuple[Feature, ...], Value] = {}

    def value(self, feature: Feature) -> Value:
        if isinstance(feature, int | float):
            return float(feature)
        if feature in self._known:
            return self._known[feature]
        operation, *operands = feature
        value = self._ops.apply(operation, *map(self.value, operands))
        if self._remembers:
            self._known[feature] = value
        return value

    def block(self, features: Sequence[Feature]) -> Value:
        """The features side by side."""
        key = tuple(features)
        if key in self._blocks:
            return self._blocks[key]
        block = self._ops.join([self.value(feature) for feature in features])
        if self._remembers:
            self._blocks[key] = block
        return block


def coded(name: str, values: Sequence[float]) -> Feature:
    """A feature that gives a categorical input as one number, `values[code]`."""
    terms = [("mul", ("equal", name, float(code)), float(value)) for code, value in enumerate(values)]
    total: Feature = terms[0]
    for term in terms[1:]:
        total = ("add", total, term)
    return total
