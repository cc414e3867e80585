"""The measured tables that are not ours to ship. Set NNCLAY_EXTERNAL_DATA to their folder."""

from __future__ import annotations

import os
import sys
from pathlib import Path

# The target and inputs of each table.
TABLES = {
    "cc_reconstituted": ("Cc", ["e0", "wL", "Ip"]),
    "cc_natural": ("Cc", ["e0", "w0", "wP", "Ip"]),
    "swell_percent": ("swell", ["w0", "gamma_d", "wL", "Ip"]),
    "swell_pressure": ("swell_pressure", ["w0", "Ip", "gamma_d", "FSI", "suction", "Sr"]),
}


STRAIN_INPUTS = ["stress", "added_stress", "e0", "w0", "wL", "Ip"]


def external(*parts: str) -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("NNCLAY_EXTERNAL_DATA", default), *parts)
    if not path.exists():
        sys.exit(f"{path} is missing. Set NNCLAY_EXTERNAL_DATA; docs/benchmarks.md names the sources.")
    return path


_CLAY_DATABASE = ["depth", "sigma_v0", "wL", "wP", "Ip", "w0", "St"]
# The same for the tables with gaps, and the column that their folds are grouped by.
GAP_TABLES = {
    "swell_percent_gaps": (
        "swell",
        ["Gs", "w0", "e0", "gamma_d", "wL", "wP", "Ip", "activity", "clay", "silt", "w_opt", "gamma_d_max"],
        "soil",
    ),
    "cc_uk_gaps": ("Cc", ["e0", "w0", "Gs", "gamma_d", "wL", "wP", "Ip"], "site"),
    "preconsolidation_gaps": ("preconsolidation", _CLAY_DATABASE, "site"),
    "strength_gaps": ("su", [*_CLAY_DATABASE, "preconsolidation"], "site"),
}
