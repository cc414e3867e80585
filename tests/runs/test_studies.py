import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import MEASURED, SYNTHETIC, browse, dataset

from nnclay import InputError, Predictor, load_model, run_study
from nnclay.reader import load_table
from nnclay.report.figures import report_figures
from nnclay.runs.config import FORMAT_VERSION, load_config, parse_config, study_names
from nnclay.studies.metrics import rating, score
from nnclay.studies.sensitivity import sensitivity_study, spearman
from nnclay.training.preparation.columns import Roles
from nnclay.training.preparation.selection import select

QUICK = ["--trainer", "bayes", "--hidden", "2"]


def test_train_to_prediction_and_again_from_the_saved_config(cli):
    outcome = cli("train", MEASURED, "--target", "Swelling pressure", "--out", "run", "--seed", "4", *QUICK)
    assert "inferred from identical Atterberg limits (Ip)" in outcome.err
    assert "site (a label)" in outcome.err
    assert re.search(
        r"Expect an error of about [\d.]+ kPa.*\n.*published equation, \S+, does worse than the mean",
        outcome.out,
    )
    assert (
        "A random split" not in outcome.out
        and "A random split of rows" in Path("run/report.html").read_text()
    )
    metrics, held_out = json.loads(Path("run/metrics.json").read_text()), pd.read_csv("run/held_out.csv")
    rmse = np.sqrt(np.mean((held_out["swell_pressure_pred"] - held_out["swell_pressure"]) ** 2))
    assert metrics["held_out"]["targets"]["swell_pressure"]["rmse"] == pytest.approx(rmse)
    assert Predictor("run").card.error["targets"]["swell_pressure"]["rmse"] == pytest.approx(rmse)
    tables = [cli("predict", model, MEASURED).table for model in ("run", "run/checkpoint.npz")]
    pd.testing.assert_frame_equal(*tables, atol=1e-9)
    before = Path("run/model.onnx").read_bytes()
    assert cli("train", MEASURED, "--target", "swell_pressure", "--out", "run").refused(
        "already exists", "--overwrite"
    )
    Path("run/mine.txt").write_text("keep me")
    assert cli("run", "run/config.toml", "--out", "run", "--overwrite").code == 0
    assert Path("run/model.onnx").read_bytes() == before
    assert Path("run/mine.txt").read_text() == "keep me"


@pytest.mark.parametrize(
    ("change", "arguments", "words"),
    [
        (lambda t: t, ["--target", "swell_presure"], ["Did you mean 'swell_pressure'"]),
        (lambda t: t, ["--inputs", "w0,swell_pressure"], ["both an input and a target"]),
        (lambda t: t, ["--level", "90"], ["between 0.5 and 0.99"]),
        (lambda t: t[:8], [], ["too few rows", "nnclay calibrate"]),
        (lambda t: t.assign(w0=[-3, *t["w0"][1:]]), [], ["row 2", "w0 is negative", "--drop-impossible"]),
        (lambda t: t.assign(FSI=[*t["FSI"][:-1], "high"]), [], ["row 61", "'FSI'", "'high'"]),
        (lambda t: t.assign(extra=[*range(59), "oops"]), [], ["row 61", "'extra'", "'oops'"]),
        (lambda t: t.assign(swell_pressure=500), [], ["same value in every row"]),
    ],
)
def test_bad_training_input_gets_one_message_and_no_folder(change, arguments, words, cli):
    change(pd.read_csv(MEASURED)).to_csv("t.csv", index=False)
    assert cli("train", "t.csv", "--target", "swell_pressure", *arguments, "--out", "run").refused(*words)
    assert not Path("run").exists()


def test_the_random_split_runs_when_soils_and_input_values_are_equally_many(rng):
    table = pd.DataFrame(
        {"soil": np.repeat(list("abcde"), 5), "x": np.tile(range(5), 5), "y": rng.normal(size=25)}
    )
    config = {"data": {"targets": ["y"], "group": "soil"}, "model": {"trainer": "bayes", "hidden": [2]}}
    assert "on random rows" in run_study(config, table=table).metrics["random_split"]["method"]


