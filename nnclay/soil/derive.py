"""Rules for deriving one soil quantity from others, such as Ip = wL − wP."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.soil.quantities import GRAVITY


@dataclass(frozen=True)
class Rule:
    """One way to compute the quantity `name` from `sources`, perhaps under an assumption."""

    name: str
    sources: tuple[str, ...]
    compute: Callable[..., NDArray[Any]]
    assumption: str = ""

    def slope(self, source: str) -> int:
        """Return 1 if the result rises with `source`, and −1 if it falls.

        Every rule is monotonic, so comparing two points is enough.
        """
        values = {name: np.array([2.0, 2.0]) + (name == source) * np.arange(2) for name in self.sources}
        before, after = self.compute(**values)
        return 1 if after > before else -1

    @property
    def note(self) -> str:
        assuming = f", assuming {self.assumption}" if self.assumption else ""
        return f"{self.name} derived from {' and '.join(self.sources)}{assuming}"


# For one quantity, earlier rules are preferred.
RULES = (
    Rule("Ip", ("wL", "wP"), lambda wL, wP: wL - wP),
    Rule("wP", ("wL", "Ip"), lambda wL, Ip: wL - Ip),
    Rule("wL", ("wP", "Ip"), lambda wP, Ip: wP + Ip),
    Rule("Is", ("wL", "wS"), lambda wL, wS: wL - wS),
    Rule("eL", ("wL", "Gs"), lambda wL, Gs: Gs * wL / 100),
    Rule("eP", ("wP", "Gs"), lambda wP, Gs: Gs * wP / 100),
    Rule("e0", ("gamma_d", "Gs"), lambda gamma_d, Gs: Gs * GRAVITY / gamma_d - 1),
    Rule("e0", ("w0", "Gs", "Sr"), lambda w0, Gs, Sr: Gs * w0 / Sr),
    Rule("e0", ("w0", "Gs"), lambda w0, Gs: Gs * w0 / 100, "saturation"),
    Rule("w0", ("e0", "Gs", "Sr"), lambda e0, Gs, Sr: e0 * Sr / Gs),
    Rule("w0", ("e0", "Gs"), lambda e0, Gs: 100 * e0 / Gs, "saturation"),
    Rule("gamma_d", ("e0", "Gs"), lambda e0, Gs: Gs * GRAVITY / (1 + e0)),
    Rule("n0", ("e0",), lambda e0: 100 * e0 / (1 + e0)),
    Rule("Cc", ("e100", "e1000"), lambda e100, e1000: e100 - e1000),
)
DERIVABLE = frozenset(rule.name for rule in RULES)
ASSUMABLE = frozenset({"w0", "e0", "n0"})  # these may be derived by assuming saturation
ASSUMING_NOTES = frozenset(rule.note for rule in RULES if rule.assumption)


def usable_rules(name: str, given: Collection[str], pending: tuple[str, ...] = ()) -> list[Rule]:
    """The rules for `name` whose sources are all given or can be derived.

    `pending` lists the quantities that are already being derived, which prevents circular derivations.
    """
    pending = (*pending, name)
    return [
        rule
        for rule in RULES
        if rule.name == name
        # Swelling soils are seldom saturated, so gamma_d is never derived by assuming that.
        and not (rule.assumption and "gamma_d" in pending)
        and all(s not in pending and (s in given or usable_rules(s, given, pending)) for s in rule.sources)
    ]


def obtainable(name: str, given: Collection[str]) -> bool:
    """Whether `name` is among the `given` quantities, or can be derived from them."""
    return name in given or bool(usable_rules(name, given))


def sources_of(name: str, given: Collection[str], pending: tuple[str, ...] = ()) -> set[str]:
    """Every given column that `name` may be taken or derived from."""
    sources = {name} if name in given else set()
    for rule in usable_rules(name, given, pending):
        for source in rule.sources:
            sources |= sources_of(source, given, (*pending, name))
    return sources


def wanted(name: str) -> str:
    """Describe `name` for a message, with the simplest way to derive it: "Ip (or wL and wP)"."""
    rules = [rule for rule in RULES if rule.name == name]
    if not rules:
        return name
    simplest = min(rules, key=lambda rule: (len(rule.sources), not rule.assumption))
    return f"{name} (or {' and '.join(simplest.sources)})"
