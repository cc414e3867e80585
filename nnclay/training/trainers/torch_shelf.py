"""Trains networks of several sizes at once. Alone, a small network's time is nearly all overhead."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_annealing import annealed_epochs
from nnclay.training.trainers.torch_mlp import fast_for_small_networks
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob, glorot_layers


def _quick_tanh(x: torch.Tensor) -> torch.Tensor:
    """2·sigmoid(2x) − 1, in a third of the time of PyTorch's own tanh."""
    return torch.sigmoid(x.mul_(2)).mul(2).sub_(1)


class _Shelf(NetworkStack):
    """Each network is padded to the widest with neurons that reach nothing, and so learn nothing.

    Signals are (network, neuron, row) here, which makes the products of small layers twice as fast.
    """

    def __init__(
        self,
        widest: Architecture,
        sizes: Sequence[tuple[int, ...]],
        jobs: Sequence[TorchJob],
        spec: NetworkSpec,
    ) -> None:
        self._sizes = sizes
        super().__init__(widest, jobs, spec)
        # For each layer, which of the neurons that feed it are real.
        masks = [
            np.arange(width) < np.array(sizes)[:, [depth]] for depth, width in enumerate(widest.sizes[:-1])
        ]
        self._masks = [None if mask.all() else self.tensor(1.0 * mask[:, :, None]) for mask in masks]
        self._transfers = [
            _quick_tanh if name == "tansig" else module
            for name, module in zip(widest.transfers, self.transfers, strict=True)
        ]

    def _start(self, index: int) -> list[tuple[Array, Array]]:
        layers, padded = glorot_layers(self._sizes[index], self.generators[index]), []
        for (weights, bias), (before, after) in zip(layers, pairwise(self.architecture.sizes), strict=True):
            more_inputs, more_neurons = (0, before - len(weights)), (0, after - bias.size)
            padded.append(
                (np.pad(weights, (more_inputs, more_neurons)), np.pad(bias, ((0, 0), more_neurons)))
            )
        return padded

    def residuals(self, inputs: torch.Tensor, targets: torch.Tensor, is_step: bool = False) -> torch.Tensor:
        signal, last = inputs.mT, len(self.layers) - 1
        for depth, ((weights, bias), mask) in enumerate(zip(self.layers, self._masks, strict=True)):
            weights = self.signed(weights if mask is None else weights * mask, depth)
            signal = torch.baddbmm(bias.mT, weights.mT, signal)
            if self.architecture.skip and depth == last:
                signal = torch.baddbmm(signal, self.signed(self.parameters[-1], 0).mT, inputs.mT)
            signal = self._transfers[depth](signal)
            if is_step and self.dropout and depth < last:
                signal = self._dropped(signal)
        return signal.mT - targets

    def without_padding(self, index: int) -> Network:
        padded = self.network(self.parameters, index)
        layers = (
            Layer(layer.weights[:after, :before].copy(), layer.bias[:after].copy(), layer.transfer)
            for layer, (before, after) in zip(padded.layers, pairwise(self._sizes[index]), strict=True)
        )
        return Network(tuple(layers), padded.skip)


def train_shelf(
    architectures: Sequence[Architecture], jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[Network]:
    """One network for each job and its architecture, by Adam and without a history.

    The architectures may differ only in their hidden layers' widths. Each network starts and draws its
    batches as it would alone. One that diverges comes back with weights that are not finite.
    """
    widest = max(architectures, key=lambda architecture: architecture.n_weights)
    with fast_for_small_networks(widest, spec):
        shelf = _Shelf(widest, [architecture.sizes for architecture in architectures], jobs, spec)
        run_epoch = annealed_epochs(shelf, spec)
        for epoch in range(1, spec.max_epochs + 1):
            run_epoch(epoch)
    return [shelf.without_padding(index) for index in range(len(jobs))]
