import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

from nnclay import InputError, read_table, reader
from nnclay.soil.names import read_heading
from nnclay.tables.formats import workbooks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLEAN = "sample,wL,w0,gamma_d\n007,45.5,30,16.25\n1-2,60,,15\nCafé,82,41.5,12.125\n"
EXPECTED = pd.DataFrame(
    {
        "sample": ["007", "1-2", "Café"],
        "wL": [45.5, 60, 82],
        "w0": [30, np.nan, 41.5],
        "gamma_d": [16.25, 15, 12.125],
    }
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
ORDINARY = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "decimal commas": GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "carriage returns": CLEAN.replace("\n", "\r"),
    "title and footer": "Site investigation, phase 2\nJob no.,1234\n\n"
    + CLEAN
    + "\nMean,62.5,35.7,14.4\nSource: our lab\n",
    "units row": CLEAN.replace("gamma_d\n", "gamma_d\n-,%,(%),kN/m³\n"),
    "blank rows and trailing commas": CLEAN.replace("\n", ",,\n,,,\n\n"),
    "percent signs": CLEAN.replace("45.5", "45.5%").replace("30", "30 %"),
    "gap marks": CLEAN.replace(",,", ",NP,"),
    "spaces": CLEAN.replace(",", " , "),
    "spellings": CLEAN.replace("wL,w0,gamma_d", "Liquid limit (%),NMC,γd [kN/m3]"),
    "dashes as units": CLEAN.replace("gamma_d\n", "gamma_d\n,-,-,-\n"),
    "empty first column": "".join("," + line for line in CLEAN.splitlines(True)),
    "repeated header": CLEAN.replace("1-2", "sample,wL,w0,gamma_d\n1-2"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_file_reads_like_a_clean_one(name, write):
    pd.testing.assert_frame_equal(read_table(write(ORDINARY[name])), EXPECTED)


def test_rows_left_out_are_reported(write):
    with pytest.warns(UserWarning, match=r"1 row of means or totals: 9 \('Mean'\)") as caught:
        read_table(write(ORDINARY["title and footer"]))
    assert any("1 row at the end as a footer: 10 ('Source" in str(warning.message) for warning in caught)


def test_a_last_row_with_only_its_name_is_data(write):
    assert read_table(write(CLEAN + "BH7,,,\n"))["sample"].tolist()[-1] == "BH7"


def save_workbook(path, percent):
    """Notes on the first sheet; the data on the second, with wL formatted as a percentage."""
    rows = [
        ["A title"],
        [],
        list(EXPECTED),
        *EXPECTED.astype(object).where(EXPECTED.notna(), None).to_numpy().tolist(),
    ]
    sheets = {"Notes": [["Read me"]], "Data": rows}
    book = {".xlsx": openpyxl.Workbook, ".xls": xlwt.Workbook, ".ods": OpenDocumentSpreadsheet}[path.suffix]()
    for name, content in sheets.items():
        sheet = {
            ".xlsx": lambda n: book.create_sheet(n),
            ".xls": lambda n: book.add_sheet(n),
            ".ods": lambda n: Table(name=n),
        }[path.suffix](name)
        for r, row in enumerate(content):
            line = TableRow()
            for c, value in enumerate(row):
                is_percent = percent and c == 1 and r > 2
                value, style = (value / 100, "0.0%") if is_percent else (value, "General")
                if path.suffix == ".xlsx":
                    sheet.cell(r + 1, c + 1, value).number_format = style
                elif path.suffix == ".xls":
                    sheet.write(r, c, value, xlwt.easyxf(num_format_str=style))
                else:
                    kind = (
                        {"valuetype": "percentage" if is_percent else "float", "value": value}
                        if isinstance(value, float)
                        else {}
                    )
                    line.addElement(cell := TableCell(**kind))
                    cell.addElement(P(text="" if value is None else str(value)))
            if path.suffix == ".ods":
                sheet.addElement(line)
        if path.suffix == ".ods":
            book.spreadsheet.addElement(sheet)
    book.save(str(path))
    return path


@pytest.mark.parametrize("percent", [False, True])
@pytest.mark.parametrize("suffix", ["xlsx", "xls", "ods"])
def test_workbooks(suffix, percent, tmp_path):
    path = save_workbook(tmp_path / f"book.{suffix}", percent)
    for sheet in (None, "data"):
        pd.testing.assert_frame_equal(read_table(path, sheet=sheet), EXPECTED)
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        read_table(path, sheet="Date")


def test_two_sheets_of_data_are_not_guessed_between(tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for name in ("2024", "2025"):
            EXPECTED.to_excel(book, sheet_name=name, index=False)
    with pytest.raises(InputError, match="--sheet"):
        read_table(tmp_path / "two.xlsx")


def test_parquet_and_standard_input(tmp_path, monkeypatch):
    EXPECTED.astype({"wL": "float32"}).to_parquet(tmp_path / "t.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "t.parquet"), EXPECTED)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(GERMAN.encode("utf-16"))))
    pd.testing.assert_frame_equal(read_table("-"), EXPECTED)


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        *(
            (spelling, "wL")
            for spelling in (
                "ll",
                "w_L",
                "LIQUID LIMIT /%",
                "Liquid limit, LL (%)",
                "Liquid limit (LL)",
                "LL%",
                "LL_pct",
            )
        ),
        ("PI [%]", "Ip"),
        ("Moisture content in %", "w0"),
        ("% clay", "clay"),
        ("swell_pressure_kPa", "swell_pressure"),
        ("SP [%]", "swell"),
        ("SP (kPa)", "swell_pressure"),
        ("Cc*", "Cc"),
        ("e₀", "e0"),
        *(
            (other, None)
            for other in ("w/L", "w0/wL", "Cc_pred", "OMC [%]", "final water content", "depth (m)")
        ),
    ],
)
def test_spellings(header, quantity):
    assert read_heading(header).quantity == quantity


@pytest.mark.parametrize(
    ("header", "cell", "name", "value"),
    [
        ("Suction (MPa)", "1.5", "suction", 1500),
        ("swelling pressure [psi]", "10", "swell_pressure", 68.94757),
        ("Swell pressure (kg/cm²)", "2", "swell_pressure", 196.133),
        ("Dry density (Mg/m³)", "1.5", "gamma_d", 14.715),
        ("ρd [kg m-3]", "1500", "gamma_d", 14.715),
        ("Particle density (Mg/m3)", "2.7", "Gs", 2.7),
        ("suction", '"6,941.5"', "suction", 6941.5),
        ("Mineralogy", "Kaolin", "mineral", "kaolinite"),
    ],
)
def test_units_are_converted(header, cell, name, value, write):
    assert read_table(write(f"{header},wL\n{cell},50\n"))[name][0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("content", "message", "mend", "first"),
    [
        ("LL,wL\n50,51\n", "both look like wL", {"map": {"LL": "wL"}}, 50),
        ("LL,Gs\n0.45,2.7\n0.6,2.7\n", "look like fractions", {"map": {"LL": "wL[fraction]"}}, 45),
        ("w (%),wL\n0.45,50\n", "look like fractions", {"map": {"w (%)": "w0[%]"}}, 0.45),
        (
            "γd,wL\n1.5,50\n",
            "unlikely for kN/m³",
            {"map": {"γd": "gamma_d[Mg/m3]"}},
            14.715,
        ),
        ("suction;wL\n6,941;50\n", "decimal or a thousands mark", {"decimal": "."}, 6941),
        ("suction;wL\n6.941;50,5\n", "decimal or a thousands mark", {"decimal": ","}, 6941),
    ],
)
def test_doubt_is_never_settled_by_a_guess(content, message, mend, first, write):
    with pytest.raises(InputError, match=message):
        read_table(write(content))
    assert read_table(write(content), **mend).iloc[0, 0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("wL,wP\n", "no rows of data"),
        ("1,2\n3,4\n", "no header row"),
        ("wL,wP\n50,20\nabout 50,20\n", "row 3: column 'wL' holds 'about 50'"),
        ("wL,wP\n50,20\n5_0,20\n", "not a number"),
        ("wL,wP\n50,20\n1e999,20\n", "not a number"),
        ("wL,Gs\n50,2.7%\n", "not a percentage"),
        ("wL,wP\n50,20\n50,5,20\n", "row 3: more cells"),
        ('id,wL\n"a,50\nb,60\n', "quotation mark"),
        (b"\x89PNG\0\0\0\x0dIHDR\0\x01", "not a table"),
        ("id,wL\nÉté à Nîmes déjà,50\n".encode() + b"x\xe9,60\n", "stray byte after 'x'"),
        (b"PK\x03\x04 cut short", "damaged"),
        ("," * 3000 + "a\n", "limit is 2,000"),
        ("x" * (2 << 20), "line past the limit"),
    ],
    ids=lambda value: repr(value)[:24],
)
def test_bad_files_get_a_message(content, message, write):
    with pytest.raises(InputError, match=message):
        read_table(write(content))


def test_size_limits(tmp_path, write, monkeypatch):
    monkeypatch.setattr(workbooks, "MAX_EXPANDED_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(3 << 20))
    with pytest.raises(InputError, match="expands to 3 MB"):
        read_table(tmp_path / "bomb.xlsx")
    book, sheet, row = OpenDocumentSpreadsheet(), Table(name="s"), TableRow(numberrowsrepeated=10**9)
    row.addElement(TableCell(valuetype="float", value=1))
    sheet.addElement(row)
    book.spreadsheet.addElement(sheet)
    book.save(str(tmp_path / "bomb.ods"))
    with pytest.raises(InputError, match="past the limit"):
        read_table(tmp_path / "bomb.ods")
    monkeypatch.setattr(reader, "MAX_WHOLE_BYTES", 10)
    with pytest.raises(InputError, match="the limit for a table"):
        read_table(write(CLEAN))


def test_short_names_mean_soil_quantities_only_in_a_soil_table(write):
    assert list(read_table(write("w,e,G,y\n-1,2,3,4\n"))) == ["w", "e", "G", "y"]
    assert list(read_table(write("w,e,G,LL\n30,0.8,2.7,50\n"))) == ["w0", "e0", "Gs", "wL"]


def test_data_is_not_mistaken_for_a_header_a_footer_or_a_label(write):
    table = read_table(
        write("mode,kind,colour,Froude number\nmax,clay,red,0.1\nmin,sand,red,0.2\nmax,clay,grey,0.3\n")
    )
    assert table["Froude number"].tolist() == [0.1, 0.2, 0.3]


def test_formulas_without_results_are_pointed_out(tmp_path):
    book = openpyxl.Workbook()
    for row in (["wL", "wP", "Ip"], [50, 20, "=A2-B2"]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(UserWarning, match="no stored result"):
        read_table(tmp_path / "t.xlsx")


def test_set_fills_missing_columns_and_empty_cells(write):
    table = read_table(write(CLEAN), set={"NMC": 20, "Gs": 2.7})
    assert table["w0"].tolist() == [30, 20, 41.5]
    assert table["Gs"].tolist() == [2.7] * 3
    with pytest.raises(InputError, match="Gs is above 6"):
        read_table(write(CLEAN), set={"Gs": 27})


def test_the_traps_of_real_files(external, cli):
    saved = external / "as-saved"
    assert "may hold the plasticity index" in cli("describe", saved / "Cc.csv").out
    shown = cli("describe", saved / "Cc compression index.xlsx").out
    assert "A limit of 0 means not plastic" in shown and "imply a Gs above" in shown and "Duplicates" in shown
    swelling = saved / "data-with-output.xlsx"
    assert "Cc" not in read_table(swelling)
    assert cli("train", swelling, "--target", "Cc").refused("may be clay content")
    assert cli("train", swelling, "--target", "SP [%]").refused("may be clay content")
    assert read_table(swelling, map={"Cc [%]": "clay"}).loc[0, ["clay", "w0", "swell"]].tolist() == [
        21,
        8.6,
        10.5,
    ]


@given(
    st.lists(
        st.tuples(
            st.floats(10, 999),
            st.floats(0, 1e6),
            st.from_regex(r"0[0-9]{2}|[A-Z]{2}-[0-9]|[0-9]-[0-9]", fullmatch=True),
        ),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "Results of tests\n", "Results, 2026; page 1\n\n"]),
    st.integers(0, 4),
)
def test_any_dialect_reads_right_or_is_refused(tmp_path, rows, marks, encoding, line_end, title, decimals):
    frame = pd.DataFrame(rows, columns=["wL", "suction", "sample"]).round(decimals)
    text = title + frame.to_csv(index=False, sep=marks[0], decimal=marks[1], float_format=f"%.{decimals}f")
    (tmp_path / "t.csv").write_bytes(text.replace("\n", line_end).encode(encoding))
    try:
        found = read_table(tmp_path / "t.csv")
    except InputError as error:
        assert decimals == 3 and "--decimal" in str(error)
        found = read_table(tmp_path / "t.csv", decimal=marks[1])
    pd.testing.assert_frame_equal(found, frame)


@given(st.binary(max_size=200) | st.text('wLP Ip0129.,;%"-\n\r\te()[]é\0', max_size=120).map(str.encode))
def test_any_bytes_give_a_table_or_a_message(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    try:
        assert len(read_table(tmp_path / "t.csv")) > 0
    except InputError as error:
        assert "t.csv" in str(error)


@given(
    st.sampled_from(["xlsx", "ods", "xls", "parquet"]), st.floats(0, 0.999), st.binary(min_size=1, max_size=4)
)
def test_a_damaged_workbook_gives_a_table_or_a_message(tmp_path, suffix, place, junk):
    source, damaged = tmp_path / f"sound.{suffix}", tmp_path / f"damaged.{suffix}"
    if not source.exists():
        EXPECTED.to_parquet(source) if suffix == "parquet" else save_workbook(source, True)

    def spoiled(content):
        start = int(place * len(content))
        return content[:start] + junk + content[start + len(junk) :]

    if suffix in ("xls", "parquet"):
        damaged.write_bytes(spoiled(source.read_bytes()))
    else:  # damage the XML, since the zip's checksum would catch anything else
        with zipfile.ZipFile(source) as before, zipfile.ZipFile(damaged, "w") as after:
            for name in before.namelist():
                after.writestr(
                    name,
                    spoiled(before.read(name))
                    if name.endswith(("sheet3.xml", "content.xml"))
                    else before.read(name),
                )
    try:
        assert len(read_table(damaged)) > 0
    except InputError as error:
        assert "damaged." in str(error)


def test_an_empty_list_of_files_is_refused():
    with pytest.raises(InputError, match="list of files is empty"):
        read_table([])
