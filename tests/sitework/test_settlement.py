"""`nnclay settle`, and `curve` on a site's file."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FAULTS, follow_advice, synthetic_stages

from nnclay import load_model, settle
from nnclay.reader import load_oedometer_tests, load_table
from nnclay.settlement.totals import total_interval
from nnclay.tables.options import ReadOptions

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LAYERS = "hole,thickness,stress,added_stress,e0,w0\nA,2,40,80,0.9,33\nA,3,70,80,0.6,22\nB,1,50,100,0.7,26\n"
SAMPLES = "hole,depth,w0,gamma_d\nA,1,25,16\nA,2,25,16\nA,7,25,14.4\n"
WIDE_LOAD = ("--load", 100, "--water-table", 2)
TOTALS = ["total_lo", "total_pred", "total_hi"]


def layers(count=1, **columns):
    usual = {"thickness": 2.0, "stress": 50.0, "added_stress": 150.0, "e0": 1.0}
    return pd.DataFrame(usual | columns, index=range(count))


def test_a_layer_settles_by_its_strain_and_a_hole_by_its_layers(cli, write):
    found = cli("settle", write(LAYERS)).table
    strain = load_model("strain-natural").predict(found[["stress", "added_stress", "e0", "w0"]])
    for kind in ("pred", "lo", "hi"):
        assert found[f"settlement_{kind}"].to_numpy() == pytest.approx(
            10 * found["thickness"] * strain[f"strain_{kind}"]
        )
    assert found["total_pred"].to_numpy() == pytest.approx(
        found.groupby("hole")["settlement_pred"].transform("sum")
    )
    reaches = found["settlement_hi"][:2] - found["settlement_pred"][:2]
    assert np.hypot(*reaches) < found["total_hi"][0] - found["total_pred"][0] < reaches.sum()
    assert found["in_domain"].all()
    pd.testing.assert_frame_equal(settle(write(LAYERS))[TOTALS], found[TOTALS])


def test_slicing_a_layer_does_not_narrow_its_total():
    whole, sliced = settle(layers()), settle(layers(10, thickness=0.2))
    assert sliced[TOTALS].iloc[0].to_numpy() == pytest.approx(whole[TOTALS].iloc[0].to_numpy())


@given(st.lists(st.floats(0.1, 50), min_size=1, max_size=8), st.floats(0, 1))
def test_a_totals_interval_lies_between_independent_and_summed_bounds(sizes, correlation):
    own = np.array(sizes)
    total, low, high = total_interval(own, own / 2, 2 * own, np.arange(len(own)), correlation)
    assert np.linalg.norm(own) - 1e-9 <= high - total <= own.sum() + 1e-9
    assert high - total == pytest.approx(2 * (total - low))


def test_measured_indices_give_the_textbook_settlement_and_no_interval():
    (found,) = settle(layers(Cc=0.4, Cr=0.04, preconsolidation=100)).to_dict("records")
    assert found["settlement_pred"] == found["total_pred"] == pytest.approx(1000 * 0.44 * np.log10(2))
    assert np.isnan(
        [found[name] for name in ("settlement_lo", "settlement_hi", "total_lo", "total_hi")]
    ).all()
    assert "no interval" in found["note"]


@pytest.mark.parametrize(
    ("thickness", "words"), [(0.1, "leaves out the error"), (5, "total has no interval")]
)
def test_a_total_says_what_its_interval_lacks(thickness, words):
    found = settle(layers(2, thickness=[thickness, 2], Cc=[0.4, None], Cr=0.04, preconsolidation=100))
    assert words in found["note"][1]
    assert np.isnan(found["total_hi"][1]) == (thickness == 5)


def test_a_lower_bound_is_no_measurement():
    table = layers(Cc=0.4, Cr=0.04, preconsolidation=100, lower_bound="True")
    assert settle(table)["settlement_pred"][0] == pytest.approx(settle(layers())["settlement_pred"][0])
    assert settle(table, lower_bounds=True)["settlement_pred"][0] == pytest.approx(440 * np.log10(2))


@pytest.mark.parametrize("name", ["thickness", "stress", "added_stress", "e0"])
def test_a_gap_in_one_layer_leaves_its_hole_without_a_total(name):
    table = layers(3, hole=["A", "A", "B"])
    table.loc[0, name] = np.nan
    found = settle(table)
    assert found["total_pred"].isna().tolist() == [True, True, False]
    assert "no total" in found["note"][1]


def test_a_thickness_is_read_in_its_unit():
    in_feet = layers().drop(columns="thickness").assign(**{"Thickness (ft)": 2 / 0.3048})
    assert settle(in_feet)["total_pred"][0] == pytest.approx(settle(layers())["total_pred"][0])


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (LAYERS, ("--model", "cc-natural"), "Use strain-natural"),
        (LAYERS, WIDE_LOAD, "--set added_stress=100"),
        (LAYERS.replace("A,2,", "A,2000,"), (), "row 2"),
        (LAYERS.replace("A,2,", "A,two,"), (), "must hold numbers"),
        (LAYERS.replace("B,", ","), (), "the hole is empty"),
        (SAMPLES, (), "--load and --water-table"),
        (SAMPLES, ("--load", 100), "Give both"),
        (SAMPLES.replace("A,2,", "A,deep,"), WIDE_LOAD, "must hold numbers"),
        (SAMPLES, ("--load", -5, "--water-table", 1), "zero or more"),
    ],
)
def test_bad_layers_are_refused(cli, write, text, options, words):
    assert cli("settle", write(text), *options).refused(words)


def test_samples_become_layers_with_their_stresses_and_unsampled_ground_is_marked(cli, write):
    outcome = cli("settle", write(SAMPLES), *WIDE_LOAD, "--plot", "depth.png")
    found = outcome.table
    assert found[["top", "base"]].to_numpy().tolist() == [[0, 1.5], [1.5, 3], [3, 4.5], [4.5, 6], [6, 8]]
    totals = np.array([15, 45, 75, 90 + 13.5, 90 + 27 + 18])
    assert found["stress"].to_numpy() == pytest.approx(
        totals - 9.81 * np.array([0, 0.25, 1.75, 3.25, 5]), abs=1e-3
    )
    assert found["in_domain"].tolist() == [True, True, False, False, True]
    assert found["note"].str.contains("unsampled").tolist() == [False, False, True, True, False]
    assert "3.0 of 8.0 m" in outcome.err
    assert "sampling has disturbed" in outcome.err
    assert Path("depth.png").stat().st_size > 10_000


def test_layers_that_were_written_settle_alike_when_read_again(cli, write):
    assert cli("settle", write(SAMPLES), *WIDE_LOAD, "-o", "layers.csv").code == 0
    first, again = pd.read_csv("layers.csv"), cli("settle", "layers.csv").table
    assert again["in_domain"].tolist() == first["in_domain"].tolist()
    assert again[TOTALS].to_numpy() == pytest.approx(first[TOTALS].to_numpy())


def test_a_sample_in_sand_is_out_of_domain(cli, write):
    groups = {
        "GEOL": ["LOCA_ID,GEOL_TOP,GEOL_BASE,GEOL_DESC", "A,0,2,Firm sandy CLAY", "A,2,5,Dense clayey SAND"],
        "LNMC": ["LOCA_ID,SAMP_TOP,LNMC_MC", "A,1,25", "A,3,22"],
    }
    lines = []
    for name, (headings, *rows) in groups.items():
        lines += [f"GROUP,{name}", f"HEADING,{headings}", *(f"DATA,{row}" for row in rows)]
    text = "".join('"' + line.replace(",", '","') + '"\n' for line in lines)
    found = cli("settle", write(text, "site.ags"), *WIDE_LOAD).table
    assert found["in_domain"].tolist() == [True, False]
    assert "the log has sand here" in found["note"][1]
    assert "rests on Gs = 2.7" in found["note"][0]


def test_every_real_site_file_gives_unbroken_layers(cli, external):
    for path in sorted((external / "ags").glob("*.ags")):
        found = cli("settle", path, *WIDE_LOAD).table
        assert (found["top"] == found.groupby("hole")["base"].shift().fillna(0)).all()
        assert (found["settlement_pred"] > 0).mean() > 0.95


def test_settle_needs_no_training_library(write):
    code = (
        "import sys, nnclay; nnclay.settle(sys.argv[1]); assert not {'scipy', 'matplotlib'} & "
        "set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, write(LAYERS)], check=False).returncode == 0


def test_training_measures_how_the_layers_of_a_hole_err_together(cli):
    stages = synthetic_stages(24, noise=0.01)
    holes = stages["specimen"].str[1:].astype(int) // 3
    stages.assign(hole="BH" + holes.astype(str), strain=stages["strain"] * (1 + 0.05 * holes)).to_csv(
        "s.csv", index=False
    )
    done = cli(
        "train",
        "s.csv",
        "--target",
        "strain",
        "--inputs",
        "stress,added_stress,e0",
        "--trainer",
        "bayes",
        "--hidden",
        2,
        "--jobs",
        1,
        "--out",
        "run",
    )
    assert done.code == 0, done.err
    assert load_model("run").card.layer_correlation > 0.8
    assert settle(layers(w0=37), "run")["settlement_pred"][0] == pytest.approx(
        20 * 0.5 * 1.175 * 50**0.5, rel=0.15
    )


def test_a_curve_of_strains_falls_from_e0(cli, write):
    found = cli("curve", "strain-natural", write("e0,stress\n0.8,50\n"), "--stresses", "25,50,200").table
    strain = load_model("strain-natural").predict({"e0": [0.8], "stress": [50], "added_stress": [150]})
    assert found["e"].to_numpy() == pytest.approx(
        [np.nan, 0.8, 0.8 - 0.018 * strain["strain_pred"][0]], nan_ok=True
    )
    assert found["e_lo"][2] == pytest.approx(0.8 - 0.018 * strain["strain_hi"][0])
    assert found["in_domain"].tolist() == [False, True, True]


def test_a_curve_of_strains_goes_through_a_tests_first_stage(cli):
    path = FAULTS / "stages" / "reference.ags"
    (test,) = load_oedometer_tests(path, ReadOptions()).curves
    first = test.stress[0]
    found = cli("curve", "strain-natural", path, "--stresses", f"{first / 2},{first},{2 * first}").table
    assert found["e"][0] > found["e"][1] == test.e[0] > found["e"][2]
    assert (found["e_lo"] <= found["e"]).all()


def test_a_curve_with_an_assumed_bend_is_out_of_domain(cli, write):
    found = cli(
        "curve", "cc-natural", write("e0,w0,preconsolidation\n1,37,\n1,37,80\n"), "--stresses", "25,200"
    ).table
    assert found["in_domain"].tolist() == [False, False, True, True]
    assert "use strain-natural" in found["note"][0]
    assert (found["e_lo"] < found["e"]).all()


def test_a_curve_takes_an_ags_files_own_bend_and_reloading(cli, external):
    path = external / "ags" / "19-0217_PortadownFAS1_AGS_20200717.ags"
    tests = (
        cli("oedometer", path).table.dropna(subset=["Cr", "preconsolidation"]).query("preconsolidation > 20")
    )
    found = cli("curve", "cc-natural", path, "--stresses", "10,20").table
    found = found.merge(tests, on=["LOCA_ID", "SAMP_TOP", "SAMP_REF"], suffixes=("", "_measured"))
    assert len(found) >= 2 * len(tests) > 4
    assert found["preconsolidation"].to_numpy() == pytest.approx(found["preconsolidation_measured"])
    assert -np.diff(found["e"])[::2] == pytest.approx(found["Cr"][::2] * np.log10(2))


@pytest.mark.parametrize(("soils", "count"), [(4, 1), (5, 5)])
def test_more_than_four_curves_get_a_panel_each(soils, count):
    from nnclay.report.curve_figure import curve_plot
    from nnclay.sitework.curves import design_curves

    table = load_table(pd.DataFrame({"e0": np.linspace(0.5, 1, soils)}))
    assert len(curve_plot(design_curves(load_model("strain-natural"), table)).axes) == count


@pytest.mark.parametrize("labels", ["site,hole\nX,BH1\nY,BH1", "site\nX\nY", "Boring\nX\nY"])
def test_holes_of_one_name_at_two_sites_stay_apart(cli, write, labels):
    lines = zip(labels.split("\n"), ["depth,w0", "1,30", "3,40"], strict=True)
    found = cli("settle", write("".join(f"{a},{b}\n" for a, b in lines)), *WIDE_LOAD).table
    alone = cli("settle", write("depth,w0\n3,40\n"), *WIDE_LOAD).table
    assert found["total_pred"].iloc[-1] == pytest.approx(alone["total_pred"][0])


def test_columns_can_be_named_with_map(cli, write):
    table = write(LAYERS.replace("hole,thickness", "profile,H"))
    mapped = cli("settle", table, "--map", "profile=hole", "--map", "H=thickness").table
    assert "all rows are one" in cli("settle", table, "--map", "H=thickness").err
    pd.testing.assert_frame_equal(mapped[TOTALS], cli("settle", write(LAYERS)).table[TOTALS])


def test_a_measured_unit_weight_gives_the_stress(cli, write):
    found = cli("settle", write("depth,w0,unit_weight\n1,30,15\n3,40,15\n"), *WIDE_LOAD).table
    assert found["stress"].tolist() == pytest.approx([15, 45 - 9.81])
    assert cli("settle", write("depth,w0,unit_weight\n1,30,1.9\n"), *WIDE_LOAD).refused("state its unit")


def test_a_table_of_stages_gives_one_curve_for_each_test(cli, write):
    synthetic_stages(3).to_csv("stages.csv", index=False)
    assert len(cli("curve", "strain-natural", "stages.csv", "--stresses", 100).table) == 3
    soils = write("void ratio,w0,stress\n1,37,20\n0.9,33,40\n0.8,30,60\n0.7,26,80\n")
    assert len(cli("curve", "strain-natural", soils, "--stresses", 100).table) == 4


def test_the_usual_gs_is_assumed_alike_with_and_without_a_column_of_gaps():
    samples = pd.DataFrame({"depth": [1, 3], "w0": [30, 25]})
    found = [settle(rows, load=50, water_table=9) for rows in (samples, samples.assign(Gs=[None, 2.7]))]
    expected = [9.81 * 2.7 * (1 + w) / (1 + 2.7 * w) for w in (0.3, 0.25)]
    for rows in found:
        assert rows["unit_weight"].tolist() == pytest.approx(expected, abs=1e-3)
    assert found[1]["note"].str.contains("Gs = 2.7").tolist() == [True, False]


def test_slices_of_nearly_one_soil_count_as_one_layer():
    found = settle(FAULTS / "layers" / "graded_slices.csv")
    assert found[["total_lo", "total_hi"]].iloc[0].tolist() == pytest.approx([131, 371], abs=0.5)


def test_a_top_and_a_bottom_give_the_thickness_and_holes_match_in_any_case(cli):
    outcomes = [cli("settle", FAULTS / "layers" / f"{name}.csv") for name in ("top_bottom", "hole_case")]
    pd.testing.assert_frame_equal(outcomes[0].table[TOTALS], outcomes[1].table[TOTALS])
    assert "not used" not in outcomes[0].err and "uses" not in outcomes[0].err


def test_a_bare_thickness_beside_psf_is_a_question(cli, write):
    text = (FAULTS / "layers" / "psf_bare_pc.csv").read_text().replace("tion\n", "tion (psf)\n")
    answers = follow_advice(cli, "settle", write(text.replace(" (ft)", "")))
    assert [answer.table["total_pred"][0] for answer in answers] == pytest.approx(
        [249, 249 / 0.3048], rel=0.003
    )


def test_a_unit_weight_that_was_used_gets_no_warning(cli):
    assert "warning" not in cli("settle", FAULTS / "layers" / "unit_weight_pcf.csv", *WIDE_LOAD).err


@pytest.mark.parametrize("headers", ["depth (ft),w0,preconsolidation", "depth (m),w0,preconsolidation (psf)"])
def test_layers_from_samples_in_other_units_can_be_read_again(cli, write, headers):
    assert cli("settle", write(f"{headers}\n3,30,900\n"), *WIDE_LOAD, "-o", "layers.csv").code == 0
    again = cli("settle", "layers.csv")
    assert again.table[TOTALS].to_numpy() == pytest.approx(pd.read_csv("layers.csv")[TOTALS].to_numpy())
    assert "These columns" not in again.err


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("top (cm),base,stress,added_stress,e0\n50,150,50,50,0.8\n", (), "base[cm]"),
        (
            "thickness (ft),stress (psf),e0\n9,999,0.8\n",
            ("--set", "added_stress=900"),
            "added_stress[psf]=900",
        ),
        ("thickness (ft),stress,added_stress,e0\n9,500,600,0.8\n", (), "so kPa is assumed"),
        ("top,base,stress,added_stress,e0\n0,2,50,50,0.8\n0,2,50,50,0.8\n", (), "row 3, the layer overlaps"),
        ("top,base,stress,added_stress,e0\n5,6,90,50,0.8\n0,2,20,50,0.8\n", (), "row 2, there is a gap"),
        ("thickness,sample_depth,stress (psf),added_stress,e0\n3,1,600,999,0.7\n", (), "states no unit"),
        ("top,base,thickness,stress,added_stress,e0\n0,10,2,50,50,0.8\n", (), "not the base minus the top"),
    ],
)
def test_doubtful_lengths_and_units_are_pointed_out(cli, write, text, options, words):
    assert words in cli("settle", write(text), *options).err


@pytest.mark.parametrize("headers", ["top (mOD),base (mOD)", "top,base"])
def test_levels_beside_a_thickness_are_left_alone(cli, write, headers):
    outcome = cli("settle", write(f"thickness,{headers},stress,added_stress,e0\n2,12,10,20,50,0.7\n"))
    assert outcome.code == 0 and "warning" not in outcome.err


def test_layers_are_drawn_at_their_depths(write):
    from nnclay.report.settlement_figure import settlement_plot
    from nnclay.settlement.site import settle_source

    table = write("top,base,stress,added_stress,e0\n3,5,40,50,0.7\n9,12,90,50,0.7\n")
    found = settle_source(table, load_model("strain-natural"), ReadOptions(), None, None)
    (line,) = settlement_plot(found, ["all"], 0.9).axes[0].lines
    lower = found.results["settlement_pred"][1]
    assert line.get_ydata().tolist() == [3, 5, 9, 12]
    assert line.get_xdata() == pytest.approx([found.results["total_pred"][0], lower, lower, 0])


def test_a_dict_of_single_values_is_one_layer():
    assert len(settle({"thickness": 2, "stress": 20, "added_stress": 50, "e0": 0.7})) == 1
