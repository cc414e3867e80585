"""Models and estimators, as a notebook uses them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch

import nnclay
from nnclay import FitNetRegressor, InputError, TorchMLPRegressor, load_model
from nnclay.models.loading import builtin_names


def test_summaries_are_short_and_escape_names(rng):
    assert max(len(repr(load_model(name))) for name in builtin_names()) < 700
    X = pd.DataFrame({"<script>": rng.random(20)})
    page = FitNetRegressor(2, max_epochs=2).fit(X, rng.random(20)).surrogate_._repr_html_()
    assert "&lt;script&gt;" in page and "<script>" not in page


@pytest.mark.parametrize("name", ["cc-natural", "burland-1990"])
def test_predict_table_keeps_the_index_and_knows_spellings(name):
    frame = pd.DataFrame(
        {
            "e0": [1.1, None, 0.9],
            "NMC": [40, None, 33],
            "PL": [25, None, 20],
            "PI": [30, None, 25],
            "Gs": [2.7, None, 2.7],
        },
        index=["x", "y", "x"],
    )
    found = load_model(name).predict_table(frame)
    plain = load_model(name).predict(frame.rename(columns={"NMC": "w0", "PL": "wP", "PI": "Ip"}))
    np.testing.assert_allclose(found["Cc_pred"], plain["Cc_pred"])
    assert (
        found.index.tolist() == ["x", "y", "x"] and not found["in_domain"].iloc[1] and found["note"].iloc[1]
    )


def test_one_soil_needs_no_file(cli):
    expected = load_model("cc-natural").predict({"e0": [1.1], "w0": [40], "wP": [25], "Ip": [30]})["Cc_pred"]
    assert cli("predict", "cc-natural", "e0=1.1", "NMC=40", "wP=25", "Ip=30").table[
        "Cc_pred"
    ].tolist() == pytest.approx(expected)
    assert cli("predict", "cc-natural", "e0=1.1", "e0=1.2").refused("twice")
    assert cli("predict", "cc-natural", "e0=1.1", "soils.csv").refused("one table")


@pytest.mark.parametrize(
    "estimator", [FitNetRegressor(3, trainer="bayes", max_epochs=30), TorchMLPRegressor(8, max_epochs=30)]
)
def test_one_network_gives_intervals_when_asked(estimator, rng):
    X = rng.uniform(-1, 1, (900, 2))
    y = X[:, 0] ** 2 + rng.normal(0, 0.2, 900)
    with pytest.raises(InputError, match=r"level=0\.9"):
        estimator.set_params(random_state=0, level=None).fit(X[:300], y[:300]).predict_interval(X)
    lower, upper = estimator.set_params(level=0.9).fit(X[:300], y[:300]).predict_interval(X[300:])
    assert np.mean((lower <= y[300:]) & (y[300:] <= upper)) == pytest.approx(0.9, abs=0.05)


def test_a_pickle_holds_the_domain_and_no_rows(rng):
    X = rng.normal(size=(2000, 3))
    net = FitNetRegressor(2, max_epochs=2, validation_fraction=0, test_fraction=0).fit(X, X[:, 0])
    first, X[:] = X[0].copy(), 1e6
    stored = pickle.dumps(net)
    assert first.tobytes() not in stored
    assert pickle.loads(stored).predict_table([[0, 0, 0], [9, 9, 9]])["in_domain"].tolist() == [True, False]


def test_the_default_model_becomes_a_trainable_module(ensemble, synthetic):
    X = synthetic[["w0", "Gs", "wL", "wP", "mineral"]]
    module = ensemble.to_torch()
    found = module(torch.tensor(pd.get_dummies(X).to_numpy(float)))
    np.testing.assert_allclose(found.detach(), ensemble.predict(X), atol=1e-9)
    found.sum().backward()
    trainable = [parameter for parameter in module.parameters() if parameter.requires_grad]
    assert len(trainable) > 20 and all(torch.isfinite(parameter.grad).all() for parameter in trainable)


def test_the_pytorch_defaults_fit_a_small_smooth_table(rng):
    X = rng.uniform(1, 3, (300, 4))
    y = 5 * np.log(X[:, 0]) - X[:, 1] * X[:, 2]
    net = TorchMLPRegressor(random_state=0).fit(X[:80], y[:80])
    assert net.score(X[80:], y[80:]) > 0.98
    np.testing.assert_allclose(net.to_torch()(torch.tensor(X)).detach()[:, 0], net.predict(X))


def test_sensitivity_takes_an_estimator_and_a_frame(rng):
    table = pd.DataFrame(rng.normal(size=(90, 2)), columns=["signal", "noise"]).eval("y = 2 * signal")
    net = FitNetRegressor(2, max_epochs=20, random_state=0).fit(table[["signal", "noise"]], table["y"])
    rises = (
        nnclay.sensitivity(net, table, repeats=2)
        .query("measure == 'rmse_rise'")
        .set_index(["input", "study"])["mean"]
    )
    assert rises["signal"].min() > 1 and rises["noise"].abs().max() < 0.1
