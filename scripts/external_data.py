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


def external(*parts: str) -> Path:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("NNCLAY_EXTERNAL_DATA", default), *parts)
    if not path.exists():
        sys.exit(f"{path} is missing. Set NNCLAY_EXTERNAL_DATA; docs/benchmarks.md names the sources.")
    return path
