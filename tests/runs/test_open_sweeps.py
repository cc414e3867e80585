"""Sweeps from scripts: more trials, a user's functions, and the run as an object."""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from support import ROOT, SAMPLES, dataset

from nnclay import InputError, load_run, run_study
from nnclay.report.figures import report_figures
from nnclay.studies.sweep.engine import run_trials
from nnclay.studies.sweep.protocol import search_sweep
from nnclay.studies.sweep.scoring import score_of
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.sweep.store import journal_store
from nnclay.studies.workers import Workers

SMALL = {"trainers": ["lm", "bayes"], "neurons": [2, 3], "max_epochs": 10, "folds": 3, "networks": [1]}


def own_space(trial):
    if trial.number == 1:
        raise RuntimeError("no such luck")
    return {
        "trainer": "bayes",
        "hidden": trial.suggest_int("size", 1, 3),
        "caution": trial.suggest_float("c", 1, 5),
        "max_epochs": 8,
    }


@pytest.fixture
def table(rng):
    a, b = rng.uniform(1, 3, (2, 48))
    return pd.DataFrame({"a": a, "b": b, "y": a * b + rng.normal(0, 0.2, 48)})


@pytest.fixture
def sweep(table, tmp_path):
    def run(out="run", **section):
        return run_study({"data": {"targets": ["y"]}, "sweep": section}, tmp_path / out, table=table)

    return run


@pytest.fixture
def trials(table, tmp_path):
    def run(journal, count, timeout=None, **options):
        space = SearchSpace(trainers=("bayes",), neurons=(2, 3), max_epochs=8, networks=(1,))
        planned = search_sweep(
            dataset(table[["a", "b"]].to_numpy(), table["y"].to_numpy()), count, space, 3, 0, **options
        )
        store = journal_store(tmp_path / journal, "0" * 16)
        return planned.records(run_trials(planned.plan, store, Workers(), lambda _: None, timeout))

    return run


def test_more_trials_keep_the_old_and_the_run_loads_again(sweep, table):
    first = sweep(trials=3, **SMALL)
    before = first.trials
    more = sweep(trials=5, **SMALL)
    pd.testing.assert_frame_equal(more.trials[before.columns][:3], before, check_dtype=False)
    assert [any("more than once" in line for line in r.metrics["verdict"]) for r in (first, more)] == [
        False,
        True,
    ]
    assert "soil" not in " ".join(more.metrics["verdict"])
    again = sweep(trials=5, **SMALL)
    assert again.fresh is None and "predicted" in report_figures(again.findings)
    for later in (again, load_run(more.folder)):
        assert [trial.value for trial in later.study.trials] == pytest.approx(more.trials["score"].tolist())
        pd.testing.assert_frame_equal(later.model.predict_table(table), more.model.predict_table(table))
        assert (
            later.sensitivity["input"].tolist() == ["a", "b"] and later.figures.keys() == more.figures.keys()
        )
        assert len(repr(later)) < 500 and "<table>" in later._repr_html_()
    with pytest.raises(InputError, match="changed: metric"):
        sweep(trials=6, metric="mae", **SMALL)


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: None,
        lambda: optuna.samplers.RandomSampler(3),
        lambda: optuna.samplers.TPESampler(seed=1, n_startup_trials=2),
    ],
)
def test_a_continued_search_is_the_one_never_stopped(trials, sampler):
    trials("parts", 5, own_space=own_space, sampler=sampler())
    whole = trials("whole", 14, own_space=own_space, sampler=sampler())
    assert trials("parts", 14, own_space=own_space, sampler=sampler()) == whole
    assert whole[1]["reason"] == "RuntimeError: no such luck" and len({r.get("c") for r in whole}) == 14


def test_a_timeout_ends_the_search_early(trials):
    assert len(trials("journal", 50, timeout=1e-9)) == 1


def test_a_sweep_whose_function_always_fails_leaves_no_folder(sweep, tmp_path):
    with pytest.raises(InputError, match=r"Every trial failed.*Did you mean 'hidden'"):
        sweep(trials=2, space=lambda trial: {"hiden": 3})
    with pytest.raises(InputError, match="ZeroDivisionError"):
        sweep(trials=2, metric=lambda measured, predicted: 1 / 0, **SMALL)
    assert not (tmp_path / "run").exists()


def test_a_callback_sees_each_trial_and_can_stop(sweep, caplog):
    seen = []

    def callback(study, trial):
        seen.append(trial.number)
        if len(study.trials) == 3:
            study.stop()
        raise OSError("the log is full")

    run = sweep(trials=9, callback=callback, keep="best", **SMALL)
    assert seen == run.trials["trial"].tolist() == [0, 1, 2] and "the log is full" in caplog.text
    kept = run.metrics["sweep"]["kept"]
    assert {"default": "ensemble", "mix": "mean of", "winner": "One network"}[kept] in run.model.card.summary


def test_the_metrics():
    measured, predicted = np.array([[1.0], [3.0], [5.0]]), np.array([[2.0], [3.0], [np.nan]])
    deviation = np.sqrt(8 / 3)
    expected = {"rmse": 0.5**0.5 / deviation, "mae": 0.5 / deviation, "log-rmse": np.log(2) * 0.5**0.5}
    assert {name: score_of(name, measured, predicted) for name in expected} == pytest.approx(expected)


def test_a_released_folder_takes_more_trials_without_its_config(cli):
    shutil.copytree(SAMPLES / "v1" / "interrupted-sweep", "run")
    data = {
        "table": str(SAMPLES / "v1" / "synthetic.csv"),
        "targets": ["Cc"],
        "inputs": ["w0", "wL", "mineral"],
        "group": "soil",
    }
    records = map(json.loads, Path("run/study.journal").read_text().splitlines())
    scores = [record["value"] for record in records if "user_attrs" in record]
    run = run_study(
        {"seed": 3, "data": data, "sweep": {"trials": 6, "trainers": ["lm", "bayes"], "neurons": [2, 4]}},
        "run",
    )
    assert len(run.study.trials) == 6 and run.trials["score"][:3].tolist() == pytest.approx(scores)


def test_the_example_script(cli, capsys):
    shutil.copytree(ROOT / "data", "data")
    assert len(runpy.run_path(str(ROOT / "examples" / "python" / "sweep.py"))["run"].trials) == 6
    assert (
        400 < float(capsys.readouterr().out.split()[-2]) < 800 and Path("runs/example-history.png").is_file()
    )
