"""A PyTorch module's weights as our networks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from torch import nn

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.arithmetic.torch_module import CalculationModule, NetworkModule, transfer_of
from nnclay.errors import InputError
from nnclay.estimators.torch_tracing import array_of, linear_layer, traced_network


def _layer(linear: Any, transfer: str) -> Layer:
    return linear_layer(linear.weight, linear.bias, transfer)


def network_of(module: nn.Module, inputs: int) -> Network:
    """The network that a float64 module on the CPU computes in evaluation mode."""
    if not isinstance(module, NetworkModule) or module.skip is None:
        return traced_network(module, inputs)
    pairs = zip(module.layers, module.transfers, strict=True)
    layers = tuple(_layer(linear, str(transfer_of(transfer))) for linear, transfer in pairs)
    return Network(layers, array_of(module.skip.weight))


def fine_tuned(module: CalculationModule) -> Surrogate:
    """The model that the module was made from, with the weights that it has now."""
    source: Surrogate = module.calculation.__self__  # type: ignore[attr-defined]
    if not isinstance(source, Surrogate):
        raise InputError("This module is one network of an ensemble. Use the whole model's to_torch().")
    layers, members = module.layers_of(source.trainable_weights()), []
    for member in source.members:
        tuned = [
            _layer(next(layers), layer.transfer) if layer.is_trainable else layer
            for layer in member.network.layers
        ]
        skip = None if member.network.skip is None else array_of(next(layers).weight)
        members.append(replace(member, network=Network(tuple(tuned), skip)))
    # The shares are fixed now, but a module that an earlier release made may have trained them.
    shares = module.layers_of(
        [array for m in members for array in (m.shares, m.gap_shares) if array is not None]
    )
    for index, member in enumerate(members):
        plain = array_of(next(shares).weight)
        with_gaps = None if member.gap_shares is None else array_of(next(shares).weight)
        members[index] = replace(member, shares=plain, gap_shares=with_gaps)
    return replace(source, members=tuple(members))
