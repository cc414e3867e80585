"""Made-up rows for checking an export."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, Variable
from nnclay.arithmetic.ops import Array


def trial_inputs(inputs: Sequence[Variable], rows: int = 256, gaps: bool = True) -> dict[str, Array]:
    """Random inputs across and slightly beyond the known ranges, in every category, and with gaps
    if allowed.
    """
    rng = np.random.default_rng(0)
    rows = max([rows, *(2 * len(variable.categories) for variable in inputs)])
    columns = {}
    for v in inputs:
        low, high = (-1.0, 1.0) if v.low is None or v.high is None else (v.low, v.high)
        if v.categories:
            columns[v.name] = rng.permutation(np.arange(rows) % len(v.categories))
        else:
            columns[v.name] = low + (high - low) * rng.uniform(-0.05, 1.05, rows)
        if gaps and v.optional:
            columns[v.name][rng.random(rows) < 0.2] = GAP_CODE if v.categories else np.nan
    return columns
