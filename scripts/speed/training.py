"""Levenberg-Marquardt, batched PyTorch networks and the default model."""

from __future__ import annotations

import time
import tracemalloc
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial

import numpy as np
import pyrenn
import torch
import torch_levenberg_marquardt as tlm
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf

from nnclay import FitNetRegressor
from nnclay.training.architecture import nguyen_widrow
from nnclay.training.assembly import fit_default
from nnclay.training.dataset import Dataset
from nnclay.training.least_squares import LeastSquares
from nnclay.training.levenberg_marquardt import Schedule, train_levenberg_marquardt
from nnclay.training.spec import NetworkSpec
from nnclay.training.torch_mlp import TorchJob, train_torch
from speed.measure import Row, best_times, duration, result, synthetic

EPOCHS = 20


def _epoch_times(data: Dataset, neurons: int, repeats: int) -> list[float]:
    """Ours, torch-levenberg-marquardt's from the same weights, and the floor."""
    architecture = NetworkSpec(hidden=(neurons,)).architecture(5, 2)
    start = nguyen_widrow(architecture, np.random.default_rng(0))
    x, y = torch.tensor(data.x), torch.tensor(data.y)
    jacobian = np.asfortranarray(np.random.default_rng(0).normal(size=(data.y.size, len(start))))
    diagonal = np.arange(len(start))

    def ours() -> None:
        problem = LeastSquares(architecture, data.x, data.y)
        assert train_levenberg_marquardt(problem, start, Schedule(EPOCHS, min_grad=0)).best_epoch == EPOCHS

    def peer() -> None:
        module = tlm.training.LevenbergMarquardtModule(
            architecture.network(start).to_torch(), tlm.loss.MSELoss(), solve_method="cholesky"
        )
        for _ in range(EPOCHS):
            module.training_step(x, y)

    def floor() -> None:
        for _ in range(EPOCHS):
            gram = dsyrk(1.0, jacobian, trans=1, lower=1)
            gram[diagonal, diagonal] += 1.0
            dpotrf(gram, lower=1, clean=0, overwrite_a=1)

    return [seconds / EPOCHS for seconds in best_times([ours, peer, floor], repeats)]


def _pyrenn_epoch(data: Dataset) -> float:
    with warnings.catch_warnings(action="ignore"), redirect_stdout(None):
        train = partial(pyrenn.train_LM, data.x.T, data.y.T, k_max=EPOCHS, E_stop=0)
        return best_times([lambda: train(pyrenn.CreateNN([5, 9, 2]))], 3)[0] / EPOCHS


def levenberg_marquardt() -> Iterator[Row]:
    for rows, neurons, target in ((73, 9, 10), (73, 25, 5), (5000, 25, 4)):
        data, work = synthetic(rows), f"LM epoch, {rows:,} rows, {neurons} neurons"
        ours, peer, floor = _epoch_times(data, neurons, 15 if rows < 100 else 4)
        yield result(
            work, duration(ours), f"torch-levenberg-marquardt {duration(peer)}", peer / ours, f">= {target}"
        )
        if neurons == 9:
            peer = _pyrenn_epoch(data)
            yield result(work, duration(ours), f"pyrenn {duration(peer)}", peer / ours, ">= 50")
        elif rows == 73:
            yield result(work, duration(ours), f"floor {duration(floor)}", ours / floor, "<= 2")


def _plain_loop(jobs: list[TorchJob], epochs: int) -> None:
    """What one would write by hand: the same networks, steps and validation, one after another."""
    for job in jobs:
        assert job.validation is not None
        x, y, held_x, held_y = map(torch.tensor, (*job.train, *job.validation))
        network = torch.nn.Sequential(
            torch.nn.Linear(5, 32), torch.nn.Tanh(), torch.nn.Linear(32, 2)
        ).double()
        optimizer = torch.optim.AdamW(network.parameters(), lr=0.01, weight_decay=1e-3)
        for _ in range(epochs):
            optimizer.zero_grad()
            torch.nn.functional.mse_loss(network(x), y).backward()
            optimizer.step()
            with torch.no_grad():
                torch.nn.functional.mse_loss(network(held_x), held_y).item()


def torch_batch() -> Iterator[Row]:
    data, epochs = synthetic(88), 200
    jobs = [
        TorchJob((data.x[:73], data.y[:73]), (data.x[73:], data.y[73:]), seed, np.ones(2))
        for seed in range(20)
    ]
    spec = NetworkSpec("torch", (32,), max_epochs=epochs, patience=epochs + 1)
    ours, loop = best_times(
        [partial(train_torch, spec.architecture(5, 2), jobs, spec), partial(_plain_loop, jobs, epochs)], 3
    )
    yield result(
        "20 PyTorch MLPs, 32 neurons", duration(ours), f"plain loop {duration(loop)}", loop / ours, ">= 5"
    )


def _working_megabytes(rows: int) -> tuple[float, float]:
    """Peak memory of the training loop itself, and of a whole `FitNetRegressor.fit`."""
    data, architecture = synthetic(rows), NetworkSpec(hidden=(25,)).architecture(5, 2)
    problem, start = (
        LeastSquares(architecture, data.x, data.y),
        nguyen_widrow(architecture, np.random.default_rng(0)),
    )
    peaks = []
    for work in (
        partial(train_levenberg_marquardt, problem, start, Schedule(3)),
        partial(FitNetRegressor(25, max_epochs=3).fit, data.x, data.y),
    ):
        work()  # first imports would count
        tracemalloc.start()
        work()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    return peaks[0], peaks[1]


def scaling() -> Iterator[Row]:
    (small, small_fit), (large, large_fit) = _working_megabytes(10_000), _working_megabytes(100_000)
    ours, peer = (
        f"{large:.1f} MB (whole fit {large_fit:.0f} MB)",
        f"10,000 rows {small:.1f} MB (whole fit {small_fit:.0f} MB)",
    )
    yield result("LM memory beyond the data, 100,000 rows", ours, peer, large / small, "<= 1.1")
    times = []
    for rows in (10_000, 100_000):
        data, start = synthetic(rows, outputs=1), time.perf_counter()
        fit_default(data, 0)
        times.append(time.perf_counter() - start)
    yield result(
        "default model, 100,000 rows",
        duration(times[1]),
        f"10,000 rows {duration(times[0])}",
        times[1] / times[0],
        "<= 12",
    )
