"""The target's unit does not decide whether a network trains. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from support import FAULTS

from nnclay import FitNetRegressor

TABLE = pd.read_csv(FAULTS / "studies" / "k_m_per_s.csv")
X, K = TABLE[["a", "b", "d"]], TABLE["k"]


@pytest.mark.parametrize("trainer", ["lm", "bayes"])
@pytest.mark.parametrize("unit", [1, 1e6, 1e9, 1e15])
def test_a_permeability_trains_in_any_unit(trainer, unit):
    net = FitNetRegressor(trainer=trainer, max_epochs=150, random_state=0).fit(X, K * unit)
    assert net.score(X, K * unit) > 0.999
    errors = (net.predict(X) - K * unit).to_numpy()[net.split_[0]]
    assert net.history_["train_mse"][net.best_epoch_] == pytest.approx(np.mean(errors**2), rel=1e-6, abs=0)


def test_a_goal_is_in_the_targets_unit():
    net = FitNetRegressor(goal=1e-18, random_state=0).fit(X, K)
    assert net.history_["train_mse"].iloc[-1] <= 1e-18 < net.history_["train_mse"].iloc[-2]


def test_a_stress_in_pascals_does_not_drown_a_permeability():
    y = np.column_stack([K, 1e6 * X["a"] / X["d"]])
    errors = FitNetRegressor(random_state=0).fit(X, y).predict(X) - y
    assert (errors.std(axis=0) < 0.05 * y.std(axis=0)).all()


def test_a_replay_stays_exact_and_warns():
    initial = [(np.full((1, 3), 0.1), [0.0]), ([[0.1]], [0.0])]
    with pytest.warns(UserWarning, match="follows MATLAB exactly"):
        assert len(FitNetRegressor(1, random_state=0).fit(X, K, initial=initial).history_) == 1
