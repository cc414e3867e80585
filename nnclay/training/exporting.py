"""An export that may distil the model first."""

from __future__ import annotations

from nnclay.arithmetic.surrogate import Surrogate
from nnclay.export.formats import as_surrogate, export_model, require_format
from nnclay.files import StrPath
from nnclay.models.base import Model


def to_export(model: Model, compact: bool) -> Surrogate:
    if not compact:
        return as_surrogate(model)
    from nnclay.training.distillation.compact import (
        compact_model,  # needs SciPy, which a plain export does without
    )

    return compact_model(as_surrogate(model))


def export(model: Model, path: StrPath, float32: bool, compact: bool) -> None:
    require_format(path, float32)
    export_model(to_export(model, compact), path, float32)
