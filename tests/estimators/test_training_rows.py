"""Every model knows its training rows, and is not tested on them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import torch

from nnclay import FitNetRegressor, InputError, SurrogateRegressor, TorchMLPRegressor, from_torch

ESTIMATORS = {
    "default": SurrogateRegressor(random_state=0),
    "fitnet": FitNetRegressor(3, max_epochs=20, random_state=0),
    "torch": TorchMLPRegressor((8,), max_epochs=60, random_state=0),
}
ROWS = np.arange(120)


@pytest.fixture(scope="module")
def table():
    """Synthetic. The estimators train on its first half."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(rng.uniform(1, 2, (120, 2)).round(4), columns=["a", "b"])
    return rows.assign(sag=(rows["a"] * rows["b"] + rng.normal(0, 0.2, 120)).round(4))


@pytest.fixture(scope="module", params=ESTIMATORS)
def fitted(request, table):
    return ESTIMATORS[request.param].fit(table[["a", "b"]][:60], table["sag"][:60])


def test_from_torch_refuses_an_estimators_training_rows(fitted, table):
    module, X, y = pickle.loads(pickle.dumps(fitted)).to_torch(), table[["a", "b"]], table["sag"]
    for given in ((X, y), (X.to_numpy(), y.to_numpy())):
        with pytest.raises(InputError, match="trained on rows in held_out"):
            from_torch(module, *given, held_out=ROWS < 30)
    assert from_torch(module, X, y, held_out=ROWS >= 60).card.error["rows"] == 60


def test_compare_does_not_call_an_export_best_on_its_own_rows(fitted, table, cli):
    fitted.export("m.onnx")
    for rows, is_seen in ((table[:14], True), (table[60:74], False)):
        rows.to_csv("t.csv", index=False)
        ranking = cli("compare", "t.csv", "--target", "sag", "--model", "m.onnx", "--csv").table
        ours = ranking.set_index("model").loc["m.onnx"]
        assert ("trained on these rows" in ours["note"]) == is_seen
        assert not is_seen or ours["rank"] == len(ranking)


def test_a_wrapped_module_remembers_and_matlabs_test_rows_are_free(table):
    X, y = table[["a", "b"]], table["sag"]
    net = FitNetRegressor(3, random_state=0).fit(X, y, split=(ROWS[:60], ROWS[60:80], ROWS[80:]))
    module = torch.nn.Sequential(net.to_torch())
    with pytest.raises(InputError, match="trained on rows in held_out"):
        from_torch(module, X, y, held_out=ROWS >= 60)
    assert from_torch(module, X, y, held_out=ROWS >= 80).card.error["rows"] == 40


def test_fresh_counts_are_not_taken_for_training_rows_that_they_equal(rng):
    X = pd.DataFrame(
        np.repeat([(p, q) for p in range(1, 5) for q in range(1, 4)], 10, axis=0) * 1.0, columns=["p", "q"]
    )
    y, held_out = pd.Series(rng.poisson(X["p"] * X["q"]) * 1.0, name="n"), ROWS % 10 >= 7
    module = FitNetRegressor(2, random_state=0).fit(X[~held_out], y[~held_out]).to_torch()
    assert from_torch(module, X, y, held_out=held_out).card.error["rows"] == 36
    with pytest.raises(InputError, match="trained on rows in held_out"):
        from_torch(module, X, y, held_out=ROWS % 10 < 3)


def test_soils_that_were_tested_several_times_are_still_recognised(rng):
    limits = np.repeat(rng.uniform([50, 20], [80, 30], (20, 2)).round(1), 4, axis=0)
    X = pd.DataFrame(limits, columns=["wL", "wP"]).assign(lime=np.tile([0.0, 2, 4, 6], 20))
    y = (X["wL"] + 9 * X["lime"] + rng.normal(0, 1, 80)).rename("ucs")
    module = FitNetRegressor(2, random_state=0).fit(X, y).to_torch()
    with pytest.raises(InputError, match="trained on rows in held_out"):
        from_torch(module, X, y, held_out=ROWS[:80] < 32)
