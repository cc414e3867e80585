"""Targets that are negative, or often zero. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from promises.exports import export_gap

import nnclay
from nnclay.sitework.shrinkage import site_adjustment

SHAPES = {
    "decades": lambda X, noise: 10 ** (6 * X["a"] + X["b"] + 0.02 * noise),
    "negative decades": lambda X, noise: -(10 ** (6 * X["a"] + X["b"] + 0.02 * noise)),
    "often zero": lambda X, noise: (4 * X["a"] + X["b"] - 2.5 + 0.1 * noise).clip(0),
    "both signs": lambda X, noise: np.sinh(8 * X["a"] - 4) + X["b"] * noise,
}


def rows_of(shape, rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((rows, 2)), columns=["a", "b"])
    return X, SHAPES[shape](X, rng.normal(size=rows)).rename("y")


def imported_line(X, y):
    """A module that predicts below zero wherever a steep positive target is small."""
    torch = pytest.importorskip("torch")
    module = torch.nn.Linear(2, 1).double()
    *slopes, constant = np.linalg.lstsq(X.assign(one=1.0), y)[0]
    module.weight.data, module.bias.data = torch.tensor([slopes]), torch.tensor([constant])
    return nnclay.from_torch(module, X, y, held_out=np.arange(len(X)) % 2 == 0)


KINDS = {
    "default": lambda X, y: nnclay.SurrogateRegressor(random_state=0).fit(X, y).surrogate_,
    "lm": lambda X, y: nnclay.FitNetRegressor(3, level=0.9, random_state=0).fit(X, y).surrogate_,
    "log": lambda X, y: (
        nnclay.TorchMLPRegressor(8, link="log", level=0.9, max_epochs=30, random_state=0).fit(X, y).surrogate_
    ),
    "module": imported_line,
}


@pytest.fixture(scope="module")
def models():
    return {}


def fitted(models, kind, shape):
    if (kind, shape) not in models:
        models[kind, shape] = KINDS[kind](*rows_of(shape, 200, 0))
    return models[kind, shape]


def test_a_negative_target_over_decades_is_judged_by_ratios(models, tmp_path):
    model, (X, y) = fitted(models, "default", "negative decades"), rows_of("negative decades", 4000, 1)
    found = model.predict_table(X)
    assert model.card.error["targets"]["y"]["median_relative_error"] < 0.05
    assert y.between(found["y_lo"], found["y_hi"]).groupby(pd.qcut(y, 5), observed=True).mean().min() > 0.82
    assert (found["y_hi"] < 0).all() and export_gap(model, "npz", X[:20], tmp_path) < 1
    assert len(model.suggest(3)) == 3


def test_a_negative_target_keeps_its_direction():
    X, y = rows_of("negative decades", 80, 0)
    model = nnclay.SurrogateRegressor(random_state=0, monotonic_cst={"a": -1}).fit(X, y)
    along = model.predict(pd.DataFrame({"a": np.linspace(0.1, 0.9, 30), "b": 0.5}))
    assert (np.diff(along) <= 0).all() and along[-1] == pytest.approx(-(10**5.9), rel=0.3)


def test_a_prediction_of_zero_is_in_domain_where_zeros_are_usual(models, tmp_path):
    fitted(models, "default", "often zero").export(tmp_path / "m.onnx")
    X, y = rows_of("often zero", 4000, 1)
    found = nnclay.Predictor(tmp_path / "m.onnx").predict_table(X)
    is_covered = y.between(found["y_lo"], found["y_hi"])
    assert found["in_domain"].mean() > 0.93 and (found["y_pred"] == 0).mean() > 0.1
    assert is_covered.groupby(pd.qcut(X["a"], 5), observed=True).mean().min() > 0.78


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=5, deadline=None, suppress_health_check=[HealthCheck.too_slow])
@given(seed=st.integers(0, 1000), level=st.sampled_from([0.5, 0.9, 0.95]))
def test_the_prediction_lies_within_its_interval(models, kind, shape, seed, level):
    X = 1.4 * rows_of(shape, 200, seed)[0] - 0.2
    found = fitted(models, kind, shape).at_level(level).predict_table(X)
    assert (found["y_lo"] <= found["y_pred"]).all() and (found["y_pred"] <= found["y_hi"]).all()


def test_a_negative_target_is_calibrated_as_its_mirror_is(rng):
    predicted = 10 ** rng.uniform(0, 6, 30)
    measured, groups = 1.5 * predicted * rng.lognormal(0, 0.05, 30), np.arange(30)
    alpha, beta = site_adjustment(predicted, measured, groups, 0.1)
    assert site_adjustment(-predicted, -measured, groups, 0.1) == pytest.approx((-alpha, beta))
