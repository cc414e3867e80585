import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import MEASURED, ROOT

from nnclay import InputError, from_torch, load_run, run_study

MODEL = {"trainer": "bayes", "hidden": [3], "max_epochs": 50}


def soils(count, first=0, low=20, high=60):
    """Synthetic, with a bend past w0 = 60."""
    rng = np.random.default_rng(first)
    w0, wL = rng.uniform(low, high, count).round(2), rng.uniform(40, 90, count).round(2)
    Cc = 0.1 + 0.002 * wL + 0.003 * w0 + 0.02 * np.maximum(w0 - 60, 0) + rng.normal(0, 0.005, count)
    return pd.DataFrame(
        {"Clay no": np.arange(first, first + count), "water": w0, "LL": wL, "Cc": Cc.round(4)}
    )


@pytest.fixture(scope="module")
def parent(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parent")
    soils(50).to_csv(folder / "old.csv", index=False)
    data = {"table": str(folder / "old.csv"), "targets": ["Cc"], "group": "Clay no", "map": {"water": "w0"}}
    run_study({"data": data, "model": MODEL}, folder / "run")
    return folder / "run"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_retraining_tests_the_old_model_first_and_counts_a_row_once(parent, cli):
    before, new = contents(parent), soils(30, 100, 60, 90)
    pd.concat([soils(50)[:12], new]).to_csv("new.csv", index=False)
    outcome = cli("retrain", parent, "new.csv", "--out", "second")
    assert outcome.code == 0 and contents(parent) == before
    second = load_run("second")
    test, compared = second.metrics["fresh_test"], second.metrics["against_parent"]["Cc"]
    errors = load_run(parent).model.predict({"w0": new["water"], "wL": new["LL"]})["Cc_pred"] - new["Cc"]
    assert (test["targets"]["Cc"]["rmse"], test["targets"]["Cc"]["bias"]) == pytest.approx(
        (np.sqrt(np.mean(errors**2)), errors.mean())
    )
    assert (test["rows"], test["repeated_rows"], test["out_of_domain"], second.metrics["rows"]) == (
        30,
        12,
        1,
        80,
    )
    assert [own["input"] for own in test["inputs"] if own["moved"]] == ["w0"]
    assert (compared["outcome"], compared["rows"], compared["new_rows"]) == ("better", 80, 30)
    assert "is better than the old" in outcome.out and second.metrics["parent"]["folder"] == parent.as_posix()
    assert cli("run", "second/config.toml", "--out", "again").code == 0
    assert load_run("again").metrics["held_out"] == second.metrics["held_out"]
    third = second.retrain(soils(10, 200, 20, 90), map={"water": "w0"})
    assert third.metrics["rows"] == 90 and third.metrics["against_parent"]["Cc"]["outcome"] == "level"


def test_what_retraining_refuses(parent, cli, tmp_path):
    soils(10, 100).to_csv("new.csv", index=False)
    assert cli("retrain", parent, "new.csv", "--out", parent, "--overwrite").refused("as it is")
    assert cli("retrain", parent, parent.parent / "old.csv", "--out", "x").refused("no usable row")
    for column in ("LL", "Clay no", "Cc"):
        soils(10, 100).drop(columns=column).to_csv("lacking.csv", index=False)
        assert cli("retrain", parent, "lacking.csv", "--out", "x").refused("lacking.csv has no column")
    soils(10, 100).assign(LL=[-5, *[50] * 9]).to_csv("slip.csv", index=False)
    assert cli("retrain", parent, "slip.csv", "--out", "x").refused("slip.csv", "row 2")
    moved = Path(shutil.copytree(parent, tmp_path / "moved"))
    config = moved / "config.toml"
    config.write_text(config.read_text().replace(parent.parent.as_posix(), tmp_path.as_posix()))
    assert cli("retrain", moved, "new.csv", "--out", "x").refused("no longer at", "--table")
    soils(49).to_csv("old.csv", index=False)
    assert (
        cli("retrain", moved, "new.csv", "--out", "x").refused("not hold the very rows")
        and not Path("x").exists()
    )
    assert load_run(moved).retrain("new.csv", old_table=parent.parent / "old.csv").metrics["rows"] == 60


def test_each_new_file_is_a_site_if_the_old_were_with_gaps_weights_and_categories(tmp_path):
    files = [str(tmp_path / f"{name}.csv") for name in "abcd"]
    for index, file in enumerate(files):
        table = soils(20, 100 * index).assign(
            trust=1 + index % 2, kind=["grey", "blue" if index < 3 else "red"] * 10
        )
        table.assign(LL=table["LL"].mask(table.index < 4), Cs=table["Cc"] / 5).to_csv(file, index=False)
    data = {"table": files[:3], "targets": ["Cc", "Cs"], "inputs": ["water", "LL", "kind"], "weight": "trust"}
    second = run_study({"data": data, "model": MODEL}).retrain(files[3])
    assert {site["site"] for site in second.metrics["sites"]} == set("abcd")
    test = second.metrics["fresh_test"]
    assert test["targets"]["Cs"]["rows"] == 10 and test["out_of_domain"] >= 0.5
    assert [own["input"] for own in test["inputs"] if own["moved"]] == ["kind"]


@pytest.mark.slow
def test_a_run_from_a_frame_needs_that_frame(tmp_path):
    run_study({"data": {"targets": ["Cc"]}, "model": MODEL}, tmp_path / "run", table=soils(20))
    with pytest.raises(InputError, match="DataFrame"):
        load_run(tmp_path / "run").retrain(soils(5, 100))


def test_own_models_are_ranked_with_their_distance_from_the_best(parent, cli):
    soils(12, 300).rename(columns={"water": "w0"}).to_csv("fresh.csv", index=False)
    command = ("compare", "fresh.csv", "--target", "Cc", "--model", parent, "--model", parent / "model.onnx")
    ranking = cli(*command, "--csv").table.set_index("model")
    assert ranking["kind"].iloc[:2].tolist() == ["your model"] * 2 and ranking["difference"].iloc[0] == 0
    mean = ranking.loc["mean"]
    assert mean["difference"] == pytest.approx(mean["rmse"] - ranking["rmse"].iloc[0])
    assert 0 < mean["difference_lo"] < mean["difference"] < mean["difference_hi"]
    assert "behind the best" in cli(*command).out
    soils(50)[:12].rename(columns={"water": "w0"}).to_csv("seen.csv", index=False)
    seen = cli("compare", "seen.csv", "--target", "Cc", "--model", parent, "--csv").table.set_index("model")
    assert "trained on these rows" in seen.loc[str(parent), "note"] and seen.loc[str(parent), "rank"] > 1
    assert cli("compare", MEASURED, "--target", "swell_pressure", "--model", parent).refused("no --target")
    soils(12, 300).to_csv("unnamed.csv", index=False)
    assert cli("compare", "unnamed.csv", "--target", "Cc", "--model", parent).refused("needs w0")


def test_flat_metrics_are_numbers_under_names_that_trackers_take(parent):
    run = load_run(parent)
    flat = run.flat_metrics()
    assert flat["held_out.Cc.rmse"] == run.metrics["held_out"]["targets"]["Cc"]["rmse"]
    assert all(type(value) is float and re.fullmatch(r"[\w. -]+", name) for name, value in flat.items())


@pytest.mark.slow
def test_the_example_goes_through_the_whole_workflow(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path(str(ROOT / "examples" / "python" / "workflow.py"))
    assert made["second"].metrics["fresh_test"]["rows"] == made["tuned"].card.error["rows"] == 20


def test_the_new_table_may_give_other_limits_units_and_a_further_target(tmp_path):
    old = (
        soils(30)
        .drop(columns="Clay no")
        .assign(wP=20.0, swell_pressure=lambda t: t["Cc"] / 2, Cs=lambda t: t["Cc"] / 5)
    )
    data = {
        "targets": ["Cs", "swell_pressure"],
        "inputs": ["water", "LL"],
        "map": {"swell_pressure": "swell_pressure[MPa]"},
    }
    run = run_study({"data": data, "model": MODEL}, table=old.assign(Cs=old["Cs"].mask(old.index < 5)))
    new = old[:5].assign(Ip=old["LL"] - 20, **{"swell_pressure (kPa)": 1000 * old["swell_pressure"]})
    metrics = run.retrain(new.drop(columns=["wP", "swell_pressure"])).metrics
    assert metrics["soils"] == 30 and metrics["fresh_test"]["of_known_soils"] == 5
    assert [own["rows"] for own in metrics["fresh_test"]["targets"].values()] == [5, 0]
    assert "not the one" in " ".join(run.retrain(old[20:], old_table=old[:20]).metrics["verdict"])


def test_fine_tuning_remembers_the_rows_of_the_model_it_began_as(parent, cli):
    rows = pd.concat([soils(50), soils(60, 100)], ignore_index=True).rename(
        columns={"water": "w0", "LL": "wL"}
    )
    module = load_run(parent).model.to_torch()
    with pytest.raises(InputError, match="trained on rows in held_out"):
        from_torch(module, rows, rows["Cc"], rows.index < 50)
    from_torch(module, rows[50:], rows[50:], rows.index[50:] >= 80).export("tuned.onnx")
    rows[:12].to_csv("seen.csv", index=False)
    ranking = cli("compare", "seen.csv", "--target", "Cc", "--model", "tuned.onnx", "--csv").table
    assert "trained on these rows" in ranking.set_index("model").loc["tuned.onnx", "note"]