def test_rows_left_out_are_accounted_for():
    table = pd.read_csv(MEASURED).assign(copy=lambda t: t["swell_pressure"] / 98.07)
    table.loc[[0, 1, 2], "FSI"], table.loc[[2, 9], "suction"], table.loc[20, "w0"] = np.nan, np.nan, -1
    selection = select(
        load_table(table), ["swell_pressure"], drop_impossible=True, roles=Roles(keep_gaps=False)
    )
    said = " ".join(selection.warnings)
    assert len(selection.data) == 55
    for words in (
        "w0 is negative. Left out row 21",
        "FSI          3  rows 1, 2, 3",
        "suction      2  rows 3, 10",
        "FSI costs the most rows: without it, 2 more",
        "copy all but gives away",
    ):
        assert words in said


def test_an_input_is_never_derived_from_the_target(synthetic):
    with pytest.raises(InputError, match="only be derived from the target"):
        select(load_table(synthetic), ["wP"], ["Ip", "w0"])


@pytest.mark.slow
def test_sensitivity_of_the_default_model_finds_what_matters(rng):
    x = rng.normal(size=(50, 2))
    data = dataset(x, 3 * x[:, 0] + rng.normal(0, 0.2, 50))
    effects = {(e.study, e.input, e.measure): e for e in sensitivity_study(data, splits=2) + spearman(data)}
    for study in ("exclusion", "permutation"):
        assert effects[study, "x0", "rmse_rise"].mean > 2
        assert abs(effects[study, "x1", "rmse_rise"].mean) < 0.1
        assert effects[study, "x0", "rmse_rise"].sd > 0
    assert effects["spearman", "x0", "rho"].mean == pytest.approx(
        pd.Series(x[:, 0]).corr(pd.Series(data.y[:, 0]), "spearman")
    )


def test_statistics_by_hand():
    scores = score(np.array([1.0, 2, 3, 4]), np.array([2.0, 2, 5, 3]))
    assert (scores.rmse, scores.bias, scores.r2) == pytest.approx((1.5**0.5, 0.5, -0.2))
    assert (scores.se, scores.se_sy) == pytest.approx((2**0.5, 1.2**0.5))
    assert (scores.slope, scores.intercept, scores.kendall_tau) == pytest.approx((0.6, 1.5, 3 / 30**0.5))
    assert (scores.ratio_10, scores.ratio_50, scores.ratio_90) == pytest.approx((0.825, 4 / 3, 1.9))
    assert scores.ks == pytest.approx(0.26025, abs=1e-5)  # Φ(1/√2) − 2/4
    assert [rating(value) for value in (0.35, 0.36, 0.75, 0.9, 0.91)] == [
        "excellent",
        "good",
        "fair",
        "poor",
        "very poor",
    ]


def test_compare_on_the_measured_data(cli):
    outcome = cli("compare", MEASURED, "--target", "swell_pressure", "--group", "soil", "--csv")
    table = outcome.table.set_index("model")
    assert table.loc["aneke-2021", "r2"] == pytest.approx(0.71, abs=0.005)
    seen = table["note"].str.contains("may have been trained on these rows")
    assert table["rmse"][:3].is_monotonic_increasing and not seen[:3].any()
    assert {"mean", "linear fit", "power law"} <= set(table.index)
    assert seen[["swell-pressure", "aneke-2021"]].all() and not seen[["network", "linear fit"]].any()
    assert "Skipped nayak-1971: needs clay." in outcome.err


def test_compare_works_on_ten_tests_and_does_not_mark_new_rows(cli):
    table = pd.read_csv(MEASURED)[::6]
    table.assign(swell_pressure=table["swell_pressure"] + 7).to_csv("ten.csv", index=False)
    shown = cli("compare", "ten.csv", "--target", "swell_pressure", "--out", "run").out
    assert "Skipped network: too few rows" in shown
    assert "may have been trained" not in shown
    assert "does best here" in Path("run/report.html").read_text()


