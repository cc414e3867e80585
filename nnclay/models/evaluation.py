"""A finished model's error on measured rows. `evaluate`, a run's test set and `retrain` all use this."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.inputs import Inputs, as_numbers, named_columns
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError, counted, listing
from nnclay.models.input_columns import columns_for, match_arrays, match_columns, options_for
from nnclay.models.training_rows import saw_rows
from nnclay.reader import load_table
from nnclay.soil.checks import impossible
from nnclay.soil.derive import obtainable
from nnclay.soil.names import read_heading
from nnclay.tables.interpretation.meaning import find_header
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
        return cls(inputs, measured, table, tuple(unused.warnings)).possible_for(card)

    def possible_for(self, card: ModelCard) -> MeasuredRows:
        """The same rows without any impossible measurement, such as a negative Cc, and a warning of those."""
        measured, warnings = dict(self.measured), list(self.warnings)
        for rows, problem, names in impossible(
            {t.name: measured[t.name] for t in card.targets if t.quantity}
        ):
            measured |= {name: np.where(rows, np.nan, measured[name]) for name in names}
            warnings.append(f"Impossible, and so taken as not measured: {problem} ({self._named(rows)}).")
        return replace(self, measured=measured, warnings=tuple(warnings))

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


def _spells(header: str, target: str) -> bool:
    """Whether a header names that target, perhaps in other words or in another unit."""
    quantity = read_heading(header).quantity
    return bool(find_header(target, [header]) or (quantity and quantity == read_heading(target).quantity))


def headers_for(given: Sequence[Any], targets: Sequence[str]) -> list[str]:
    """The header under which to read each of the columns `given` as y.

    A column that names a target keeps its header, with any unit in it. The others take the remaining targets
    in order.
    """
    spelt = [[t for t in targets if isinstance(name, str) and _spells(name, t)] for name in given]
    free = [target for target in targets if not any(target in found for found in spelt)]
    others = [name for name, found in zip(given, spelt, strict=True) if not found]
    if others and len(others) != len(free):
        raise InputError(f"y has {counted(len(given), 'column')}, and the model predicts {listing(targets)}.")
    for name, target in zip(others, free, strict=False):
        wanted = read_heading(target)
        if read_heading(str(name)).unit not in ("", None, wanted.unit) and (wanted.unit or wanted.quantity):
            raise InputError(f"y is named '{name}'. Name it after {target}, so that its unit can be read.")
    return [name if found else free.pop(0) for name, found in zip(given, spelt, strict=True)]


def columns_of_y(y: Any, targets: Sequence[str]) -> dict[str, Any]:
    """The columns of an array, Series, dict or DataFrame of measurements, under their `headers_for`."""
    y = named_columns(y)
    if hasattr(y, "keys") and np.ndim(y) != 1:
        names = list(y.keys())
        columns = [y[name] for name in names]
    else:
        columns = list(np.atleast_2d(np.asarray(y).T))
        names = [getattr(y, "name", None)] * len(columns)
    return dict(zip(headers_for(names, targets), map(np.asarray, columns), strict=True))


def are_names(y: Any) -> bool:
    return isinstance(y, str) or (isinstance(y, list) and all(isinstance(name, str) for name in y))


def _by_target(y: Any, card: ModelCard) -> dict[str, Any]:
    """The measurements in `y` by target, converted as inputs would be."""
    given = columns_of_y(y, card.target_names)
    if given.keys() <= set(card.target_names):
        return given
    targets = tuple(t for t in card.targets if any(_spells(header, t.name) for header in given))
    return match_arrays(given, ModelCard(card.name, targets, ()))[0]


def measured_rows(model: Model, X: Any, y: Any) -> MeasuredRows:
    """The rows that a caller gave to `Model.evaluate`."""
    card, is_file = model.card, isinstance(X, str | os.PathLike)
    if are_names(y):
        names = [y] if isinstance(y, str) else y
        headers = zip(names, headers_for(names, card.target_names), strict=True)
        return read_measured(X, card, ReadOptions(map={name: new for name, new in headers if name != new}))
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
    inputs = {name: columns[name] for name in list(columns.keys()) if name not in measured}
    return MeasuredRows(inputs, measured).possible_for(card)


def evaluation(model: Model, rows: MeasuredRows) -> tuple[list[Json], list[str]]:
    """Test the model on the rows. Returns a record for each target, and the warnings."""
    results = rows.predicted_by(model)
    warnings = [*rows.warnings, *rows.left_out(results)]
    if rows.were_seen_by(model):
        warnings.append(SAW_THESE_ROWS)
    return [{"target": name, **scores} for name, scores in rows.scores(results).items()], warnings
