"""Headers and units of tables of layers, in the reader that all commands share."""

import pytest
from support import FAULTS, follow_advice

from nnclay import interpret_oedometer, read_table

LAYERS = FAULTS / "layers"


def test_a_bare_density_near_one_and_a_half_is_in_megagrams(write):
    with pytest.warns(UserWarning, match="'ρd' states no unit. It was read in Mg/m3"):
        assert read_table(write("wL,ρd\n50,1.5\n"))["gamma_d"][0] == pytest.approx(14.715)


def test_peat_may_be_as_light_as_its_unit_says(write):
    assert read_table(write("wL,dry density [Mg/m3]\n500,0.21\n"))["gamma_d"][0] == pytest.approx(2.0601)


def test_a_bare_stress_beside_others_in_psf_is_a_question(cli):
    answers = follow_advice(cli, "describe", LAYERS / "psf_bare_pc.csv", "--csv")
    assert [answer.table["preconsolidation"][0] for answer in answers] == pytest.approx(
        [57.456, 1200], rel=1e-4
    )


def test_symbols_name_the_stresses_of_a_layer():
    assert read_table(LAYERS / "symbols.csv").iloc[0][["stress", "added_stress"]].tolist() == [50, 80]


@pytest.mark.parametrize("text", ["Δσ (MPa),cycles\n200,1e5\n", "wL,Δσ (MPa),strain\n50,200,1\n"])
def test_a_stress_range_is_no_added_stress(write, text):
    assert read_table(write(text))["Δσ (MPa)"][0] == 200


def test_stages_may_list_their_increments(write):
    stages = "stress,Δσ,e\n25,25,1.18\n50,25,1.16\n100,50,1.12\n200,100,1.01\n400,200,0.91\n"
    assert interpret_oedometer(write(stages))["Cc"][0] == pytest.approx(0.11 / 0.30103)


def test_cr_above_cc_is_suspect(cli):
    assert "Cr is above Cc" in cli("describe", LAYERS / "cr_above_cc.csv").out
