"""The cells of a PyTorch grid train together, and none may feel the others."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import MEASURED, dataset

from nnclay.studies.sweep.shelves import shelf_of, shelf_repeats
from nnclay.studies.sweep.tasks import Failure, cell_repeat
from nnclay.training.preparation.splits import Fold
from nnclay.training.trainers.spec import network_spec

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 3))
DATA = dataset(X, np.sin(X[:, 0]) + X[:, 1] * X[:, 2])
FOLDS = [Fold.holding_out(np.arange(90) // 30 == number) for number in range(3)]
SWEEP = ("sweep", MEASURED, "--target", "swell_pressure", "--inputs", "w0,Ip", "--group", "soil")
TORCH = ("--trainers", "torch", "--fixed", "max_epochs=20", "--repeats", "2")


def spec(**settings):
    plain = {
        "trainer": "torch",
        "hidden": 3,
        "max_epochs": 10,
        "logs": False,
        "derived": False,
        "skip": False,
    }
    return network_spec(plain | settings)


@pytest.mark.parametrize(
    "settings",
    [
        *({"hidden_transfer": name} for name in ("tansig", "logsig", "relu", "elu")),
        {"hidden_transfer": "logsig", "skip": True, "loss": "huber"},
        {"hidden_transfer": "softplus", "output_transfer": "tansig"},
        {"hidden_transfer": "gelu", "hidden": (4, 3)},
    ],
)
def test_a_cell_on_a_shelf_trains_as_it_would_alone(settings):
    cell = spec(**settings)  # a batch holds all of a fold's rows, so their order cannot matter
    (on_shelf,) = shelf_repeats(DATA, [(FOLDS, 7)], shelf_of(cell, DATA))[cell.hidden]
    for together, alone in zip(on_shelf, cell_repeat(DATA, FOLDS, cell, 7), strict=True):
        np.testing.assert_allclose(together, alone, rtol=1e-2, atol=1e-3)


def test_a_shelf_that_diverges_fails_its_cells_and_not_the_sweep():
    found = shelf_repeats(DATA, [(FOLDS, 7)], shelf_of(spec(learning_rate=1e30), DATA))
    assert all(isinstance(repeats[0], Failure) for repeats in found.values())


def test_cells_that_stop_early_train_alone():
    assert shelf_of(spec(hidden=5), DATA) == replace(spec(), hidden=(2,))
    assert shelf_of(spec(patience=5), DATA) is None


@pytest.mark.slow
def test_a_cell_depends_on_no_other_cell_nor_the_jobs_nor_an_interruption(cli):
    wide = (*SWEEP, *TORCH, "--neurons", "3,4,10", "--transfers", "tanh,elu", "--fixed", "dropout=0.1")
    narrow = (*SWEEP, *TORCH, "--neurons", "4", "--transfers", "elu", "--fixed", "dropout=0.1")
    assert cli(*wide, "--jobs", "2", "--out", "whole").code == 0
    assert cli(*narrow, "--jobs", "1", "--out", "grown").code == 0
    whole = pd.read_csv("whole/grid.csv").set_index(["transfer", "neurons"])
    assert pd.read_csv("grown/grid.csv")["rmse"].item() == whole["rmse"]["elu", 4]
    assert "1 trial had finished" in cli(*wide, "--jobs", "1", "--out", "grown").err
    grown, whole = (sorted(Path(out, "grid.csv").read_text().splitlines()) for out in ("grown", "whole"))
    assert grown == whole
