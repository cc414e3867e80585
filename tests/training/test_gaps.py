import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dataset

from nnclay import FitNetRegressor, InputError, Predictor, SurrogateRegressor, TorchMLPRegressor, load_model
from nnclay.models.networks import as_surrogate
from nnclay.runs.config import parse_config
from nnclay.studies.validation import fit_on_fold
from nnclay.training.preparation.expectation_maximisation import fit_imputer
from nnclay.training.preparation.splits import Fold
from nnclay.training.trainers.spec import NetworkSpec

TARGETS = ["--target", "e100", "--target", "Cc", "--group", "soil"]


def with_optional_inputs(data):
    return replace(data, inputs=tuple(replace(v, optional=True) for v in data.inputs))


def test_a_gap_gets_its_expected_value(rng):
    covariance = np.array([[1, 0.8, 0.5], [0.8, 1, 0.6], [0.5, 0.6, 1]])
    x = rng.multivariate_normal(np.zeros(3), covariance, 5000)
    x[x[:, 0] > 0.5, 1] = np.nan  # not at random, so the mean of what is left is biased
    imputer = fit_imputer(with_optional_inputs(dataset(x, np.zeros(5000))))
    filled = (
        dataset(np.array([[1.5, np.nan, np.nan]]), np.zeros(1))
        .feature_values(imputer)
        .block(["x0", "x1", "x2"])
    )
    assert filled[0] == pytest.approx([1.5, 1.2, 0.75], abs=0.12)


def test_the_graph_takes_nan_and_derives_first(gappy_model):
    session = onnxruntime.InferenceSession(gappy_model)
    soils = {
        "w0": [70, 70, np.nan, 70],
        "Gs": [2.7, 2.7, 2.7, np.nan],
        "wL": [62.0, np.nan, 62, 62],
        "wP": [27.0] * 4,
        "Ip": [35.0] * 4,
    }
    predicted, lower, upper, _ = session.run(
        None, {n: np.array(v) for n, v in soils.items()} | {"lab": np.zeros(4, int)}
    )
    assert (predicted[1], upper[1]) == pytest.approx((predicted[0], upper[0]), rel=1e-12)
    assert upper[2] - lower[2] > upper[0] - lower[0]
    assert np.isnan(predicted[3])
    notes = Predictor(gappy_model).predict(soils | {"lab": ["north", "north", None, "east"]})["note"]
    assert notes[:3].tolist() == [
        "",
        "wL derived from wP and Ip",
        "optional w0 is missing; optional lab is missing",
    ]
    assert "Gs is missing" in notes[3] and "lab is none of" in notes[3]


@given(st.lists(st.booleans(), min_size=5, max_size=5))
def test_an_empty_cell_and_an_absent_column_agree_in_every_back_end(gappy_model, kept):
    soil = {"w0": [70.0], "wL": [62.0], "wP": [27.0], "Ip": [35.0], "lab": ["south"]}
    absent = {"Gs": [2.7]} | {name: soil[name] for name, keep in zip(soil, kept, strict=True) if keep}
    predictor = load_model(gappy_model)
    first, second = predictor.predict(absent), predictor.predict(dict.fromkeys(soil, (None,)) | absent)
    for name in predictor.card.output_names:
        assert np.isfinite(first[name]) and first[name] == pytest.approx(second[name])


def test_the_checkpoint_predicts_as_the_graph(gappy_model, gappy):
    graph = Predictor(gappy_model)
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(m.predict(gappy)) for m in (graph, as_surrogate(graph))), atol=1e-9
    )


def test_intervals_widen_and_cover_with_and_without_gaps(rng):
    X = pd.DataFrame(rng.normal(size=(3500, 3)), columns=list("abc"))
    y = 2 * X["a"] + X["b"] + rng.normal(0, 0.5, len(X))
    model = SurrogateRegressor(random_state=0, optional=["a", "c"]).fit(X[:500], y[:500])
    widths = []
    for missing in ([], ["c"], ["a"]):
        table = model.predict_table(X[500:].drop(columns=missing))
        assert 0.85 < ((table["y_lo"] <= y[500:]) & (y[500:] <= table["y_hi"])).mean() < 0.95
        widths.append((table["y_hi"] - table["y_lo"]).mean())
    assert widths[0] < widths[1] < 1.15 * widths[0] and widths[2] > 3 * widths[0]
    with pytest.raises(InputError, match=r"optional=\['b'\]"):
        model.predict(X.assign(b=np.nan))


