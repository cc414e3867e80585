import io
import sys
import threading
from types import SimpleNamespace

import pytest

from nnclay import FitNetRegressor, SurrogateRegressor, TorchMLPRegressor, progress
from nnclay.cli.terminal import progress_bars
from nnclay.progress import Detail, report, shown_progress
from nnclay.studies.workers import open_workers


@pytest.fixture
def clock(monkeypatch):
    """A clock for the progress module alone, which moves only when a test sets it."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    return clock


def lines(text):
    return [line.strip() for line in text.strip().splitlines()]


@pytest.mark.parametrize("in_a_notebook", [False, True])
def test_only_long_work_shows_its_progress_with_the_time_left(in_a_notebook, clock, monkeypatch, capsys):
    if in_a_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    show = progress._TextProgress()
    for done, clock.now in enumerate([0, 1, 6, 6.1, 6.15]):
        show("Trials", done, 4)
    shown = capsys.readouterr().err
    assert lines(shown) == ["Trials: 2 of 4, about 6 s left (6 s)", "Trials: 4 of 4 (6 s)"]
    assert shown.count("\n") == 2 - in_a_notebook


def test_a_step_is_shown_with_its_detail(clock, capsys):
    show = progress._TextProgress()
    show("Training", 0, 1)
    for epoch, clock.now in ((10, 4), (20, 8)):
        show(Detail("epochs"), epoch, 50)
    assert lines(capsys.readouterr().err) == ["Training; epochs: 20 of 50, about 12 s left (8 s)"]


@pytest.mark.parametrize("showing", [lambda: shown_progress(True), progress_bars])
def test_work_that_reports_nothing_still_shows_that_it_is_alive(showing, clock, monkeypatch):
    written = threading.Event()

    class Stream(io.StringIO):
        def flush(self):
            written.set()

    monkeypatch.setattr(sys, "stderr", Stream())
    with showing():
        clock.now = 7
        assert written.wait(60)
    assert sys.stderr.getvalue() == "Working (7 s)\n"


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (SurrogateRegressor(), "epochs of the recipe cautious ReLU: 1 of 25"),
        (TorchMLPRegressor(max_epochs=3), "epochs: 2 of 3"),
        (FitNetRegressor(max_epochs=3), "epochs: 2 of 3"),
    ],
)
def test_an_estimator_reports_only_if_it_is_verbose(estimator, words, monkeypatch, capsys, rng):
    for name in ("QUIET_SECONDS", "_SECONDS_BETWEEN_DETAILS", "_SECONDS_BETWEEN_LINES"):
        monkeypatch.setattr(progress, name, 0)
    X = rng.normal(size=(40, 2))
    y = X[:, 0] + rng.normal(size=40)
    estimator.fit(X, y)
    assert capsys.readouterr().err == ""
    estimator.set_params(verbose=1).fit(X, y)
    assert words in capsys.readouterr().err


@pytest.mark.slow
def test_a_worker_process_reports_to_the_caller(tmp_path):
    heard = tmp_path / "heard"

    def until_heard():
        for _ in range(600):
            report("epochs", 3, 9)
            if heard.exists() or threading.Event().wait(0.1):
                return True
        return False

    def listen(*progress):
        if progress == ("epochs", 3, 9):
            heard.touch()

    with open_workers(2, progress=listen) as workers:
        assert workers.map("Task", [until_heard]) == [True]
