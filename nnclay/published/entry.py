"""The one mechanism behind every published equation: a function, an entry, and a Model made of both."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, TypeVar

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.notes import Notes
from nnclay.arithmetic.ops import Array
from nnclay.models.base import Model, Results
from nnclay.soil.quantities import MINERAL, MINERALS, QUANTITIES, unit_of

Number = float | Array
Coefficients = tuple[float, ...]
Range = tuple[float | None, float | None]
_Function = TypeVar("_Function", bound=Callable[..., Any])

# Where a source states no range, in_domain falls back on these bounds of ordinary inorganic clays.
ORDINARY_CLAYS: dict[str, Range] = {
    "w0": (5, 150),
    "wL": (20, 150),
    "wP": (10, 60),
    "Ip": (5, 110),
    "Is": (5, 130),
    "clay": (5, 95),
    "Gs": (2.4, 3.0),
    "e0": (0.3, 4),
    "eL": (0.5, 4.5),
    "eP": (0.25, 1.7),
    "n0": (23, 80),
    "gamma_d": (10, 21),
    "gamma_d_max": (10, 21),
}


@dataclass(frozen=True)
class Caution:
    """Rows where `applies` holds are out of domain. It takes inputs, outputs or other columns by name."""

    applies: Callable[..., Any]
    text: str


@dataclass(frozen=True)
class Entry:
    """The function's parameters name its inputs. A default makes one optional; `c` allows a refit."""

    name: str
    function: Callable[..., Any]
    outputs: tuple[str, ...]
    source: str
    example: tuple[Mapping[str, float | str], tuple[float, ...]]  # inputs, and outputs worked out apart
    note: str = ""
    ranges: Mapping[str, Range] = field(default_factory=dict)  # as the source states them
    cautions: tuple[Caution, ...] = ()
    classes: tuple[str, ...] = ()  # names for an output that numbers classes
    fitted_on: tuple[str, ...] = ()  # a shipped table that the source fitted it to, and its key columns

    def __reduce__(self) -> tuple[Callable[[str], Entry], tuple[str]]:
        """By name, since its cautions are lambdas."""
        return registered_entry, (self.name,)

    @property
    def parameters(self) -> Mapping[str, inspect.Parameter]:
        return inspect.signature(self.function).parameters

    @property
    def formula(self) -> str:
        return inspect.getdoc(self.function) or ""

    @property
    def coefficients(self) -> Coefficients | None:
        return self.parameters["c"].default if "c" in self.parameters else None

    def card(self) -> ModelCard:
        required = {n: p.default is p.empty for n, p in self.parameters.items() if n != "c"}
        tested = [n for caution in self.cautions for n in inspect.signature(caution.applies).parameters]
        names = dict.fromkeys([*required, *(name for name in tested if name not in self.outputs)])
        ordinary = {name: ORDINARY_CLAYS[name] for name in required if name in ORDINARY_CLAYS}
        ranges = {**ordinary, **self.ranges}
        inputs = tuple(
            Variable(MINERAL, categories=MINERALS)
            if name == MINERAL
            else Variable(
                name, unit_of(name), *ranges.get(name, (None, None)), optional=not required.get(name)
            )
            for name in names
        )
        caveats = [self.note] if self.note else []
        caveats += [f"Out of domain where {caution.text}." for caution in self.cautions]
        if ours := [name for name in ordinary if name not in self.ranges]:
            caveats.append(
                f"The source gives no range for {', '.join(ours)}; that of ordinary clays is used."
            )
        targets = tuple(Variable(name, unit_of(name)) for name in self.outputs)
        return ModelCard(self.name, inputs, targets, self.formula, self.source, tuple(caveats))


ENTRIES: dict[str, Entry] = {}


def registered_entry(name: str) -> Entry:
    import_module("nnclay.published.catalogue").catalogue()  # fills ENTRIES
    return ENTRIES[name]


def equation(name: str, outputs: str, source: str, **details: Any) -> Callable[[_Function], _Function]:
    """Put a function into the catalogue. Its docstring is its formula; `details` are fields of Entry."""

    def register(function: _Function) -> _Function:
        if name in ENTRIES:
            raise ValueError(f"Two equations are named {name}.")
        ENTRIES[name] = Entry(name, function, tuple(outputs.split()), source, **details)
        return function

    return register


def _call(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    return function(
        **{name: values[name] for name in inspect.signature(function).parameters if name in values}
    )


@dataclass(frozen=True, eq=False, repr=False)
class Equation(Model):
    """An entry as a Model, perhaps with refitted coefficients, or α and β for some targets."""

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
            outputs = _call(
                self.entry.function, values | ({"c": self.coefficients} if self.coefficients else {})
            )
            for name, output in zip(
                self.entry.outputs, outputs if isinstance(outputs, tuple) else [outputs], strict=True
            ):
                alpha, beta = self.adjustments.get(name, (0.0, 1.0))
                values[name] = alpha + beta * np.asarray(output, dtype=float)
        return values

    def _unsound(self, name: str, values: Array) -> Array:
        quantity = QUANTITIES.get(name)
        return np.isinf(values) | ((values < quantity.low) | (values > quantity.high) if quantity else False)

    def _cautioned(self, values: Mapping[str, Array]) -> list[tuple[Array, str]]:
        with np.errstate(all="ignore"):
            found = [(_call(caution.applies, values), caution.text) for caution in self.entry.cautions]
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
