"""Where the classes went that pickles of earlier releases name. Each old module imports as a stand-in."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Old module: new module. A class that went elsewhere, or got another name, has an entry of its own.
MOVED = {
    "nnclay.model": "nnclay.arithmetic",
    "nnclay.model.card": "nnclay.arithmetic.card",
    "nnclay.model.domain": "nnclay.arithmetic.domain",
    "nnclay.model.interval": "nnclay.arithmetic.interval",
    "nnclay.model.member": "nnclay.arithmetic.member",
    "nnclay.model.network": "nnclay.arithmetic.network",
    "nnclay.model.scaling": "nnclay.arithmetic.scaling",
    "nnclay.model.torch_module": "nnclay.arithmetic.torch_module",
    "nnclay.model.filler": "nnclay.arithmetic.imputation",
    "nnclay.model.filler:Filler": "nnclay.arithmetic.imputation:Imputer",
    "nnclay.model.surrogate": "nnclay.models.networks",
    "nnclay.model.surrogate:Surrogate": "nnclay.models.networks:NetworkModel",
    "nnclay.predictor": "nnclay.models.predictor",
    "nnclay.published.equation": "nnclay.published.entry",
    "nnclay.published.equation:Equation": "nnclay.models.equation:Equation",
    "nnclay.studies.progress": "nnclay.progress",
    "nnclay.studies.selection": "nnclay.training.preparation.selection",
    "nnclay.studies.sweep.sweeps": "nnclay.studies.sweep.protocol",
    "nnclay.tables.meaning": "nnclay.tables.interpretation.meaning",
    "nnclay.tables.table": "nnclay.tables.interpretation.table",
    "nnclay.training.assembly": "nnclay.training.pipeline",
    "nnclay.training.dataset": "nnclay.training.preparation.dataset",
    "nnclay.training.spec": "nnclay.training.trainers.spec",
    "nnclay.training.default_estimator": "nnclay.estimators.default_model",
    "nnclay.training.network_estimators": "nnclay.estimators.one_network",
}


def with_fields_renamed(state: dict[str, Any], **new_names: str) -> dict[str, Any]:
    """A pickled object's state, with each old field (the keyword) under its new name (the value)."""
    return {new_names.get(name, name): value for name, value in state.items()}


class _StandIns(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, is_package=True) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        def forward(name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            old = module.__name__
            home, new_name = MOVED.get(f"{old}:{name}", f"{MOVED[old]}:{name}").split(":")
            return getattr(import_module(home), new_name)

        vars(module)["__getattr__"] = forward


def install() -> None:
    sys.meta_path.append(_StandIns())
