"""One network of a Surrogate, with the scaling on either side of it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.features import HAS_GAPS, Feature, FeatureValues
from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array, Ops, Value
from nnclay.arithmetic.scaling import Scaling


@dataclass(frozen=True, eq=False)
class Member:
    """features → scaling → network → unscaling → inverse link → its share of each target."""

    features: tuple[Feature, ...]
    input_scaling: Scaling
    network: Network
    output_scaling: Scaling
    shares: Array  # (targets, outputs)
    link: str = "identity"  # or "log", "sqrt": the network was fitted to that function of the target
    # Caps the linked output, since exp and square would turn a mild extrapolation into a wild one.
    ceiling: Array | None = None
    gap_shares: Array | None = None  # added to `shares` in rows with gaps
    exposure: Feature | None = None  # the network gives the target per unit of this

    def outputs(self, ops: Ops, values: FeatureValues) -> Value:
        """The network's own predictions, in the targets' units."""
        scaled = self.input_scaling.apply(values.block(self.features), ops)
        outputs = self.output_scaling.reverse(self.network.evaluate(ops, scaled), ops)
        if self.ceiling is not None:
            outputs = ops.apply("min", outputs, self.ceiling)
        if self.link == "sqrt":
            outputs = ops.apply("relu", outputs)
            outputs = ops.apply("mul", outputs, outputs)
        elif self.link == "log":
            outputs = ops.apply("exp", outputs)
        return outputs if self.exposure is None else ops.apply("mul", outputs, values.value(self.exposure))

    def contribution(self, ops: Ops, values: FeatureValues) -> Value:
        outputs = self.outputs(ops, values)
        share = ops.dense(outputs, self.shares)
        if self.gap_shares is None:
            return share
        return ops.apply(
            "add", share, ops.apply("mul", ops.dense(outputs, self.gap_shares), values.value(HAS_GAPS))
        )

    def scaled_by(self, factors: Array) -> Member:
        """The member with its contribution to each target multiplied by that target's factor."""
        with_gaps = None if self.gap_shares is None else self.gap_shares * factors[:, None]
        return replace(self, shares=self.shares * factors[:, None], gap_shares=with_gaps)

    def unscaled_network(self) -> Network:
        """The network with its scalings as a first and a last linear layer.

        It must have no skip path or link.
        """
        before, after = self.input_scaling, self.output_scaling
        first = Layer(np.diag(before.gain), before.base - before.offset * before.gain, "purelin")
        last = Layer(np.diag(1 / after.gain), after.offset - after.base / after.gain, "purelin")
        return Network((first, *self.network.layers, last))
