"""A finished model's error on measured rows. `evaluate`, a run's test set and `retrain` all use this."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.inputs import Inputs, as_numbers, named_columns
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError, counted, listing
from nnclay.models.input_columns import columns_for, match_columns, options_for
from nnclay.models.training_rows import saw_rows
from nnclay.reader import load_table
from nnclay.soil.derive import obtainable
from nnclay.tables.interpretation.table import Table
from nnclay.tables.options import ReadOptions

if TYPE_CHECKING:
    from nnclay.models.base import Model

FIGURES = ("rmse", "mae", "r2", "bias", "coverage", "in_domain")
SAW_THESE_ROWS = "The model seems to have been trained on some of these rows, so these figures flatter it."


def target_scores(name: str, measured: Array, results: Results) -> Json:
    """Score one target on the rows with a measurement and a prediction. What they cannot give is None."""
    rows = ~np.isnan(measured + results[f"{name}_pred"])
    scores: Json = {"rows": int(rows.sum()), **dict.fromkeys(FIGURES)}
    if not rows.any():
        return scores
    measured = measured[rows]
    errors = results[f"{name}_pred"][rows] - measured
    scores |= {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(np.abs(errors).mean()),
        "bias": float(errors.mean()),
        "in_domain": float(results["in_domain"][rows].mean()),
    }
    if np.ptp(measured) > 0:
        scores["r2"] = float(1 - np.mean(errors**2) / measured.var())
    if f"{name}_lo" in results:
        lower, upper = (results[f"{name}_{end}"][rows] for end in ("lo", "hi"))
        scores["coverage"] = float(np.mean((lower <= measured) & (measured <= upper)))
    return scores


@dataclass(frozen=True, eq=False)
class MeasuredRows:
    """Rows to test a model on, under the model's own names and in its units."""

    columns: Mapping[str, Any]  # what the model predicts from; no target is among them
    measured: dict[str, Array]  # by target; NaN where it was not measured
    table: Table | None = None  # where they came from, if they were read as a file is
    warnings: tuple[str, ...] = ()

    @classmethod
    def of_table(cls, table: Table, card: ModelCard) -> MeasuredRows:
        """Match a table's columns to the model. It raises if an input, or every target, is missing."""
        columns, unused = match_columns(table, card)
        given, measured = columns_for(table, card.targets), {}
        for target in card.targets:
            name, values = target.name, given.get(target.name, np.full(len(table), np.nan))
            if name not in given and target.quantity and obtainable(name, table.quantities()):
                values = Inputs.of_quantities(table.quantities(), [name]).columns[name]
            is_unsound = table.not_intrinsic(name) | table.lower_bounds(name) & (not table.keeps_lower_bounds)
            measured[name] = np.where(is_unsound, np.nan, _numbers(name, values, table.source))
        if np.isnan(list(measured.values())).all():
            table.resolve(card.target_names[0], "a target")
            raise InputError(f"{table.source} has no measured {listing(card.target_names)} to test on.")
        inputs = {name: values for name, values in columns.items() if name not in measured}
        return cls(inputs, measured, table, tuple(unused.warnings))

    @property
    def are_measured(self) -> Array:
        """A mask of the rows in which some target was measured."""
        return np.logical_or.reduce([~np.isnan(values) for values in self.measured.values()])

    def predicted_by(self, model: Model) -> Results:
        results = model.predict_matched(self.columns)
        for rows, _ in self.table.cautions if self.table else ():
            results["in_domain"] = results["in_domain"] & ~rows
        return results

    def scores(self, results: Results) -> dict[str, Json]:
        return {name: target_scores(name, values, results) for name, values in self.measured.items()}

    def _named(self, rows: Array) -> str:
        if self.table is not None:
            return self.table.rows_named(rows)
        return f"position {listing(np.flatnonzero(rows).tolist())}"

    def left_out(self, results: Results) -> list[str]:
        """A warning for each kind of row that the scores leave out."""
        warnings, unpredicted = [], np.zeros(len(results["in_domain"]), dtype=bool)
        for name, values in self.measured.items():
            gaps = np.isnan(values)
            unpredicted |= ~gaps & np.isnan(results[f"{name}_pred"])
            if gaps.any():
                rows = counted(int(gaps.sum()), "row")
                warnings.append(f"Not tested, for want of a measured {name}: {rows} ({self._named(gaps)}).")
        if unpredicted.any():
            warnings.append(
                f"Not tested, for want of a prediction: {counted(int(unpredicted.sum()), 'row')} "
                f"({self._named(unpredicted)}). In the first, {results['note'][unpredicted.argmax()]}."
            )
        return warnings

    def were_seen_by(self, model: Model) -> bool:
        inputs = Inputs(self.columns, model.card)
        columns = {**inputs.quantities, **inputs.columns, **self.measured}
        return saw_rows(model, columns, self.are_measured)


