"""Soft clay, and the two-line formula wherever a preconsolidation pressure was measured."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FAULTS

from nnclay import Predictor, load_model, settle
from nnclay.published.profiles import CompressibleLayer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAYERS = FAULTS / "layers"
SOFT = {"thickness": 5, "stress": 35, "added_stress": 50, "e0": 2.6, "w0": 95}
BOUNDS = ["settlement_lo", "settlement_pred", "settlement_hi"]


def soft(**columns):
    return pd.DataFrame([SOFT | columns])


def test_soft_clay_is_out_of_domain_in_the_model_and_its_export(tmp_path):
    model = load_model("strain-natural")
    model.export(tmp_path / "m.onnx")
    rows = {
        "stress": [35] * 4,
        "added_stress": [50] * 4,
        "e0": [0.9, 2.6, None, None],
        "w0": [33, None, 33, 60],
    }
    for found in (
        model.predict(pd.DataFrame(rows)),
        Predictor(tmp_path / "m.onnx").predict(pd.DataFrame(rows)),
    ):
        assert list(found["in_domain"]) == [True, False, True, False]
        assert "preconsolidation pressure" in found["note"][3]


def test_a_soft_layers_note_gives_its_settlement_if_normally_consolidated():
    with pytest.warns(UserWarning, match="soft in row 2"):
        (found,) = settle(LAYERS / "soft_clay.csv").to_dict("records")
    normal = settle(soft(OCR=1))["settlement_pred"][0]
    assert not found["in_domain"] and normal > 2 * found["settlement_pred"]
    assert f"normally consolidated, it settles about {round(normal, -1):.0f} mm" in found["note"]


def test_whatever_was_measured_is_used():
    found = settle(LAYERS / "partial_oedometer.csv").set_index("hole")
    settlement = found["settlement_pred"]
    assert settlement[["all_three", "no_Cr"]].tolist() == pytest.approx([783, 785], abs=0.5)
    assert settlement["pc_38"] > max(500, 4 * settlement["pc_600"])
    assert found.loc["pc_38", "settlement_lo"] < 783 < found.loc["pc_38", "settlement_hi"]
    assert found["in_domain"].all()
    assert "Cc is from cc-natural; Cr is taken as 0.1 of Cc" in found.loc["pc_600", "note"]


def test_the_bounds_come_from_those_of_cc_and_the_range_of_cr():
    Cc = load_model("cc-natural").at_level(0.8).predict({"e0": [2.6], "w0": [95]})
    slopes = [0.05 * Cc["Cc_lo"][0], 0.1 * Cc["Cc_pred"][0], 0.2 * Cc["Cc_hi"][0]]
    found = settle(soft(preconsolidation=600), load_model("strain-natural").at_level(0.8))
    assert found[BOUNDS].iloc[0].tolist() == pytest.approx(5000 / 3.6 * np.log10(85 / 35) * np.array(slopes))


@pytest.mark.parametrize(("name", "expected"), [("cs_for_cr", 783), ("ocr", 771), ("sand_cc0", 0)])
def test_other_spellings_of_measurements(name, expected):
    (found,) = settle(LAYERS / f"{name}.csv").to_dict("records")
    assert found["total_pred"] == pytest.approx(expected, abs=0.5) and found["in_domain"]


@settings(max_examples=15)
@given(st.floats(5, 200), st.floats(1, 6), st.floats(0, 300))
def test_measured_lines_agree_with_the_textbook_layer(stress, ocr, added):
    layer = {"thickness": 2, "e0": 1.5, "Cc": 0.4, "stress": stress, "added_stress": added, "Cr": 0.05}
    expected = CompressibleLayer(**layer, preconsolidation=stress * ocr).settlement()
    found = settle(pd.DataFrame([layer | {"OCR": ocr}]))
    assert found["settlement_pred"][0] == pytest.approx(1000 * expected, abs=1e-9)


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"Cc": 1.6}, "used only with preconsolidation or OCR"),
        ({"Cc": 1.6, "preconsolidation": 38, "lower_bound": "True"}, "only a lower bound"),
        ({"preconsolidation": 38, "OCR": 3}, "OCR contradicts preconsolidation"),
        ({"preconsolidation": 0}, "zero or less"),
        ({"preconsolidation": 20}, "below the stress"),
        ({"OCR": "NC"}, "OCR is not a number"),
        ({"preconsolidation": 38, "stress": 0}, "a stress above 0"),
        ({"preconsolidation": 38, "e0": None, "w0": None}, "only with e0 or w0"),
    ],
)
def test_a_measurement_that_is_not_used_gets_a_warning(columns, words):
    with pytest.warns(UserWarning, match=words):
        assert words in settle(soft(**columns))["note"][0]


def test_doubtful_lines_are_out_of_domain():
    assert "Cr is above Cc" in settle(LAYERS / "cr_above_cc.csv").query("not in_domain")["note"][0]
    for doubt in (
        {"added_stress": 500},
        {"e0": 26},
        {"preconsolidation": 38_000},
        {"Cc": None, "Cr": 0.3, "e0": 0.6, "w0": 22},
    ):
        assert not settle(soft(**{"Cc": 1.6, "preconsolidation": 38} | doubt))["in_domain"][0]


@pytest.mark.parametrize("header", ["POP (kPa)", "yield stress"])
def test_a_column_that_nothing_reads_is_named(cli, header):
    soft(wL=90, Ip=50, **{header: 40}).to_csv("t.csv", index=False)
    for command in (["settle"], ["curve", "strain-natural"]):
        assert f"not used: '{header}'" in cli(*command, "t.csv").err


def test_ocr_may_be_spelt_out_and_stands_in_for_a_pressure_of_zero():
    spelt = soft(preconsolidation=0, **{"Overconsolidation ratio": 2})
    assert settle(spelt)["total_pred"][0] == pytest.approx(settle(soft(OCR=2))["total_pred"][0])


def test_clay_is_soft_by_its_dry_unit_weight_too(cli):
    soft(e0=None, w0=36, gamma_d=12.5).to_csv("t.csv", index=False)
    assert "normally consolidated" in settle("t.csv").query("not in_domain")["note"][0]
    assert not cli("curve", "strain-natural", "t.csv").table["in_domain"].any()
    assert "Gs = 2.7" in settle(soft(gamma_d=11, OCR=1).drop(columns=["e0", "w0"]))["note"][0]


def test_of_two_samples_at_one_depth_the_oedometer_test_counts(write):
    samples = write("depth,w0,wL,wP,Ip,Cc,OCR\n1,35,50,25,25,,\n1,35,,,,0.5,2\n")
    assert "Cc is as measured" in settle(samples, load=80, water_table=1)["note"][0]


def test_layers_with_a_predicted_cc_add_their_bounds():
    found = settle(pd.concat([soft(OCR=1), soft(OCR=1, e0=1.6, w0=60)]))
    assert found["total_hi"].iloc[0] == pytest.approx(found["settlement_hi"].sum())


@pytest.mark.parametrize("model", ["strain-natural", "cc-natural"])
@pytest.mark.parametrize("measured", [{"OCR": 2}, {"preconsolidation": 38, "Cc": 1.6}, {"OCR": 2, "Cs": 0.1}])
def test_a_curve_falls_as_its_layer_settles(cli, model, measured):
    soft(**measured).to_csv("layer.csv", index=False)
    (point,) = cli("curve", model, "layer.csv", "--stresses", 85).table.to_dict("records")
    falls = [2.6 - point[name] for name in ("e_hi", "e", "e_lo")]
    assert 5000 / 3.6 * np.array(falls) == pytest.approx(settle("layer.csv")[BOUNDS].iloc[0].to_numpy())
    assert point["in_domain"]


def test_a_curve_is_drawn_through_its_bend():
    from nnclay.reader import load_table
    from nnclay.report.curve_figure import curve_plot
    from nnclay.sitework.curves import design_curves

    curves = design_curves(
        load_model("strain-natural"), load_table(soft(Cc=1.6, Cr=0.1, preconsolidation=70))
    )
    (bend,) = [
        line
        for line in curve_plot(curves).axes[0].lines
        if line.get_marker() == "D" and len(line.get_xdata())
    ]
    assert bend.get_xydata()[0] == pytest.approx([70, 2.6 - 0.1 * np.log10(2)])
