"""Everything a job found. The report, metrics.json and the terminal are all written from this."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.decisions import decision_records
from nnclay.report.sweep_views import VIEWS
from nnclay.sitework.comparison import Comparison
from nnclay.studies.gaps import error_by_pattern, worth_of_tests
from nnclay.studies.learning_curve import LearningCurve
from nnclay.studies.outside_test import OutsideTest
from nnclay.studies.sensitivity import Effect
from nnclay.studies.slips import suspect_records
from nnclay.studies.validation import HeldOut
from nnclay.training.pipeline import Fit
from nnclay.training.preparation.selection import Selection

if TYPE_CHECKING:
    from nnclay.studies.sweep.protocol import SweepResult


def _effect_json(effect: Effect) -> Json:
    return {name: None if value != value else value for name, value in asdict(effect).items()}


def _sweep_json(sweep: SweepResult) -> Json:
    states = [record["state"] for record in sweep.records]
    stored = {
        "trials": len(states),
        "failed": states.count("failed"),
        "pruned": states.count("pruned"),
        "metric": sweep.metric,
        "kept": sweep.kept,
        "looks_at_the_test_rows": sweep.looks,
        "winner_held_out": sweep.tested["winner"].to_json(),
        "winning_trial": sweep.winning_trial,
        "winner": asdict(sweep.winner),
        "winner_beat_default": sweep.beat_default,
        "gap_is_clear": sweep.gap_is_clear,
        "default_held_out": sweep.default_held_out and sweep.default_held_out.to_json(),
        "leaders": VIEWS[sweep.kind].leaders(sweep.records),
    }
    if sweep.grid:
        stored |= {
            "grid": list(sweep.grid),
            "choice_rmse": sweep.choice_rmse,
            "metric_column": sweep.metric_column,
            "edges": sweep.edges,
            "is_for_a_large_table": sweep.is_for_a_large_table,
        }
    return stored


@dataclass(frozen=True, eq=False)
class Findings:
    selection: Selection
    provenance: Json  # seed, versions, data hash and credit
    synthetic: bool
    comparisons: Sequence[Comparison]  # one per target
    effects: Sequence[Effect]
    effects_model: str  # the model that the exclusion and permutation effects are of
    fit: Fit | None = None
    held_out: HeldOut | None = None  # whole sites are held out, if sites are given
    known_sites: HeldOut | None = None  # with sites, this is the test that holds out only whole groups
    random_split: HeldOut | None = None
    sweep: SweepResult | None = None
    learning_curve: LearningCurve | None = None
    retraining: Json | None = None  # its parent, the parent's test on the new rows, and which is better
    slips: Array | None = None  # (rows, targets): suspect values that a power of ten would make fit
    unexplained: Array | None = None  # the same shape: the other suspect values
    spellings: Mapping[str, str] = field(default_factory=dict)  # how the user typed each transfer function
    test: OutsideTest | None = None
    test_comparisons: Sequence[Comparison] = ()  # one per target, on the test set

    def _suspect_records(self, marked: Array | None, are_slips: bool) -> list[Json]:
        if self.held_out is None or marked is None:
            return []
        return suspect_records(self.selection, self.held_out, self.fit, marked, are_slips)

    @cached_property
    def slip_records(self) -> list[Json]:
        return self._suspect_records(self.slips, are_slips=True)

    @cached_property
    def unexplained_records(self) -> list[Json]:
        return self._suspect_records(self.unexplained, are_slips=False)

    @cached_property
    def history(self) -> list[Json]:
        """The rows of history.csv: a single network's errors in each inner fold and epoch."""
        return [
            {
                "fold": fold,
                "epoch": row.epoch,
                "train_mse": row.train_mse,
                "validation_mse": row.validation_mse,
                "held_out_mse": row.test_mse,
            }
            for fold, history in enumerate(self.fit.fold_histories if self.fit else (), 1)
            for row in history
        ]

    @cached_property
    def by_pattern(self) -> list[Json]:
        return error_by_pattern(self.held_out) if self.held_out else []

    @cached_property
    def worth_of_tests(self) -> list[Json]:
        return worth_of_tests(self.held_out) if self.held_out else []

    @cached_property
    def by_site(self) -> list[Json]:
        return self.held_out.by_site(self.selection.site_names) if self.held_out else []

    @property
    def has_exclusion_study(self) -> bool:
        return any(effect.study == "exclusion" for effect in self.effects)

    @property
    def about_the_effects(self) -> str:
        splits = max(effect.splits for effect in self.effects)
        basis = f"Mean ± deviation over {splits} splits" if splits > 1 else "On one split"
        return f"{basis}, of {self.effects_model}."

    def to_json(self) -> Json:
        selection, data, sweep = self.selection, self.selection.data, self.sweep
        own_models = any(comparison.has_own_models for comparison in self.comparisons)
        stored: Json = {
            **self.provenance,
            "synthetic": self.synthetic,
            "rows": len(data),
            "soils": data.n_groups,
            "grouping": selection.grouping,
            "inputs": [variable.name for variable in data.inputs],
            "targets": data.target_names,
            "rows_left_out": np.delete(selection.table.row_numbers, selection.rows).tolist(),
            "warnings": selection.warnings,
            "decisions": decision_records([*selection.decisions, *(self.fit.decisions if self.fit else ())]),
            "held_out": self.held_out and self.held_out.to_json(),
            "new_soil_at_known_sites": self.known_sites and self.known_sites.to_json(),
            "random_split": self.random_split and self.random_split.to_json(),
            "sites": self.by_site,
            "slips": self.slip_records,
            "unexplained": self.unexplained_records,
            "optional": [variable.name for variable in data.inputs if variable.optional],
            "gaps": selection.gaps,
            "error_by_gaps": self.by_pattern,
            "worth_of_tests": self.worth_of_tests,
            "effects": list(map(_effect_json, self.effects)),
            "comparison": [
                record for comparison in self.comparisons for record in comparison.records(own_models)
            ],
        }
        if self.fit is not None:
            card = self.fit.surrogate.card
            stored["model"] = {"summary": card.summary, "level": card.level, "shares": self.fit.shares}
            stored["model"]["stated_error"] = card.error.get("targets")
        if self.test is not None:
            stored["test"] = self.test.to_json()
            stored["warnings"] = [*selection.warnings, *self.test.warnings]
        if sweep is not None:
            stored["sweep"] = _sweep_json(sweep)
        if self.learning_curve is not None:
            stored["learning_curve"] = self.learning_curve.records()
        stored |= self.retraining or {}
        return stored
