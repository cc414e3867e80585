"""Trains by SOAP (Vyas and others, 2024): Adam in the eigenbases of each layer's two gradient covariances.

For a layer's gradient G, with the bias as a further row, those are the running means of G·Gᵀ and Gᵀ·G. With
their eigenvectors L and R, the running mean M of G, and the running mean V of (Lᵀ·G·R)², the step is

    L·(Lᵀ·M·R / √V)·Rᵀ

Each input also has a learned gain, which lets an irrelevant one fade, and the weights that are tested and
kept are a moving average.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from nnclay.training.thresholds import SQUARE_MEMORY
from nnclay.training.trainers.spec import NetworkSpec, steps_per_soap_epoch
from nnclay.training.trainers.torch_epochs import RunEpoch
from nnclay.training.trainers.torch_stack import NetworkStack

_MEAN_MEMORY, _COVARIANCE_MEMORY, _AVERAGE_MEMORY = 0.95, 0.97, 0.98
_STEPS_PER_BASIS = 20
_WIDEST_BASIS = 600  # a longer side is not rotated, since that would cost more than it saves
_GAIN_RATE = 3.0  # times the learning rate
_WARM_UP = 0.05  # the share of the steps in which the learning rate rises


class _Soap:
    """The optimiser of one matrix for each network, stacked as (network, in, out)."""

    def __init__(self, weights: torch.Tensor, sides: Sequence[int] = (1, 2)) -> None:
        self.weights = weights.detach().clone()
        self._mean, self._square = torch.zeros_like(self.weights), torch.zeros_like(self.weights)
        sizes = {side: weights.shape[side] for side in sides if 1 < weights.shape[side] <= _WIDEST_BASIS}
        self._covariances = {side: weights.new_zeros((len(weights), n, n)) for side, n in sizes.items()}
        self._bases: dict[int, torch.Tensor] = {}

    def _rotated(self, matrix: torch.Tensor, back: bool = False) -> torch.Tensor:
        if 1 in self._bases:
            matrix = torch.bmm(self._bases[1] if back else self._bases[1].mT, matrix)
        if 2 in self._bases:
            matrix = torch.bmm(matrix, self._bases[2].mT if back else self._bases[2])
        return matrix

    def _renew_bases(self) -> None:
        """Find each basis, or improve it by one step of subspace iteration."""
        for side, covariance in self._covariances.items():
            if side not in self._bases:
                self._bases[side] = (
                    torch.linalg.eigh(covariance.double().nan_to_num())[1].flip(2).to(covariance)
                )
                continue
            # The small multiple of the old basis keeps its directions where the covariance has none.
            product = torch.baddbmm(self._bases[side], covariance, self._bases[side], beta=1e-12)
            order = (self._bases[side] * product).sum(dim=1, keepdim=True).argsort(dim=2, descending=True)
            self._square = self._square.take_along_dim(order.mT if side == 1 else order, dim=side)
            self._bases[side] = torch.linalg.qr(product.take_along_dim(order, dim=2))[0]

    def step(self, gradient: torch.Tensor, number: int, rate: float, decay: float) -> None:
        """Take the step of that `number`, counted from 1."""
        if number % 2 or number < _STEPS_PER_BASIS:  # the covariances change slowly
            for side, covariance in self._covariances.items():
                along = gradient if side == 1 else gradient.mT
                covariance.baddbmm_(along, along.mT, beta=_COVARIANCE_MEMORY)
        if number % _STEPS_PER_BASIS == 0 or number in (1, 3, 8):
            self._renew_bases()
        rotated = self._rotated(gradient)
        self._mean.lerp_(gradient, 1 - _MEAN_MEMORY)
        self._square.mul_(SQUARE_MEMORY).addcmul_(rotated, rotated, value=1 - SQUARE_MEMORY)
        direction = self._rotated(self._rotated(self._mean) / self._square.sqrt().add_(1e-8), back=True)
        unbiased = math.sqrt(1 - SQUARE_MEMORY**number) / (1 - _MEAN_MEMORY**number)
        self.weights.mul_(1 - rate * decay).add_(direction, alpha=-rate * unbiased)


def _as_matrices(tensors: Sequence[torch.Tensor], layers: int) -> list[torch.Tensor]:
    """Join each layer's weights and bias into one matrix. Any skip weights follow as they are."""
    joined = [torch.cat(list(tensors[2 * depth : 2 * depth + 2]), dim=1) for depth in range(layers)]
    return [*joined, *tensors[2 * layers :]]


