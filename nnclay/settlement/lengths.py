"""A table's thicknesses and depths, in metres."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.units import conversion, states_no_unit
from nnclay.tables.formats.ags.groups import MOST_FROM_SAMPLE_TOP
from nnclay.tables.interpretation.labels import DEPTHS, named_column
from nnclay.tables.interpretation.table import Column, Table

THICKNESS = "thickness"


def thickness_column(table: Table) -> Column | None:
    spellings = (THICKNESS, "layerthickness")
    column = named_column(table, spellings)
    others = {name: other for name, other in table.columns.items() if other is not column}
    rival = named_column(replace(table, columns=others), spellings)
    if column is not None and rival is not None and column.meaning.name == column.meaning.header:
        headers = f"'{column.meaning.header}' and '{rival.meaning.header}'"
        raise InputError(f"{table.source}: {headers} both give the thickness. Keep one, in one unit.")
    return column


def metres(table: Table, column: Column) -> Array:
    header, unit = column.meaning.header, read_heading(column.meaning.header).unit
    if column.meaning.name != header:  # the user's word, through --map
        unit = read_heading(column.meaning.name).unit or unit
    if column.fault or not column.meaning.numeric:
        raise InputError(f"{table.source}, {column.fault or f'column {header!r} must hold numbers.'}")
    factor = 1000.0 if states_no_unit(unit) else conversion(unit, THICKNESS, "mm")
    if factor is None:
        raise InputError(
            f"{table.source}: '{header}' is in '{unit}', which is no length that we know. Use m."
        )
    return column.values * factor / 1000


def depths(table: Table) -> Array | None:
    column, specimens = named_column(table, DEPTHS), table.columns.get("SPEC_DPTH")
    if column is None:
        return None
    tops = metres(table, column)
    if specimens is None or not specimens.meaning.numeric:
        return tops
    return np.where(np.abs(specimens.values - tops) <= MOST_FROM_SAMPLE_TOP, specimens.values, tops)
