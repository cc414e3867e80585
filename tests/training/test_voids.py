"""Holes and untested combinations are out of domain. All data here are synthetic."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from promises.designs import BEAM, factorial, is_in_hole, training_points
from support import dataset

from nnclay import FitNetRegressor, load_model
from nnclay.arithmetic.voids import void_rows
from nnclay.training.uncertainty.voids import find_voids


def model_of(points, **columns):
    """The domain is the same for every trainer, so the quickest serves."""
    X = pd.DataFrame(1 + points, columns=["a", "b", "c"]).assign(**columns)
    return FitNetRegressor(2, max_epochs=5, random_state=0).fit(X, BEAM.function(*(1 + points).T)).surrogate_


def judged(model, points, **columns):
    return model.predict_table(pd.DataFrame(1 + np.array(points), columns=["a", "b", "c"]).assign(**columns))


@pytest.mark.parametrize("levels", [None, 5])
def test_a_corner_without_rows_is_out_of_domain(levels, rng):
    points = rng.random((140, 3)) if levels is None else factorial([levels] * 3)
    model, fresh = model_of(points[~is_in_hole(points)]), rng.uniform(0.03, 0.97, (600, 3))
    found = judged(model, fresh)
    deep = (fresh[:, :2] > 0.6).all(axis=1)
    assert not found["in_domain"][deep].any() and found["in_domain"][~is_in_hole(fresh)].mean() > 0.95
    assert "nothing was tested with a 1.5" in found["note"][deep].iloc[0]


def test_a_hole_in_the_middle_is_out_of_domain(rng):
    points = rng.random((400, 3))
    model = model_of(points[np.linalg.norm(points[:, :2] - 0.5, axis=1) > 0.28])
    assert judged(model, [[0.5, 0.5, 0.5], [0.12, 0.5, 0.5]])["in_domain"].tolist() == [False, True]


def test_inputs_that_were_varied_one_at_a_time_cannot_be_varied_together(rng, tmp_path):
    points = training_points("one at a time", 3, rng)
    rows = np.tile(points[-1], (2, 1))
    rows[:, 0], rows[1, 2] = 0.2, 0.8
    model = model_of(points)
    model.export(tmp_path / "m.onnx", float32=True)
    for found in (judged(model, rows), judged(load_model(tmp_path / "m.onnx"), rows)):
        assert found["in_domain"].tolist() == [True, False] and "and c other than" in found["note"][1]


def test_two_levels_say_nothing_of_the_values_between_them():
    found = judged(model_of(factorial([2, 5, 5])), [[0, 0.4, 0.4], [0.5, 0.4, 0.4], [1, 0.4, 0.4]])
    assert found["in_domain"].tolist() == [True, False, True]


def test_three_levels_leave_no_gaps_in_the_domain(rng):
    assert judged(model_of(factorial([3, 3, 12])), rng.random((300, 3)))["in_domain"].mean() > 0.95


def test_a_category_is_known_only_where_it_was_tested(rng):
    points, kinds = rng.random((200, 3)), np.array(["steel", "timber"] * 100, dtype=object)
    points[1::2, 0] *= 0.5
    kinds[0] = "glass"
    found = judged(model_of(points, kind=kinds), [[0.8, 0.5, 0.5]] * 3, kind=["steel", "timber", "glass"])
    assert found["in_domain"].tolist() == [True, False, False] and "too little was tested" in found["note"][2]


def voids_of(x):
    return find_voids(dataset(x, x.sum(axis=1)), lambda drawn: np.ones(len(drawn), dtype=bool))


def test_random_rows_seldom_have_a_void(rng):
    assert (
        sum(bool(voids_of(rng.random((rng.integers(20, 300), rng.integers(1, 7))))) for _ in range(60)) <= 3
    )


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(2, 9), st.floats(0.2, 0.8))
def test_no_training_row_lies_in_a_void(seed, levels, corner):
    x = np.random.default_rng(seed).integers(levels, size=(150, 3)) / (levels - 1)
    data = dataset(x := x[(x[:, :2] < corner).any(axis=1)], x[:, 0])
    card = replace(data.card("", ""), voids=voids_of(x))
    assert not np.any(void_rows(card, data.columns))
