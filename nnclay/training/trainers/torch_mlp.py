"""Multilayer perceptrons in PyTorch. Networks of one shape train together as one batch."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.torch_module import ACTIVATIONS
from nnclay.errors import DivergedError, InputError
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.result import HistoryRow, TrainingResult
from nnclay.training.trainers.spec import NetworkSpec

_LBFGS_STEPS_PER_EPOCH = 5
# For "adam". An epoch of a small table is a step or two, and of a large one more than it needs.
_STEPS_PER_EPOCH, _SHARE_OF_A_LARGE_EPOCH = (3, 25), 0.1
_RECORDED_POINTS = 25
_HUBER_BEND = 0.5  # in the target's deviations


@dataclass(frozen=True)
class TorchJob:
    """One network's scaled (inputs, targets[, row weights]). Only validation rows stop it early."""

    train: tuple[Array, ...]
    validation: tuple[Array, ...] | None
    seed: int
    error_scale: Array  # restores the targets' units in the history
    directions: Array | None = None  # of the inputs


def _device(name: str) -> torch.device:
    try:
        device = torch.device(("cuda" if torch.cuda.is_available() else "cpu") if name == "auto" else name)
        torch.zeros(1, device=device, dtype=torch.float64)
    except (RuntimeError, AssertionError, TypeError, ImportError) as error:
        raise InputError(f"PyTorch cannot use device '{name}' in float64 here. Try device 'cpu'.") from error
    return device


class _Stack:
    """The networks' weights and rows, stacked along a first axis. No operation mixes two networks."""

    def __init__(self, architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec) -> None:
        self.architecture, self.device, self.is_robust = (
            architecture,
            _device(spec.device),
            spec.loss == "huber",
        )
        self.dtype = torch.float32 if spec.optimizer == "adam" else torch.float64
        self.generators = [np.random.default_rng(job.seed) for job in jobs]
        self.layers = []
        for before, after in pairwise(architecture.sizes):
            limit = math.sqrt(6 / (before + after))  # Glorot
            weights = np.stack([rng.uniform(-limit, limit, (before, after)) for rng in self.generators])
            bias = np.stack([rng.uniform(-limit, limit, (1, after)) for rng in self.generators])
            self.layers.append((self.tensor(weights).requires_grad_(), self.tensor(bias).requires_grad_()))
        directions = np.array(
            [np.zeros(architecture.sizes[0]) if j.directions is None else j.directions for j in jobs]
        )
        self.directions = self.tensor(directions[:, :, None]) if directions.any() else None
        self.transfers = [ACTIVATIONS[name]() for name in architecture.transfers]
        self.parameters = [tensor for layer in self.layers for tensor in layer]
        if architecture.skip:
            shape = (len(jobs), architecture.sizes[0], architecture.sizes[-1])
            self.parameters.append(self.tensor(np.zeros(shape)).requires_grad_())

    def tensor(self, array: Array) -> torch.Tensor:
        return torch.as_tensor(
            array, dtype=self.dtype if array.dtype.kind == "f" else None, device=self.device
        )

    def padded(self, sets: Sequence[tuple[Array, ...]]) -> tuple[torch.Tensor, ...]:
        """Inputs, targets and each target's weight in its network's mean; gaps and padding weigh nothing."""
        most, parts = max(len(rows[0]) for rows in sets), []
        for x, y, *given in sets:
            weights = ~np.isnan(y) * (given[0][:, None] if given else 1.0)
            parts.append((x, np.nan_to_num(y), weights / weights.sum(axis=0).clip(1e-12)))
        return tuple(
            self.tensor(np.stack([np.pad(array, ((0, most - len(array)), (0, 0))) for array in arrays]))
            for arrays in zip(*parts, strict=True)
        )

    def signed(self, weights: torch.Tensor, depth: int) -> torch.Tensor:
        """With the signs of `Architecture.signs`."""
        if self.directions is None:
            return weights
        return (
            weights.abs()
            if depth
            else torch.where(self.directions == 0, weights, self.directions * weights.abs())
        )

    def residuals(self, inputs: torch.Tensor, targets: torch.Tensor) -> torch.Tensor:
        signal = inputs
        for depth, ((weights, bias), transfer) in enumerate(zip(self.layers, self.transfers, strict=True)):
            signal = torch.baddbmm(bias, signal, self.signed(weights, depth))
            if self.architecture.skip and depth == len(self.layers) - 1:
                signal = torch.baddbmm(signal, inputs, self.signed(self.parameters[-1], 0))
            signal = transfer(signal)
        return signal - targets

    def errors(self, inputs: torch.Tensor, targets: torch.Tensor, row_weights: torch.Tensor) -> torch.Tensor:
        """Mean squared error as (network, output)."""
        return (self.residuals(inputs, targets).square() * row_weights).sum(dim=1)

    def losses(self, inputs: torch.Tensor, targets: torch.Tensor, row_weights: torch.Tensor) -> torch.Tensor:
        if not self.is_robust:
            return self.errors(inputs, targets, row_weights)
        sizes = self.residuals(inputs, targets).abs()
        near = sizes.clamp(max=_HUBER_BEND)
        return (near * (2 * sizes - near) * row_weights).sum(dim=1)

    def network(self, parameters: list[torch.Tensor], index: int) -> Network:
        def own(tensor: torch.Tensor) -> Array:
            return np.array(tensor[index].detach().cpu().numpy().T, dtype=float, order="C")

        layers = (
            Layer(
                own(self.signed(parameters[2 * depth], depth)), own(parameters[2 * depth + 1])[:, 0], transfer
            )
            for depth, transfer in enumerate(self.architecture.transfers)
        )
        return Network(tuple(layers), own(self.signed(parameters[-1], 0)) if self.architecture.skip else None)


