"""Real Dask processes and a real PostgreSQL server, on loopback."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from wsgiref.util import setup_testing_defaults

import optuna
import pandas as pd
import psycopg
import pytest
from distributed import Client
from support import NNCLAY, SYNTHETIC, free_port, unavailable, wait_for

from nnclay import InputError
from nnclay.studies.sweep.database import database_store, without_password
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.workers import open_workers

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
SWEEP = ["sweep", SYNTHETIC, "--target", "Cc", "--group", "soil", "--trials", "16", "--trainers", "lm,bayes"]
GRID = [*SWEEP[:6], "--trainers", "torch", "--neurons", "2-17", "--transfers", "tanh,gelu", "--repeats", "1"]
with_torch = pytest.mark.skipif(
    not find_spec("torch"), reason="the install of the oldest versions has no PyTorch"
)


@pytest.fixture
def start():
    """Starts processes that are killed, with their children, when the test ends."""

    def stop(process):
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()

    with ExitStack() as stack:

        def run(*command, **settings):
            process = subprocess.Popen(list(map(str, command)), start_new_session=True, text=True, **settings)
            stack.callback(stop, process)
            return process

        yield run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "trials"), [(SWEEP, 16), pytest.param(GRID, 32, marks=with_torch)], ids=["search", "grid"]
)
def test_dask_with_a_worker_killed_mid_sweep(command, trials, start, cli, tmp_path):
    address, dask = f"tcp://127.0.0.1:{(port := free_port())}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start(*dask, "scheduler", "--port", port, *local)
    workers = []
    for name in "ab":  # each in a folder of its own, to show that no disk is shared
        (tmp_path / name).mkdir()
        workers.append(
            start(
                *dask,
                "worker",
                address,
                "--nthreads",
                1,
                "--no-nanny",
                "--name",
                name,
                *local,
                cwd=tmp_path / name,
            )
        )
    assert cli(*command, "--out", "local").code == 0
    with Client(address, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        sweep = start(*NNCLAY, *command, "--scheduler", address, "--out", "cluster")
        journal = Path("cluster/study.journal")
        wait_for(
            lambda: (
                journal.exists()
                and journal.read_bytes().count(b"\n") > 3
                and all(client.processing().values())
            ),
            "busy workers",
        )
        workers[0].kill()
        assert journal.read_bytes().count(b"\n") < trials + 2
        assert sweep.wait(180) == 0
    pd.testing.assert_frame_equal(pd.read_csv("cluster/trials.csv"), pd.read_csv("local/trials.csv"))


def test_a_broken_cluster_is_reported(start, tmp_path, caplog):
    (tmp_path / "nnclay.py").write_text("raise ImportError")
    dask, local = (
        [sys.executable, "-m", "dask"],
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    without = {"env": os.environ | {"PYTHONPATH": str(tmp_path)}, "cwd": tmp_path}
    bare, sound = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    start(*dask, "scheduler", "--port", bare.rpartition(":")[2], *local, **without)
    start(*dask, "scheduler", "--port", sound.rpartition(":")[2], *local)
    worker = start(*dask, "worker", sound, "--no-nanny", *local)
    with Client(sound, timeout=60, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=60)
    with pytest.raises(InputError, match=r"scheduler at .* has no nnclay"), open_workers(scheduler=bare):
        pass
    with (
        pytest.raises(InputError, match=r"worker .*has no nnclay"),
        open_workers(scheduler=sound) as workers,
    ):
        worker.kill()
        wait_for(lambda: "no workers left" in caplog.text, "the warning")
        start(*dask, "worker", sound, "--no-nanny", *local, **without)
        workers.map("", [partial(without_password, "postgresql://me@127.0.0.1/db")])


@pytest.fixture
def database():
    url = os.environ.get("NNCLAY_TEST_POSTGRES") or unavailable(
        "a PostgreSQL server; set NNCLAY_TEST_POSTGRES"
    )
    name = f"nnclay_test_{os.getpid()}"
    with psycopg.connect(url, autocommit=True) as admin:
        admin.execute(f"CREATE DATABASE {name}")
        yield f"{url.rpartition('/')[0]}/{name}"
        admin.execute(f"DROP DATABASE {name} WITH (FORCE)")


def test_a_database_of_another_application_is_left_alone(database, cli):
    with psycopg.connect(database, autocommit=True) as connection:
        connection.execute("CREATE TABLE alembic_version (version_num text)")
        assert cli(*SWEEP, "--storage", database).refused("another application's alembic_version")
        assert connection.execute("SELECT to_regclass('studies')").fetchone() == (None,)


def test_a_trial_may_outlast_the_idle_timeout(database):
    with psycopg.connect(database, autocommit=True) as connection:
        connection.execute(f"ALTER DATABASE {database.rpartition('/')[2]} SET idle_session_timeout = 1000")
    with database_store(database, "0" * 16) as store:
        assert store.claim(0)
        time.sleep(1.3)
        store.record(Trial(0, {}, {}, 0.5))
    with database_store(database, "0" * 16) as store:
        assert store.finished[0].score == 0.5


def test_independent_processes_share_one_study(database, start, cli):
    password = psycopg.conninfo.conninfo_to_dict(database)["password"]
    command = [*NNCLAY, *SWEEP, "--storage", database, "--out"]
    doomed, *others = (
        start(*command, out, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) for out in ("a", "b", "b")
    )
    wait_for(Path("a/trials.csv").exists, "the first trials")
    doomed.kill()
    printed = "".join(process.communicate(timeout=180)[0] for process in others)
    assert [process.returncode for process in others] == [0, 0], printed
    storage = optuna.storages.RDBStorage(database.replace("://", "+psycopg://"))
    trials = optuna.load_study(study_name=None, storage=storage).trials
    assert sorted(trial.user_attrs["trial"] for trial in trials) == list(range(16))
    assert all(trial.state.name in ("COMPLETE", "PRUNED") for trial in trials)
    trials = [trial for trial in trials if trial.state.name == "COMPLETE"]
    assert pd.read_csv("b/trials.csv")["score"].min() == pytest.approx(min(trial.value for trial in trials))
    assert password not in printed
    assert not [
        path for path in Path().rglob("*") if path.is_file() and password.encode() in path.read_bytes()
    ]
    if find_spec("optuna_dashboard"):  # the install of the oldest versions has none
        setup_testing_defaults(request := {"PATH_INFO": "/api/studies/1"})
        page = import_module("optuna_dashboard").wsgi(storage)(request, lambda *_: None)
        assert b"hidden_transfer" in b"".join(page)
    storage.engine.dispose()
    wrong = cli(*SWEEP, "--storage", database.replace(password, "wr0ng@pa/ss"), "--out", "c")
    assert wrong.refused("password authentication failed")
    assert "wr0ng" not in wrong.err and "pa/ss" not in wrong.err


@pytest.mark.slow
@with_torch
def test_processes_that_share_a_grid_give_what_one_alone_does(database, start, cli):
    doomed, *others = (start(*NNCLAY, *GRID, "--storage", database, "--out", out) for out in "abc")
    wait_for(Path("a/trials.csv").exists, "the first trials")
    doomed.kill()
    assert [process.wait(240) for process in others] == [0, 0]
    assert cli(*GRID, "--out", "alone").code == 0
    assert len({Path(out, "grid.csv").read_text() for out in ("b", "c", "alone")}) == 1


@pytest.mark.parametrize(
    "url", ["postgresql://me:s3@cr:e/t@127.0.0.1/db", "postgres+psycopg://me@127.0.0.1/db?password=s3cret"]
)
def test_passwords_are_removed(url):
    assert without_password(url) == "postgresql://me@127.0.0.1/db"


@pytest.mark.parametrize("url", ["mysql://me:s3cret@127.0.0.1/db", "postgresql://127.0.0.1:s3cret/db"])
def test_a_bad_url_is_not_repeated(url, cli):
    outcome = cli(*SWEEP, "--storage", url)
    assert outcome.refused("--storage must look like")
    assert "s3cret" not in outcome.err
