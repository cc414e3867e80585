import numpy as np
import pandas as pd
import pytest

import nnclay
from nnclay.training import pipeline

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(1, 2, (60, 2)), columns=["a", "b"])
TABLE["y"] = TABLE.a * TABLE.b + RNG.normal(0, 0.1, 60)
SMALL = {"trainers": "bayes", "max_epochs": 5, "folds": 2, "jobs": 1, "progress": False}


@pytest.mark.parametrize("kind", [{"neurons": [1, 2], "repeats": 1}, {"trials": 2, "test": 0.2}])
def test_a_sweep_without_comparison_trains_no_default_model_and_no_baseline(kind, monkeypatch):
    monkeypatch.delattr(pipeline, "fit_ensemble")
    run = nnclay.sweep(TABLE, "y", compare=False, **SMALL, **kind)
    assert run.metrics["sweep"]["default_held_out"] is run.metrics["sweep"]["winner_beat_default"] is None
    assert not any("default model" in line or "baseline" in line for line in run.metrics["verdict"])
    assert [record["model"] for record in run.metrics["comparison"]] == ["network"]


@pytest.mark.slow
def test_the_comparison_can_be_added_later_and_is_then_kept(cli):
    TABLE.to_csv("t.csv", index=False)
    command = ("sweep", "t.csv", "--target", "y", "--trainers", "bayes", "--neurons", "1,2", "--out", "run")
    assert "default model" not in cli(*command, "--no-compare").out
    assert nnclay.load_run("run").pick("default").card.error["targets"]["y"]["rmse"] < 0.15
    assert "default model" in cli(*command).out and "default model" in cli(*command, "--no-compare").out


def test_the_best_model_cannot_be_kept_without_the_comparison():
    with pytest.raises(nnclay.InputError, match="needs the comparison"):
        nnclay.sweep(TABLE, "y", trials=2, keep="best", compare=False)
