"""A site's tests, lined up with what a model predicts for them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.models.equation import Equation
from nnclay.models.input_columns import model_columns
from nnclay.models.networks import NetworkModel
from nnclay.models.table_prediction import unused_column_warnings
from nnclay.models.training_rows import saw_rows
from nnclay.tables.interpretation.description import suspect_rows
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.measurements import (
    groups_of,
    measured_values,
    possible_rows,
    resolve_group,
    unsound_results,
)

Columns = Mapping[str, Array]
Adaptable = Equation | NetworkModel


@dataclass(frozen=True, eq=False)
class SiteTests:
    """The inputs and measurements of the tests that a calibration uses."""

    inputs: Columns
    measured: Columns  # by target; NaN where a row did not measure it
    groups: Array
    grouping: str
    warnings: list[str]
    outside: tuple[str, ...] = ()  # the targets with no test inside the model's domain

    @property
    def n_groups(self) -> int:
        return len(np.unique(self.groups))

    def take(self, rows: Array) -> SiteTests:
        return SiteTests(
            taken(self.inputs, rows), taken(self.measured, rows), self.groups[rows], self.grouping, []
        )


def taken(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


def raw_predictions(model: Adaptable, inputs: Columns) -> dict[str, Array]:
    """The predictions for each target. An equation's impossible results are kept, and count as errors."""
    if isinstance(model, Equation):
        values = model.values(inputs)
        return {name: values[name] for name in model.card.target_names}
    results = model.compute(dict(inputs))
    return {name: results[f"{name}_pred"] for name in model.card.target_names}


def measured_targets(card: ModelCard, table: Table, targets: Sequence[str]) -> Columns:
    """The measured values of `targets` or, if none is named, of every result of the model that the
    table has.
    """
    names = [table.resolve(name, "a target") for name in targets]
    if not names:
        table.require_settled(card.target_names)
        names = [
            name
            for name in card.target_names
            if name in table.columns and not table.not_intrinsic(name).all()
        ]
    if not names or not set(names) <= set(card.target_names):
        raise InputError(
            f"{card.name} predicts {', '.join(card.target_names)}. "
            f"Give {table.source} such a column, and name it with --target."
        )
    return {name: measured_values(table, name) for name in names}


def measured_in_two_stages(card: ModelCard, table: Table) -> Columns:
    """The swelling pressures and swells for Livneh's two-stage fit.

    A test with no swell counts as a measurement of the swelling pressure, equal to its surcharge.
    """
    if not {"swell", "swell_pressure"} <= set(card.target_names) or "surcharge" not in card.input_names:
        raise InputError("The two-stage fit is for Livneh's models. Use --method refit.")
    swell, surcharge = (measured_values(table, table.resolve(n, "an input")) for n in ("swell", "surcharge"))
    pressure = np.where(swell == 0, surcharge, np.nan)
    if "swell_pressure" in table.columns:
        given = measured_values(table, "swell_pressure")
        pressure = np.where(np.isnan(given), pressure, given)
    return {"swell_pressure": pressure, "swell": np.where(swell == 0, np.nan, swell)}


def _in_domain(model: Adaptable, given: Columns, table: Table, target: str) -> Array:
    judge = model.judged_for(target) if isinstance(model, NetworkModel) else model
    cautioned = [rows for rows, _ in table.cautions]
    return ~np.logical_or.reduce([~judge.predict_matched(given)["in_domain"], *cautioned])


def _has_a_measurement(measured: Columns) -> Array:
    return np.logical_or.reduce([~np.isnan(values) for values in measured.values()])


def _account_for_domain(
    measured: Columns, in_domain: Columns, inside_only: bool, table: Table, warnings: list[str]
) -> list[str]:
    """Warn of tests outside the model's domain and, with `inside_only`, blank them in `measured`.

    Returns the targets that have no test inside the domain. Their tests are always kept.
    """
    wholly_outside = []
    for name, values in measured.items():
        outside = ~np.isnan(values) & ~in_domain[name]
        if outside.any() and outside[~np.isnan(values)].all():
            wholly_outside.append(name)
        if inside_only and outside.any() and name not in wholly_outside:
            values[outside] = np.nan
            warnings.append(
                f"Left out {table.rows_named(outside)} for {name}: tests outside the model's domain would "
                "distort the calibration of those inside it. Calibrate on them separately."
            )
        elif outside.any():
            warnings.append(f"For {name}, the model is out of its domain in {table.rows_named(outside)}.")
    return wholly_outside


def site_tests(
    model: Adaptable,
    table: Table,
    measured: Columns,
    group: str | None,
    drop_impossible: bool,
    inside_only: bool,
) -> SiteTests:
    """The rows that have both a measurement and a prediction; the warnings account for the others.

    With `inside_only`, tests outside the model's domain are left out too, unless a target has no others.
    """
    card, warnings = model.card, unused_column_warnings(table, model.card) + suspect_rows(table)
    kept = possible_rows(table, [*card.input_names, *measured], drop_impossible, warnings)
    given = {name: values for name, values in model_columns(table, card).items() if name not in measured}
    inputs, results = Inputs(given, card).columns, model.predict_matched(given)
    predicted = raw_predictions(model, inputs)
    known = np.logical_and.reduce(
        [kept, *(inputs[v.name] >= 0 for v in card.inputs if v.categories and not v.optional)]
    )
    measured = {
        n: np.where(np.isfinite(predicted[n]) & known, values, np.nan) for n, values in measured.items()
    }
    used = _has_a_measurement(measured)
    for rows, warning in unsound_results(table, list(measured)):
        warnings.append(warning)
        kept = kept & ~rows
    lost = kept & ~used
    if lost.any():
        reason = results["note"][lost][0] or "a gap"
        warnings.append(f"Left out {table.rows_named(lost)}: no measurement, or no prediction ({reason}).")
    in_domain = {name: _in_domain(model, given, table, name) for name in measured}
    wholly_outside = _account_for_domain(measured, in_domain, inside_only, table, warnings)
    used = _has_a_measurement(measured)
    if saw_rows(model, table.values() | table.quantities(), used):
        warnings.append(f"{card.name} may have been trained on these rows, which flatters both errors.")
    inputs, measured = taken(inputs, used), taken(measured, used)
    x, y = (np.nan_to_num(np.column_stack(list(columns.values()))) for columns in (inputs, measured))
    return SiteTests(
        inputs,
        measured,
        *groups_of(table, resolve_group(table, group), used, x, y),
        warnings,
        tuple(wholly_outside),
    )