def test_inputs_never_measured_together_and_rows_without_any(rng):
    X = pd.DataFrame(rng.normal(size=(60, 2)), columns=list("ab"))
    y = X.sum(axis=1)
    X.loc[:29, "a"], X.loc[30:, "b"] = np.nan, np.nan
    model = TorchMLPRegressor(4, max_epochs=5, random_state=0).fit(X, y)
    table = model.predict_table(pd.DataFrame({"a": [0.1, 0.1, np.nan], "b": [np.nan, 0.1, np.nan]}))
    assert table["in_domain"].tolist() == [True, False, False]
    assert "never validated" in table["note"][1] and "no input was measured" in table["note"][2]
    assert np.isnan(table["y_pred"][2])
    with pytest.raises(InputError, match="has no column a or b"):
        model.predict_table(pd.DataFrame({"c": [1.0]}))
    with pytest.raises(ValueError, match="NaN"):
        FitNetRegressor().fit(X, y)


@pytest.mark.parametrize("spec", [None, NetworkSpec(hidden=(3,))], ids=["default", "network"])
def test_nothing_that_fills_a_gap_sees_the_test_rows(spec, rng):
    x, y, test = rng.normal(size=(30, 2)), rng.normal(size=30), np.arange(24, 30)
    x[::4, 0] = np.nan
    spoiled = x.copy()
    spoiled[test] = 1e3
    models = [
        fit_on_fold(
            with_optional_inputs(dataset(own, y)), Fold.holding_out(np.isin(np.arange(len(x)), test)), spec, 0
        )
        for own in (x, spoiled)
    ]
    np.testing.assert_equal(*(model.compute(dataset(x, y).columns) for model in models))


@pytest.mark.parametrize(
    "estimator",
    [SurrogateRegressor(), TorchMLPRegressor(8, max_epochs=100, validation_fraction=0)],
    ids=["default", "torch"],
)
def test_weights_decide_between_rows_that_disagree(estimator, rng):
    X = rng.normal(size=(60, 1))
    y = np.resize([0.0, 1.0], 60)
    found = estimator.set_params(random_state=0).fit(X, y, sample_weight=1 + 8 * y).predict(X).mean()
    assert found == pytest.approx(0.9, abs=0.07)


@pytest.mark.parametrize(
    "command",
    [
        ["train", "--trainer", "bayes", "--hidden", "2"],
        ["sweep", "--trials", "3"],
        ["sensitivity", "--thesis", "--repeats", "2", "--inputs", "w0,wL"],
    ],
    ids=lambda command: command[0],
)
@pytest.mark.slow
def test_commands_use_every_row_and_report_the_gaps(command, gappy, cli):
    gappy.to_csv("t.csv", index=False)
    targets = TARGETS[2:] if command[0] == "sensitivity" else TARGETS
    assert cli(command[0], "t.csv", *targets, *command[1:], "--out", "run").code == 0
    metrics = json.loads(Path("run/metrics.json").read_text())
    rows = gappy[metrics["inputs"]].notna().any(axis=1) & gappy[metrics["targets"]].notna().any(axis=1)
    assert metrics["rows"] == rows.sum() > 75
    assert "nothing" in [pattern["missing"] for pattern in metrics["error_by_gaps"]]
    assert "Which test is worth ordering?" in Path("run/report.html").read_text()
    assert cli("predict", "run", "t.csv").table["Cc_pred"][rows].notna().all()
    if command[0] == "train":
        assert metrics["held_out"]["targets"]["Cc"]["rows"] == gappy["Cc"].count()
        best = next(test for test in metrics["worth_of_tests"] if test["target"] == "Cc")
        assert best["input"] in ("w0", "wL, wP, Ip") and best["lowers_error_by"] > 0.2


def test_gaps_can_be_dropped_and_an_old_config_drops_them(gappy, cli):
    assert parse_config({"format_version": 1, "data": {"targets": ["y"]}}).data.gaps == "drop"
    gappy.assign(empty=None).to_csv("t.csv", index=False)
    quick = ["train", "t.csv", "--target", "Cc", "--trainer", "bayes", "--hidden", "2", "--out", "run"]
    assert cli(*quick, "--inputs", "w0,empty").refused("empty is empty in every row")
    assert cli(*quick, "--inputs", "w0", "--optional", "Gs").refused(
        "--optional names Gs, which is not an input"
    )
    assert cli(*quick, "--inputs", "w0,Gs", "--gaps", "drop", "--optional", "Gs").code == 0
    assert json.loads(Path("run/metrics.json").read_text())["rows"] == len(gappy[["w0", "Cc"]].dropna())
    assert [v.optional for v in load_model("run").card.inputs] == [False, True]


def test_an_optional_input_far_past_its_range_does_not_carry_the_networks_away(rng):
    X = pd.DataFrame({"a": rng.uniform(1, 3, 150), "b": rng.uniform(1, 3, 150)})
    model = SurrogateRegressor(random_state=0, optional=["b"]).fit(
        X, np.sin(3 * X["a"]) + X["b"] + rng.normal(0, 0.1, 150)
    )
    assert model.predict(pd.DataFrame({"a": [2.0], "b": [40.0]}))[0] < 10
