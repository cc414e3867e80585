"""Networks of one shape, stacked so that PyTorch trains them as one batch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.torch_module import activation
from nnclay.arithmetic.transfers import require_monotone
from nnclay.errors import InputError
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.setting import ANNEALED
from nnclay.training.trainers.spec import NetworkSpec

_HUBER_BEND = 0.5  # in standard deviations of the target


@dataclass(frozen=True)
class TorchJob:
    """The rows and seed of one network.

    Each set of rows is (inputs, targets) after scaling, with or without row weights as a third array. Only
    the validation rows can stop training early.
    """

    train: tuple[Array, ...]
    validation: tuple[Array, ...] | None
    seed: int
    error_scale: Array  # restores the targets' units in the history
    directions: Array | None = None  # each input's monotonic constraint: 1, −1 or 0
    test: tuple[Array, ...] | None = None  # rows whose error is only recorded

    def mse_in_units(self, scaled_errors: Array) -> float:
        return float((scaled_errors * self.error_scale**2).mean())


def usable_device(name: str) -> torch.device:
    try:
        chosen = name
        if name == "auto":
            chosen = "cuda" if torch.cuda.is_available() else "cpu"
        device = torch.device(chosen)
        torch.zeros(1, device=device, dtype=torch.float64)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"PyTorch cannot use device '{name}' here. Try device 'cpu'.") from error
    return device


def glorot_layers(sizes: Sequence[int], rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Draw each layer's starting weights as (in, out) and its bias as (1, out).

    They are uniform within ±√(6 / (in + out)), after Glorot and Bengio (2010).
    """
    layers = []
    for before, after in pairwise(sizes):
        limit = math.sqrt(6 / (before + after))
        layers.append((rng.uniform(-limit, limit, (before, after)), rng.uniform(-limit, limit, (1, after))))
    return layers


def _fan_in_layers(sizes: Sequence[int], rng: np.random.Generator) -> list[tuple[Array, Array]]:
    """Draw layers like `glorot_layers`, but within ±1/√in, as PyTorch's `Linear` does."""
    drawn = (rng.uniform(-1, 1, (before + 1, after)) / math.sqrt(before) for before, after in pairwise(sizes))
    return [(matrix[:-1], matrix[-1:]) for matrix in drawn]


