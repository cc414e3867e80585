"""Stage tables and AGS files as laboratories keep them. All values are made up."""

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, follow_advice

from nnclay import InputError, interpret_oedometer, read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STAGES = FAULTS / "stages"
REFERENCE = pd.read_csv(STAGES / "reference.csv").set_axis(["stress", "e"], axis=1)
TWO = pd.read_csv(STAGES / "two_borings.csv").set_axis(["boring", "stress", "e"], axis=1)
SETTLEMENT = ((1.2 - REFERENCE["e"]) / 0.11).round(3)
RESULTS = ["Cc", "Cr", "preconsolidation", "e100"]


def is_the_reference(table):
    assert table[RESULTS].to_numpy().tolist() == [pytest.approx([0.40, 0.050, 96, 1.14], rel=0.015)]
    return True


@pytest.mark.parametrize(
    "name",
    [
        "reference",
        "height_cm_hs_bare",
        "inches",
        "change_per_stage",
        "unload_to_zero",
        "gauge_not_zeroed",
        "cyrillic_unit",
        "underscored_unit",
        "initial_and_final",
        "final_only",
        "crs_dip",
        "readings_in_time",
        "ton_ft2",
    ],
)
def test_each_form_of_one_curve_gives_its_results(name, cli):
    assert is_the_reference(cli("oedometer", STAGES / f"{name}.csv").table)


@pytest.mark.parametrize(
    ("name", "second"),
    [("two_borings", 0.203), ("two_depths", 0.203), ("wide", 0.203), ("two_water_contents", 0.252)],
)
def test_files_of_two_specimens(name, second):
    assert interpret_oedometer(STAGES / f"{name}.csv")["Cc"].tolist() == pytest.approx(
        [0.402, second], abs=0.001
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t.set_index("boring"),
        lambda t: t.set_index("boring").rename_axis(None),
        lambda t: t.set_index(["boring", "stress"]),
        lambda t: pd.concat({name: own[["stress", "e"]] for name, own in t.groupby("boring")}),
        lambda t: pd.concat(own[["stress", "e"]].reset_index(drop=True) for _, own in t.groupby("boring")),
        lambda t: t.rename(columns={"boring": "Sondagem"}),
        lambda t: t.assign(boring=t["boring"].mask(t["boring"].duplicated())),
        lambda t: t.assign(boring="B", Tiefe=np.repeat([3, 6], 9)),
        lambda t: t.assign(ID=range(18), phase=(["load"] * 7 + ["unload"] * 2) * 2),
        lambda t: t.assign(stage=[*range(9)] * 2).drop(columns="boring"),
        lambda t: t.assign(stage=[*range(9)] * 2).sort_values("stage", kind="stable"),
        lambda t: t.drop(columns="boring"),
    ],
)
def test_whatever_tells_two_specimens_apart_is_used(form):
    found = interpret_oedometer(form(TWO))
    assert found[["Cc", "Cr"]].to_numpy().ravel() == pytest.approx([0.402, 0.05, 0.203, 0.031], abs=0.001)


@pytest.mark.parametrize("shift", [0, -0.3, 0.3])
@pytest.mark.parametrize("rows", [7, 9])
@pytest.mark.parametrize("label", [{}, {"borehole": "BH1"}])
def test_a_curve_that_starts_anew_is_no_loop(shift, rows, label):
    one = REFERENCE[:rows]
    both = pd.concat([one, one.assign(e=one["e"] + shift)], ignore_index=True).assign(**label)
    found = interpret_oedometer(both)
    assert found["e100"].tolist() == pytest.approx([1.14, 1.14 + shift]) and "no label" in found["note"][1]


@pytest.mark.parametrize("extra", [{}, {"cycle": [1] * 9 + [2] * 4}, {"Ciclo": list("aaaaaabbbcccc")}])
def test_a_loop_is_no_new_specimen(extra):
    assert is_the_reference(interpret_oedometer(pd.read_csv(STAGES / "unload_to_zero.csv").assign(**extra)))


def test_start_and_end_of_each_stage_are_not_two_specimens():
    table = pd.DataFrame(
        {"stress": REFERENCE["stress"], "e1": [1.2, *REFERENCE["e"][:-1]], "e2": REFERENCE["e"]}
    )
    with pytest.raises(InputError, match="COLUMN=e"):
        interpret_oedometer(table)


@pytest.mark.parametrize(
    ("name", "Cc", "column", "strain", "words"),
    [
        ("wetted_at_200", 0.149, "collapse", 7.63, "collapsed"),
        ("flooded_at_100", 0.199, "swell", 2.92, "swelled"),
    ],
)
def test_wetting_is_reported_apart_from_cc(name, Cc, column, strain, words):
    found = interpret_oedometer(STAGES / f"{name}.csv").iloc[0]
    assert (found["Cc"], found[column]) == pytest.approx((Cc, strain), rel=0.005)
    assert words in found["note"] and found["wetting_stress"] == int(name[-3:])


