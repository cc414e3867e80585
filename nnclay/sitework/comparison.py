"""Ranks every equation and ready model that a table allows, beside models trained on it."""

from __future__ import annotations

import csv
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nnclay.errors import InputError
from nnclay.files import bundled
from nnclay.model.base import Model
from nnclay.model.card import Json, Variable
from nnclay.model.fingerprint import fingerprint, overlaps
from nnclay.model.inputs import Inputs, missing_inputs
from nnclay.model.ops import Array
from nnclay.model.scaling import Scaling
from nnclay.published.equation import Equation
from nnclay.published.reference import RECONSTRUCTED
from nnclay.published.registry import builtin_model, builtin_names
from nnclay.soil.derive import obtainable, wanted
from nnclay.studies.metrics import Scores, score
from nnclay.studies.validation import outer_folds
from nnclay.tables.predicting import model_columns
from nnclay.tables.table import Table
from nnclay.training.dataset import Dataset
from nnclay.training.encoding import choose_features
from nnclay.training.filling import fit_filler

NETWORK = "network"
LINEAR = "linear fit"
# A model that predicts fewer of the rows than this is ranked after those that predict them all.
_FULL_SHARE = 0.95


@dataclass(frozen=True, eq=False)
class Contender:
    name: str
    kind: str  # equation, ready model, reference, or trained here
    predicted: Array  # one per row of the table; NaN where it gives none
    scores: Scores
    outside: int = 0  # rows out of its domain
    saw_these_rows: bool = False
    partial: bool = False

    @property
    def note(self) -> str:
        notes = {
            "may have been trained on these rows": self.saw_these_rows,
            "predicts only some rows": self.partial,
            f"{self.outside} rows out of its domain": self.outside > 0,
            RECONSTRUCTED: self.kind == "reference",
            "out-of-fold": self.kind == "trained here",
        }
        return "; ".join(note for note, holds in notes.items() if holds)


@dataclass(frozen=True, eq=False)
class Comparison:
    target: Variable
    measured: Array  # one per row of the table; NaN where the row takes no part
    ranking: list[Contender]
    skipped: dict[str, str]

    def records(self) -> list[dict[str, Any]]:
        return [
            {
                "target": self.target.name,
                "rank": rank,
                "model": c.name,
                "kind": c.kind,
                **c.scores.to_json(),
                "note": c.note,
            }
            for rank, c in enumerate(self.ranking, 1)
        ]

    def skipped_lines(self) -> list[str]:
        by_reason: dict[str, list[str]] = {}
        for name, reason in self.skipped.items():
            by_reason.setdefault(reason, []).append(name)
        return [f"Skipped {', '.join(names)}: {reason.rstrip('.')}." for reason, names in by_reason.items()]

    def first(self, kind: str) -> Contender | None:
        return next((contender for contender in self.ranking if contender.kind == kind), None)

    def fair_best(self) -> Contender:
        """The best of those that never saw these rows, if there is one."""
        return next(
            (contender for contender in self.ranking if not contender.saw_these_rows), self.ranking[0]
        )

    def named(self, name: str) -> Contender | None:
        return next((contender for contender in self.ranking if contender.name == name), None)


def linear_held_out(data: Dataset, seed: int) -> Array:
    """Out-of-fold predictions of a linear fit, with a slight ridge for tables of a few rows."""
    predicted = np.full_like(data.y, np.nan)
    for test in outer_folds(data, seed):
        seen = data.leaving_out(test)
        filler = fit_filler(seen)
        features = choose_features(seen, filler=filler)
        x, held = (rows.feature_values(filler).block(features) for rows in (seen, data.take(test)))
        for index, y in enumerate(seen.y.T):
            if (rows := ~np.isnan(y)).any():
                scaling = Scaling.standard(x[rows])
                z, mean = scaling.apply(x[rows]), y[rows].mean()
                slopes = np.linalg.solve(z.T @ z + 0.1 * np.eye(len(features)), z.T @ (y[rows] - mean))
                predicted[test, index] = np.maximum(scaling.apply(held) @ slopes + mean, seen.floor()[index])
    return predicted


def _fingerprint_of(model: Model) -> Json:
    if not isinstance(model, Equation) or not model.entry.fitted_on:
        return model.card.fingerprint
    table, *keys = model.entry.fitted_on
    with bundled("data", f"{table}.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return fingerprint({key: np.array([float(row[key]) for row in rows]) for key in keys})


def saw_rows(model: Model, table: Table, rows: Array) -> bool:
    """Whether the model may have been fitted to these rows, which would flatter it."""
    stored, given = _fingerprint_of(model), table.quantities()
    if not stored or not all(obtainable(name, given) for name in stored["columns"]):
        return False
    columns = Inputs.of_quantities(given, stored["columns"]).columns
    return overlaps(stored, {name: values[rows] for name, values in columns.items()})


def _built_in(model: Model, table: Table, target: str, measured: Array) -> Contender | str:
    """The model as a contender, or why it cannot be one."""
    claimed = {column.meaning.claims or name for name, column in table.columns.items()} - {target}
    if missing := missing_inputs(model.card, claimed):
        return f"needs {', '.join(map(wanted, missing))}"
    try:
        columns = model_columns(table, model.card)
        results = model.predict({name: values for name, values in columns.items() if name != target})
    except InputError as error:
        return str(error)
    predicted = np.where(np.isnan(measured), np.nan, results[f"{target}_pred"])
    if not (rows := ~np.isnan(predicted)).any():
        remarks = results["note"][~np.isnan(measured)][0].split("; ")
        return "predicts no row: " + "; ".join(
            r for r in remarks if " derived " not in r and "outside" not in r
        )
    kind = (
        "equation" if isinstance(model, Equation) else "reference" if model.card.row_note else "ready model"
    )
    outside = int((rows & ~results["in_domain"]).sum())
    return Contender(
        model.card.name,
        kind,
        predicted,
        score(measured[rows], predicted[rows]),
        outside,
        saw_rows(model, table, rows),
    )


def compare_models(
    table: Table, target: Variable, measured: Array, trained: Mapping[str, Array]
) -> Comparison:
    """`trained` holds out-of-fold predictions by name, one per row of the table."""
    contenders, skipped = [], {}
    for name, predicted in trained.items():
        rows = ~np.isnan(predicted) & ~np.isnan(measured)
        contenders.append(Contender(name, "trained here", predicted, score(measured[rows], predicted[rows])))
    for model in map(builtin_model, builtin_names() if target.quantity else []):
        if target.name in model.card.target_names:
            if isinstance(outcome := _built_in(model, table, target.name, measured), str):
                skipped[model.card.name] = outcome
            else:
                contenders.append(outcome)
    most = max((contender.scores.rows for contender in contenders), default=0)
    marked = [replace(c, partial=c.scores.rows < _FULL_SHARE * most) for c in contenders]
    return Comparison(target, measured, sorted(marked, key=lambda c: (c.partial, c.scores.rmse)), skipped)
