"""The features, and a few cases in which every pair of them meets. A new feature is a new entry here."""

from __future__ import annotations

import random
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any

FEATURES: dict[str, tuple[Any, ...]] = {
    "trainer": ("default", "lm", "bayes", "torch"),
    "export": ("onnx", "float32", "npz", "xlsx", "c", "py"),
    "calibration": ("", "complete", "gaps"),  # what the site's tests are like
    **dict.fromkeys(
        (
            "targets",
            "categories",
            "gaps",
            "sites",
            "weights",
            "directions",
            "compact",
            "shared",
            "grid",
            "retrained",
        ),
        (False, True),
    ),
}
_TRIES = 400


@dataclass(frozen=True)
class Case:
    trainer: str = "bayes"
    export: str = "onnx"
    calibration: str = ""
    targets: bool = False  # two, with different gaps
    categories: bool = False
    gaps: bool = False
    sites: bool = False
    weights: bool = False
    directions: bool = False
    compact: bool = False
    shared: bool = False  # three more targets beside A, which share its networks as the points of a curve do
    grid: bool = False  # the model is a grid's winner, or the default model picked from the grid's run
    retrained: bool = False  # it was trained on two thirds of the soils, and retrained with the rest

    def pairs(self) -> set[tuple[Any, ...]]:
        return set(combinations(((name, getattr(self, name)) for name in FEATURES), 2))

    def __str__(self) -> str:
        used = [name for name, values in FEATURES.items() if values[0] is False and getattr(self, name)]
        calibrated = [f"calibrated ({self.calibration})"] if self.calibration else []
        return ", ".join([self.trainer, *used, *calibrated, self.export])


def all_pairs() -> set[tuple[Any, ...]]:
    settings = [[(name, value) for value in values] for name, values in FEATURES.items()]
    return {pair for first, second in combinations(settings, 2) for pair in product(first, second)}


def covering_cases() -> list[Case]:
    """Each trainer meets each format once, and the rest is chosen to meet the most new pairs."""
    draw, missing, cases = random.Random(0), all_pairs(), list[Case]()
    fixed = [
        {"trainer": trainer, "export": export} for trainer, export in product(*list(FEATURES.values())[:2])
    ]
    while missing or len(cases) < len(fixed):
        given = fixed[len(cases)] if len(cases) < len(fixed) else {}
        tried = [
            Case(**{name: draw.choice(values) for name, values in FEATURES.items()} | given)
            for _ in range(_TRIES)
        ]
        # Of those that are equally useful, the one with the fewest slow features is taken.
        cases.append(max(tried, key=lambda c: (len(c.pairs() & missing), -(c.grid + c.retrained + c.shared))))
        missing -= cases[-1].pairs()
    return cases
