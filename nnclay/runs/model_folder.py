"""A model's own files in a run folder."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.export.equation_text import equation_text, is_single_network
from nnclay.export.formats import export_model
from nnclay.files import StrPath, write_text
from nnclay.models.calibration_file import save_calibration
from nnclay.models.equation import Equation
from nnclay.models.loading import CALIBRATION_FILE, CHECKPOINT_FILE, ONNX_FILE
from nnclay.runs.folder import JobFiles, open_run_folder, write_json
from nnclay.runs.ownership import EQUATION_FILE, METRICS_FILE, MODEL_FILES


def write_model(model: Surrogate | Equation, folder: Path) -> None:
    if isinstance(model, Equation):
        save_calibration(model, folder / CALIBRATION_FILE)
        return
    export_model(model, folder / CHECKPOINT_FILE)
    export_model(model, folder / ONNX_FILE)
    if is_single_network(model):
        write_text(folder / EQUATION_FILE, equation_text(model) + "\n")


def save_model(
    model: Surrogate | Equation,
    out: StrPath,
    metrics: Json | None = None,
    overwrite: bool = False,
    reads: Collection[StrPath] = (),
) -> None:
    """A run folder for a model that was imported or calibrated."""
    files = JobFiles(reads, (METRICS_FILE, *MODEL_FILES))
    with open_run_folder(out, overwrite, files=files) as folder, folder.publishing() as staged:
        write_model(model, staged)
        write_json(staged / METRICS_FILE, metrics or {})
