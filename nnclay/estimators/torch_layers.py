"""A PyTorch module's weights as our networks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import nn

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.arithmetic.torch_module import CalculationModule, NetworkModule, transfer_of
from nnclay.errors import InputError

_KNOWN = "Linear, Tanh, Sigmoid, ReLU, BatchNorm1d and Dropout"


def _array(tensor: torch.Tensor) -> Array:
    return np.array(tensor.detach().numpy(), dtype=float)


def _steps(module: nn.Module) -> Iterator[nn.Module]:
    """A subclass may compute anything, so only the very types are known."""
    if type(module) is nn.Sequential:
        for step in module:
            yield from _steps(step)
    elif type(module) in (nn.Linear, nn.BatchNorm1d) or transfer_of(module):
        yield module
    elif type(module) is not nn.Dropout:
        raise InputError(f"{type(module).__name__} cannot be converted. Give an nn.Sequential of {_KNOWN}.")


def _linear(step: nn.Linear, transfer: str = "purelin") -> Layer:
    weights = _array(step.weight)
    return Layer(weights, np.zeros(len(weights)) if step.bias is None else _array(step.bias), transfer)


def _normalisation(step: nn.BatchNorm1d) -> Layer:
    if step.running_mean is None or step.running_var is None:
        raise InputError(
            "BatchNorm1d without running statistics depends on its batch, and cannot be converted."
        )
    gain = (_array(step.weight) if step.affine else 1.0) / np.sqrt(_array(step.running_var) + step.eps)
    return Layer(
        np.diag(gain),
        (_array(step.bias) if step.affine else 0.0) - gain * _array(step.running_mean),
        "purelin",
    )


def network_of(module: nn.Module, inputs: int) -> Network:
    """Of a module on the CPU, as it computes in evaluation."""
    if isinstance(module, NetworkModule):
        pairs = zip(module.layers, module.transfers, strict=True)
        own = tuple(_linear(layer, transfer_of(transfer)) for layer, transfer in pairs)  # type: ignore[arg-type]
        return Network(own, None if module.skip is None else _array(module.skip.weight))
    layers = [Layer(np.eye(inputs), np.zeros(inputs), "purelin")]
    for step in _steps(module):
        last = layers[-1]
        if isinstance(step, nn.Linear | nn.BatchNorm1d):
            layer = _linear(step) if isinstance(step, nn.Linear) else _normalisation(step)
        else:
            layer = Layer(np.eye(len(last.bias)), np.zeros(len(last.bias)), str(transfer_of(step)))
        if layer.weights.shape[1] != len(last.bias):
            raise InputError(f"{step} takes {layer.weights.shape[1]} columns, and is given {len(last.bias)}.")
        if last.transfer == "purelin":  # two linear steps are one
            layers[-1] = Layer(
                layer.weights @ last.weights, layer.weights @ last.bias + layer.bias, layer.transfer
            )
        else:
            layers.append(layer)
    return Network(tuple(layers))


def fine_tuned(module: CalculationModule) -> Surrogate:
    """The model that the module was made from, with the weights that it has now."""
    source: Surrogate = module.calculation.__self__  # type: ignore[attr-defined]
    if not isinstance(source, Surrogate):
        raise InputError("This module is one network of an ensemble. Use the whole model's to_torch().")
    layers = module.layers_of(source.trainable_weights())

    def weights(array: Array | None) -> Array | None:
        return None if array is None else _array(next(layers).weight)

    members = []
    for member in source.members:
        tuned = [
            _linear(next(layers), layer.transfer) if layer.is_trainable else layer
            for layer in member.network.layers
        ]
        skip = weights(member.network.skip)
        shares = _array(next(layers).weight)
        members.append(
            replace(
                member,
                network=Network(tuple(tuned), skip),
                shares=shares,
                gap_shares=weights(member.gap_shares),
            )
        )
    return replace(source, members=tuple(members))
