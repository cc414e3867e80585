from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset

from nnclay import FitNetRegressor, InputError, SurrogateRegressor, load_model
from nnclay.arithmetic.kernel_layers import polynomial
from nnclay.arithmetic.ops import NUMPY
from nnclay.studies.validation import cross_validate, fit_on_fold
from nnclay.training.ensemble.candidates import try_recipe
from nnclay.training.ensemble.folds import make_folds
from nnclay.training.ensemble.mixing import mixing_shares
from nnclay.training.ensemble.recipes import BY_NAME
from nnclay.training.ensemble.related_targets import related_targets
from nnclay.training.pipeline import central_predictions
from nnclay.training.preparation.expectation_maximisation import fit_imputer
from nnclay.training.preparation.grouping import find_groups
from nnclay.training.preparation.leaks import leak_warnings
from nnclay.training.preparation.splits import Fold, divide, grouped_folds
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.uncertainty.ellipsoids import fit_domain


def test_capacity_follows_smooth_data(rng):
    X = rng.uniform(-1, 1, (700, 2))
    y = np.sin(5 * X[:, 0]) * np.cos(4 * X[:, 1])
    model = SurrogateRegressor(random_state=0).fit(X[:400], y[:400] + rng.normal(0, 0.01, 400))
    small = FitNetRegressor(6, trainer="bayes", random_state=0).fit(X[:400], y[:400])
    errors = [np.std(each.predict(X[400:]) - y[400:]) for each in (model, small)]
    assert errors[0] < 0.02 < 0.1 < errors[1]


def test_intervals_cover_follow_the_error_and_stay_positive(rng):
    X = rng.uniform(0, 1, (3400, 2))
    y = (0.05 + 5 * X[:, 0] ** 2 + X[:, 1]) * rng.lognormal(0, 0.3, len(X))
    model = SurrogateRegressor(random_state=0).fit(X[:400], y[:400])
    for level in (0.6, 0.9):
        lower, upper = model.predict_interval(X[400:], level)
        assert np.mean((lower <= y[400:]) & (y[400:] <= upper)) == pytest.approx(
            level, abs=3 * (level * (1 - level) / 400) ** 0.5
        )
    width = upper - lower
    assert width[X[400:, 0] > 0.8].mean() > 2.5 * width[X[400:, 0] < 0.2].mean()
    far = rng.uniform(-5, 5, (200, 2))
    assert model.predict(far).min() >= 0
    assert model.predict_interval(far)[0].min() >= 0
    with pytest.raises(InputError, match=r"between 0\.5 and 0\.99"):
        model.predict_interval(X, 90)


def test_the_same_seed_gives_the_same_model_and_soils_are_inferred(rng):
    X = pd.DataFrame({"w0": rng.uniform(20, 90, 24), "wL": np.repeat(rng.uniform(40, 90, 8), 3)})
    y = X["w0"] / X["wL"] + rng.normal(0, 0.1, 24)
    first, second = (SurrogateRegressor(random_state=3).fit(X, y) for _ in range(2))
    np.testing.assert_allclose(first.predict(X), second.predict(X), rtol=1e-9)
    assert "Atterberg" in first.grouping_
    assert first.surrogate_.card.error["soils"] == 8


def test_domain_names_the_reason(ensemble):
    soils = pd.DataFrame(
        {"w0": [70, 9, 60], "Gs": 2.72, "wL": [62, 62, 190], "wP": [27, 27, 25], "mineral": "illite"}
    )
    table = ensemble.predict_table(soils)
    assert table["in_domain"].tolist() == [True, False, False]
    assert table["note"][0] == ""
    assert "w0 is outside the model's range" in table["note"][1]
    assert "unusual combination" in table["note"][2]


def test_the_gap_between_two_clusters_is_out_of_domain(rng):
    x = rng.normal(size=(300, 2)) + np.repeat([[-8, -8], [8, 8]], 150, axis=0)
    probes = dataset(np.array([[8.0, 8], [-8, -8], [0, 0], [8, -8]]), np.zeros(4))
    distance = fit_domain(dataset(x, x[:, 0])).distance(NUMPY, probes.feature_values())[:, 0]
    assert (distance <= 1).tolist() == [True, True, False, False]


