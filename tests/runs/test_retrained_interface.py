"""A retrained model drops into the app that used the old one."""

import shutil
from dataclasses import replace

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from support import FAULTS

from nnclay import InputError, load_run, run_study, train
from nnclay.models.interface import interface_changes
from nnclay.soil.units import factor_between

MODEL = {"trainer": "bayes", "hidden": [3], "max_epochs": 50}
OLD, NEW = (FAULTS / "studies" / f"piles_{age}.csv" for age in ("old", "new"))


@pytest.fixture(scope="module")
def piles(tmp_path_factory):
    folder = tmp_path_factory.mktemp("piles")
    first = run_study({"data": {"table": str(OLD), "targets": ["Q"]}, "model": MODEL}, folder / "first")
    return first, first.retrain(NEW, folder / "second")


def test_an_app_that_sends_the_same_code_gets_the_same_pile(piles):
    row = {"L": np.array([15.0]), "D": np.array([0.7]), "pile": np.array([1])}
    old, new = (onnxruntime.InferenceSession(run.folder / "model.onnx").run(None, row) for run in piles)
    assert new[0] == pytest.approx(old[0], rel=0.05) and len(new) == len(old)
    assert piles[1].model.card.inputs[2].categories == ("bored", "driven", "auger")
    verdict = " ".join(piles[1].metrics["verdict"])
    assert "can replace that file" in verdict and "auger (code 2)" in verdict


def test_codes_last_through_a_moved_folder_its_config_and_further_retraining(piles, tmp_path):
    moved = shutil.copytree(piles[1].folder, tmp_path / "moved")
    again = run_study(moved / "config.toml", tmp_path / "again")
    assert again.metrics["data_sha256"] == piles[1].metrics["data_sha256"]
    more = pd.read_csv(OLD)[:8].assign(pile="anchored", L=lambda rows: rows["L"] + 0.3)
    third = load_run(moved).retrain(more)
    assert third.model.card.inputs[2].categories == ("bored", "driven", "auger", "anchored")


def test_a_category_without_rows_keeps_its_code_and_is_out_of_domain():
    settings = {"trainer": "bayes", "neurons": 2, "categories": {"pile": ["screw", "driven"]}}
    model = train(OLD, "Q", **settings).model
    assert model.card.inputs[2].categories == ("screw", "driven", "bored")
    rows = {"L": [15, 15], "D": [0.7, 0.7], "pile": ["screw", "driven"]}
    assert model.predict(rows)["in_domain"].tolist() == [False, True]
    with pytest.raises(InputError, match="L, which holds numbers"):
        train(OLD, "Q", categories={"L": ["short"]})


def test_a_change_of_the_outputs_opens_the_verdict():
    rows = pd.read_csv(OLD)
    run = run_study({"data": {"targets": ["Q"]}, "model": {**MODEL, "level": 0.96}}, table=rows[:20])
    assert run.model.card.level is None
    first = run.retrain(rows[20:]).metrics["verdict"][0]
    assert "must be changed" in first and "Q_pred, Q_lo, Q_hi, in_domain, and were Q_pred, in_domain" in first


@pytest.mark.parametrize(
    ("position", "change", "words"),
    [
        (0, {"name": "length"}, "the inputs are length, D, pile"),
        (0, {"unit": "m"}, "L is in m"),
        (0, {"categories": ("a", "b")}, "L is now a category"),
        (2, {"categories": ("driven", "bored")}, "the codes of pile"),
    ],
)
def test_each_kind_of_change_is_named(piles, position, change, words):
    old = piles[0].model
    inputs = list(old.card.inputs)
    inputs[position] = replace(inputs[position], **change)
    (found,) = interface_changes(old, replace(old, card=replace(old.card, inputs=tuple(inputs))))["changes"]
    assert words in found


def frames(count, seed):
    """Synthetic steel and timber frames."""
    rng = np.random.default_rng(seed)
    load, span = rng.uniform(10, 20, count).round(2), rng.uniform(2, 5, count).round(3)
    kind = rng.choice(["steel", "timber"], count)
    tilt = (load * span * np.where(kind == "steel", 1, 2) + rng.normal(0, 1, count)).round(3)
    return pd.DataFrame(
        {"load": load, "a [m]": span, "kind": kind, "tilt": tilt, "sway": tilt.round(2) / 3 + span}
    )


