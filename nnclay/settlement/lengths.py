"""A table's thicknesses and depths, in metres."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.units import conversion, is_imperial, states_no_unit
from nnclay.tables.formats.ags.groups import MOST_FROM_SAMPLE_TOP
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.labels import DEPTHS, named_column
from nnclay.tables.interpretation.table import Column, Table

THICKNESS = "thickness"
_TOPS = ("top", "layertop", "topdepth", "depthtop", "from", "depthfrom")
_BASES = (
    "base",
    "bottom",
    "layerbase",
    "layerbottom",
    "basedepth",
    "bottomdepth",
    "depthbase",
    "depthbottom",
    "to",
    "depthto",
)
_THICKEST = 200.0  # m


def thickness_columns(table: Table) -> list[Column]:
    """The column of thicknesses, or else the two of the layers' tops and bases. It is empty without those."""
    spellings = (THICKNESS, "layerthickness")
    column = named_column(table, spellings)
    if column is None:
        top, base = named_column(table, _TOPS), named_column(table, _BASES)
        return [top, base] if top and base else []
    others = {name: other for name, other in table.columns.items() if other is not column}
    rival = named_column(replace(table, columns=others), spellings)
    if rival is not None and column.meaning.name == column.meaning.header:
        headers = f"'{column.meaning.header}' and '{rival.meaning.header}'"
        raise InputError(f"{table.source}: {headers} both give the thickness. Keep one, in one unit.")
    return [column]


def _stated_unit(column: Column) -> str:
    """A column's unit, as --map gives it or else as its header does."""
    return read_heading(column.meaning.name).unit or read_heading(column.meaning.header).unit


def _require_plain_metres(table: Table, column: Column) -> None:
    """Ask for the unit of a length that states none, if the table's other units suggest feet."""
    for other in table.columns.values():
        if is_imperial(other.meaning.unit or _stated_unit(other)):
            header, name = column.meaning.header, read_heading(column.meaning.name).name
            raise InputError(
                f"{table.source}: '{header}' states no unit, and '{other.meaning.header}' is not metric. "
                f"If it is in feet, give {map_option(header, f'{name}[ft]')}. If it is in metres, give "
                f"{map_option(header, f'{name}[m]')}."
            )


def metres(table: Table, column: Column) -> Array:
    header, unit = column.meaning.header, _stated_unit(column)
    if column.fault or not column.meaning.numeric:
        raise InputError(f"{table.source}, {column.fault or f'column {header!r} must hold numbers.'}")
    if states_no_unit(unit):
        if column.in_file:
            _require_plain_metres(table, column)
        return column.values
    factor = conversion(unit, THICKNESS, "mm")
    if factor is None:
        raise InputError(
            f"{table.source}: '{header}' is in '{unit}', which is no length that we know. Use m."
        )
    return column.values * factor / 1000


def layer_thickness(table: Table) -> Array | None:
    """Each layer's thickness in metres, or None if no column gives it."""
    columns = thickness_columns(table)
    if not columns:
        return None
    lengths = [metres(table, column) for column in columns]
    thickness = lengths[0] if len(lengths) == 1 else lengths[1] - lengths[0]
    wrong = (thickness <= 0) | (thickness > _THICKEST)
    if wrong.any():
        headers = " minus ".join(f"'{column.meaning.header}'" for column in reversed(columns))
        raise InputError(
            f"{table.source}, {table.rows_named(wrong)}: {headers} must be above 0 and at most "
            f"{_THICKEST:g} m. If it is in another unit, state that in its header."
        )
    return thickness


def depths(table: Table) -> Array | None:
    column, specimens = named_column(table, DEPTHS), table.columns.get("SPEC_DPTH")
    if column is None:
        return None
    tops = metres(table, column)
    if specimens is None or not specimens.meaning.numeric:
        return tops
    return np.where(np.abs(specimens.values - tops) <= MOST_FROM_SAMPLE_TOP, specimens.values, tops)
