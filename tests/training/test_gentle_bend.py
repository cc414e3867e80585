"""A steep straight trend must not hide a bend between levels. All data here are synthetic."""

from itertools import product

import numpy as np
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from nnclay import SurrogateRegressor
from nnclay.training.preparation.interpolation import interpolate


def response(X):
    return 40_000 * (1.1 - X["a"]) * (1 + 0.1 * X["b"]) - 40 * np.log1p(np.exp((X["a"] - 0.6) / 0.04))


def test_a_gentle_bend_on_a_steep_line_is_allowed_for(rng):
    X = pd.DataFrame(product([0.1, 0.3, 0.5, 0.7, 0.8], np.linspace(0.8, 1.2, 6)), columns=["a", "b"])
    model = SurrogateRegressor(random_state=0).fit(X, response(X).rename("y"))
    new = pd.DataFrame(rng.uniform(X.min(), X.max(), (2000, 2)), columns=["a", "b"])
    found, truth = model.predict_table(new), response(new)
    assert truth.between(found["y_lo"], found["y_hi"]).mean() > 0.83
    assert model.card.error["targets"]["y"]["rmse"] > 0.6 * np.sqrt(np.mean((found["y_pred"] - truth) ** 2))


@given(st.integers(3, 9), st.floats(-1e4, 1e4), st.integers(0, 100))
def test_a_straight_line_adds_nothing_to_the_uncertainty(count, slope, seed):
    levels, points = np.linspace(1, 3, count), np.linspace(1.1, 2.9, 6)
    values = np.random.default_rng(seed).normal(size=(count, 2, 1))
    mean, deviation = interpolate(levels, values, points)
    tilted_mean, tilted_deviation = interpolate(levels, values + slope * levels[:, None, None], points)
    np.testing.assert_allclose(tilted_mean - slope * points[:, None, None], mean, atol=1e-4)
    np.testing.assert_allclose(tilted_deviation, deviation, rtol=1e-3, atol=1e-6)


def test_a_target_over_decades_states_its_rmse_between_the_levels_too():
    X = pd.DataFrame(product([0.1, 0.3, 0.5, 0.7, 0.8], np.linspace(0.8, 1.2, 6)), columns=["a", "b"])
    model = SurrogateRegressor(random_state=0).fit(X, np.log1p(np.exp((X["a"] - 0.6) / 0.04)).rename("y"))
    stated = model.card.error["targets"]["y"]
    assert stated["rmse"] > 0.03 > stated["as_tested"]["rmse"]
