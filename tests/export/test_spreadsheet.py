import math
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from promises.exports import recalculated
from support import tool

from nnclay import FitNetRegressor, Predictor, load_model
from nnclay.export.equation_text import equation_text
from nnclay.export.formats import export_model


@pytest.mark.slow
def test_libreoffice_matches_onnx(exported, gappy_model, tmp_path):
    tool("soffice", "libreoffice")
    export_model(load_model("habibbeygi-2019"), tmp_path / "reference.onnx")
    soil = {"w0": 71.5, "Gs": 2.72, "wL": 62, "wP": 27, "mineral": "illite"}
    cases = [(exported, soil)] + [
        (tmp_path / "reference.onnx", soil | change)
        for change in ({"mineral": "smectite"}, {"wL": None}, {"wP": 70}, {"mineral": "*"})
    ]
    cases.append((gappy_model, {"w0": None, "Gs": 2.7, "wL": 62, "wP": None, "Ip": 35, "lab": None}))
    paths = [tmp_path / f"{index}.xlsx" for index in range(len(cases))]
    for path, (model, typed) in zip(paths, cases, strict=True):
        export_model(Predictor(model), path)
        assert not any("vba" in name.lower() for name in zipfile.ZipFile(path).namelist())
        book = openpyxl.load_workbook(path)
        for label, cell in book["Predict"].iter_rows(max_col=2):
            if label.value in typed:
                cell.value = typed[label.value]
        book.save(path)
    for shown, (model, typed) in zip(recalculated(paths, tmp_path), cases, strict=True):
        for name, (value,) in Predictor(model).predict({n: [v] for n, v in typed.items()}).items():
            if name != "note":
                assert shown[name] == ("#N/A" if value != value else pytest.approx(value, abs=1e-9))


def test_names_stay_text(rng, tmp_path):
    X = pd.DataFrame({"=1+1": rng.normal(size=20), "kind": ["=HYPERLINK(1)", "+b"] * 10})
    FitNetRegressor(2, random_state=0).fit(X, X["=1+1"].rename("=2+2")).export(tmp_path / "m.xlsx")
    cells = [
        cell
        for sheet in openpyxl.load_workbook(tmp_path / "m.xlsx")
        for row in sheet.iter_rows()
        for cell in row
    ]
    own = [cell for cell in cells if re.search(r"1\+1|2\+2|HYPERLINK", str(cell.value))]
    assert len(own) >= 5
    assert all(cell.data_type == "s" for cell in own)


@pytest.mark.parametrize("deep", [False, True], ids=["reference", "two layers"])
def test_the_printed_equation_recomputes_its_worked_example(deep, synthetic):
    model = load_model("habibbeygi-2019")
    if deep:
        net = FitNetRegressor((3, 2), "logsig", "tansig", max_epochs=5, random_state=0)
        model = net.fit(synthetic[["w0", "wL", "mineral"]], synthetic["Cc"]).surrogate_
    formulas, example = equation_text(model).split("Worked example\n")
    given, *_, results = (
        dict(pair.split(" = ") for pair in line.strip().split(", ")) for line in example.splitlines()
    )
    values = {name: text if name == "mineral" else float(text) for name, text in given.items()}
    exact = model.predict({name: [value] for name, value in values.items()})
    for name, formula in re.findall(r"^  (\w+) = (.*)$", formulas, re.MULTILINE):
        formula = re.sub(r"\[mineral is (\w+)\]", r"(mineral == '\1')", formula)
        values[name] = eval(formula, {"tanh": math.tanh, "exp": math.exp}, values)
    assert exact["in_domain"][0]
    assert values["Cc"] == pytest.approx(exact["Cc_pred"][0], abs=1e-9)
    assert values["Cc"] == pytest.approx(float(results["Cc"]), rel=1e-6)


def test_export_command(cli, exported):
    assert "Worked example" in cli("export", "habibbeygi-2019", "-o", "m.xlsx").out
    assert cli("export", "habibbeygi-2019", "-o", "m.xlsx").refused("already exists", "--overwrite")
    assert cli("export", exported, "--equation").refused("ensemble")
    assert cli("export", "burland-1990", "--compact", "-o", "b.onnx").refused("is an equation")
