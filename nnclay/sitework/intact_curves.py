"""The compression curves of intact soils, which start at their initial void ratio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.models.base import Model
from nnclay.models.table_prediction import predict_rows
from nnclay.published.equations.compression_lines import hong_2010_yield
from nnclay.settlement.two_lines import (
    BOUNDED_PRESSURE,
    CC_MODEL,
    TOO_FAR,
    Measurements,
    Remarks,
    TwoLines,
    measurements,
    natural_cc,
    soft_rows,
    two_lines,
    warnings_of,
)
from nnclay.sitework.curve_points import Curves, label_columns
from nnclay.soil.quantities import ADDED_STRESS, STRAIN, STRESS, USUAL_GS
from nnclay.tables.interpretation.labels import row_labels
from nnclay.tables.interpretation.table import Table, computed_column
from nnclay.tables.interpretation.usual_gs import derived_with_usual_gs

_SEATING_STRESS = 10.0  # kPa; e0 is taken to hold there, unless the table gives the present stress
_ASSUMED_BEND = 50.0  # kPa

_BETTER_MODEL = "for stiff clay, use strain-natural, which needs none"
_NORMALLY_CONSOLIDATED = (
    f"no preconsolidation is given, so the clay is taken as normally consolidated; {_BETTER_MODEL}"
)
_UNKNOWN_BEND = f"no preconsolidation is given, so {_ASSUMED_BEND:g} kPa is assumed; {_BETTER_MODEL}"


def _bend(model: Model, table: Table, measured: Measurements) -> tuple[Array, Array, Remarks]:
    """The stress from which Cc holds, a mask of the rows in which that is a guess, and what was assumed."""
    bend = np.where(measured.give_lines, measured.preconsolidation, table.quantity("yield_stress"))
    guesses = {"the measured preconsolidation is only a lower bound": table.quantity("preconsolidation")}
    if model.card.name.startswith("cc-reconstituted"):
        yield_stress = hong_2010_yield(measured.e0, derived_with_usual_gs(table, "eL")[0])
        guesses["the curve starts at the remoulded yield stress of hong-2010-yield"] = np.asarray(
            yield_stress
        )
    else:
        guesses[_NORMALLY_CONSOLIDATED] = table.quantity(STRESS)
    guesses[_UNKNOWN_BEND] = np.full(len(table), _ASSUMED_BEND)
    assumptions = []
    for text, guess in guesses.items():
        assumptions.append((~(bend > 0) & (guess > 0), text))
        bend = np.where(bend > 0, bend, guess)
    guessed = np.logical_or.reduce([rows for rows, text in assumptions if text.endswith(_BETTER_MODEL)])
    return bend, guessed, assumptions


def _measurements(model: Model, table: Table) -> Measurements:
    measured = measurements(table)
    if np.isnan(measured.e0).all():
        raise InputError(
            f"A curve from {model.card.name} starts at e0, and {table.source} gives neither e0 nor w0."
        )
    return measured


def _starting_stress(table: Table) -> Array:
    """The stress at which each row's void ratio is taken to be e0."""
    present = table.quantity(STRESS)
    return np.where(present > 0, present, _SEATING_STRESS)


def _told(assumptions: Remarks) -> list[str]:
    return [f"In {counted(int(rows.sum()), 'row')}, {text}." for rows, text in assumptions if rows.any()]


def _anchors(table: Table, e0: Array) -> tuple[Array, Array, Array]:
    """A stress and a void ratio that each curve goes through, and a mask of the rows where they were
    measured.

    An oedometer test's first stage is used if there is one, because the first load also beds the specimen in,
    and no model of load steps has learned that.
    """
    stress, e, is_measured = _starting_stress(table), e0.copy(), np.zeros(len(table), dtype=bool)
    for row, test in enumerate(table.curves):
        if len(test.envelope):
            stress[row], e[row], is_measured[row] = (
                test.stress[test.envelope[0]],
                test.e[test.envelope[0]],
                True,
            )
    return stress, e, is_measured


def _in_load_steps(model: Model, table: Table, e0: Array, stresses: Array) -> tuple[Curves, Remarks]:
    """Curves from a model of strain. Each point is reached from the curve's anchor in one load step.

    Also returns what was assumed for them.
    """
    points = []
    start, first_e, is_measured = _anchors(table, e0)
    is_present = table.quantity(STRESS) > 0
    assumptions = [
        (derived_with_usual_gs(table, "e0")[1], f"e0 rests on Gs = {USUAL_GS}"),
        (is_measured, "the curve goes through the test's first stage"),
        (
            ~is_measured & ~is_present,
            f"e0 is taken to hold at {_SEATING_STRESS:g} kPa, as no stress is given",
        ),
    ]
    for stress in stresses:
        step = {STRESS: np.minimum(start, stress), ADDED_STRESS: np.abs(stress - start)}
        columns = table.columns | {name: computed_column(name, values) for name, values in step.items()}
        points.append(predict_rows(model, replace(table, columns=columns)))
    found = {name: np.column_stack([point[name] for point in points]) for name in points[0]}
    is_unloading = (stresses < start[:, None]) & ~is_measured[:, None]
    per_percent = np.where(is_unloading, np.nan, np.sign(stresses - start[:, None]) * (1 + e0[:, None]) / 100)
    values, *bounds = (
        first_e[:, None] - per_percent * found.get(f"{STRAIN}_{kind}", np.nan)
        for kind in ("pred", "hi", "lo")
    )
    lower, upper = np.minimum(*bounds), np.maximum(*bounds)
    notes = [
        with_remarks(
            of_model, [*assumptions, (below, "below the stress of e0"), (e <= 0, "no voids would be left")]
        )
        for of_model, below, e in zip(found["note"].T, is_unloading.T, values.T, strict=True)
    ]
    curves = Curves(
        "stress",
        "e",
        "preconsolidation",
        stresses,
        np.where(values > 0, values, np.nan),
        np.full(len(table), np.nan),
        found["in_domain"] & (values > 0),
        np.column_stack(notes),
        label_columns(table),
        row_labels(table),
        None if model.card.level is None else (lower.clip(0), upper),
    )
    return curves, assumptions


