"""The function of the target that a network is fitted to."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array

LINKS = ("identity", "sqrt", "log")
# How far past the largest target a linked output may go, in its standard deviations.
_HEADROOM = {"log": 0.5, "sqrt": 3.0}


@dataclass(frozen=True, eq=False)
class Link:
    name: str = "identity"
    ceiling: Array | None = None

    @classmethod
    def of(cls, name: str, targets: Array) -> Link:
        """Targets that are not positive throughout get no link."""
        if name == "identity" or not np.nanmin(targets) > 0:
            return cls()
        linked = cls(name).apply(targets.reshape(len(targets), -1))
        return cls(name, np.nanmax(linked, axis=0) + _HEADROOM[name] * np.nanstd(linked, axis=0))

    def apply(self, targets: Array) -> Array:
        if self.name == "identity":
            return targets
        return np.log(targets) if self.name == "log" else np.sqrt(targets)

    def inverse(self, linked: Array) -> Array:
        if self.ceiling is None:
            return linked
        capped = np.minimum(linked, self.ceiling)
        return np.exp(capped) if self.name == "log" else capped.clip(0) ** 2