def _numbers(name: str, values: Any, source: str) -> Array:
    try:
        numbers = as_numbers(name, values)
    except InputError as error:
        raise InputError(f"{source}: {error}") from error
    if np.isinf(numbers).any():
        raise InputError(f"{source}: {name} is infinite at position {np.isinf(numbers).argmax()}.")
    return numbers


def read_measured(source: Any, card: ModelCard, options: ReadOptions) -> MeasuredRows:
    """Read a file or a DataFrame that holds a model's inputs and targets."""
    options = options_for(card, options.for_targets(card.target_names))
    plain_targets = tuple(target.name for target in card.targets if target.quantity is None)
    table = load_table(source, replace(options, as_given=options.as_given + plain_targets))
    return MeasuredRows.of_table(table, card)


def _by_target(y: Any, card: ModelCard) -> dict[str, Any]:
    """The columns of `y` by target. They are matched by name if they have the targets' names."""
    y, names = named_columns(y), card.target_names
    if getattr(y, "name", None) in names:
        return {y.name: y}
    if hasattr(y, "keys") and np.ndim(y) != 1 and set(y.keys()) & set(names):
        if not set(y.keys()) >= set(names) and not set(y.keys()) <= set(names):
            raise InputError(f"y has {listing(list(y.keys()))}, and the model predicts {listing(names)}.")
        return {name: y[name] for name in names if name in y}
    columns = list(y.values()) if isinstance(y, Mapping) else list(np.atleast_2d(np.asarray(y).T))
    if len(columns) != len(names):
        raise InputError(f"y has {counted(len(columns), 'column')}, and the model predicts {listing(names)}.")
    return dict(zip(names, columns, strict=True))


def measured_rows(model: Model, X: Any, y: Any) -> MeasuredRows:
    """The rows that a caller gave to `Model.evaluate`."""
    card = model.card
    if isinstance(y, str) or (isinstance(y, list) and y and all(isinstance(name, str) for name in y)):
        headers = [y] if isinstance(y, str) else y
        renamed = {
            header: name
            for name, (header,) in _by_target([headers], card).items()
            if header not in card.target_names
        }
        return read_measured(X, card, ReadOptions(map=renamed))
    is_file = isinstance(X, str | os.PathLike)
    if y is None and (is_file or hasattr(named_columns(X), "keys")):
        return read_measured(X, card, ReadOptions())
    if y is None or is_file:
        raise InputError("Give the inputs as X and the targets as y, or one table that holds both.")
    columns = model._matched(X)[0]
    rows, given = Inputs(columns, card).rows, _by_target(y, card)
    measured = {
        name: _numbers(name, given.get(name, np.full(rows, np.nan)), "y") for name in card.target_names
    }
    if any(len(values) != rows for values in measured.values()):
        raise InputError(f"X has {counted(rows, 'row')}, and y has {len(next(iter(given.values()))):,}.")
    return MeasuredRows(
        {name: columns[name] for name in list(columns.keys()) if name not in measured}, measured
    )


def evaluation(model: Model, rows: MeasuredRows) -> tuple[list[Json], list[str]]:
    """Test the model on the rows. Returns a record for each target, and the warnings."""
    results = rows.predicted_by(model)
    warnings = [*rows.warnings, *rows.left_out(results)]
    if rows.were_seen_by(model):
        warnings.append(SAW_THESE_ROWS)
    return [{"target": name, **scores} for name, scores in rows.scores(results).items()], warnings
