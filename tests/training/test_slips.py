"""Values of the target that were typed wrongly are named, and bend nothing. Rare events are kept."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nnclay import SurrogateRegressor
from nnclay.training.preparation.slips import find_suspects, fitting_factor


@pytest.fixture
def slipped(rng):
    table = pd.DataFrame({"a": rng.uniform(1, 2, 60), "b": rng.uniform(1, 2, 60)})
    table["y"] = (table["a"] + table["b"]) * rng.lognormal(0, 0.15, 60)
    table.loc[[7, 30], "y"] *= [10, 0.01]
    return table


def test_the_estimator_marks_slips_and_does_not_learn_them(slipped):
    X, y = slipped[["a", "b"]], slipped["y"]
    with pytest.warns(UserWarning, match="it would fit") as caught:
        model = SurrogateRegressor(random_state=0).fit(X, y)
    assert any("position 7 " in str(own.message) and "divided by 10," in str(own.message) for own in caught)
    assert np.flatnonzero(model.slips_).tolist() == [7, 30]
    assert np.abs(model.predict(X) / X.sum(axis=1) - 1).max() < 0.15
    lower, upper = model.predict_interval(X)
    assert (upper - lower).mean() < 2.5


@pytest.mark.parametrize(
    ("trainer", "fate"),
    [("bayes", "has learned"), pytest.param("default", "did not learn", marks=pytest.mark.slow)],
)
def test_the_verdict_names_the_files_rows(cli, slipped, trainer, fate):
    if trainer != "default":  # only the default model looks again without the grossest
        slipped.loc[30, "y"] *= 1000
    slipped.to_csv("t.csv", index=False)
    options = ["--hidden", 1] * (trainer != "default")
    said = cli("train", "t.csv", "--target", "y", "--trainer", trainer, *options, "--out", "run").out
    for words in (
        "Row 9 has",
        "divided by 10,",
        "Row 32 has",
        fate,
        "Without them, the error is",
    ):
        assert words in said
    assert [own["file_row"] for own in json.loads(Path("run/metrics.json").read_text())["slips"]] == [9, 32]
    assert "Row 9 has" in Path("run/report.html").read_text()


@pytest.mark.parametrize("rows", [200, 1000])
def test_an_ordinary_heavy_tail_is_seldom_flagged(rows, rng):
    for draw in (
        lambda: rng.standard_t(3, rows),
        lambda: rng.lognormal(0, 1, rows),
        lambda: rng.exponential(size=rows),
    ):
        tables = [draw() for _ in range(30)]
        flagged = [
            find_suspects(y, np.median(y) + rng.normal(0, 0.1, (rows, 3)), np.arange(rows)).any()
            for y in tables
        ]
        assert sum(flagged) <= 3


def test_a_peat_among_clays_is_no_slip(rng):
    X = np.append(rng.uniform(0.5, 1.5, 60), 14)[:, None]
    y = np.append(0.2 * rng.lognormal(0, 0.2, 60), 6)
    assert not SurrogateRegressor(random_state=0).fit(X, y).slips_.any()


@pytest.mark.parametrize(
    ("seed", "function"),
    [
        (3, lambda a, b, c: np.maximum(a + b - 1.6, 0)),
        (1, lambda a, b, c: (1 + 4 * a) ** 3 / (0.2 + b) ** 3 / (0.5 + c)),
    ],
)
def test_the_extremes_of_a_noise_free_function_are_no_slips(seed, function):
    X = np.random.default_rng(seed).random((80, 3))
    assert not SurrogateRegressor(random_state=0).fit(X, function(*X.T)).slips_.any()


@pytest.mark.filterwarnings("ignore:Not learned from")
def test_a_slip_in_one_of_many_targets_costs_only_that_value(rng):
    X = rng.uniform(1, 2, (30, 2))
    truth = X[:, :1] * X[:, 1:] ** np.linspace(0.5, 2, 12)
    y = truth * rng.lognormal(0, 0.03, truth.shape)
    y[np.arange(12), np.arange(12)] *= 100
    model = SurrogateRegressor(random_state=0).fit(X, y)
    assert np.array_equal(model.slips_, np.eye(30, 12))
    assert np.abs(model.predict(X) / truth - 1).max() < 0.1
    assert model.surrogate_.card.targets[0].high < 5


@pytest.mark.parametrize("value", [0, -999, 3000])
def test_a_blank_typed_as_a_number_is_found(value, rng):
    expected = rng.uniform(1, 4, 100)
    y = np.append(value, (expected * rng.lognormal(0, 0.08, 100))[1:])
    assert np.flatnonzero(find_suspects(y, expected[:, None], np.arange(100))).tolist() == [0]


def test_a_whole_soil_that_differs_or_that_one_model_explains_is_no_slip(rng):
    y, predictions, soils = rng.lognormal(0, 0.1, 100), np.ones((100, 3)), np.arange(100) // 3
    y[[0, 1, 2, 30, 60]] *= 10
    predictions[30, 0] = 9
    assert np.flatnonzero(find_suspects(y, predictions, soils)).tolist() == [60]


@pytest.mark.parametrize(
    ("measured", "factor"), [(2.4, 10), (0.003, 0.01), (1.0, None), (-3, None), (0.3, None)]
)
def test_only_a_power_of_ten_that_fits_is_named(measured, factor):
    assert fitting_factor(measured, 0.3) == factor


def test_clean_real_tables_have_none_and_typed_ones_are_found(external):
    table = pd.read_csv(external / "tables" / "cc_reconstituted.csv")
    X, y = table[["e0", "wL", "Ip"]], table["Cc"].copy()
    assert not SurrogateRegressor(random_state=0).fit(X, y).slips_.any()
    y[[40, 150]] *= 10
    with pytest.warns(UserWarning, match="divided by 10,"):
        assert np.flatnonzero(SurrogateRegressor(random_state=0).fit(X, y).slips_).tolist() == [40, 150]


def loads(rng, last):
    """Settlements that rise with the load, and one test past the others that gave `last` times the trend."""
    table = pd.DataFrame({"load": np.append(rng.uniform(10, 100, 119), 112), "width": rng.uniform(1, 2, 120)})
    y = 0.04 * table["load"] + rng.normal(0, 0.1, 120) + 0.2 * table["width"]
    y[119] *= last
    return table, y


def test_a_real_failure_is_kept_named_and_counted(rng):
    X, y = loads(rng, 7.5)
    with pytest.warns(UserWarning, match="Kept, and marked in unexplained_: y at position 119"):
        model = SurrogateRegressor(random_state=0).fit(X, y)
    assert not model.slips_.any() and np.flatnonzero(model.unexplained_).tolist() == [119]
    assert model.surrogate_.card.error["targets"]["y"]["rmse"] > 2
    assert not model.predict_table(X)["in_domain"][119]


def test_a_slip_does_not_extend_the_domain_and_every_export_counts_it(rng, tmp_path):
    X, y = loads(rng, 10)
    with pytest.warns(UserWarning, match="Not learned from"):
        model = SurrogateRegressor(random_state=0).fit(X, y)
    assert np.flatnonzero(model.slips_).tolist() == [119] and model.surrogate_.card.inputs[0].high < 100
    for name in ("m.onnx", "m.h", "m.py"):
        model.export(tmp_path / name)
        assert b"Left out of its training, domain and error: 1 suspect" in (tmp_path / name).read_bytes()


def test_slips_can_be_kept(rng):
    with pytest.warns(UserWarning, match="Kept"):
        model = SurrogateRegressor(random_state=0, slips="keep").fit(*loads(rng, 10))
    assert not model.slips_.any() and model.surrogate_.card.inputs[0].high == 112


@pytest.mark.slow
def test_the_option_to_keep_slips_reaches_the_run_and_its_config(cli, slipped):
    slipped.to_csv("t.csv", index=False)
    assert (
        "may be rare events" in cli("train", "t.csv", "--target", "y", "--slips", "keep", "--out", "run").out
    )
    metrics = json.loads(Path("run/metrics.json").read_text())
    assert not metrics["slips"] and metrics["unexplained"][0]["file_row"] == 9
    assert 'slips = "keep"' in Path("run/config.toml").read_text()


@pytest.mark.filterwarnings("ignore:Kept")
def test_failures_at_zero_count_in_the_stated_error(rng):
    X = rng.uniform(1, 2, (200, 2))
    y = np.where(np.arange(200) < 6, 0, 4 * X.sum(axis=1) + rng.normal(0, 0.3, 200))
    model = SurrogateRegressor(random_state=0).fit(X, y)
    assert not model.slips_.any() and model.surrogate_.card.error["targets"]["y"]["rmse"] > 1.8


def test_the_only_test_of_a_category_is_not_judged(slipped):
    X, y = slipped[["a", "b"]].assign(kind=["rare"] + ["usual"] * 59), slipped["a"] + slipped["b"]
    y[0] *= 10
    assert not SurrogateRegressor(random_state=0).fit(X, y).slips_.any()
