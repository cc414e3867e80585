"""A grid of PyTorch networks beside the two ways in which people write one themselves."""

from __future__ import annotations

import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from accuracy.problems import Problem, geometric_mean, problem, rms
from external_data import TABLES
from torch import nn

from nnclay.arithmetic.ops import Array
from nnclay.reader import load_table
from nnclay.runs.config import load_config
from nnclay.tables.options import ReadOptions
from nnclay.training.preparation.held_out import outer_folds
from speed.measure import Row, best_times, duration, result, run_quietly, synthetic

_TRANSFERS = {"tansig": nn.Tanh, "logsig": nn.Sigmoid, "relu": nn.ReLU}
_SIZES, _REPEATS = range(2, 26), 3
_RATE, _DECAY, _BATCH, _EPOCHS = 0.03, 0.05, 64, 300  # as in nnclay's grid
Fit = Callable[[nn.Module, torch.Tensor, torch.Tensor], None]


def _passes(rows: int) -> int:
    """Through the rows, for about as many steps as nnclay takes: 3 to 25 in each of its epochs."""
    return round(_EPOCHS * int(np.clip(rows // _BATCH, 3, 25)) / np.ceil(rows / _BATCH))


def _plain_loop(network: nn.Module, x: torch.Tensor, y: torch.Tensor) -> None:
    optimizer = torch.optim.Adam(network.parameters(), _RATE, weight_decay=2 * _DECAY / len(x))
    for _ in range(_passes(len(x))):
        for batch in torch.randperm(len(x)).split(_BATCH):
            optimizer.zero_grad()
            nn.functional.mse_loss(network(x[batch]), y[batch]).backward()
            optimizer.step()


def _skorch(network: nn.Module, x: torch.Tensor, y: torch.Tensor) -> None:
    from skorch import NeuralNetRegressor

    NeuralNetRegressor(
        network,
        optimizer=torch.optim.Adam,
        optimizer__weight_decay=2 * _DECAY / len(x),
        lr=_RATE,
        batch_size=_BATCH,
        max_epochs=_passes(len(x)),
        iterator_train__shuffle=True,
        train_split=None,
        verbose=0,
    ).fit(x, y)


def _errors(fit: Fit, table: Problem, test: Array, transfer: str, size: int) -> Array:
    x, y = table.X.to_numpy(), table.y[:, None]
    x, y = (torch.tensor((v - v[~test].mean(0)) / v[~test].std(0), dtype=torch.float32) for v in (x, y))
    network = nn.Sequential(nn.Linear(x.shape[1], size), _TRANSFERS[transfer](), nn.Linear(size, 1))
    fit(network, x[~test], y[~test])
    return (network(x[test]) - y[test]).detach().numpy()[:, 0] * table.y[~test].std()


def _peer(fit: Fit, table: Problem, sizes: list[int], folds: list[Array]) -> tuple[float, pd.Series]:
    """Its seconds for the whole grid, scaled up from these sizes and folds, and the RMSE of those cells."""
    _errors(fit, table.take(np.arange(len(table.y)) < 70), np.arange(70) < 6, "relu", 2)  # for its imports
    torch.manual_seed(0)
    start, cells = time.perf_counter(), {}
    for cell in product(_TRANSFERS, sizes):
        cells[cell] = rms(np.concatenate([_errors(fit, table, test, *cell) for test in folds]))
    share = len(sizes) * len(folds) / (len(_SIZES) * 5 * _REPEATS)
    return (time.perf_counter() - start) / share, pd.Series(cells)


def _beside_peers(name: str, table: Problem, samples: dict[str, tuple[list[int], int]]) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path, out = Path(folder, "table.csv"), Path(folder, "run")
        table.X.assign(y=table.y, group=table.groups).to_csv(path, index=False)
        command = ["sweep", path, "--target", "y", "--group", "group", "--jobs", 1, "--out", out]
        command += ["--trainers", "torch", "--neurons", "2-25", "--transfers", ",".join(_TRANSFERS)]
        command += [
            "--fixed",
            "optimizer=adam",
            "--repeats",
            _REPEATS,
        ]  # the same work on a table of any size
        (ours,) = best_times([partial(run_quietly, sys.executable, "-m", "nnclay", *command)], 1)
        our_errors = pd.read_csv(out / "grid.csv", index_col=["transfer", "neurons"])["rmse"]
        data = load_config(out / "config.toml").data.select(load_table(path, ReadOptions())).data
    # The very folds of the sweep, as other folds alone move an RMSE by several percent.
    rows = np.arange(len(data))
    tests = [np.isin(rows, fold.test) for repeat in range(_REPEATS) for fold in outer_folds(data, 0, repeat)]
    for peer, fit, target in (("a plain loop", _plain_loop, ">= 8"), ("skorch", _skorch, ">= 50")):
        sizes, folds = samples[peer]
        seconds, errors = _peer(fit, table, sizes, tests[:folds])
        text = f"{peer} {duration(seconds)}"
        if folds == len(tests):  # only then are the two errors from the same tests
            text += f"; our RMSE is {geometric_mean(list(our_errors[errors.index] / errors)):.2f} of its"
        yield result(f"1,080 PyTorch fits, {name}", duration(ours), text, seconds / ours, target)


def torch_grid() -> Iterator[Row]:
    """Our whole command in one process, against the peers' fits alone.

    A peer's time hardly depends on the size or the fold, so the slow runs are timed on some and scaled up.
    """
    clays = problem("cc_reconstituted", *TABLES["cc_reconstituted"], "soil")
    samples = {"a plain loop": (list(_SIZES[::3]), 15), "skorch": ([4, 22], 5)}
    yield from _beside_peers("cc_reconstituted", clays, samples)
    data = synthetic(5000, outputs=1)
    made_up = Problem(pd.DataFrame(data.columns), data.y[:, 0], data.groups)
    yield from _beside_peers("5,000 rows", made_up, {"a plain loop": ([4, 22], 5), "skorch": ([13], 1)})
