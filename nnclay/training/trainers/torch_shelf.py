"""Trains networks of several sizes at once, as one wide network that is called a shelf.

Trained alone, a small network spends nearly all its time on each step's overhead.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch
from scipy.linalg import block_diag

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.progress import report
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_annealing import annealed_epochs
from nnclay.training.trainers.torch_mlp import fast_for_small_networks
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob, glorot_layers


def _tanh_in_place(x: torch.Tensor) -> torch.Tensor:
    """Compute tanh as 2·sigmoid(2x) − 1, which takes a third of the time of PyTorch's own tanh."""
    return x.mul_(2).sigmoid_().mul_(2).sub_(1)


# The commonest transfer functions, each with its backward pass from its output. Both work in place.
_IN_PLACE: dict[str, tuple[Callable[..., torch.Tensor], Callable[..., torch.Tensor]]] = {
    "tansig": (_tanh_in_place, torch.ops.aten.tanh_backward.grad_input),
    "logsig": (torch.sigmoid_, torch.ops.aten.sigmoid_backward.grad_input),
    "relu": (torch.relu_, partial(torch.ops.aten.threshold_backward.grad_input, threshold=0)),
}


class _Shelf(NetworkStack):
    """A stack with one wide network for each job. In it, each size has its own neurons and outputs.

    Signals are (job, neuron, row) here, which makes the products of small layers twice as fast.
    """

    def __init__(self, parts: Sequence[Architecture], jobs: Sequence[TorchJob], spec: NetworkSpec) -> None:
        self._sizes = [part.sizes for part in parts]
        self._seeds = [job.seed for job in jobs]
        self._widths = np.array(self._sizes)[:, 1:]  # (sizes, layers)
        wide = replace(parts[0], sizes=(parts[0].sizes[0], *self._widths.sum(axis=0).tolist()))
        wide_jobs = []
        for job in jobs:  # each size gets its own copy of the targets
            x, y, *weights = job.train
            wide_jobs.append(replace(job, train=(x, np.tile(y, len(parts)), *weights)))
        super().__init__(wide, wide_jobs, spec)
        # Past the first layer, a neuron connects only to neurons of the same network.
        self._masks = []
        for depth in range(1, len(self.layers)):
            blocks = [np.ones(sizes[depth : depth + 2]) for sizes in self._sizes]
            self._masks.append(self.tensor(block_diag(*blocks)))

    def _start(self, index: int) -> list[tuple[Array, Array]]:
        by_size = [glorot_layers(sizes, np.random.default_rng(self._seeds[index])) for sizes in self._sizes]
        layers = []
        for depth, pairs in enumerate(zip(*by_size, strict=True)):
            weights, biases = zip(*pairs, strict=True)
            layers.append((block_diag(*weights) if depth else np.hstack(weights), np.hstack(biases)))
        return layers

    def residuals(self, inputs: torch.Tensor, targets: torch.Tensor, is_step: bool = False) -> torch.Tensor:
        signal, last = inputs.mT, len(self.layers) - 1
        for depth, (weights, bias) in enumerate(self.layers):
            weights = self.signed(weights * self._masks[depth - 1] if depth else weights, depth)
            signal = torch.baddbmm(bias.mT, weights.mT, signal)
            if self.architecture.skip and depth == last:
                signal = torch.baddbmm(signal, self.signed(self.parameters[-1], 0).mT, inputs.mT)
            signal = self.transfers[depth](signal)
            if is_step and self.dropout and depth < last:
                signal = self._dropped(signal)
        return signal.mT - targets

    def networks_of(self, index: int) -> list[Network]:
        """Cut one job's wide network into a network of each size."""
        wide, networks = self.network(self.parameters, index), []
        for ends, widths in zip(self._widths.cumsum(axis=0), self._widths, strict=True):
            neurons = [slice(None), *map(slice, ends - widths, ends)]
            layers = (
                Layer(layer.weights[after, before].copy(), layer.bias[after].copy(), layer.transfer)
                for layer, before, after in zip(wide.layers, neurons, neurons[1:], strict=False)
            )
            skip = None if wide.skip is None else wide.skip[neurons[-1]].copy()
            networks.append(Network(tuple(layers), skip))
        return networks


class _PlainShelf(_Shelf):
    """A shelf with one hidden layer, whose gradients are written out by hand into two reused arrays.

    Autograd would allocate new arrays for that layer in each step, which takes half of the time.
    """

    _hidden: torch.Tensor | None = None

    def gradients(self, *batch: torch.Tensor) -> Sequence[torch.Tensor]:
        inputs, targets, row_weights = batch
        (first, first_bias), (second, second_bias) = self.layers
        forward, backward = _IN_PLACE[self.architecture.transfers[0]]
        if self._hidden is None:
            self._hidden, self._slopes = inputs.new_empty((2, len(inputs), first.shape[2], inputs.shape[1]))
        with torch.no_grad():
            hidden = forward(torch.baddbmm(first_bias.mT, first.mT, inputs.mT, out=self._hidden))
            second = second * self._masks[0]
            outputs = torch.baddbmm(second_bias.mT, second.mT, hidden)
            of_outputs = outputs.sub_(targets.mT).mul_(row_weights.mT).mul_(2)
            of_sums = backward(
                torch.bmm(second, of_outputs, out=self._slopes), hidden, grad_input=self._slopes
            )
            return (
                torch.bmm(inputs.mT.contiguous(), of_sums.mT),
                of_sums.sum(dim=2).unsqueeze(1),
                torch.bmm(of_outputs, hidden.mT).mT * self._masks[0],
                of_outputs.sum(dim=2).unsqueeze(1),
            )


def _is_plain(architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec) -> bool:
    """Whether `_PlainShelf` can train these networks."""
    has_directions = any(job.directions is not None and job.directions.any() for job in jobs)
    has_extras = architecture.skip or spec.dropout or spec.loss != "squared" or has_directions
    return architecture.transfers in [(name, "purelin") for name in _IN_PLACE] and not has_extras


def train_shelf(
    architectures: Sequence[Architecture], jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[list[Network]]:
    """Train a network of each architecture for each job, by Adam. No history is recorded.

    The architectures may differ only in the widths of their hidden layers. A job's networks share their
    batches, and nothing else. If one diverges, they come back with weights that are not finite.
    """
    with fast_for_small_networks(architectures[-1], spec):
        kind = _PlainShelf if _is_plain(architectures[0], jobs, spec) else _Shelf
        shelf = kind(architectures, jobs, spec)
        run_epoch = annealed_epochs(shelf, spec)
        for epoch in range(1, spec.max_epochs + 1):
            run_epoch(epoch)
            report("epochs", epoch, spec.max_epochs)
    return [shelf.networks_of(index) for index in range(len(jobs))]
