"""Targets that span decades, and predictions that reach past every measured value. All data are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FAULTS, dataset

from nnclay import SurrogateRegressor
from nnclay.display import factor_text
from nnclay.training.ensemble.related_targets import related_targets
from nnclay.training.preparation.decades import spans_decades
from nnclay.training.preparation.feature_engineering import log_floor
from nnclay.training.uncertainty.stated_error import error_factor

WIDE = FAULTS / "studies" / "exact_wide_range.csv"


@pytest.mark.filterwarnings("error")
def test_small_values_are_as_right_as_large_ones():
    X = pd.read_csv(WIDE)
    y = X.pop("loss")
    model = SurrogateRegressor(random_state=0).fit(X[:70], y[:70])
    errors, (lower, upper) = np.abs(model.predict(X[70:]) / y[70:] - 1), model.predict_interval(X[70:])
    assert errors[y[70:] < y.median()].median() < 0.01 and errors[y[70:] > y.median()].median() < 0.01
    assert np.median(upper / lower) < 1.1 and np.mean((lower <= y[70:]) & (y[70:] <= upper)) >= 0.8
    assert model.surrogate_.card.error_line.startswith("Median error: loss 0.")


def test_a_noisy_permeability_is_covered_at_both_ends(rng):
    X = rng.random((2200, 2))
    k = 10 ** (-11 + 5 * X[:, 0] + X[:, 1] ** 2) * rng.lognormal(0, 0.7, 2200)
    lower, upper = SurrogateRegressor(random_state=0).fit(X[:200], k[:200]).predict_interval(X[200:])
    covered = (lower <= k[200:]) & (k[200:] <= upper)
    assert lower.min() > 0 and all(
        0.83 < covered[rows].mean() < 0.97 for rows in (X[200:, 0] < 0.3, X[200:, 0] > 0.7)
    )


def test_the_verdict_is_in_relative_terms_and_tells_a_single_network_what_to_do(cli):
    said = " ".join(
        cli("train", WIDE, "--target", "loss", "--trainer", "lm", "--hidden", 2, "--out", "r").out.split()
    )
    assert "% in loss on a new row (the median)" in said and 'link = "log"' in said


def test_a_target_that_only_comes_near_zero_is_not_relative(rng):
    assert spans_decades(10 ** rng.uniform(-4, 0, 200))
    assert not spans_decades(np.append(10 ** rng.uniform(-9, 0, 40), rng.uniform(1, 2, 160)))


def test_no_ceiling_flattens_a_corner(rng):
    X = rng.uniform(1, 2, (100, 5))
    corner = np.array([[1.93] * 5, [1.95] * 5])
    predicted = SurrogateRegressor(random_state=0).fit(X, X.prod(axis=1)).predict(corner)
    np.testing.assert_allclose(predicted, corner.prod(axis=1), rtol=2e-3)


@given(st.lists(st.floats(1e-12, 1e12), min_size=2))
def test_no_measured_input_is_cut_off_before_its_logarithm(values):
    assert log_floor(np.array(values)) < min(values)


def test_a_precise_target_does_not_share_the_networks_of_noisy_ones(rng):
    X = rng.uniform(1, 2, (150, 3))
    truth = X[:, :1] * X[:, 1:2] ** np.linspace(2, 3, 6) / X[:, 2:]
    noisy = truth + rng.normal(0, 0.3, truth.shape)
    assert len(related_targets(dataset(X, noisy))) == len(related_targets(dataset(X, truth))) == 1
    noisy[:, 2] = truth[:, 2]
    assert [family.tolist() for family in related_targets(dataset(X, noisy))] == [[0, 1, 3, 4, 5], [2]]


@pytest.mark.parametrize(("factor", "text"), [(1.43, "×1.4"), (1.032, "×1.032"), (1.000021, "×1.000021")])
def test_a_factor_near_one_keeps_its_digits(factor, text):
    assert factor_text(factor) == text


def test_a_zero_that_bars_the_logarithm_is_named(rng):
    x = rng.random((60, 1))
    y = np.append(0, 10 ** (6 * x[1:, 0]))
    assert "zero or of the other sign in 1 row" in dataset(x, y).target_warnings[0]


def test_no_factor_is_stated_where_predictions_are_not_positive():
    assert error_factor(np.ones(10), np.array([1.0] * 7 + [0.0, -1, -2])) is None
