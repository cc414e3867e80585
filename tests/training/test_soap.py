"""The PyTorch trainer for large tables, on synthetic data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SAMPLES, dataset

import nnclay
from nnclay.runs.config import load_config, parse_config
from nnclay.training.preparation.encodings import ramp_features, squashed
from nnclay.training.trainers.network_fit import fit_networks
from nnclay.training.trainers.spec import network_spec

pytest.importorskip("torch")
RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.normal(size=(2600, 3)), columns=["a", "b", "c"])
SMOOTH, STEPS = np.sin(2 * X["a"]) * X["b"], np.floor(5 * X["c"]) % 2
SMALL = {"hidden": (16, 16), "max_epochs": 8, "random_state": 0}


def test_the_defaults_follow_the_rows():
    small, middle, large = (network_spec({"trainer": "torch"}, rows=rows) for rows in (1999, 2000, 100_000))
    assert small == network_spec({"trainer": "torch"})
    assert (middle.optimizer, middle.hidden, middle.batch_size) == ("soap", (64, 64, 64), 128)
    assert (large.hidden, large.batch_size, large.validation_fraction) == ((128, 128, 128), 512, 0.02)
    assert network_spec({"trainer": "torch", "optimizer": "adam"}, rows=100_000) == small


def test_a_large_table_is_learned_and_exported_and_one_far_input_does_no_harm(tmp_path):
    y = SMOOTH + STEPS
    net = nnclay.TorchMLPRegressor(random_state=0).fit(X[:2200], y[:2200])
    assert "soap" in net.card.summary and net.score(X[2200:], y[2200:]) > 0.9
    rows = pd.concat([X[2200:2220], X[:2].assign(a=[1e4, -1e4])])
    assert np.abs(net.predict(rows)).max() < 10
    net.export(tmp_path / "m.onnx", float32=True)
    np.testing.assert_allclose(
        nnclay.Predictor(tmp_path / "m.onnx").predict(rows)["y_pred"], net.predict(rows), atol=1e-3
    )
    inside, step = X[2200:2220], 1e-7
    slopes = (net.predict(inside.assign(c=inside["c"] + step)) - net.predict(inside)) / step
    np.testing.assert_allclose(net.gradient(inside)["d_y_d_c"], slopes, rtol=1e-3, atol=1e-3)


def test_only_a_rough_input_gets_ramps():
    def encoded(y):
        ramps = ramp_features(list(X), X.to_numpy(), y.to_numpy()[:, None], np.arange(len(X)), 48)
        return {ramp[1][1] for ramp in ramps}

    assert encoded(SMOOTH + X["c"]) == set() and encoded(SMOOTH + STEPS) == {"c"}


@given(st.lists(st.integers(-(10**6), 10**6), min_size=3, max_size=30))
def test_squashing_keeps_the_order_of_the_values(values):
    column = np.sort(values)[:, None] * 1.0
    (feature,) = squashed(["x0"], column)
    found = dataset(column, column).feature_values().value(feature)[:, 0]
    assert np.isfinite(found).all() and (np.diff(found) >= 0).all()


def test_networks_that_train_together_do_not_feel_each_other():
    spec = network_spec({"trainer": "torch", "optimizer": "soap", "hidden": 8, "max_epochs": 2, "bins": 1})
    sets = [dataset(X[:300].to_numpy(), y[:300].to_numpy()) for y in (SMOOTH, STEPS, 9 * STEPS - SMOOTH)]
    first, second = (fit_networks([sets[0], other], spec, [1, 2])[0] for other in sets[1:])
    np.testing.assert_allclose(first.predict(sets[0]), second.predict(sets[0]), atol=1e-5)


def test_it_takes_gaps_weights_directions_and_a_linear_path():
    gappy, weights = X.mask(RNG.random(X.shape) < [0.1, 0, 0]), np.where(X.index % 2, 1.0, 1e-6)
    y = pd.DataFrame({"y": X["b"] + STEPS + 50 * (weights < 1), "z": X["b"] + 50 * (weights < 1)})
    net = nnclay.TorchMLPRegressor(monotonic_cst={"b": 1}, skip=True, **SMALL).fit(
        gappy, y, sample_weight=weights
    )
    line = net.predict(pd.DataFrame({"a": np.nan, "b": np.linspace(-2, 2, 50), "c": 0.1}))
    assert (np.diff(line, axis=0) >= 0).all() and np.abs(line).max() < 5


def test_what_was_stored_keeps_its_optimiser():
    old = parse_config({"format_version": 3, "data": {"targets": ["y"]}, "model": {"trainer": "torch"}})
    assert old.model.spec(rows=5000).optimizer == "adam"
    assert load_config(SAMPLES / "v4-config" / "torch.toml").model.spec(rows=5000).optimizer == "soap"
    estimator = nnclay.TorchMLPRegressor()
    del estimator.bins, estimator.squash  # as 0.4 pickled it
    assert pickle.loads(pickle.dumps(estimator)).optimizer == "adam"


def test_a_small_run_of_the_last_release_is_still_reused(tmp_path):
    def train():
        return nnclay.train(X[:30], SMOOTH[:30], trainer="torch", neurons=2, max_epochs=2, out=tmp_path)

    train()
    config = tmp_path / "config.toml"
    config.write_text(config.read_text().replace("format_version = 4", "format_version = 3"))
    assert train().fresh is None


def test_no_group_is_kept_out_of_training():
    machine = X.index % 8
    inputs = X[["a"]].assign(machine=[f"m{number}" for number in machine])
    y = X["a"] + RNG.normal(0, 3, 8)[machine]
    assert nnclay.TorchMLPRegressor(random_state=0).fit(inputs, y, groups=machine).score(inputs, y) > 0.99


def test_a_linear_network_stays_linear():
    inputs = np.exp(X)
    assert (
        nnclay.TorchMLPRegressor(4, "purelin", random_state=0)
        .fit(inputs, inputs["a"])
        .score(inputs, inputs["a"])
        > 0.999
    )


def test_squashing_is_asinh_on_both_sides():
    column = np.append(np.linspace(-1, 1, 101), [-1e4, -300, 1e4, 300])[:, None]
    (feature,) = squashed(["x0"], column)
    spread = 1.5 * np.ptp(np.quantile(column, [0.25, 0.75]))
    found = dataset(column, column).feature_values().value(feature)
    np.testing.assert_allclose(found, np.arcsinh(column / spread), atol=1e-3)


def test_a_target_with_gaps_gets_its_ramps():
    y = np.column_stack([(9 * X["a"] + STEPS).where(X.index % 2 == 0), X["b"].where(X.index % 4 > 0)])
    assert "c" in {ramp[1][1] for ramp in ramp_features(list(X), X.to_numpy(), y, np.arange(len(X)), 48)}
