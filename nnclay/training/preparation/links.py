"""The link: the function of a target that a network is fitted to, such as its logarithm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling, signs_of

LINKS = ("identity", "sqrt", "log")
# How far past the largest target a linked output may go, in ranges of the linked targets. That stops an
# overflow far outside the domain, and leaves room for its corners, where all inputs push the same way.
_HEADROOM = 2.0
# A prediction that underflowed to zero would have an infinite relative error.
_LEAST_LOG = np.log(np.finfo(float).smallest_normal)


@dataclass(frozen=True, eq=False)
class Link:
    """A negative target t is linked as −f(−t), so that the link still rises with it."""

    name: str = "identity"
    ceiling: Array | None = None  # for each target, the cap on a linked output before it is inverted
    signs: Array | float = 1.0  # for each target

    @classmethod
    def of(cls, name: str, targets: Array) -> Link:
        """Fit the link of that name to the targets. If any has a zero or both signs, the identity is used."""
        columns = targets.reshape(len(targets), -1)
        signs = signs_of(columns)
        if name == "identity" or not np.nanmin(signs * columns) > 0:
            return cls()
        linked = cls(name).apply(signs * columns)
        least, greatest = np.nanmin(linked, axis=0), np.nanmax(linked, axis=0)
        return cls(name, greatest + _HEADROOM * (greatest - least), signs)

    def apply(self, targets: Array) -> Array:
        if self.name == "identity":
            return targets
        return self.signs * (np.log if self.name == "log" else np.sqrt)(self.signs * targets)

    def inverse(self, linked: Array) -> Array:
        if self.ceiling is None:
            return linked
        capped = np.minimum(self.signs * linked, self.ceiling)
        return self.signs * (np.exp(capped.clip(_LEAST_LOG)) if self.name == "log" else capped.clip(0) ** 2)

    def applied_to(self, member: Member) -> Member:
        """The member of a network that was fitted to linked targets, made to give the targets themselves."""
        before = member.output_scaling
        return replace(
            member,
            output_scaling=Scaling(before.offset * self.signs, before.gain * self.signs, before.base),
            shares=member.shares * self.signs,
            link=self.name,
            ceiling=self.ceiling,
            gap_shares=None if member.gap_shares is None else member.gap_shares * self.signs,
        )
