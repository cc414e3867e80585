import errno
import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import optuna
import pandas as pd
import pytest
from optuna.storages.journal import JournalFileBackend
from support import MEASURED, NNCLAY, SYNTHETIC, dataset, wait_for

from nnclay import InputError, run_study
from nnclay.runs import folder as run_folder
from nnclay.runs.folder import open_run_folder
from nnclay.studies.sweep.engine import run_trials
from nnclay.studies.sweep.search_sweep import search_sweep
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.sweep.store import journal_store
from nnclay.studies.sweep.thesis_grid import thesis_sweep
from nnclay.studies.workers import Workers, open_workers

GRID = ["sweep", SYNTHETIC, "--target", "Cc", "--group", "soil", "--grid", "thesis"]
SMALL = SearchSpace(trainers=("lm", "bayes"), neurons=(2, 4), max_epochs=15)


def trials_of(sweep, journal, workers=None):
    return sweep.records(
        run_trials(sweep.plan, journal_store(journal, "0" * 16), workers or Workers(), lambda _: None)
    )


def stored_numbers(journal):
    storage = optuna.storages.JournalStorage(JournalFileBackend(str(journal)))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert all(trial.state.is_finished() for trial in trials)
    return sorted(trial.user_attrs["trial"] for trial in trials)


@pytest.fixture
def data(rng):
    x = rng.normal(size=(48, 2))
    return dataset(x, np.sin(x[:, 0]) + rng.normal(0, 0.1, 48), np.repeat(np.arange(16), 3))


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.slow
def test_a_grid_survives_a_kill_and_ctrl_c_and_gives_the_same_table(cli):
    whole = cli(*GRID, "--out", "whole")
    trials = pd.read_csv("whole/trials.csv")
    assert (
        len(trials.drop_duplicates(["hidden_transfer", "output_transfer", "neurons"])) == len(trials) == 189
    )
    best = trials.groupby("output_transfer")["validation_mse"].min()
    assert best["logsig"] > 20 * best["purelin"]  # it cannot reach the lower half of the targets
    assert [line.split()[:2] for line in whole.out.splitlines()[3:12]] == sorted(
        map(list, set(zip(trials["hidden_transfer"], trials["output_transfer"], strict=True)))
    )
    assert "the default model" in whole.out

    journal = Path("broken/study.journal")
    for records, stop, jobs in ((20, signal.SIGKILL, "2"), (90, signal.SIGINT, "1")):
        # A test run started in the background ignores Ctrl-C, and the sweep would inherit that.
        heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
        command = [*NNCLAY, *GRID, "--out", "broken", "--jobs", jobs]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c)
        wait_for(
            lambda least=records: journal.exists() and journal.read_bytes().count(b"\n") > least, "trials"
        )
        process.send_signal(stop)
        # This returns only when the workers, which share the pipe, have gone too.
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert process.returncode != 0
        assert not Path("broken/metrics.json").exists()
    with journal.open("ab") as stream:
        stream.write(b'{"op_code":4,"worker_id":"cut sh')
    assert cli(*GRID, "--out", "broken", "--seed", "1").refused("different data or settings (changed: seed)")
    resumed = cli(*GRID, "--out", "broken")
    assert "Resuming" in resumed.err
    assert resumed.out == whole.out
    for name in ("trials.csv", "model.onnx"):
        assert Path("broken", name).read_bytes() == Path("whole", name).read_bytes()
    assert stored_numbers(journal) == list(range(189))
    again = cli(*GRID, "--out", "broken")
    assert again.out == whole.out and "Nothing was changed" in again.err
    pd.read_csv(SYNTHETIC)[1:].to_csv("synthetic.csv", index=False)
    assert cli(GRID[0], "synthetic.csv", *GRID[2:], "--out", "broken").refused("changed: data")


def test_the_thesis_split_of_103_rows(rng):
    split = thesis_sweep(
        dataset(rng.normal(size=(103, 2)), rng.normal(size=103)), 0, by_group=False
    ).plan.split
    assert [len(split.parts[0]), len(split.parts[1]), len(split.test)] == [73, 15, 15]