def test_readings_in_time_need_neither_stage_numbers_nor_a_clock():
    timed = pd.read_csv(STAGES / "readings_in_time.csv")
    for table in (timed.drop(columns="Stage"), timed.drop(columns=["Stage", "Time (min)"]), timed[::-1]):
        assert is_the_reference(interpret_oedometer(table))


@pytest.mark.parametrize(
    ("columns", "blanks", "which"),
    [
        (
            {"Tensao (kPa)": REFERENCE["stress"], "Indice de vazios": REFERENCE["e"]},
            {"COLUMN": ["Tensao (kPa)", "Indice de vazios"]},
            0,
        ),
        ({"Pressure": REFERENCE["stress"] / 100, "e": REFERENCE["e"]}, {}, 2),
        ({"Pressure": REFERENCE["stress"] * 1000, "e": REFERENCE["e"]}, {}, 0),
        ({**REFERENCE, "Pressure (MPa)": REFERENCE["stress"] / 1000}, {}, 0),
        ({"stress": REFERENCE["stress"], "settlement": SETTLEMENT}, {"VALUE": ["1.2", "20"]}, 0),
        ({"stress": REFERENCE["stress"], "Settlement (mm)": SETTLEMENT, "h0": 2, "e0": 1.2}, {}, 0),
        ({"stress": REFERENCE["stress"], "Settlement": SETTLEMENT / 10, "h0 (cm)": 2, "e0": 1.2}, {}, 1),
        (
            {"stress": REFERENCE["stress"], "Dial reading": 1000 - (SETTLEMENT * 100), "h0": 20, "e0": 1.2},
            {},
            None,
        ),
        ({**REFERENCE, "Settlement (cm)": SETTLEMENT, "h0 (mm)": 20, "e0": 1.2}, {}, 0),
    ],
)
def test_every_question_has_an_answer_that_works(columns, blanks, which, cli, write):
    outcomes = follow_advice(cli, "oedometer", write(pd.DataFrame(columns).to_csv(index=False)), **blanks)
    assert [outcome.code for outcome in outcomes] == [0] * len(outcomes)
    if which is None:
        assert outcomes[0].table["Cc"][0] == pytest.approx(0.4, rel=0.01) and "not zeroed" in outcomes[0].out
    else:
        assert is_the_reference(outcomes[which].table)


def test_settlements_that_may_be_each_stages_own_are_a_question(cli, write):
    own = SETTLEMENT.diff().fillna(SETTLEMENT)[:7]
    table = pd.DataFrame({"stress": REFERENCE["stress"][:7], "Δh (mm)": own, "h0": 20, "e0": 1.2})
    per_stage, _ = follow_advice(cli, "oedometer", write(table.to_csv(index=False)))
    assert per_stage.table["Cc"][0] == pytest.approx(0.4, rel=0.01)


@pytest.mark.parametrize("header", ["Druck, at", "Last kN/cm2", "Carga (kg)", "load_kN"])
def test_a_unit_that_cannot_be_read_is_never_taken_for_kpa(header):
    table = REFERENCE.rename(columns={"stress": header})
    with pytest.raises(InputError, match="not a known unit"):
        interpret_oedometer(table, map={header: "stress"})
    assert is_the_reference(interpret_oedometer(table, map={header: "stress[kPa]"}))


def test_one_specimen_that_contradicts_itself_costs_no_other():
    sound = REFERENCE.assign(height=20 - SETTLEMENT, h0=20, e0=1.2)
    tables = {"a": sound, "b": sound, "c": sound.assign(height=20 - SETTLEMENT / 2)}
    found = interpret_oedometer(pd.concat(tables, names=["specimen", None]))
    assert found["Cc"].isna().tolist() == [False, False, True] and "disagree" in found["note"][2]


def test_commands_interpret_stages_when_the_target_must_come_from_them(cli):
    table = pd.read_csv(STAGES / "stages_to_compare.csv")
    table.assign(LL=np.where(table["Specimen"] == "Bay A", 60, 40)).to_csv("stages.csv", index=False)
    assert cli("describe", "stages.csv", "--target", "Cc", "--csv").table["Cc"].round(2).tolist() == [
        0.42,
        0.27,
    ]
    assert cli("compare", "stages.csv", "--target", "Cc", "--csv").table["rows"].max() == 2
    assert "no column 'Cc'" not in cli("compare", STAGES / "stages_to_compare.csv", "--target", "Cc").err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("reference", ""),
        ("end_contradicts_next_start", "CONS_INCE (1.51) and the next CONS_IVR (1.21) disagree"),
        ("ivr_is_final", "0.85, does not fit"),
        ("pden_kgm3", "derived"),
        ("specimen_ref_per_stage", "one test"),
    ],
)
def test_ags_stages_are_checked_against_their_doubles(name, words):
    (found,) = interpret_oedometer(STAGES / f"{name}.ags").itertuples()
    assert (found.e0, found.Cc) == pytest.approx((1.26, 0.332), abs=0.001)
    assert words in found.note and "swelled" not in found.note and not abs(found.Gs - 2.7) > 0


