"""The settlement of each layer of a table, and of each hole."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.inputs import missing_inputs
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError, counted
from nnclay.models.base import Model
from nnclay.models.table_prediction import unused_column_warnings
from nnclay.settlement.each_layer import LayerSettlements, settle_each
from nnclay.settlement.holes import holes_of
from nnclay.settlement.lengths import (
    THICKNESS,
    layer_extents,
    layer_thickness,
    length_warnings,
)
from nnclay.settlement.totals import total_interval
from nnclay.settlement.two_lines import KINDS
from nnclay.settlement.unread_columns import RESULTS, unread_column_warnings, without_layer_columns
from nnclay.soil.quantities import ADDED_STRESS, CAUTION, STRESS
from nnclay.tables.interpretation.table import Table

LIMITS = (
    "This is the one-dimensional primary settlement of laboratory specimens, which sampling has disturbed."
)
_ALIKE = 0.05  # index tests that differ by less than this share are of one soil


@dataclass(frozen=True, eq=False)
class Settlements:
    layers: Table
    holes: Array
    thickness: Array
    soils: Array  # the layers of a hole that share a number err alike
    correlation: float
    results: Results  # `RESULTS` and the note
    warnings: list[str]
    tops: Array | None = None  # in m, if the table gives them


def _thickness(table: Table) -> Array:
    """Each layer's thickness in m. It raises if the table lacks a column that every layer needs."""
    table.require_settled([STRESS, ADDED_STRESS])
    thickness = layer_thickness(table)
    lacking = [THICKNESS] * (thickness is None)
    lacking += [name for name in (STRESS, ADDED_STRESS) if name not in table.quantities()]
    if thickness is None or lacking:
        raise InputError(
            f"{table.source} has no column {', '.join(lacking)}. A layer needs a thickness (or a top and a "
            "base), a stress and an added_stress. To make layers from samples, give --load and --water-table."
        )
    return thickness


def _soils(model: Model, table: Table, holes: Array, each: LayerSettlements) -> Array:
    """Number the layers so that those of a hole which err alike share a number.

    Those are the layers whose index tests are nearly the same, as in slices of one stratum. The layers with a
    predicted Cc all count as one, because the correlation of their errors was not measured.
    """
    names = [name for name in model.card.input_names if name not in (STRESS, ADDED_STRESS)]
    columns = [
        values for name, values in table.values().items() if name in (*names, "wP") and values.dtype == float
    ]
    tests = np.nan_to_num(np.column_stack([np.zeros(len(table)), *columns]), nan=-1.0)
    hole_numbers = np.unique(holes, return_inverse=True)[1]
    order = np.lexsort([*tests.T, hole_numbers])
    differs = ~np.isclose(tests[order][1:], tests[order][:-1], rtol=_ALIKE).all(axis=1)
    soils = np.empty(len(table), dtype=int)
    soils[order] = np.concatenate([[0], differs.cumsum()])
    return np.where(each.has_predicted_cc, -1, soils)


def _hole_total(found: Results, measured: Array, soils: Array, correlation: float) -> tuple[Array, list[str]]:
    """One hole's total with its bounds, and the remarks that belong in the notes of its layers."""
    predicted, lower, upper = (found[f"settlement_{kind}"] for kind in KINDS)
    if np.isnan(predicted).any():
        return np.full(3, np.nan), [
            f"no total, as the hole has {counted(int(np.isnan(predicted).sum()), 'layer')} without a "
            "settlement"
        ]
    total, remarks = total_interval(predicted, lower, upper, soils, correlation), []
    if measured.any() and np.isnan(total[2]):
        remarks.append("the total has no interval, as most of it has none")
    elif measured.any():
        remarks.append("the total's interval leaves out the error of the measured Cc")
    outside = predicted[~found["in_domain"]].sum()
    if outside > 0:
        remarks.append(
            f"{max(round(100 * outside / total[0]), 1)} % of the total is from layers out of domain"
        )
    return total, remarks


def settle_layers(model: Model, table: Table) -> Settlements:
    card = model.card
    if not card.is_of_load_steps:
        raise InputError(
            f"{card.name} does not predict the strain of a load step. Use strain-natural, or a model trained "
            "with --target strain."
        )
    if CAUTION in table.columns and not table.columns[CAUTION].meaning.numeric:
        texts = table.columns[CAUTION].values
        table = replace(
            table, cautions=table.cautions + [(texts == text, text) for text in set(texts) - {""}]
        )
    thickness, holes = _thickness(table), holes_of(table)
    if (holes == "").any():
        raise InputError(
            f"{table.source}, {table.rows_named(holes == '')}: the hole is empty. Name each layer's."
        )
    each = settle_each(model, table, thickness)
    layers, measured = each.results, each.has_measured_cc
    correlation = 1.0 if card.layer_correlation is None else card.layer_correlation
    soils, totals, notes = _soils(model, table, holes, each), np.empty((len(table), 3)), layers["note"]
    order = np.argsort(holes, kind="stable")
    for rows in np.split(order, np.flatnonzero(holes[order][1:] != holes[order][:-1]) + 1):
        of_hole = {name: values[rows] for name, values in layers.items()}
        totals[rows], remarks = _hole_total(of_hole, measured[rows], soils[rows], correlation)
        notes[rows] = with_remarks(notes[rows], [(np.ones(len(rows), dtype=bool), text) for text in remarks])
    found = layers | {f"total_{kind}": values for kind, values in zip(KINDS, totals.T, strict=True)}
    extents = layer_extents(table)
    return Settlements(
        table,
        holes,
        thickness,
        soils,
        correlation,
        {name: found[name] for name in (*RESULTS, "note")},
        length_warnings(table, holes, thickness) + each.warnings + _warnings(model, table, found),
        None if extents is None else extents[0],
    )


def _warnings(model: Model, table: Table, found: Results) -> list[str]:
    warnings = unread_column_warnings(table, model.card)
    if not missing_inputs(model.card, table.values()):
        warnings += unused_column_warnings(without_layer_columns(table), model.card)
    empty, layers = np.isnan(found["settlement_pred"]), counted(len(table), "layer")
    if empty.any():
        warnings.append(f"No settlement in {table.rows_named(empty)}, so no total for its hole. See note.")
    outside = ~found["in_domain"] & ~empty
    if outside.any():
        warnings.append(f"Out of domain: {outside.sum():,} of {layers}. The totals include them; see note.")
    if model.card.layer_correlation is None and model.card.level is not None:
        warnings.append(
            "This model has not measured how layers err together, so a total adds up their bounds."
        )
    return warnings
