"""A table's thicknesses and depths, in metres."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import ADDED_STRESS, MADE_LAYERS, STRESS
from nnclay.soil.units import conversion, factor_between, is_imperial, states_no_unit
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
_ROUNDING = 0.02  # m


def extent_columns(table: Table) -> list[Column]:
    """The two columns of the layers' tops and bases, or an empty list."""
    top, base = named_column(table, _TOPS), named_column(table, _BASES)
    return [top, base] if top and base and top.meaning.numeric and base.meaning.numeric else []


def thickness_columns(table: Table) -> list[Column]:
    """The column of thicknesses, or else the two of the layers' tops and bases. It is empty without those."""
    spellings = (THICKNESS, "layerthickness")
    column = named_column(table, spellings)
    if column is None:
        return extent_columns(table)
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
    """Ask for the unit of a length that states none, unless the table's other units go with metres."""
    extents = {id(extent) for extent in extent_columns(table)}
    for other in table.columns.values():
        unit = other.meaning.unit or _stated_unit(other)
        if {id(column), id(other)} == extents and unit and factor_between(unit, "m") != 1:
            likely = unit
        elif is_imperial(unit):
            likely = "ft"
        else:
            continue
        header, name = column.meaning.header, read_heading(column.meaning.name).name
        choices = " or ".join(map_option(header, f"{name}[{choice}]") for choice in (likely, "m"))
        raise InputError(
            f"{table.source}: '{header}' states no unit, and '{other.meaning.header}' is in {unit}. "
            f"Say which it is in: {choices}."
        )


def metres(table: Table, column: Column) -> Array:
    header, unit = column.meaning.header, _stated_unit(column)
    if column.fault or not column.meaning.numeric:
        raise InputError(f"{table.source}, {column.fault or f'column {header!r} must hold numbers.'}")
    if states_no_unit(unit):
        if column.in_file and not table.columns.keys() >= MADE_LAYERS:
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
    extents = layer_extents(table)
    if extents is not None:  # as when only one of several files has a column of thicknesses
        thickness = np.where(np.isnan(thickness), extents[1] - extents[0], thickness)
    wrong = (thickness <= 0) | (thickness > _THICKEST)
    if wrong.any():
        headers = " minus ".join(f"'{column.meaning.header}'" for column in reversed(columns))
        raise InputError(
            f"{table.source}, {table.rows_named(wrong)}: {headers} must be above 0 and at most "
            f"{_THICKEST:g} m. If it is in another unit, state that in its header."
        )
    return thickness


def layer_extents(table: Table) -> Array | None:
    """The layers' tops and bases in metres, as two rows.

    It is None unless they are plainly depths. Beside a thickness they may be levels, or in any unit.
    """
    try:
        extents = np.array([metres(table, column) for column in extent_columns(table)])
    except InputError:
        return None
    return extents if len(extents) and not (extents[1] <= extents[0]).any() else None


def _about_extents(table: Table, extents: Array, holes: Array, thickness: Array) -> list[str]:
    top, base = extents
    order = np.lexsort([top, np.unique(holes, return_inverse=True)[1]])
    steps = np.zeros(len(table))
    steps[order[1:]] = (top[order][1:] - base[order][:-1]) * (holes[order][1:] == holes[order][:-1])
    steps[np.isin(holes, holes[np.isnan(top + base)])] = 0  # the order of such a hole's layers is unknown
    problems = {
        "the layer overlaps the one above, and the total counts both": steps < -_ROUNDING,
        "there is a gap above the layer, which the total leaves out": steps > _ROUNDING,
        "the thickness is used, though it is not the base minus the top": abs(base - top - thickness)
        > _ROUNDING,
    }
    return [f"In {table.rows_named(rows)}, {text}." for text, rows in problems.items() if rows.any()]


def length_warnings(table: Table, holes: Array, thickness: Array) -> list[str]:
    """Warn of layers that do not fit together, and of stresses without a unit beside lengths in feet."""
    extents = layer_extents(table)
    warnings = [] if extents is None else _about_extents(table, extents, holes, thickness)
    stresses = [table.columns.get(name) for name in (STRESS, ADDED_STRESS, "preconsolidation")]
    bare = [repr(column.meaning.header) for column in stresses if column and not column.meaning.unit]
    if bare and any(is_imperial(_stated_unit(column)) for column in thickness_columns(table)):
        warnings.append(
            f"The lengths are in feet, and no unit is stated for {listing(bare)}, so kPa is assumed. If that "
            "is wrong, state the unit in the header."
        )
    return warnings


def depths(table: Table) -> Array | None:
    column, specimens = named_column(table, DEPTHS), table.columns.get("SPEC_DPTH")
    if column is None:
        return None
    tops = metres(table, column)
    if specimens is None or not specimens.meaning.numeric:
        return tops
    return np.where(np.abs(specimens.values - tops) <= MOST_FROM_SAMPLE_TOP, specimens.values, tops)
