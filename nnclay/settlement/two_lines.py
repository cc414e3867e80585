"""The classical compression curve: two straight lines in void ratio against log stress.

The slope is Cr up to the preconsolidation pressure, and Cc beyond it. Index tests cannot tell where that bend
lies, so settlements and curves follow these lines wherever the pressure was measured.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array, Results
from nnclay.models.loading import load_model
from nnclay.models.table_prediction import predict_rows
from nnclay.soil.checks import impossible, suspect
from nnclay.soil.quantities import SOFT_E0, SOFT_W0, STRESS, USUAL_GS
from nnclay.tables.interpretation.labels import named_column
from nnclay.tables.interpretation.table import Column, Table, parse_column
from nnclay.tables.interpretation.usual_gs import derived_with_usual_gs, with_usual_gs
from nnclay.tables.numbers import is_gap

Remarks = list[tuple[Array, str]]  # each is a mask of rows, and a text for their notes
KINDS = ("pred", "lo", "hi")
CC_MODEL = "cc-natural"
TOO_FAR = "Cc does not hold this far below e0"
BOUNDED_PRESSURE = "the measured preconsolidation is only a lower bound, and is not used"
_LEAST_SHARE_OF_E0 = 0.4  # virgin lines flatten out at about this share of e0
_USUAL_CR = np.array([[0.1], [0.05], [0.2]])  # as a share of Cc, for each of the KINDS
_OCR_TOLERANCE = 0.1
_LIKELY_OCR = (0.1, 200.0)  # beyond these, the pressure is probably in another unit


@dataclass(frozen=True, eq=False)
class Measurements:
    """What a table says about the two lines of each row. A value is NaN where it is absent or unusable."""

    e0: Array
    Cc: Array
    Cr: Array
    preconsolidation: Array
    assumptions: Remarks  # behind those values
    unused: Remarks  # about values that were measured, and cannot be used
    doubts: Remarks  # these put a row out of domain

    @property
    def give_lines(self) -> Array:
        """A mask of the rows whose lines have a measured bend."""
        return ~np.isnan(self.e0 + self.preconsolidation)

    def without_lines(self, rows: Array) -> Remarks:
        """Say why the measurements of these rows are not used, where they are too few to give the lines."""
        has_slope, has_bend = ~np.isnan(np.fmax(self.Cc, self.Cr)), ~np.isnan(self.preconsolidation)
        rows = rows & ~np.logical_or.reduce([told for told, _ in self.unused])
        return [
            (rows & has_slope & ~has_bend, "a measured Cc or Cr is used only with preconsolidation or OCR"),
            (rows & has_bend & np.isnan(self.e0), "preconsolidation is used only with e0 or w0"),
        ]


@dataclass(frozen=True, eq=False)
class TwoLines:
    """The lines of each row. `Cc` and `Cr` are (3, rows), with a slope for each of the KINDS."""

    e0: Array
    bend: Array
    Cc: Array
    Cr: Array
    in_domain: Array
    notes: Array

    def fall(self, start: Array, final: Array | float) -> Array:
        """How far the void ratio falls between two stresses, as (3, rows) with its bounds.

        With the bend at σp, that is Cr·log(min(final, σp)/start) + Cc·log(max(final, σp)/σp). The bounds are
        NaN where only measured slopes are involved, since their error is unknown.
        """
        with np.errstate(all="ignore"):
            reloading = np.log10(np.minimum(final, self.bend) / start)
            virgin = np.log10(np.maximum(final, self.bend) / self.bend)
            predicted, *bounds = self.Cr * reloading + self.Cc * virgin
        lower, upper = np.sort(bounds, axis=0)
        return np.array([predicted, *np.where((lower < upper) | (predicted == 0), [lower, upper], np.nan)])

    def is_too_far(self, fall: Array) -> Array:
        return self.e0 - fall < _LEAST_SHARE_OF_E0 * self.e0


def ocr_column(table: Table) -> Column | None:
    return named_column(table, ("ocr", "overconsolidation", "overconsolidationratio"))


def _ocr(table: Table, unused: Remarks) -> Array:
    column = ocr_column(table)
    if column is None:
        return np.full(len(table), np.nan)
    numeric = parse_column(replace(column.meaning, numeric=True), column.cells, table.row_numbers.tolist())
    values = column.values if column.meaning.numeric else numeric.values
    is_word = np.isnan(values) & ~np.array([is_gap(cell) for cell in column.cells])
    unused.append((is_word, "OCR is not a number, and is not used"))
    return values


def _preconsolidation(table: Table, unused: Remarks, doubts: Remarks) -> Array:
    """The pressure as given, or else OCR times the stress. Remarks on it are appended to the two lists."""
    given, ocr, stress = table.quantity("preconsolidation"), _ocr(table, unused), table.quantity(STRESS)
    is_given, from_ocr = given > 0, np.where(ocr > 0, ocr * stress, np.nan)
    is_bound = table.lower_bounds("preconsolidation") & is_given & (not table.keeps_lower_bounds)
    pressure = np.where(is_bound, np.nan, np.where(is_given, given, from_ocr))
    unused += [
        (is_bound, BOUNDED_PRESSURE),
        ((given <= 0) | (ocr <= 0), "a preconsolidation or OCR of zero or less is not used"),
        (~is_given & (ocr > 0) & np.isnan(stress), "OCR is used only with stress"),
        (
            is_given & (abs(from_ocr - given) > _OCR_TOLERANCE * given),
            "OCR contradicts preconsolidation, and is not used",
        ),
        (pressure < stress, "preconsolidation is below the stress, which takes its place"),
    ]
    least, most = (ratio * stress for ratio in _LIKELY_OCR)
    is_unlikely = (stress > 0) & ((pressure < least) | (pressure > most))
    doubts.append((is_unlikely, "preconsolidation is too far from the stress, so check its unit"))
    return np.where(pressure < stress, stress, pressure)


def measurements(table: Table) -> Measurements:
    """Gather e0, Cc, Cr (or else Cs) and the preconsolidation pressure from a table."""
    table.require_settled(["e0", "Cc", "Cr", "Cs", "preconsolidation"])
    e0, rests_on_gs = derived_with_usual_gs(table, "e0")
    Cc, Cr, Cs = map(table.quantity, ("Cc", "Cr", "Cs"))
    is_bound = table.lower_bounds("Cc") & ~np.isnan(Cc) & (not table.keeps_lower_bounds)
    assumptions = [(rests_on_gs, f"e0 rests on Gs = {USUAL_GS}")]
    unused = [(is_bound, "the measured Cc is only a lower bound, and is not used")]
    doubts = [(found.rows, found.text) for found in suspect(table.quantities()) if "w0" in found.names]
    pressure = _preconsolidation(table, unused, doubts)
    values = np.array([e0, np.where(is_bound, np.nan, Cc), np.where(np.isnan(Cr), Cs, Cr), pressure])
    for anomaly in impossible(table.quantities()):  # a model refuses those rows, and its note says why
        values[1:, anomaly.rows] = np.nan
    return Measurements(values[0], values[1], values[2], values[3], assumptions, unused, doubts)


def soft_rows(card: ModelCard, table: Table, e0: Array, in_domain: Array) -> Array:
    """Mask the soft clays that a model of strain cannot speak for.

    The model itself misses those whose `e0` could only be derived with the usual Gs.
    """
    is_soft = (e0 >= SOFT_E0) | (table.quantity("w0") >= SOFT_W0)
    return is_soft & (~in_domain | any(void.advice for void in card.voids))


def natural_cc(table: Table, rows: Array, level: float | None) -> Results:
    """Predict Cc with the ready model of natural clays, if any of the `rows` needs that."""
    if not rows.any():
        return {"in_domain": rows, "note": np.full(len(table), "", dtype=object)}
    model = load_model(CC_MODEL)
    return predict_rows(
        model if level in (None, model.card.level) else model.at_level(level), with_usual_gs(table)
    )


def two_lines(table: Table, measured: Measurements, predicted: Results, model_name: str) -> TwoLines:
    """Complete the measurements: Cc from a model's `predicted` results, and Cr as a usual share of Cc."""
    has_cc, has_cr, unknown = ~np.isnan(measured.Cc), ~np.isnan(measured.Cr), np.full(len(table), np.nan)
    central = predicted.get("Cc_pred", unknown)
    Cc = np.where(has_cc, measured.Cc, [predicted.get(f"Cc_{kind}", central) for kind in KINDS])
    Cr = np.where(has_cr, measured.Cr, _USUAL_CR * Cc)
    cautions = [*measured.doubts, (measured.Cr > Cc[0], "Cr is above Cc, which no soil has")]
    without_model = with_remarks(np.full(len(table), "", dtype=object), table.remarks + table.cautions)
    remarks = [
        (has_cc, "Cc is as measured, and its error is in no interval"),
        (~has_cc, f"Cc is from {model_name}"),
        (has_cr, "Cr is as measured"),
        (~has_cr, "Cr is taken as 0.1 of Cc, or 0.05 to 0.2 for the interval"),
        *measured.assumptions,
        *cautions,
    ]
    is_cautioned = np.logical_or.reduce([rows for rows, _ in cautions + table.cautions])
    return TwoLines(
        measured.e0,
        measured.preconsolidation,
        Cc,
        Cr,
        (has_cc | predicted["in_domain"]) & ~is_cautioned,
        with_remarks(np.where(has_cc, without_model, predicted["note"]), remarks),
    )


def warnings_of(table: Table, unused: Remarks) -> list[str]:
    return [f"In {table.rows_named(rows)}, {text}." for rows, text in unused if rows.any()]
