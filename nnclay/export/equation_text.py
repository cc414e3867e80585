"""A single network written out in full, with its scaling and a worked example."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.example import example_row
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.display import printable
from nnclay.errors import InputError
from nnclay.soil.quantities import labelled

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_INVERSE_LINKS = {"log": "exp({})", "sqrt": "max(0, {})**2"}


def is_single_network(surrogate: Surrogate) -> bool:
    """Of ordinary neurons. An ensemble may come down to one radial or polynomial network, of hundreds."""
    return len(surrogate.members) == 1 and all(
        layer.is_trainable for layer in surrogate.members[0].network.layers
    )


def _number(value: float) -> str:
    return f"{value:.12g}"


def _sum(weights: Array, names: list[str], constant: float) -> str:
    terms = [f"{_number(weight)}*{name}" for weight, name in zip(weights, names, strict=True) if weight]
    return " + ".join([*terms, *([_number(constant)] if constant or not terms else [])]).replace("+ -", "- ")


def _feature(feature: Feature, categories: dict[str, tuple[str, ...]]) -> str:
    if not isinstance(feature, tuple):
        return feature if isinstance(feature, str) else f"({_number(feature)})"
    operation, *operands = feature
    if operation == "equal":
        return f"[{operands[0]} is {categories[operands[0]][int(operands[1])]}]"
    if operation == "measured":
        return "1"
    texts = [_feature(operand, categories) for operand in operands]
    return (
        f"({f' {_SIGNS[operation]} '.join(texts)})"
        if operation in _SIGNS
        else f"{operation}({', '.join(texts)})"
    )


def _neuron_lines(neuron: str, summed: str, formula: str) -> list[str]:
    """A sum that the transfer's formula needs twice gets a line of its own."""
    if formula.count("{0}") == 1:
        return [f"  {neuron} = {formula.format(summed)}"]
    return [f"  n_{neuron} = {summed}", f"  {neuron} = {formula.format(f'n_{neuron}')}"]


def _result_lines(surrogate: Surrogate, outputs: list[str]) -> list[str]:
    member, lines = surrogate.members[0], []
    after, shares = member.output_scaling, member.shares
    offsets = after.reverse(np.zeros(len(outputs)))
    if member.link == "identity" and member.ceiling is None:
        weights, constants = shares / after.gain, shares @ offsets
    else:
        weights, constants, linked = shares, np.zeros(len(shares)), []
        for index, output in enumerate(outputs):
            formula = _sum(1 / after.gain[[index]], [output], offsets[index])
            if member.ceiling is not None:
                formula = f"min({formula}, {_number(member.ceiling[index])})"
            linked.append(f"v{index + 1}")
            lines.append(f"  {linked[-1]} = {_INVERSE_LINKS.get(member.link, '{}').format(formula)}")
        outputs = linked
    if surrogate.shift is not None:
        constants = constants + surrogate.shift
    for index, target in enumerate(surrogate.card.targets):
        formula = _sum(weights[index], outputs, constants[index])
        if member.exposure is not None:
            formula = f"({formula}) * {_feature(member.exposure, {})}"
        if surrogate.floor is not None and surrogate.floor[index] == 0:
            formula = f"max(0, {formula})"
        lines.append(f"  {target.name} = {formula}" + (f"   [{target.unit}]" if target.unit else ""))
    return lines


def equation_text(surrogate: Surrogate) -> str:
    """Plain text from which anyone can recompute the predictions."""
    if not is_single_network(surrogate):
        raise InputError("An ensemble is too long to write out. Add --compact to distil it into one network.")
    card, member, example = surrogate.card, surrogate.members[0], example_row(surrogate)
    categories = {variable.name: variable.categories for variable in card.inputs}
    columns = {name: np.array([value], dtype=float) for name, value in example.items()}
    before, network = member.input_scaling, member.network
    scaled = before.apply(surrogate.values_of(columns).block(member.features))
    lines = [card.summary, "", "Inputs"]
    lines += [f"  {labelled(v.name, v.unit)}: {v.known_range or 'any value'}" for v in card.inputs]
    if surrogate.imputer is not None:
        lines.append(
            "  This equation needs them all. The model's files also predict without the optional ones."
        )
    lines += ["", "Scaling ([...] is 1 if it holds, else 0)" if any(categories.values()) else "Scaling"]
    names = inputs = [f"u{number}" for number in range(1, len(member.features) + 1)]
    for name, feature, offset, gain in zip(names, member.features, before.offset, before.gain, strict=True):
        centred = f"({_feature(feature, categories)} - {_number(offset)})".replace("- -", "+ ")
        lines.append(f"  {name} = {_sum(np.array([gain]), [centred], before.base)}")
    worked = [dict(zip(names, scaled[0], strict=True))]
    for depth, layer in enumerate(network.layers, 1):
        is_last, matrix = depth == len(network.layers), layer.weights
        prefix = "z" if is_last else "h" if len(network.layers) == 2 else f"h{depth}_"
        neurons = [f"{prefix}{number}" for number in range(1, len(layer.bias) + 1)]
        lines += ["", "Output layer" if is_last else f"Hidden layer {depth}"]
        if is_last and network.skip is not None:
            matrix, names = np.hstack([matrix, network.skip]), names + inputs
        for neuron, weights, bias in zip(neurons, matrix, layer.bias, strict=True):
            lines += _neuron_lines(neuron, _sum(weights, names, bias), TRANSFERS[layer.transfer].formula)
        so_far = network if is_last else Network(network.layers[:depth])
        worked.append(dict(zip(neurons, so_far(scaled)[0], strict=True)))
        names = neurons
    lines += ["", "Results", *_result_lines(surrogate, names)]
    results = surrogate.compute(columns)
    worked.append({name: results[f"{name}_pred"][0] for name in card.target_names})
    given = [f"{n} = {categories[n][int(v)] if categories[n] else _number(v)}" for n, v in example.items()]
    lines += ["", "Worked example", "  " + ", ".join(given)]
    lines += ["  " + ", ".join(f"{name} = {value:.7g}" for name, value in step.items()) for step in worked]
    return "\n".join(printable(line).replace("\n", " ") for line in lines)
