"""Faults that showed only where two features met."""

import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from nnclay import FitNetRegressor, InputError, SurrogateRegressor, TorchMLPRegressor, load_model, run_study
from nnclay.reader import load_table
from nnclay.training.preparation.columns import Roles
from nnclay.training.preparation.grouping import identical_rows, sites_without_twins
from nnclay.training.preparation.held_out import outer_folds
from nnclay.training.preparation.selection import select
from nnclay.training.preparation.splits import grouped_folds


def test_weights_do_not_narrow_the_intervals(rng):
    X, noise = rng.uniform(0, 1, (3400, 1)), np.resize([0.1, 0.4], 3400)
    y = X[:, 0] + rng.normal(0, noise)
    model = SurrogateRegressor(random_state=0).fit(X[:400], y[:400], sample_weight=noise[:400] ** -2)
    lower, upper = model.predict_interval(X[400:])
    assert 0.86 < np.mean((lower <= y[400:]) & (y[400:] <= upper)) < 0.94


@pytest.fixture(scope="module")
def compacted():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"w0": rng.uniform(12, 30, 60), "e0": rng.uniform(0.6, 1.1, 60)})
    return X, (20 - 0.2 * X["w0"] + 9 * X["e0"] + rng.normal(0, 0.2, 60)).rename("y")


@pytest.mark.parametrize("spare", [{"Gs": 2.7}, {"Gs": 2.7, "Sr": 70.0}])
def test_spare_columns_cannot_turn_a_direction_or_pass_for_a_measurement(spare, compacted):
    settings = {"optional": ["e0"], "monotonic_cst": {"w0": -1}, "level": 0.9, "random_state": 0}
    model = TorchMLPRegressor(4, max_epochs=30, **settings).fit(*compacted).surrogate_
    rows = pd.DataFrame({"w0": [20.0, 24, 28]})
    found = model.predict_table(rows.assign(**spare))
    pd.testing.assert_frame_equal(found, model.predict_table(rows))
    assert found["y_pred"].is_monotonic_decreasing


def test_a_needed_input_that_rests_on_an_assumption_is_out_of_domain(compacted):
    model = FitNetRegressor(2, trainer="bayes", level=0.9, random_state=0).fit(*compacted).surrogate_
    found = model.predict({"w0": [26, 26], "e0": [26 * 0.027, np.nan], "Gs": [2.7, 2.7]})
    assert found["in_domain"].tolist() == [True, False] and "not assumed ones" in found["note"][1]
    assert np.isnan(load_model("swell-percent").predict({"e0": [0.8], "Gs": [np.nan]})["swell_pred"][0])


def test_no_test_row_has_a_twin_in_training(external):
    table = load_table(external / "tables" / "preconsolidation_gaps.csv")
    selection = select(table, ["preconsolidation"], drop_impossible=True, roles=Roles(site="site"))
    twins = identical_rows(np.hstack([selection.data.x, selection.data.y]))
    for fold in outer_folds(selection.data, 0):
        assert not set(twins[fold.test]) & set(twins[fold.train])
    assert any("Held out together" in notice for notice in selection.notices)


@given(st.lists(st.tuples(st.integers(0, 7), st.integers(0, 30)), min_size=1, max_size=40))
def test_twins_always_share_a_site(rows):
    sites, values = np.array(rows).T
    x = values[:, None].astype(float)
    found = sites_without_twins(np.unique(sites, return_inverse=True)[1], x, x)
    assert pd.Series(found).groupby(values).nunique().max() == 1


@given(st.integers(0, 999), st.integers(3, 6))
def test_no_fold_takes_two_soils_of_a_target_that_has_few(seed, count):
    rng = np.random.default_rng(seed)
    soils = np.repeat(np.arange(30), rng.integers(1, 20, 30))
    measured = np.column_stack([soils >= 0, soils < count])
    folds = [np.isin(np.arange(len(soils)), fold.test) for fold in grouped_folds(soils, 8, rng, measured)]
    assert max(len(set(soils[fold & measured[:, 1]])) for fold in folds) == 1
    assert (np.sum(folds, axis=0) == 1).all()


def test_a_target_of_two_sites_is_refused_before_any_training(rng):
    table = pd.DataFrame({"site": np.repeat(list("abcd"), 20), "x": rng.normal(size=80)})
    table = table.assign(A=rng.normal(size=80), B=np.where(table["site"] < "c", rng.normal(size=80), np.nan))
    with pytest.raises(InputError, match="B was measured at only 2 sites"):
        run_study({"data": {"targets": ["A", "B"], "site": "site"}}, table=table)


@pytest.mark.parametrize(
    "estimator",
    [FitNetRegressor(2, max_epochs=3), TorchMLPRegressor(3, optimizer="adamw", link="log", max_epochs=3)],
)
@pytest.mark.parametrize("constant", [False, True])
def test_to_torch_takes_every_column_and_draws_no_random_number(estimator, constant, rng):
    X = np.column_stack([rng.uniform(1, 2, 30), np.ones(30) if constant else rng.uniform(1, 2, 30)])
    estimator.fit(X, X[:, 0] ** 2)
    state = torch.get_rng_state()
    module = estimator.to_torch()
    assert torch.equal(state, torch.get_rng_state())
    np.testing.assert_allclose(module(torch.tensor(X)).detach()[:, 0], estimator.predict(X))


def test_a_measured_input_has_a_gradient_beside_a_gap(rng):
    X = pd.DataFrame({"e0": rng.uniform(0.6, 1, 40), "Gs": rng.uniform(2.6, 2.8, 40)})
    X["gamma_d"] = X["Gs"] * 9.81 / (1 + X["e0"])
    module = (
        TorchMLPRegressor(3, max_epochs=3, optional=list(X)).fit(X, X["e0"] + rng.normal(size=40)).to_torch()
    )
    rows = torch.tensor([[0.8, np.nan, 14.7], [np.nan, 2.7, np.nan]], dtype=torch.float64, requires_grad=True)
    module(rows).sum().backward()
    measured = rows.grad[~rows.isnan()]
    assert torch.isfinite(measured).all() and (measured != 0).all()


def test_a_water_content_stands_for_a_void_ratio_only_in_saturated_soils(compacted):
    X, y = compacted[0][["e0"]].assign(Ip=np.linspace(10, 40, 60)), compacted[1]
    model = TorchMLPRegressor(3, max_epochs=5, optional=["e0"]).fit(X, y).surrogate_
    soil = {"w0": [30], "Gs": [2.7], "Ip": [20]}
    assert "follows from w0 only with Sr" in model.predict(soil)["note"][0]
    assert "e0 derived" in model.predict(soil | {"Sr": [90]})["note"][0]
    assert "assuming saturation" in load_model("cc-reconstituted").predict(soil)["note"][0]
