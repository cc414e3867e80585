"""Counts and flags have no values between their own. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from promises.designs import factorial
from support import dataset

import nnclay
from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.constraints import constraint_tests
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.ops import NUMPY


def piles(rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(1, 2, (rows, 2)), columns=["a", "b"])
    X = X.assign(piles=rng.integers(1, 6, rows), coated=rng.random(rows) < 0.5)
    return X, X["a"] * X["b"] + 20 / X["piles"] ** 2 + 5 * X["coated"] + rng.normal(0, 0.1, rows)


@pytest.fixture(scope="module")
def model():
    return nnclay.SurrogateRegressor(random_state=0).fit(*piles(100, 0))


def test_a_count_adds_nothing_to_the_stated_error(model):
    X, y = piles(2000, 1)
    true_error = np.sqrt(np.mean((model.predict(X) - y) ** 2))
    assert model.card.error["targets"]["y"]["rmse"] == pytest.approx(true_error, rel=0.4)


@pytest.mark.parametrize("float32", [False, True])
def test_a_fraction_is_out_of_domain_in_an_export(model, tmp_path, float32):
    model.export(tmp_path / "m.onnx", float32=float32)
    found = nnclay.Predictor(tmp_path / "m.onnx").predict(
        {"a": [1.5] * 3, "b": [1.5] * 3, "piles": [3, 3.5, 3], "coated": ["TRUE", 1, 0.5]}
    )
    assert found["in_domain"].tolist() == [True, False, False]
    assert "piles is a count" in found["note"][1] and "coated is a flag" in found["note"][2]
    assert "continuous" in found["note"][1]


def test_only_possible_values_are_drawn(model):
    rows = model.suggest(30)
    assert set(rows["piles"]) <= {1, 2, 3, 4, 5} and set(rows["coated"]) == {0, 1}
    for allowed in ([1, 2, 4], {2, 5}, range(2, 4)):
        assert set(model.suggest(20, {"piles": allowed})["piles"]) == set(allowed)
    assert set(model.suggest(20, {"a": [1.1, 1.2, 1.9]})["a"]) == {1.1, 1.2, 1.9}
    with pytest.raises(nnclay.InputError, match=r"2\.5: piles is a count"):
        model.suggest(3, {"piles": [1, 2.5, 3]})
    by_piles = np.var(20 / np.arange(1, 6) ** 2)
    total = model.sobol().set_index("input")["total"]
    assert total["coated"] == pytest.approx(6.25 / (6.25 + by_piles + 0.38), abs=0.01)


def test_a_missing_count_is_in_domain():
    X, y = piles(150, 0)
    X = X.assign(piles=X["piles"].where(X.index % 5 > 0))
    found = nnclay.SurrogateRegressor(random_state=0).fit(X, y).predict_table(X)
    assert found["in_domain"][X["piles"].isna()].mean() > 0.9


def test_which_inputs_are_whole(rng):
    columns = [
        rng.poisson(2, 200),
        rng.integers(2, size=200),
        10 * rng.integers(5, size=200),
        rng.random(200),
    ]
    data = dataset(np.column_stack(columns), columns[-1])
    assert [variable.whole for variable in data.inputs] == [True, True, False, False]
    x = factorial([2, 5, 5]) * [1, 4, 4]
    assert [variable.whole for variable in dataset(x, x[:, 0]).inputs] == [True, False, False]


@given(st.integers(-50, 50), st.integers(0, 10**6), st.floats(0, 1), st.sampled_from([0, 0.01, 0.5, 0.99]))
def test_folding_finds_every_fraction_in_a_range(low, span, place, fraction):
    value = low + int(place * max(span - 1, 0)) + fraction * (span > 0)
    card = ModelCard("", (Variable("n", low=low, high=low + span, whole=True),), ())
    (test,) = constraint_tests(NUMPY, FeatureValues(NUMPY, {"n": np.array([[value * 1.0]])}), card)
    assert test.item() == (value % 1 == 0)


def test_a_column_derived_from_a_count_makes_no_curves(rng):
    age = rng.integers(18, 31, 300)
    assert not dataset(np.column_stack([age, age**2, rng.random(300)]), age).design.is_designed
    of_row = np.arange(8).repeat(rng.integers(15, 60, 8))
    curves = np.column_stack([of_row + 1, rng.random(8)[of_row], rng.random(len(of_row))])
    assert dataset(curves, of_row).design.is_designed
