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
            f"it uses the transfer function {transfer}; only tansig, logsig, purelin and poslin are read"
        )
    return Layer(np.ascontiguousarray(weights), bias, transfer_name(transfer))


def _our_name(name: str) -> str:
    """Our name for a soil quantity, if `name` is a sure spelling of one with no unit. Otherwise `name`."""
    heading = read_heading(name)
    if heading.quantity and heading.quantity in QUANTITIES and heading.sure and not heading.unit:
        return heading.quantity
    return name


def _names(given: Sequence[str] | None, count: int, letter: str, role: str) -> list[str]:
    """The names of the inputs or outputs: those that are `given`, or else `letter` with a number."""
    if not given:
        return [f"{letter}{number}" for number in range(1, count + 1)]
    if len(given) != count:
        raise InputError(f"the network has {count} {role}, and {len(given)} names were given")
    return list(map(_our_name, given))


def _finite_or_none(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _input_variable(name: str, ends: list[float]) -> Variable:
    """Describe an input with its training range. A range that is impossible for its name is an error."""
    low, high = map(_finite_or_none, ends)
    quantity = QUANTITIES.get(name)
    if quantity and ((low is not None and low < quantity.low) or (high or 0) > quantity.high):
        raise InputError(
            f"its input {name} was trained from {low} to {high}, which is impossible for {name}. "
            "Check the order and units of the inputs"
        )
    return Variable(name, unit_of(name), low, high)


@dataclass(frozen=True, eq=False)
class MatlabNetwork:
    layers: tuple[Layer, ...]
    kept: Array  # the positions of the inputs that were not constant in training
    input_scaling: Scaling
    output_scaling: Scaling
    ranges: Array  # each input's training range, as (inputs, 2); not finite where unknown

    def _require_consistent(self, network: Network) -> None:
        """Raise unless the scalings have the network's sizes, and every number is finite."""
        before, after = self.input_scaling, self.output_scaling
        sizes = {len(self.kept), len(before.gain), len(before.offset), network.n_inputs}
        if len(sizes) > 1 or {len(after.gain), len(after.offset)} != {network.n_outputs}:
            raise InputError("its scaling does not fit its weights; it may not have been trained")
        numbers = [before.gain, before.offset, after.gain, after.offset, np.array([before.base, after.base])]
        numbers += [array for layer in self.layers for array in (layer.weights, layer.bias)]
        if not all(np.isfinite(array).all() for array in numbers) or not after.gain.all():
            raise InputError("its weights or scaling hold numbers that are not finite")

    def surrogate(self, inputs: Sequence[str] | None, targets: Sequence[str] | None) -> Surrogate:
        """Make a Surrogate of the network, with these names for its inputs and targets."""
        network = Network(self.layers)
        self._require_consistent(network)
        names = _names(inputs, len(self.ranges), "x", "inputs")
        variables = [
            _input_variable(name, ends) for name, ends in zip(names, self.ranges.tolist(), strict=True)
        ]
        target_names = _names(targets, network.n_outputs, "y", "outputs")
        card = ModelCard(
            "the imported network",
            tuple(variables),
            tuple(Variable(name, unit_of(name)) for name in target_names),
            "A network imported from MATLAB.",
            caveats=(
                "Its error on new data has not been measured, and in_domain tests the input ranges only.",
            ),
        )
        features = tuple(names[index] for index in self.kept)
        member = Member(features, self.input_scaling, network, self.output_scaling, np.eye(network.n_outputs))
        return Surrogate(card, (member,))
