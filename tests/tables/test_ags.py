import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay import InputError, read_table

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
KEYS = ["LOCA_ID", "SAMP_TOP", "SAMP_REF", "SPEC_REF"]


def group(name, headings, units, rows):
    lines = [
        ["GROUP", name],
        ["HEADING", *KEYS, *headings],
        ["UNIT", "", "m", "", "", *units],
        *(["DATA", *row] for row in rows),
    ]
    return "".join(",".join(f'"{cell}"' for cell in line) + "\r\n" for line in lines) + "\r\n"


def limits(*rows):
    return group("LLPL", ["LLPL_LL", "LLPL_PL"], ["%", "%"], rows)


SITE = (
    limits(
        ["007", "1.00", "1", "a", 50, 20],
        ["007", "1.00", "1", "b", 52, 21],
        ["BH2", "2.00", "1", "a", 30, "NP"],
        ["BH3", "3.00", "1", "a", 70, 30],
    )
    + group(
        "LNMC",
        ["LNMC_MC"],
        ["%"],
        [["007", "1.0", "1", "a", 25], ["007", "1.00", "1", "c", 28], ["BH9", "1.00", "1", "a", 99]],
    )
    + group("LPDN", ["LPDN_PDEN"], ["Mg/m3"], [["007", "1.00", "1", "z", "#2.65"]])
    + group(
        "CONG",
        ["CONG_MCI", "CONG_DDEN", "CONG_PDEN"],
        ["%", "Mg/m3", ""],
        [["BH3", "3.00", "1", "q", 40, 1.5, 2.71]],
    )
)


def test_joins_never_guess_between_conflicting_tests(write):
    table = read_table(write(SITE, "site.ags"))
    assert table["LOCA_ID"].tolist() == ["007", "007", "BH2", "BH3"]
    np.testing.assert_equal(table["w0"].to_numpy(), [25, np.nan, np.nan, 40])
    np.testing.assert_equal(table["Gs"].to_numpy(), [2.65, 2.65, np.nan, 2.71])
    assert table["gamma_d"][3] == pytest.approx(14.715)
    assert (
        table["ags_remarks"][1]
        == "LNMC_MC left empty: the sample has 25 and 28; LPDN_PDEN is an assumed value"
    )


def test_set_fills_only_the_empty_cells(cli, write):
    table = cli("predict", "burland-1990", write(SITE, "site.ags"), "--set", "Gs=2.7").table
    assert table["Cc_pred"].tolist() == pytest.approx(
        0.256 * np.array([2.65 * 0.5, 2.65 * 0.52, 2.7 * 0.3, 2.71 * 0.7]) - 0.04
    )
    assert table["note"].str.contains("Gs set to 2.7").tolist() == [False, False, True, False]


@pytest.mark.parametrize(("pattern", "rows"), [("19-0217*", 166), ("309B*", 12), ("A112794*", 19)])
def test_real_files(pattern, rows, external, cli):
    table = cli("predict", "burland-1990", next((external / "ags").glob(pattern)), "--set", "Gs=2.7").table
    assert len(table) == rows
    assert table[["LOCA_ID", "SAMP_TOP"]].notna().all(axis=None)
    assert (table["Cc_pred"].notna() == table["wL"].notna()).all()
    assert table["w0"].notna().mean() > 0.7


AGS3 = (
    '"**PROJ"\n"*PROJ_ID"\n"1"\n\n"**CLSS"\n"*HOLE_ID","*SAMP_TOP","*CLSS_NMC",\n"*CLSS_LL","*CLSS_PL","*?CLSS_REM","*CLSS_DDEN"\n'
    '"<UNITS>","m","%",\n"%","%","","kg/m3"\n"A","1.0","20","50","","long '
    '",""\n"<CONT>","","","","22","remark","1500"\n'
    '"A","2.0","31","","","",""\n"B","1.0","","+","NP","",""\n\n'
    '"**GRAD"\n"*HOLE_ID","*SAMP_TOP","*GRAD_SIZE","*GRAD_PERP"\n"A","1.00","0.004","40"\n"A","1.00","0.001","20"\n'
)


def test_ags3_with_continued_headings_units_and_records(write):
    table = read_table(write(AGS3, "s.ags"))
    assert table.loc[0, ["wL", "wP", "w0", "gamma_d", "clay"]].tolist() == pytest.approx(
        [50, 22, 20, 14.715, 30]
    )
    assert table["LOCA_ID"].tolist() == ["A", "B"] and "'+' is no number" in table["ags_remarks"][1]


@given(st.integers(0, len(AGS3)), st.integers(0, 30), st.text('",\r\n*<CONT>UIS1', max_size=6))
def test_damaged_ags3_gives_a_table_or_a_message(write, start, removed, inserted):
    try:
        assert len(read_table(write(AGS3[:start] + inserted + AGS3[start + removed :], "s.ags"))) > 0
    except InputError as error:
        assert "s.ags" in str(error)


def test_a_seating_load_is_no_swelling_pressure(write):
    tests = [["007", "1.00", "1", "a", 25, 5], ["BH3", "3.00", "1", "a", 30, 140]]
    table = read_table(
        write(
            SITE.split('"GROUP","LNMC"')[0] + group("CONG", ["CONG_MCI", "CONG_SPRS"], ["%", "kPa"], tests),
            "s.ags",
        )
    )
    np.testing.assert_equal(table["swell_pressure"].to_numpy(), [np.nan, np.nan, np.nan, 140])


SPECIMENS = st.tuples(
    st.sampled_from(["A", "B"]),
    st.sampled_from(["1.0", "2.00"]),
    st.just("1"),
    st.sampled_from("ab"),
    st.integers(30, 33),
)


@given(st.lists(SPECIMENS, min_size=1, max_size=6), st.lists(SPECIMENS, max_size=6))
def test_no_join_multiplies_or_drops_rows(write, specimens, moistures):
    table = read_table(
        write(
            limits(*([*row, 15] for row in specimens)) + group("LNMC", ["LNMC_MC"], ["%"], moistures), "s.ags"
        )
    )
    assert table["wL"].tolist() == [row[-1] for row in specimens]
    for specimen, w0 in zip(specimens, table["w0"], strict=True):
        own = {row[-1] for row in moistures if row[:2] == specimen[:2]}
        assert w0 in own or (np.isnan(w0) and len(own) != 1)


@given(st.integers(0, len(SITE)), st.integers(0, 30), st.text('",\r\nGROUPDAT#1', max_size=4))
def test_damage_gives_a_table_or_a_message(write, start, removed, inserted):
    try:
        assert len(read_table(write(SITE[:start] + inserted + SITE[start + removed :], "s.ags"))) > 0
    except InputError as error:
        assert "s.ags" in str(error)
