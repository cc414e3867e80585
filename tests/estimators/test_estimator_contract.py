from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, parametrize_with_checks

from nnclay import FitNetRegressor, InputError, SurrogateRegressor, TorchMLPRegressor
from nnclay.training.ensemble import fitting
from nnclay.training.ensemble.bayesian_nets import BayesianNets

ESTIMATORS = [FitNetRegressor(), SurrogateRegressor(), TorchMLPRegressor(max_epochs=30)]


@pytest.fixture(autouse=True)
def few_recipes(monkeypatch):
    """The checks fit some hundred times and test the interface, so a part of the ensemble will do."""
    line = fitting.RECIPES[0]
    net = replace(line, name="net", learner=BayesianNets(3, epochs=10), link="log")
    monkeypatch.setattr(fitting, "RECIPES", (line, net))
    monkeypatch.setitem(fitting.BY_NAME, "net", net)
    monkeypatch.setattr(fitting, "SPECIALISTS", ())
    monkeypatch.setattr(fitting, "GAP_RECIPES", ())


@pytest.mark.filterwarnings("ignore:.*gives away")
@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_column_names_are_checked(estimator):
    check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize(
    ("estimator", "grid"),
    [(FitNetRegressor, {"hidden": [2, 3]}), (SurrogateRegressor, {"level": [0.8, 0.9]})],
)
def test_pipeline_and_grid_search_with_frames_and_two_targets(estimator, grid, synthetic):
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), estimator(random_state=0))
    search = GridSearchCV(
        pipeline,
        {f"{estimator.__name__.lower()}__{k}": v for k, v in grid.items()},
        cv=GroupKFold(3),
        error_score="raise",
    )
    X, y = synthetic[["w0", "wL", "wP"]], synthetic[["e100", "Cc"]]
    search.fit(X, y, groups=synthetic["soil"])
    assert search.predict(X).shape == (103, 2)
    assert search.score(X, y) > 0.9


def test_bad_frames_are_refused(synthetic):
    X, y = synthetic[["wL", "wP", "mineral"]], synthetic["Cc"]
    with pytest.raises(InputError, match="position 0: wP is above wL"):
        FitNetRegressor().fit(X.assign(wP=X["wL"] + 1), y)
    with pytest.raises(InputError, match="wL holds the text 'high'"):
        FitNetRegressor().fit(X.assign(wL=["high", *X["wL"][1:]]), y)
    net = FitNetRegressor(2, random_state=0).fit(X, y)
    with pytest.warns(UserWarning, match="'granite', which is none of"):
        unknown = net.predict(X.assign(mineral="granite"))
    assert unknown == pytest.approx(
        np.mean([net.predict(X.assign(mineral=m)) for m in set(X["mineral"])], axis=0)
    )
    assert not net.predict_table(X.assign(mineral="granite"))["in_domain"].any()
    with pytest.warns(UserWarning, match="impossible"):
        net.predict(X.assign(wP=500))


def test_a_namesake_of_a_soil_quantity_is_not_checked(rng):
    X = pd.DataFrame({"stress": rng.normal(size=40), "other": rng.normal(size=40)})
    model = SurrogateRegressor(random_state=0).fit(X, X.sum(axis=1))
    assert np.isfinite(model.predict_table(X)["y_pred"]).all()
