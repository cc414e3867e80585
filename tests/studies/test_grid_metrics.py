"""A grid can be ranked by any metric, as a search can."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import r2_score

import nnclay

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(1, 2, (40, 2)), columns=["a", "b"]).eval("y = 100 * a**4 * b")


def sweep(metric, **more):
    grid = {"neurons": [1, 3], "max_epochs": 15, "repeats": 1, "folds": 2, "progress": False} | more
    return nnclay.sweep(TABLE, "y", metric=metric, **grid)


def winner(run):
    return run.metrics["sweep"]["winner"]["hidden"][0]


def mean_error(measured, predicted):
    return np.abs(measured - predicted).mean()


@pytest.mark.slow
def test_a_function_gets_its_column_and_its_run_opens_again(tmp_path):
    run = sweep(mean_error, out=tmp_path)
    assert run.grid["mean_error"].tolist() == pytest.approx(sweep("mae").grid["mae"].tolist())
    assert (run.grid["mean_error"] < run.grid["rmse"]).all() and run.grid["mean_error"][0] > 1
    assert winner(run) == run.grid.set_index("neurons")["mean_error"].idxmin()
    assert "lowest mean_error" in (tmp_path / "report.html").read_text("utf-8")
    assert nnclay.load_run(tmp_path).pick(neurons=1).card.level == 0.9
    with pytest.raises(nnclay.InputError, match="changed: metric"):
        sweep("log-rmse", out=tmp_path)


def test_the_lowest_score_wins_and_a_score_that_rises_with_quality_is_warned_of(caplog):
    run = sweep(r2_score)
    assert winner(run) == run.grid.set_index("neurons")["rmse"].idxmax()
    assert "higher for better predictions" in caplog.text


def test_a_metric_that_raises_is_named():
    with pytest.raises(nnclay.InputError, match="ZeroDivisionError"):
        sweep(lambda measured, predicted: 1 / 0)
