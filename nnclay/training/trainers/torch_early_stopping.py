"""One epoch of AdamW or L-BFGS, whose settings stay the same throughout training."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import torch

from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_epochs import RunEpoch
from nnclay.training.trainers.torch_stack import NetworkStack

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


def steady_epochs(stack: NetworkStack, spec: NetworkSpec) -> RunEpoch:
    """Return a function that runs one epoch of AdamW or L-BFGS. Biases get no weight decay."""
    if spec.optimizer == "lbfgs":
        lbfgs = torch.optim.LBFGS(
            stack.parameters,
            max_iter=_LBFGS_STEPS_PER_EPOCH,
            max_eval=25,
            history_size=20,
            line_search_fn="strong_wolfe",
        )
        return lambda epoch: _lbfgs_epoch(stack, lbfgs, stack.training_rows, spec.weight_decay)
    groups: list[dict[str, Any]] = [
        {"params": stack.parameters[::2]},
        {"params": stack.parameters[1::2], "weight_decay": 0.0},
    ]
    adamw = torch.optim.AdamW(groups, lr=spec.learning_rate, weight_decay=spec.weight_decay, fused=True)
    return lambda epoch: _adamw_epoch(stack, adamw, stack.training_rows, spec.batch_size)
