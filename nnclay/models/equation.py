"""A published equation as a model."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.notes import Notes
from nnclay.arithmetic.ops import Array, Results
from nnclay.models.base import Model
from nnclay.published.catalogue import catalogue
from nnclay.published.entry import Coefficients, Entry
from nnclay.soil.quantities import MINERAL, MINERALS, QUANTITIES


def call_by_name(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call the function with those of the `values` that its parameters name."""
    return function(
        **{name: values[name] for name in inspect.signature(function).parameters if name in values}
    )


@dataclass(frozen=True, eq=False, repr=False)
class Equation(Model):
    """A catalogue entry as a Model. A calibration may have refitted its coefficients, or added α and β."""

    entry: Entry
    card: ModelCard
    coefficients: Coefficients | None = None
    adjustments: Mapping[str, tuple[float, float]] = field(default_factory=dict)

    tests_its_inputs = False

    def values(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """The inputs (minerals by name) and the formula's outputs, unchecked."""
        values: dict[str, Any] = dict(columns)
        if MINERAL in values:
            values[MINERAL] = np.array(MINERALS)[values[MINERAL]]
        with np.errstate(all="ignore"):
            outputs = call_by_name(
                self.entry.function, values | ({"c": self.coefficients} if self.coefficients else {})
            )
            for name, output in zip(
                self.entry.outputs, outputs if isinstance(outputs, tuple) else [outputs], strict=True
            ):
                alpha, beta = self.adjustments.get(name, (0.0, 1.0))
                values[name] = alpha + beta * np.asarray(output, dtype=float)
        return values

    def unchecked(self, columns: Mapping[str, Array]) -> Array:
        """The formula's outputs as (rows, targets), even where they are impossible."""
        values = self.values(columns)
        return np.column_stack([values[name] for name in self.card.target_names])

    def example(self) -> dict[str, float]:
        """The inputs of its worked value. A mineral is given by its code."""
        columns = Inputs(self.entry.example[0], self.card).columns
        return {name: float(values[0]) for name, values in columns.items()}

    def coefficient_lines(self) -> list[str]:
        """Sentences that give the values of the formula's coefficients, and any calibration."""
        coefficients = self.coefficients or self.entry.coefficients or ()
        listed = ", ".join(f"c{index} = {value:.6g}" for index, value in enumerate(coefficients))
        lines = [f"Coefficients: {listed}."] if listed else []
        for name, (alpha, beta) in self.adjustments.items():
            lines.append(f"Calibrated {name} = {alpha:.6g} + {beta:.6g} × the formula's.")
        return lines

    def _calculation(self) -> Equation:
        return self

    def _unsound(self, name: str, values: Array) -> Array:
        quantity = QUANTITIES.get(name)
        return np.isinf(values) | ((values < quantity.low) | (values > quantity.high) if quantity else False)

    def _cautioned(self, values: Mapping[str, Array]) -> list[tuple[Array, str]]:
        with np.errstate(all="ignore"):
            found = [(call_by_name(caution.applies, values), caution.text) for caution in self.entry.cautions]
        return found + [
            (self._unsound(name, values[name]), f"the formula gives an impossible {name} here")
            for name in self.card.target_names
        ]

    def compute(self, columns: dict[str, Array]) -> Results:
        values = self.values(columns)
        results = {
            f"{name}_pred": np.where(self._unsound(name, values[name]), np.nan, values[name])
            for name in self.card.target_names
        }
        flagged = [rows for rows, _ in self._cautioned(values)] + [
            np.isnan(list(results.values())).all(axis=0)
        ]
        flagged.extend(self.card.outside(columns))
        return {**results, "in_domain": ~np.logical_or.reduce(flagged)}

    def explain(
        self, columns: dict[str, Array], results: Results, rows: Array, unexplained: Array, notes: Notes
    ) -> None:
        values = self.values(columns)
        for cautioned, text in self._cautioned(values):
            notes.add(rows & cautioned, text)
        optional = [
            name for name, p in self.entry.parameters.items() if name != "c" and p.default is not p.empty
        ]
        for name in self.card.target_names:
            undefined = rows & np.isnan(values[name])
            for needed in optional:
                notes.add(undefined & np.isnan(columns[needed]), f"{name} needs {needed}")
            given = np.logical_and.reduce([undefined, *(~np.isnan(columns[needed]) for needed in optional)])
            notes.add(given, f"the formula gives no {name} here")
        for number, label in enumerate(self.entry.classes):
            notes.add(rows & (values[self.entry.outputs[0]] == number), label)


def equation_model(name: str) -> Equation:
    entry = catalogue()[name]
    return Equation(entry, entry.card())
