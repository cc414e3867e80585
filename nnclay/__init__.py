"""Predict how clays compress and swell from index tests."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nnclay import old_paths
from nnclay._version import __version__
from nnclay.errors import InputError, MissingExtraError, needing_an_extra

if TYPE_CHECKING:
    from nnclay.estimators.default_model import SurrogateRegressor
    from nnclay.estimators.one_network import FitNetRegressor, TorchMLPRegressor
    from nnclay.estimators.torch_import import from_torch
    from nnclay.models.loading import load_model
    from nnclay.models.predictor import Predictor
    from nnclay.reader import interpret_oedometer, read_table
    from nnclay.runs.calls import sweep, train
    from nnclay.runs.run import load_run
    from nnclay.runs.sensitivity_call import sensitivity
    from nnclay.runs.study import run_study
    from nnclay.settlement.site import settle

old_paths.install()

# Loaded on first use, so that a predictor does not pay for the training libraries.
_HOMES = {
    "FitNetRegressor": "nnclay.estimators.one_network",
    "Predictor": "nnclay.models.predictor",
    "SurrogateRegressor": "nnclay.estimators.default_model",
    "TorchMLPRegressor": "nnclay.estimators.one_network",
    "from_torch": "nnclay.estimators.torch_import",
    "interpret_oedometer": "nnclay.reader",
    "load_model": "nnclay.models.loading",
    "load_run": "nnclay.runs.run",
    "read_table": "nnclay.reader",
    "sensitivity": "nnclay.runs.sensitivity_call",
    "run_study": "nnclay.runs.study",
    "settle": "nnclay.settlement.site",
    "sweep": "nnclay.runs.calls",
    "train": "nnclay.runs.calls",
}
__all__ = [
    "FitNetRegressor",
    "InputError",
    "MissingExtraError",
    "Predictor",
    "SurrogateRegressor",
    "TorchMLPRegressor",
    "__version__",
    "from_torch",
    "interpret_oedometer",
    "load_model",
    "load_run",
    "read_table",
    "run_study",
    "sensitivity",
    "settle",
    "sweep",
    "train",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'nnclay' has no attribute '{name}'")
    with needing_an_extra():
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
