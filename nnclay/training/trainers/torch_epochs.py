"""The loop over epochs that every PyTorch optimiser shares: it records the errors, and stops early."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch

from nnclay.arithmetic.ops import Array
from nnclay.errors import DivergedError
from nnclay.progress import report
from nnclay.training.thresholds import JUDGED_ROWS
from nnclay.training.trainers.result import HistoryRow, TrainingResult
from nnclay.training.trainers.setting import ANNEALED
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob

RunEpoch = Callable[[int], None]  # takes the epoch's number, from 1


class _BestSoFar:
    """Remembers each network's weights at the epoch of its lowest validation error."""

    def __init__(self, stack: NetworkStack, networks: int) -> None:
        self._stack = stack
        self.parameters = [tensor.detach().clone() for tensor in stack.parameters]
        self.error = np.full(networks, np.inf)
        self.epoch = np.zeros(networks, dtype=int)

    def keep(self, networks: Array, errors: Array, epoch: int) -> None:
        """Store the present weights and errors of the networks in the mask `networks`."""
        if not networks.any():
            return
        self.error[networks], self.epoch[networks] = errors[networks], epoch
        chosen = self._stack.tensor(networks)[:, None, None]
        pairs = zip(self._stack.parameters, self.parameters, strict=True)
        self.parameters = [torch.where(chosen, now.detach(), kept) for now, kept in pairs]


def _recorded_rows(
    stack: NetworkStack, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> dict[str, tuple[torch.Tensor, ...]]:
    """The rows on which errors are recorded, by their field in `HistoryRow`.

    If a job lacks rows that the first job has, its training rows stand in for them.
    """
    parts = {"train_mse": stack.training_rows}
    if spec.optimizer == "soap":  # its tables are long, and this error decides nothing
        every = math.ceil(max(stack.row_counts) / JUDGED_ROWS)
        parts["train_mse"] = stack.padded([tuple(array[::every] for array in job.train) for job in jobs])
    if jobs[0].validation is not None:
        parts["validation_mse"] = stack.padded([job.validation or job.train for job in jobs])
    if jobs[0].test is not None:
        parts["test_mse"] = stack.padded([job.test or job.train for job in jobs])
    return parts


def _history_row(job: TorchJob, index: int, epoch: int, errors: dict[str, Array]) -> HistoryRow:
    """The errors of the network at `index` in the stack, in its targets' units."""
    in_units = {name: job.mse_in_units(part[index]) for name, part in errors.items()}
    if job.test is None:
        in_units.pop("test_mse", None)
    return HistoryRow(epoch, **in_units)


def _stop_reason(spec: NetworkSpec, ran_to_the_end: bool) -> str:
    if not ran_to_the_end:
        return "the validation error stopped falling"
    return "the rate reached zero" if spec.optimizer in ANNEALED else "max_epochs was reached"


def _is_recorded(epoch: int, last: int, every: int) -> bool:
    return epoch % every == 0 or epoch == last


def run_epochs(
    stack: NetworkStack,
    jobs: Sequence[TorchJob],
    spec: NetworkSpec,
    run_epoch: RunEpoch,
    recorded_every: int = 1,
) -> list[TrainingResult]:
    """Train the stack's networks, and return a result for each job.

    Either all the jobs have validation rows, or none has. With them, every epoch is recorded and the best is
    kept. Without them, one epoch in `recorded_every` is recorded and the last is kept.
    """
    parts = _recorded_rows(stack, jobs, spec)
    is_watched, best = "validation_mse" in parts, _BestSoFar(stack, len(jobs))
    running = np.ones(len(jobs), dtype=bool)
    histories: list[list[HistoryRow]] = [[] for _ in jobs]
    for epoch in range(spec.max_epochs + 1):
        if epoch:  # epoch 0 records the starting weights
            run_epoch(epoch)
            report("epochs", epoch, spec.max_epochs)
        if not is_watched and not _is_recorded(epoch, spec.max_epochs, recorded_every):
            continue
        with torch.no_grad():
            errors = {name: stack.errors(*rows).cpu().numpy() for name, rows in parts.items()}
        if not np.isfinite(errors["train_mse"][running]).all():
            raise DivergedError(f"Training diverged in epoch {epoch}. Lower learning_rate.")
        if is_watched:
            watched = errors["validation_mse"].mean(axis=1)
            best.keep(running & (watched < best.error), watched, epoch)
        else:
            best.keep(running, errors["train_mse"].mean(axis=1), epoch)
        for index in np.flatnonzero(running).tolist():
            histories[index].append(_history_row(jobs[index], index, epoch, errors))
        running &= epoch - best.epoch < (spec.patience or math.inf)
        if not running.any():
            break
    return [
        TrainingResult(
            stack.network(best.parameters, index),
            history,
            int(best.epoch[index]),
            _stop_reason(spec, running[index]),
        )
        for index, history in enumerate(histories)
    ]