@pytest.mark.parametrize("spec", [None, NetworkSpec(hidden=(3,))], ids=["default", "network"])
def test_nothing_fitted_sees_the_test_rows(spec, rng):
    x, y, test = rng.normal(size=(30, 2)), rng.normal(size=30), np.arange(24, 30)
    spoiled_x, spoiled_y = x.copy(), y.copy()
    spoiled_x[test], spoiled_y[test] = 1e3, -1e6
    models = [
        fit_on_fold(data, Fold.holding_out(np.isin(np.arange(len(x)), test)), spec, 0)
        for data in (dataset(x, y), dataset(spoiled_x, spoiled_y))
    ]
    first, second = (model.compute(dataset(x, y).columns) for model in models)
    np.testing.assert_equal(first, second)
    assert central_predictions(models[0], dataset(x, y)).std() > 0


def test_a_random_split_flatters_and_the_grouped_one_does_not(rng):
    soils = np.repeat(np.arange(12), 8)
    x = np.column_stack([rng.normal(size=(12, 3))[soils], rng.normal(size=96)])
    data, spec = dataset(x, rng.normal(size=12)[soils], soils), NetworkSpec("bayes", (8,), max_epochs=60)
    grouped, random = (
        cross_validate(data, spec, by_group=by_group).scores(0).r2 for by_group in (True, False)
    )
    assert grouped < 0.3 < 0.8 < random


@given(
    st.lists(st.tuples(st.integers(0, 9), st.integers(0, 25)), min_size=1, max_size=60), st.integers(0, 99)
)
def test_soils_and_duplicates_never_straddle_a_split(rows, seed):
    labels, x = np.array(rows).T
    soils, _ = find_groups(x[:, None].astype(float), np.zeros((len(x), 1)), {}, labels)
    folds = [
        ~np.isin(np.arange(len(x)), fold.train)
        for fold in grouped_folds(soils, 5, np.random.default_rng(seed))
    ]
    parts = [
        np.isin(np.arange(len(x)), part) for part in divide(soils, [0.15, 0.15], np.random.default_rng(seed))
    ]
    for masks in (folds, parts):
        assert (np.sum(masks, axis=0) == 1).all()
        for mask in masks:
            assert not set(labels[mask]) & set(labels[~mask])
            assert not set(x[mask]) & set(x[~mask])
    assert parts[0].any()
    assert all(fold.any() for fold in folds)


def test_a_shared_input_value_does_not_merge_named_soils(rng):
    x, labels = np.tile([10.0, 20.0], 5)[:, None], np.repeat(np.arange(5), 2)
    assert find_groups(x, rng.normal(size=(10, 1)), {}, labels)[0].tolist() == labels.tolist()


def test_leaks_are_found_even_when_curved(rng):
    y = rng.uniform(1, 9, 50)
    warnings = leak_warnings(dataset(np.column_stack([np.exp(y), y + rng.normal(size=50)]), y))
    assert [warning.split()[0] for warning in warnings] == ["x0"]


def test_shares_favour_the_accurate_and_split_between_equals(rng):
    errors = rng.normal(size=(400, 3)) * [1, 1, 8]
    assert mixing_shares(errors, np.arange(400), rng) == pytest.approx([0.5, 0.5, 0], abs=0.06)


@pytest.mark.parametrize("name", BY_NAME)
def test_no_inner_fold_is_predicted_from_its_own_targets(name, rng):
    recipe = BY_NAME[name]
    if "deep" in name:
        recipe = replace(recipe, learner=replace(recipe.learner, effort=1, fewest_steps=24))
    x, groups = rng.uniform(1, 2, (170, 2)), np.arange(170) // 5
    data = dataset(x, x.prod(axis=1) + rng.normal(0, 0.05, 170), groups)
    data = replace(data, inputs=tuple(replace(v, optional=True) for v in data.inputs))
    data = data.with_gaps((rng.random((170, 1)) < 0.2) & np.array([True, False]))
    imputer = fit_imputer(data)

    def held_out(data):
        folds = make_folds(data, imputer, np.random.default_rng(0))
        candidate = try_recipe(recipe, folds, np.random.default_rng(0))
        return folds.fold_of_row[:170] == 0, candidate.held_out(folds.values, folds.fold_of_row)[:170]

    first, before = held_out(data)
    _, after = held_out(replace(data, y=np.where(first[:, None], 3 * data.y[::-1], data.y)))
    assert after[first] == pytest.approx(before[first], rel=1e-9)
    assert np.abs(after - before)[~first].mean() > 0.05


