"""Nothing is trained or chosen on a test set, and its error is the one that is quoted."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nnclay

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(RNG.uniform(1, 2, (100, 2)), columns=["a", "b"]).assign(lot=np.arange(100) // 5)
TABLE["y"] = TABLE["a"] * TABLE["b"] + RNG.normal(0, 0.05, 100)
SEEN, TEST, INPUTS = TABLE[:60], TABLE[60:].assign(y=TABLE["y"][60:] + 1), ["a", "b"]
SMALL = {"inputs": INPUTS, "max_epochs": 5, "progress": False}
TRAIN = ("--target", "y", "--trainer", "bayes", "--hidden", "1", "--inputs", "a,b")


def train(table=SEEN, y="y", **settings):
    return nnclay.train(table, y, trainer="bayes", neurons=1, **SMALL | settings)


def scores(run):
    return run.metrics["test"]["targets"]["y"]


def test_the_model_is_the_same_with_any_test_set_and_quotes_its_error():
    plain, run = train(), train(test=TEST)
    pd.testing.assert_frame_equal(run.model.predict_table(TABLE), plain.model.predict_table(TABLE))
    assert scores(run) == pytest.approx(plain.model.evaluate(TEST).drop(columns="target").iloc[0].to_dict())
    assert run.model.card.error["targets"]["y"]["rmse"] == pytest.approx(scores(run)["rmse"])
    assert f"about {scores(run)['rmse']:.3g} in y" in run.metrics["verdict"][0] and scores(run)["rmse"] > 0.9
    assert (
        "too narrow" in " ".join(run.metrics["verdict"])
        and "40 rows: a test set" in run.metrics["verdict"][-1]
    )


def test_every_form_of_a_test_set_gives_the_same_error(cli):
    SEEN.to_csv("seen.csv", index=False)
    TEST.rename(columns={"a": "A"}).to_csv("test.csv", index=False)
    assert cli("train", "seen.csv", *TRAIN, "--test", "test.csv", "--out", "run").code == 0
    runs = [
        train(SEEN[INPUTS], SEEN["y"], test=(TEST[["b", "a"]], TEST["y"].to_numpy())),
        train(SEEN[INPUTS], SEEN["y"], test=(TEST[INPUTS].to_numpy(), list(TEST["y"]))),
        train("seen.csv", test=Path("test.csv")),
    ]
    assert [scores(run) for run in runs] == [pytest.approx(scores(runs[0]))] * 3
    by_command = cli("evaluate", "run/model.onnx", "test.csv").table["rmse"].item()
    assert by_command == pytest.approx(scores(nnclay.load_run("run"))["rmse"])
    assert cli("train", "seen.csv", *TRAIN, "--test", "20").refused("between 0 and 1")


def test_a_share_is_whole_groups_or_the_latest_rows():
    numbered = TABLE.assign(**{"n": np.arange(100)})
    run = train(numbered, test=0.3, groups="lot", inputs=None)
    seen = run.findings.selection.table.columns["lot"].values
    assert (run.metrics["rows"], scores(run)["rows"], len(set(seen))) == (70, 30, 14)
    assert (
        run.metrics["inputs"] == INPUTS and not run.metrics["rows_left_out"] and not run.metrics["warnings"]
    )
    spoiled = numbered.assign(y=numbered["y"].where(numbered["lot"].isin(seen), 99))
    other = train(spoiled, test=0.3, groups="lot", inputs=None)
    pd.testing.assert_frame_equal(other.model.predict_table(TABLE), run.model.predict_table(TABLE))
    in_time = train(TABLE, test=0.25, time=True)
    np.testing.assert_allclose(in_time.findings.test.held_out.data.y[:, 0], TABLE["y"][75:])


def test_rows_that_were_trained_on_or_cannot_be_tested_are_named():
    test = TABLE[55:].assign(a=TABLE["a"].mask(TABLE.index == 99), lot=TABLE["lot"].replace(12, 0))
    said = " ".join(train(test=test, groups="lot").metrics["verdict"])
    assert (
        "trained on 5 of the 44 test rows" in said
        and "'lot' of 5 test rows" in said
        and "a is missing" in said
    )


@pytest.mark.parametrize(
    ("test", "words"),
    [
        (TEST[["a", "y"]], "b"),
        (TEST[INPUTS], "no column 'y'"),
        ((TEST[INPUTS], [1.0]), "shape"),
        (0.9, "too few"),
    ],
)
def test_a_bad_test_set_is_refused_before_anything_is_written(test, words, tmp_path):
    with pytest.raises(nnclay.InputError, match=words):
        train(test=test, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()


@pytest.mark.slow
def test_a_stored_run_is_reused_only_with_the_same_test_set(tmp_path):
    def sweep(test):
        return nnclay.sweep(SEEN, "y", neurons=[1, 2], repeats=1, folds=2, test=test, out=tmp_path, **SMALL)

    first = sweep(TEST)
    assert sweep(TEST).fresh is None and "The test set" in (tmp_path / "report.html").read_text("utf-8")
    second = sweep(TABLE[60:])
    assert scores(second)["rmse"] < scores(first)["rmse"] / 2
    picked = nnclay.load_run(tmp_path).pick(neurons=2)
    assert picked.card.error["targets"]["y"]["rmse"] == pytest.approx(
        picked.evaluate(TABLE[60:])["rmse"].item()
    )


@pytest.mark.parametrize(
    ("test", "rows", "words"), [(TABLE[80:], 80, "still the old"), (0.25, 60, "taken again")]
)
@pytest.mark.slow
def test_a_retraining_keeps_every_row_and_a_test_set(test, rows, words, tmp_path):
    train(test=test, out=tmp_path / "first")
    second = nnclay.load_run(tmp_path / "first").retrain(TABLE[60:80], tmp_path / "second", progress=False)
    assert (second.metrics["rows"], scores(second)["rows"]) == (rows, 20)
    assert (
        words in " ".join(second.metrics["verdict"])
        and len(pd.read_parquet(second.folder / "table.parquet")) == 80
    )
    assert scores(nnclay.run_study(second.folder / "config.toml", tmp_path / "third")) == pytest.approx(
        scores(second)
    )


def test_a_test_set_that_overlaps_says_so_in_the_card(synthetic):
    soils = train(synthetic[::2], "Cc", test=synthetic[1::2], inputs=["w0", "wL"]).model.card
    assert (
        "overlaps the training rows" in soils.error["method"]
        and "Atterberg limits of 49" in soils.caveats[-1]
    )
    dated = TABLE.assign(day=pd.date_range("2024-01-01", periods=100), lab=np.arange(100) % 3)
    caveats = train(dated[1::2], test=dated[::2], time="day", sites="lab").model.card.caveats
    assert "come after 50 test rows" in caveats[-1]
    assert "'lab' of 40 test rows" in train(dated[:60], test=dated[60:], sites="lab").model.card.caveats[0]


def test_the_names_and_units_of_y_are_read():
    table = TABLE.assign(**{"Swell pressure (MPa)": TABLE["y"] / 10})
    seen, new, targets = table[:60], table[60:], ["y", "Swell pressure (MPa)"]
    run = train(seen, targets, test=new)
    in_kpa = pd.DataFrame({"Swell pressure (kPa)": new[targets[1]] * 1000, "y": new["y"]})
    expected = [figures["rmse"] for figures in run.metrics["test"]["targets"].values()]
    for X, y in ((new, targets[::-1]), (new[INPUTS], in_kpa), (new[INPUTS], new[targets])):
        found = train(seen, targets, test=(X, y)).metrics["test"]["targets"]
        assert [figures["rmse"] for figures in found.values()] == pytest.approx(expected)
        assert run.model.evaluate(X, y)["rmse"].tolist() == pytest.approx(expected)
    with pytest.raises(nnclay.InputError, match="its unit"):
        run.model.evaluate(new[INPUTS], in_kpa.rename(columns={"Swell pressure (kPa)": "lab (MPa)"}))


def test_an_impossible_measurement_is_named_and_not_scored():
    table = TABLE.rename(columns={"y": "Cc"})
    run = train(
        table[:60], "Cc", test=table[60:].assign(Cc=table["Cc"].mask(table.index == 60, -999)), soil=True
    )
    assert run.metrics["test"]["targets"]["Cc"]["rmse"] < 1 and "Impossible" in run.metrics["verdict"][0]


def test_an_input_that_varies_only_in_the_test_rows_is_not_chosen():
    table = TABLE[["a", "b", "y"]].assign(kind=np.where(TABLE.index < 90, "old", "new"))
    run = train(table, test=0.2, time=True, inputs=None)
    assert run.metrics["inputs"] == INPUTS and scores(run)["rows"] == 20


@pytest.mark.slow
def test_a_test_file_that_has_changed_is_not_quoted(tmp_path, caplog):
    TEST.to_csv(tmp_path / "test.csv", index=False)
    nnclay.sweep(SEEN, "y", neurons=[1], cv=2, test=tmp_path / "test.csv", out=tmp_path / "run", **SMALL)
    SEEN.to_csv(tmp_path / "test.csv", index=False)
    picked = nnclay.load_run(tmp_path / "run").pick(neurons=1)
    assert "test set" not in picked.card.error["method"] and "missing or has changed" in caplog.text
