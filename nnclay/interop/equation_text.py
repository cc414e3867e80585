"""A single network written out in full, with its scaling and a worked example."""

from __future__ import annotations

import numpy as np

from nnclay.errors import InputError
from nnclay.model.features import Feature, FeatureValues
from nnclay.model.network import Network
from nnclay.model.ops import NUMPY, Array
from nnclay.model.surrogate import Surrogate
from nnclay.soil.quantities import labelled

_TRANSFERS = {"tansig": "tanh({})", "logsig": "1 / (1 + exp(-({})))", "relu": "max(0, {})", "purelin": "{}"}
_SIGNS = {"add": "+", "mul": "*"}


def is_single_network(surrogate: Surrogate) -> bool:
    member = surrogate.members[0]
    return len(surrogate.members) == 1 and member.link == "identity" and member.network.skip is None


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
    texts = [_feature(operand, categories) for operand in operands]
    return f" {_SIGNS[operation]} ".join(texts) if operation in _SIGNS else f"{operation}({', '.join(texts)})"


def equation_text(surrogate: Surrogate) -> str:
    """Plain text from which anyone can recompute the predictions."""
    if not is_single_network(surrogate):
        raise InputError("An ensemble is too long to write out. Train one network, or export a spreadsheet.")
    card, member, example = surrogate.card, surrogate.members[0], surrogate.example()
    categories = {variable.name: variable.categories for variable in card.inputs}
    columns = {name: np.array([[value]], dtype=float) for name, value in example.items()}
    before, after = member.input_scaling, member.output_scaling
    scaled = before.apply(FeatureValues(NUMPY, columns).block(member.features))
    lines = [card.summary, "", "Inputs"]
    lines += [f"  {labelled(v.name, v.unit)}: {v.known_range or 'any value'}" for v in card.inputs]
    lines += ["", "Scaling" + " ([...] is 1 if it holds, else 0)" * any(categories.values())]
    names = [f"u{number}" for number in range(1, len(member.features) + 1)]
    for name, feature, offset, gain in zip(names, member.features, before.offset, before.gain, strict=True):
        centred = f"({_feature(feature, categories)} - {_number(offset)})".replace("- -", "+ ")
        lines.append(f"  {name} = {_sum(np.array([gain]), [centred], before.base)}")
    worked = [dict(zip(names, scaled[0], strict=True))]
    layers = member.network.layers
    for depth, layer in enumerate(layers, 1):
        prefix = "z" if depth == len(layers) else "h" if len(layers) == 2 else f"h{depth}_"
        neurons = [f"{prefix}{number}" for number in range(1, len(layer.bias) + 1)]
        lines += ["", "Output layer" if depth == len(layers) else f"Hidden layer {depth}"]
        for neuron, weights, bias in zip(neurons, layer.weights, layer.bias, strict=True):
            lines.append(f"  {neuron} = {_TRANSFERS[layer.transfer].format(_sum(weights, names, bias))}")
        worked.append(dict(zip(neurons, Network(layers[:depth])(scaled)[0], strict=True)))
        names = neurons
    lines += ["", "Results"]
    constants = member.shares @ after.reverse(np.zeros(len(names))) + (
        0 if surrogate.shift is None else surrogate.shift
    )
    for index, target in enumerate(card.targets):
        formula = _sum(member.shares[index] / after.gain, names, constants[index])
        floored = surrogate.floor is not None and surrogate.floor[index] == 0
        lines.append(
            f"  {target.name} = {f'max(0, {formula})' if floored else formula}"
            + f"   [{target.unit}]" * bool(target.unit)
        )
    results = surrogate.compute({name: values[0] for name, values in columns.items()})
    worked.append({name: results[f"{name}_pred"][0] for name in card.target_names})
    given = [f"{n} = {categories[n][int(v)] if categories[n] else _number(v)}" for n, v in example.items()]
    lines += ["", "Worked example", "  " + ", ".join(given)]
    lines += ["  " + ", ".join(f"{name} = {value:.7g}" for name, value in step.items()) for step in worked]
    return "\n".join(lines)
