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
