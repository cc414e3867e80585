import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import MEASURED, ROOT

from nnclay import InputError, load_model, read_table
from nnclay.published.catalogue import catalogue
from nnclay.published.equations.intrinsic import burland
from nnclay.published.profiles import CompressibleLayer, SwellingLayer, heave, settlement

BALDIVIS = {"w0": [82], "Gs": [2.6], "wL": [82], "wP": [35], "mineral": ["smectite"]}
READY = ["cc-reconstituted", "cc-natural", "swell-percent", "swell-pressure"]


def predict(name, **soil):
    return {
        column: values[0]
        for column, values in load_model(name).predict({n: [v] for n, v in soil.items()}).items()
    }


def test_reference_check_values():
    model = load_model("habibbeygi-2019")
    results, scaling = model.predict(BALDIVIS), model.members[0].output_scaling
    predicted = np.array([results["e100_pred"][0], results["Cc_pred"][0]])
    assert scaling.apply(predicted) == pytest.approx([-1.717188, -0.879882], abs=1e-6)
    assert predicted == pytest.approx([1.50, 0.61], abs=0.005)
    assert 1 / scaling.gain == pytest.approx([2.77, 1.98], abs=0.006)
    assert scaling.offset == pytest.approx([6.26, 2.35], abs=0.006)
    assert results["in_domain"][0]
    assert "reconstructed" in results["note"][0]


@pytest.mark.parametrize("change", [{"wL": [150]}, {"Gs": [2.75]}, {"w0": [300]}, {"mineral": ["unknown"]}])
def test_reference_flags_soils_inside_its_ranges_that_it_does_not_know(change):
    results = load_model("habibbeygi-2019").predict(BALDIVIS | change)
    assert not results["in_domain"][0]
    assert "unlike the soils" in results["note"][0]


def test_reference_on_measured_soils(external):
    model, own = load_model("habibbeygi-2019"), read_table(external / "tables" / "three_soils_42.csv")
    results = model.predict(own)
    assert np.sqrt(np.mean((results["Cc_pred"] - own["Cc"]) ** 2)) == pytest.approx(0.033, abs=0.001)
    assert results["in_domain"].all()
    others = read_table(external / "tables" / "cc_reconstituted.csv", set={"Gs": 2.7})
    results = pd.DataFrame(model.predict(others))
    squared, in_range = (results["Cc_pred"] - others["Cc"]) ** 2, ~results["note"].str.contains("range")
    assert in_range.sum() == 200
    assert np.sqrt(squared[in_range].mean()) == pytest.approx(0.34, abs=0.005)
    assert np.sqrt(squared[results["in_domain"]].mean()) < 0.1


