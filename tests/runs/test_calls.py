"""`train`, `sweep` and `pick`, as a script uses them. The data are synthetic."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nnclay
from nnclay import InputError

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(1, 2, (48, 2)), columns=["a", "b"], index=RNG.permutation(48) + 100)
Y = (X["a"] * X["b"] ** 2 + RNG.normal(0, 0.05, 48)).rename("z")
GROUPS = np.arange(48) // 2


@pytest.fixture(scope="module")
def grid():
    return nnclay.sweep(
        X,
        Y,
        groups=GROUPS,
        neurons=range(2, 4),
        transfers=["tanh", "gelu"],
        trainers="torch",
        learning_rate=np.array([0.01, 0.03]),
        max_epochs=20,
        repeats=1,
        jobs=1,
    )


def test_a_sweep_needs_no_folder_and_has_a_column_for_each_axis(grid):
    assert grid.folder is None and len(grid.trials) == len(grid.study.trials) == 8
    assert (
        grid.grid.groupby(["neurons", "transfer", "learning_rate"]).ngroups
        == grid.grid["rmse"].nunique()
        == 8
    )
    assert grid.metrics["soils"] == 24 and grid.model.card.input_names == ["a", "b"]


def test_a_picked_cell_is_a_whole_model_with_that_cells_error(grid):
    model = grid.pick(neurons=3, transfer="tanh", learning_rate=0.01)
    cell = grid.grid.query("neurons == 3 and transfer == 'tansig' and learning_rate == 0.01")
    assert model.card.error["targets"]["z"]["rmse"] == cell["rmse"].item()
    assert "3 tansig neurons" in model.card.summary and model.card.fingerprint
    assert (model.predict_table(X).eval("z_lo < z_pred < z_hi")).all()


def test_the_default_model_can_be_picked(grid):
    model, tested = grid.pick("default"), grid.metrics["sweep"]["default_held_out"]["targets"]["z"]
    assert len(model.members) > 1 and model.card.error["targets"]["z"]["rmse"] == tested["rmse"]


@pytest.mark.parametrize(
    ("axes", "words"),
    [
        ({"neurons": 3}, "4 cells. Also give transfer .* and learning_rate"),
        ({"neurons": 9}, "The grid has 2"),
        ({"neuron": 3}, "neurons"),
        ({}, "Pick"),
    ],
)
def test_a_pick_that_names_no_one_cell_is_refused(axes, words, grid):
    with pytest.raises(InputError, match=words):
        grid.pick(**axes)


@pytest.mark.slow
def test_a_folder_keeps_the_rows_for_every_later_use(cli):
    rows = X.assign(kind=np.resize(["p", "q", "q"], 48)).mask(np.eye(48, 3, dtype=bool))
    call = {
        "groups": pd.Series(GROUPS, name="batch"),
        "trainer": "bayes",
        "neurons": [1, 2],
        "repeats": 1,
        "out": "run",
    }
    first = nnclay.sweep(rows, Y, **call)
    assert nnclay.sweep(rows, Y, **call).fresh is None
    Path("run").rename("moved")
    assert cli("run", "moved/config.toml", "--out", "again").code == 0
    assert Path("again/grid.csv").read_text() == Path("moved/grid.csv").read_text()
    assert cli("export", "moved", "--pick", "neurons=1", "-o", "one.onnx").code == 0
    assert nnclay.load_model("one.onnx").card.error["targets"]["z"]["rmse"] == first.grid["rmse"][0]
    new = rows.assign(z=Y, batch=GROUPS + 50, a=rows["a"] + 0.01)[3:13]
    assert nnclay.load_run("moved").retrain(new).metrics["rows"] == 58


@pytest.mark.slow
def test_trials_make_it_a_search_whose_trials_can_be_picked():
    run = nnclay.sweep(X.to_numpy(), Y.to_numpy(), trials=2, trainers=["lm"], neurons=[2, 4], link="log")
    assert set(run.trials["link"]) == {"log"} and set(run.trials["shape"]) <= {2, 4, "2", "4"}
    assert run.pick(trial=1).predict(X.to_numpy())["y_pred"] == pytest.approx(Y, abs=0.3)


def test_train_takes_names_in_a_whole_table_and_reports_progress():
    steps, table = [], X.assign(z=Y, batch=pd.Categorical(GROUPS))
    run = nnclay.train(
        table,
        "z",
        groups="batch",
        trainer="bayes",
        neurons=2,
        rising="a",
        progress=lambda *s: steps.append(s),
    )
    assert run.metrics["held_out"]["targets"]["z"]["rmse"] < 0.2 and steps
    assert [variable.direction for variable in run.model.card.inputs] == [1, 0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"y": Y[:5]}, "48 rows"),
        ({"X": X.assign(z=Y)}, "already has a column 'z'"),
        ({"activation": "relu"}, "Use transfer"),
        ({"X": Y}, "must be a table"),
        ({"learnin_rate": 0.1}, "learning_rate"),
        ({"repeats": 10**9}, "repeats"),
    ],
)
def test_bad_arguments_are_named(changes, words):
    with pytest.raises(InputError, match=words):
        nnclay.sweep(**{"X": X, "y": Y} | changes)


def test_the_verdict_gives_one_error_and_puts_a_better_default_model_first(grid):
    first, *rest = grid.metrics["verdict"]
    assert first.startswith("The default model beats") and 'run.pick("default")' in first
    assert sum("Expect an error" in line for line in rest) == 1 and "chosen without" not in " ".join(rest)
    assert "default model" in [row["model"] for row in grid.metrics["comparison"]]


def test_without_groups_the_verdict_speaks_of_rows():
    run = nnclay.train(X, Y, trainer="bayes", neurons=2)
    said = " ".join([*run.metrics["verdict"], run.model.card.error_line])
    assert "on a new row" in said and "group" not in said


@pytest.mark.slow
def test_a_target_that_spans_decades_is_compared_by_ratios():
    run = nnclay.sweep(X, (1e-12 * 10 ** (3 * X["a"] + 2 * X["b"])).rename("k"), neurons=[1], repeats=1)
    assert run.metrics["verdict"][0].startswith("The default model beats")
    error = run.pick(neurons=1).card.error
    assert error["targets"]["k"]["rmse"] == run.grid["rmse"].item() and "inner folds" in error["method"]
