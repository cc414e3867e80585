"""A network's settings are declared once, and mean the same wherever they are given."""

import inspect
import logging
import pickle
import re

import numpy as np
import optuna
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay import FitNetRegressor, InputError, TorchMLPRegressor, run_study
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.runs.config import ModelSection, parse_config
from nnclay.runs.sweep_section import SweepSection
from nnclay.studies.sweep.space import SearchSpace
from nnclay.training.trainers.setting import METHODS, OPTIMIZERS
from nnclay.training.trainers.spec import SETTINGS, NetworkSpec, network_spec

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(1, 2, (80, 2)), columns=["a", "b"])
Y = (X["a"] * X["b"] + RNG.normal(0, 0.3, 80)).rename("y")
OF_TORCH = [
    name for name, record in SETTINGS.items() if set(record.methods) & set(OPTIMIZERS) and name != "trainer"
]


def chosen(method):
    return {"trainer": "torch", "optimizer": method} if method in OPTIMIZERS else {"trainer": method}


def of_config(model, **top):
    return parse_config({"data": {"targets": ["y"]}, "model": model, **top}).model.spec()


def of_estimator(estimator):
    return network_spec({"trainer": "torch", "errors_in_units": False, **estimator._settings()})


def test_every_setting_reaches_the_config_the_sweep_and_the_estimator():
    assert ModelSection.model_fields.keys() - {"level"} == SETTINGS.keys()
    assert {
        record.search.key for record in SETTINGS.values() if record.search
    } <= SweepSection.model_fields.keys()
    parameters = inspect.signature(TorchMLPRegressor).parameters
    assert parameters.keys() - {
        "random_state",
        "optional",
        "monotonic_cst",
        "level",
        "cv",
        "time",
        "verbose",
        *("design", "integers", "continuous", "categorical", "ratios", "soil"),
    } == set(OF_TORCH)
    for name in OF_TORCH:
        defaults = {SETTINGS[name].default_for(method) for method in OPTIMIZERS}
        assert parameters[name].default is None or {parameters[name].default} == defaults


def test_fitnets_defaults_are_those_of_levenberg_marquardt():
    net = FitNetRegressor()
    assert net._spec() == NetworkSpec() and net.max_fail == NetworkSpec().patience


@given(st.sampled_from(METHODS), st.sets(st.sampled_from(sorted(SETTINGS))))
def test_writing_out_defaults_changes_nothing(method, names):
    defaults = {name: SETTINGS[name].default_for(method) for name in names}
    written = {name: value for name, value in defaults.items() if value is not None} | chosen(method)
    assert of_config(written) == of_config(chosen(method))
    if method in OPTIMIZERS:
        estimator = TorchMLPRegressor(**{name: written[name] for name in written.keys() & OF_TORCH})
        assert of_estimator(estimator) == of_config(chosen(method))


@pytest.mark.parametrize(
    "settings",
    [
        {"weight_decay": 0.6},
        {"weight_decay": 0.01},
        {"patience": 5},
        {"validation_fraction": 0.1},
        {"optimizer": "lbfgs"},
    ],
    ids=str,
)
def test_no_setting_switches_the_network(settings):
    for spec in (of_config({"trainer": "torch", **settings}), of_estimator(TorchMLPRegressor(**settings))):
        assert str(spec).startswith("64 + 64 relu neurons") and spec.optimizer == settings.get(
            "optimizer", "adam"
        )


@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_any_optimiser_stops_early_and_keeps_its_best_epoch(optimizer):
    net = TorchMLPRegressor(
        64, optimizer=optimizer, patience=4, validation_fraction=0.25, random_state=0
    ).fit(X, Y)
    held, curve = net.split_[1], net.history_["validation_mse"]
    assert len(held) == 20 and len(curve) == net.best_epoch_ + 5
    assert np.mean((net.predict(X.iloc[held]) - Y.iloc[held]) ** 2) == pytest.approx(curve.min(), rel=1e-4)


def test_validation_rows_without_patience_give_a_whole_curve():
    net = TorchMLPRegressor(4, max_epochs=60, validation_fraction=0.2, random_state=0).fit(X, Y)
    assert len(net.history_) == 61 and net.history_["validation_mse"].notna().all()


