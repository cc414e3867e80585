"""`evaluate` scores any model on measured rows, and says what flatters or limits its figures."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import mean_absolute_error, r2_score, root_mean_squared_error

import nnclay
from nnclay.arithmetic.fingerprint import fingerprint, overlaps

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"a": RNG.uniform(1, 2, 160), "b": RNG.uniform(1, 2, 160), "kind": ["p", "q"] * 80})
TABLE = TABLE.assign(y=TABLE["a"] * TABLE["b"] + RNG.normal(0, 0.1, 160), z=TABLE["a"] - TABLE["b"])
INPUTS, SEEN, NEW = ["a", "b", "kind"], TABLE[:80], TABLE[80:]


@pytest.fixture(scope="module")
def net():
    model = nnclay.FitNetRegressor(2, max_epochs=20, level=0.9, random_state=0)
    return model.fit(SEEN[INPUTS], SEEN[["y", "z"]])


def test_the_figures_are_scikit_learns(net):
    found, table = net.evaluate(NEW[INPUTS], NEW[["z", "y"]]), net.predict_table(NEW[INPUTS])
    measured, predicted = NEW["y"], table["y_pred"]
    assert found["target"].tolist() == ["y", "z"]
    assert found.drop(columns="target").iloc[0].to_dict() == pytest.approx(
        {
            "rows": 80,
            "rmse": root_mean_squared_error(measured, predicted),
            "mae": mean_absolute_error(measured, predicted),
            "r2": r2_score(measured, predicted),
            "bias": (predicted - measured).mean(),
            "coverage": measured.between(table["y_lo"], table["y_hi"]).mean(),
            "in_domain": table["in_domain"].mean(),
        }
    )


def test_every_way_to_give_the_rows_agrees(net, cli):
    net.export("m.onnx")
    NEW.to_csv("new.csv", index=False)
    model, expected = nnclay.Predictor("m.onnx"), net.evaluate(NEW)
    for found in (
        model.evaluate("new.csv"),
        model.evaluate(NEW[INPUTS].to_dict("list"), NEW[["y", "z"]].to_numpy()),
        model.evaluate(NEW.rename(columns={"y": "lab"}), ["lab", "z"]),
        cli("evaluate", "m.onnx", "new.csv").table,
    ):
        pd.testing.assert_frame_equal(found, expected)


def test_training_rows_and_rows_left_out_are_warned_of(net, cli):
    with pytest.warns(UserWarning, match="trained on some of these rows"):
        net.evaluate(TABLE[50:][INPUTS], TABLE[50:][["y", "z"]])
    net.export("m.onnx")
    TABLE.assign(a=TABLE["a"].mask(TABLE.index == 3), z=TABLE["z"].mask(TABLE.index < 2)).to_csv("t.csv")
    outcome = cli("evaluate", "m.onnx", "t.csv")
    assert outcome.table["rows"].tolist() == [159, 157]
    said = " ".join(outcome.err.split())
    assert "trained on some" in said and "2 rows (rows 2, 3)" in said and "a is missing" in said


def test_an_equation_has_no_coverage():
    with pytest.warns(UserWarning, match="want of a measured e100"):
        found = nnclay.load_model("burland-1990").evaluate({"wL": [82.0], "Gs": [2.6]}, {"Cc": [0.5]})
    assert found["rows"].tolist() == [0, 1] and found["coverage"].isna().all()
    assert found["bias"][1] == pytest.approx(0.0058, abs=1e-4)


@pytest.mark.parametrize(
    ("X", "y", "words"),
    [
        (NEW[INPUTS], None, "no column 'y'"),
        (NEW[INPUTS], NEW["y"].to_numpy(), "y has 1 column"),
        (NEW[INPUTS], NEW[["y", "z"]][:5], "X has 80 rows"),
        (NEW[INPUTS], NEW[["y", "z"]] * np.inf, "infinite"),
    ],
)
def test_bad_rows_are_refused(net, X, y, words):
    with pytest.raises(nnclay.InputError, match=words):
        net.evaluate(X, y)


def test_the_last_rows_of_a_long_table_are_recognised():
    columns = dict(zip("ab", RNG.normal(size=(2, 50_000)), strict=True))
    assert overlaps(fingerprint(columns), {name: values[-200:] for name, values in columns.items()})
