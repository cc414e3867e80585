"""Multilayer perceptrons in PyTorch. Networks of one shape train together as one batch."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch

from nnclay.training.thresholds import SAMPLED_ROWS
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.result import TrainingResult
from nnclay.training.trainers.setting import ANNEALED
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_annealing import annealed_epochs
from nnclay.training.trainers.torch_early_stopping import steady_epochs
from nnclay.training.trainers.torch_epochs import run_epochs
from nnclay.training.trainers.torch_soap import soap_epochs
from nnclay.training.trainers.torch_stack import NetworkStack, TorchJob

_RECORDED_POINTS = 25  # a history without held-out rows records about this many epochs


def _train_together(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec
) -> list[TrainingResult]:
    stack = NetworkStack(architecture, jobs, spec)
    if spec.optimizer == "soap":
        return run_epochs(stack, jobs, spec, soap_epochs(stack, spec))
    if spec.optimizer != "adam":
        return run_epochs(stack, jobs, spec, steady_epochs(stack, spec))
    in_every_epoch = jobs[0].test is not None and max(stack.row_counts) <= SAMPLED_ROWS
    every = 1 if in_every_epoch else max(spec.max_epochs // _RECORDED_POINTS, 1)
    return run_epochs(stack, jobs, spec, annealed_epochs(stack, spec), every)


@contextmanager
def fast_for_small_networks(
    architecture: Architecture, spec: NetworkSpec, on_one_thread: bool = False
) -> Iterator[None]:
    """Set PyTorch's threads and its handling of subnormal numbers for training, and reset them afterwards."""
    threads = torch.get_num_threads()
    # Threads slow small networks down, and change the last bits of the result.
    if on_one_thread or architecture.n_weights < 20_000:
        torch.set_num_threads(1)
    # A dead neuron's weights decay into subnormals, which are very slow.
    torch.set_flush_denormal(spec.optimizer in ANNEALED)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.set_flush_denormal(False)


def train_torch(
    architecture: Architecture, jobs: Sequence[TorchJob], spec: NetworkSpec, on_one_thread: bool = False
) -> list[TrainingResult]:
    """Train one network for each job, all as one batch where they cannot influence each other."""
    with fast_for_small_networks(architecture, spec, on_one_thread):
        # L-BFGS picks one step length for all it is given, which would let folds influence each other.
        if spec.optimizer == "lbfgs" or len({job.validation is None for job in jobs}) > 1:
            return [_train_together(architecture, [job], spec)[0] for job in jobs]
        return _train_together(architecture, jobs, spec)
