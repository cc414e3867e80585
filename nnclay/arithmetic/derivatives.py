"""The derivatives of a model's predictions, by forward-mode differentiation of its own arithmetic.

A `_Tape` passes each call on to another `Ops` and notes it. The chain rule then makes further calls of that
`Ops`, so that NumPy and every exporter get the derivatives from this one derivation.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.ops import NUMPY, Array, Ops, Results, Value
from nnclay.errors import InputError

Calculate = Callable[[Ops, Mapping[str, Value]], dict[str, Value]]  # a model's whole calculation
_STEPWISE = ("at_most", "equal", "measured")  # step functions, whose slope is zero
_LEAST_ROOT = 1e-18  # a radial neuron takes the root of zero at its centre, where its slope is finite
_BLOCK_ROWS = 256  # few, since the tape holds every neuron's value in every row


@dataclass(frozen=True, eq=False)
class _Node:
    """One call of `Ops` and its result. Any operand that is not a node is a constant."""

    kind: str  # input, dense, join, column, a name in ELEMENTWISE, or a reduction such as "reduce min"
    operands: tuple[Any, ...]
    value: Value
    width: int


def _value(operand: Any) -> Value:
    return operand.value if isinstance(operand, _Node) else operand


def _width(operand: Any) -> int:
    return operand.width if isinstance(operand, _Node) else int(np.size(operand))


class _Tape:
    """An `Ops` that passes each call on to another, and records it as a node."""

    def __init__(self, ops: Ops) -> None:
        self._ops = ops
        self.nodes: list[_Node] = []

    def _noted(self, kind: str, operands: Sequence[Any], value: Value, width: int) -> _Node:
        self.nodes.append(_Node(kind, tuple(operands), value, width))
        return self.nodes[-1]

    def apply(self, name: str, *operands: Any) -> _Node:
        value = self._ops.apply(name, *map(_value, operands))
        return self._noted(name, operands, value, max(map(_width, operands)))

    def dense(self, rows: _Node, weights: Array, bias: Array | None = None) -> _Node:
        return self._noted("dense", (rows, weights), self._ops.dense(rows.value, weights, bias), len(weights))

    def join(self, blocks: Sequence[Any]) -> _Node:
        value = self._ops.join([_value(block) for block in blocks])
        return self._noted("join", blocks, value, sum(map(_width, blocks)))

    def reduce(self, name: str, rows: _Node) -> _Node:
        return self._noted(f"reduce {name}", (rows,), self._ops.reduce(name, rows.value), 1)

    def column(self, rows: _Node, index: int) -> _Node:
        return self._noted("column", (rows, index), self._ops.column(rows.value, index), 1)

    def leading_to(self, results: Sequence[_Node]) -> list[_Node]:
        """The nodes through which a slope can reach those results, in order."""
        needed = set(results)
        for node in reversed(self.nodes):
            if node in needed and node.kind not in _STEPWISE:
                needed.update(operand for operand in node.operands if isinstance(operand, _Node))
        return [node for node in self.nodes if node in needed and node.kind not in _STEPWISE]


def _zeros_like(ops: Ops, node: _Node) -> Value:
    """Zeros in the shape of the node's value, even where that value is NaN."""
    return ops.apply("mul", ops.apply("measured", node.value), 0.0)


def _derivative_of_unary(ops: Ops, node: _Node) -> Value:
    apply, operand, result = ops.apply, _value(node.operands[0]), node.value
    match node.kind:
        case "abs":
            return apply("sub", 1.0, apply("mul", apply("at_most", operand, 0.0), 2.0))
        case "relu":
            return apply("sub", 1.0, apply("at_most", operand, 0.0))
        case "exp":
            return result
        case "log":
            return apply("div", 1.0, operand)
        case "sqrt":
            return apply("div", 0.5, apply("max", result, _LEAST_ROOT))
        case "tansig":
            return apply("sub", 1.0, apply("mul", result, result))
        case "logsig":
            return apply("mul", result, apply("sub", 1.0, result))
    raise ValueError(f"No derivative is known for {node.kind}.")


def _partial_derivative(ops: Ops, node: _Node, position: int) -> Value:
    """The derivative of an element-wise node by its operand at `position`.

    At a kink, it is the left-hand slope.
    """
    if len(node.operands) == 1:
        return _derivative_of_unary(ops, node)
    apply, result = ops.apply, node.value
    first, last = _value(node.operands[0]), _value(node.operands[-1])
    match node.kind, position:
        case ("add", _) | ("sub", 0):
            return 1.0
        case "sub", _:
            return -1.0
        case "mul", _:
            return first if position else last
        case "div", 0:
            return apply("div", 1.0, last) if isinstance(node.operands[1], _Node) else 1 / last
        case "div", _:
            return apply("mul", apply("div", result, last), -1.0)
        case ("min", 0) | ("max", 1):
            return apply("at_most", first, last)
        case ("min", 1) | ("max", 0):
            return apply("sub", 1.0, apply("at_most", first, last))
    raise ValueError(f"No derivative is known for {node.kind}.")


