"""Trains by Adam on small batches, with a learning rate that falls to zero."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch.optim.adam import adam

from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_epochs import RunEpoch
from nnclay.training.trainers.torch_stack import NetworkStack

# One pass over a small table would be too few steps for an epoch, and one over a large table too many.
_STEPS_PER_EPOCH, _SHARE_OF_A_LARGE_EPOCH = (3, 25), 0.1
_ROWS_DRAWN_AT_ONCE = 8192  # for each network


def _steps_per_epoch(batches: int) -> int:
    return max(int(np.clip(batches, *_STEPS_PER_EPOCH)), int(_SHARE_OF_A_LARGE_EPOCH * batches))


def _batches(stack: NetworkStack, size: int) -> Iterator[tuple[torch.Tensor, ...]]:
    """Yield batches of inputs, targets and weights without end.

    Each network goes through its own rows, in its own random orders.
    """
    rows, counts = stack.training_rows, stack.row_counts
    # All the networks' rows go into one table, so that a batch is a single lookup.
    table = torch.cat(rows, dim=2).flatten(0, 1)
    widths = [part.shape[2] for part in rows]
    starts = rows[0].shape[1] * np.arange(len(counts))[:, None]
    table[:, -widths[2] :] *= min(counts) / size  # so that the row weights of a batch sum to about 1
    used, passes = min(counts) // size * size, max(_ROWS_DRAWN_AT_ONCE // min(counts), 1)
    while True:
        drawn = [
            rng.permuted(np.tile(np.arange(count), (passes, 1)), axis=1)[:, :used].ravel()
            for rng, count in zip(stack.generators, counts, strict=True)
        ]
        by_step = (np.stack(drawn) + starts).reshape(len(counts), -1, size).swapaxes(0, 1)
        for batch in stack.tensor(by_step.reshape(len(by_step), -1)):
            yield table.index_select(0, batch).view(len(counts), size, -1).split(widths, dim=2)


class _Adam:
    """PyTorch's fused Adam, called as a function: importing its optimiser classes takes seconds."""

    def __init__(self, parameters: list[torch.Tensor], weight_decay: float) -> None:
        self._parameters, self._weight_decay = parameters, weight_decay
        self._means = [torch.zeros_like(tensor) for tensor in parameters]
        self._squares = [torch.zeros_like(tensor) for tensor in parameters]
        self._steps = [tensor.new_zeros((), dtype=torch.float32) for tensor in parameters]

    @torch.no_grad()
    def step(self, gradients: Sequence[torch.Tensor], rate: float) -> None:
        adam(
            self._parameters,
            [gradient.contiguous() for gradient in gradients],
            self._means,
            self._squares,
            [],
            self._steps,
            fused=True,
            amsgrad=False,
            beta1=0.9,
            beta2=0.99,
            lr=rate,
            weight_decay=self._weight_decay,
            eps=1e-6,
            maximize=False,
        )


def annealed_epochs(stack: NetworkStack, spec: NetworkSpec) -> RunEpoch:
    """Return a function that runs one epoch of Adam.

    The learning rate is constant for the first half of the steps, and then falls linearly to zero.
    """
    fewest = min(stack.row_counts)
    size = min(spec.batch_size, fewest)
    per_epoch, batches = _steps_per_epoch(fewest // size), _batches(stack, size)
    # The decay is a prior on the weights, so it fades as rows are added.
    of_weights = _Adam(stack.parameters[::2], 2 * spec.weight_decay / fewest)
    of_biases = _Adam(stack.parameters[1::2], 0.0)

    def run_epoch(epoch: int) -> None:
        for step in range((epoch - 1) * per_epoch, epoch * per_epoch):
            rate = spec.learning_rate * min(1.0, 2 * (1 - step / (spec.max_epochs * per_epoch)))
            gradients = stack.gradients(*next(batches))
            of_weights.step(gradients[::2], rate)
            of_biases.step(gradients[1::2], rate)

    return run_epoch
