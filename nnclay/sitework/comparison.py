"""Ranks every equation and ready model that a table allows, beside models trained on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.inputs import Inputs, missing_inputs, wanted_by
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.models.base import Model
from nnclay.models.equation import Equation
from nnclay.models.input_columns import model_columns
from nnclay.models.loading import builtin_model, builtin_names
from nnclay.models.training_rows import saw_rows, stored_fingerprint
from nnclay.published.reference import RECONSTRUCTED
from nnclay.sitework.baselines import BASELINES, MEAN
from nnclay.soil.checks import impossible
from nnclay.soil.quantities import USUAL_GS
from nnclay.studies.metrics import Scores, outcome, paired_difference, score
from nnclay.tables.interpretation.table import Table
from nnclay.tables.interpretation.usual_gs import with_usual_gs

NETWORK, OWN = "network", "your model"
DEFAULT_MODEL = "default model"  # beside a sweep's network
_SYNTHETIC = "the data are synthetic, and a published model may have made them"
# A model that predicts fewer of the rows than this is ranked after those that predict them all.
_FULL_SHARE = 0.95
# A verdict that was reached without these says so: the ready models, and the leading equations of each kind.
_STRONG_RIVALS = (
    *("cc-natural", "cc-reconstituted", "strain-natural", "zeng-2015", "burland-1990"),
    *("swell-percent", "livneh-2012", "nayak-1971", "aneke-2021"),
)


@dataclass(frozen=True, eq=False)
class Contender:
    """One model in a comparison, with its predictions and errors."""

    name: str
    kind: str  # equation, ready model, reference, your model, or trained here
    predicted: Array  # one per row of the table; NaN where it gives none
    scores: Scores
    outside: int = 0  # rows out of its domain
    saw_these_rows: bool = False
    partial: bool = False
    assumes_gs: bool = False
    untraceable: bool = False  # it keeps no record of its training rows

    @property
    def is_fair(self) -> bool:
        """Whether it may be called the best: it has not seen these rows, predicts nearly all, and is mostly
        in domain.
        """
        return not (self.saw_these_rows or self.partial or self.outside > self.scores.rows / 2)

    @property
    def note(self) -> str:
        notes = {
            "may have been trained on these rows": self.saw_these_rows,
            "nothing shows whether it was trained on these rows": self.untraceable,
            "predicts only some rows": self.partial,
            f"{counted(self.outside, 'row')} out of its domain": self.outside > 0,
            f"Gs taken as {USUAL_GS}": self.assumes_gs,
            RECONSTRUCTED: self.kind == "reference",
            "out-of-fold": self.kind == "trained here",
        }
        return "; ".join(note for note, holds in notes.items() if holds)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The ranking of all models for one target."""

    target: Variable
    measured: Array  # one per row of the table; NaN where the row takes no part
    ranking: list[Contender]
    skipped: dict[str, str]
    groups: Array | None = None  # each row's soil or site, over which two models are compared
    lacking: dict[str, str] = field(default_factory=dict)  # the columns that each skipped strong rival needs
    row_noun: str = "row"  # "prediction" if the arrays go on past the table, as several folds test some rows

    def shared_rows(self, first: Contender, second: Contender) -> Array:
        return ~np.isnan(first.predicted + second.predicted + self.measured)

    def _squared_errors(self, contender: Contender) -> Array:
        return (contender.predicted - self.measured) ** 2

    def outcome(self, first: Contender, second: Contender) -> int:
        """Compare two models on their shared rows: −1 if the first is shown to be better, 1 if the second is,
        else 0.
        """
        rows = self.shared_rows(first, second)
        if self.groups is None or not rows.any():
            return 0
        return outcome(
            self._squared_errors(first)[rows], self._squared_errors(second)[rows], self.groups[rows]
        )

    @property
    def has_own_models(self) -> bool:
        return self.first(OWN) is not None

    def behind_the_best(self, contender: Contender) -> tuple[float, float, float]:
        """The contender's RMSE minus the leader's on their shared rows, and the 95 % interval of that
        difference.
        """
        rows = self.shared_rows(contender, self.ranking[0])
        if self.groups is None or not rows.any():
            return np.nan, np.nan, np.nan
        errors, leaders_errors = self._squared_errors(contender), self._squared_errors(self.ranking[0])
        return paired_difference(errors[rows], leaders_errors[rows], self.groups[rows])

    def _differences(self, contender: Contender) -> dict[str, float | None]:
        names = ("difference", "difference_lo", "difference_hi")
        found = zip(names, self.behind_the_best(contender), strict=True)
        return {name: None if np.isnan(value) else value for name, value in found}

    def records(self, with_differences: bool = False) -> list[dict[str, Any]]:
        return [
            {
                "target": self.target.name,
                "rank": rank,
                "model": contender.name,
                "kind": contender.kind,
                **contender.scores.to_json(),
                "note": contender.note,
                **(self._differences(contender) if with_differences else {}),
            }
            for rank, contender in enumerate(self.ranking, 1)
        ]

    def skipped_lines(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            by_reason.setdefault(reason, []).append(name)
        return [f"Skipped {', '.join(names)}: {reason.rstrip('.')}." for reason, names in by_reason.items()]

    def first(self, kind: str) -> Contender | None:
        return next((contender for contender in self.ranking if contender.kind == kind), None)

    def best_baseline(self) -> Contender | None:
        return next((contender for contender in self.ranking if contender.name in BASELINES), None)

    @property
    def nothing_beats_the_mean(self) -> bool:
        return self.ranking[0].name == MEAN

    def named(self, name: str) -> Contender | None:
        return next((contender for contender in self.ranking if contender.name == name), None)


def _why_no_row(model: Model, columns: Mapping[str, Array], row: int) -> str:
    inputs = Inputs(columns, model.card)
    empty = [v.name for v in model.card.inputs if not v.optional and v.is_gap(inputs.columns[v.name])[row]]
    problems = [found.text for found in impossible(inputs.quantities) if found.rows[row]]
    return (
        "; ".join([f"{name} is missing" for name in empty] + problems) or "it gives no result for these soils"
    )


def _scored(measured: Array, predicted: Array, groups: Array) -> Scores:
    rows = ~np.isnan(measured + predicted)
    return score(measured[rows], predicted[rows], len(np.unique(groups[rows])))


def _missing_columns(model: Model, table: Table, target: str) -> tuple[list[str], bool]:
    """The columns that the model lacks even if Gs is assumed, and whether it needs Gs to be assumed."""
    claimed = {column.meaning.claims or name for name, column in table.columns.items()} - {target}
    if "Gs" in table.columns and table.columns["Gs"].gaps.all():
        claimed.discard("Gs")
    lacking = missing_inputs(model.card, claimed)
    still_lacking = missing_inputs(model.card, claimed | {"Gs"})
    return [wanted_by(model.card, name) for name in still_lacking], lacking != still_lacking


def _kind(model: Model) -> str:
    if isinstance(model, Equation):
        return "equation"
    return "reference" if model.card.row_note else "ready model"


def _entered(model: Model, table: Table, target: str, measured: Array, groups: Array) -> Contender | str:
    """Test the model on the table. Returns it as a contender, or a text that says why it cannot be one."""
    missing, assumes_gs = _missing_columns(model, table, target)
    if missing:
        return f"needs {', '.join(missing)}"
    if assumes_gs:
        table = with_usual_gs(table)
    try:
        columns = {
            name: values for name, values in model_columns(table, model.card).items() if name != target
        }
        results = model.predict_matched(columns)
    except InputError as error:
        return str(error)
    predicted = np.where(np.isnan(measured), np.nan, results[f"{target}_pred"])
    rows = ~np.isnan(predicted)
    if not rows.any():
        return f"predicts no row: {_why_no_row(model, columns, int(np.isnan(measured).argmin()))}"
    is_outside = np.logical_or.reduce(
        [~results["in_domain"], *(cautioned for cautioned, _ in table.cautions)]
    )
    return Contender(
        model.card.name,
        _kind(model),
        predicted,
        _scored(measured, predicted, groups),
        int((rows & is_outside).sum()),
        saw_rows(model, table.values() | table.quantities(), rows),
        assumes_gs=assumes_gs,
    )


def _builtin_models_of(target: Variable) -> list[Model]:
    if not target.quantity:
        return []
    return [model for model in map(builtin_model, builtin_names()) if target.name in model.card.target_names]


def compare_models(
    table: Table,
    target: Variable,
    measured: Array,
    trained: Mapping[str, Array],
    groups: Array,
    fold_groups: Array,
    synthetic: bool = False,
    own_models: Mapping[str, Model] | None = None,
) -> Comparison:
    """Rank the models trained here, the user's own, and every built-in model that predicts the target.

    `trained` holds out-of-fold predictions by name. Every array has one value for each row of the table.
    """
    contenders = [
        Contender(name, "trained here", predicted, _scored(measured, predicted, groups))
        for name, predicted in trained.items()
    ]
    for name, model in (own_models or {}).items():
        if target.name in model.card.target_names:
            entered = _entered(model, table, target.name, measured, groups)
            if isinstance(entered, str):
                raise InputError(f"--model {name} cannot be tested on {table.source}: {entered.rstrip('.')}.")
            contenders.append(
                replace(entered, name=name, kind=OWN, untraceable=not stored_fingerprint(model))
            )
    skipped, lacking = {}, {}
    for model in _builtin_models_of(target):
        entered = _SYNTHETIC if synthetic else _entered(model, table, target.name, measured, groups)
        if not isinstance(entered, str):
            contenders.append(entered)
            continue
        skipped[model.card.name] = entered
        if model.card.name in _STRONG_RIVALS and entered.startswith("needs "):
            lacking[model.card.name] = entered.removeprefix("needs ")
    # The mean predicts every row, and must not make all others look partial.
    most = max((c.scores.rows for c in contenders if c.name != MEAN), default=0)
    marked = [replace(c, partial=c.scores.rows < _FULL_SHARE * most) for c in contenders]
    ranking = sorted(marked, key=lambda contender: (not contender.is_fair, contender.scores.rmse))
    return Comparison(target, measured, ranking, skipped, fold_groups, lacking)
