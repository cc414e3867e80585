"""Adam on small batches of all rows, while its rate falls to zero."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch

from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.result import HistoryRow, TrainingResult
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob, require_finite

# An epoch of a small table is a step or two, and of a large one more than it needs.
_STEPS_PER_EPOCH, _SHARE_OF_A_LARGE_EPOCH = (3, 25), 0.1
_RECORDED_POINTS = 25


def _steps_per_epoch(batches: int) -> int:
    return max(int(np.clip(batches, *_STEPS_PER_EPOCH)), int(_SHARE_OF_A_LARGE_EPOCH * batches))


def _batches(
    stack: NetworkStack, rows: tuple[torch.Tensor, ...], counts: Sequence[int], size: int
) -> Iterator[tuple[torch.Tensor, ...]]:
    """Without end. Each network draws from its own `counts` of the padded rows."""
    # One table of all networks' rows, so that a batch is a single lookup.
    table = torch.cat(rows, dim=2).flatten(0, 1)
    widths = [part.shape[2] for part in rows]
    starts = rows[0].shape[1] * np.arange(len(counts))[:, None]
    table[:, -widths[2] :] *= min(counts) / size
    used = min(counts) // size * size
    while True:
        drawn = [rng.permutation(count)[:used] for rng, count in zip(stack.generators, counts, strict=True)]
        for batch in stack.tensor(np.stack(drawn) + starts).split(size, dim=1):
            yield table[batch].split(widths, dim=2)


def _adam(stack: NetworkStack, spec: NetworkSpec, rows: int) -> torch.optim.Adam:
    """The decay is a prior on the weights, so it fades as rows are added."""
    groups: list[dict[str, Any]] = [
        {"params": stack.parameters[::2], "weight_decay": 2 * spec.weight_decay / rows},
        {"params": stack.parameters[1::2]},
    ]
    return torch.optim.Adam(groups, lr=spec.learning_rate, betas=(0.9, 0.99), eps=1e-6, fused=True)


def train_annealed(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    stack = NetworkStack(architecture, jobs, spec)
    rows, counts = stack.padded([job.train for job in jobs]), [len(job.train[0]) for job in jobs]
    size = min(spec.batch_size, *counts)
    per_epoch = _steps_per_epoch(min(counts) // size)
    steps = spec.max_epochs * per_epoch
    optimizer, batches = _adam(stack, spec, min(counts)), _batches(stack, rows, counts, size)
    histories: list[list[HistoryRow]] = [[] for _ in jobs]

    def record(epoch: int) -> None:
        with torch.no_grad():
            errors = stack.errors(*rows).cpu().numpy()
        require_finite(errors, epoch)
        for history, job, own in zip(histories, jobs, errors, strict=True):
            history.append(HistoryRow(epoch, train_mse=job.mse_in_units(own)))

    record(0)
    for epoch in range(1, spec.max_epochs + 1):
        for step in range((epoch - 1) * per_epoch, epoch * per_epoch):
            for group in optimizer.param_groups:
                group["lr"] = spec.learning_rate * min(1.0, 2 * (1 - step / steps))
            optimizer.zero_grad()
            stack.losses(*next(batches)).sum().backward()
            optimizer.step()
        if epoch % max(spec.max_epochs // _RECORDED_POINTS, 1) == 0 or epoch == spec.max_epochs:
            record(epoch)
    return [
        TrainingResult(
            stack.network(stack.parameters, index), history, spec.max_epochs, "the rate reached zero"
        )
        for index, history in enumerate(histories)
    ]
