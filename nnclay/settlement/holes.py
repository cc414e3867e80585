"""Which rows of a table are one hole."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.tables.interpretation.labels import hole_labels
from nnclay.tables.interpretation.table import Table

ONLY_HOLE = "all"


def holes_of(table: Table) -> Array:
    """The label of each row's hole, or an empty text. Without a column of holes, each site is one hole."""
    labels, site = hole_labels(table), table.columns.get(table.file_column or "site")
    if labels is not None:
        return labels
    if site is not None:
        return np.array([category_text(label) for label in site.values], dtype=object)
    if len(table) > 1:
        table.notices.append("No column names the holes, so all rows are one. --map COLUMN=hole names it.")
    return np.full(len(table), ONLY_HOLE, dtype=object)
