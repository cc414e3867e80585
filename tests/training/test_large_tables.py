"""The default model on tables of thousands of rows."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset

from nnclay import Predictor, SurrogateRegressor
from nnclay.training.ensemble import evidence, fitting, recipes
from nnclay.training.ensemble.learner import Problem
from nnclay.training.ensemble.recipes import DEEP, PRECISE_DEEP, deep_recipes


def problem_of(x, y, weights=None):
    weights = np.ones(len(x)) if weights is None else weights
    return Problem(x, y[:, None], weights, np.zeros(x.shape[1]), np.arange(len(x)))


@given(st.integers(0, 99))
def test_a_sample_keeps_the_share_of_the_weight_that_its_heavy_rows_have(seed):
    weights = np.append([3000.0, 1000.0], np.ones(4000))
    whole = problem_of(np.arange(4002.0)[:, None], np.zeros(4002), weights / weights.mean())
    sample = whole.sample(400, np.random.default_rng(seed))
    shares = dict(zip(sample.x[:, 0], sample.weights / sample.weights.sum(), strict=True))
    assert len(shares) == 400 and sample.weights.mean() == pytest.approx(1)
    assert [shares[0], shares[1]] == pytest.approx([3 / 8, 1 / 8], rel=0.15)


def test_the_stated_error_counts_a_row_as_often_as_it_is_repeated(rng):
    x = rng.uniform(0, 1, (80, 1))
    y = x[:, 0] + rng.normal(0, 0.1, 80)
    rows = np.append(np.arange(80), np.full(40, np.abs(y - x[:, 0]).argmax()))
    model = SurrogateRegressor(random_state=0).fit(x[rows], y[rows])
    of_the_truth = np.sqrt(np.mean((y - x[:, 0])[rows] ** 2))
    assert model.card.error["rows"] == 120 and model.card.error["targets"]["y"]["rmse"] > 0.9 * of_the_truth


def test_a_search_for_length_scales_that_misses_is_outvoted_on_a_long_table(rng, monkeypatch):
    x = rng.normal(size=(3000, 3))
    problem = problem_of(x, np.sin(2 * x[:, 0]) + rng.normal(0, 0.2, 3000))
    good = evidence.likeliest_logs(problem, "radial", rng)
    missed = np.array([-7, -7, -7, -4, -9, 0, -30.0])
    found = iter([missed, good, missed])
    monkeypatch.setattr(evidence, "likeliest_logs", lambda *args: next(found))
    assert evidence.steadiest_logs(problem, "radial", rng) is good


def test_deep_networks_join_as_the_table_grows():
    assert deep_recipes(999, with_specialists=True) == deep_recipes(1999, with_specialists=False) == ()
    assert deep_recipes(1000, with_specialists=True) == (PRECISE_DEEP,)
    assert deep_recipes(2000, with_specialists=False) == (DEEP,)


@pytest.mark.parametrize(("refined", "plain"), [("log polynomial", "radial"), ("precise deep", "deep")])
def test_a_long_table_refines_only_the_recipe_that_leads(refined, plain):
    refined, plain, other = (recipes.BY_NAME[name] for name in (refined, plain, "steps"))
    assert recipes.is_idle(refined, 5000, other, is_noisy=True)
    assert not recipes.is_idle(refined, 5000, plain.for_decades(), is_noisy=True)
    assert not recipes.is_idle(refined, 4999, other, is_noisy=True)
    assert recipes.is_idle(refined, 5000, other, is_noisy=False) == (refined is PRECISE_DEEP)


@pytest.mark.parametrize("direction", [0, 1])
def test_a_deep_network_follows_fine_steps_and_keeps_a_direction(direction, rng):
    x = rng.uniform(-1.7, 1.7, (3000, 2))
    y = np.floor(x[:, 0] * 7) % 2 + x[:, 1] / 2
    problem = problem_of(x[:2000], y[:2000] - y.mean() + rng.normal(0, 0.1, 2000))
    problem = replace(problem, directions=np.array([0.0, direction]))
    (learned,) = replace(DEEP.learner, fewest_steps=150, effort=0).fit([problem], rng)
    predicted = learned.network(x[2000:])[:, 0]
    assert np.std(predicted - y[2000:]) < 0.25  # a smooth network is left with 0.5
    if direction:
        assert (learned.network(x[2000:] + np.array([0, 0.01]))[:, 0] >= predicted).all()


@pytest.mark.slow
def test_a_large_table_gets_deep_networks_that_export_in_float32(rng, tmp_path):
    X = rng.uniform(0, 1, (7000, 3))
    truth = np.floor(X[:, 0] * 30) % 2 + 3 * X[:, 1] * X[:, 2]
    y = truth + rng.normal(0, 0.3, len(X))
    model = SurrogateRegressor(random_state=0).fit(X[:5000], y[:5000])
    lower, upper = model.predict_interval(X[5000:])
    assert model.shares_["y"]["deep"] > 0.5 and np.std(model.predict(X[5000:]) - truth[5000:]) < 0.2
    assert 0.87 < np.mean((lower <= y[5000:]) & (y[5000:] <= upper)) < 0.96
    model.export(tmp_path / "m.onnx", float32=True)
    exported = Predictor(tmp_path / "m.onnx").predict({f"x{i + 1}": X[5000:, i] for i in range(3)})
    assert exported["y_pred"] == pytest.approx(model.predict(X[5000:]), abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("value", "is_slip"), [(0.2, False), (0.5, True)])
def test_a_slight_suspect_value_costs_no_second_training_unless_it_is_a_slip(
    value, is_slip, rng, monkeypatch
):
    drawn, make_folds = [], fitting.make_folds
    monkeypatch.setattr(fitting, "make_folds", lambda *args: drawn.append(1) or make_folds(*args))
    monkeypatch.setattr(fitting, "deep_recipes", lambda *args: ())
    x = rng.uniform(0, 1, (30_000, 1))
    x[0], y = 0.5, 4.5 + x[:, 0] + rng.uniform(-0.8, 0.8, len(x))
    y[0] = value
    ensemble = fitting.fit_ensemble(dataset(x, y), 0)
    assert np.flatnonzero(ensemble.slips if is_slip else ensemble.unexplained).tolist() == [0]
    assert len(drawn) == 1 + is_slip


def test_without_pytorch_a_large_fit_goes_on_and_says_what_it_lacked(rng, monkeypatch):
    monkeypatch.setattr(recipes, "find_spec", lambda name: None)
    X = rng.normal(size=(2000, 1))
    with pytest.warns(UserWarning, match="PyTorch is not installed"):
        model = SurrogateRegressor(random_state=0).fit(X, X[:, 0] + rng.normal(size=2000))
    assert "deep" not in model.shares_["y"] and "lacks its deep networks" in model.card.caveats[-1]


@pytest.mark.slow
def test_a_few_hundred_rows_do_not_import_pytorch():
    script = (
        "import sys, numpy as np, nnclay; X = np.random.default_rng(0).random((400, 2));"
        "nnclay.SurrogateRegressor().fit(X, X.prod(axis=1)); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
