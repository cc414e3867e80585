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

_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}
_INVERSE_LINKS = {"log": "exp({})", "sqrt": "max(0, {})**2"}


def is_single_network(surrogate: Surrogate) -> bool:
    """Whether the model is one network of ordinary neurons.

    An ensemble may shrink to one radial or polynomial network, which has too many neurons to write out.
    """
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
    if operation in _SIGNS:
        return f"({f' {_SIGNS[operation]} '.join(texts)})"
    return f"{operation}({', '.join(texts)})"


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


def _neuron_names(network: Network) -> list[list[str]]:
    """The names of each layer's neurons: h for hidden and z for output, with the depth if there are
    several.
    """
    names = []
    for depth, layer in enumerate(network.layers, 1):
        prefix = "h" if len(network.layers) == 2 else f"h{depth}_"
        if depth == len(network.layers):
            prefix = "z"
        names.append([f"{prefix}{number}" for number in range(1, len(layer.bias) + 1)])
    return names


def _input_lines(surrogate: Surrogate, scaled_names: list[str]) -> list[str]:
    """The sections on the inputs and on their scaling."""
    card, member = surrogate.card, surrogate.members[0]
    categories = {variable.name: variable.categories for variable in card.inputs}
    lines = ["", "Inputs"]
    for variable in card.inputs:
        lines.append(f"  {variable.label}: {variable.known_range or 'any value'}")
    if surrogate.imputer is not None:
        lines.append(
            "  This equation needs them all. The model's files also predict without the optional ones."
        )
    lines += ["", "Scaling ([...] is 1 if it holds, else 0)" if any(categories.values()) else "Scaling"]
    scaling = member.input_scaling
    for name, feature, offset, gain in zip(
        scaled_names, member.features, scaling.offset, scaling.gain, strict=True
    ):
        centred = f"({_feature(feature, categories)} - {_number(offset)})".replace("- -", "+ ")
        lines.append(f"  {name} = {_sum(np.array([gain]), [centred], scaling.base)}")
    return lines


def _layer_lines(network: Network, names: list[list[str]]) -> list[str]:
    """A section for each layer. `names` has those of the scaled inputs, and then those of each layer."""
    lines = []
    for depth, layer in enumerate(network.layers, 1):
        is_last, matrix, sources = depth == len(network.layers), layer.weights, names[depth - 1]
        lines += ["", "Output layer" if is_last else f"Hidden layer {depth}"]
        if is_last and network.skip is not None:
            matrix, sources = np.hstack([matrix, network.skip]), sources + names[0]
        for neuron, weights, bias in zip(names[depth], matrix, layer.bias, strict=True):
            lines += _neuron_lines(neuron, _sum(weights, sources, bias), TRANSFERS[layer.transfer].formula)
    return lines


def _worked_example(surrogate: Surrogate, names: list[list[str]]) -> list[str]:
    """The inputs of one row, and then its value at every step of the calculation."""
    card, member, example = surrogate.card, surrogate.members[0], example_row(surrogate)
    columns = {name: np.array([value], dtype=float) for name, value in example.items()}
    network, results = member.network, surrogate.compute(columns)
    scaled = member.input_scaling.apply(surrogate.values_of(columns).block(member.features))
    hidden = [Network(network.layers[:depth])(scaled)[0] for depth in range(1, len(network.layers))]
    predictions = [results[f"{name}_pred"][0] for name in card.target_names]
    given = []
    for variable in card.inputs:
        value = example[variable.name]
        given.append(
            f"{variable.name} = {variable.categories[int(value)] if variable.categories else _number(value)}"
        )
    lines = ["", "Worked example", "  " + ", ".join(given)]
    steps = [scaled[0], *hidden, network(scaled)[0], predictions]
    for step_names, values in zip([*names, card.target_names], steps, strict=True):
        lines.append("  " + ", ".join(map("{} = {:.7g}".format, step_names, values)))
    return lines


def equation_text(surrogate: Surrogate) -> str:
    """Plain text from which anyone can recompute the predictions."""
    if not is_single_network(surrogate):
        raise InputError("An ensemble is too long to write out. Add --compact to distil it into one network.")
    member = surrogate.members[0]
    scaled_names = [f"u{number}" for number in range(1, len(member.features) + 1)]
    names = [scaled_names, *_neuron_names(member.network)]
    lines = [
        surrogate.card.summary,
        *_input_lines(surrogate, scaled_names),
        *_layer_lines(member.network, names),
    ]
    lines += ["", "Results", *_result_lines(surrogate, names[-1]), *_worked_example(surrogate, names)]
    return "\n".join(printable(line).replace("\n", " ") for line in lines)
