"""A network as read from MATLAB, before it is given names."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.arithmetic.transfers import transfer_name
from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import QUANTITIES, unit_of


def matlab_layer(weights: Array, bias: Array, transfer: str) -> Layer:
    if transfer not in ("tansig", "logsig", "purelin", "poslin"):
        raise InputError(
            f"it uses the transfer function {transfer}; tansig, logsig, purelin and poslin are read"
        )
    return Layer(np.ascontiguousarray(weights), bias, transfer_name(transfer))


def _names(given: Sequence[str] | None, count: int, letter: str, role: str) -> list[str]:
    if not given:
        return [f"{letter}{number}" for number in range(1, count + 1)]
    if len(given) != count:
        raise InputError(f"the network has {count} {role}, and {len(given)} names were given")
    headings = [read_heading(name) for name in given]
    return [
        h.quantity if h.quantity and h.quantity in QUANTITIES and h.sure and not h.unit else name
        for h, name in zip(headings, given, strict=True)
    ]


@dataclass(frozen=True, eq=False)
class MatlabNetwork:
    layers: tuple[Layer, ...]
    kept: Array  # the inputs that were not constant
    input_scaling: Scaling
    output_scaling: Scaling
    ranges: Array  # (inputs, 2); not finite where unknown

    def surrogate(self, inputs: Sequence[str] | None, targets: Sequence[str] | None) -> Surrogate:
        network, before, after = Network(self.layers), self.input_scaling, self.output_scaling
        sizes = {len(self.kept), len(before.gain), len(before.offset), network.n_inputs}
        if len(sizes) > 1 or {len(after.gain), len(after.offset)} != {network.n_outputs}:
            raise InputError("its scaling does not fit its weights; it may not have been trained")
        numbers = [before.gain, before.offset, after.gain, after.offset, np.array([before.base, after.base])]
        numbers += [array for layer in self.layers for array in (layer.weights, layer.bias)]
        if not all(np.isfinite(array).all() for array in numbers) or not after.gain.all():
            raise InputError("its weights or scaling hold numbers that are not finite")
        names = _names(inputs, len(self.ranges), "x", "inputs")
        variables = []
        for name, ends in zip(names, self.ranges.tolist(), strict=True):
            low, high = (end if np.isfinite(end) else None for end in ends)
            quantity = QUANTITIES.get(name)
            if quantity and not (
                quantity.low <= (quantity.low if low is None else low) and (high or 0) <= quantity.high
            ):
                raise InputError(
                    f"its input {name} ran from {low} to {high}, which {name} cannot. Check order and units"
                )
            variables.append(Variable(name, unit_of(name), low, high))
        card = ModelCard(
            "the imported network",
            tuple(variables),
            tuple(
                Variable(name, unit_of(name)) for name in _names(targets, network.n_outputs, "y", "outputs")
            ),
            "A network imported from MATLAB.",
            caveats=(
                "Its error on new data has not been measured, and in_domain tests the input ranges only.",
            ),
        )
        features = tuple(names[index] for index in self.kept)
        return Surrogate(card, (Member(features, before, network, after, np.eye(network.n_outputs)),))
