"""Completes a row whose optional inputs were not all measured."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from nnclay.arithmetic.card import GAP_CODE
from nnclay.arithmetic.features import HAS_GAPS, Feature, FeatureValues
from nnclay.arithmetic.ops import Array, Ops, Value
from nnclay.arithmetic.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Imputer:
    """Derives what follows exactly, then estimates the rest by its expected value given what was measured.

    For standardised z with precision matrix P, that value solves (P z)ᵢ = 0 in each gap i. No runtime can
    invert a matrix for each row, so the gaps are found by a fixed number of heavy-ball steps,
    z ← weights·z − momentum·(the z of the step before).
    """

    derivations: tuple[tuple[str, Feature], ...]
    names: tuple[str, ...]  # the numeric inputs
    floors: tuple[float, ...]  # where positive, the input enters as the logarithm of at least this
    typical: tuple[float, ...]
    scaling: Scaling
    weights: Array
    momentum: float
    steps: int
    low: Array  # no estimate of z leaves the training range
    high: Array
    optional: tuple[str, ...]
    categorical: tuple[str, ...] = ()  # the optional inputs that are categories

    def derive(self, ops: Ops, columns: Mapping[str, Value]) -> dict[str, Value]:
        derived = dict(columns)
        for name, formula in self.derivations:
            derived[name] = ops.apply("or_else", derived[name], FeatureValues(ops, derived).value(formula))
        return derived

    def _estimates(self, ops: Ops, columns: Mapping[str, Value]) -> Value:
        features = [
            ("log", ("max", ("or_else", name, typical), floor)) if floor > 0 else ("or_else", name, typical)
            for name, floor, typical in zip(self.names, self.floors, self.typical, strict=True)
        ]
        values = FeatureValues(ops, columns)
        measured = values.block([("measured", name) for name in self.names])
        known = ops.apply("mul", self.scaling.apply(values.block(features), ops), measured)
        gaps = ops.apply("sub", 1.0, measured)
        before = now = known
        for _ in range(self.steps):
            step = ops.dense(now, self.weights)
            if self.momentum:
                step = ops.apply("sub", step, ops.apply("mul", before, self.momentum))
            before, now = now, ops.apply("add", known, ops.apply("mul", step, gaps))
        return self.scaling.reverse(ops.apply("min", ops.apply("max", now, self.low), self.high), ops)

    def complete(self, ops: Ops, columns: Mapping[str, Value]) -> dict[Feature, Value]:
        """The columns with every gap filled, together with the features that tell where the gaps were."""
        given = self.derive(ops, columns)
        completed: dict[Feature, Value] = dict(given)
        estimates = self._estimates(ops, given) if set(self.names) & set(self.optional) else None
        for name in self.optional:
            if name in self.categorical:
                completed["measured", name] = ops.apply(
                    "sub", 1.0, ops.apply("equal", given[name], float(GAP_CODE))
                )
                continue
            index = self.names.index(name)
            estimate = ops.column(estimates, index)
            estimate = ops.apply("exp", estimate) if self.floors[index] > 0 else estimate
            completed[name] = ops.apply("or_else", given[name], estimate)
            completed["measured", name] = ops.apply("measured", given[name])
        flags = ops.join([completed["measured", name] for name in self.optional])
        return completed | {HAS_GAPS: ops.apply("sub", 1.0, ops.reduce("min", flags))}


def feature_values(ops: Ops, columns: Mapping[str, Value], imputer: Imputer | None) -> FeatureValues:
    return FeatureValues(ops, columns if imputer is None else imputer.complete(ops, columns))
