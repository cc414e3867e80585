"""The settlement of each layer of a table, and of each hole."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.inputs import Inputs, missing_inputs
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError, counted
from nnclay.models.base import Model
from nnclay.models.table_prediction import predict_rows, unused_column_warnings
from nnclay.published.profiles import CompressibleLayer
from nnclay.settlement.ground import CAUTION
from nnclay.settlement.holes import holes_of
from nnclay.settlement.lengths import THICKNESS, metres, thickness_column
from nnclay.settlement.totals import total_interval
from nnclay.soil.checks import impossible
from nnclay.soil.derive import obtainable
from nnclay.soil.quantities import ADDED_STRESS, STRAIN, STRESS
from nnclay.tables.interpretation.table import Table
from nnclay.tables.interpretation.usual_gs import derived_with_usual_gs

KINDS = ("pred", "lo", "hi")
RESULTS = (*(f"{name}_{kind}" for name in ("settlement", "total") for kind in KINDS), "in_domain")
LIMITS = (
    "This is the one-dimensional primary settlement of laboratory specimens, which sampling has disturbed."
)
_INDICES = ("Cc", "Cr", "preconsolidation")
_MEASURED = "from the measured Cc, Cr and preconsolidation, which give no interval"
_MM_PER_PERCENT = 10.0  # of one metre
_THICKEST = 200.0  # m


@dataclass(frozen=True, eq=False)
class Settlements:
    layers: Table
    holes: Array
    thickness: Array
    soils: Array  # layers with one number have the same index tests
    correlation: float
    results: Results  # `RESULTS` and the note
    warnings: list[str]


def _thickness(table: Table) -> Array:
    column = thickness_column(table)
    lacking = [name for name in (STRESS, ADDED_STRESS) if name not in table.quantities()]
    table.require_settled([STRESS, ADDED_STRESS, "e0", *_INDICES])
    if column is None or lacking:
        raise InputError(
            f"{table.source} has no column {', '.join([THICKNESS] * (column is None) + lacking)}. A "
            "layer needs "
            "a thickness, a stress and an added_stress. To make layers from samples, give --load and "
            "--water-table."
        )
    thickness = metres(table, column)
    wrong = (thickness <= 0) | (thickness > _THICKEST)
    if wrong.any():
        raise InputError(
            f"{table.source}, {table.rows_named(wrong)}: '{column.meaning.header}' must be above 0 "
            "and at most "
            f"{_THICKEST:g} m. If it is in another unit, state that in its header."
        )
    return thickness


def _from_indices(table: Table, thickness: Array) -> tuple[Array, list[tuple[Array, str]]]:
    """The settlement in mm of each layer with a measured Cc, Cr and preconsolidation, and remarks on the
    rows.
    """
    given, nothing = table.quantities(), np.full(len(table), np.nan)
    e0 = Inputs.of_quantities(given, ["e0"]).columns["e0"] if obtainable("e0", given) else nothing
    Cc, Cr, knee = map(table.quantity, _INDICES)
    stress, added = given[STRESS], given[ADDED_STRESS]
    complete = ~np.isnan(Cc + Cr + knee)
    is_bound = complete & table.lower_bounds("Cc") & (not table.keeps_lower_bounds)
    remarks = [
        (is_bound, "the measured Cc is only a lower bound, and is not used"),
        (complete & np.isnan(e0), "the measured Cc is not used, as it needs e0"),
        (~complete & ~np.isnan(Cc), "the measured Cc is used only with Cr and preconsolidation"),
    ]
    wrong = np.logical_or.reduce([np.zeros(len(table), bool), *(found.rows for found in impossible(given))])
    settlement = nothing.copy()
    for row in np.flatnonzero(complete & ~is_bound & ~wrong & ~np.isnan(e0 + thickness + stress + added)):
        try:
            layer = CompressibleLayer(
                thickness[row],
                e0[row],
                Cc[row],
                stress[row],
                added[row],
                Cr[row],
                max(knee[row], stress[row]),
            )
            settlement[row] = 1000 * layer.settlement()
        except InputError as error:
            problem = str(error).partition(";")[0].rstrip(".")
            remarks.append((np.arange(len(table)) == row, f"the measured Cc is not used ({problem})"))
    used = ~np.isnan(settlement)
    remarks.append((used & (knee < stress), "preconsolidation is below the stress, which takes its place"))
    return settlement, [(used, _MEASURED), *remarks]


def _predicted(model: Model, table: Table, is_needed: bool) -> Results:
    if is_needed or not missing_inputs(model.card, table.values()):
        return predict_rows(model, table)
    empty = {f"{STRAIN}_pred": np.full(len(table), np.nan), "note": np.full(len(table), "", dtype=object)}
    return empty | {"in_domain": np.zeros(len(table), dtype=bool)}


def _voids(table: Table) -> Array:
    """The strain in percent at which each layer would have no voids left."""
    e0, _ = derived_with_usual_gs(table, "e0")
    return 100 * e0 / (1 + e0)


def _layer_results(model: Model, table: Table, thickness: Array) -> tuple[Results, Array]:
    """Each layer's results, and a mask of the layers that were worked out from their measured indices."""
    measured, remarks = _from_indices(table, thickness)
    used, nothing = ~np.isnan(measured), np.full(len(table), np.nan)
    found = _predicted(model, table, not used.all())
    results = {
        f"settlement_{kind}": np.where(
            used,
            measured if kind == "pred" else np.nan,
            _MM_PER_PERCENT * thickness * found.get(f"{STRAIN}_{kind}", nothing),
        )
        for kind in KINDS
    }
    closes_voids = ~used & (found[f"{STRAIN}_pred"] >= _voids(table))
    cautioned = np.logical_or.reduce(
        [closes_voids, np.isnan(thickness), *(rows for rows, _ in table.cautions)]
    )
    without_model = with_remarks(np.full(len(table), "", dtype=object), table.remarks + table.cautions)
    remarks += [
        (closes_voids, "that strain would close every void"),
        (np.isnan(thickness), "thickness is missing"),
    ]
    results["in_domain"] = (used | found["in_domain"]) & ~cautioned
    results["note"] = with_remarks(np.where(used, without_model, found["note"]), remarks)
    return results, used


