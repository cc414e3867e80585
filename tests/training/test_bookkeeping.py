"""Row counters and labels of curves are no inputs. All data here are synthetic."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FAULTS

from nnclay.reader import load_table
from nnclay.training.preparation.selection import select

SERIAL, CURVES = (FAULTS / "studies" / name for name in ("serial_number.csv", "long_curves.csv"))


def chosen(table, target, **options):
    selection = select(load_table(table), [target], **options)
    return [variable.name for variable in selection.data.inputs], selection


@pytest.mark.parametrize(
    "change",
    [lambda t: t, lambda t: t.drop([3, 17, 18]), lambda t: t.sort_values("FOS")],
    ids=["", "gaps", "sorted"],
)
def test_a_counter_is_told_by_its_values(change):
    inputs, selection = chosen(change(pd.read_csv(SERIAL)), "FOS")
    assert inputs == ["spacing", "length"] and any(
        "Run (a row counter)" in text for text in selection.notices
    )


def test_whole_numbers_that_may_be_inputs_stay(rng):
    assert chosen(SERIAL, "FOS", inputs=["Run", "length"])[0] == ["Run", "length"]
    ranks = pd.DataFrame({"a": rng.permutation(30), "b": rng.permutation(30), "y": rng.random(30)})
    assert chosen(ranks.assign(n=range(30)), "y")[0] == ["a", "b"]
    assert chosen(pd.DataFrame({"day": range(30), "y": rng.random(30)}), "y")[0] == ["day"]


@pytest.mark.parametrize("numbered", [False, True])
def test_a_label_of_curves_becomes_the_group(numbered):
    table = pd.read_csv(CURVES)
    if numbered:
        table["file"] = pd.factorize(table["file"])[0] + 1
    inputs, selection = chosen(table, "stress")
    assert inputs == ["temp", "strain"] and (selection.group, selection.data.n_groups) == ("file", 12)


def test_a_label_that_may_be_a_category_gets_a_warning():
    inputs, selection = chosen(pd.read_csv(CURVES).drop(columns="temp"), "stress")
    assert inputs == ["file", "strain"] and any('--group "file"' in text for text in selection.warnings)


def test_an_ordinary_category_gets_none(rng):
    table = pd.DataFrame(rng.random((60, 3)), columns=["a", "b", "y"]).assign(
        kind=np.repeat(list("pqrst"), 12)
    )
    inputs, selection = chosen(table, "y")
    assert "kind" in inputs and not selection.warnings and selection.group is None


def test_the_runs_config_repeats_the_groups(cli):
    assert (
        cli("train", CURVES, "--target", "stress", "--trainer", "bayes", "--hidden", 2, "--out", "run").code
        == 0
    )
    assert 'group = "file"' in Path("run/config.toml").read_text()
    assert json.loads(Path("run/metrics.json").read_text())["soils"] == 12


def test_a_count_on_which_the_target_depends_stays(rng):
    table = pd.DataFrame({"storeys": range(1, 31), "span": rng.uniform(4, 8, 30), "k": rng.permutation(30)})
    assert chosen(table.assign(T=0.07 * table["storeys"] ** 0.9 + table["span"] / 50), "T")[0] == [
        "storeys",
        "span",
    ]


def test_a_few_materials_stay_a_category_though_their_moduli_differ():
    table = pd.read_csv(CURVES)[:75]
    table["file"] = np.repeat(["steel", "brass", "oak", "nylon", "lead"], 15)
    inputs, selection = chosen(table, "stress")
    assert "file" in inputs and any("--group" in text for text in selection.warnings)


def test_a_steep_law_keeps_its_count_and_a_sorted_table_loses_its_counter(rng):
    table = pd.DataFrame({"teeth": range(1, 41), "a": rng.uniform(1, 2, 40)})
    assert chosen(table.assign(y=table["a"] / table["teeth"] ** 3), "y")[0] == ["teeth", "a"]
    table = table.assign(y=table["a"] + rng.normal(0, 0.3, 40)).sort_values("y").assign(teeth=range(40))
    assert chosen(table, "y")[0] == ["a"]