@pytest.mark.parametrize("optimizer", ["adam", "adamw"])
def test_dropout_acts_in_training_only(optimizer):
    settings = {"optimizer": optimizer, "max_epochs": 150, "validation_fraction": 0, "random_state": 0}
    plain, dropped, again = (
        TorchMLPRegressor(32, dropout=share, weight_decay=0, **settings).fit(X, Y) for share in (0, 0.5, 0.5)
    )
    np.testing.assert_allclose(dropped.predict(X), again.predict(X), rtol=1e-9)
    error = np.mean((dropped.predict(X) - Y) ** 2)
    assert dropped.history_["train_mse"].iloc[-1] == pytest.approx(error, rel=1e-4)
    assert plain.history_["train_mse"].iloc[-1] < error < 0.5 * Y.var()


@pytest.mark.parametrize(
    ("estimator", "words"),
    [
        (
            TorchMLPRegressor(2, optimizer="lbfgs", learning_rate=0.1, max_epochs=2),
            "learning_rate has no effect",
        ),
        (TorchMLPRegressor(2, patience=3, validation_fraction=0, max_epochs=2), "patience has no effect"),
        (TorchMLPRegressor(2, link="log", max_epochs=2), "link = 'log' has no effect"),
        (FitNetRegressor(2, trainer="bayes", max_fail=3, max_epochs=2), "max_fail has no effect"),
    ],
)
def test_an_estimator_warns_of_an_idle_setting(estimator, words):
    with pytest.warns(UserWarning, match=re.escape(words)):
        estimator.fit(X, Y - 2)


def test_a_run_warns_of_an_idle_setting(caplog):
    model = {"trainer": "lm", "hidden": [2], "dropout": 0.2, "caution": 1.0, "patience": 2}
    with caplog.at_level(logging.WARNING, "nnclay"):
        run_study({"data": {"targets": ["y"]}, "model": model}, table=X.assign(y=Y))
    assert [text for text in caplog.messages if "no effect" in text] == [
        "dropout has no effect with lm. It is for adam, adamw, soap."
    ]


@pytest.mark.parametrize(
    "settings", [{"dropout": 1}, {"learning_rate": 0}, {"patience": 0.5}, {"skip": "no"}], ids=str
)
def test_a_value_out_of_bounds_is_named(settings):
    with pytest.raises(InputError, match=f"{next(iter(settings))} must be"):
        TorchMLPRegressor(**settings).fit(X, Y)


def test_what_was_stored_before_means_what_it_meant():
    then = "9 tansig neurons, purelin output, PyTorch adamw"
    assert str(of_config({"trainer": "torch", "weight_decay": 0.6}, format_version=2)) == then
    assert str(SearchSpace(is_before_0_4=True).spec({"trainer": "torch", "patience": 9})) == then
    estimator = TorchMLPRegressor(weight_decay=0.01)
    assert pickle.loads(pickle.dumps(estimator)).get_params() == estimator.get_params()
    for name in ("dropout", "networks", "output_transfer"):
        delattr(estimator, name)
    spec = of_estimator(pickle.loads(pickle.dumps(estimator)))
    assert (str(spec), spec.max_epochs, spec.validation_fraction) == (then.replace("9", "32 + 32"), 500, 0.15)


@pytest.mark.parametrize("transfer", sorted(TRANSFERS.keys() - {"logsig", "relu"}))
def test_an_output_transfer_reaches_the_whole_range(transfer):
    x = np.linspace(0, 1, 40)[:, None]
    net = FitNetRegressor(3, output_transfer=transfer, max_epochs=60, random_state=0).fit(x, 3 + 9 * x[:, 0])
    assert net.score(x, 3 + 9 * x[:, 0]) > 0.97


def test_a_search_gives_pytorch_the_output_transfers():
    space, trial = (
        SearchSpace(trainers=("torch",), output_transfers=("softplus",)),
        optuna.create_study().ask(),
    )
    space.suggest(trial)
    assert space.spec(space.settings(trial.params)).output_transfer == "softplus"
