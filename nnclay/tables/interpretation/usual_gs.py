"""The one place where a specific gravity is assumed for rows that have none."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.soil.derive import obtainable
from nnclay.soil.quantities import USUAL_GS
from nnclay.tables.interpretation.table import Table, computed_column


def with_usual_gs(table: Table) -> Table:
    """A copy of the table in which every missing Gs is the usual one of clays."""
    filled = computed_column("Gs", np.nan_to_num(table.quantity("Gs"), nan=USUAL_GS))
    return replace(table, columns=table.columns | {"Gs": replace(filled, in_file=False)})


def _derived(table: Table, name: str) -> Array:
    given = table.quantities()
    return (
        Inputs.of_quantities(given, [name]).columns[name] if obtainable(name, given) else table.quantity(name)
    )


def derived_with_usual_gs(table: Table, name: str) -> tuple[Array, Array]:
    """A quantity as measured or derived, and a mask of the rows in which it rests on the usual Gs."""
    known, assumed = _derived(table, name), _derived(with_usual_gs(table), name)
    return np.where(np.isnan(known), assumed, known), np.isnan(known) & ~np.isnan(assumed)
