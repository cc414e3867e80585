"""Whole studies left out in turn."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from external_data import TABLES, external

from nnclay.arithmetic.ops import Array

INPUTS = TABLES["cc_natural"][1]
FEWEST_ROWS = 10
FULLY_LOADED = 800  # kPa; below it, the Cc of cc_uk_gaps is only a lower bound


def natural_clays() -> pd.DataFrame:
    return pd.read_csv(external("tables", "cc_natural.csv"))


def uk_clays() -> pd.DataFrame:
    table = pd.read_csv(external("tables", "cc_uk_gaps.csv"))
    return table[table["stress_max"] >= FULLY_LOADED]


def larger_studies(table: pd.DataFrame) -> Iterator[tuple[str, Array]]:
    for study, rows in table["study"].value_counts().items():
        if rows >= FEWEST_ROWS:
            yield study, (table["study"] == study).to_numpy()


def power_law(seen: pd.DataFrame, held: pd.DataFrame, inputs: list[str]) -> Array:
    """Least squares on logarithms."""
    fitted, new = (np.column_stack([np.log(rows[inputs]), np.ones(len(rows))]) for rows in (seen, held))
    return np.exp(new @ np.linalg.lstsq(fitted, np.log(seen["Cc"]))[0])