def test_a_noise_free_function_is_learned_to_a_thousandth_even_in_float32(rng, tmp_path):
    X = rng.uniform(-1, 1, (580, 3))
    y = np.exp(X[:, 0] + X[:, 1] / 2) + np.sin(X[:, 2])
    SurrogateRegressor(random_state=0).fit(X[:80], y[:80]).export(tmp_path / "m.onnx", float32=True)
    predicted = load_model(tmp_path / "m.onnx").predict({f"x{i + 1}": X[80:, i] for i in range(3)})["y_pred"]
    assert np.std(predicted - y[80:]) < 1e-3 * y.std()


@given(st.integers(1, 12), st.integers(0, 99))
def test_a_polynomial_layer_multiplies_its_inputs_powers(inputs, seed):
    rng = np.random.default_rng(seed)
    x, powers = rng.normal(size=(5, inputs)), rng.integers(0, 4, (6, inputs)).astype(float)
    expected = (x[:, None] ** powers).prod(axis=2) * np.exp(-(x**2).sum(axis=1, keepdims=True) / 2)
    assert polynomial(NUMPY, x, powers, np.zeros(6)) == pytest.approx(expected)


def test_one_wild_input_does_not_carry_a_prediction_away(rng):
    X = rng.uniform(0, 1, (40, 2))
    y = 10 + X.sum(axis=1) + rng.normal(0, 0.5, 40)
    assert 5 < SurrogateRegressor(random_state=0).fit(X, y).predict([[1000, 0.5]])[0] < 20


@pytest.mark.slow
def test_rows_with_gaps_do_not_hurt_complete_ones(rng):
    X = rng.uniform(-1, 1, (1200, 3))
    y = 3 * X[:, 0] + np.sin(2 * X[:, 1]) * X[:, 2] + rng.normal(0, 0.03, 1200)
    X[:20, 0] = np.nan
    kept, dropped = (SurrogateRegressor(random_state=0).fit(X[first:200], y[first:200]) for first in (0, 20))
    assert np.std(kept.predict(X[200:]) - y[200:]) < 1.05 * np.std(dropped.predict(X[200:]) - y[200:])


def test_only_related_targets_of_the_same_rows_share_networks(rng):
    curve = rng.normal(size=(60, 1)) + rng.normal(0, 0.2, (60, 6))
    curve[0, 5] = np.nan
    data = dataset(rng.normal(size=(60, 2)), np.column_stack([rng.normal(size=60), curve]))
    assert [own.tolist() for own in related_targets(data)] == [[0], [1, 2, 3, 4, 5], [6]]
    steered = replace(data, inputs=(replace(data.inputs[0], direction=1), data.inputs[1]))
    assert len(related_targets(steered)) == 7


def test_the_points_of_a_curve_share_their_networks(rng, tmp_path):
    X, along = rng.uniform(1, 2, (560, 2)), np.linspace(0, 1, 12)
    truth = np.column_stack([X[:, :1] * np.exp(-along * X[:, 1:]), np.sin(5 * X[:, 1])])
    model = SurrogateRegressor(random_state=0).fit(X[:60], truth[:60] + rng.normal(0, 0.02, (60, 13)))
    assert np.sqrt(((model.predict(X[60:]) - truth[60:]) ** 2).mean(axis=0)).max() < 0.02
    assert {member.network.n_outputs for member in model.surrogate_.members} == {12, 1}
    model.export(tmp_path / "m.onnx")


@pytest.mark.parametrize("scatter", [0.6, 1.3])
def test_each_side_of_a_skewed_targets_interval_misses_its_share(scatter, rng, tmp_path):
    misses = []
    for _ in range(3):  # one table's share below the interval is anywhere from 2 to 5 %
        X = rng.uniform(0, 1, (5000, 1))
        y = (1 + 9 * X[:, 0]) * rng.lognormal(0, scatter, len(X))
        model = SurrogateRegressor(random_state=0).fit(X[:1000], y[:1000])
        lower, upper = model.predict_interval(X[1000:])
        misses.append([np.mean(y[1000:] < lower), np.mean(y[1000:] > upper)])
        assert np.mean(lower == 0) < 0.1
    assert all(0.03 < share < 0.08 for share in np.mean(misses, axis=0))
    model.export(tmp_path / "m.onnx")
    for level in (0.6, 0.97):
        found = load_model(tmp_path / "m.onnx").at_level(level).predict({"x1": X[:50, 0]})
        assert [found["y_lo"], found["y_hi"]] == pytest.approx(
            np.array(model.predict_interval(X[:50], level))
        )
