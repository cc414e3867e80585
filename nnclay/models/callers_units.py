"""The caller's own headers and units, for the columns that nnclay converted to its own."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import unit_of
from nnclay.soil.units import conversion


class Given(NamedTuple):
    """How the caller gives one of a model's inputs or targets."""

    header: str
    unit: str
    factor: float = 1.0  # converts from that unit to the model's


class InCallersUnit(NamedTuple):
    """A range or distribution of an input, whose values are to be multiplied by `factor`."""

    distribution: Any
    factor: float


def as_given(variable: Variable, headers: Iterable[object] = ()) -> Given:
    """A variable as one of the `headers` gives it, or else as its training table did.

    Unless that is in another unit than the model's, it has the model's own name and unit.
    """
    for header in [*map(str, headers), variable.header] if variable.quantity else ():
        heading = read_heading(header)
        factor = conversion(heading.unit, variable.name, variable.unit)
        if heading.quantity == variable.name and factor is not None:
            if factor != 1:
                return Given(header, heading.unit, factor)
            break
    return Given(variable.name, variable.unit)


def by_input(card: ModelCard, distributions: Mapping[str, Any]) -> dict[str, Any]:
    """Put each distribution under its input's name. One under a header is in that header's unit."""
    named, quantities = {}, {variable.name for variable in card.inputs if variable.quantity}
    for key, distribution in distributions.items():
        heading = read_heading(str(key))
        is_spelling = key not in card.input_names and heading.quantity in quantities - distributions.keys()
        is_ours = (
            is_spelling
            and conversion(heading.unit, str(heading.quantity), unit_of(str(heading.quantity))) == 1
        )
        named[str(heading.quantity) if is_ours else key] = distribution
    for variable in card.inputs:
        given = as_given(variable, [key for key in distributions if key != variable.name])
        if given.factor == 1:
            continue
        if given.header in named and variable.name in named:
            raise InputError(f"Give either {variable.name} or '{given.header}'.")
        if given.header in named:
            named[variable.name] = InCallersUnit(named.pop(given.header), given.factor)
        elif variable.name in named:
            warnings.warn(
                f"{variable.name} is taken in {variable.unit or 'no unit'}. For {given.unit}, name it "
                f"'{given.header}'.",
                stacklevel=3,
            )
    return named