def _slope_of_choice(ops: Ops, node: _Node, slopes: Sequence[Value | None]) -> Value:
    """The slope of "or_else" or "keep_if", which is the slope of the operand that each row takes."""
    first, second = (_zeros_like(ops, node) if slope is None else slope for slope in slopes)
    if node.kind == "keep_if":
        return ops.apply("keep_if", _value(node.operands[0]), second)
    is_measured = ops.apply("measured", _value(node.operands[0]))
    return ops.apply("or_else", ops.apply("keep_if", is_measured, first), second)


def _chain_rule(
    ops: Ops, node: _Node, slopes: Sequence[Value | None], partials: Callable[..., Value]
) -> Value:
    """The slope of an element-wise node: the sum over its operands of partial derivative × slope."""
    total, width = None, 0
    for position, slope in enumerate(slopes):
        if slope is None:
            continue
        factor = partials(node, position)
        is_one = isinstance(factor, float) and factor == 1
        term = slope if is_one else ops.apply("mul", slope, factor)
        total = term if total is None else ops.apply("add", total, term)
        width = max(width, node.operands[position].width)
    # A sum of one column and a block is a block, and so must its slope be.
    is_narrow = width < node.width and node.kind in ("add", "sub")
    return ops.apply("add", total, _zeros_like(ops, node)) if is_narrow else total


def _slope(ops: Ops, node: _Node, slopes: Sequence[Value | None], partials: Callable[..., Value]) -> Value:
    """A node's slope from the slopes of its operands, where None stands for zero."""
    if node.kind == "dense":
        return ops.dense(slopes[0], node.operands[1])
    if node.kind == "column":
        return ops.column(slopes[0], node.operands[1])
    if node.kind == "reduce sum":
        return ops.reduce("sum", slopes[0])
    if node.kind == "join":
        pairs = zip(node.operands, slopes, strict=True)
        return ops.join([_zeros_like(ops, block) if slope is None else slope for block, slope in pairs])
    if node.kind in ("or_else", "keep_if"):
        return _slope_of_choice(ops, node, slopes)
    return _chain_rule(ops, node, slopes, partials)


def gradient_names(card: ModelCard) -> dict[str, tuple[str, str]]:
    """Map the name of each derivative to its target and input. Categorical inputs have no derivative."""
    numeric = [variable.name for variable in card.inputs if not variable.categories]
    names = {f"d_{target}_d_{name}": (target, name) for target in card.target_names for name in numeric}
    if len(names.keys() - {*card.input_names, *card.output_names}) < len(card.targets) * len(numeric):
        raise InputError(
            f"The derivatives of {card.name} would share a name with another column. Rename one."
        )
    return names


def with_gradient(
    calculate: Calculate, card: ModelCard, ops: Ops, columns: Mapping[str, Value]
) -> dict[str, Value]:
    """The results of `calculate`, followed by each derivative. A derivative by an unmeasured input is NaN."""
    tape, inputs = _Tape(ops), {name: _Node("input", (), column, 1) for name, column in columns.items()}
    results = calculate(tape, inputs)
    predictions = {target: results[f"{target}_pred"] for target in card.target_names}
    nodes, names = tape.leading_to(list(predictions.values())), gradient_names(card)
    partials, derivatives = cache(partial(_partial_derivative, ops)), {}
    for name in dict.fromkeys(name for _, name in names.values()):
        is_measured = ops.apply("measured", columns[name])
        slopes = {inputs[name]: is_measured}
        for node in nodes:
            given = [slopes.get(operand) if isinstance(operand, _Node) else None for operand in node.operands]
            if any(slope is not None for slope in given):
                slopes[node] = _slope(ops, node, given, partials)
        for target, prediction in predictions.items():
            slope = slopes[prediction] if prediction in slopes else _zeros_like(ops, prediction)
            is_defined = ops.apply("mul", is_measured, ops.apply("measured", prediction.value))
            derivatives[target, name] = ops.apply("keep_if", is_defined, slope)
    values = {name: node.value for name, node in results.items()}
    return values | {name: derivatives[pair] for name, pair in names.items()}


def compute_gradient(calculate: Calculate, card: ModelCard, columns: Mapping[str, Array]) -> Results:
    """The derivative of each prediction with respect to each numeric input, computed with NumPy."""
    rows = len(next(iter(columns.values())))
    derivatives = {name: np.empty(rows) for name in gradient_names(card)}
    with np.errstate(all="ignore"):
        for start in range(0, rows, _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            inputs = {name: values[block, None].astype(float) for name, values in columns.items()}
            found = with_gradient(calculate, card, NUMPY, inputs)
            for name, values in derivatives.items():
                values[block] = found[name][:, 0]
    return derivatives
