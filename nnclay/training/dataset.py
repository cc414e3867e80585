"""Complete rows of inputs and targets, each belonging to a soil."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, replace

import numpy as np

from nnclay.model.card import ModelCard, Variable
from nnclay.model.features import FeatureValues
from nnclay.model.ops import NUMPY, Array
from nnclay.model.surrogate import HUGE


@dataclass(frozen=True, eq=False)
class Dataset:
    inputs: tuple[Variable, ...]
    targets: tuple[Variable, ...]
    x: Array  # (rows, inputs); a category is its code
    y: Array  # (rows, targets)
    soils: Array  # rows with one number are never split between training and testing

    def __len__(self) -> int:
        return len(self.x)

    @property
    def n_soils(self) -> int:
        return len(np.unique(self.soils))

    @property
    def columns(self) -> dict[str, Array]:
        return {variable.name: self.x[:, index] for index, variable in enumerate(self.inputs)}

    @property
    def target_names(self) -> list[str]:
        return [variable.name for variable in self.targets]

    def take(self, rows: Array) -> Dataset:
        return replace(self, x=self.x[rows], y=self.y[rows], soils=self.soils[rows])

    def leaving_out(self, rows: Array) -> Dataset:
        return self.take(np.setdiff1d(np.arange(len(self)), rows))

    def without(self, name: str) -> Dataset:
        kept = [index for index, variable in enumerate(self.inputs) if variable.name != name]
        return replace(self, inputs=tuple(self.inputs[index] for index in kept), x=self.x[:, kept])

    def feature_values(self) -> FeatureValues:
        return FeatureValues(NUMPY, {name: values[:, None] for name, values in self.columns.items()})

    def floor(self) -> Array:
        """Zero for a target that is never negative here, else no limit."""
        return np.where(self.y.min(axis=0) >= 0, 0.0, -HUGE)

    def card(self, name: str, summary: str) -> ModelCard:
        def ranged(variables: tuple[Variable, ...], values: Array) -> tuple[Variable, ...]:
            return tuple(
                v if v.categories else replace(v, low=float(column.min()), high=float(column.max()))
                for v, column in zip(variables, values.T, strict=True)
            )

        return ModelCard(name, ranged(self.inputs, self.x), ranged(self.targets, self.y), summary)

    def digest(self) -> str:
        """SHA-256 of the names, values and soils: the same for the same data in any file format."""
        names = [[v.name, v.categories] for v in (*self.inputs, *self.targets)]
        digest = hashlib.sha256(json.dumps(names).encode())
        for array in (self.x, self.y, self.soils):
            digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
        return digest.hexdigest()
