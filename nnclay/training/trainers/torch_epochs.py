"""The loop over epochs that every PyTorch optimiser shares: it records the errors, and stops early."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch

from nnclay.arithmetic.ops import Array
from nnclay.errors import DivergedError
from nnclay.training.trainers.result import HistoryRow, TrainingResult
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob

RunEpoch = Callable[[int], None]  # takes the epoch's number, from 1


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
        self.parameters = [torch.where(chosen, now.detach(), kept) for now, kept in pairs]


def run_epochs(
    stack: NetworkStack,
    jobs: Sequence[TorchJob],
    spec: NetworkSpec,
    run_epoch: RunEpoch,
    recorded_every: int = 1,
) -> list[TrainingResult]:
    """Either all the jobs have validation rows or none has. With them the best epoch is kept, else the last.

    Validation rows are watched in every epoch. Without them, only every `recorded_every`-th is recorded.
    """
    parts = {"train_mse": stack.training_rows}
    if jobs[0].validation is not None:
        parts["validation_mse"] = stack.padded([job.validation or job.train for job in jobs])
    if jobs[0].test is not None:
        parts["test_mse"] = stack.padded([job.test or job.train for job in jobs])
    is_watched, best = "validation_mse" in parts, _BestSoFar(stack, len(jobs))
    running = np.ones(len(jobs), dtype=bool)
    histories: list[list[HistoryRow]] = [[] for _ in jobs]
    for epoch in range(spec.max_epochs + 1):
        if epoch:
            run_epoch(epoch)
        if not is_watched and epoch % recorded_every and epoch < spec.max_epochs:
            continue
        with torch.no_grad():
            errors = {name: stack.errors(*rows).cpu().numpy() for name, rows in parts.items()}
        if not np.isfinite(errors["train_mse"][running]).all():
            raise DivergedError(f"Training diverged in epoch {epoch}. Lower learning_rate.")
        watched = errors["validation_mse" if is_watched else "train_mse"].mean(axis=1)
        best.keep(running & (watched < best.error) if is_watched else running, watched, epoch)
        for index in np.flatnonzero(running).tolist():
            in_units = {name: jobs[index].mse_in_units(part[index]) for name, part in errors.items()}
            if jobs[index].test is None:
                in_units.pop("test_mse", None)
            histories[index].append(HistoryRow(epoch, **in_units))
        running &= epoch - best.epoch < (spec.patience or math.inf)
        if not running.any():
            break
    ended = "the rate reached zero" if spec.optimizer == "adam" else "max_epochs was reached"
    return [
        TrainingResult(
            stack.network(best.parameters, index),
            history,
            int(best.epoch[index]),
            ended if running[index] else "the validation error stopped falling",
        )
        for index, history in enumerate(histories)
    ]
