"""What a user can tell the reader when a file alone is ambiguous."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from nnclay.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | None = None
    # File column → our name, with a unit if needed: {"Cc [%]": "clay", "w": "w0[fraction]"}.
    # An empty name keeps the column as it is given.
    map: Mapping[str, str] = field(default_factory=dict)
    set: Mapping[str, float | str] = field(default_factory=dict)  # for a missing column or an empty cell
    decimal: str | None = None
    encoding: str | None = None
    as_given: tuple[str, ...] = ()  # headers that a model knows by this very spelling

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f"The decimal mark must be '.' or ','; got '{self.decimal}'.")
