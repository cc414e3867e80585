"""Each file in faults/ is made up, and stands for a kind of file that is easily misread."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import CoveredTableCell, Table, TableCell, TableRow
from odf.text import P
from support import FAULTS, MEASURED, advice_in, follow_advice

from nnclay import InputError, Predictor, load_model, read_table
from nnclay.reader import load_table
from nnclay.soil.names import read_heading
from nnclay.training.preparation.selection import select

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("name", "columns", "rows"),
    [
        ("preconsolidation.csv", "wL,wP,w0,OCR,preconsolidation", 20),
        ("gravel.csv", "Gs,wL,wP,G,Cc", 20),
        ("names_in_upper_header.xlsx", "Sample,w0,e0,wL,wP,Ip,Cc,Cs", 20),
        ("last_name_in_upper_header.xlsx", "Sample,wL,wP,Ip,Cc", 20),
        ("side_note.xlsx", "wL,wP,Cc,unnamed 5", 20),
        ("mean_row_french.csv", "Echantillon,wL,wP,Cc", 20),
        ("mean_row_second_column.csv", "Site,Sample,wL,wP,Cc", 20),
    ],
)
def test_columns_and_rows(name, columns, rows):
    table = load_table(FAULTS / name)
    assert (list(table.columns), len(table)) == (columns.split(","), rows)
    assert not any(column.meaning.doubt for column in table.columns.values())


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        ("σ′p (kPa)", "preconsolidation"),
        ("p'c", "preconsolidation"),
        ("σ'v", "stress"),
        ("E'", None),
        ("Cc'", None),
    ],
)
def test_primes_matter(header, quantity):
    assert read_heading(header).quantity == quantity


def test_namesakes_are_plain_inputs_and_a_doubt_where_the_quantity_is_needed(cli, write):
    inputs = select(load_table(FAULTS / "sand_and_energy.csv"), ["Wopt"]).data.inputs
    assert [v.name for v in inputs if v.quantity is None] == ["Cs", "Cf", "E"]  # Cg is constant
    assert cli("predict", "seed-1962-activity", FAULTS / "fines.csv").refused("fines", '"CF (%)=clay"')
    assert cli("train", FAULTS / "curvature.csv", "--target", "Cc").refused("curvature")
    assert list(read_table(write("LL,sand,silt,CF\n50,20,40,40\n")))[-1] == "clay"
    assert list(read_table(write("LL,G,Ps,Cr\n50,5.5,2.7,85\n"), soil=True)) == ["wL", "G", "Ps", "Cr"]


def test_commands_say_what_they_took_and_errors_name_the_files_column(cli, write):
    said = cli("predict", "komornik-david-1969", FAULTS / "density_unit.csv")
    assert said.table["swell_pressure_pred"][0] == pytest.approx(57.6, abs=0.05)
    assert said.err.count("'LL' as wL, 'w' as w0") == 1
    assert "Read" not in cli("predict", "seed-1962", write("Ip\n30\n")).err
    assert cli("predict", "seed-1962", write("LL,PL\n30,40\n")).refused("wP is above wL (columns 'PL', 'LL')")
    assert cli("train", write("NMC,y\n-3,1\n20,2\n"), "--target", "y", "--soil").refused("(column 'NMC')")


@pytest.mark.parametrize("saved_as_csv", [False, True])
def test_a_unit_in_the_upper_row(saved_as_csv, tmp_path):
    path = FAULTS / "unit_in_upper_header.xlsx"
    if saved_as_csv:
        pd.read_excel(path, header=None).to_csv(path := tmp_path / "t.csv", header=False, index=False)
    table = read_table(path)
    assert list(table) == ["Sample", "wL", "wP", "w0", "gamma_d", "swell_pressure"]
    assert table["swell_pressure"].agg(["min", "max"]).tolist() == pytest.approx([159, 342])


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        (
            "No,Liquid,Plastic,Swelling\n,limit,limit,pressure\n,%,%,MPa",
            {"wL": 50, "wP": 20, "swell_pressure": 300},
        ),
        ("No,Limits (%),,\n,LL,PL,Cc", {"wL": 50, "wP": 20, "Cc": 0.3}),
        ("No,Water content (%),,Cc\n,final,initial,", {"w0": 20, "Cc": 0.3}),
        ("No,Natural,Optimum,Oedometer\n,water content,water content,Cc", {"w0": 50, "Cc": 0.3}),
        ("Project,North quay\nNo,LL,PL,Cc", {"wL": 50, "wP": 20, "Cc": 0.3}),
    ],
)
def test_headers_of_several_rows_in_csv(header, expected, write):
    table = load_table(write(header + "\nS1,50,20,0.3\nS2,60,25,0.4\nS3,70,30,0.5\n"))
    assert {name: values[0] for name, values in table.quantities().items()} == pytest.approx(expected)
    assert (len(table), len(table.columns)) == (3, 4)


def test_merged_cells_hold_for_every_row(tmp_path, cli):
    data = select(load_table(FAULTS / "merged_data_cells.xlsx"), ["swell"], group="Soil").data
    assert (len(data), data.n_groups) == (24, 8)
    old = xlwt.Workbook()
    sheet = old.add_sheet("s")
    sheet.write_merge(1, 2, 0, 0, 50)
    for row, column, value in [(0, 0, "LL"), (0, 1, "w"), (1, 1, 20), (2, 1, 25)]:
        sheet.write(row, column, value)
    old.save(str(tmp_path / "t.xls"))
    book, table = OpenDocumentSpreadsheet(), Table(name="s")
    for texts in (["LL", "w"], ["50", "20"], [None, "25"]):
        table.addElement(line := TableRow())
        for text in texts:
            line.addElement(
                cell := TableCell(numberrowsspanned=1 + (text == "50")) if text else CoveredTableCell()
            )
            cell.addElement(P(text=text or ""))
    book.spreadsheet.addElement(table)
    book.save(str(tmp_path / "t.ods"))
    for name in ("t.xls", "t.ods"):
        assert read_table(tmp_path / name).to_dict("list") == {"wL": [50, 50], "w0": [20, 25]}
    pd.read_excel(FAULTS / "merged_data_cells.xlsx").to_csv("t.csv", index=False)
    assert "If those were merged cells" in cli("describe", "t.csv").out


def test_means_between_sites_go_and_categories_and_unlabelled_rows_stay(write, cli):
    rows = "A,50,20\nA,60,26\nMittelwert,55,23\nB,70,30\nB,80,34\nB,75,35\n平均值,75,33\n"
    assert read_table(write("site,LL,PL\n" + rows))["wL"].tolist() == [50, 60, 70, 80, 75]
    graded = "LL,PL,quality\n50,20,good\n60,26,good\n41,22,average\n70,30,good\n45,21,average\n"
    assert len(read_table(write(graded))) == 5
    shown = cli("describe", write("LL,PL\n50,20\n60,26\n41,22\n70,30\n45,21\n53.2,23.8\n")).out
    assert "6 rows" in shown and "row 7 equals the mean of the rows above" in shown


def test_zeros_that_are_no_measurements(cli, tmp_path):
    table = load_table(FAULTS / "nonplastic_zeros.csv")
    assert table.to_frame()[["wL", "wP", "Ip"]][-2:].isna().all(axis=None)
    assert sum("not plastic" in notice for notice in table.notices) == 1
    assert not select(table, ["UCS"]).shortfall
    outcome = cli("predict", "cc-0.014-Ip", FAULTS / "uncalculated_formulas.xlsx")
    assert outcome.table["Cc_pred"].tolist() == pytest.approx(0.02 + 0.014 * np.array([30, 40, 26]))
    assert "formulas" in outcome.err
    book = openpyxl.Workbook()
    for row in (["wL", "swell"], [50, 0]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    assert read_table(tmp_path / "t.xlsx")["swell"][0] == 0


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [
        ("wP,dry density [grammes/cm3]\n20,1.5\n", "gamma_d", [14.715]),
        ("wP,dry density [Mg/m3]\n20,15\n", "gamma_d", [15]),
        ("wP,dry density [kN/m3]\n20,1500\n", "gamma_d", [14.715]),
        ("wP,dry density\n20,100\n", "gamma_d", [15.70875]),
        ("wP,LL\n20,0.5\n", "wL", [50, 0.5]),
        ("wP,LL,wL\n20,50,60\n", "wL", [50]),
        ("wP,CG,CF\n20,5,60\n", "clay", [60]),
        ("wP,D10,D30,D60,Cc\n20,1,2,3,0.4\n", "Cc", [0.4]),
        ("wP,Cc [%]\n20,21\n", None, ["clay", "Cc"]),
        ("wP,matric suction [pF]\n20,3\n", None, ["matric suction [pF]"]),
    ],
)
def test_every_suggested_option_gives_the_right_value(content, name, values, cli, write):
    path = write(content)
    outcomes = follow_advice(cli, "describe", path, "--csv", asking=("describe", path))
    for table, value in zip((outcome.table for outcome in outcomes), values, strict=True):
        assert table[name][0] == pytest.approx(value) if name else value in table


def test_the_suggested_inputs_use_every_row(cli):
    assert len(select(load_table(FAULTS / "sparse_extras.csv"), ["Cc"]).data) == 20
    outcome = cli("train", FAULTS / "sparse_extras.csv", "--target", "Cc", "--gaps", "drop")
    ((_, inputs),) = advice_in(outcome.err)
    assert f'To use 20 rows, give --gaps keep or --inputs "{inputs}"' in outcome.err
    assert len(select(load_table(FAULTS / "sparse_extras.csv"), ["Cc"], inputs.split(",")).data) == 20


def test_a_network_inside_a_struct(cli):
    for name in ("in_struct", "top_level"):
        assert cli("import-matlab", FAULTS / f"network_{name}.mat", "--out", name).code == 0
    inside, top = (load_model(name, prefer_checkpoint=True) for name in ("in_struct", "top_level"))
    np.testing.assert_equal(inside.compute(top.trial_inputs()), top.compute(top.trial_inputs()))


def test_ags_specimens_are_not_mixed(cli):
    assert len(read_table(FAULTS / "break_in_remark.ags")) == 2
    treated = cli("predict", "cc-0.0103-w0", FAULTS / "lime_treated.ags").table
    assert treated["in_domain"].tolist() == [True, False, False]
    assert treated["note"].str.contains("Lime").tolist() == [False, True, True]
    dense = cli("predict", "cc-0.29-e0", FAULTS / "density_group.ags").table
    assert dense["Cc_pred"][0] == pytest.approx(0.29 * (2.7 / 1.35 - 1 - 0.27))
    remoulded = read_table(FAULTS / "remoulded_specimen.ags")
    assert (
        remoulded["w0"][0] == 28 and "gamma_d" not in remoulded and "remoulded" in remoulded["ags_remarks"][0]
    )


def test_a_real_ags_file_takes_its_state_from_one_specimen(external):
    table = load_table(next((external / "ags").glob("309B*")))
    row = table.to_frame().query("LOCA_ID == 'BH01' and SAMP_TOP == 4.2").iloc[0]
    assert (row["w0"], row["e0"]) == (23.2, 0.479)
    assert "Left out the tests of samples that have no Atterberg limits: 7 GRAG." in table.notices


def test_more_water_than_voids(cli):
    assert re.search(r"more water than the voids.* and 13 more", cli("describe", MEASURED).out)  # 21 rows
    soils = {
        "w0": np.array([20.0, 28.0]),
        "gamma_d": np.full(2, 17.2),
        "wL": np.full(2, 60.0),
        "Ip": np.full(2, 35.0),
    }
    assert cli("export", "swell-percent", "-o", "m.onnx").code == 0
    assert Predictor("m.onnx").compute(soils)["in_domain"].tolist() == [True, False]
    for model in (Predictor("m.onnx"), load_model("komornik-david-1969")):
        results = model.predict(soils)
        assert results["in_domain"].tolist() == [True, False]
        assert "more water than the voids" in results["note"][1]


def test_a_split_cell_is_no_side_note(write):
    with pytest.raises(InputError, match="more cells"):
        read_table(write("wL,wP,,\n50,20,,\n50,5,20,,\n"))
