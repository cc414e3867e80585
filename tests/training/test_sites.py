import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MEASURED, SYNTHETIC

from nnclay import InputError, Predictor, SurrogateRegressor, TorchMLPRegressor, load_model, run_study

READY = {
    "cc-natural": {"e0": 1, "w0": 1},
    "cc-reconstituted": {"e0": 1},
    "swell-percent": {"w0": -1, "gamma_d": 1},
    "swell-pressure": {"w0": -1},
}


def sites_with_offsets(rng, count, rows=12):
    """The input `mark` gives a site away, and so helps on known sites only."""
    site = np.repeat(np.arange(count), rows)
    X = pd.DataFrame({"x": rng.normal(size=len(site)), "mark": rng.normal(size=count)[site]})
    return X, X["x"] + rng.normal(0, 1, count)[site] + rng.normal(0, 0.1, len(site)), site


def assert_directions(model, directions, seed):
    columns = (model if hasattr(model, "trial_inputs") else model.source).trial_inputs(300)
    before = model.predict(columns)[model.card.output_names[0]]
    for name, direction in directions.items():
        step = np.random.default_rng(seed).uniform(0, 0.3, 300) * np.nanstd(columns[name])
        change = direction * (
            model.predict(columns | {name: columns[name] + step})[model.card.output_names[0]] - before
        )
        assert np.nanmin(change) > -1e-9 and np.nanmax(change) > 0


def test_intervals_hold_on_a_new_site(rng):
    (X, y, site), (new, truth, _) = sites_with_offsets(rng, 20), sites_with_offsets(rng, 300, 1)
    lower, upper = SurrogateRegressor(random_state=0).fit(X, y, sites=site).predict_interval(new)
    assert 0.8 < np.mean((lower <= truth) & (truth <= upper)) < 0.99


def test_one_large_site_does_not_rule(rng):
    site = np.repeat(np.arange(9), [400, *[10] * 8])
    X, y = rng.normal(size=(480, 1)), (site == 0) + rng.normal(0, 0.1, 480)
    assert SurrogateRegressor(random_state=0).fit(X, y, sites=site).predict(X).mean() < 0.55  # by rows, 0.83


@pytest.mark.slow
def test_the_report_by_site_and_the_hint(rng, cli):
    X, y, site = sites_with_offsets(rng, 8)
    X.assign(y=y, study=[f"lab {number}" for number in site]).to_csv("t.csv", index=False)
    command = ["train", "t.csv", "--target", "y", "--trainer", "bayes", "--hidden", "8"]
    assert '--site "study"' in cli(*command).err
    said = cli(*command, "--site", "study", "--out", "run").out
    assert "on a new site" in said and "soil" not in said
    assert "from the sites it knows" in Path("run/report.html").read_text()
    metrics = json.loads(Path("run/metrics.json").read_text())
    sizes = [metrics[key]["targets"]["y"]["rmse"] for key in ("held_out", "new_soil_at_known_sites")]
    assert sizes[0] > 1.5 * sizes[1]
    errors = pd.read_csv("run/held_out.csv").eval("y_pred - y")
    assert {s["site"]: s["bias"] for s in metrics["sites"]} == pytest.approx(
        {f"lab {n}": errors[site == n].mean() for n in range(8)}
    )
    assert "lab 7" in Path("run/report.html").read_text() and "lab 7" in cli("models", "run").out


