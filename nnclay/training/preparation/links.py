"""The link: the function of a target that a network is fitted to, such as its logarithm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array

LINKS = ("identity", "sqrt", "log")
# How far past the largest target a linked output may go, in ranges of the linked targets. That stops an
# overflow far outside the domain, and leaves room for its corners, where all inputs push the same way.
_HEADROOM = 2.0
# A prediction that underflowed to zero would have an infinite relative error.
_LEAST_LOG = np.log(np.finfo(float).smallest_normal)


@dataclass(frozen=True, eq=False)
class Link:
    name: str = "identity"
    ceiling: Array | None = None  # for each target, the cap on a linked output before it is inverted

    @classmethod
    def of(cls, name: str, targets: Array) -> Link:
        """Fit the link of that name to the targets. If any is not positive, the identity is used instead."""
        if name == "identity" or not np.nanmin(targets) > 0:
            return cls()
        linked = cls(name).apply(targets.reshape(len(targets), -1))
        least, greatest = np.nanmin(linked, axis=0), np.nanmax(linked, axis=0)
        return cls(name, greatest + _HEADROOM * (greatest - least))

    def apply(self, targets: Array) -> Array:
        if self.name == "identity":
            return targets
        return np.log(targets) if self.name == "log" else np.sqrt(targets)

    def inverse(self, linked: Array) -> Array:
        if self.ceiling is None:
            return linked
        capped = np.minimum(linked, self.ceiling)
        return np.exp(capped.clip(_LEAST_LOG)) if self.name == "log" else capped.clip(0) ** 2
