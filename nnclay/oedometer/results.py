"""The columns that an interpreted oedometer test adds to a table."""

from __future__ import annotations

import math
from collections.abc import Sequence

from nnclay.oedometer.curve import Interpretation
from nnclay.soil.quantities import INTRINSIC, LOWER_BOUND, NOTE

RESULTS = ("Cc", "Cr", "e100", "e1000", "preconsolidation", "stress_max")


def cell(value: float) -> str:
    """A result as text with six significant figures, or an empty text for NaN."""
    return "" if math.isnan(value) else f"{value:.6g}"


def wetting_columns(curves: Sequence[Interpretation]) -> dict[str, list[str]]:
    """The columns of swell and collapse in percent, and of the load at wetting. Empty ones are left out."""
    swell, collapse, stress = [], [], []
    for curve in curves:
        strain = curve.wetting.strain if curve.wetting else math.nan
        swell.append(cell(strain) if strain > 0 else "")
        collapse.append(cell(-strain) if strain < 0 else "")
        stress.append(cell(curve.wetting.stress) if curve.wetting else "")
    columns = {"swell": swell, "collapse": collapse, "wetting_stress": stress}
    return {name: cells for name, cells in columns.items() if any(cells)}


def result_cells(curve: Interpretation, intrinsic: bool, remarks: list[str]) -> dict[str, str]:
    """One test's results as text, by column. The curve's notes and the `remarks` are joined in its note."""
    notes = [*curve.notes, *remarks]
    if not intrinsic and (cell(curve.e100) or cell(curve.e1000)):
        notes.append("e100 and e1000 are not intrinsic")
    marks = {LOWER_BOUND: str(curve.is_lower_bound), INTRINSIC: str(intrinsic), NOTE: "; ".join(notes)}
    return {name: cell(getattr(curve, name)) for name in RESULTS} | marks
