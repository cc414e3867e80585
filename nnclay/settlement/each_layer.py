"""The settlement of each layer: by the two-line formula where its bend was measured, or else by a model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.inputs import missing_inputs
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array, Results
from nnclay.display import rounded
from nnclay.models.base import Model
from nnclay.models.table_prediction import predict_rows
from nnclay.settlement.two_lines import (
    CC_MODEL,
    KINDS,
    TOO_FAR,
    Measurements,
    TwoLines,
    measurements,
    natural_cc,
    soft_rows,
    two_lines,
    warnings_of,
)
from nnclay.soil.quantities import ADDED_STRESS, STRAIN, STRESS
from nnclay.tables.interpretation.table import Table

_MM_PER_M = 1000.0


@dataclass(frozen=True, eq=False)
class LayerSettlements:
    results: Results  # the settlement with its bounds, `in_domain` and `note`
    has_measured_cc: Array
    has_predicted_cc: Array
    warnings: list[str]


def _by_lines(lines: TwoLines, table: Table, thickness: Array) -> tuple[Array, Array]:
    """The settlement H·Δe/(1 + e0) in mm as (3, rows), and a mask of the rows that load the lines too far."""
    stress = table.quantity(STRESS)
    fall = lines.fall(stress, stress + table.quantity(ADDED_STRESS))
    fall[2] = np.minimum(fall[2], np.fmax(lines.e0, fall[0]))  # no more than the voids can be lost
    return _MM_PER_M * thickness * fall / (1 + lines.e0), lines.is_too_far(fall[0])


def _by_model(
    model: Model, table: Table, thickness: Array, e0: Array, is_needed: bool
) -> tuple[Array, Results]:
    """The settlement in mm from the model's strain as (3, rows), and its `in_domain` and `note`."""
    unknown = np.full(len(table), np.nan)
    if is_needed or not missing_inputs(model.card, table.values()):
        found = predict_rows(model, table)
    else:
        found = {"in_domain": np.zeros(len(table), dtype=bool), "note": np.full(len(table), "", dtype=object)}
    strain = np.array([found.get(f"{STRAIN}_{kind}", unknown) for kind in KINDS]) / 100
    closes_voids = strain[0] >= e0 / (1 + e0)
    found["in_domain"] = found["in_domain"] & ~closes_voids
    found["note"] = with_remarks(found["note"], [(closes_voids, "that strain would close every void")])
    return _MM_PER_M * thickness * strain, found


def _with_soft_cases(notes: Array, soft: Array, settlements: Array) -> Array:
    """Add to each soft layer's note what it would settle if it were normally consolidated."""
    notes = notes.copy()
    for row in np.flatnonzero(soft & np.isfinite(settlements[0])):
        central, lower, upper = settlements[:, row]
        bounds = "" if np.isnan(upper) else f" ({rounded(lower, 2)} to {rounded(upper, 2)})"
        case = (
            f"if this soft layer is normally consolidated, it settles about {rounded(central, 2)} mm{bounds}"
        )
        notes[row] = f"{notes[row]}; {case}" if notes[row] else case
    return notes


def _uses_lines(measured: Measurements, table: Table) -> tuple[Array, Array]:
    """Masks of the layers that follow the two lines, and of those among them that are marked as rigid."""
    is_rigid = measured.Cc == 0
    return is_rigid | (measured.give_lines & ~(table.quantity(STRESS) <= 0)), is_rigid


def settle_each(model: Model, table: Table, thickness: Array) -> LayerSettlements:
    """Work out each layer's settlement in mm, from its `thickness` in m."""
    measured, stress = measurements(table), table.quantity(STRESS)
    uses_lines, is_rigid = _uses_lines(measured, table)
    settlements, found = _by_model(model, table, thickness, measured.e0, not uses_lines.all())
    is_soft = soft_rows(model.card, table, measured.e0, found["in_domain"])
    is_soft &= ~uses_lines & ~np.isnan(settlements[0])
    has_cc = ~np.isnan(measured.Cc)
    predicted = natural_cc(table, (uses_lines | is_soft) & ~has_cc, model.card.level)
    lines = two_lines(table, measured, predicted, CC_MODEL)
    # A normally consolidated layer bends at its present stress.
    by_lines, too_far = _by_lines(
        replace(lines, bend=np.where(is_soft, stress, lines.bend)), table, thickness
    )
    by_lines[:, is_rigid] = 0.0
    settlements = np.where(uses_lines, by_lines, settlements)
    unused = [
        *measured.unused,
        *measured.without_lines(~uses_lines),
        (measured.give_lines & ~uses_lines, "preconsolidation is used only with a stress above 0"),
        (is_rigid, "Cc is 0, so the layer is taken not to settle"),
    ]
    remarks = [
        *unused,
        (uses_lines & too_far, TOO_FAR),
        *(
            (uses_lines & np.isnan(table.quantity(name)), f"{name} is missing")
            for name in (STRESS, ADDED_STRESS)
        ),
        (np.isnan(thickness), "thickness is missing"),
    ]
    notes = np.where(uses_lines, lines.notes, _with_soft_cases(found["note"], is_soft, by_lines))
    in_domain = np.where(uses_lines, lines.in_domain & ~too_far, found["in_domain"] & ~is_soft)
    results = {f"settlement_{kind}": values for kind, values in zip(KINDS, settlements, strict=True)}
    results |= {"in_domain": in_domain & ~np.isnan(settlements[0]), "note": with_remarks(notes, remarks)}
    warnings = warnings_of(table, unused)
    if is_soft.any():
        warnings.append(
            f"The clay is soft in {table.rows_named(is_soft)}, and may settle far more than is shown. "
            "Give its preconsolidation or OCR; see note."
        )
    return LayerSettlements(results, uses_lines & has_cc & ~is_rigid, uses_lines & ~has_cc, warnings)
