"""A column reaches its input by one road, and none is passed over in silence."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import advice_in

from nnclay import FitNetRegressor, InputError, Predictor, load_model
from nnclay.models.unused_columns import nearly_named

MODEL = load_model("cc-natural")
SPELLINGS = {
    "w0": ["w0", "NMC", "Water content (%)", "W0"],
    "Ip": ["Ip", "PI", "plasticity index"],
    "wP": ["wP", "PL [%]"],
    "e0": ["e0", "void ratio", "e"],
}


@pytest.fixture(scope="module")
def predictor(tmp_path_factory):
    MODEL.export(path := tmp_path_factory.mktemp("names") / "m.onnx")
    return Predictor(path)


def test_every_way_in_reads_another_spelling(predictor, cli):
    expected = MODEL.predict({"w0": [110], "Ip": [30]})["Cc_pred"][0]
    soil = {"NMC": [110], "Ip": [30]}
    found = [
        MODEL.predict(soil),
        MODEL.predict(pd.DataFrame(soil)),
        MODEL.predict(pd.Series({"NMC": 110, "Ip": "30", "hole": "BH1"})),
        MODEL.predict_table(pd.DataFrame(soil)),
        predictor.predict(soil),
        cli("predict", "cc-natural", "NMC=110", "Ip=30").table,
    ]
    assert expected > 1 and [own["Cc_pred"][0] for own in found] == pytest.approx([expected] * 6)


@pytest.mark.filterwarnings("error")
@given(st.fixed_dictionaries({name: st.sampled_from(own) for name, own in SPELLINGS.items()}), st.data())
def test_a_dict_and_a_table_agree_under_any_spelling(spelled, data):
    soils = pd.DataFrame({"w0": [40, np.nan], "Ip": [30, 25], "wP": [25, 20], "e0": [1.1, 0.9]})
    soils = soils.drop(columns=data.draw(st.lists(st.sampled_from(["w0", "wP", "e0"]), unique=True)))
    renamed = soils.rename(columns=spelled).assign(sample=["a", "b"], depth=[1.0, 2.0])
    expected = pd.DataFrame(MODEL.predict(soils))
    pd.testing.assert_frame_equal(pd.DataFrame(MODEL.predict(renamed)), expected)
    pd.testing.assert_frame_equal(MODEL.predict_table(renamed), expected)


def test_units_gaps_and_doubts_in_a_dict():
    model = load_model("swell-pressure")
    in_kpa = model.predict({"w0": [18], "suction": [4200]})["swell_pressure_pred"]
    assert model.predict({"w0": [18], "Suction (MPa)": [4.2]})["swell_pressure_pred"] == pytest.approx(in_kpa)
    whole = {"e0": [1.1], "w0": [40], "wP": [25], "Ip": [np.nan], "LL": [55]}
    assert "Ip derived from wL and wP" in MODEL.predict(whole)["note"][0]
    with pytest.warns(UserWarning, match="'NMC' is not used, since w0 has a column") as caught:
        assert MODEL.predict({"w0": [40], "NMC": [90]})["Cc_pred"] == pytest.approx(
            MODEL.predict({"w0": [40]})["Cc_pred"]
        )
    assert len(caught) == 1
    with pytest.raises(InputError, match="look like fractions"):
        MODEL.predict({"NMC": [0.4], "Ip": [30]})


def test_any_models_inputs_are_found_in_another_case(rng):
    net = FitNetRegressor(2, max_epochs=3).fit(pd.DataFrame({"Speed": rng.random(20)}), rng.random(20))
    assert net.surrogate_.predict({"speed": [0.5]})["y_pred"] == pytest.approx(
        net.predict(pd.DataFrame({"Speed": [0.5]}))
    )
    with pytest.raises(InputError, match="did you mean 'Speed'"):
        net.surrogate_.predict({"sped": [0.5]})


@pytest.mark.parametrize("arguments", [["w00=40", "Ip=30"], ["Ip=30", "--set", "w00=40"]])
def test_a_typed_slip_is_an_error(arguments, cli):
    assert cli("predict", "cc-natural", *arguments).refused("'w00'", "Did you mean 'w0'")


def test_a_slip_in_a_dict_or_table_is_named_in_a_warning_and_the_note(predictor, cli, write):
    soil = {"w00": [40], "Ip": [30]}
    for predict in (MODEL.predict, MODEL.predict_table, predictor.predict):
        with pytest.warns(UserWarning, match="'w00' is not used") as caught:
            assert "w00 is not used: did you mean w0?" in predict(soil)["note"][0]
        assert len(caught) == 1
    outcome = cli("predict", "cc-natural", write("w00,Ip\n40,30\n"))
    assert "w00" in outcome.table["note"][0] and "'w00' is not used" in outcome.err


@pytest.mark.parametrize(
    ("header", "meant"),
    [
        *[
            ("w00", "w0"),
            ("0w", "w0"),
            ("lp", "Ip"),
            ("Ipp", "Ip"),
            ("water contnet (%)", "w0"),
            ("NMCC", "w0"),
        ],
        *[(other, None) for other in ("K0", "pH", "dip", "x", "p", "OCR", "su", "z", "w", "e50")],
    ],
)
def test_what_counts_as_a_slip(header, meant):
    assert nearly_named(header, ["e0", "w0", "wP", "Ip"]) == meant


@pytest.mark.parametrize("command", ["predict", "curve"])
@pytest.mark.parametrize("header", ["Porenzahl", "e_init"])
def test_an_absent_input_beside_unused_numbers_gets_advice_that_works(command, header, cli, write):
    table = write(f"id,depth,blows,{header},w0,wP,Ip\n1,2.5,35,1.1,40,25,30\n2,4,28,0.9,33,20,25\n")
    said = cli(command, "cc-natural", table, "-o", "a.csv").err
    (warning,) = [line for line in said.splitlines() if header in line]
    assert "optional e0" in warning and "'blows'" in warning and "depth" not in warning
    (advice,) = advice_in(warning)
    mended = cli(command, "cc-natural", table, *advice)
    assert "e0 is missing" not in mended.table["note"][0] and "nothing uses" not in mended.err


def test_a_predictor_matches_names_with_numpy_and_onnxruntime_alone(predictor):
    script = (
        "import sys; sys.modules.update(dict.fromkeys('pandas pyarrow scipy sklearn onnx'.split()))\n"
        "from nnclay import Predictor\n"
        "print(Predictor(sys.argv[1]).predict({'NMC': [110], 'Ip': [30]})['Cc_pred'][0])"
    )
    assert float(subprocess.check_output([sys.executable, "-c", script, predictor.path])) > 1
