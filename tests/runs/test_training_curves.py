"""A run of one network records its training and held-out error by epoch. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from support import dataset

from nnclay import load_run, run_study
from nnclay.report.error_figures import curves_by_fold
from nnclay.training.pipeline import fit_single
from nnclay.training.trainers.network_fit import fit_networks
from nnclay.training.trainers.spec import NetworkSpec

SPECS = [
    NetworkSpec("lm", (3,), errors_in_units=False),
    NetworkSpec("bayes", (2,), max_epochs=20, errors_in_units=False),
    NetworkSpec("torch", (8,), max_epochs=40),
    NetworkSpec("torch", (8,), max_epochs=10, optimizer="lbfgs"),
]


@pytest.fixture
def data(rng):
    x = rng.uniform(1, 2, (60, 2))
    return dataset(x, 100 * x[:, 0] * x[:, 1] + rng.normal(0, 10, 60))


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_the_held_out_curve_is_in_units_and_ends_at_the_stated_error(spec, data):
    fit = fit_single(data, spec, 0)
    kept = [
        min(rows, key=lambda row: row.validation_mse) if spec.validation_fraction else rows[-1]
        for rows in fit.fold_histories
    ]
    stated = fit.surrogate.card.error["targets"]["y0"]["rmse"]
    assert np.sqrt(np.mean([row.test_mse for row in kept])) == pytest.approx(stated, rel=1e-4)


@pytest.mark.parametrize("spec", SPECS, ids=str)
def test_recording_held_out_rows_teaches_the_network_nothing(spec, data):
    seen, held = data.take(np.arange(45)), data.take(np.arange(45, 60))
    plain, recording = (fit_networks([seen], spec, [0], tests=tests)[0] for tests in ([], [held]))
    np.testing.assert_allclose(plain.predict(held), recording.predict(held), rtol=1e-9)


def test_a_run_writes_and_draws_them(data, tmp_path):
    model = {"trainer": "torch", "hidden": [4], "max_epochs": 30}
    table = pd.DataFrame(data.columns).assign(y=data.y[:, 0])
    run = run_study({"data": {"targets": ["y"]}, "model": model}, tmp_path / "run", table=table)
    history = load_run(tmp_path / "run").history
    pd.testing.assert_frame_equal(history, run.history)
    assert history.groupby("fold")["held_out_mse"].count().tolist() == [31] * 5
    assert [text.get_text() for text in run.figures["training"].legends[0].get_texts()] == [
        "training",
        "held out",
    ]


def test_curves_of_tiny_targets_fall_and_heed_each_target(data):
    tiny = dataset(data.x, np.column_stack([1e-19 * data.y, 1e6 * data.x[:, 0]]))
    spec = NetworkSpec("torch", (8,), max_epochs=20, errors_in_units=False)
    both = fit_single(tiny, spec, 0)
    assert not both.errors_in_units and both.fold_histories[0][-1].test_mse < 1
    one = fit_single(dataset(data.x, 1e-19 * data.y), spec, 0)
    drawn = curves_by_fold(one.fold_histories, "").axes[0].lines[-1].get_ydata()
    assert drawn[-1] < drawn[0] / 2
