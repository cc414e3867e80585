"""Grids of sizes, and single networks, on tables of 2,000 rows or more."""

import numpy as np
import pandas as pd
import pytest
from support import dataset

import nnclay
from nnclay.runs import sweep_kinds
from nnclay.studies.sweep import size_grid
from nnclay.studies.sweep.cells import Cell, cells_of, edges_of
from nnclay.training import pipeline
from nnclay.training.preparation.held_out import enough_folds, fold_method, outer_folds
from nnclay.training.trainers import network_fit

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(-1, 1, (4000, 2)), columns=["a", "b"])
TABLE["y"] = TABLE.a * TABLE.b + RNG.normal(0, 0.3, len(TABLE))
GRID = {"neurons": [1, 3], "max_epochs": 8, "jobs": 1, "progress": False, "compare": False}


def counting(monkeypatch, module, name):
    calls, function = [], getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: calls.append(args) or function(*args))
    return calls


def test_the_grids_own_networks_test_the_choice_and_set_the_intervals(monkeypatch):
    fits = counting(monkeypatch, network_fit, "fit_least_squares")
    run = nnclay.sweep(TABLE[:2000], "y", **GRID)
    assert len(fits) == 2 * 5 + 1  # each cell's folds, and the winner on all rows
    fresh = run.model.evaluate(TABLE[2000:]).iloc[0]
    assert run.model.card.error["targets"]["y"]["rmse"] == pytest.approx(fresh["rmse"], rel=0.1)
    assert fresh["coverage"] == pytest.approx(0.9, abs=0.03)
    assert any(
        "edge of the grid, with the largest value of neurons" in line for line in run.metrics["verdict"]
    )
    monkeypatch.setattr(size_grid, "_KEPT_TRIALS", 0)  # as after an interruption
    again = nnclay.sweep(TABLE[:2000], "y", **GRID)
    assert len(fits) == 2 * 11 + 5 and again.metrics["held_out"] == run.metrics["held_out"]


def test_a_single_network_is_trained_once_for_each_fold(monkeypatch):
    fits = counting(monkeypatch, network_fit, "fit_least_squares")
    run = nnclay.train(TABLE[:2000], "y", trainer="lm", neurons=3, max_epochs=8, progress=False)
    assert len(fits) == 5 + 1 and {row["fold"] for row in run.fresh.history} == {1, 2, 3, 4, 5}
    assert run.model.evaluate(TABLE[2000:]).iloc[0]["coverage"] == pytest.approx(0.9, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("split", "fits"), [({}, 1), ({"time": True, "cv": 2}, 2)])
def test_the_comparison_costs_one_default_fit_unless_the_split_is_fixed(split, fits, monkeypatch):
    calls = counting(monkeypatch, pipeline, "fit_ensemble")
    run = nnclay.sweep(TABLE[:2000], "y", **GRID | {"compare": True}, **split)
    assert len(calls) == fits and run.model.card.level == 0.9
    assert run.metrics["sweep"]["default_held_out"]["targets"]["y"]["rmse"] == pytest.approx(0.3, rel=0.1)


@pytest.mark.slow
def test_a_grid_of_an_earlier_release_resumes_with_its_own_settings(tmp_path, monkeypatch):
    grid = GRID | {"trainers": "torch", "max_epochs": 2, "out": tmp_path / "run"}
    with monkeypatch.context() as before_0_5:
        before_0_5.setattr(sweep_kinds, "LARGE_FROM", 10**9)
        first = nnclay.sweep(TABLE[:2000], "y", **grid)
    extended = nnclay.sweep(TABLE[:2000], "y", **grid | {"neurons": [2]})
    assert set(first.grid["rmse"]) < set(extended.grid["rmse"])
    assert "adam" in extended.model.card.summary and "adam" in extended.pick(neurons=2).card.summary
    fresh = nnclay.sweep(TABLE[:2000], "y", overwrite=True, **grid)
    assert nnclay.sweep(TABLE[:2000], "y", repeats=1, **grid).metrics["held_out"] == fresh.metrics["held_out"]
    with pytest.raises(nnclay.InputError, match=r"\(changed: repeats\)"):
        nnclay.sweep(TABLE[:2000], "y", repeats=3, **grid)
    assert "soap" in fresh.model.card.summary and "soap" in fresh.pick(neurons=1).card.summary


def test_a_cells_learning_rate_and_batch_follow_the_network_and_the_table():
    narrow, deep = (Cell("torch", "gelu", "purelin", shape) for shape in ("8", "128x128x128"))
    assert narrow.spec({}, None).optimizer == narrow.spec({"optimizer": "adam"}, 9000).optimizer == "adam"
    assert narrow.spec({}, 9000).learning_rate > 5 * deep.spec({}, 9000).learning_rate
    assert deep.spec({}, 2000).batch_size < deep.spec({}, 9000).batch_size
    given = narrow.spec({"learning_rate": 0.002, "max_epochs": 3}, 9000)
    assert (given.optimizer, given.learning_rate, given.max_epochs) == ("soap", 0.002, 3)


@pytest.mark.parametrize(
    ("shape", "dropout", "edges"),
    [
        ("4", 0.1, {}),
        ("1", 0.0, {}),
        ("8x4", 0.1, {"neurons": "largest"}),
        ("4", 0.2, {"dropout": "largest"}),
    ],
)
def test_the_edges_of_a_grid(shape, dropout, edges):
    axes = {"trainers": ["torch"], "transfers": ["relu"], "output_transfers": ["purelin"]}
    cells = cells_of(axes | {"neurons": ["1", "4", "8x4"], "dropout": [0.0, 0.1, 0.2], "logs": [True, False]})
    (best,) = (
        cell
        for cell in cells
        if (cell.shape, dict(cell.settings)) == (shape, {"dropout": dropout, "logs": True})
    )
    assert edges_of(best, cells) == edges
    assert edges_of(cells[1], [cell for cell in cells if cell.shape != "1"]) == {"neurons": "smallest"}


@pytest.mark.parametrize(("rows", "groups", "count"), [(4500, 4500, 5), (10_000, 10_000, 2), (10_000, 50, 5)])
def test_only_as_many_folds_are_trained_as_test_enough_groups(rows, groups, count):
    data = dataset(np.zeros((rows, 1)), np.zeros(rows), np.arange(rows) % groups)
    folds = enough_folds(data, outer_folds(data, 0))
    assert len(folds) == count and ("cross-validation" in fold_method(data, folds)) == (count == 5)
