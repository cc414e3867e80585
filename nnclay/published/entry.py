"""The one mechanism behind every published equation: a function, and its entry in the catalogue."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, TypeVar

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.ops import Array
from nnclay.soil.quantities import MINERAL, MINERALS, unit_of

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


def _input_variable(name: str, ranges: Mapping[str, Range], optional: bool) -> Variable:
    if name == MINERAL:
        return Variable(MINERAL, categories=MINERALS)
    return Variable(name, unit_of(name), *ranges.get(name, (None, None)), optional=optional)


@dataclass(frozen=True)
class Caution:
    """Rows where `applies` holds are out of domain. It takes inputs, outputs or other columns by name."""

    applies: Callable[..., Any]
    text: str


@dataclass(frozen=True)
class Entry:
    """A published equation: its function, source, ranges and worked value.

    The function's parameters name its inputs. One with a default is optional, and a parameter `c` holds
    coefficients that can be refitted.
    """

    name: str
    function: Callable[..., Any]
    outputs: tuple[str, ...]
    source: str
    example: tuple[
        Mapping[str, float | str], tuple[float, ...]
    ]  # inputs, and the outputs worked out independently
    note: str = ""
    ranges: Mapping[str, Range] = field(default_factory=dict)  # as the source states them
    cautions: tuple[Caution, ...] = ()
    classes: tuple[str, ...] = ()  # names for an output that numbers classes
    fitted_on: tuple[str, ...] = ()  # a shipped table that the source fitted it to, and its key columns

    def __reduce__(self) -> tuple[Callable[[str], Entry], tuple[str]]:
        """Pickle the entry by its name, since its cautions are lambdas."""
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
        inputs = tuple(_input_variable(name, ranges, not required.get(name)) for name in names)
        caveats = [self.note] if self.note else []
        caveats += [f"Out of domain where {caution.text}." for caution in self.cautions]
        ours = [name for name in ordinary if name not in self.ranges]
        if ours:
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
