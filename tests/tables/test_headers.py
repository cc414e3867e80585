"""Names that end in a symbol, and what a file holds that its user may not see."""

import openpyxl
import pytest
import xlwt
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P
from support import FAULTS

from nnclay import read_table
from nnclay.soil.names import read_heading


def test_names_that_end_in_their_symbols():
    table = read_table(FAULTS / "symbols_in_names.csv")
    assert table.iloc[0, 1:].to_dict() == {
        "wL": 42.5,
        "wP": 21,
        "w0": 28.4,
        "Gs": 2.72,
        "e0": 0.79,
        "Cc": 0.24,
    }


@pytest.mark.parametrize(
    ("header", "quantity"),
    [
        ("液限ωL(%)", "wL"),
        ("Teor de umidade w (%)", "w0"),
        ("Коэффициент пористости e0", "e0"),
        ("Fließgrenze, wL", "wL"),
        *[
            (other, None)
            for other in ("Umidade ótima w", "predicted Cc", "log e0", "void ratio at LL", "w0 / wL")
        ],
    ],
)
def test_which_symbol_a_name_ends_in(header, quantity):
    assert read_heading(header).quantity == quantity


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_symbol_needs_the_usual_evidence(write):
    for header in ("Engine cc,Vitamin E", "Hubraum Cc,Vitamin E"):
        assert list(read_table(write(f"{header}\n1600,120\n2000,95\n"))) == header.split(",")


def test_a_short_name_that_makes_most_rows_suspect_is_plain():
    with pytest.warns(UserWarning, match="'E' was not taken as e0, since in most rows"):
        assert list(read_table(FAULTS / "modulus.csv")) == ["wL", "wP", "w0", "E"]


def test_xml_is_named(cli):
    assert cli("describe", FAULTS / "markup.xml").refused("XML is not read")


def test_a_line_just_under_the_limit(write):
    assert len(read_table(write("wL,remark\n50," + "x" * 900_000 + "\n"))["remark"][0]) == 900_000


def test_hidden_rows_are_read_and_reported(tmp_path):
    rows = [["wL", "wP"], [50, 20], [60, 25], [70, 30]]
    modern, older, document, sheet = (
        openpyxl.Workbook(),
        xlwt.Workbook(),
        OpenDocumentSpreadsheet(),
        Table(name="a"),
    )
    page = older.add_sheet("a")
    for number, row in enumerate(rows):
        modern.active.append(row)
        sheet.addElement(line := TableRow(visibility="collapse" if number == 2 else "visible"))
        for column, value in enumerate(row):
            page.write(number, column, value)
            line.addElement(cell := TableCell())
            cell.addElement(P(text=str(value)))
    modern.active.row_dimensions[3].hidden = page.row(2).hidden = True
    document.spreadsheet.addElement(sheet)
    for book, name in ((modern, "t.xlsx"), (older, "t.xls"), (document, "t.ods")):
        book.save(str(tmp_path / name))
        with pytest.warns(UserWarning, match="Read 1 hidden row"):
            assert len(read_table(tmp_path / name)) == 3