def _load(stack: NetworkStack, matrices: Sequence[torch.Tensor]) -> None:
    """Put matrices like those of `_as_matrices`, followed by the inputs' gains, into the stack."""
    *matrices, gains = matrices
    for (weights, bias), matrix in zip(stack.layers, matrices, strict=False):
        weights.copy_(matrix[:, :-1])
        bias.copy_(matrix[:, -1:])
    stack.parameters[0].mul_(gains)
    if stack.architecture.skip:
        stack.parameters[-1].copy_(matrices[-1])


def _weighted_batches(stack: NetworkStack, size: int) -> Iterator[tuple[torch.Tensor, ...]]:
    """Yield batches without end, in which each row occurs as often as its weight says.

    A row that stands for thousands would otherwise be missing from most batches, and swamp the others.
    """
    inputs, targets, weights = stack.training_rows
    shares = weights.mean(dim=2, keepdim=True)
    rows = (inputs, targets, weights / shares.clamp(min=1e-30) / size)
    totals = shares[:, :, 0].double().cumsum(dim=1).cpu().numpy()
    networks = stack.tensor(np.arange(len(totals))[:, None])
    draws = max(min(stack.row_counts) // size, 1) * size
    while True:
        drawn = []
        for total, rng in zip(totals, stack.generators, strict=True):
            evenly = (np.arange(draws) + rng.random()) / draws * total[-1]  # systematic sampling
            drawn.append(rng.permutation(np.searchsorted(total, evenly)))
        for batch in stack.tensor(np.stack(drawn)).split(size, dim=1):
            yield tuple(part[networks, batch] for part in rows)


def soap_epochs(stack: NetworkStack, spec: NetworkSpec) -> RunEpoch:
    """Return a function that runs one epoch. The learning rate rises briefly, then falls linearly to zero."""
    fewest, layers = min(stack.row_counts), len(stack.layers)
    size = min(spec.batch_size, fewest)
    per_epoch, batches = steps_per_soap_epoch(fewest, size), _weighted_batches(stack, size)
    steps = spec.max_epochs * per_epoch
    of_matrices = list(map(_Soap, _as_matrices(stack.parameters, layers)))
    of_gains = _Soap(torch.ones_like(stack.parameters[0][:, :, :1]), sides=())  # that is plain Adam
    present = [optimiser.weights for optimiser in (*of_matrices, of_gains)]
    averages = [weights.clone() for weights in present]

    def take_step(number: int) -> None:
        with torch.no_grad():
            _load(stack, present)
        gradients = stack.gradients(*next(batches))
        rate = spec.learning_rate * min(
            number / steps / _WARM_UP, (1 - (number - 1) / steps) / (1 - _WARM_UP)
        )
        with torch.no_grad():
            # The stack's first weights are the product of the gains and the first matrix.
            by_gains = (gradients[0] * present[0][:, :-1]).sum(dim=2, keepdim=True)
            by_matrices = _as_matrices([gradients[0] * of_gains.weights, *gradients[1:]], layers)
            for optimiser, gradient in zip(of_matrices, by_matrices, strict=True):
                optimiser.step(gradient, number, rate, spec.weight_decay)
            of_gains.step(by_gains, number, _GAIN_RATE * rate, spec.weight_decay)
            for average, weights in zip(averages, present, strict=True):
                average.lerp_(weights, max(1 - _AVERAGE_MEMORY, 1 / number))

    def run_epoch(epoch: int) -> None:
        for number in range((epoch - 1) * per_epoch + 1, epoch * per_epoch + 1):
            take_step(number)
        with torch.no_grad():
            _load(stack, averages)

    return run_epoch
