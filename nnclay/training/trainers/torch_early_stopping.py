"""AdamW or L-BFGS, until the validation error stops falling."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch

from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.result import HistoryRow, TrainingResult
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob, require_finite

_LBFGS_STEPS_PER_EPOCH = 5


def _adamw_epoch(
    stack: NetworkStack, optimizer: torch.optim.Optimizer, rows: tuple[torch.Tensor, ...], size: int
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
    stack: NetworkStack, optimizer: torch.optim.LBFGS, rows: tuple[torch.Tensor, ...], decay: float
) -> None:
    def objective() -> torch.Tensor:
        optimizer.zero_grad()
        loss = stack.losses(*rows).mean() + decay * sum(weights.square().sum() for weights, _ in stack.layers)
        loss.backward()
        return loss

    optimizer.step(objective)


def _epoch_runner(
    stack: NetworkStack, rows: tuple[torch.Tensor, ...], spec: NetworkSpec
) -> Callable[[], None]:
    if spec.optimizer == "lbfgs":
        lbfgs = torch.optim.LBFGS(
            stack.parameters,
            max_iter=_LBFGS_STEPS_PER_EPOCH,
            max_eval=25,
            history_size=20,
            line_search_fn="strong_wolfe",
        )
        return partial(_lbfgs_epoch, stack, lbfgs, rows, spec.weight_decay)
    groups: list[dict[str, Any]] = [
        {"params": stack.parameters[::2]},
        {"params": stack.parameters[1::2], "weight_decay": 0.0},
    ]
    adamw = torch.optim.AdamW(groups, lr=spec.learning_rate, weight_decay=spec.weight_decay, fused=True)
    return partial(_adamw_epoch, stack, adamw, rows, spec.batch_size)


class _BestSoFar:
    """Each network's weights at its lowest watched error."""

    def __init__(self, stack: NetworkStack, networks: int) -> None:
        self._stack = stack
        self.parameters = [tensor.detach().clone() for tensor in stack.parameters]
        self.error = np.full(networks, np.inf)
        self.epoch = np.zeros(networks, dtype=int)

    def keep(self, networks: Array, errors: Array, epoch: int) -> None:
        if not networks.any():
            return
        self.error[networks], self.epoch[networks] = errors[networks], epoch
        chosen = self._stack.tensor(networks)[:, None, None]
        pairs = zip(self._stack.parameters, self.parameters, strict=True)
        self.parameters = [torch.where(chosen, now, kept) for now, kept in pairs]


def train_until_stalled(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    """Either all the jobs have validation rows or none has. Without them, the last epoch is kept."""
    stack = NetworkStack(architecture, jobs, spec)
    train = stack.padded([job.train for job in jobs])
    validation = stack.padded([job.validation or job.train for job in jobs])
    stops_early = jobs[0].validation is not None
    run_epoch, best = _epoch_runner(stack, train, spec), _BestSoFar(stack, len(jobs))
    running = np.ones(len(jobs), dtype=bool)
    histories: list[list[HistoryRow]] = [[] for _ in jobs]
    for epoch in range(spec.max_epochs + 1):
        if epoch:
            run_epoch()
        with torch.no_grad():
            train_errors = stack.errors(*train).cpu().numpy()
            require_finite(train_errors[running], epoch)
            watched = stack.errors(*validation).cpu().numpy() if stops_early else train_errors
            mean = watched.mean(axis=1)
            best.keep(running & (mean < best.error) if stops_early else running, mean, epoch)
        for index in np.flatnonzero(running).tolist():
            train_mse = jobs[index].mse_in_units(train_errors[index])
            validation_mse = jobs[index].mse_in_units(watched[index]) if stops_early else math.nan
            histories[index].append(HistoryRow(epoch, train_mse=train_mse, validation_mse=validation_mse))
        running &= epoch - best.epoch < spec.patience
        if not running.any():
            break
    return [
        TrainingResult(
            stack.network(best.parameters, index),
            history,
            int(best.epoch[index]),
            "max_epochs was reached" if running[index] else "the validation error stopped falling",
        )
        for index, history in enumerate(histories)
    ]
