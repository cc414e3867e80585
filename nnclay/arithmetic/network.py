"""The plain network that every trainer, the published weights and a MATLAB import yield."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from nnclay.arithmetic.kernel_layers import polynomial, radial
from nnclay.arithmetic.ops import NUMPY, Array, Ops, Value
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.errors import InputError

if TYPE_CHECKING:
    import torch

# Only the default model has such layers. See `arithmetic.kernel_layers`.
KERNEL_LAYERS = {"radial": radial, "polynomial": polynomial}


@dataclass(frozen=True, eq=False)
class Layer:
    weights: Array  # (out, in)
    bias: Array
    transfer: str

    def __post_init__(self) -> None:
        if self.transfer not in (*TRANSFERS, *KERNEL_LAYERS):
            raise InputError(f"Unknown transfer function {self.transfer!r}.")
        if self.weights.ndim != 2 or self.bias.shape != self.weights.shape[:1]:
            raise InputError(f"Weights of shape {self.weights.shape} do not fit a bias of {self.bias.shape}.")

    @property
    def is_trainable(self) -> bool:
        """Whether further training may change its weights.

        Radial centres and polynomial powers stay fixed.
        """
        return self.transfer in TRANSFERS

    @property
    def format_version(self) -> int:
        """The oldest format version that can hold this layer."""
        return TRANSFERS[self.transfer].format_version if self.is_trainable else 4


@dataclass(frozen=True, eq=False)
class Network:
    """Layers in order. `skip`, if any, takes the inputs straight into the last layer's sum."""

    layers: tuple[Layer, ...]
    skip: Array | None = None

    def __post_init__(self) -> None:
        for before, after in zip(self.layers, self.layers[1:], strict=False):
            if after.weights.shape[1] != len(before.bias):
                raise InputError(
                    f"A layer of {len(before.bias)} neurons feeds one that takes {after.weights.shape[1]}."
                )

    @property
    def n_inputs(self) -> int:
        return self.layers[0].weights.shape[1]

    @property
    def n_outputs(self) -> int:
        return len(self.layers[-1].bias)

    def weights(self) -> list[Array]:
        """Every array that training sets."""
        arrays = [array for layer in self.layers for array in (layer.weights, layer.bias)]
        return arrays if self.skip is None else [*arrays, self.skip]

    def followed_by(self, matrix: Array, offset: Array) -> Network:
        """The network with its outputs, which must be linear, replaced by matrix·outputs + offset."""
        *hidden, last = self.layers
        changed = Layer(matrix @ last.weights, matrix @ last.bias + offset, "purelin")
        return Network((*hidden, changed), None if self.skip is None else matrix @ self.skip)

    def evaluate(self, ops: Ops, inputs: Value) -> Value:
        signal = inputs
        for layer in self.layers:
            if layer.transfer in KERNEL_LAYERS:
                signal = KERNEL_LAYERS[layer.transfer](ops, signal, layer.weights, layer.bias)
                continue
            signal = ops.dense(signal, layer.weights, layer.bias)
            if self.skip is not None and layer is self.layers[-1]:
                signal = ops.apply("add", signal, ops.dense(inputs, self.skip))
            signal = TRANSFERS[layer.transfer].function(ops, signal)
        return signal

    def __call__(self, inputs: Array) -> Array:
        return self.evaluate(NUMPY, np.asarray(inputs, dtype=float))

    def to_torch(self) -> torch.nn.Module:
        """Convert the network to a float64 `torch.nn.Module`. This needs the `train` extra."""
        from nnclay.arithmetic.torch_module import CalculationModule, NetworkModule

        if not all(layer.is_trainable for layer in self.layers):
            return CalculationModule(self.evaluate, self.n_inputs)
        return NetworkModule(
            [(layer.weights, layer.bias, layer.transfer) for layer in self.layers], self.skip
        )


def side_by_side(networks: Sequence[Network]) -> Network:
    """One network that gives the mean of several, each with one hidden layer and a linear output."""
    hidden, outputs = zip(*(network.layers for network in networks), strict=True)
    first = Layer(
        np.vstack([h.weights for h in hidden]), np.concatenate([h.bias for h in hidden]), hidden[0].transfer
    )
    last = Layer(
        np.hstack([o.weights for o in outputs]) / len(networks),
        np.mean([o.bias for o in outputs], axis=0),
        "purelin",
    )
    skips = [network.skip for network in networks if network.skip is not None]
    return Network((first, last), np.sum(skips, axis=0) / len(networks) if skips else None)
