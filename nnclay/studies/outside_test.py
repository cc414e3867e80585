"""The result of testing a finished model on a run's test set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from nnclay.arithmetic.card import Json
from nnclay.studies.validation import HeldOut


@dataclass(frozen=True, eq=False)
class OutsideTest:
    held_out: HeldOut  # the rows that have a prediction
    scores: dict[str, Json]  # by target, as `evaluate` gives them
    warnings: Sequence[str]
    overlaps: Sequence[str]  # those of the warnings which say that the test flatters the model

    def to_json(self) -> Json:
        basis = {"method": self.held_out.method, "rows": len(self.held_out.data)}
        return basis | {"targets": self.scores, "warnings": list(self.warnings)}
