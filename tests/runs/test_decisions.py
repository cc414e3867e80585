"""Every guess about a table is recorded, and can be overruled. All data here are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest
from promises.designs import factorial

import nnclay
from nnclay.reader import load_table
from nnclay.runs.config import parse_config

QUICK = {"trainer": "lm", "neurons": 2, "progress": False}


def decided(records, topic):
    return {record["subject"]: record["decided"] for record in records if record["topic"] == topic}


def selection(table, target="y", **data):
    settings = parse_config({"data": {"targets": [target], **data}}).data
    return settings.select(load_table(table, settings.read_options()))


@pytest.fixture
def walls(rng):
    table = pd.DataFrame({"S.N.": np.tile(np.arange(5001, 5031), 2), "height": rng.uniform(1, 2, 60)})
    table = table.assign(ribs=rng.integers(1, 5, 60), grade=rng.choice([2, 10, 35], 60))
    return table.assign(
        y=table["height"] * table["ribs"] + 3 * (table["grade"] == 10) + rng.normal(0, 0.1, 60)
    )


def test_a_run_records_its_decisions(walls, tmp_path):
    run = nnclay.train(walls, "y", categorical="grade", out=tmp_path / "run", progress=False)
    assert run.decisions == nnclay.load_run(run.folder).decisions
    assert run.decisions == json.loads((run.folder / "metrics.json").read_text())["decisions"]
    assert decided(run.decisions, "input") == {"height": "continuous", "ribs": "count", "grade": "category"}
    assert decided(run.decisions, "column") == {"S.N.": "left out"}
    assert {record["topic"] for record in run.decisions} >= {"soil", "groups", "design", "errors", "recipes"}
    assert all(record["evidence"].endswith(".") and record["option"] for record in run.decisions)
    assert "It is a row counter." in (run.folder / "report.html").read_text()
    assert run.model.card.inputs[2].categories == ("2", "10", "35")
    found = run.model.predict({"height": [1.5] * 3, "ribs": [2] * 3, "grade": [10.0, 2, 3]})
    assert found["y_pred"][:2] == pytest.approx([6, 3], abs=0.3) and not found["in_domain"][2]


def test_stated_kinds_outlast_a_retraining(walls, tmp_path):
    walls = walls.astype({"grade": "category"})
    nnclay.train(walls[:45], "y", continuous=["ribs"], out=tmp_path / "run", **QUICK)
    again = nnclay.load_run(tmp_path / "run").retrain(walls[45:], progress=False)
    assert decided(again.decisions, "input") == {
        "height": "continuous",
        "ribs": "continuous",
        "grade": "category",
    }


def test_describe_shows_the_decisions(cli, walls, tmp_path):
    walls.to_csv(tmp_path / "walls.csv", index=False)
    shown = cli("describe", tmp_path / "walls.csv", "--target", "y", "--categorical", "grade", "--no-soil")
    for line in ("input: ribs → count.", "input: grade → category. You gave this.", 'design="designed"'):
        assert line in " ".join(shown.out.split())


@pytest.mark.parametrize("estimator", [nnclay.FitNetRegressor, nnclay.TorchMLPRegressor])
def test_an_estimator_takes_the_same_options(walls, estimator):
    X = walls[["height", "ribs", "grade"]].to_numpy()
    model = estimator(3, categorical=[2], continuous=["x2"], design="designed", ratios=True, random_state=0)
    model.fit(X, walls["y"])
    assert decided(model.decisions_, "input") == {"x1": "continuous", "x2": "continuous", "x3": "category"}
    assert decided(model.decisions_, "design") == {"": "designed"}
    assert decided(model.decisions_, "errors") == {"y": "ratios"}
    np.testing.assert_allclose(model.predict_table(X)["y_pred"], model.predict(X))


def test_repeated_rows_are_recorded_and_make_no_design(rng):
    X = rng.choice([0.5, 1.5, 4.0], (400, 3), p=[0.7, 0.2, 0.1])
    X = np.column_stack([X, np.sin(X @ [1, 10, 100])])
    model = nnclay.TorchMLPRegressor(2, max_epochs=2).fit(X, X.sum(axis=1))
    assert decided(model.decisions_, "repeated rows") == {"": "merged into weights"}
    assert decided(model.decisions_, "design") == {"": "observed"}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"integers": ["height"]}, "integers names height, which holds 1"),
        ({"integers": ["ribs"], "categorical": ["ribs"]}, "both integers and categorical"),
        ({"continuous": ["y"]}, "not an input"),
        ({"categorical": ["rib"]}, "Did you mean 'ribs'"),
        ({"categorical": ["ribs"], "rising": ["ribs"]}, "no order"),
        ({"design": "planned"}, "'observed' or 'designed'"),
    ],
)
def test_an_option_that_cannot_hold_is_refused(walls, data, message):
    with pytest.raises(nnclay.InputError, match=message):
        selection(walls, **data)


def test_ratios_can_be_overruled(walls):
    steep = walls.assign(y=10 ** (8 * walls["height"]))
    assert selection(steep).data.relative_targets.all()
    assert not selection(steep, ratios=False).data.take(np.arange(30)).relative_targets.any()
    with pytest.raises(nnclay.InputError, match="above zero"):
        selection(walls.assign(y=walls["y"] - 3), ratios=True)


def test_a_stated_column_is_an_input_whatever_it_looks_like(walls):
    chosen = selection(walls.rename(columns={"ribs": "Rib no"}), integers=["S.N.", "Rib no"])
    assert [variable.name for variable in chosen.data.inputs if variable.whole] == ["S.N.", "Rib no"]


def test_a_sweep_does_not_resume_under_other_options(walls, tmp_path):
    settings = {"neurons": [2], "repeats": 1, "compare": False, "progress": False, "out": tmp_path / "sweep"}
    nnclay.sweep(walls, "y", **settings)
    with pytest.raises(nnclay.InputError, match="changed: continuous"):
        nnclay.sweep(walls, "y", continuous="ribs", **settings)


def test_a_factor_of_a_design_is_no_leak():
    table = pd.DataFrame(factorial([5, 5]), columns=["a", "b"])
    table["y"] = table["a"] + 0.01 * table["b"]
    assert not selection(table).leaks
    assert selection(table.assign(copy=2 * table["y"]), design="designed").leaks


def test_an_export_warns_that_a_number_is_not_its_own_code(walls, tmp_path):
    with pytest.warns(UserWarning, match="0 for 2, 1 for 10"):
        nnclay.train(walls, "y", categorical="grade", **QUICK).model.export(tmp_path / "m.h")
