import csv
import io
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from nnclay import reader
from nnclay.tables.writing.writer import write_csv

SOILS = "Sample,LL (%),Gs,note\n007,82,2.6,=1+1\n1-2,n/a,2.7,@SUM(A1)\n1.10,-5,2.7,-\nx,900,2.7,plain\n"


def test_every_row_and_column_comes_out_in_order(cli, write):
    outcome = cli("predict", "burland-1990", write(SOILS))
    header, *rows = csv.reader(io.StringIO(outcome.out))
    assert header == ["Sample", "LL (%)", "Gs", "note_input", "e100_pred", "Cc_pred", "in_domain", "note"]
    assert [row[:4] for row in rows] == [
        ["007", "82", "2.6", "'=1+1"],
        ["1-2", "n/a", "2.7", "'@SUM(A1)"],
        ["1.10", "-5", "2.7", "-"],
        ["x", "900", "2.7", "plain"],
    ]
    assert float(rows[0][5]) == pytest.approx(0.5058, abs=1e-4)
    assert [row[5] == "" for row in rows] == [False, True, True, False]
    assert [row[6] for row in rows] == ["True", "False", "False", "False"]
    assert "wL" in rows[1][7] and "missing" in rows[1][7]
    assert "impossible: wL is below 1 %" in rows[2][7]
    assert "2 of 4 rows could not be predicted" in outcome.err


def test_xlsx_and_parquet_keep_text_as_text(cli, write):
    for name in ("out.xlsx", "out.parquet"):
        assert cli("predict", "burland-1990", write(SOILS), "-o", name).out == ""
    first = openpyxl.load_workbook("out.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in first[:4]] == [
        ("007", "s"),
        (82, "n"),
        (2.6, "n"),
        ("=1+1", "s"),
    ]
    frame = pd.read_parquet("out.parquet")
    assert frame["Sample"].tolist() == ["007", "1-2", "1.10", "x"]
    assert frame["Cc_pred"].isna().tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("wL,wP,w0\n82,35,82\n", ["table.csv has no column Gs", "--set"]),
        ("w0,Gs,wL,wP\n82,2.6,high,35\n", ["row 2", "'wL'", "'high'"]),
        ("w0,Gs,wL,wP\n82,2.6,30,35\n", ["row 2", "wP is above wL"]),
        ("w0,Gs,wL,wP\n-4,2.6,82,35\n", ["row 2", "w0 is negative"]),
        ("w0,Gs,wL,LL,wP\n82,2.6,82,80,35\n", ["both look like wL"]),
    ],
)
def test_bad_input_gets_one_message_and_no_output(content, words, cli, write):
    outcome = cli("predict", "habibbeygi-2019", write(content))
    assert outcome.refused(*words)
    assert outcome.out == ""


def test_unknown_and_damaged_models(cli, write):
    assert cli("predict", "burland-1999", write(SOILS)).refused("Did you mean 'burland-1990'")
    assert cli("predict", write("junk", "m.onnx"), write(SOILS)).refused("m.onnx is damaged")
    assert cli("predict", "burland-1990", "absent.csv").refused("absent.csv does not exist")
    assert cli("predict", "burland-1990", write(SOILS), "--level", "0.8").refused("no intervals")


def test_streaming_gives_the_same_and_a_late_fault_leaves_no_file(cli, write, monkeypatch):
    rows = "".join(f"{index:04d};{40 + index / 100:.2f};2,7\n".replace(".", ",") for index in range(1700))
    content = "sample;wL;Gs\n" + rows + "Source: a footer\n"
    whole = cli("predict", "burland-1990", write(content)).out
    monkeypatch.setattr(reader, "_CHUNK_CELLS", 1)
    assert cli("predict", "burland-1990", write(content)).out == whole
    assert whole.count("\n") == 1701
    assert cli("predict", "burland-1990", write(content.replace("55,00", "oops")), "-o", "out.csv").refused(
        "row 1502"
    )
    assert [path.name for path in Path().iterdir()] == ["table.csv"]


def test_an_output_is_replaced_only_on_request(cli, write):
    write("earlier", "out.csv")
    assert cli("predict", "burland-1990", write(SOILS), "-o", "out.csv").refused("--overwrite")
    assert cli("predict", "burland-1990", write(SOILS), "-o", "out.csv", "--overwrite").code == 0
    assert len(pd.read_csv("out.csv")) == 4


@given(st.lists(st.text("=+-@\t\r\n ,\"a1'", max_size=6), min_size=1, max_size=5))
@example(["+1\na"])
def test_csv_text_never_becomes_a_formula_or_a_new_row(texts):
    write_csv([{"=head": texts, "n": range(len(texts))}], stream := io.StringIO(newline=""))
    header, *rows = csv.reader(io.StringIO(stream.getvalue(), newline=""))
    assert header == ["'=head", "n"]
    for text, (cell, _) in zip(texts, rows, strict=True):
        assert cell in (text, "'" + text)
        assert not cell.strip().startswith(tuple("=+-@")) or not cell.strip().strip("+-1")


def test_the_base_install_predicts_and_names_the_missing_extra(write, exported):
    blocked = (
        "import sys; sys.modules.update(dict.fromkeys('torch sklearn optuna "
        "scipy matplotlib tomli_w'.split()))\n"
    )
    command = [sys.executable, "-c", blocked + "from nnclay.cli.main import main; main()"]
    table = write("w0,Gs,wL,wP\n70,2.72,62,27\n")
    for model in ("habibbeygi-2019", "cc-natural", "zeng-2015", exported):
        assert "Cc_pred" in subprocess.check_output([*command, "predict", model, table], text=True)
    for model, name in (("cc-natural", "a.onnx"), ("zeng-2015", "b.xlsx"), (exported, "c.h")):
        subprocess.run([*command, "export", model, "-o", table.parent / name], check=True)
    refused = subprocess.run([*command, "train", table, "--target", "wP"], capture_output=True, text=True)
    assert refused.returncode == 2
    assert 'pip install ".[train]"' in refused.stderr


def test_describe(cli, write):
    table = write(
        "id,LL,PL,PI,Suction "
        "(MPa),e0,w0\na,50,20,30,1,0.8,30\na,50,20,30,1,0.8,30\nb,50,20,20,,3,30\nc,40,5,35,1,0.8,30\n"
    )
    shown = cli("describe", table).out
    for words in (
        "suction [kPa], from MPa × 1000",
        "Duplicates of earlier rows: 1 row (row 3)",
        "disagrees with wL − wP (columns 'PI', 'LL', 'PL') in row 4",
        "Gs above 4.5",
        "U-line in row 5",
    ):
        assert words in shown
    assert cli("describe", table, "--csv").out.splitlines()[:2] == [
        "id,wL,wP,Ip,suction,e0,w0",
        "a,50.0,20.0,30.0,1000.0,0.8,30.0",
    ]
