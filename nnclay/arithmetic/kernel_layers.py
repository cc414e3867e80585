"""The radial and polynomial hidden layers. Each is a basis for a Gaussian process."""

from __future__ import annotations

from nnclay.arithmetic.ops import Array, Ops, Value

_TINY = 1e-30  # float32 holds it


def _squared_lengths(ops: Ops, rows: Value) -> Value:
    return ops.reduce("sum", ops.apply("mul", rows, rows))


def radial(ops: Ops, rows: Value, centres: Array, bias: Array) -> Value:
    """Matérn's (1 + r + r²/3)·exp(−r) of the distance from each centre, whose squared length is `bias`."""
    squares = ops.apply(
        "add", ops.dense(ops.apply("mul", rows, -2.0), centres, bias), _squared_lengths(ops, rows)
    )
    r = ops.apply("sqrt", ops.apply("abs", squares))  # rounding can turn the sign of a zero
    factor = ops.apply("add", ops.apply("add", r, ops.apply("div", squares, 3.0)), 1.0)
    return ops.apply("mul", factor, ops.apply("exp", ops.apply("mul", r, -1.0)))


def _signs(ops: Ops, rows: Value, powers: Array) -> Value:
    """The sign of each product of powers, which is −1 to the number of its negative factors."""
    odd = powers % 2
    count = ops.dense(ops.apply("at_most", rows, 0.0), odd)
    # `Ops` has no remainder. Folding about even numbers keeps the parity; the last fold, about 1, turns it.
    for exponent in range(int(odd.sum(axis=1).max()).bit_length() - 1, -1, -1):
        count = ops.apply("abs", ops.apply("sub", count, 2.0**exponent))
    return ops.apply("sub", ops.apply("mul", count, 2.0), 1.0) if odd.any() else 1.0


def polynomial(ops: Ops, rows: Value, powers: Array, bias: Array) -> Value:
    """exp(bias − |x|²/2) times the product of the inputs' powers: the terms of a Gaussian kernel's series.

    Gaussian bumps span the same functions, but only with huge weights that cancel, which float32 cannot hold.
    """
    # A zero is moved aside, and not clipped, so that it has a logarithm and keeps its gradient.
    is_zero = ops.apply("at_most", ops.apply("abs", rows), _TINY)
    rows = ops.apply("add", rows, ops.apply("mul", is_zero, 2 * _TINY))
    logs = ops.apply("log", ops.apply("abs", rows))
    exponents = ops.apply(
        "sub", ops.dense(logs, powers, bias), ops.apply("div", _squared_lengths(ops, rows), 2.0)
    )
    return ops.apply("mul", ops.apply("exp", exponents), _signs(ops, rows, powers))
