"""Intervals follow the size of the errors along the inputs. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest
from promises.exports import export_gap
from sklearn.model_selection import KFold

import nnclay


def fanning(rows, seed, fan=1.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((rows, 3)), columns=list("abc"))
    return X, (5 + 3 * X["a"] + rng.normal(0, 0.03 + fan * X["b"] ** 2)).rename("y")


def least_coverage(model, X, y):
    found = model.predict_table(X)
    covered = y.between(found["y_lo"], found["y_hi"])
    return min(covered.groupby(pd.qcut(X[name], 5), observed=True).mean().min() for name in X)


@pytest.fixture(scope="module")
def model():
    return nnclay.SurrogateRegressor(random_state=0).fit(*fanning(1000, 0))


def test_every_fifth_of_every_input_is_covered(model):
    assert least_coverage(model, *fanning(10_000, 1)) >= 0.82
    lower, upper = model.predict_interval(pd.DataFrame({"a": 0.5, "b": [0.1, 0.9], "c": 0.5}))
    assert (upper - lower)[1] > 8 * (upper - lower)[0]


def test_a_single_network_learns_it_too():
    fitted = nnclay.FitNetRegressor(2, trainer="bayes", level=0.9, random_state=0).fit(*fanning(1000, 0))
    assert least_coverage(fitted, *fanning(10_000, 1)) >= 0.82


def test_a_module_learns_it_from_its_held_out_rows():
    torch = pytest.importorskip("torch")
    module = torch.nn.Linear(3, 1)
    module.weight.data, module.bias.data = torch.tensor([[3.0, 0, 0]]), torch.tensor([5.0])
    imported = nnclay.from_torch(module, *fanning(2000, 0), held_out=np.arange(2000) % 2 == 0)
    assert least_coverage(imported, *fanning(10_000, 1)) >= 0.82


def test_even_errors_leave_it_flat():
    fits = [
        nnclay.FitNetRegressor(1, level=0.9, random_state=0).fit(*fanning(300, seed, 0)) for seed in range(5)
    ]
    spreads = [fit.surrogate_.interval.local for fit in fits]
    assert sum(bool(local and local.learned) for local in spreads) <= 1


@pytest.mark.parametrize("export", ["onnx", "float32", "npz", "py", "c"])
def test_every_export_holds_it(model, export, tmp_path):
    assert model.surrogate_.format_version == 6
    assert export_gap(model.surrogate_, export, fanning(30, 2)[0], tmp_path) < 1


def test_repeated_rows_count_in_the_intervals_as_often_as_they_occur():
    X, y = fanning(200, 0, 0)
    y[0] += 0.15
    rows = np.concatenate([np.arange(200), np.zeros(200, dtype=int)])
    once, often = (
        nnclay.SurrogateRegressor(random_state=0).fit(X.iloc[r], y.iloc[r]) for r in (rows[:200], rows)
    )
    assert often.card.error["rows"] == 400
    assert np.ptp(often.predict_interval(X[:1])) > 1.5 * np.ptp(once.predict_interval(X[:1]))


def test_a_network_that_stalled_does_not_borrow_the_error_of_its_folds():
    X, y = fanning(100, 0, 0)
    idle = [
        (np.zeros((1, 3)), np.zeros(1)),
        (np.zeros((1, 1)), np.zeros(1)),
    ]  # no gradient leads away from it
    stalled = nnclay.FitNetRegressor(1, level=0.9, random_state=0).fit(X, y, initial=idle)
    assert stalled.card.error["targets"]["y"]["rmse"] > 0.8 * y.std()


def test_the_report_draws_the_coverage_along_each_input():
    run = nnclay.train(*fanning(300, 0), trainer="bayes", neurons=1, progress=False)
    panels = run.figures["coverage"].axes
    assert [axes.get_xlabel() for axes in panels] == list("abc")
    shares = panels[1].collections[-1].get_offsets()[:, 1]
    assert shares.mean() == pytest.approx(100 * run.findings.held_out.coverage(0))


def test_one_row_that_is_repeated_very_often_does_not_set_the_width():
    (X, y), rows = fanning(150, 0, 0), np.concatenate([np.arange(150), np.zeros(1500, dtype=int)])
    y[0] = 5 + 3 * X["a"][0]
    fitted = nnclay.SurrogateRegressor(random_state=0).fit(X.iloc[rows], y.iloc[rows])
    new, truth = fanning(2000, 1, 0)
    assert truth.between(*fitted.predict_interval(new)).mean() > 0.85


@pytest.mark.parametrize("split", [{"cv": KFold(4)}, {"time": True}])
def test_it_is_learned_on_the_users_own_split(split):
    fitted = nnclay.FitNetRegressor(1, trainer="bayes", level=0.9, random_state=0, **split).fit(
        *fanning(1000, 0)
    )
    assert least_coverage(fitted, *fanning(10_000, 1)) >= 0.8


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_target_with_gaps_learns_it_in_silence():
    X, y = fanning(600, 0)
    targets = pd.DataFrame({"y": y.mask(X.index % 4 == 0), "z": fanning(600, 0, 0)[1]})
    fitted = nnclay.SurrogateRegressor(random_state=0).fit(X, targets)
    assert least_coverage(fitted, *fanning(10_000, 1)) >= 0.8
