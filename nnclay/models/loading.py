"""Finds a model by its built-in name or its path."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from nnclay.arithmetic.checkpoint import load_checkpoint, read_checkpoint
from nnclay.errors import InputError, suggestion
from nnclay.files import StrPath, bundled
from nnclay.models.base import Model
from nnclay.models.calibration_file import load_calibration, stored_equation
from nnclay.models.equation import equation_model
from nnclay.models.networks import NetworkModel
from nnclay.published.catalogue import catalogue

ONNX_FILE = "model.onnx"
CHECKPOINT_FILE = "checkpoint.npz"
CALIBRATION_FILE = "calibration.json"


def network_names() -> list[str]:
    """The reference network and the ready models."""
    return sorted(path.stem for path in bundled("checkpoints").glob("*.npz"))


def builtin_names() -> list[str]:
    return network_names() + list(catalogue())


def builtin_model(name: str) -> Model:
    if name in catalogue():
        return equation_model(name)
    return NetworkModel.of(load_checkpoint(bundled("checkpoints", f"{name}.npz")))


def _file_in_folder(folder: Path, prefer_checkpoint: bool) -> Path | None:
    names = [CHECKPOINT_FILE, ONNX_FILE] if prefer_checkpoint else [ONNX_FILE, CHECKPOINT_FILE]
    return next((folder / name for name in [*names, CALIBRATION_FILE] if (folder / name).is_file()), None)


def model_file(model: str, prefer_checkpoint: bool = False) -> Path:
    """The file that `load_model` would read, which a command must then not replace."""
    path = Path(model)
    if model in network_names():
        return bundled("checkpoints", f"{model}.npz")
    return (_file_in_folder(path, prefer_checkpoint) or path) if path.is_dir() else path


def load_model(model: StrPath, prefer_checkpoint: bool = False) -> Model:
    """Open a model by its name or path.

    Parameters
    ----------
    model : str or path
        A built-in name, a run folder, or an .onnx, .npz or calibration .json file.
    prefer_checkpoint : bool, default=False
        From a run folder, take the checkpoint for NumPy and not the ONNX file.

    Returns
    -------
    Model
        The model. For an ONNX file, it is a `Predictor`.

    Examples
    --------
    >>> print(load_model("burland-1990").predict({"wL": [82.0], "Gs": [2.6]})["Cc_pred"].round(4))
    [0.5058]
    """
    path = Path(model)
    file = _file_in_folder(path, prefer_checkpoint) if path.is_dir() else path
    # Listing the names imports every equation, which a model file has no need of.
    if isinstance(model, str) and path.suffix not in (".onnx", ".npz", ".json") and model in builtin_names():
        if path.is_dir() and file is not None:
            raise InputError(
                f"'{model}' is both a built-in model and a run folder here. For the folder, write ./{model}"
            )
        return builtin_model(model)
    if file is None:
        raise InputError(f"{path} holds no model. If its run was interrupted, give the same command again.")
    if file.suffix.lower() == ".onnx":
        from nnclay.models.predictor import Predictor

        return Predictor(file)
    if file.suffix.lower() == ".npz":
        found = read_checkpoint(file)
        return stored_equation(found, file) if isinstance(found, dict) else NetworkModel.of(found)
    if file.suffix.lower() == ".json":
        return load_calibration(file)
    raise InputError(
        f"'{model}' is no built-in model, run folder, .onnx or .npz file."
        + (suggestion(str(model), builtin_names()) or " `nnclay models` lists the built-in ones.")
    )


def as_model(model: Any) -> Model:
    """The model behind anything that stands for one: a name, a path, a fitted estimator or a run."""
    if isinstance(model, str | os.PathLike):
        return load_model(model)
    if hasattr(type(model), "surrogate_"):
        return model.surrogate_
    found = model if isinstance(model, Model) else getattr(model, "model", None)
    if not isinstance(found, Model):
        raise InputError(
            f"Give a model, its name or path, a fitted nnclay estimator or a run; got {type(model).__name__}."
        )
    return found
