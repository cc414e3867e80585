"""A run takes the user's folds or time, stores them, and is judged by them."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold, RepeatedKFold, TimeSeriesSplit
from support import SAMPLES

import nnclay
from nnclay.runs.folds_file import read_folds

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(1, 2, (90, 2)), columns=["a", "b"]).assign(batch=np.arange(90) // 15)
TABLE["y"] = 9 + TABLE["a"] + RNG.normal(size=6)[TABLE["batch"]] + RNG.normal(0, 0.05, 90)
TABLE["day"] = pd.date_range("2024-01-01", periods=90)
SMALL = {"inputs": ["a", "b"], "max_epochs": 5, "progress": False}
TRAIN = ("--target", "y", "--trainer", "bayes", "--hidden", "1")


def train(table=TABLE, **settings):
    return nnclay.train(table, "y", trainer="bayes", neurons=1, **SMALL | settings)


def folds_of(run):
    rows = run.findings.selection.rows
    return [(rows[train].tolist(), rows[test].tolist()) for train, test in run.findings.held_out.folds]


def rmse(run):
    return run.metrics["held_out"]["targets"]["y"]["rmse"]


def test_a_splitter_pairs_and_a_column_give_the_same_run():
    pairs = [(train.tolist(), test.tolist()) for train, test in KFold(6).split(TABLE)]
    runs = [train(cv=cv) for cv in (KFold(6), iter(pairs), "batch")]
    assert all(folds_of(run) == pairs and rmse(run) == pytest.approx(rmse(runs[0])) for run in runs)
    assert runs[0].model.card.error["targets"]["y"]["rmse"] == pytest.approx(rmse(runs[0]))
    assert len(folds_of(train(cv=3))) == 3


def test_positions_count_the_rows_that_are_left_out():
    table = TABLE[["a", "b", "y"]].copy()
    table.loc[3], table.loc[65, "y"] = np.nan, np.nan
    run = train(table, cv=[(range(40), range(60, 80))])
    tested = run.findings.held_out.data.y[:, 0]
    np.testing.assert_allclose(tested, table["y"][60:80].dropna())
    assert len(folds_of(run)[0][0]) == 39 and "no others are left to test" in " ".join(run.metrics["verdict"])


def test_the_errors_on_the_split_set_the_intervals():
    table = TABLE.assign(y=TABLE["y"].where(TABLE.index >= 60, TABLE["a"] + 9))
    runs = [train(table, cv=[(range(30), test)]) for test in (range(30, 60), range(60, 90))]
    easy, hard = (np.ptp(run.model.predict_interval(table), axis=0).mean() for run in runs)
    assert hard > 5 * easy


def test_rows_that_are_tested_twice_give_one_error_everywhere(tmp_path):
    gappy = TABLE.assign(b=TABLE["b"].mask(TABLE.index % 7 == 0), depth=1.0)
    run = train(gappy, cv=RepeatedKFold(n_splits=2, n_repeats=2), out=tmp_path)
    (ranked,) = [record for record in run.metrics["comparison"] if record["model"] == "network"]
    assert (
        ranked["rmse"] == pytest.approx(rmse(run))
        and "90 rows in 180 predictions" in run.metrics["verdict"][-1]
    )


@pytest.mark.parametrize("kind", [{"neurons": [1, 2], "repeats": 2}, {"trials": 3, "trainers": ["lm"]}])
@pytest.mark.slow
def test_a_sweep_stores_its_split(kind, cli):
    def sweep(cv):
        return nnclay.sweep(TABLE, "y", cv=cv, out="run", **kind, **SMALL)

    run = sweep(TimeSeriesSplit(2, gap=5))
    assert (
        folds_of(run)[0] == (list(range(25)), list(range(30, 60))) and run.metrics["held_out"]["rows"] == 60
    )
    assert sweep(TimeSeriesSplit(2, gap=5)).fresh is None
    with pytest.raises(nnclay.InputError, match="changed: data"):
        sweep(TimeSeriesSplit(2))
    Path("run").rename("moved")
    picked = nnclay.load_run("moved").pick(**{"trial": 1} if "trials" in kind else {"neurons": 2})
    assert "on the given split" in picked.card.error["method"]
    assert cli("run", "moved/config.toml", "--out", "again").code == 0
    assert rmse(nnclay.load_run("again")) == pytest.approx(rmse(run))


def test_a_grid_scores_only_the_tested_rows():
    spoiled = TABLE.assign(y=TABLE["y"].where(TABLE.index < 80, 500))
    grids = [
        nnclay.sweep(table, "y", neurons=[1], cv=[(range(50), range(50, 80))], **SMALL).grid
        for table in (TABLE, spoiled)
    ]
    assert grids[0]["rmse"].item() == pytest.approx(grids[1]["rmse"].item())


def test_a_split_that_cuts_the_groups_is_warned_of():
    assert (
        "cuts through 6 of 6 groups"
        in train(cv=KFold(2, shuffle=True), groups="batch").metrics["warnings"][0]
    )
    assert not train(cv=GroupKFold(3), groups="batch").metrics["warnings"]


def test_commands_take_a_time_or_folds(cli):
    shuffled = TABLE.drop(columns="batch").sample(frac=1, random_state=0)
    shuffled.assign(day=shuffled["day"].dt.strftime("%d.%m.%Y")).to_csv("t.csv", index=False)
    outcome = cli("train", "t.csv", *TRAIN, "--time", "day", "--folds", "2", "--out", "dated")
    assert "on later rows" in outcome.out and nnclay.load_run("dated").metrics["inputs"] == ["a", "b"]
    assert sorted(pd.read_csv("dated/held_out.csv")["y"]) == pytest.approx(sorted(TABLE["y"][30:]))
    assert cli("train", "t.csv", *TRAIN, "--time", "rows", "--out", "plain").code == 0
    assert pd.read_csv("plain/held_out.csv")["file_row"].tolist() == list(range(17, 92))
    assert cli("train", "t.csv", *TRAIN, "--folds", "3", "--fold", "day").refused("only one")
    assert cli("train", "t.csv", *TRAIN, "--time", "dya").refused("Did you mean 'day'")
    assert cli("sweep", "t.csv", "--target", "y", "--grid", "thesis", "--time", "day").refused(
        "its own split"
    )


def test_the_time_is_an_input_only_if_it_is_named():
    table = TABLE[["a", "b", "y"]].assign(hour=np.arange(90) * 0.5)
    assert train(table, time="hour", inputs=None).metrics["inputs"] == ["a", "b"]
    assert train(table, time="hour", inputs=["a", "hour"]).metrics["inputs"] == ["a", "hour"]


@pytest.mark.parametrize(
    ("split", "new_columns", "words", "last_tested"),
    [
        ({"cv": TimeSeriesSplit(2)}, [], "take no part in the old folds", range(60, 90)),
        ({"cv": "batch"}, [], "have no 'batch'", range(60, 90)),
        ({"cv": "batch"}, ["batch"], "that their 'batch' names", range(75, 90)),
        ({"time": "day"}, ["day"], "by their 'day'", range(75, 90)),
        ({"time": True}, [], "after the old ones", range(75, 90)),
    ],
)
def test_retraining_says_where_the_new_rows_went(split, new_columns, words, last_tested):
    second = train(TABLE[:60], **split).retrain(TABLE[60:][["a", "b", "y", *new_columns]], progress=False)
    assert words in " ".join(second.metrics["verdict"]) and folds_of(second)[-1][1] == list(last_tested)


def test_a_released_file_of_folds_opens_and_a_wrong_one_is_refused(tmp_path):
    sample = shutil.copy(SAMPLES / "v1-folds" / "folds.json", tmp_path)
    assert read_folds(Path(sample), 4).tolist() == [[1, 1], [2, 1], [0, 1], [0, 2]]
    with pytest.raises(nnclay.InputError, match="table of 4 rows"):
        read_folds(Path(sample), 5)


def test_times_that_may_not_give_the_order_are_warned_of():
    hours = TABLE.assign(hour=np.arange(90) % 15)
    assert "start again 5 times" in train(hours, time="hour").metrics["verdict"][0]
    assert "start again 5 times" in train(hours[::-1], time="hour").model.card.caveats[0]
    assert "start again" not in " ".join(
        train(pd.concat([TABLE[60:], TABLE[:60]]), time="day").metrics["warnings"]
    )
    assert "start again" not in " ".join(train(hours, time="hour", inputs=["a", "batch"]).metrics["warnings"])
    assert "does not rise" in train(TABLE.set_index("day")[::-1], time=True).metrics["verdict"][0]
    with pytest.raises(nnclay.InputError, match="day holds dates"):
        train(time=True, inputs=["a", "day"])


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2024-01", periods=90, freq="M"),
        pd.date_range("2024-10-26", periods=90, freq="30min", tz="CET"),
    ],
)
def test_an_index_of_periods_or_local_times_is_stored_and_retrained(times, tmp_path):
    table = TABLE.set_index(times.rename("when"))
    train(table[:60], time="when", out=tmp_path)
    second = nnclay.load_run(tmp_path).retrain(table[60:], progress=False)
    assert second.findings.selection.data.times.tolist() == list(range(90))


def test_waves_of_one_time_and_a_target_that_starts_late():
    assert [len(test) for _, test in folds_of(train(TABLE.assign(wave=TABLE.index // 30), time="wave"))] == [
        30,
        30,
    ]
    late = TABLE.assign(z=TABLE["a"].mask(TABLE.index < 50))
    run = nnclay.train(late, ["y", "z"], trainer="bayes", neurons=1, time=True, **SMALL)
    assert "measured z, so no target is tested on the first 3 folds" in run.metrics["verdict"][0]


def test_copies_on_both_sides_of_a_fold_are_warned_of():
    assert "an equal row" in train(pd.concat([TABLE[:30]] * 2), cv=KFold(2)).metrics["verdict"][0]


def test_a_search_keeps_the_model_that_is_best_on_the_users_folds():
    run = nnclay.sweep(TABLE[:50], "y", trials=2, trainers=["lm"], keep="best", time=True, cv=2, **SMALL)
    errors = {name: tested.scores(0).rmse for name, tested in run.findings.sweep.tested.items()}
    assert len(errors) == 3 and rmse(run) <= 1.06 * min(errors.values())