@pytest.fixture(scope="module")
def of_frames():
    data = {"targets": ["tilt", "sway"], "optional": ["load", "a [m]"]}
    return run_study({"data": data, "model": MODEL}, table=frames(30, 0))


def respelt(rows):
    renamed = rows.rename(columns={"load": "Load", "a [m]": "a [mm]", "tilt": "Tilt"})
    return renamed.assign(kind=rows["kind"].str.title(), **{"a [mm]": 1000 * rows["a [m]"]})


def test_the_new_table_may_differ_in_case_and_units(of_frames):
    new = frames(10, 1)
    data = of_frames.retrain(respelt(new)).findings.selection.data
    assert data.inputs[2].categories == ("steel", "timber")
    expected = new.assign(kind=new["kind"] == "timber").to_numpy(float)
    np.testing.assert_allclose(np.hstack([data.x, data.y])[30:], expected)


def test_predictions_convert_a_unit_or_refuse_it(of_frames):
    rows, model = frames(5, 2), of_frames.model
    expected = model.predict(rows)["tilt_pred"]
    for found in (model.predict(respelt(rows)), model.predict_table(respelt(rows))):
        np.testing.assert_allclose(found["tilt_pred"], expected)
    in_furlongs = rows.rename(columns={"a [m]": "a [furlong]"})
    for call in (model.predict_table, of_frames.retrain):
        with pytest.raises(InputError, match="cannot convert"):
            call(in_furlongs)


def test_a_column_that_the_new_table_lacks_is_named(of_frames, caplog):
    of_frames.retrain(frames(10, 1).drop(columns=["load", "sway"]))
    assert "no column 'load'" in caplog.text and "no column 'sway'" in caplog.text


def test_words_in_a_column_of_numbers_do_not_make_it_a_category(of_frames):
    with pytest.raises(InputError, match="load holds the text 'heavy'"):
        of_frames.retrain(frames(10, 1).assign(load="heavy"))


def test_the_runs_map_does_not_rename_a_column_in_another_unit():
    data = {"targets": ["tilt"], "inputs": ["load", "span"], "map": {"a [m]": "span"}}
    run = run_study({"data": data, "model": MODEL}, table=frames(20, 0))
    with pytest.raises(InputError, match=r"'a \[mm\]' is not in the unit"):
        run.retrain(respelt(frames(10, 1)))


@pytest.mark.parametrize(
    ("stated", "wanted", "factor"),
    [
        ("Pa", "mPa", None),
        ("mN", "MN", None),
        ("mg/m3", "kg/m3", None),
        ("mPa", "mPa", 1),
        ("°", "deg", 1),
        ("MM", "m", 0.001),
    ],
)
def test_milli_is_not_mega(stated, wanted, factor):
    assert factor_between(stated, wanted) == factor


def test_new_categories_that_differ_in_case_are_one(of_frames):
    run = of_frames.retrain(frames(10, 1).assign(kind=["Glass", "glass"] * 5))
    assert run.model.card.inputs[2].categories == ("steel", "timber", "Glass")


def test_categories_stay_categories_when_most_are_numbers():
    old, new = frames(21, 0).assign(kind=["1", "2", "A"] * 7), frames(12, 1).assign(kind=[1, 2] * 6)
    data = {"targets": ["tilt"], "inputs": ["load", "kind"]}
    run = run_study({"data": data, "model": MODEL}, table=old).retrain(new)
    assert run.findings.selection.data.x[21:, 1].tolist() == [0, 1] * 6


def test_a_moved_folder_whose_config_has_the_old_path_is_retrained(piles, tmp_path):
    config = shutil.copytree(piles[1].folder, tmp_path / "moved") / "config.toml"
    config.write_text(config.read_text().replace('"table.parquet"', '"/gone/table.parquet"'))
    more = pd.read_csv(OLD)[:8].assign(L=lambda rows: rows["L"] + 0.3)
    assert load_run(config.parent).retrain(more).metrics["fresh_test"]["old_table_matches"]
