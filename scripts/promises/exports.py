"""How far an exported file's results lie from NumPy's."""

from __future__ import annotations

import runpy
import shutil
import subprocess
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from nnclay import load_model
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.export.exportable import Exportable
from nnclay.export.formats import export_model
from nnclay.models.networks import NetworkModel

TOLERANCES = {"onnx": 1e-9, "npz": 1e-9, "xlsx": 1e-9, "c": 1e-9, "py": 1e-9, "float32": 1e-3}
_ROWS_THROUGH_SOURCE = 40  # plain Python is slow
_MAIN = """
#include <stdio.h>
#include "clay.h"
int main(void) {
    double in[CLAY_INPUTS], out[CLAY_OUTPUTS];
    for (;;) {
        for (int i = 0; i < CLAY_INPUTS; i++) if (scanf("%lf", &in[i]) != 1) return 0;
        clay_predict(in, out);
        for (int i = 0; i < CLAY_OUTPUTS; i++) printf("%.17g ", out[i]);
    }
}
"""


def recalculated(paths: Sequence[Path], folder: Path) -> list[dict[str, Any]]:
    """The sheet Predict of each workbook, once LibreOffice has calculated it."""
    office = shutil.which("soffice") or "libreoffice"
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [office, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "done", *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=300)
    books = [
        openpyxl.load_workbook(folder / "done" / path.name, data_only=True, read_only=True) for path in paths
    ]
    return [dict(book["Predict"].iter_rows(max_col=2, values_only=True)) for book in books]


def _from_workbook(model: NetworkModel, rows: pd.DataFrame, folder: Path) -> pd.DataFrame:
    model.export(folder / "model.xlsx")
    book, paths = openpyxl.load_workbook(folder / "model.xlsx"), []
    for index, row in enumerate(rows.to_dict("records")):
        for label, cell in book["Predict"].iter_rows(max_col=2):
            if label.value in row:
                cell.value = None if pd.isna(row[label.value]) else row[label.value]
        paths.append(folder / f"row{index}.xlsx")
        book.save(paths[-1])
    return pd.DataFrame(recalculated(paths, folder))


def results_of_program(program: Path, model: Exportable, columns: Mapping[str, Array]) -> pd.DataFrame:
    """Run a compiled program that reads each row's inputs and prints its outputs."""
    rows = np.column_stack([columns[name] for name in model.card.input_names])
    printed = subprocess.check_output([program], input=" ".join(map(str, rows.ravel())), text=True)
    return pd.DataFrame(
        np.array(printed.split(), float).reshape(len(rows), -1), columns=model.card.output_names
    )


def _through_c(model: Exportable, columns: Mapping[str, Array], folder: Path) -> pd.DataFrame:
    export_model(model, folder / "clay.h")
    (folder / "main.c").write_text(_MAIN)
    subprocess.run(["gcc", "main.c", "-o", "main", "-lm"], cwd=folder, check=True)
    return results_of_program(folder / "main", model, columns)


def through_python(model: Exportable, columns: Mapping[str, Array], folder: Path) -> pd.DataFrame:
    """The results of the model's Python export, for columns in which a category is its code."""
    export_model(model, folder / "clay.py")
    predict, inputs = runpy.run_path(str(folder / "clay.py"))["predict"], {}
    for variable in model.card.inputs:
        inputs[variable.name] = columns[variable.name].tolist()
        if variable.categories:
            names = dict(enumerate(variable.categories)) | {-1: None}
            inputs[variable.name] = [names.get(code, "unheard of") for code in inputs[variable.name]]
    rows = [predict(**dict(zip(inputs, row, strict=True))) for row in zip(*inputs.values(), strict=True)]
    return pd.DataFrame(rows)


def export_gap(model: NetworkModel, kind: str, fresh: pd.DataFrame, folder: Path) -> float:
    """The largest difference in any result, over the tolerance of the format."""
    rows = fresh[model.card.input_names]
    if kind == "xlsx":  # the rows with the fewest and the most gaps
        order = rows.isna().sum(axis=1).argsort(kind="stable")
        rows = rows.iloc[[order.iloc[0], order.iloc[-1]]]
        found = _from_workbook(model, rows, folder)
    elif kind in ("c", "py"):
        rows = rows[:_ROWS_THROUGH_SOURCE]
        found = (_through_c if kind == "c" else through_python)(
            model, Inputs(rows, model.card).columns, folder
        )
    else:
        path = folder / ("model.npz" if kind == "npz" else "model.onnx")
        model.export(path, float32=kind == "float32")
        found = pd.DataFrame(load_model(path).predict(rows))
    expected, names = pd.DataFrame(model.predict(rows)), model.card.output_names
    gaps = np.abs(found[names].to_numpy(float) - expected[names].to_numpy(float))
    return float(gaps.max() / TOLERANCES[kind])
