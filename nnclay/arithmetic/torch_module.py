"""A model's arithmetic as a PyTorch module."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.fingerprint import lineage
from nnclay.arithmetic.ops import Array, Ops, Value
from nnclay.arithmetic.transfers import TRANSFERS

_TRAINING_ROWS = "nnclay_training_rows"


def activation(name: str) -> torch.nn.Module:
    """The PyTorch module of a transfer function."""
    transfer = TRANSFERS[name]
    return getattr(torch.nn, transfer.torch_class)(**transfer.torch_settings)


def transfer_of(module: torch.nn.Module) -> str | None:
    """The name of the transfer function that a module computes, or None if nnclay has no such function."""
    for transfer in TRANSFERS.values():
        has_settings = all(
            getattr(module, key, None) == value for key, value in transfer.torch_settings.items()
        )
        if type(module) is getattr(torch.nn, transfer.torch_class) and has_settings:
            return transfer.name
    return None


def _past_gaps(product: Callable[..., torch.Tensor], a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Multiply or divide so that a NaN in one factor does not make the other factor's gradient NaN."""
    gaps = a.isnan() | b.isnan()
    return torch.where(gaps, torch.nan, product(torch.where(gaps, 1.0, a), torch.where(gaps, 1.0, b)))


_ELEMENTWISE: dict[str, Callable[..., torch.Tensor]] = {
    **{name: getattr(torch, name) for name in ("add", "sub", "abs", "exp", "log", "sqrt", "relu")},
    "mul": partial(_past_gaps, torch.mul),
    "div": partial(_past_gaps, torch.div),
    "min": torch.minimum,
    "max": torch.maximum,
    "tansig": torch.tanh,
    "logsig": torch.sigmoid,
    "at_most": lambda a, b: (a <= b).to(a.dtype),
    "equal": lambda a, b: (a == b).to(a.dtype),
    "measured": lambda x: (x == x).to(x.dtype),
    "or_else": lambda x, other: torch.where(x == x, x, other),
    "keep_if": lambda flag, x: torch.where(flag > 0, x, torch.nan),
}


def _linear(weights: Array, bias: Array | None) -> torch.nn.Linear:
    # On the meta device it draws no weights, and so leaves the user's random numbers alone.
    layer = torch.nn.Linear(weights.shape[1], weights.shape[0], bias is not None, device="meta")
    layer.weight = torch.nn.Parameter(torch.tensor(np.array(weights, dtype=float)))
    if bias is not None:
        layer.bias = torch.nn.Parameter(torch.tensor(np.array(bias, dtype=float)))
    return layer


class NetworkModule(torch.nn.Module):
    def __init__(self, layers: Sequence[tuple[Array, Array, str]], skip: Array | None) -> None:
        super().__init__()
        self.layers = torch.nn.ModuleList(_linear(weights, bias) for weights, bias, _ in layers)
        self.transfers = torch.nn.ModuleList(activation(transfer) for *_, transfer in layers)
        self.skip = None if skip is None else _linear(skip, None)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        signal = inputs
        for layer, transfer in zip(self.layers, self.transfers, strict=True):
            signal = layer(signal)
            if self.skip is not None and layer is self.layers[-1]:
                signal = signal + self.skip(inputs)
            signal = transfer(signal)
        return signal


class _TorchOps:
    """`Ops` in PyTorch, for one forward pass. The n-th matrix product uses the n-th of `layers`.

    The first pass creates those layers.
    """

    def __init__(self, layers: torch.nn.ModuleList, like: torch.Tensor) -> None:
        self._layers, self._like = layers, like
        self.multiplied_by: list[Array] = []

    def apply(self, name: str, *operands: Value) -> Value:
        return _ELEMENTWISE[name](*(x if torch.is_tensor(x) else self._like.new_tensor(x) for x in operands))

    def dense(self, rows: Value, weights: Array, bias: Array | None = None) -> Value:
        if len(self.multiplied_by) == len(self._layers):
            self._layers.append(_linear(weights, bias))
        self.multiplied_by.append(weights)
        return self._layers[len(self.multiplied_by) - 1](rows)

    def join(self, blocks: Sequence[Value]) -> Value:
        return torch.cat(list(blocks), dim=1)

    def reduce(self, name: str, rows: Value) -> Value:
        return getattr(rows, name if name == "sum" else f"a{name}")(dim=1, keepdim=True)

    def column(self, rows: Value, index: int) -> Value:
        return rows[:, index : index + 1]


class CalculationModule(torch.nn.Module):
    """Any calculation on `Ops` from one matrix to another, with its products as trainable layers."""

    def __init__(self, calculation: Callable[[Ops, Any], Any], width: int) -> None:
        super().__init__()
        self.calculation, self.width, self.layers = calculation, width, torch.nn.ModuleList()
        self.forward(torch.ones(1, width, dtype=torch.float64))

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        if inputs.ndim != 2 or inputs.shape[1] != self.width:
            raise ValueError(
                f"The model takes a matrix of {self.width} columns; got shape {tuple(inputs.shape)}."
            )
        return self.calculation(_TorchOps(self.layers, inputs), inputs)

    def layers_of(self, arrays: Sequence[Array]) -> Iterator[Any]:
        """Find the layer that was made from each of these arrays of weights."""
        like = next(self.parameters()).new_ones(1, self.width)
        ops = _TorchOps(self.layers, like)
        self.calculation(ops, like)
        pairs = zip(ops.multiplied_by, self.layers, strict=True)
        return (next(layer for weights, layer in pairs if weights is array) for array in arrays)


def remembering_rows(module: torch.nn.Module, card: ModelCard) -> torch.nn.Module:
    """Attach to the module, as plain data, the fingerprints of the rows that its model was trained on.

    The names of its numeric inputs and targets go with them, since a user's arrays may have none.
    """
    numeric = [variable.name for variable in card.inputs if not variable.categories]
    record = {"fingerprints": lineage(card.fingerprint), "inputs": numeric, "targets": card.target_names}
    setattr(module, _TRAINING_ROWS, record)
    return module


def remembered_rows(module: torch.nn.Module) -> list[Json]:
    """The records that `remembering_rows` attached to the module, or to any module inside it."""
    return [getattr(part, _TRAINING_ROWS) for part in module.modules() if hasattr(part, _TRAINING_ROWS)]
