"""Stand-ins for NumPy arrays, so that a function written for those records its arithmetic on `Ops`.

Runtimes disagree about NaN, so none is ever computed. A value is always a number, and two flags beside it say
whether it means anything.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from nnclay.arithmetic.ops import Ops, Value

_LARGEST_EXPONENT = 80.0  # float32 can still hold exp of this


class UntraceableError(TypeError):
    """The function does something that a fixed calculation cannot."""


def all_of(ops: Ops, *flags: Value | None) -> Value | None:
    """The product of flags that are 1 or 0. None stands for a flag that is always 1."""
    given = list({id(flag): flag for flag in flags if flag is not None}.values())
    every = given.pop() if given else None
    for flag in given:
        every = ops.apply("mul", every, flag)
    return every


@dataclass(frozen=True, eq=False)
class Traced:
    """A stand-in for an array, whose arithmetic becomes calls of `ops`."""

    ops: Ops
    value: Value
    known: Value | None = None  # 0 where NumPy would have a gap
    sound: Value | None = None  # 0 after a division by zero, a logarithm of zero or an overflow

    def _lift(self, other: Any) -> Traced:
        if isinstance(other, Traced):
            return other
        if math.isnan(other):
            return replace(self.constant(1.0), known=self.constant(0.0).value)
        return Traced(self.ops, float(other))

    def constant(self, number: float) -> Traced:
        """A constant with one value for each row."""
        return Traced(self.ops, self.ops.apply("add", self.ops.apply("mul", self.value, 0.0), number))

    def _apply(self, name: str, *operands: Any) -> Traced:
        lifted = [self._lift(operand) for operand in operands]
        return Traced(
            self.ops,
            self.ops.apply(name, *(operand.value for operand in lifted)),
            all_of(self.ops, *(operand.known for operand in lifted)),
            all_of(self.ops, *(operand.sound for operand in lifted)),
        )

    def _only_where(self, holds: Traced) -> Traced:
        """Mark the value as unsound wherever `holds` is false, and put 1 in its place there."""
        number = Traced(self.ops, self.value)
        safe = number * holds + (1 - holds)
        return Traced(self.ops, safe.value, self.known, all_of(self.ops, self.sound, holds.value))

    def _bare(self) -> Traced:
        return Traced(self.ops, self.value)

    def _test(self, other: Any, holds: Callable[[Traced, Traced], Traced]) -> Traced:
        """Compare with `other`. As in NumPy, every comparison with a gap is false."""
        other = self._lift(other)
        flags = (self.known, self.sound, other.known, other.sound)
        return Traced(self.ops, all_of(self.ops, holds(self._bare(), other._bare()).value, *flags))

    def __le__(self, other: Any) -> Traced:
        return self._test(other, lambda a, b: self._apply("at_most", a, b))

    def __ge__(self, other: Any) -> Traced:
        return self._test(other, lambda a, b: self._apply("at_most", b, a))

    def __lt__(self, other: Any) -> Traced:
        return self._test(other, lambda a, b: 1 - self._apply("at_most", b, a))

    def __gt__(self, other: Any) -> Traced:
        return self._test(other, lambda a, b: 1 - self._apply("at_most", a, b))

    def __eq__(self, other: Any) -> Traced:  # type: ignore[override]
        return self._test(other, lambda a, b: self._apply("equal", a, b))

    def __ne__(self, other: Any) -> Traced:  # type: ignore[override]
        return ~(self == other)

    def __invert__(self) -> Traced:
        return 1 - self

    def __or__(self, other: Any) -> Traced:
        return self._apply("max", self, other)

    def __add__(self, other: Any) -> Traced:
        return self._apply("add", self, other)

    def __mul__(self, other: Any) -> Traced:
        return self._apply("mul", self, other)

    __radd__, __rmul__, __ror__, __and__, __rand__ = __add__, __mul__, __or__, __mul__, __mul__

    def __sub__(self, other: Any) -> Traced:
        return self._apply("sub", self, other)

    def __rsub__(self, other: Any) -> Traced:
        return self._apply("sub", other, self)

    def __neg__(self) -> Traced:
        return 0 - self

    def __abs__(self) -> Traced:
        return self._apply("abs", self)

    def __truediv__(self, other: Any) -> Traced:
        return other.__rtruediv__(self) if isinstance(other, Traced) else self._apply("div", self, other)

    def __rtruediv__(self, other: Any) -> Traced:
        return self._apply("div", other, self._only_where(self._bare() != 0))

    def log(self) -> Traced:
        return self._apply("log", self._only_where(self._bare() > 0))

    def exp(self) -> Traced:
        return self._apply("exp", self._only_where(self._bare() <= _LARGEST_EXPONENT))

    def __pow__(self, power: Any) -> Traced:
        if isinstance(power, Traced):
            return (self.log() * power).exp()
        if float(power).is_integer() and power >= 0:
            return math.prod([self] * int(power), start=self * 0 + 1)
        is_zero = self._bare() == 0 if power > 0 else self.constant(0.0)
        return ((self + is_zero).log() * power).exp() * (1 - is_zero)

    def __rpow__(self, base: Any) -> Traced:
        return (self * math.log(base)).exp()

    def where(self, then: Any, otherwise: Any) -> Traced:
        """Use this test to choose between two values, as `np.where` does.

        A gap in the other value is ignored.
        """
        first, second = self._lift(then), self._lift(otherwise)

        def chosen(one: Value | None, other: Value | None) -> Value | None:
            if one is None and other is None:
                return None
            if_true = Traced(self.ops, 1.0 if one is None else one)
            if_false = Traced(self.ops, 1.0 if other is None else other)
            return (self * if_true + (1 - self) * if_false).value

        parts = (chosen(getattr(first, name), getattr(second, name)) for name in ("value", "known", "sound"))
        return Traced(self.ops, *parts)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Traced:
        """NumPy's functions, and its scalars on the left of an operator."""
        name, (first, *others) = ufunc.__name__, operands
        if method == "__call__" and not options and name in _FUNCTIONS:
            return _FUNCTIONS[name](self, *operands)
        if method == "__call__" and name in _REFLECTED and not isinstance(first, Traced):
            return getattr(others[0], _REFLECTED[name])(float(first))
        raise UntraceableError(f"it calls np.{name}")

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Traced:
        if function is not np.where or len(arguments) != 3:
            raise UntraceableError(f"it calls np.{function.__name__}")
        test, then, otherwise = arguments
        return (test if isinstance(test, Traced) else self.constant(float(test))).where(then, otherwise)

    def _needs_a_value(self, *arguments: Any, **options: Any) -> NoReturn:
        raise UntraceableError("its steps depend on the values, as in an iteration")

    __bool__ = __float__ = __array__ = __iter__ = __len__ = _needs_a_value


_FUNCTIONS: dict[str, Callable[..., Traced]] = {
    "log": lambda _, x: x.log(),
    "log10": lambda _, x: x.log() / math.log(10),
    "exp": lambda _, x: x.exp(),
    "sqrt": lambda _, x: x**0.5,
    "absolute": lambda _, x: abs(x),
    "minimum": lambda traced, a, b: traced._apply("min", a, b),
    "maximum": lambda traced, a, b: traced._apply("max", a, b),
}
_REFLECTED = {
    "add": "__radd__",
    "subtract": "__rsub__",
    "multiply": "__rmul__",
    "divide": "__rtruediv__",
    "power": "__rpow__",
    "less": "__gt__",
    "less_equal": "__ge__",
    "greater": "__lt__",
    "greater_equal": "__le__",
}