def _adamw_epoch(
    stack: _Stack, optimizer: torch.optim.Optimizer, rows: tuple[torch.Tensor, ...], size: int
) -> None:
    total = rows[0].shape[1]
    batches = [rows]
    if total > size:
        order = stack.tensor(np.stack([rng.permutation(total) for rng in stack.generators]))[:, :, None]
        shuffled = [tensor.take_along_dim(order, dim=1) for tensor in rows]
        batches = list(zip(*(t.tensor_split(math.ceil(total / size), dim=1) for t in shuffled), strict=True))
    for batch in batches:
        optimizer.zero_grad()
        stack.losses(*batch).sum().backward()
        optimizer.step()


def _lbfgs_epoch(
    stack: _Stack, optimizer: torch.optim.LBFGS, rows: tuple[torch.Tensor, ...], decay: float
) -> None:
    def objective() -> torch.Tensor:
        optimizer.zero_grad()
        loss = stack.losses(*rows).mean() + decay * sum(weights.square().sum() for weights, _ in stack.layers)
        loss.backward()
        return loss

    optimizer.step(objective)


def _train_together(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    stack = _Stack(architecture, jobs, spec)
    train = stack.padded([job.train for job in jobs])
    stops_early = jobs[0].validation is not None
    validation = stack.padded([job.validation or job.train for job in jobs])
    optimizer: torch.optim.Optimizer
    if spec.optimizer == "lbfgs":
        optimizer = torch.optim.LBFGS(
            stack.parameters,
            max_iter=_LBFGS_STEPS_PER_EPOCH,
            max_eval=25,
            history_size=20,
            line_search_fn="strong_wolfe",
        )
    else:
        groups: list[dict[str, Any]] = [
            {"params": stack.parameters[::2]},
            {"params": stack.parameters[1::2], "weight_decay": 0.0},
        ]
        optimizer = torch.optim.AdamW(
            groups, lr=spec.learning_rate, weight_decay=spec.weight_decay, fused=True
        )
    best = [tensor.detach().clone() for tensor in stack.parameters]
    lowest, best_epoch = np.full(len(jobs), np.inf), np.zeros(len(jobs), dtype=int)
    last_epoch, running = np.zeros(len(jobs), dtype=int), np.ones(len(jobs), dtype=bool)
    record = []
    for epoch in range(spec.max_epochs + 1):
        if epoch and isinstance(optimizer, torch.optim.LBFGS):
            _lbfgs_epoch(stack, optimizer, train, spec.weight_decay)
        elif epoch:
            _adamw_epoch(stack, optimizer, train, spec.batch_size)
        with torch.no_grad():
            train_errors = stack.errors(*train).cpu().numpy()
            watched = stack.errors(*validation).cpu().numpy() if stops_early else train_errors
            record.append((train_errors, watched))
            if not np.isfinite(train_errors[running]).all():
                raise DivergedError(f"Training diverged in epoch {epoch}. Lower learning_rate.")
            better = running & ((watched.mean(axis=1) < lowest) | (not stops_early))
            if better.any():
                lowest[better], best_epoch[better] = watched.mean(axis=1)[better], epoch
                chosen = stack.tensor(better)[:, None, None]
                best = [
                    torch.where(chosen, now, kept) for now, kept in zip(stack.parameters, best, strict=True)
                ]
        last_epoch[running] = epoch
        running &= epoch - best_epoch < spec.patience
        if not running.any():
            break
    errors = np.array(record)
    results = []
    for index, job in enumerate(jobs):
        curves = (errors[: last_epoch[index] + 1, :, index] * job.error_scale**2).mean(axis=2).tolist()
        history: list[HistoryRow] = [
            (epoch, math.nan, math.nan, fitted, held if stops_early else math.nan, math.nan)
            for epoch, (fitted, held) in enumerate(curves)
        ]
        reason = "max_epochs was reached" if running[index] else "the validation error stopped falling"
        results.append(TrainingResult(stack.network(best, index), history, int(best_epoch[index]), reason))
    return results


def _annealed(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    """Adam on small batches. The decay is a prior on the weights, so it fades as rows are added."""
    stack = _Stack(architecture, jobs, spec)
    rows, counts = stack.padded([job.train for job in jobs]), [len(job.train[0]) for job in jobs]
    size = min(spec.batch_size, *counts)
    batches = min(counts) // size
    per_epoch = max(int(np.clip(batches, *_STEPS_PER_EPOCH)), int(_SHARE_OF_A_LARGE_EPOCH * batches))
    steps = spec.max_epochs * per_epoch
    groups: list[dict[str, Any]] = [
        {"params": stack.parameters[::2], "weight_decay": 2 * spec.weight_decay / min(counts)},
        {"params": stack.parameters[1::2]},
    ]
    optimizer = torch.optim.Adam(groups, lr=spec.learning_rate, betas=(0.9, 0.99), eps=1e-6, fused=True)
    # One table of all networks' rows, so that a batch is a single lookup.
    table = torch.cat(rows, dim=2).flatten(0, 1)
    widths, starts = [part.shape[2] for part in rows], rows[0].shape[1] * np.arange(len(jobs))[:, None]
    table[:, -widths[2] :] *= min(counts) / size

    def take_step(step: int, batch: torch.Tensor) -> None:
        for group in optimizer.param_groups:
            group["lr"] = spec.learning_rate * min(1.0, 2 * (1 - step / steps))
        optimizer.zero_grad()
        stack.losses(*table[batch].split(widths, dim=2)).sum().backward()
        optimizer.step()

    def shuffled() -> Iterator[torch.Tensor]:
        while True:
            drawn = [
                rng.permutation(n)[: batches * size] for rng, n in zip(stack.generators, counts, strict=True)
            ]
            yield from stack.tensor(np.stack(drawn) + starts).split(size, dim=1)

    stream, record = shuffled(), {}
    for epoch in range(spec.max_epochs + 1):
        for step in range((epoch - 1) * per_epoch, epoch * per_epoch) if epoch else ():
            take_step(step, next(stream))
        if epoch % max(spec.max_epochs // _RECORDED_POINTS, 1) == 0 or epoch == spec.max_epochs:
            with torch.no_grad():
                record[epoch] = stack.errors(*rows).cpu().numpy()
            if not np.isfinite(record[epoch]).all():
                raise DivergedError(f"Training diverged in epoch {epoch}. Lower learning_rate.")
    return [
        TrainingResult(
            stack.network(stack.parameters, index),
            [
                (
                    epoch,
                    math.nan,
                    math.nan,
                    float((mse[index] * job.error_scale**2).mean()),
                    math.nan,
                    math.nan,
                )
                for epoch, mse in record.items()
            ],
            spec.max_epochs,
            "the rate reached zero",
        )
        for index, job in enumerate(jobs)
    ]


def train_torch(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    threads = torch.get_num_threads()
    # Threads slow small networks down, and change the last bits of the result.
    if architecture.n_weights < 20_000:
        torch.set_num_threads(1)
    try:
        if spec.optimizer == "adam":
            torch.set_flush_denormal(
                True
            )  # a dead neuron's weights decay into subnormals, which are very slow
            return _annealed(architecture, jobs, spec)
        # L-BFGS picks one step length for all it is given, which would let folds influence each other.
        if spec.optimizer == "lbfgs" or len({job.validation is None for job in jobs}) > 1:
            return [_train_together(architecture, [job], spec)[0] for job in jobs]
        return _train_together(architecture, jobs, spec)
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
