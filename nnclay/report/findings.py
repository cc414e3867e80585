"""Everything a job found. The report, metrics.json and the terminal are all written from this."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from nnclay.model.card import Json
from nnclay.sitework.comparison import Comparison
from nnclay.studies.gaps import error_by_pattern, worth_of_tests
from nnclay.studies.selection import Selection
from nnclay.studies.sensitivity import Effect
from nnclay.studies.validation import HeldOut
from nnclay.training.assembly import Fit

if TYPE_CHECKING:
    from nnclay.studies.sweep.sweeps import SweepResult


@dataclass(eq=False)
class Findings:
    selection: Selection
    provenance: Json  # seed, versions, data hash and credit
    synthetic: bool = False
    fit: Fit | None = None
    held_out: HeldOut | None = None
    random_split: HeldOut | None = None
    sweep: SweepResult | None = None
    comparisons: list[Comparison] = field(default_factory=list)  # one per target
    effects: list[Effect] = field(default_factory=list)
    effects_model: str = ""  # the model that the exclusion and permutation effects are of

    @cached_property
    def by_pattern(self) -> list[Json]:
        return error_by_pattern(self.held_out) if self.held_out else []

    @cached_property
    def worth_of_tests(self) -> list[Json]:
        return worth_of_tests(self.held_out) if self.held_out else []

    def to_json(self) -> Json:
        data, sweep = self.selection.data, self.sweep
        stored: Json = {
            **self.provenance,
            "synthetic": self.synthetic,
            "rows": len(data),
            "soils": data.n_soils,
            "grouping": self.selection.grouping,
            "inputs": [variable.name for variable in data.inputs],
            "targets": data.target_names,
            "rows_left_out": sorted(
                set(self.selection.table.row_numbers.tolist())
                - set(self.selection.table.row_numbers[self.selection.rows].tolist())
            ),
            "warnings": self.selection.warnings,
            "held_out": self.held_out and self.held_out.to_json(),
            "random_split": self.random_split and self.random_split.to_json(),
            "optional": [variable.name for variable in data.inputs if variable.optional],
            "gaps": self.selection.gaps,
            "error_by_gaps": self.by_pattern,
            "worth_of_tests": self.worth_of_tests,
            "comparison": [record for comparison in self.comparisons for record in comparison.records()],
        }
        if self.fit is not None:
            card = self.fit.surrogate.card
            stored["model"] = {"summary": card.summary, "level": card.level, "shares": self.fit.shares}
        if sweep is not None:
            stored["sweep"] = {
                "trials": len(sweep.records),
                "failed": sum(record["state"] == "failed" for record in sweep.records),
                "winning_trial": sweep.winning_trial,
                "winner": asdict(sweep.winner),
                "winner_beat_default": sweep.beat_default,
                "gap_is_clear": sweep.gap_is_clear,
                "default_held_out": sweep.default_held_out.to_json(),
                "leaders": sweep.leaders(),
            }
        return stored
