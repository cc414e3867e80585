"""The record of one setting of a network: its type, bounds, defaults and place in a search."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

import numpy as np

from nnclay.errors import InputError

OPTIMIZERS = ("adam", "adamw", "lbfgs", "soap")
ANNEALED = ("adam", "soap")  # their learning rate falls to zero, and they compute in float32
METHODS = ("lm", "bayes", *OPTIMIZERS)  # a method is the trainer or, for PyTorch, its optimiser


def require(name: str, value: object, holds: bool, expected: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {expected}; got {value!r}.")


@dataclass(frozen=True)
class Search:
    """How a sweep's search varies a setting."""

    key: str  # its name in a config's [sweep] section
    values: tuple[Any, ...] = ()  # tried by default; without any, it is varied only on request
    is_range: bool = False  # the values are its two ends, and it is searched in logarithms


@dataclass(frozen=True)
class Setting:
    """The description of one setting.

    `least` is an inclusive bound, and `above` and `below` are exclusive.
    """

    kind: type  # bool, int, float, str, or tuple for whole numbers
    default: Any
    help: str
    methods: tuple[str, ...] = METHODS  # the methods with which it takes effect
    by_method: Mapping[str, Any] = field(default_factory=dict)  # defaults that differ from the usual one
    choices: tuple[str, ...] = ()
    least: float | None = None
    above: float | None = None
    below: float | None = None
    search: Search | None = None

    def default_for(self, method: str) -> Any:
        return self.by_method.get(method, self.default)

    @property
    def expected(self) -> str:
        """What a value must be, in words."""
        if self.choices:
            return f"one of {', '.join(self.choices)}"
        if self.kind is float:
            lowest = "zero or more" if self.above is None else "positive"
            return lowest if self.below is None else f"{lowest}, and below {self.below:g}"
        words = {bool: "true or false", str: "text", tuple: "one or more positive whole numbers"}
        return words.get(self.kind) or f"a whole number of at least {self.least}"

    def _is_in_bounds(self, number: Any) -> bool:
        if not isinstance(number, Real if self.kind is float else Integral) or not math.isfinite(number):
            return False
        value = float(number)
        if self.least is not None and value < self.least:
            return False
        if self.above is not None and value <= self.above:
            return False
        return self.below is None or value < self.below

    def accepts(self, value: Any) -> bool:
        if self.kind is tuple:
            return isinstance(value, tuple) and len(value) > 0 and all(map(self._is_in_bounds, value))
        if self.kind is bool:
            return isinstance(value, Integral | np.bool_) and value in (0, 1)
        if self.kind is str:
            return value in self.choices if self.choices else True
        return self._is_in_bounds(value)


def setting(*arguments: Any, **options: Any) -> Any:
    """A dataclass field that carries its `Setting`. Left at None, it takes that setting's default."""
    return field(default=None, metadata={"setting": Setting(*arguments, **options)})
