"""Every kind of model answers every call, and gives the same numbers. The data are synthetic."""

import warnings

import numpy as np
import pandas as pd
import pytest
import torch

import nnclay

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(1, 2, (60, 2)), columns=["a", "b"])
TABLE = X.assign(y=X["a"] + X["b"] ** 2 + RNG.normal(0, 0.02, 60))
ROWS = pd.DataFrame({"a": [1.4, 1.6], "b": [1.5, 1.5]})
KINDS = ["estimator", "surrogate_", "run", "stored run", "folder", "checkpoint", "from_torch"]


@pytest.fixture(scope="module")
def kinds(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    estimator = nnclay.FitNetRegressor(2, trainer="bayes", level=0.9, random_state=0).fit(X, TABLE["y"])
    config = {"data": {"targets": ["y"]}, "model": {"trainer": "bayes", "hidden": [2]}}
    run = nnclay.run_study(config, folder, table=TABLE)
    fresh = TABLE + RNG.normal(0, 0.01, TABLE.shape)
    converted = nnclay.from_torch(estimator.to_torch(), fresh[["a", "b"]], fresh["y"], held_out=X.index >= 30)
    loaded = [nnclay.load_model(folder), nnclay.load_model(folder / "checkpoint.npz")]
    models = [estimator, estimator.surrogate_, run.model, nnclay.load_run(folder).model, *loaded, converted]
    return dict(zip(KINDS, models, strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_every_method(kind, kinds, tmp_path):
    model = kinds[kind]
    table = model.predict_table(ROWS)
    predicted = pytest.approx(table["y_pred"].tolist())
    assert model.card.target_names == ["y"] and table["y_pred"][0] == pytest.approx(3.65, abs=0.05)
    assert [row["y_pred"] for row in model.predict_records(ROWS.to_dict("records"))] == predicted
    assert model.to_estimator().predict(ROWS).tolist() == predicted
    assert model.to_torch()(torch.tensor(ROWS.to_numpy()))[:, 0].tolist() == predicted
    np.testing.assert_allclose(model.predict_interval(ROWS), table[["y_lo", "y_hi"]].T)
    assert (model.at_level(0.6).predict_table(ROWS)["y_hi"] < table["y_hi"]).all()
    np.testing.assert_allclose(model.gradient(ROWS), [[1, 3], [1, 3]], rtol=0.1)
    assert model.sobol(dict.fromkeys(X, (1.2, 1.8)), 256)["total"].tolist() == pytest.approx(
        [0.1, 0.9], abs=0.04
    )
    assert model.suggest(3).shape == (3, 2)
    model.export(tmp_path / "m.onnx", gradient=True)
    assert nnclay.Predictor(tmp_path / "m.onnx").predict(ROWS)["y_pred"].tolist() == predicted
    with pytest.raises(nnclay.InputError, match="strain"):
        nnclay.settle({"thickness": [2], "stress": [40], "added_stress": [9], "w0": [30]}, model)


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.slow] * (kind != "estimator")) for kind in KINDS]
)
def test_sensitivity(kind, kinds):
    with warnings.catch_warnings(record=True, action="always") as caught:
        effects = nnclay.sensitivity(kinds[kind], TABLE, repeats=2)
    assert any("default model" in str(warning.message) for warning in caught) == (kind != "estimator")
    for study, measure in [("exclusion", "rmse_rise"), ("permutation", "rmse_rise"), ("sobol", "total")]:
        rows = effects[(effects["study"] == study) & (effects["measure"] == measure)].set_index("input")
        assert rows["mean"]["b"] > rows["mean"]["a"] > 0


def test_only_a_model_of_unnamed_columns_takes_a_matrix(kinds):
    unnamed = nnclay.FitNetRegressor(2, max_epochs=5, random_state=0).fit(X.to_numpy(), TABLE["y"])
    assert unnamed.surrogate_.predict(ROWS.to_numpy())["y_pred"] == pytest.approx(
        unnamed.predict(ROWS.to_numpy())
    )
    with pytest.raises(nnclay.InputError, match="columns a, b"):
        kinds["run"].predict(ROWS.to_numpy())
