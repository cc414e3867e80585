"""Intervals and stated errors where a designed study has no runs. All data here are synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from promises.designs import BEAM, WAVE, factorial, training_points
from scipy.spatial.distance import cdist

from nnclay import FitNetRegressor, SurrogateRegressor, load_model
from nnclay.arithmetic.serialisation import serialise


def fitted(simulator, points, seed=0):
    return SurrogateRegressor(random_state=seed).fit(1 + points, simulator.function(*(1 + points).T))


def covered(found, truth):
    return float(((found["y_lo"] <= truth) & (truth <= found["y_hi"])).mean())


def columns(x):
    return {f"x{number}": column for number, column in enumerate(x.T, 1)}


@pytest.fixture(scope="module")
def coarse_wave():
    return fitted(WAVE, factorial([3, 3, 12]))


def test_the_interval_is_narrow_on_the_levels_and_covers_between_them(coarse_wave, rng):
    x, truth = WAVE.draw(500, rng)
    between, on_levels = coarse_wave.predict_table(x), coarse_wave.predict_table(1 + factorial([3, 3, 12]))
    assert covered(between, truth) > 0.9 and between["in_domain"].mean() > 0.9
    assert (on_levels["y_hi"] - on_levels["y_lo"]).mean() < 0.01


def test_the_card_states_both_errors(coarse_wave, rng):
    x, truth = WAVE.draw(500, rng)
    card, fresh = coarse_wave.surrogate_.card, np.sqrt(np.mean((coarse_wave.predict(x) - truth) ** 2))
    stated = card.error["targets"]["y"]
    assert fresh < stated["rmse"] < 10 * fresh and stated["as_tested"]["rmse"] < 1e-3
    assert "between the tested levels (an estimate), and" in card.error_line


@pytest.mark.parametrize(("name", "tolerance"), [("m.npz", 0), ("m.onnx", 1e-9), ("single.onnx", 1e-3)])
def test_exports_have_the_local_interval(coarse_wave, name, tolerance, rng, tmp_path):
    coarse_wave.export(tmp_path / name, float32=name == "single.onnx")
    x = WAVE.draw(50, rng)[0]
    found = load_model(tmp_path / name).at_level(0.8).predict(columns(x))
    np.testing.assert_allclose(
        [found["y_lo"], found["y_hi"]], coarse_wave.predict_interval(x, 0.8), atol=tolerance
    )


def test_six_levels_of_a_smooth_function_give_narrow_intervals(rng):
    x, truth = BEAM.draw(500, rng)
    found = fitted(BEAM, factorial([6, 6, 6])).predict_table(x)
    assert covered(found, truth) > 0.85 and found["in_domain"].mean() > 0.9
    assert (found["y_hi"] - found["y_lo"]).mean() < 2e-3 * truth.std()


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_no_member_is_wild_beside_a_level(seed):
    found = fitted(WAVE, factorial([2, 8, 8]), seed).predict_table([[2, 1.01, 1.35]])
    truth = WAVE.function(2, 1.01, 1.35)
    assert found["y_pred"][0] == pytest.approx(truth, abs=0.01) and covered(found, truth)


def test_the_width_follows_the_distance_to_the_rows_and_none_is_stored(rng):
    points = rng.random((100, 3))
    model, x = fitted(BEAM, points), BEAM.draw(500, rng)[0]
    lower, upper = model.predict_interval(x)
    widths = (upper - lower)[cdist(x, 1 + points).min(axis=1).argsort()]
    assert np.median(widths[-50:]) > 1.5 * np.median(widths[:50])
    stored = np.concatenate([array.ravel() for array in serialise(model.surrogate_.interval)[1].values()])
    assert np.isin(1 + points, stored).sum() <= 3  # the least value of each input


def test_a_new_curve_gets_a_wider_interval_than_a_tested_one(rng):
    x = 1 + training_points("curves", 3, rng)
    y = BEAM.function(*x.T) + np.sin(40 * x[:, 0] * x[:, 1]) / 4
    net = FitNetRegressor(20, max_epochs=60, trainer="bayes", test_fraction=0, level=0.9, random_state=0).fit(
        x, y
    )
    tested, new = (
        np.diff(net.predict_interval(rows), axis=0).mean() for rows in (x, x + np.array([0.002, 0, 0]))
    )
    assert new > 5 * tested and "on a new curve" in net.surrogate_.card.error_line


def test_float32_widens_an_interval_that_is_finer_than_its_rounding(rng, tmp_path):
    x = np.column_stack([rng.uniform(1e6, 1e6 + 100, 360), rng.random(360)])
    y = (x[:, 0] - 1e6) / 100 + x[:, 1]
    SurrogateRegressor(random_state=0).fit(x[:60], y[:60]).export(tmp_path / "m.onnx", float32=True)
    model = load_model(tmp_path / "m.onnx")
    assert covered(model.predict(columns(x[60:])), y[60:]) > 0.9 and "float32" in model.card.caveats[-1]


@pytest.mark.slow
def test_a_compact_model_covers_its_own_departure(rng, tmp_path):
    fitted(BEAM, rng.random((100, 3))).export(tmp_path / "m.npz", compact=True)
    x, truth = BEAM.draw(500, rng)
    assert covered(load_model(tmp_path / "m.npz").predict(columns(x)), truth) > 0.85


@pytest.mark.slow
def test_a_runs_verdict_and_card_tell_of_the_levels(cli):
    table = pd.DataFrame(1 + factorial([2, 3, 8]), columns=["a", "b", "c"])
    table.assign(y=WAVE.function(*table.to_numpy().T)).to_csv("t.csv", index=False)
    said = " ".join(
        cli("train", "t.csv", "--target", "y", "--trainer", "bayes", "--hidden", 5, "--out", "r").out.split()
    )
    assert "Between the tested levels, expect about" in said and "out of domain with a 1.0" in said
    stated = json.loads(Path("r/metrics.json").read_text())["model"]["stated_error"]["y"]
    assert (
        load_model("r").card.error["targets"]["y"]["rmse"] == stated["rmse"] > 2 * stated["as_tested"]["rmse"]
    )


def in_domain_and_missed(model, x, truth):
    found = model.predict_table(x)
    return float((found["in_domain"] & ((truth < found["y_lo"]) | (found["y_hi"] < truth))).mean())


@pytest.mark.parametrize("design", ["several bases", "orthogonal array", "scattered levels"])
def test_designs_that_hide_their_gaps_from_held_out_rows(design, rng):
    model = fitted(BEAM, training_points(design, 3, rng))
    assert in_domain_and_missed(model, *BEAM.draw(500, rng)) < 0.15
    assert "as_tested" in model.surrogate_.card.error["targets"]["y"]
