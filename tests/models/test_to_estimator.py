"""Every model goes to the tools that inspect one."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.inspection import partial_dependence, permutation_importance

from nnclay import InputError, Predictor, load_model
from nnclay.models.loading import builtin_names

pytestmark = pytest.mark.filterwarnings("ignore:Some rows are impossible")
ESTIMATORS = [load_model(name).to_estimator() for name in builtin_names()]


@pytest.fixture
def soils(rng):
    wL = rng.uniform(35, 120, 40)
    return pd.DataFrame({"e0": wL / 35 * rng.uniform(0.9, 1.1, 40), "wL": wL, "Ip": 0.73 * (wL - 15)})


def test_it_gives_the_models_own_numbers(exported, ensemble, synthetic):
    X = synthetic[["w0", "Gs", "wL", "wP", "mineral"]]
    codes = X.assign(mineral=pd.Categorical(X["mineral"]).codes).to_numpy()
    for model in (ensemble.surrogate_, Predictor(exported)):
        estimator = pickle.loads(pickle.dumps(clone(model.to_estimator()).fit(X, None)))
        for rows in (X, X.to_numpy(), codes, codes.astype(object), synthetic.rename(columns={"wL": "LL"})):
            np.testing.assert_allclose(estimator.predict(rows), ensemble.predict(X))
        np.testing.assert_allclose(model.to_estimator("Cc").predict(X), ensemble.predict(X)[:, 1])
    assert load_model("burland-1990").to_estimator("Cc").predict(
        pd.DataFrame({"wL": [82], "Gs": [2.6]})
    ) == pytest.approx([0.5058], abs=1e-4)


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.floats(-5, 200), min_size=12, max_size=12)
)
def test_any_finite_row_gets_a_number_from_every_built_in_model(row):
    for estimator in ESTIMATORS:
        assert np.isfinite(estimator.predict([row[: estimator.n_features_in_]])).all(), estimator


def test_bad_rows_are_refused():
    estimator = load_model("habibbeygi-2019").to_estimator()
    for row, words in (
        ([80, 2.7], "columns"),
        ([np.nan, 2.7, 80, 30, 0], "w0"),
        ([80, 2.7, 80, 30, "x"], "none of"),
    ):
        with pytest.raises(InputError, match=words):
            estimator.predict([row])


def test_scikit_learn_inspects_it_with_one_warning(soils):
    estimator = load_model("cc-reconstituted").to_estimator()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        curve = partial_dependence(estimator, soils, ["Ip"])["average"][0]
        found = permutation_importance(estimator, soils, estimator.predict(soils), random_state=0)
    assert len(caught) == 1 and (np.diff(curve) >= 0).all() and curve[-1] > curve[0]
    assert found.importances_mean.min() > 0


def test_shap_values_add_up_to_the_prediction(soils):
    import shap

    model = load_model("cc-reconstituted")
    explainer = shap.KernelExplainer(model.to_estimator().predict, soils[:10].to_numpy())
    values = explainer.shap_values(soils[10:13].to_numpy(), silent=True)
    np.testing.assert_allclose(
        values.sum(axis=1) + explainer.expected_value, model.predict(soils[10:13])["Cc_pred"]
    )


def test_sobol_indices_over_a_box_that_holds_impossible_soils():
    from SALib.analyze import sobol
    from SALib.sample.sobol import sample

    model = load_model("cc-reconstituted")
    problem = {"num_vars": 3, "names": model.card.input_names, "bounds": [[1, 4], [35, 120], [15, 90]]}
    rows = sample(problem, 256, seed=1)
    assert (rows[:, 2] > rows[:, 1]).any()
    total = sobol.analyze(problem, model.to_estimator().predict(rows), seed=1)["ST"]
    assert total.min() > 0 and 0.8 < total.sum() < 1.5


def test_a_slip_is_named_even_after_the_warning_about_the_domain():
    estimator = load_model("cc-natural").to_estimator()
    estimator.predict([[50, 900, 20, 30]])
    with pytest.warns(UserWarning, match="'w00' is not used"):
        estimator.predict(pd.DataFrame({"w00": [110.0], "Ip": [30.0]}))
