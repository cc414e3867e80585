"""Writes a model in the format that a file name asks for."""

from __future__ import annotations

from pathlib import Path
from typing import Protocol

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.checkpoint import save_checkpoint
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.export.onnx_session import OnnxSession
from nnclay.files import StrPath


class HasCard(Protocol):
    @property
    def card(self) -> ModelCard: ...


def surrogate_behind(model: HasCard) -> Surrogate:
    """The networks behind a model, reading them back if it is an ONNX file."""
    if isinstance(model, OnnxSession):
        from nnclay.export.onnx_file import surrogate_from_onnx

        return surrogate_from_onnx(model)
    if not isinstance(model, Surrogate):
        raise InputError(
            f"{model.card.name} is an equation, and only networks export. `nnclay models` shows it."
        )
    return model


def require_format(path: StrPath, float32: bool) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".onnx", ".xlsx", ".npz"):
        raise InputError(f"Cannot tell the format of {path}. End its name in .onnx, .xlsx or .npz.")
    if float32 and suffix != ".onnx":
        raise InputError("float32 applies only to .onnx files.")
    return suffix


def export_model(model: HasCard, path: StrPath, float32: bool = False) -> None:
    suffix, surrogate = require_format(path, float32), surrogate_behind(model)
    if suffix == ".onnx":
        from nnclay.export.onnx_file import export_onnx

        export_onnx(surrogate, path, float32)
    elif suffix == ".xlsx":
        from nnclay.export.spreadsheet import export_spreadsheet

        export_spreadsheet(surrogate, path)
    else:
        save_checkpoint(surrogate, path)
