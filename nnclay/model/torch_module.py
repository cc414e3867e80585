"""A Network as a PyTorch module."""

from __future__ import annotations

import torch

from nnclay.model.network import Network
from nnclay.model.ops import Array

ACTIVATIONS: dict[str, type[torch.nn.Module]] = {
    "tansig": torch.nn.Tanh,
    "logsig": torch.nn.Sigmoid,
    "relu": torch.nn.ReLU,
    "purelin": torch.nn.Identity,
}


def _linear(weights: Array, bias: Array | None) -> torch.nn.Linear:
    layer = torch.nn.Linear(weights.shape[1], weights.shape[0], bias is not None, dtype=torch.float64)
    layer.weight = torch.nn.Parameter(torch.tensor(weights))
    if bias is not None:
        layer.bias = torch.nn.Parameter(torch.tensor(bias))
    return layer


class NetworkModule(torch.nn.Module):
    def __init__(self, network: Network) -> None:
        super().__init__()
        self.layers = torch.nn.ModuleList(_linear(layer.weights, layer.bias) for layer in network.layers)
        self.transfers = torch.nn.ModuleList(ACTIVATIONS[layer.transfer]() for layer in network.layers)
        self.skip = None if network.skip is None else _linear(network.skip, None)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        signal = inputs
        for layer, transfer in zip(self.layers, self.transfers, strict=True):
            signal = layer(signal)
            if self.skip is not None and layer is self.layers[-1]:
                signal = signal + self.skip(inputs)
            signal = transfer(signal)
        return signal
