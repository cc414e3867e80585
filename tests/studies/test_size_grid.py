import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MEASURED, dataset

from nnclay import InputError, load_run, run_study
from nnclay.runs.config import parse_config
from nnclay.studies.metrics import outcome, paired_difference, rmse_with_error
from nnclay.studies.sweep.cells import Cell
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.shapes import parse_shapes
from nnclay.studies.sweep.size_sweep import size_sweep
from nnclay.studies.sweep.tasks import Repeat

DATA = {"table": str(MEASURED), "targets": ["swell_pressure"], "inputs": ["w0", "Ip"], "group": "soil"}
SWEEP = ("sweep", MEASURED, "--target", "swell_pressure", "--inputs", "w0,Ip", "--group", "soil")
COLUMNS = [
    "trainer",
    "transfer",
    "output_transfer",
    "neurons",
    "target",
    "rmse",
    "rmse_se",
    "train_rmse",
    "weights",
]


@pytest.mark.parametrize(
    ("neurons", "shapes"),
    [
        ("2-4", [(2,), (3,), (4,)]),
        ("2-7:2", [(2,), (4,), (6,)]),
        ("32x16, 8,4,8", [(4,), (8,), (32, 16)]),
        ([4, [8, 4], "2-3"], [(2,), (3,), (4,), (8, 4)]),
        (range(2, 4), [(2,), (3,)]),
        (5, [(5,)]),
    ],
)
def test_shapes(neurons, shapes):
    assert parse_shapes(neurons) == shapes


@pytest.mark.parametrize("neurons", ["", "0", "5-2", "2-8:0", "4x", "a", "2.5", [], [True], "1-5000"])
def test_shapes_that_are_refused(neurons):
    with pytest.raises(InputError, match="neurons"):
        parse_shapes(neurons)


@given(st.lists(st.floats(0.01, 100), min_size=3, max_size=20))
def test_the_standard_error_of_single_rows_is_that_of_their_mean(squared):
    squared = np.array(squared)
    size, error = rmse_with_error(squared, np.ones(len(squared)))
    assert 2 * size * error == pytest.approx(squared.std(ddof=1) / np.sqrt(len(squared)), abs=1e-9)


def test_the_interval_of_a_paired_difference_covers_the_truth():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 3)
    draws = [[(size * rng.normal(size=30))[groups] ** 2 for size in (1.5, 1)] for _ in range(400)]
    covered = [low <= 0.5 <= high for _, low, high in (paired_difference(*own, groups) for own in draws)]
    assert 0.91 < np.mean(covered) < 0.99


def test_a_folds_own_errors_have_no_say_in_its_choice():
    rng = np.random.default_rng(0)
    cells = [Cell("lm", "tansig", "purelin", shape) for shape in "23"]
    plan = size_sweep(dataset(rng.normal(size=(50, 2)), rng.normal(size=50)), cells, {}, None, 1, 0).plan
    fold = plan.folds[0][0]
    lucky = np.full((50, 1), 1.005)
    lucky[fold.test] = 0
    trials = []
    for n, errors in enumerate([np.ones((50, 1)), lucky]):
        by_fold = [(plan.data.y + errors)[test] for _, test in plan.folds[0]]
        trials.append(plan.advance(plan.draw(n, {}), [Repeat(by_fold, np.ones(1), 10 + n)], {}))
    assert all(isinstance(trial, Trial) for trial in trials)
    assert plan.choice(trials).number == 1 and plan.choice(trials, 0).number == 0
    assert plan.error_of_choice(trials)["y0"] > 1 > trials[1].details["cv_rmse_y0"]


@pytest.mark.slow
def test_a_grid_is_extended_and_gives_what_a_fresh_one_does(cli):
    options = ("--transfers", "tanh,relu", "--repeats", "2", "--fixed", "logs=true", "--fixed", "skip=true")
    assert cli(*SWEEP, "--neurons", "3", *options, "--out", "grown").code == 0
    done = cli(*SWEEP, "--neurons", "1,4x2", *options, "--out", "grown")
    assert "2 trials had finished" in done.err and "winner" in done.out
    assert "Nothing was changed" in cli(*SWEEP, "--neurons", "1", *options, "--out", "grown").err
    assert cli(*SWEEP, "--neurons", "1", "--out", "grown").refused("different data or settings")
    assert cli("run", "grown/config.toml", "--jobs", "2", "--out", "fresh").code == 0
    assert Path("grown/grid.csv").read_text() == Path("fresh/grid.csv").read_text()
    run, grid = load_run("grown"), pd.read_csv("grown/grid.csv")
    assert list(grid) == COLUMNS and grid["neurons"].tolist() == ["1", "3", "4x2"] * 2
    assert grid["weights"].tolist()[:3] == [7, 15, 27] and (grid["train_rmse"] < grid["rmse"]).all()
    pd.testing.assert_frame_equal(run.grid, grid)
    best = grid.loc[grid["rmse"].idxmin()]
    smallest = grid[grid["rmse"] <= best["rmse"] + best["rmse_se"]].sort_values(["weights", "rmse"]).iloc[0]
    winner = run.metrics["sweep"]["winner"]
    assert (winner["hidden_transfer"], "x".join(map(str, winner["hidden"]))) == tuple(
        smallest[["transfer", "neurons"]]
    )
    assert winner["logs"] and run.metrics["held_out"]["rows"] == 60 and len(run.study.trials) == 6
    assert run.metrics["held_out"] == json.loads(Path("fresh/metrics.json").read_text())["held_out"]


