"""Levenberg-Marquardt through `fit`, and a whole `nnclay train`."""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import pyrenn
import torch
import torch_levenberg_marquardt as tlm
from external_data import external

from nnclay import FitNetRegressor
from nnclay.training.preparation.dataset import Dataset
from speed.measure import Row, best_times, duration, result, synthetic

EPOCHS = 40
FIRST_RELEASE = "0e9e4b4"
_ROOT = Path(__file__).parents[2]


def _epoch_times(data: Dataset, neurons: int, repeats: int) -> list[float]:
    """Ours, and torch-levenberg-marquardt's from the same weights."""
    settings = {"validation_fraction": 0, "test_fraction": 0, "random_state": 0}
    start = FitNetRegressor(neurons, max_epochs=0, **settings).fit(data.x, data.y).network_
    x, y = torch.tensor(data.x), torch.tensor(data.y)

    def ours() -> int:
        return FitNetRegressor(neurons, max_epochs=EPOCHS, **settings).fit(data.x, data.y).best_epoch_

    epochs = ours()

    def peer() -> None:
        module = tlm.training.LevenbergMarquardtModule(
            start.to_torch(), tlm.loss.MSELoss(), solve_method="cholesky"
        )
        for _ in range(epochs):
            module.training_step(x, y)

    return [seconds / epochs for seconds in best_times([ours, peer], repeats)]


def _pyrenn_epoch(data: Dataset) -> float:
    with warnings.catch_warnings(action="ignore"), redirect_stdout(None):
        train = partial(pyrenn.train_LM, data.x.T, data.y.T, k_max=EPOCHS, E_stop=0)
        return best_times([lambda: train(pyrenn.CreateNN([5, 9, 2]))], 3)[0] / EPOCHS


def levenberg_marquardt() -> Iterator[Row]:
    for rows, neurons, target in ((73, 9, 10), (73, 25, 5), (5000, 25, 5)):
        data, work = synthetic(rows), f"FitNetRegressor.fit per epoch, {rows:,} rows, {neurons} neurons"
        ours, peer = _epoch_times(data, neurons, 15 if rows < 100 else 3)
        yield result(
            work, duration(ours), f"torch-levenberg-marquardt {duration(peer)}", peer / ours, f">= {target}"
        )
        if neurons == 9:
            peer = _pyrenn_epoch(data)
            yield result(work, duration(ours), f"pyrenn {duration(peer)}", peer / ours, ">= 50")


def whole_train() -> Iterator[Row]:
    """Beside the first release, taken from this repository's history."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", FIRST_RELEASE], cwd=_ROOT, check=True, capture_output=True
        )
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(old := Path(folder, "old"), filter="data")

        def train(source: Path) -> None:
            table = external("tables", "cc_natural.csv").resolve()
            command = [sys.executable, "-m", "nnclay", "train", table, "--target", "Cc", "--overwrite"]
            subprocess.run(
                command,
                cwd=folder,
                env=os.environ | {"PYTHONPATH": str(source)},
                check=True,
                capture_output=True,
            )

        ours, peer = best_times([partial(train, _ROOT), partial(train, old / "src")], 2)
    yield result(
        "nnclay train on cc_natural", duration(ours), f"first release {duration(peer)}", ours / peer, "<= 0.5"
    )
