"""Multilayer perceptrons in PyTorch. Networks of one shape train together as one batch."""

from __future__ import annotations

from collections.abc import Sequence

import torch

from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.result import TrainingResult
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_annealing import train_annealed
from nnclay.training.trainers.torch_early_stopping import train_until_stalled
from nnclay.training.trainers.torch_stack import TorchJob


def train_torch(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    threads = torch.get_num_threads()
    # Threads slow small networks down, and change the last bits of the result.
    if architecture.n_weights < 20_000:
        torch.set_num_threads(1)
    try:
        if spec.optimizer == "adam":
            # A dead neuron's weights decay into subnormals, which are very slow.
            torch.set_flush_denormal(True)
            return train_annealed(architecture, jobs, spec)
        # L-BFGS picks one step length for all it is given, which would let folds influence each other.
        if spec.optimizer == "lbfgs" or len({job.validation is None for job in jobs}) > 1:
            return [train_until_stalled(architecture, [job], spec)[0] for job in jobs]
        return train_until_stalled(architecture, jobs, spec)
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)
