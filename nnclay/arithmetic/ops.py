"""The few array operations a model is made of.

A Surrogate states its arithmetic once, against `Ops`. NumPy runs it here; the ONNX and spreadsheet
exporters record the same calls. Every value has one row per prediction, and constants are scalars or vectors.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# Stands for "no limit": spreadsheets and float32 hold it, and it is past any measurement.
HUGE = 1e37
Value = Any
Results = dict[str, Array]  # by the name of the result column


class Ops(Protocol):
    def apply(self, name: str, *operands: Value) -> Value:
        """An element-wise function from `ELEMENTWISE`."""

    def dense(self, rows: Value, weights: Array, bias: Array | None = None) -> Value:
        """rows · weightsᵀ + bias."""

    def join(self, blocks: Sequence[Value]) -> Value:
        """Blocks of columns, side by side."""

    def reduce(self, name: str, rows: Value) -> Value:
        """The "min", "max" or "sum" of each row, as one column."""

    def column(self, rows: Value, index: int) -> Value:
        """One column of a block."""


def logsig(x: Array) -> Array:
    # This form cannot overflow.
    return 0.5 + 0.5 * np.tanh(0.5 * x)


ELEMENTWISE: dict[str, Callable[..., Array]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "tansig": np.tanh,
    "logsig": logsig,
    "relu": lambda x: np.maximum(x, 0.0),
    # Tests give 1.0 or 0.0, so that all values share one type and "and" is a product.
    "at_most": lambda a, b: (a <= b).astype(float),
    "equal": lambda a, b: (a == b).astype(float),
    # NaN is a value that was not measured. Only these two may be given one: runtimes differ on the rest.
    "measured": lambda x: (x == x).astype(float),
    "or_else": lambda x, other: np.asarray(np.where(x == x, x, other)),
    "keep_if": lambda flag, x: np.where(flag > 0, x, np.nan),
}


class NumpyOps:
    def apply(self, name: str, *operands: Value) -> Array:
        return ELEMENTWISE[name](*operands)

    def dense(self, rows: Array, weights: Array, bias: Array | None = None) -> Array:
        product = rows @ weights.T
        return product if bias is None else product + bias

    def join(self, blocks: Sequence[Array]) -> Array:
        return np.concatenate(blocks, axis=1)

    def reduce(self, name: str, rows: Array) -> Array:
        return getattr(rows, name)(axis=1, keepdims=True)

    def column(self, rows: Array, index: int) -> Array:
        return rows[:, index : index + 1]


NUMPY = NumpyOps()
