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
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.scoring import score_of
from nnclay.studies.sweep.search_sweep import search_sweep
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.sweep.store import journal_store, journal_trials, study_of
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


@pytest.mark.slow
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
    scores = {name: score_of(name, dataset(measured, measured), measured, predicted) for name in expected}
    assert scores == pytest.approx(expected)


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


@pytest.mark.slow
def test_the_example_script(cli, capsys):
    shutil.copytree(ROOT / "data", "data")
    assert len(runpy.run_path(str(ROOT / "examples" / "python" / "sweep.py"))["run"].trials) == 6
    assert (
        400 < float(capsys.readouterr().out.split()[-2]) < 800 and Path("runs/example-history.png").is_file()
    )


BOUNDS = {"most": 3}


def bounded_space(trial):
    trial.set_user_attr("tag", f"t{trial.number}")
    trial.set_user_attr("settings", Path("anything"))
    return {"trainer": "bayes", "hidden": trial.suggest_int("size", 1, BOUNDS["most"]), "max_epochs": 4}


def two_choices(trial):
    sizes = [trial.suggest_int("a", 1, 4), trial.suggest_int("b", 1, 3)]
    return {"trainer": "bayes", "hidden": sizes, "max_epochs": 3}


def test_a_space_is_known_by_what_it_suggests_and_not_by_its_text(sweep, monkeypatch):
    first = sweep(trials=2, space=bounded_space, folds=2)
    assert first.trials["user_attrs_tag"].tolist() == ["t0", "t1"]
    assert [trial.user_attrs["tag"] for trial in first.study.trials] == ["t0", "t1"]
    assert all(trial.duration.total_seconds() > 0 for trial in first.study.trials)
    assert sweep(trials=2, space=lambda trial: bounded_space(trial), folds=2).fresh is None
    monkeypatch.setitem(BOUNDS, "most", 9)
    with pytest.raises(InputError, match="changed: space"):
        sweep(trials=2, space=bounded_space, folds=2)


def test_a_released_study_of_a_users_space_goes_on_unless_that_was_edited(table, tmp_path):
    sample = SAMPLES / "v2" / "own-space-sweep"
    script = runpy.run_path(str(sample / "space.py"))
    shutil.copytree(sample / "run", tmp_path / "run")
    config = {"data": script["DATA"], "sweep": {"trials": 3, "folds": 2, "space": script["space"]}}
    table = pd.read_csv(SAMPLES / "v2" / "synthetic.csv")
    script["BOUNDS"][1] = 9
    with pytest.raises(InputError, match="changed: space"):
        run_study(config, tmp_path / "run", table=table)
    script["BOUNDS"][1] = 3
    before = journal_trials(sample / "run" / "study.journal")
    assert run_study(config, tmp_path / "run", table=table).trials["score"][:2].tolist() == pytest.approx(
        [trial.score for trial in before]
    )


def test_a_sampler_that_runs_out_ends_the_search(trials):
    grid = {"a": [1, 2], "b": [1, 3]}
    for _ in range(2):
        found = trials("journal", 24, own_space=two_choices, sampler=optuna.samplers.GridSampler(grid))
        assert sorted((own["a"], own["b"]) for own in found) == [(1, 1), (1, 3), (2, 1), (2, 3)]


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_an_unseeded_sampler_is_told_what_really_ran(trials):
    for count in (6, 20):
        found = trials("journal", count, own_space=two_choices, sampler=optuna.samplers.BruteForceSampler())
    assert len({(own["a"], own["b"]) for own in found}) == len(found) == 12


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_an_infeasible_trial_cannot_win(sweep):
    free = sweep("free", trials=4, space=two_choices, sampler=optuna.samplers.TPESampler(seed=0), folds=2)
    barred = free.metrics["sweep"]["winning_trial"]
    sampler = optuna.samplers.TPESampler(seed=0, constraints_func=lambda trial: [trial.number == barred])
    run = sweep(trials=4, space=two_choices, sampler=sampler, folds=2)
    assert run.trials["score"].idxmin() == barred != run.metrics["sweep"]["winning_trial"]
    assert run.study.best_trial.number == run.metrics["sweep"]["winning_trial"]
    assert run.trials["feasible"].sum() == 3
    edited = optuna.samplers.TPESampler(seed=0, constraints_func=lambda trial: [trial.params["a"] - 2])
    with pytest.raises(InputError, match="changed: sampler's grid or constraints"):
        sweep(trials=5, space=two_choices, sampler=edited, folds=2)


def test_a_callback_gets_true_numbers_and_cannot_add_in_silence():
    finished = [Trial(number, {}, {}, score=1.0 / (1 + number)) for number in (0, 3)]
    study = study_of(finished, for_a_callback=True)
    assert study.trials[3].number == study.best_trial.number == 3
    with pytest.raises(InputError, match="not add to it"):
        study.enqueue_trial({"a": 1})
