"""The exclusion study is of a run's own kind of model, on its rows and split, and takes sets of inputs."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import TimeSeriesSplit

import nnclay
from nnclay.runs.finished_run import spec_of_run
from nnclay.runs.sensitivity_call import study_of_run

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(-1, 1, (90, 2)), columns=["a", "c"])
TABLE = TABLE.assign(twin=TABLE["a"] + RNG.normal(0, 0.01, 90), y=TABLE["a"] + TABLE["c"] ** 2)
LINE = {"trainer": "bayes", "neurons": 1, "transfer": "purelin", "max_epochs": 10, "progress": False}


def figure(study, measure):
    return study.query("study == 'exclusion' and measure == @measure").set_index("input")


def test_the_study_is_of_the_runs_line_on_its_folds():
    run = nnclay.train(TABLE, "y", cv=TimeSeriesSplit(3), **LINE)
    for study in (nnclay.sensitivity(run), nnclay.sensitivity(run, TABLE)):
        errors = figure(study, "test_mse")
        assert set(errors["splits"]) == {3}
        assert errors["mean"]["(all kept)"] ** 0.5 == pytest.approx(
            run.metrics["held_out"]["targets"]["y"]["rmse"], rel=0.02
        )
    assert set(figure(nnclay.sensitivity(run, cv=2), "test_mse")["splits"]) == {2}


def test_only_a_set_shows_what_correlated_inputs_are_worth():
    net = nnclay.FitNetRegressor(1, "purelin", random_state=0).fit(TABLE[["a", "c", "twin"]], TABLE["y"])
    study = nnclay.sensitivity(net, TABLE, exclude=[["a", "twin"], "a"], time=True)
    rises = figure(study, "rmse_rise")["mean"]
    assert list(rises.index) == ["(all kept)", "a+twin", "a"] and rises["a+twin"] > 0.2 > 5 * abs(rises["a"])
    for exclude, words in ((["twn"], "Did you mean 'twin'"), ([["a", "c", "twin"]], "leave at least one")):
        with pytest.raises(nnclay.InputError, match=words):
            nnclay.sensitivity(net, TABLE, exclude=exclude)


@pytest.mark.slow
def test_the_command_studies_a_sweeps_winner_and_its_report_opens_with_that(cli):
    nnclay.sweep(TABLE, "y", neurons=[2], transfers=["relu"], max_epochs=10, cv=2, out="run", progress=False)
    before = Path("run/metrics.json").read_bytes()
    outcome = cli("sensitivity", "run", "--exclude", "a+twin,c", "--jobs", "1")
    assert (
        "a+twin" in outcome.out and "over 2 splits, of 2 relu" in outcome.out and "warning" not in outcome.err
    )
    page = Path("run-sensitivity/report.html").read_text("utf-8")
    assert (
        re.search(r"</h1>\s*<h2>What each input is worth", page)
        and Path("run/metrics.json").read_bytes() == before
    )
    by_call = figure(nnclay.sensitivity("run", exclude="a+twin"), "test_mse")["mean"]["a+twin"]
    assert figure(pd.read_csv("run-sensitivity/sensitivity.csv"), "test_mse")["mean"][
        "a+twin"
    ] == pytest.approx(by_call)
    assert cli("sensitivity", "run", "--target", "y").refused("--target does not apply")
    assert cli("sensitivity", "run", "--out", "run", "--overwrite").refused("another folder")


@pytest.mark.parametrize("trainer", ["lm", "bayes", "torch"])
def test_a_winner_is_spelled_out_in_the_new_config(trainer):
    if trainer == "torch":
        pytest.importorskip("torch")
    run = nnclay.sweep(TABLE[:30], "y", trials=1, trainers=[trainer], max_epochs=2, folds=2, progress=False)
    config, rows = study_of_run(run, {}, {})
    assert config.model.spec() == spec_of_run(run, run.config, rows.data)