@pytest.mark.slow
def test_the_report_is_whole_offline_and_keeps_text_as_text(tmp_path, synthetic):
    attack = '<img src=x onerror="alert(1)">$\\frac$'
    table = synthetic.assign(soil="<script>alert(2)</script>" + synthetic["soil"]).rename(
        columns={"w0": attack}
    )
    table.to_csv(tmp_path / SYNTHETIC.name, index=False)
    data = {
        "table": str(tmp_path / SYNTHETIC.name),
        "targets": ["Cc"],
        "inputs": [attack, "wL", "wP", "mineral"],
        "group": "soil",
    }
    config = {
        "data": data,
        "sweep": {"trials": 3, "trainers": ["lm"], "neurons": [2, 4]},
        "sensitivity": {"repeats": 2},
    }
    run = run_study(config, tmp_path / "run")
    kinds = [
        "plasticity",
        "predicted",
        "residuals",
        "ranking",
        "neurons",
        "training",
        "exclusion",
        "spearman",
        "permutation",
        "response",
        "learning_curve",
    ]
    assert {path.name for path in (run.folder / "figures").iterdir()} == {
        f"{kind}.{end}" for kind in kinds for end in ("png", "pdf")
    }
    assert "Cc [–]" in report_figures(run.findings)["predicted"].axes[0].get_xlabel()
    assert "synthetic" in load_model(run.folder).predict(table)["note"][0]
    assert set(pd.read_csv(run.folder / "sensitivity.csv")["study"]) == {
        "exclusion",
        "permutation",
        "spearman",
    }
    page = Path(shutil.copy(run.folder / "report.html", tmp_path))
    seen = browse(page.as_uri(), [{"until": "How to reproduce it"}])
    assert seen["requests"] == [page.as_uri()] and not seen["problems"]
    assert len(seen["images"]) == len(kinds) and min(seen["images"]) > 300
    for words in (
        "SYNTHETIC DATA",
        "Expect an error",
        attack,
        "<script>alert(2)</script>",
        run.metrics["data_sha256"],
    ):
        assert words in seen["texts"][0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sweep": {"trails": 5}}, r"unknown key 'trails' in \[sweep\]. Did you mean 'trials'"),
        ({"sensitivty": {}}, "Did you mean 'sensitivity'"),
        ({"trials": 5}, r"It belongs in \[sweep\]"),
        ({"sweep": {"trials": 0}}, "sweep.trials: must be greater than or equal to 1"),
        ({"sweep": {"trials": 5, "grid": "thesis"}}, "either"),
        ({"model": {"hidden": [5]}}, "set trainer"),
        ({"format_version": FORMAT_VERSION + 1}, "Upgrade nnclay"),
    ],
)
def test_config_errors_say_how_to_mend_them(settings, message):
    with pytest.raises(InputError, match=message):
        parse_config({"data": {"table": "t.csv", "targets": ["y"]}, **settings})


@pytest.mark.parametrize("name", study_names())
def test_bundled_studies_fit_their_tables(name):
    data = load_config(name).data
    assert not select(load_table(data.table), data.targets, data.inputs, data.group).shortfall


def test_many_columns_with_gaps_make_one_warning(cli, gappy):
    gappy.to_csv("gaps.csv", index=False)
    warned = cli("compare", "gaps.csv", "--target", "Cc", "--gaps", "drop").err
    assert warned.count("warning: Gaps leave out") == 1 and "\n  lab " in warned and "\n  w0 " in warned


def test_a_site_file_gets_a_lead_table_and_a_depth_profile(cli, write):
    rows = "".join(f"BH{n % 2},{n + 1},{40 + 5 * n},22,{0.27 + 0.045 * n:.3f}\n" for n in range(12))
    assert cli("compare", write("hole,depth,wL,wP,Cc\n" + rows), "--target", "Cc", "--out", "run").code == 0
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert page.index('class="lead"') < page.index('class="verdict"') and 'class="good">' in page
    assert {"profile", "plasticity"} <= {path.stem for path in Path("run/figures").iterdir()}