@pytest.fixture(scope="module")
def contrary():
    """Data that go against the directions that will be asked for, with gaps."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"wL": rng.uniform(50, 90, 80), "wP": rng.uniform(15, 35, 80)})
    X = X.assign(Ip=X["wL"] - X["wP"], w0=0.5 * X["wL"] + rng.normal(0, 4, 80), x=rng.normal(size=80))
    y = 9 + np.sin(X["w0"] / 4) + X["w0"] / 20 + np.cos(X["wL"] / 6) - X["wL"] / 40 + X["wP"] / 8 * X["x"] / 3
    return X.mask(rng.random(X.shape) < 0.15), y.rename("y")


@pytest.mark.parametrize(
    "estimator", [SurrogateRegressor(), TorchMLPRegressor((8, 4), max_epochs=40)], ids=["default", "torch"]
)
def test_directions_hold_in_the_export_whatever_is_missing(estimator, contrary, tmp_path):
    directions = {"w0": 1, "wL": -1}
    estimator.set_params(monotonic_cst=directions, random_state=0).fit(*contrary).export(tmp_path / "m.onnx")
    exported = Predictor(tmp_path / "m.onnx")
    exported.source = estimator.surrogate_
    assert_directions(exported, directions, 0)
    with pytest.raises(InputError, match="Did you mean 'wL'"):
        estimator.set_params(monotonic_cst={"WL": 1}).fit(*contrary)


@pytest.mark.parametrize("trainer", ["lm", "bayes"])
def test_directions_hold_in_single_networks(trainer, contrary):
    data = {"targets": ["y"], "rising": ["w0"], "falling": ["LL"]}
    run = run_study(
        {"data": data, "model": {"trainer": trainer, "hidden": [3, 2], "max_epochs": 30}},
        table=pd.concat(contrary, axis=1),
    )
    assert_directions(run.findings.fit.surrogate, {"w0": 1, "wL": -1}, 0)


@pytest.fixture(scope="module")
def ready():
    return {name: load_model(name) for name in READY}


@given(st.sampled_from(list(READY)), st.integers(0, 999))
def test_the_ready_models_keep_their_directions(ready, name, seed):
    assert_directions(ready[name], READY[name], seed)


def test_cc_natural_from_the_water_content_alone(cli, write):
    outcome = cli("predict", "cc-natural", write("w0,e0,wP,Ip\n40,1.1,25,30\n40,1.1,,\n40,,,\n"))
    table = outcome.table
    assert table["in_domain"].all() and table["Cc_pred"].between(0.25, 0.42).all()
    assert ((table["Cc_hi"] - table["Cc_lo"]) / table["Cc_pred"]).is_monotonic_increasing
    assert outcome.err.count("is for natural") == 1
    assert "for 90 % of tests" in cli("models", "cc-natural").out


def test_verdicts_do_not_flatter(cli):
    pd.DataFrame({"wL": [160, 161, 200, 201, 290, 291], "Cc": np.resize([5.0, 5.1], 6)}).to_csv(
        "t.csv", index=False
    )
    said = cli("compare", "t.csv", "--target", "Cc").out
    assert "nothing beats the mean" in said
    assert "excellent" not in said and "very poor" not in said
    table = pd.read_csv(MEASURED)[::12]
    table.assign(swell_pressure=[500, 501, 500, 499, 500]).to_csv("flat.csv", index=False)
    ranking = cli("compare", "flat.csv", "--target", "swell_pressure", "--csv").table
    assert ranking["model"][0] in ("mean", "linear fit", "power law") and set(ranking["rating"]) == {
        "not rated"
    }


@pytest.mark.slow
def test_a_sweep_on_synthetic_data_is_ranked_against_baselines_only(cli):
    said = cli(
        "sweep",
        SYNTHETIC,
        "--target",
        "e100",
        "--target",
        "Cc",
        "--trials",
        "2",
        "--trainers",
        "bayes",
        "--out",
        "run",
    ).out
    assert set(pd.read_csv("run/compare.csv")["model"]) == {
        "network",
        "default model",
        "mean",
        "linear fit",
        "power law",
    }
    assert said.count("The sweep's winner") == 2


def test_poor_coverage_gets_a_warning(rng):
    table = pd.DataFrame({"site": np.repeat(list("abcd"), 30), "x": rng.normal(size=120)})
    table["y"] = table["x"] + rng.normal(0, 0.1, 120) + 50 * (table["site"] == "d")
    run = run_study(
        {"data": {"targets": ["y"], "site": "site"}, "model": {"trainer": "bayes", "hidden": [2]}},
        table=table,
    )
    assert any("Warning: they are too narrow" in line for line in run.metrics["verdict"])


def test_swell_pressure_knows_only_its_twelve_soils(external, cli):
    model, own = load_model("swell-pressure"), pd.read_csv(MEASURED)[["w0", "Ip", "FSI", "suction"]]
    assert model.predict(own)["in_domain"].mean() > 0.9
    assert not model.predict(own.drop(columns="suction"))["in_domain"].any()
    between = model.predict({"w0": [18], "Ip": [29], "FSI": [85], "suction": [4000]})
    assert not between["in_domain"][0] and "unlike the rows" in between["note"][0]
    natural = pd.read_csv(external / "tables" / "swell_pressure_natural.csv")
    found = model.predict_table(natural[["w0", "Ip", "gamma_d", "FSI"]])
    error = np.sqrt(np.mean((found["swell_pressure_pred"] - natural["swell_pressure"]) ** 2))
    assert (
        not found["in_domain"].any() and f"its RMSE is {error:.0f} kPa" in cli("models", "swell-pressure").out
    )