class NetworkStack:
    """The networks' weights and rows, stacked along a first axis. No operation mixes two networks."""

    def __init__(self, architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec) -> None:
        self.architecture = architecture
        self.device = usable_device(spec.device)
        self.is_robust = spec.loss == "huber"
        self.dtype = torch.float32 if spec.optimizer in ANNEALED else torch.float64
        self.generators = [np.random.default_rng(job.seed) for job in jobs]
        self.dropout = 0.0 if spec.optimizer == "lbfgs" else spec.dropout  # a line search needs a steady loss
        self._dropout_generators = [np.random.default_rng([job.seed, 1]) for job in jobs if self.dropout]
        self._draw = _fan_in_layers if spec.optimizer == "soap" else glorot_layers
        self.training_rows = self.padded([job.train for job in jobs])
        self.row_counts = [len(job.train[0]) for job in jobs]
        self.layers = self._starting_layers(len(jobs))
        self.directions = self._stacked_directions(jobs)
        self.transfers = [activation(name) for name in architecture.transfers]
        self.parameters = [tensor for layer in self.layers for tensor in layer]
        if architecture.skip:
            shape = (len(jobs), architecture.sizes[0], architecture.sizes[-1])
            self.parameters.append(self.tensor(np.zeros(shape)).requires_grad_())

    def _start(self, index: int) -> list[tuple[Array, Array]]:
        return self._draw(self.architecture.sizes, self.generators[index])

    def _starting_layers(self, networks: int) -> list[tuple[torch.Tensor, ...]]:
        """Each layer's starting weights and bias, stacked over the networks."""
        starts = [self._start(index) for index in range(networks)]
        return [
            tuple(self.tensor(np.stack(arrays)).requires_grad_() for arrays in zip(*layers, strict=True))
            for layers in zip(*starts, strict=True)
        ]

    def _stacked_directions(self, jobs: Sequence[TorchJob]) -> torch.Tensor | None:
        """The inputs' directions as (network, input, 1), or None if no input has one."""
        free = np.zeros(self.architecture.sizes[0])
        directions = np.array([free if job.directions is None else job.directions for job in jobs])
        if not directions.any():
            return None
        require_monotone(self.architecture.transfers)
        return self.tensor(directions[:, :, None])

    def tensor(self, array: Array) -> torch.Tensor:
        return torch.as_tensor(
            array, dtype=self.dtype if array.dtype.kind == "f" else None, device=self.device
        )

    def padded(self, sets: Sequence[tuple[Array, ...]]) -> tuple[torch.Tensor, ...]:
        """Stack the networks' rows as inputs, targets and weights, padded to the same length.

        Each target's weights sum to 1 within a network. Gaps and padding have a weight of zero.
        """
        most, parts = max(len(rows[0]) for rows in sets), []
        for x, y, *given in sets:
            weights = ~np.isnan(y) * (given[0][:, None] if given else 1.0)
            parts.append((x, np.nan_to_num(y), weights / weights.sum(axis=0).clip(1e-12)))
        stacked = []
        for arrays in zip(*parts, strict=True):
            padded = torch.zeros(
                (len(arrays), most, arrays[0].shape[1]), dtype=self.dtype, device=self.device
            )
            for place, array in zip(padded, arrays, strict=True):
                place[: len(array)] = self.tensor(array)
            stacked.append(padded)
        return tuple(stacked)

    def signed(self, weights: torch.Tensor, depth: int) -> torch.Tensor:
        """Give a layer's weights the signs that the monotonic constraints need. See `Architecture.signs`."""
        if self.directions is None:
            return weights
        if depth:
            return weights.abs()
        return torch.where(self.directions == 0, weights, self.directions * weights.abs())

    def _dropped(self, signal: torch.Tensor) -> torch.Tensor:
        """Apply dropout. Each network draws its own neurons to leave out, and scales up the others."""
        draws = np.stack([rng.random(signal.shape[1:], np.float32) for rng in self._dropout_generators])
        return signal * self.tensor(draws >= self.dropout) / (1 - self.dropout)

    def residuals(self, inputs: torch.Tensor, targets: torch.Tensor, is_step: bool = False) -> torch.Tensor:
        """The outputs minus the targets, as (network, row, output). Only a training step has dropout."""
        signal, last = inputs, len(self.layers) - 1
        for depth, ((weights, bias), transfer) in enumerate(zip(self.layers, self.transfers, strict=True)):
            signal = torch.baddbmm(bias, signal, self.signed(weights, depth))
            if self.architecture.skip and depth == last:
                signal = torch.baddbmm(signal, inputs, self.signed(self.parameters[-1], 0))
            signal = transfer(signal)
            if is_step and self.dropout and depth < last:
                signal = self._dropped(signal)
        return signal - targets

    def errors(self, inputs: torch.Tensor, targets: torch.Tensor, row_weights: torch.Tensor) -> torch.Tensor:
        """The weighted mean squared error, as (network, output)."""
        return (self.residuals(inputs, targets).square() * row_weights).sum(dim=1)

    def losses(self, inputs: torch.Tensor, targets: torch.Tensor, row_weights: torch.Tensor) -> torch.Tensor:
        """The loss that a training step lowers, as (network, output).

        It is the weighted mean of r² for residuals r. In Huber's loss, that becomes δ·(2·|r| − δ) where |r|
        exceeds the bend δ.
        """
        residuals = self.residuals(inputs, targets, is_step=True)
        if not self.is_robust:
            return (residuals.square() * row_weights).sum(dim=1)
        sizes = residuals.abs()
        near = sizes.clamp(max=_HUBER_BEND)
        return (near * (2 * sizes - near) * row_weights).sum(dim=1)

    def gradients(self, *batch: torch.Tensor) -> Sequence[torch.Tensor]:
        """The gradient of the summed losses on a batch, for each of the parameters."""
        return torch.autograd.grad(self.losses(*batch).sum(), self.parameters)

    def network(self, parameters: list[torch.Tensor], index: int) -> Network:
        """Extract the network at `index` from stacked `parameters`."""

        def extracted(tensor: torch.Tensor) -> Array:
            return np.array(tensor[index].detach().cpu().numpy().T, dtype=float, order="C")

        layers = []
        for depth, transfer in enumerate(self.architecture.transfers):
            weights, bias = self.signed(parameters[2 * depth], depth), parameters[2 * depth + 1]
            layers.append(Layer(extracted(weights), extracted(bias)[:, 0], transfer))
        skip = extracted(self.signed(parameters[-1], 0)) if self.architecture.skip else None
        return Network(tuple(layers), skip)