def _along_lines(lines: TwoLines, table: Table, stresses: Array, has_band: bool) -> Curves:
    """Curves that follow the two lines from e0."""
    start = np.fmin(_starting_stress(table), lines.bend)
    falls = np.array([lines.fall(start, stress) for stress in stresses])  # (stresses, 3, rows)
    values, upper, lower = (lines.e0 - falls).transpose(1, 2, 0)
    too_far = lines.is_too_far(falls[:, 0])
    notes = with_remarks(lines.notes, [(np.isnan(lines.e0), "e0 is missing")])
    return Curves(
        "stress",
        "e",
        "preconsolidation",
        stresses,
        np.where(values > 0, values, np.nan),
        lines.bend,
        lines.in_domain[:, None] & ~too_far.T & ~np.isnan(values),
        np.column_stack([with_remarks(notes, [(rows, TOO_FAR)]) for rows in too_far]),
        label_columns(table),
        row_labels(table),
        (lower.clip(0), upper) if has_band else None,
        corners=lines.e0 - lines.fall(start, lines.bend)[0],
    )


def _has_stages(table: Table) -> Array:
    """A mask of the rows that are oedometer tests. Their curves show the model, to be judged by the test."""
    return np.array([len(test.envelope) > 0 for test in table.curves] or np.zeros(len(table)), dtype=bool)


def _with_remarks(curves: Curves, remarks: Remarks) -> Curves:
    return replace(curves, notes=np.column_stack([with_remarks(notes, remarks) for notes in curves.notes.T]))


def _either(rows: Array, chosen: Curves, others: Curves) -> Curves:
    """The curves of `chosen` in these rows, and those of `others` in the rest."""

    def points(first: Array, second: Array) -> Array:
        return np.where(rows[:, None], first, second)

    band = None
    if chosen.band and others.band:
        band = points(chosen.band[0], others.band[0]), points(chosen.band[1], others.band[1])
    return replace(
        others,
        values=points(chosen.values, others.values),
        limits=np.where(rows, chosen.limits, others.limits),
        in_domain=points(chosen.in_domain, others.in_domain),
        notes=points(chosen.notes, others.notes),
        band=band,
        corners=chosen.corners,
    )


def curves_from_strains(model: Model, table: Table, stresses: Array) -> Curves:
    """Curves from a model of strain, or from the two lines where the table gives their bend."""
    measured, has_stages, level = _measurements(model, table), _has_stages(table), model.card.level
    curves, assumptions = _in_load_steps(model, table, measured.e0, stresses)
    uses_lines = measured.give_lines & ~has_stages
    is_missed = soft_rows(model.card, table, measured.e0, np.ones(len(table), bool)) & curves.in_domain.any(
        axis=1
    )
    curves = replace(curves, in_domain=curves.in_domain & ~is_missed[:, None])
    curves = _with_remarks(curves, [(is_missed, "soft clay needs its preconsolidation pressure")])
    if uses_lines.any():
        predicted = natural_cc(table, uses_lines & np.isnan(measured.Cc), level)
        lines = two_lines(table, measured, predicted, CC_MODEL)
        curves = _either(uses_lines, _along_lines(lines, table, stresses, level is not None), curves)
    unused = [
        (rows & ~has_stages, text) for rows, text in measured.unused + measured.without_lines(~uses_lines)
    ]
    remarks = [(has_stages, "the curve is the model's, and does not use the test's results"), *unused]
    assumptions = [(rows & ~uses_lines, text) for rows, text in assumptions]
    assumptions.append(
        (uses_lines, "the curve is two straight lines that meet at the given preconsolidation")
    )
    warnings = _told([*assumptions, remarks[0]]) + warnings_of(table, unused)
    return replace(_with_remarks(curves, remarks), warnings=warnings)


def curves_from_cc(model: Model, table: Table, stresses: Array) -> Curves:
    """Curves from a model of Cc: two lines that bend at a measured or assumed preconsolidation pressure."""
    measured, has_stages = _measurements(model, table), _has_stages(table)
    bend, guessed, assumptions = _bend(model, table, measured)
    assumptions += [
        (has_stages, "the curve is the model's, and does not use the test's Cc"),
        (~has_stages & ~np.isnan(measured.Cc), "the measured Cc takes the place of the model's"),
    ]
    measured = replace(measured, Cc=np.where(has_stages, np.nan, measured.Cc), preconsolidation=bend)
    lines = two_lines(table, measured, predict_rows(model, table), model.card.name)
    lines = replace(lines, in_domain=lines.in_domain & ~guessed)
    curves = _along_lines(lines, table, stresses, model.card.level is not None)
    unused = [(rows & ~has_stages, text) for rows, text in measured.unused if text != BOUNDED_PRESSURE]
    warnings = _told(assumptions + measured.assumptions) + warnings_of(table, unused)
    return replace(_with_remarks(curves, assumptions + unused), warnings=warnings)
