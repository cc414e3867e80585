"""`--target strain`: stages become load steps, and every model of them has the same form."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, follow_advice, synthetic_stages

from nnclay import SurrogateRegressor, load_model, run_study
from nnclay.reader import load_oedometer_tests, load_table
from nnclay.tables.options import ReadOptions
from nnclay.training.preparation.load_steps import with_longer_steps
from nnclay.training.preparation.selection import select

STEPS = ReadOptions().for_targets(["strain"])
LOADS = np.array([0, 1, 10, 50, 100, 300, 700.0])


def along_the_load(model, **soil):
    return model.predict(
        {"stress": np.full(7, 50.0), "added_stress": LOADS} | {n: np.full(7, v) for n, v in soil.items()}
    )


def assert_has_the_form(model, **soil):
    found = along_the_load(model, **soil)
    assert [found[f"strain_{kind}"][0] for kind in ("lo", "pred", "hi")] == [0, 0, 0]
    assert (np.diff(found["strain_pred"]) > 0).all()
    relative = (found["strain_hi"] - found["strain_pred"])[1:] / found["strain_pred"][1:]
    assert relative[0] > relative[2] > 0


def test_only_first_loading_makes_steps(cli, write):
    table = write("stress,e\n0,1\n50,0.98\n100,0.96\n200,0.9\n50,0.92\n200,0.89\n400,0.8\n")
    steps = cli("describe", table, "--target", "strain", "--csv").table
    assert steps[["stress", "added_stress", "strain"]].to_numpy().tolist() == [
        [50, 50, 1],
        [100, 100, 3],
        [200, 200, 5],
    ]
    assert not {"Cc", "Cr", "lower_bound"} & set(steps)


def test_the_steps_of_an_ags_file_add_up_to_its_curve():
    path = FAULTS / "stages" / "reference.ags"
    (curve,), steps = load_oedometer_tests(path, ReadOptions()).curves, load_table(path, STEPS).to_frame()
    first, last = curve.envelope[[0, -1]]
    assert steps["added_stress"].sum() == pytest.approx(curve.stress[last] - curve.stress[first])
    assert steps["strain"].sum() == pytest.approx(100 * (curve.e[first] - curve.e[last]) / (1 + curve.e0))


def test_a_test_that_stops_early_is_kept_and_one_without_a_step_is_named(write):
    text = "specimen,e0,stress,e\nA,1,50,0.99\nA,1,100,0.97\nA,1,200,0.9\nB,1,50,0.9\n"
    table = load_table(write(text), STEPS)
    assert len(table) == 2
    assert any("left out: row 5" in notice for notice in table.notices)


def test_stress_and_strain_of_other_things_stay_as_they_are(write):
    assert len(load_table(write("alloy,stress,strain\n1,100,0.1\n1,200,0.2\n1,300,0.4\n"), STEPS)) == 3


def test_strains_that_look_like_fractions_are_a_question(cli, write):
    table = write("e0,stress,added_stress,strain\n1,50,50,0.01\n1,100,100,0.03\n")
    as_fraction, as_percent = follow_advice(cli, "describe", table, "--csv")
    assert as_fraction.table["strain"].tolist() == [1, 3]
    assert as_percent.table["strain"].tolist() == [0.01, 0.03]


def test_steps_are_grouped_by_test_and_joined_only_within_one():
    data = select(load_table(synthetic_stages(6), STEPS), ["strain"]).data
    assert data.n_groups == 6
    longer = with_longer_steps(data)
    assert len(longer) == 6 * (5 + 4 + 3 + 2)
    first = longer.take((longer.groups == 0) & (longer.columns["stress"] == 25))
    assert first.columns["added_stress"].tolist() == [25, 75, 175, 375]
    assert first.y[:, 0] == pytest.approx(data.y[:4, 0].cumsum())


def test_a_table_of_steps_without_labels_keeps_each_test_whole():
    steps = load_table(synthetic_stages(6), STEPS).to_frame()[["e0", "stress", "added_stress", "strain"]]
    assert select(load_table(steps, STEPS), ["strain"]).data.n_groups == 6


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--target", "e0"], "other targets separately"),
        (["--inputs", "e0,w0"], "Add them to --inputs"),
        (["--rising", "stress"], "stress takes no direction"),
        (["--optional", "added_stress"], "cannot be optional"),
    ],
)
def test_settings_that_would_break_the_form_are_refused(cli, options, words):
    synthetic_stages(8).to_csv("stages.csv", index=False)
    assert cli("train", "stages.csv", "--target", "strain", *options).refused(words)


@pytest.mark.parametrize("trainer", ["bayes", pytest.param("default", marks=pytest.mark.slow)])
def test_a_trained_model_has_the_form_and_learns_longer_steps(trainer):
    config = {"jobs": 1, "data": {"targets": ["strain"], "inputs": ["stress", "added_stress", "e0"]}}
    model = run_study(config | {"model": {"trainer": trainer}}, table=synthetic_stages(25, noise=0.03)).model
    assert_has_the_form(model, e0=1.0)
    truth = synthetic_stages(1, noise=0, e0=1.0).set_index("stress")["strain"]
    assert along_the_load(model, e0=1.0)["strain_pred"][-1] > 0.8 * (truth[800] - truth[50])


@pytest.mark.slow
def test_the_estimator_gives_load_steps_the_form():
    steps = load_table(synthetic_stages(15), STEPS).to_frame()
    fitted = SurrogateRegressor(random_state=0).fit(steps[["stress", "added_stress", "e0"]], steps["strain"])
    assert_has_the_form(fitted.surrogate_, e0=1.0)
    assert "load steps" in fitted.grouping_


def test_the_ready_model_needs_a_void_ratio_or_a_water_content(cli):
    model = load_model("strain-natural")
    for soil in ({"e0": 0.7}, {"w0": 25}, {"e0": 0.9, "w0": 34, "wL": 60, "Ip": 32}):
        assert_has_the_form(model, **soil)
        assert along_the_load(model, **soil)["in_domain"].all()
    neither = along_the_load(model, e0=np.nan, wL=50)
    assert np.isnan(neither["strain_pred"]).all()
    assert "it needs e0 or w0" in neither["note"][0]
    assert cli("predict", "strain-natural", "stress=50", "added_stress=50", "wL=50").refused("e0 or w0")


@pytest.mark.parametrize("name", ["m.onnx", "m.npz"])
def test_the_ready_model_keeps_its_form_in_a_file(cli, name):
    assert cli("export", "strain-natural", "-o", name).code == 0
    assert_has_the_form(load_model(name), w0=30)
    assert load_model(name).card.layer_correlation == load_model("strain-natural").card.layer_correlation


@pytest.mark.slow
def test_the_compact_model_keeps_the_form(cli):
    assert cli("export", "strain-natural", "--compact", "-o", "m.onnx").code == 0
    assert_has_the_form(load_model("m.onnx"), w0=30)


def test_calibration_on_stages_scales_the_strain_and_adds_nothing(cli):
    stages = synthetic_stages(4, noise=0.02, e0=1.0)
    stages.assign(strain=stages["strain"] / 4).to_csv("site.csv", index=False)
    assert cli("calibrate", "strain-natural", "site.csv", "--method", "alpha-beta").refused("no load")
    assert cli("calibrate", "strain-natural", "site.csv", "--out", "site").code == 0
    found = json.loads(Path("site/metrics.json").read_text())["targets"]["strain"]
    assert (found["alpha"], found["helps"]) == (0, True)
    assert_has_the_form(load_model("site"), e0=1.0)
    assert along_the_load(load_model("site"), e0=1.0)["in_domain"][:4].all()


def test_the_uk_table_gives_every_step_of_every_test(external):
    path = external / "tables" / "strain_uk.csv"
    expected = pd.read_csv(path).groupby("test", sort=False)["strain"].diff().dropna()
    steps = load_table(path, STEPS)
    assert steps.columns["strain"].values == pytest.approx(expected.to_numpy(), abs=1e-4)
    assert len(set(steps.columns["test_id"].values)) == 485


def test_other_tables_with_a_strain_and_a_test_id_train_as_before(rng):
    table = pd.DataFrame({"test_id": np.arange(20), "load": rng.random(20), "strain": rng.random(20)})
    assert not select(load_table(table, STEPS), ["strain"]).data.is_of_load_steps


def test_a_calibration_remembers_its_tests(cli):
    synthetic_stages(2).to_csv("site.csv", index=False)
    assert cli("calibrate", "strain-natural", "site.csv", "--out", "site").code == 0
    found = cli("compare", "site.csv", "--target", "strain", "--model", "site", "--csv").table
    assert found.loc[found["note"].str.contains("trained on these rows"), "model"].tolist() == ["site"]


@pytest.mark.slow
def test_the_manuals_walk_from_a_site_file_to_a_settlement(external, cli):
    site = external / "ags" / "300d final.ags"
    ranking = cli("compare", site, "--target", "strain", "--csv").table.set_index("model")
    assert ranking.loc[["network", "strain-natural", "power law"], "rows"].tolist() == [80, 80, 80]
    assert cli("calibrate", "strain-natural", site, "--out", "site").code == 0
    assert cli("curve", "site", site, "--plot", "fit.png").code == 0
    layers = cli(
        "settle", site, "--model", "site", "--load", 100, "--water-table", 2, "--plot", "s.png"
    ).table
    assert (layers["total_pred"] > 0).all()
