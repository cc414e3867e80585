"""How a table's rows came about. It is decided once, from the inputs, and follows the rows into subsets."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from nnclay.arithmetic.card import Tie
from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import InputError, listing

NEW_CURVE, NEW_COMBINATION, OFF_THE_SERIES = (
    "on a new curve",
    "at new combinations of levels",
    "away from the tested series",
)
DESIGNS = ("auto", "observed", "designed")
KINDS = ("integers", "continuous", "categorical")  # the options that state the kind of an input


@dataclass(frozen=True)
class Stated:
    """What the user says about a table, in place of nnclay's guesses."""

    design: str = "auto"
    integers: Sequence[str] = ()
    continuous: Sequence[str] = ()
    categorical: Sequence[str] = ()
    ratios: bool | None = None  # whether errors count as ratios

    def __post_init__(self) -> None:
        if self.design not in DESIGNS:
            raise InputError(f"design must be one of {listing(DESIGNS)}; got {self.design!r}.")
        if self.ratios not in (None, True, False):
            raise InputError(f"ratios must be True, False or None; got {self.ratios!r}.")
        for first, second in combinations(KINDS, 2):
            for name in set(getattr(self, first)) & set(getattr(self, second)):
                raise InputError(f"{name} is named in both {first} and {second}. Remove it from one.")

    @property
    def named(self) -> list[str]:
        """The inputs whose kind is stated."""
        return [*self.integers, *self.continuous, *self.categorical]


@dataclass(frozen=True, eq=False)
class Curves:
    """Sets of rows that have the same settings, and differ only in the inputs that run along each set."""

    # For each way in which curves run: the positions of the inputs that stay fixed, and a mask of the rows.
    families: list[tuple[list[int], Array]]
    of_row: Array  # the number of each row's curve
    elsewhere: str  # a phrase for the places that lie on no curve, used in the stated error

    @property
    def count(self) -> int:
        return int(self.of_row.max(initial=-1)) + 1

    @property
    def are_drawn(self) -> bool:
        """Whether the curves' settings were drawn one by one, and not as cells of a factorial."""
        return self.elsewhere != NEW_COMBINATION

    def take(self, rows: Array | slice) -> Curves:
        families = [(settings, is_on[rows]) for settings, is_on in self.families if is_on[rows].any()]
        return Curves(families, np.unique(self.of_row[rows], return_inverse=True)[1], self.elsewhere)


@dataclass(frozen=True, eq=False)
class Design:
    """What is known of the way in which a table's inputs were chosen.

    A new row of an observed table is like the old ones, so the held-out error holds for it. A new point of a
    designed study lies between its levels or off its curves, where no held-out row does.
    """

    is_designed: bool = False
    fills_ranges: bool = False  # as a simulation's runs do, whose model is used in every corner
    stepped: tuple[str, ...] = ()  # the numeric inputs that take a few levels
    curves: Curves | None = None  # those that the groups do not keep whole
    aliased: tuple[int, ...] = ()  # the positions of the inputs whose interactions are confounded
    decisions: tuple[Decision, ...] = ()
    ties: tuple[Tie, ...] = ()
    stated: Stated = field(default_factory=Stated)

    def take(self, rows: Array | slice) -> Design:
        return self if self.curves is None else replace(self, curves=self.curves.take(rows))

    def without(self, names: Collection[str]) -> Design:
        """The design without the ties of those inputs, and without what it knows by the inputs' positions."""
        ties = tuple(tie for tie in self.ties if set(tie.names).isdisjoint(names))
        return replace(self, curves=None, aliased=(), ties=ties)
