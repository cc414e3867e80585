"""What a user can tell the reader when a file alone is ambiguous."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import MINERAL, STRAIN

# The results that can be worked out from the load stages of an oedometer test.
FROM_STAGES = {"Cc", "Cr", "e100", "e1000", "preconsolidation"}


@dataclass(frozen=True)
class OedometerOptions:
    method: str = "pacheco-silva"  # the construction of the preconsolidation pressure
    intrinsic: bool = False  # the clay is reconstituted, so Cc is e100 − e1000
    within: float = 0.5  # Atterberg limits may come from this many metres away in the same hole
    lower_bounds: bool = False  # results that are only lower bounds count as measurements

    def __post_init__(self) -> None:
        if not self.within >= 0:
            raise InputError(f"--within must be zero or more metres; got {self.within}.")


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | None = None
    # File column → our name, with a unit if needed: {"Cc [%]": "clay", "w": "w0[fraction]"}.
    # An empty name keeps the column as it is given.
    map: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, float | str] = field(default_factory=dict)  # constants for missing values
    decimal: str | None = None
    encoding: str | None = None
    as_given: tuple[str, ...] = ()  # headers that a model uses as they are, so they are not renamed
    oedometer: OedometerOptions = OedometerOptions()
    oedometer_rows: bool = False  # an AGS file or a table of stages gives a row per oedometer test
    stages: bool = False  # the rows are the load stages of oedometer tests
    load_steps: bool = False  # an AGS file or a table of stages gives a row per step of first loading
    # With "tested", an AGS file gives a row for each oedometer test and each other test of the limits.
    # With "all", samples that have only a water content give a row too.
    samples: Literal["tested", "all"] | None = None
    categorical: tuple[str, ...] = ()  # headers under which a word among numbers is a category, not a fault
    numeric: tuple[str, ...] = ()  # headers that hold numbers, even if they read like a label
    # Whether the table is about soil. With "hinted", one usual symbol shows that; with None, it takes more.
    soil: bool | Literal["hinted"] | None = "hinted"
    asked: tuple[str, ...] = ()  # the names by which the user asks for columns

    def with_kinds(self, numeric: Sequence[str], coded: Sequence[str]) -> ReadOptions:
        """A copy for a table in which the user says which columns hold numbers, and which hold codes."""
        as_given = (*self.as_given, *(name for name in coded if name != MINERAL))
        return replace(
            self, as_given=as_given, categorical=(*self.categorical, *coded), numeric=tuple(numeric)
        )

    def for_targets(self, targets: Sequence[str]) -> ReadOptions:
        """A copy that asks for one row per oedometer test or per load step, if these targets need that."""
        if self.soil is False:
            return self
        wanted = {read_heading(target).quantity for target in targets}
        steps = any(target.strip().lower() == STRAIN for target in targets)
        return replace(
            self, oedometer_rows=bool(wanted & FROM_STAGES), load_steps=steps, asked=(*self.asked, *targets)
        )

    def __post_init__(self) -> None:
        if self.soil not in (None, True, False, "hinted"):
            raise InputError(f"soil must be True, False or None; got {self.soil!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ','; got '{self.decimal}'.")
