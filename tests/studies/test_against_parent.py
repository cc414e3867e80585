"""Whether a retrained model is better, on the synthetic draws of scripts/benchmark_retraining.py."""

import pytest
from benchmark_retraining import draw
from support import FAULTS

from nnclay import load_run, run_study


@pytest.mark.parametrize("draws", [5, pytest.param(25, marks=pytest.mark.slow)])
def test_one_more_row_earns_no_verdict(draws):
    outcomes = [draw("lm", "one more row", seed)[0] for seed in range(draws)]
    assert outcomes.count("level") >= draws - draws // 20


def test_a_real_gain_is_seen():
    assert [draw("lm", "five times the rows", seed)[0] for seed in range(3)] == ["better"] * 3


@pytest.mark.slow
def test_a_stored_grid_is_compared_through_its_winner_and_the_word_fits_the_interval(tmp_path):
    data = {"table": str(FAULTS / "studies" / "piles_old.csv"), "targets": ["Q"]}
    sweep = {"neurons": "1-2", "trainers": ["bayes"], "repeats": 1, "folds": 2, "max_epochs": 20}
    run_study({"data": data, "sweep": sweep}, tmp_path / "grid")
    second = load_run(tmp_path / "grid").retrain(FAULTS / "studies" / "piles_new.csv")
    compared = second.metrics["against_parent"]["Q"]
    assert compared["difference_lo"] < compared["difference"] < compared["difference_hi"]
    assert (compared["outcome"] == "level") == (compared["difference_lo"] < 0 < compared["difference_hi"])
    assert compared["new_rows"] == second.metrics["fresh_test"]["targets"]["Q"]["rows"]  # no auger piles
