"""How far an exported file's results lie from NumPy's."""

from __future__ import annotations

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd

from nnclay import load_model
from nnclay.models.networks import NetworkModel

TOLERANCES = {"onnx": 1e-9, "npz": 1e-9, "xlsx": 1e-9, "float32": 1e-3}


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


def export_gap(model: NetworkModel, kind: str, fresh: pd.DataFrame, folder: Path) -> float:
    """The largest difference in any result, over the tolerance of the format."""
    rows = fresh[model.card.input_names]
    if kind == "xlsx":  # the rows with the fewest and the most gaps
        order = rows.isna().sum(axis=1).argsort(kind="stable")
        rows = rows.iloc[[order.iloc[0], order.iloc[-1]]]
        found = _from_workbook(model, rows, folder)
    else:
        path = folder / ("model.npz" if kind == "npz" else "model.onnx")
        model.export(path, float32=kind == "float32")
        found = pd.DataFrame(load_model(path).predict(rows))
    expected, names = pd.DataFrame(model.predict(rows)), model.card.output_names
    gaps = np.abs(found[names].to_numpy(float) - expected[names].to_numpy(float))
    return float(gaps.max() / TOLERANCES[kind])
