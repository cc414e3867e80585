"""The columns that an interpreted oedometer test adds to a table."""

from __future__ import annotations

import math

from nnclay.oedometer.curve import Interpretation
from nnclay.soil.quantities import INTRINSIC, LOWER_BOUND, NOTE

RESULTS = ("Cc", "Cr", "e100", "e1000", "preconsolidation", "stress_max")


def cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}"


def result_cells(found: Interpretation, intrinsic: bool, remarks: list[str]) -> dict[str, str]:
    notes = [*found.notes, *remarks]
    if not intrinsic and (cell(found.e100) or cell(found.e1000)):
        notes.append("e100 and e1000 are not intrinsic")
    marks = {LOWER_BOUND: str(found.is_lower_bound), INTRINSIC: str(intrinsic), NOTE: "; ".join(notes)}
    return {name: cell(getattr(found, name)) for name in RESULTS} | marks