def _soils(model: Model, table: Table) -> Array:
    names = [name for name in model.card.input_names if name not in (STRESS, ADDED_STRESS)]
    columns = [
        values for name, values in table.values().items() if name in (*names, "wP") and values.dtype == float
    ]
    tests = np.nan_to_num(np.column_stack([np.zeros(len(table)), *columns]), nan=-1.0)
    return np.unique(tests, axis=0, return_inverse=True)[1].ravel()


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
        remarks.append("the total's interval leaves out the error of the measured layers")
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
    layers, measured = _layer_results(model, table, thickness)
    correlation = 1.0 if card.layer_correlation is None else card.layer_correlation
    soils, totals, notes = _soils(model, table), np.empty((len(table), 3)), layers["note"]
    order = np.argsort(holes, kind="stable")
    for rows in np.split(order, np.flatnonzero(holes[order][1:] != holes[order][:-1]) + 1):
        of_hole = {name: values[rows] for name, values in layers.items()}
        totals[rows], remarks = _hole_total(of_hole, measured[rows], soils[rows], correlation)
        notes[rows] = with_remarks(notes[rows], [(np.ones(len(rows), dtype=bool), text) for text in remarks])
    found = layers | {f"total_{kind}": values for kind, values in zip(KINDS, totals.T, strict=True)}
    return Settlements(
        table,
        holes,
        thickness,
        soils,
        correlation,
        {name: found[name] for name in (*RESULTS, "note")},
        _warnings(model, table, found),
    )


def _warnings(model: Model, table: Table, found: Results) -> list[str]:
    known = ("top", "base", "sample_depth", "unit_weight", *RESULTS)
    thickness = thickness_column(table)
    spare = {
        name: column
        for name, column in table.columns.items()
        if column is not thickness and name not in known
    }
    warnings = []
    if not missing_inputs(model.card, table.values()):
        warnings += unused_column_warnings(replace(table, columns=spare), model.card)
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
