"""Linear scaling of columns, in MATLAB's form: (x − offset)·gain + base."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import NUMPY, Array, Ops, Value


@dataclass(frozen=True, eq=False)
class Scaling:
    offset: Array
    gain: Array
    base: float = 0.0

    @classmethod
    def between(cls, low: Array, high: Array) -> Scaling:
        """`mapminmax`: low to −1 and high to 1. A constant column maps to 0."""
        span = np.asarray(high - low, dtype=float)
        varies = span > 0
        return cls(np.where(varies, low, low - 1.0), 2 / np.where(varies, span, 2.0), -1.0)

    @classmethod
    def min_max(cls, rows: Array) -> Scaling:
        return cls.between(*np.nan_to_num([np.fmin.reduce(rows), np.fmax.reduce(rows)]))

    @classmethod
    def standard(cls, rows: Array) -> Scaling:
        """The scaling to zero mean and unit standard deviation. Gaps are ignored."""
        known = np.ma.masked_invalid(rows) if np.isnan(rows).any() else rows
        mean, deviation = np.ma.filled(known.mean(axis=0), 0.0), np.ma.filled(known.std(axis=0), 0.0)
        return cls(mean, 1 / np.where(deviation > 1e-12 * np.abs(mean), deviation, 1.0))

    def apply(self, rows: Value, ops: Ops = NUMPY) -> Value:
        scaled = ops.apply("mul", ops.apply("sub", rows, self.offset), self.gain)
        return ops.apply("add", scaled, self.base) if self.base else scaled

    def reverse(self, rows: Value, ops: Ops = NUMPY) -> Value:
        centred = ops.apply("sub", rows, self.base) if self.base else rows
        return ops.apply("add", ops.apply("div", centred, self.gain), self.offset)


def signs_of(values: Array) -> Array:
    """For each column, −1 if most of its values are negative, and otherwise 1."""
    return np.where(np.nansum(np.sign(values), axis=0) < 0, -1.0, 1.0)


def on_error_scale(values: Array, are_relative: Array, signs: Array | None = None) -> Array:
    """Values as (rows, targets), in logarithms for the targets whose errors count as ratios.

    A negative target's are −log(−value), which keeps their order. By default, the values show the `signs`.
    """
    signs = signs_of(values) if signs is None else signs
    return np.where(are_relative, signs * np.log((signs * values).clip(1e-300)), values)
