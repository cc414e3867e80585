"""A synthetic log, whose inputs drift, and whose target also depends on a series that is not measured."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.signal import lfilter

_MEMORY, _WARM_UP = 0.98, 500


def synthetic_log(seed: int, rows: int) -> pd.DataFrame:
    """y = s0 + sin s1 + 0.5·s4 + noise, for five AR(1) series of unit variance. s4 is not in the table."""
    rng = np.random.default_rng(seed)
    shocks = rng.normal(0, np.sqrt(1 - _MEMORY**2), (_WARM_UP + rows, 5))
    series = lfilter([1], [1, -_MEMORY], shocks, axis=0)[_WARM_UP:]
    y = series[:, 0] + np.sin(series[:, 1]) + 0.5 * series[:, 4] + rng.normal(0, 0.05, rows)
    return pd.DataFrame(series[:, :4], columns=["s0", "s1", "s2", "s3"]).assign(y=y)
