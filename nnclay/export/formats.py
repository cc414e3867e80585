"""Writes a model in the format that a file name asks for."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Protocol

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.checkpoint import save_checkpoint, save_equation_checkpoint
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError, listing
from nnclay.export.c_header import export_c_header
from nnclay.export.exportable import Exportable
from nnclay.export.onnx_session import OnnxSession
from nnclay.export.python_module import export_python_module
from nnclay.files import StrPath
from nnclay.tables.numbers import is_number


class HasCard(Protocol):
    @property
    def card(self) -> ModelCard: ...


def surrogate_behind(model: HasCard) -> Surrogate:
    """The networks behind a model, reading them back if it is an ONNX file."""
    if isinstance(model, OnnxSession) and model.stored_equation is None:
        from nnclay.export.onnx_file import surrogate_from_onnx

        return surrogate_from_onnx(model)
    if not isinstance(model, Surrogate):
        raise InputError(f"{model.card.name} is an equation, and this takes a network.")
    return model


def require_format(path: StrPath, float32: bool, gradient: bool = False) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".onnx", ".h", ".py", ".xlsx", ".npz"):
        raise InputError(f"Cannot tell the format of {path}. End its name in .onnx, .h, .py, .xlsx or .npz.")
    if float32 and suffix != ".onnx":
        raise InputError("float32 applies only to .onnx files.")
    if gradient and suffix not in (".onnx", ".h", ".py"):
        raise InputError("gradient applies only to .onnx, .h and .py files.")
    return suffix


def _warn_of_codes(card: ModelCard) -> None:
    """Warn of each category that is a number, but not its own code. An app would pass it in by mistake."""
    for variable in card.inputs:
        names = variable.categories
        if all(map(is_number, names)) and names != tuple(map(str, range(len(names)))):
            codes = listing([f"{code} for {name}" for code, name in enumerate(names)], 4)
            warnings.warn(
                f"Outside nnclay, this file takes {variable.name} as a code, and not as its own number: "
                f"{codes}.",
                stacklevel=4,
            )


def export_model(
    model: Exportable | OnnxSession, path: StrPath, float32: bool = False, gradient: bool = False
) -> None:
    suffix = require_format(path, float32, gradient)
    model = surrogate_behind(model) if isinstance(model, OnnxSession) else model
    if suffix in (".onnx", ".h"):
        _warn_of_codes(model.card)
    if suffix == ".onnx":
        from nnclay.export.onnx_file import export_onnx

        export_onnx(model, path, float32, gradient)
    elif suffix == ".xlsx":
        from nnclay.export.spreadsheet import export_spreadsheet

        export_spreadsheet(model, path)
    elif suffix in (".h", ".py"):
        (export_c_header if suffix == ".h" else export_python_module)(model, path, gradient)
    elif isinstance(model, Surrogate):
        save_checkpoint(model, path)
    else:
        save_equation_checkpoint(model.stored(), path)