def test_scripts_rebuild_the_shipped_files(tmp_path):
    printed = subprocess.check_output(
        [sys.executable, ROOT / "scripts" / "build_reference.py", "--out", tmp_path], text=True
    )
    assert "93 rows, span of z 2.00" in printed and "R2 0.987, RMSE 0.135" in printed
    assert "span of z 2.04" in printed and "R2 0.986, RMSE 0.099" in printed
    rebuilt, shipped = load_model(tmp_path / "habibbeygi-2019.npz"), load_model("habibbeygi-2019")
    assert rebuilt.card == shipped.card
    assert rebuilt.predict(BALDIVIS)["Cc_pred"] == pytest.approx(
        shipped.predict(BALDIVIS)["Cc_pred"], abs=1e-10
    )
    subprocess.run([sys.executable, ROOT / "scripts" / "make_synthetic.py", "--out", tmp_path], check=True)
    for name in ("synthetic_thesis_shape.csv", "synthetic_footings.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "data" / name).read_text()


@pytest.mark.parametrize("name", READY)
def test_ready_models_are_small_and_describe_themselves(name, cli):
    assert (ROOT / "checkpoints" / f"{name}.npz").stat().st_size < 1_000_000
    shown = cli("models", name).out
    assert all(word in shown for word in ("RMSE", "grouped by s", "Source: Data", "Note:", " to "))


def test_ready_models_derive_their_inputs():
    derived = predict("cc-natural", w0=40, wL=55, wP=25, Gs=2.7, Sr=100)
    assert derived["Cc_pred"] == pytest.approx(predict("cc-natural", e0=1.08, w0=40, wP=25, Ip=30)["Cc_pred"])
    assert derived["note"] == "e0 derived from w0 and Gs and Sr; Ip derived from wL and wP"
    assert predict("cc-natural", w0=40, Ip=30, Gs=2.7) == pytest.approx(predict("cc-natural", w0=40, Ip=30))
    assert 0 <= derived["Cc_lo"] < derived["Cc_pred"] < derived["Cc_hi"]


def test_a_derivation_is_noted_once():
    assert (
        predict("burland-1990", wP=25, Ip=35, Gs=2.7)["note"]
        == "wL derived from wP and Ip; eL derived from wL and Gs"
    )


def test_dry_weight_is_never_derived_by_assuming_saturation():
    with pytest.raises(InputError, match="no column gamma_d"):
        predict("komornik-david-1969", w0=15, wL=60, wP=25, Gs=2.7)
    assert "optional gamma_d is missing" in predict("swell-percent", w0=15, wL=60, wP=25, Gs=2.7)["note"]


@pytest.mark.parametrize("name", catalogue())
def test_worked_value(name):
    entry = catalogue()[name]
    soil, worked = entry.example
    results = predict(name, **soil)
    assert [results[f"{output}_pred"] for output in entry.outputs] == pytest.approx(worked, rel=1.2e-3)
    assert results["in_domain"]
    assert entry.source and entry.formula


@given(st.sampled_from(list(catalogue())), st.data())
def test_any_row_gets_a_number_or_a_reason(name, data):
    model = load_model(name)
    numbers = st.sampled_from([0, 1, 40, 300, np.nan, np.inf]) | st.floats(-10, 500)
    soil = {
        v.name: data.draw(st.sampled_from(v.categories) if v.categories else numbers)
        for v in model.card.inputs
    }
    results = predict(name, **soil)
    values = np.array([results[f"{target}_pred"] for target in model.card.target_names])
    assert not np.isinf(values).any()
    assert results["note"] or (results["in_domain"] and np.isfinite(values).all())


def test_equations_are_plain_functions_and_derive_their_inputs():
    assert burland(np.array([2.132, 2.132]))[1] == pytest.approx([0.5058] * 2, abs=1e-4)
    results = predict("habibbeygi-2018-model3", w0=100, Gs=2.6, wL=82, mineral="Montmorillonite")
    assert results["Cc_pred"] == pytest.approx(0.6194, abs=1e-4)


def test_livneh():
    lean = {"wL": 35, "wP": 20, "w0": 16, "gamma_d": 17, "surcharge": 5}
    general = predict("livneh-2012-eq8", **lean)["swell_pred"]
    assert predict("livneh-2012", **lean)["swell_pred"] == pytest.approx(-0.166 + 0.670 * general)
    loaded = predict("livneh-2012", **lean | {"surcharge": 900})
    assert loaded["swell_pred"] < 0 and not loaded["in_domain"]
    assert "above the swelling pressure" in loaded["note"]
    assert not predict("livneh-2012-eq11", **lean | {"wL": 60})["in_domain"]
    del lean["surcharge"]
    assert predict("livneh-2012", **lean)["note"] == "swell needs surcharge"


def test_cautions_and_impossible_results():
    assert "below the A-line" in predict("burland-1990", wL=80, wP=60, Gs=2.7)["note"]
    negative = predict("cc-0.015-wL-19", wL=15)
    assert np.isnan(negative["Cc_pred"]) and "impossible Cc" in negative["note"]
    classes = load_model("aneke-2021-severity").predict({"swell_pressure": [149, 150, 175, 250, 251]})["note"]
    assert classes.tolist() == ["non-critical", "marginal", "critical", "critical", "very critical"]


@pytest.mark.parametrize(
    ("name", "r2"), [("aneke-2021", 0.71), ("aneke-2021-eq6", 0.67), ("aneke-2021-eq4", 0.69)]
)
def test_recomputed_r2_is_what_the_note_says(name, r2):
    table, model = read_table(MEASURED), load_model(name)
    errors = model.predict(table)["swell_pressure_pred"] - table["swell_pressure"]
    assert 1 - np.mean(errors**2) / np.var(table["swell_pressure"]) == pytest.approx(r2, abs=0.005)
    assert f"it is {r2}" in model.card.caveats[0]


def test_settlement_against_hand_calculation():
    common = {"thickness": 3.0, "e0": 1.0, "Cc": 0.4, "stress": 100}
    layers = [
        CompressibleLayer(**common, added_stress=100),  # 3/2 × 0.4 × log 2
        CompressibleLayer(**common, added_stress=50, Cr=0.05, preconsolidation=200),  # 3/2 × 0.05 × log 1.5
        CompressibleLayer(**common, added_stress=300, Cr=0.05, preconsolidation=200),  # 3/2 × 0.45 × log 2
    ]
    assert settlement(layers).layers == pytest.approx([0.18062, 0.013207, 0.20320], rel=1e-4)
    assert settlement(layers).total == pytest.approx(0.39702, rel=1e-4)
    with pytest.raises(InputError, match="needs Cr"):
        CompressibleLayer(**common, added_stress=1, preconsolidation=200)


def test_heave_against_hand_calculation():
    layers = [
        SwellingLayer(2.0, 200, 30, Cs=0.1, e0=1.0, added_stress=-20, pore_pressure=-10),  # 2 × 0.05 × log 10
        SwellingLayer(1.5, 200, 50, heave_index=0.04),  # 1.5 × 0.04 × log 4
        SwellingLayer(1.0, 200, 250, heave_index=0.04),  # loaded past its swelling pressure
    ]
    assert heave(layers).layers == pytest.approx([0.1, 0.036124, 0], rel=1e-4)
    with pytest.raises(InputError, match="final_stress"):
        SwellingLayer(1.0, 200, 10, heave_index=0.04, added_stress=-10)
