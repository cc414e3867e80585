"""The test of whether a row lies in a void: a part of the inputs' ranges that no training row visited."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce

from nnclay.arithmetic.card import ModelCard, Variable, Void
from nnclay.arithmetic.features import Feature, FeatureValues
from nnclay.arithmetic.ops import NUMPY, Array, Ops, Value


def _is_within(card: ModelCard, part: Variable) -> Feature:
    """1 where the input lies in this part of its range or categories, and otherwise 0."""
    if part.categories:
        every = card.inputs[card.input_names.index(part.name)].categories
        flags: list[Feature] = [("equal", part.name, float(every.index(name))) for name in part.categories]
        return reduce(lambda first, second: ("max", first, second), flags)
    above, below = ("at_most", part.low, part.name), ("at_most", part.name, part.high)
    if part.low is None or part.high is None:
        return below if part.low is None else above
    return ("mul", above, below)


def _is_in(card: ModelCard, void: Void) -> Feature:
    """A feature that is 1 for a row in the void.

    A row is never in it if an input that bounds it is missing.
    """
    optional = {variable.name for variable in card.imputable}
    conditions = [_is_within(card, part) for part in void.inside]
    conditions += [("sub", 1.0, _is_within(card, part)) for part in void.outside]
    conditions += [("measured", part.name) for part in void.inside + void.outside if part.name in optional]
    return reduce(lambda first, second: ("mul", first, second), conditions)


def clear_of_voids(ops: Ops, values: FeatureValues, card: ModelCard) -> Value:
    hits = values.block([_is_in(card, void) for void in card.voids])
    return ops.apply("sub", 1.0, ops.reduce("max", hits))


def void_rows(card: ModelCard, columns: Mapping[str, Array]) -> list[Array]:
    """One mask for each of the card's voids, of the rows that lie in it."""
    measured = {("measured", v.name): 1.0 * ~v.is_gap(columns[v.name]) for v in card.imputable}
    values = FeatureValues(NUMPY, {**columns, **measured})
    return [values.value(_is_in(card, void)) > 0 for void in card.voids]