def test_an_ags_conflict_that_nothing_decides_gives_no_result(write):
    text = (STAGES / "reference.ags").read_text().replace('"200","1.05"', '"200","1.00"')
    found = interpret_oedometer(write(text, "site.ags")).iloc[0]
    assert np.isnan(found["Cc"]) and "disagree at 200 kPa" in found["note"]


def test_the_laboratorys_mv_shows_a_wrong_unit_of_stress(external, write):
    text = (external / "ags" / "300d final.ags").read_text(errors="replace")
    assert not interpret_oedometer(write(text, "a.ags"))["note"].str.contains("CONS_INMV").any()
    assert (
        interpret_oedometer(write(text.replace('"kN/m2"', '"psi"'), "b.ags"))["note"]
        .str.contains("CONS_INMV")
        .sum()
        > 8
    )


def test_only_a_swelling_pressure_test_gives_one():
    assert read_table(STAGES / "swell_types.ags")["swell_pressure"].fillna(-1).tolist() == [150, -1, -1]
    assert read_table(STAGES / "swellpress_beside_oedometer.ags")[
        ["swell_pressure", "w0"]
    ].to_numpy().tolist() == [[150, 20]]


def test_a_faulty_group_stops_only_what_needs_it(cli):
    outcome = cli("describe", STAGES / "short_row_ags3.ags", "--csv")
    assert outcome.table["wL"].tolist() == [60] and "CONS was left out" in outcome.err
    assert cli("oedometer", STAGES / "short_row_ags3.ags").refused("line 7")


def timed(own):
    """Each stage read at three times."""
    shares = pd.DataFrame({"time": [0, 10, 1440], "share": [0, 0.5, 1]})
    table = REFERENCE.assign(own=own, before=SETTLEMENT - own, h0=20, e0=1.2).merge(shares, how="cross")
    return table.assign(own=table["own"] * table["share"]).drop(columns=["e", "share"])


OWN = SETTLEMENT.diff().fillna(SETTLEMENT)
EARLY_LOOP = pd.concat([REFERENCE.iloc[[0, 1, 2, 3]], REFERENCE], ignore_index=True)


@pytest.mark.parametrize(
    "table",
    [
        timed(OWN).drop(columns="before").rename(columns={"own": "stage_settlement"}),
        timed(OWN).drop(columns="before").rename(columns={"own": "settlement"}),
        timed(OWN)
        .assign(
            settlement=lambda t: t["before"] + t["own"], stress=lambda t: t["stress"].where(t["time"] == 0)
        )
        .drop(columns=["before", "own"]),
        REFERENCE.assign(sample="A", wL=[np.nan] * 5 + [50] + [np.nan] * 3),
        REFERENCE.assign(id=[f"A-{n}" for n in range(9)]),
        EARLY_LOOP.assign(sample="A", mode=["first"] * 4 + ["second"] * 9),
        pd.concat([REFERENCE[:7], REFERENCE[6:7].assign(e=0.779), REFERENCE[7:]], ignore_index=True),
    ],
)
def test_one_specimen_stays_one(table):
    assert is_the_reference(interpret_oedometer(table))


def test_creep_under_the_last_load_is_no_collapse():
    table = pd.concat([REFERENCE[:7], REFERENCE[6:7].assign(e=0.76)], ignore_index=True)
    assert "collapse" not in interpret_oedometer(table)


def test_columns_of_heights_are_not_taken_for_void_ratios():
    wide = pd.read_csv(STAGES / "wide.csv")
    heights = wide.assign(**{name: 2 * (1 + wide[name]) / (1 + wide[name][0]) for name in ("BH1", "BH2")})
    with pytest.raises(InputError, match="needs the columns"):
        interpret_oedometer(heights)
    assert (
        len(interpret_oedometer(wide.assign(BH3=[0.6, 0.68, 0.67, 0.66, 0.64, 0.62, 0.605, 0.61, 0.62]))) == 3
    )


def test_an_unknown_unit_is_named():
    with pytest.raises(InputError, match="'kg' is not a known unit"):
        interpret_oedometer(REFERENCE.rename(columns={"stress": "Load (kg)"}))
