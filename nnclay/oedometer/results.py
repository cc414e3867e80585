"""The columns that an interpreted oedometer test adds to a table."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nnclay.oedometer.curve import Interpretation
from nnclay.soil.quantities import INTRINSIC, LOWER_BOUND, NOTE

RESULTS = ("Cc", "Cr", "e100", "e1000", "preconsolidation", "stress_max")


def cell(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.6g}"


def wetting_columns(curves: Sequence[Interpretation]) -> dict[str, list[str]]:
    """Swell and collapse in percent, and the load they happened under; each only if a test has it."""
    strains = [curve.wetting.strain if curve.wetting else math.nan for curve in curves]
    columns = {
        "swell": [cell(strain) if strain > 0 else "" for strain in strains],
        "collapse": [cell(-strain) if strain < 0 else "" for strain in strains],
        "wetting_stress": [cell(curve.wetting.stress) if curve.wetting else "" for curve in curves],
    }
    return {name: cells for name, cells in columns.items() if any(cells)}


def result_cells(found: Interpretation, intrinsic: bool, remarks: list[str]) -> dict[str, str]:
    notes = [*found.notes, *remarks]
    if not intrinsic and (cell(found.e100) or cell(found.e1000)):
        notes.append("e100 and e1000 are not intrinsic")
    marks = {LOWER_BOUND: str(found.is_lower_bound), INTRINSIC: str(intrinsic), NOTE: "; ".join(notes)}
    return {name: cell(getattr(found, name)) for name in RESULTS} | marks