@pytest.mark.slow
def test_transfers_are_shown_as_typed_and_stored_under_our_names(cli):
    run = run_study({"data": DATA, "sweep": {"neurons": "2", "transfers": ["Sigmoid"], "repeats": 1}}, "run")
    assert run.figures["neurons"].legends[0].get_texts()[0].get_text() == "sigmoid"
    assert pd.read_csv("run/grid.csv")["transfer"].tolist() == ["logsig"]
    printed = " ".join(cli("run", "run/config.toml", "--out", "run").out.split())
    assert "lm sigmoid" in printed and "2 sigmoid neurons" in printed and "logsig" not in printed


@pytest.mark.slow
def test_a_grid_finds_the_size_that_the_truth_needs_with_gaps_sites_weights_and_two_targets(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-2, 2, (240, 3)), columns=list("abc"))
    table = table.assign(u=np.sin(2 * table["a"]) + table["b"] ** 2, v=table["a"] * table["b"])
    table = table.assign(
        lab=np.arange(240) % 4, trust=rng.uniform(1, 2, 240), c=table["c"].mask(rng.random(240) < 0.2)
    )
    table.loc[::5, "v"] = np.nan
    data = {"targets": ["u", "v"], "site": "lab", "weight": "trust"}
    sweep = {"neurons": [1, 12], "trainers": ["lm", "torch"], "repeats": 1}
    run = run_study({"data": data, "sweep": sweep}, tmp_path, table=table)
    errors = run.grid.pivot_table("rmse", ["trainer", "target"], "neurons")
    assert (errors[12] < 0.5 * errors[1]).all() and run.metrics["sweep"]["winner"]["hidden"] == (12,)
    assert "by site" in run.metrics["held_out"]["method"]


@pytest.mark.slow
def test_with_trials_the_axes_narrow_the_search(cli):
    options = ("--trials", "4", "--neurons", "3,4x2", "--transfers", "logsig", "--trainers", "lm")
    assert cli(*SWEEP, *options, "--out", "run").code == 0
    trials = load_run("run").trials
    assert set(trials["shape"].astype(str)) <= {"3", "4x2"} and set(trials["hidden_transfer"]) == {"logsig"}
    space = parse_config({"data": DATA, "sweep": {"trials": 2, "neurons": "2-6"}}).sweep.search_space()
    assert space.neurons == space.torch_neurons == (2, 6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--neurons", "2", "--keep", "best"), "keep is for a search"),
        (("--neurons", "2", "--fixed", "hidden_transfer=relu"), "axis of the grid"),
        (("--neurons", "2", "--fixed", "lgs=true"), "logs"),
        (("--neurons", "2x2", "--fixed", "networks=3"), "one hidden layer"),
        (("--neurons", "200x200"), "cannot be trained"),
        (("--trials", "2", "--repeats", "2"), "repeats is for a grid"),
    ],
)
def test_what_a_grid_cannot_do_is_refused_before_anything_is_written(options, words, cli):
    assert cli(*SWEEP, *options, "--out", "run").refused(words) and not Path("run").exists()


@pytest.mark.slow
def test_a_list_of_any_setting_is_an_axis_that_can_grow(cli):
    options = ("--neurons", "2", "--repeats", "1", "--out", "run")
    assert "sqrt" in cli(*SWEEP, "--setting", "link=identity,sqrt", *options).out
    assert "2 trials had finished" in cli(*SWEEP, "--setting", "link=log,sqrt", *options).err
    grid = load_run("run").grid
    assert grid["link"].tolist() == ["identity", "sqrt", "log"] and grid["rmse"].nunique() == 3
    assert cli(*SWEEP, "--setting", "skip=true,false", *options).refused("different data or settings")


def test_a_list_may_stand_in_either_section():
    grid = parse_config({"data": DATA, "sweep": {"neurons": "2", "learning_rate": [0.01, 0.1, 0.03]}})
    assert grid.grid_axes()["learning_rate"] == [0.01, 0.1, 0.03]
    search = parse_config(
        {"data": DATA, "sweep": {"trials": 5}, "model": {"learning_rate": [0.1, 0.01, 0.03]}}
    )
    assert search.sweep.learning_rate == (0.01, 0.1)
    with pytest.raises(InputError, match="only a sweep"):
        parse_config({"data": DATA, "model": {"trainer": "torch", "dropout": [0, 0.1]}})


@pytest.mark.parametrize("option", ["--repeats", "--trials", "--jobs"])
def test_absurd_sizes_are_refused_at_once(option, cli):
    assert cli(*SWEEP, "--neurons", "2", option, "1000000000").refused("less than or equal to")


@given(st.integers(0, 999))
def test_the_word_agrees_with_the_interval(seed):
    rng, groups = np.random.default_rng(seed), np.arange(30) // 2
    first, second = (1.6 * rng.standard_t(3, 30)) ** 2, rng.normal(size=30) ** 2
    _, low, high = paired_difference(first, second, groups)
    assert (outcome(first, second, groups) == 0) == (low <= 0 <= high)
