"""Ranges and domain belong to each target."""

import json

import numpy as np
import pandas as pd
import pytest

from nnclay import Predictor, SurrogateRegressor, TorchMLPRegressor, load_model


def quick(**settings):
    return TorchMLPRegressor(4, max_epochs=5, random_state=0, **settings)


def every_form(estimator, folder):
    for name in ("m.onnx", "m.npz"):
        estimator.export(folder / name)
    return [estimator.surrogate_, Predictor(folder / "m.onnx"), load_model(folder / "m.npz")]


@pytest.mark.filterwarnings("ignore:.*gives away")
def test_a_target_measured_over_part_of_a_range(rng, tmp_path, cli):
    X = pd.DataFrame({"a": rng.uniform(1, 6, 150), "b": rng.normal(size=150)})
    y = pd.DataFrame({"A": X["a"] + X["b"], "B": (X["a"] ** 2).where(X["a"] <= 2.5)}) + rng.normal(
        0, 0.1, (150, 2)
    )
    estimator = SurrogateRegressor(random_state=0, optional=["a"]).fit(X, y)
    for model in every_form(estimator, tmp_path):
        found = model.predict({"a": [2, 5, np.nan], "b": [0, 0, 0]})
        assert found["in_domain"].tolist() == [True, False, False]
        assert found["note"][1].startswith("B was not measured at this a (only 1.0")
        assert "B needs a measured a" in found["note"][2]
        assert found["A_pred"][1] == pytest.approx(5, abs=0.3)
    assert "B is in domain only with a 1.0" in cli("models", "m.onnx").out
    assert 0.99 < estimator.score(X, y) <= 1


def test_a_target_measured_along_a_diagonal(rng, tmp_path):
    X = pd.DataFrame(rng.uniform(-1, 1, (300, 2)), columns=["a", "b"])
    y = pd.DataFrame({"A": X["a"], "B": X["b"].where((X["a"] - X["b"]).abs() < 0.2)})
    for model in every_form(quick().fit(X, y), tmp_path):
        found = model.predict({"a": [0.6, 0.6], "b": [0.6, -0.6]})
        assert found["in_domain"].tolist() == [True, False]
        assert found["note"].tolist() == ["", "unlike the rows in which B was measured"]


def test_an_input_that_one_target_never_had(rng, tmp_path):
    X = pd.DataFrame(rng.normal(size=(80, 2)), columns=["a", "b"])
    y = pd.DataFrame({"A": X["a"], "B": X["a"].where(X.index < 40)})
    X.loc[:39, "b"] = np.nan
    for model in every_form(quick().fit(X, y), tmp_path):
        found = model.predict({"a": [0, 0], "b": [np.nan, 0]})
        assert found["in_domain"].tolist() == [True, False] and "never validated for B" in found["note"][1]


def test_a_category_seen_only_at_weight_zero_is_out_of_domain(rng, tmp_path):
    X = pd.DataFrame({"x": rng.normal(size=40), "kind": ["rare", *np.resize(["a", "b"], 39)]})
    for model in every_form(quick().fit(X, X["x"].rename("y"), sample_weight=X["kind"] != "rare"), tmp_path):
        found = model.predict({"x": [0, 0], "kind": ["a", "rare"]})
        assert found["in_domain"].tolist() == [True, False] and "(only a, b)" in found["note"][1]


def test_only_a_model_with_scopes_needs_version_3(rng, tmp_path):
    X, y = rng.normal(size=(40, 2)), rng.normal(size=(40, 2))
    for version in (2, 3):
        quick().fit(X, y).export(tmp_path / "m.npz")
        header = np.load(tmp_path / "m.npz")["header"].tobytes().decode()
        assert json.loads(header)["format_version"] == version
        assert ("scopes" in header) == ("target_domains" in header) == (version == 3)
        y[::3, 0] = np.nan
