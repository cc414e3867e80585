"""Inputs that keep a linear relation, or vary together. The data are synthetic, but for cc-natural's."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from promises.designs import factorial
from support import dataset

import nnclay
from nnclay.arithmetic.card import ModelCard, Tie, Variable
from nnclay.arithmetic.constraints import constrained

PARTS = ["sand", "lime", "ash"]


def mixtures(rows, seed):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.dirichlet([2, 2, 2], rows), columns=PARTS).assign(days=rng.uniform(1, 2, rows))
    return X, 3 * X["sand"] * X["lime"] + X["ash"] * X["days"] + rng.normal(0, 0.02, rows)


@pytest.fixture(scope="module")
def model():
    return nnclay.SurrogateRegressor(random_state=0).fit(*mixtures(80, 0))


def ties_of(x):
    return list(map(str, dataset(x, np.arange(len(x))).design.ties))


@pytest.mark.parametrize(
    "written",
    [lambda x: x, lambda x: x.round(2), lambda x: x.astype("f4"), np.vectorize(lambda v: float(f"{v:.3g}"))],
)
def test_a_mixture_is_found_however_it_is_rounded(written):
    x = written(mixtures(80, 0)[0].to_numpy()).astype(float)
    assert ties_of(x) == ["x0 + x1 + x2 = 1"]
    x[::4, 0], x[5:, 3] = np.nan, np.nan
    assert ties_of(x) == ["x0 + x1 + x2 = 1"]


def test_other_relations_are_found(rng):
    a, b = rng.uniform(0, 90, (2, 60))
    x = np.column_stack([a, b, 1.8 * a + 32, np.eye(3)[rng.integers(3, size=60)]])
    assert ties_of(x) == ["x0 − 0.55556 × x2 = -17.7778", "x3 + x4 + x5 = 1"]


def test_what_only_correlates_is_not_tied(rng):
    a = rng.random(200)
    assert not ties_of(np.column_stack([a, a + rng.normal(0, 0.001, 200)]))
    assert not ties_of(rng.random((20, 40)))
    assert not ties_of(factorial([2, 3, 4]))


@pytest.mark.parametrize("float32", [False, True])
def test_a_row_that_breaks_a_tie_is_out_of_domain(model, tmp_path, float32):
    model.export(tmp_path / "m.onnx", float32=float32)
    predictor, (X, _) = nnclay.Predictor(tmp_path / "m.onnx"), mixtures(300, 1)
    assert predictor.predict(X.round(3))["in_domain"].mean() > 0.85
    found = predictor.predict(X.assign(ash=X["ash"] + 0.03))
    assert not found["in_domain"].any()
    assert all("sand + lime + ash = 1" in note for note in found["note"])


def test_a_gap_breaks_no_tie():
    X, y = mixtures(100, 0)
    X.loc[::4, "ash"] = np.nan
    found = nnclay.SurrogateRegressor(random_state=0).fit(X, y).predict_table(X)
    assert found["in_domain"][X["ash"].isna()].mean() > 0.9


@pytest.mark.parametrize("ranges", [None, {"sand": (0.3, 0.4)}, {"sand": [0.2, 0.3, 0.5], "ash": {0.2, 0.3}}])
def test_suggestions_keep_a_tie(model, ranges):
    rows = model.suggest(12, ranges)
    np.testing.assert_allclose(rows[PARTS].sum(axis=1), 1)
    if ranges:
        assert rows["sand"].between(min(ranges["sand"]), max(ranges["sand"])).all()
    if ranges and "ash" in ranges:
        assert set(rows["ash"]) <= ranges["ash"] and set(rows["sand"]) <= set(ranges["sand"])


def test_ranges_that_cannot_keep_a_tie_are_refused(model):
    with pytest.raises(nnclay.InputError, match=r"sand \+ lime \+ ash = 1"):
        model.suggest(3, dict.fromkeys(PARTS, (0.5, 0.6)))


def test_sobol_says_that_it_does_not_apply(model):
    with pytest.warns(UserWarning, match="do not apply"):
        model.sobol(samples=64)


def test_suggestions_follow_inputs_that_vary_together(rng):
    a = rng.uniform(1, 2, 80)
    X = pd.DataFrame({"a": a, "b": a + rng.normal(0, 0.03, 80)})
    fitted = nnclay.SurrogateRegressor(random_state=0).fit(X, np.sin(6 * a) + rng.normal(0, 0.05, 80))
    rows = fitted.suggest(10)
    assert (rows["a"] - rows["b"]).abs().max() < 0.25 and np.ptp(rows["a"]) > 0.7
    with pytest.warns(UserWarning, match="far from possible"):
        fitted.suggest(10, {"a": (1, 2), "b": (1, 2)})


def test_suggested_soils_hold_no_more_water_than_their_voids():
    rows = nnclay.load_model("cc-natural").suggest(30)
    assert (2.65 * rows["w0"] / rows["e0"]).max() <= 110


@given(st.lists(st.floats(0, 10), min_size=3, max_size=3), st.booleans())
def test_any_row_can_be_moved_onto_a_tie(row, whole):
    inputs = tuple(Variable(name, low=0, high=10, whole=whole) for name in "abc")
    card = ModelCard("", inputs, (), ties=(Tie(("a", "b", "c"), (1, 1, -1), 4, 0.01),))
    a, b, c = (
        v.item() for v in constrained(card, dict(zip("abc", np.array(row)[:, None], strict=True))).values()
    )
    assert a + b - c == pytest.approx(4) and 0 <= min(a, b, c) <= max(a, b, c) <= 10


def test_a_small_difference_is_no_rounding(rng):
    start, outer = 1.7e9 + rng.integers(3e6, size=80), rng.integers(20, 200, 80)
    assert not ties_of(np.column_stack([start, start + rng.integers(1, 300, 80)]))
    assert not ties_of(np.column_stack([outer, outer - rng.choice([2, 3], 80)]))
    length, gap = rng.uniform(0, 5000, 80), rng.random(80)
    (tie,) = dataset(np.column_stack([length, gap, length + gap]), gap).design.ties
    assert tie.tolerance < 0.02


@pytest.mark.parametrize("drop_first", [False, True])
def test_dummies_are_suggested_one_at_a_time(rng, drop_first):
    X = pd.get_dummies(pd.Series(rng.choice(list("pqrs"), 120)), drop_first=drop_first).assign(
        a=rng.random(120)
    )
    run = nnclay.train(X, X["a"] + X["q"] + rng.normal(0, 0.1, 120), trainer="lm", neurons=2, progress=False)
    rows = run.model.suggest(8)
    assert rows["q"].dtype == bool and rows.drop(columns="a").sum(axis=1).between(1 - drop_first, 1).all()


@pytest.mark.parametrize("seed", range(4))
def test_minor_many_and_rounded_parts_are_tied(seed):
    rng = np.random.default_rng(seed)
    a, b = rng.uniform(0, 50, (2, 80))
    for x in (
        rng.dirichlet([5, 5, 0.03], 80),
        rng.dirichlet([2] * 6, 80).round(2),
        np.c_[a, b, a + b].round(),
    ):
        assert [len(tie.names) for tie in dataset(x, a).design.ties] == [x.shape[1]]


@pytest.mark.parametrize(
    ("name", "count"), [("tables/swell_percent_gaps.csv", 1), ("large/keggundirected.parquet", None)]
)
def test_the_ties_of_a_real_table_hold_closely(external, name, count):
    table = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(external / name)
    x = table.select_dtypes("number").to_numpy(float)[:8000]
    ties = dataset(x, np.arange(len(x))).design.ties
    assert all(np.isfinite(tie.weights).all() for tie in ties) and count in (None, len(ties))