def test_a_search_depends_on_the_seed_and_not_on_workers_or_a_full_disk(data, tmp_path, monkeypatch):
    sweep = search_sweep(data, 20, SMALL, 3, seed=0)
    alone = trials_of(sweep, tmp_path / "alone")
    assert len({record["early_score"] for record in alone}) == 20
    assert {record["state"] for record in alone} == {"complete", "pruned"}
    assert trials_of(search_sweep(data, 20, SMALL, 3, seed=1), tmp_path / "other") != alone
    append = JournalFileBackend.append_logs

    def until_full(backend, logs):
        if (tmp_path / "full").read_bytes().count(b"\n") >= 15:
            with (tmp_path / "full").open("ab") as stream:
                stream.write(json.dumps(logs[0]).encode()[:50])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        append(backend, logs)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(JournalFileBackend, "append_logs", until_full)
        trials_of(sweep, tmp_path / "full")
    with open_workers(2) as workers:
        assert trials_of(sweep, tmp_path / "full", workers) == alone
    assert stored_numbers(tmp_path / "full") == list(range(20))


def test_the_test_soils_take_no_part_in_the_search(data, tmp_path):
    sweep = search_sweep(data, 10, SMALL, 3, seed=0)
    assert not set(data.groups[sweep.set_aside.test]) & set(sweep.plan.data.groups)
    before = trials_of(sweep, tmp_path / "a")
    data.x[sweep.set_aside.test], data.y[sweep.set_aside.test] = 50.0, -1e4
    assert trials_of(search_sweep(data, 10, SMALL, 3, seed=0), tmp_path / "b") == before


def test_a_diverging_trial_is_recorded_and_the_sweep_goes_on(data, tmp_path):
    space = SearchSpace(
        transfers=("relu",),
        neurons=(2, 3),
        optimizers=("adamw", "lbfgs"),
        learning_rate=(1e200, 1e200),
        max_epochs=5,
    )
    records = pd.DataFrame(trials_of(search_sweep(data, 24, space, 2, seed=0), tmp_path / "j"))
    assert set(records["trainer"]) == {"lm", "bayes", "torch"}
    assert ((records["state"] == "failed") == (records["optimizer"] == "adamw")).all()
    assert "diverged" in records["reason"].dropna().iloc[0]


def test_a_network_too_large_for_lm_is_refused_beforehand(tmp_path):
    config = {
        "data": {"table": str(MEASURED), "targets": ["swell_pressure"]},
        "sweep": {"trials": 5, "neurons": [2, 500]},
    }
    with pytest.raises(InputError, match="PyTorch"):
        run_study(config, tmp_path / "run")
    assert not (tmp_path / "run").exists()


def publish(path, text, overwrite=False):
    with open_run_folder(path, overwrite) as folder, folder.publishing() as staged:
        for name in ("model.onnx", "metrics.json"):
            (staged / name).write_text(text)


def test_a_failed_overwrite_keeps_the_old_results(tmp_path):
    publish(tmp_path, "old")
    with (
        pytest.raises(OSError, match="full"),
        open_run_folder(tmp_path, True) as folder,
        folder.publishing() as staged,
    ):
        (staged / "model.onnx").write_text("new")
        raise OSError("full")
    assert (tmp_path / "model.onnx").read_text() == (tmp_path / "metrics.json").read_text() == "old"


def test_a_kill_while_results_are_swapped_is_mended(tmp_path, monkeypatch):
    publish(tmp_path, "old")
    finish = run_folder._finish_publishing
    with monkeypatch.context() as patch:
        patch.setattr(
            run_folder,
            "_finish_publishing",
            lambda path: None if (path / ".ready").exists() else finish(path),
        )
        publish(tmp_path, "new", overwrite=True)
    with pytest.raises(InputError, match="already exists"):
        publish(tmp_path, "third")
    assert (tmp_path / "model.onnx").read_text() == (tmp_path / "metrics.json").read_text() == "new"


def test_a_full_disk_never_costs_the_journal(tmp_path):
    with pytest.raises(OSError, match="full"), open_run_folder(tmp_path / "run", sweep={"seed": 0}) as folder:
        (folder.work / "study.journal").write_text("finished trials")
        raise OSError("full")
    assert (tmp_path / "run" / "study.journal").read_text() == "finished trials"


def test_two_processes_cannot_share_a_journal(tmp_path):
    with open_run_folder(tmp_path), pytest.raises(InputError, match="Another nnclay process"):
        publish(tmp_path, "second")
