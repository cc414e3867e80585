"""The columns that an interpreted oedometer test adds to a table, and how later commands heed them."""

from __future__ import annotations

import math

from nnclay.soil.oedometer import Interpretation

LOWER_BOUND, INTRINSIC, NOTE = "lower_bound", "intrinsic", "note"
BOUNDED = ("Cc", "preconsolidation")  # by LOWER_BOUND
RESULTS = ("Cc", "Cr", "e100", "e1000", "preconsolidation", "stress_max")
ABOUT_THE_TEST = ("stress_max", LOWER_BOUND, INTRINSIC)


def cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}"


def result_cells(found: Interpretation, intrinsic: bool, remarks: list[str]) -> dict[str, str]:
    notes = [*found.notes, *remarks]
    if not intrinsic and (cell(found.e100) or cell(found.e1000)):
        notes.append("e100 and e1000 are not intrinsic")
    marks = {LOWER_BOUND: str(found.is_lower_bound), INTRINSIC: str(intrinsic), NOTE: "; ".join(notes)}
    return {name: cell(getattr(found, name)) for name in RESULTS} | marks
