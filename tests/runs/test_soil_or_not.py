"""A table is about soil only on real evidence. All data here are synthetic."""

import numpy as np
import pandas as pd
import pytest

import nnclay
from nnclay.reader import load_table
from nnclay.runs.config import parse_config
from nnclay.tables.options import ReadOptions

QUICK = {"trainer": "lm", "neurons": 2, "progress": False}


def table_of(rng, **sizes):
    return pd.DataFrame({name: size * rng.uniform(1, 2, 40) for name, size in sizes.items()})


@pytest.mark.parametrize(
    "sizes",
    [
        {"DL": 20, "LL": 15, "span": 5},
        {"DL": 20, "LL": 15, "E": 200, "stress": 100},
        {"Ip": 1e6, "B": 2},
        {"Ip": 20, "B": 2},
        {"Wn": 10, "Wp": 20},
        {"Ip": 1e6, "Wp": 1e5},
        {"porosity": 20, "saturation": 40},
    ],
)
def test_an_ambiguous_symbol_changes_nothing(rng, sizes):
    X = table_of(rng, **sizes)
    y = X.iloc[:, 0].rename("y") / X.iloc[0, 0] + rng.random(40)
    run, fitted = nnclay.train(X, y, **QUICK), nnclay.FitNetRegressor(2).fit(X, y)
    for model, decisions in ((run.model, run.decisions), (fitted, fitted.decisions_)):
        assert model.card.input_names == list(X) and not model.card.is_about_soil
        assert decisions[0]["decided"] == "not about soil" and decisions[1]["decided"] == "40 rows"
        assert model.predict_table(X)["in_domain"].mean() > 0.9


@pytest.mark.parametrize(
    "sizes", [{"LL": 40, "PI": 15}, {"Liquid limit": 40}, {"LL (%)": 40}, {"wL": 40}, {"LL": 40, "w": 30}]
)
def test_real_evidence_makes_a_table_about_soil(rng, sizes):
    table = table_of(rng, **sizes)
    assert len(load_table(table, ReadOptions(soil=None)).quantities()) == len(sizes)
    assert not load_table(table, ReadOptions(soil=False)).quantities()


def test_minerals_of_another_field_keep_their_names(rng):
    X = table_of(rng, a=1).assign(mineral=["m", "s"] * 20)
    for model in (
        nnclay.train(X, rng.random(40), **QUICK).model,
        nnclay.FitNetRegressor(2).fit(X, rng.random(40)),
    ):
        assert model.card.inputs[-1].categories == ("m", "s")
        assert model.predict_table(X.assign(spare=1))["in_domain"].mean() > 0.9


def test_a_target_called_stress_has_no_unit(rng):
    X = table_of(rng, a=1, stress=100)
    assert nnclay.FitNetRegressor(2).fit(X[["a"]], X["stress"]).card.targets[0].label == "stress"


def test_a_refusal_names_its_remedy(rng):
    X = table_of(rng, wL=20, wP=50, y=1)
    with pytest.raises(nnclay.InputError, match="soil=False"):
        nnclay.train(X, "y", **QUICK)
    with pytest.raises(nnclay.InputError, match="soil=False"):
        nnclay.FitNetRegressor(2).fit(X[["wL", "wP"]], X["y"])
    assert nnclay.train(X, "y", soil=False, **QUICK).model.predict_table(X)["y_pred"].notna().all()
    assert not nnclay.FitNetRegressor(2, soil=False).fit(X[["wL", "wP"]], X["y"]).card.is_about_soil


def test_older_settings_and_our_own_names_still_find_a_lone_symbol(rng):
    table = table_of(rng, LL=40, y=1)
    for settings in ({"format_version": 3, "data": {}}, {"data": {"inputs": ["wL"]}}):
        data = parse_config(settings | {"data": {"targets": ["y"], **settings["data"]}}).data
        assert list(load_table(table, data.read_options()).quantities()) == ["wL"]


def test_a_model_takes_the_columns_that_it_was_trained_on(rng):
    table = table_of(rng, w=30, e=0.9, y=1)
    model = nnclay.train(table, "y", soil=True, **QUICK).model
    assert model.card.input_names == ["w0", "e0"] and model.predict_table(table)["y_pred"].notna().all()


def test_one_file_about_soil_speaks_for_all(rng, tmp_path):
    table_of(rng, LL=40, PI=15).to_csv(tmp_path / "a.csv", index=False)
    table_of(rng, LL=40, y=1).to_csv(tmp_path / "b.csv", index=False)
    table = load_table([tmp_path / "b.csv", tmp_path / "a.csv"], ReadOptions(soil=None))
    assert not np.isnan(table.quantity("wL")).any()


def test_a_converted_target_is_warned_of(rng):
    table = table_of(rng, **{"LL": 30, "w": 20, "stress (MPa)": 50})
    warnings = nnclay.train(table, "stress (MPa)", **QUICK).metrics["warnings"]
    assert any("are in kPa" in text and "soil=False" in text for text in warnings)


def test_a_sweep_resumes_under_the_rule_that_it_began_with(rng, tmp_path):
    table, shared = table_of(rng, LL=40, y=1), {"repeats": 1, "compare": False, "out": tmp_path / "sweep"}
    nnclay.sweep(table, "y", neurons=[1], soil="hinted", progress=False, **shared)
    assert len(nnclay.sweep(table, "y", neurons=[2], progress=False, **shared).grid) == 2
