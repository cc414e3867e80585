"""A plain table of oedometer stages, as one row per specimen."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.oedometer.curve import Stages, interpret
from nnclay.oedometer.results import cell, result_cells
from nnclay.soil.derive import obtainable
from nnclay.soil.names import key, read_heading
from nnclay.soil.units import conversion, plain_unit, states_no_unit
from nnclay.tables.grid import Grid, cell_text
from nnclay.tables.interpretation.table import Column, Table
from nnclay.tables.options import OedometerOptions

_SPELLINGS = {
    "stress": "stress, pressure, load, p, σ, σv, sigma, sigma v, sv, effective stress, vertical stress, "
    "applied stress, "
    "applied pressure, vertical effective stress, effective vertical stress, consolidation pressure, "
    "effective pressure, "
    "vertical pressure, normal stress, axial stress, surcharge",
    "e": "e, void ratio, voids ratio, void ratio e, final void ratio, e end, ef",
    "strain": "strain, axial strain, vertical strain, ε, εv, εa, eps, epsilon",
    "settlement": "settlement, total settlement, compression, deformation, displacement, Δh, dh, delta h, "
    "change in height",
    "height": "height, h, specimen height, sample height, thickness, final height",
    "h0": "h0, ho, initial height, height0, initial thickness, initial specimen height",
    "hs": "hs, height of solids, solids height",
    "stage": "stage, stage no, stage number, increment, increment no, step, load step",
}
_LABELS = (
    "specimen",
    "sample",
    "test",
    "id",
    "borehole",
    "hole",
    "bh",
    "loca",
    "location",
    "site",
    "depth",
    "soil",
)
_LABEL_ENDINGS = ("", "id", "no", "ref", "name", "number")
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "μm": 0.001, "um": 0.001}


def _spelling(column: Column) -> str:
    """Its header's name, or the one that --map gave it."""
    meaning = column.meaning
    renamed = meaning.name not in (meaning.header, read_heading(meaning.header).quantity)
    return key(read_heading(meaning.name if renamed else meaning.header).name)


def _roles(table: Table) -> dict[str, Column]:
    roles = {}
    for role, spellings in _SPELLINGS.items():
        known = set(map(key, spellings.split(",")))
        found = [c for c in table.columns.values() if _spelling(c) in known or c.meaning.quantity == role]
        exact = [column for column in found if column.meaning.name == role]
        if len(exact or found) > 1:
            headers = listing([repr(column.meaning.header) for column in found])
            raise InputError(
                f'{table.source}: {headers} could each be the {role}. Choose one with --map "COLUMN={role}".'
            )
        if found:
            roles[role] = (exact or found)[0]
    if "stress" not in roles or not roles.keys() & {"e", "strain", "settlement", "height"}:
        headers = listing([column.meaning.header for column in table.columns.values()], 20)
        raise InputError(
            f"{table.source} needs the columns stress, and e, strain, settlement or height. It has: "
            f"{headers}. "
            "Name them with --map."
        )
    return roles


def _numbers(table: Table, column: Column) -> Array:
    """Text in a cell is a gap, which that specimen's note then owns to."""
    if not column.meaning.numeric or "--decimal" in column.fault:
        raise InputError(f"{table.source}, {column.fault or f'column {column.meaning.header!r} holds text.'}")
    return column.values


def _in_unit(table: Table, column: Column, role: str) -> Array:
    """Stress in kPa, strain as a fraction, and lengths in mm."""
    values, unit = _numbers(table, column), read_heading(column.meaning.header).unit
    if role == "stress":
        factor = 1.0 if column.meaning.quantity else conversion(unit, "stress", "kPa")
    elif role == "strain" and states_no_unit(unit):
        factor = 0.01 if (np.abs(values) > 1).any() else 1.0
        table.notices.append(
            f"Took '{column.meaning.header}' as {'a percentage' if factor < 1 else 'a fraction'}."
        )
    elif role == "strain":
        percent = conversion(unit, "strain", "%")
        factor = percent and percent / 100
    else:
        factor = 1.0 if states_no_unit(unit) else _MILLIMETRES.get(plain_unit(unit))
    if factor is None:
        raise InputError(
            f"{table.source}: '{unit}' in '{column.meaning.header}' is no unit of {role} that we know."
        )
    return values * factor


def _specimens(table: Table) -> list[Array]:
    """Each one's rows. A label that is left empty continues the one above."""
    spellings = {label + ending for label in _LABELS for ending in _LABEL_ENDINGS}
    labels = [column.cells for column in table.columns.values() if _spelling(column) in spellings]
    rows: dict[tuple[str, ...], list[int]] = {}
    current = ("",) * len(labels)
    for row in range(len(table)):
        current = tuple(cells[row].strip() or above for cells, above in zip(labels, current, strict=True))
        rows.setdefault(current, []).append(row)
    return [np.array(own) for own in rows.values()]


def _first(values: Array) -> float:
    return float(next(iter(values[~np.isnan(values)]), np.nan))


def _void_ratios(readings: dict[str, Array], e0: float) -> Array:
    if "e" in readings:
        return readings["e"]
    h0 = _first(readings["h0"]) if "h0" in readings else np.nan
    if "height" in readings and np.isnan(h0):
        h0 = _first(readings["height"][readings["stress"] == 0])
    if "height" in readings and "hs" in readings:
        return readings["height"] / _first(readings["hs"]) - 1
    if "strain" in readings:
        strain = readings["strain"]
    else:
        strain = readings["settlement"] / h0 if "settlement" in readings else 1 - readings["height"] / h0
    if (
        "height" not in readings and _first(strain[np.argsort(-readings["stress"])]) < 0
    ):  # compression as negative
        strain = -strain
    return e0 - strain * (1 + e0)


def _require_convertible(table: Table, readings: dict[str, Array], quantities: Collection[str]) -> None:
    if "e" in readings or {"height", "hs"} <= readings.keys():
        return
    needs = [] if obtainable("e0", quantities) else ["e0 (or w0 and Gs)"]
    unloaded = "height" in readings and (readings["stress"] == 0).any()
    if not ("strain" in readings or "h0" in readings or unloaded):
        needs.append("h0, the initial height in mm")
    if needs:
        raise InputError(
            f"{table.source} needs {' and '.join(needs)} to give void ratios. Add a column, or give --set."
        )


def stage_grid(table: Table, options: OedometerOptions) -> Grid:
    roles = _roles(table)
    readings = {
        role: _numbers(table, column) if role in ("e", "stage") else _in_unit(table, column, role)
        for role, column in roles.items()
        if role != "stage" or column.meaning.numeric
    }
    others = {name: c for name, c in table.columns.items() if all(c is not taken for taken in roles.values())}
    for column in others.values():  # "void ratio" for the stages is no rival of e0
        if column.meaning.claims and not column.meaning.usable_as_given and column.meaning.claims != "e0":
            raise InputError(f"{table.source}: {column.meaning.doubt}")
    quantities = {
        c.meaning.quantity or "e0": c.values
        for c in others.values()
        if c.meaning.numeric and (c.meaning.quantity or c.meaning.claims == "e0")
    }
    _require_convertible(table, readings, quantities)
    specimens = _specimens(table)
    initial, derivations = np.full(len(specimens), np.nan), [""] * len(specimens)
    if obtainable("e0", quantities):
        inputs = Inputs.of_quantities(
            {name: [_first(v[rows]) for rows in specimens] for name, v in quantities.items()}, ["e0"]
        )
        initial, derivations = inputs.columns["e0"], inputs.notes.column().tolist()
    # Columns that change within a specimen describe its stages, and have no place in its row.
    carried = {
        name: column
        for name, column in others.items()
        if "e0" not in (column.meaning.quantity, column.meaning.claims)
        and all(len(set(column.values[rows][~column.gaps[rows]].tolist())) <= 1 for rows in specimens)
    }
    rows_out, found = [], []
    for rows, e0, derivation in zip(specimens, initial.tolist(), derivations, strict=True):
        own = {role: values[rows] for role, values in readings.items()}
        if derivation and "e" in own and own["stress"][0] == 0:  # a measured e0 beats a derived one
            e0, derivation = np.nan, ""
        with np.errstate(all="ignore"):
            stages = Stages(own["stress"], _void_ratios(own, e0), own.get("stage"), e0)
        found.append(interpret(stages, options.method, options.intrinsic))
        results = {"e0": cell(found[-1].e0)} | result_cells(
            found[-1], options.intrinsic, [derivation] if derivation else []
        )
        given = {
            f"{name}_input" if name in results else name: cell_text(
                next(iter(c.values[rows][~c.gaps[rows]].tolist()), None)
            )
            for name, c in carried.items()
        }
        rows_out.append((int(table.row_numbers[rows[0]]), given | results))
    records = [(0, list(rows_out[0][1])), *((line, list(record.values())) for line, record in rows_out)]
    taken = ", ".join(
        f"'{column.meaning.header}' as {role}"
        for role, column in roles.items()
        if column.meaning.header != role
    )
    notices = Table(table.source, "", others, table.row_numbers, table.notices).account() + (
        [f"Read {taken}."] if taken else []
    )
    return Grid(iter(records), f"{table.description}, one row per specimen", notices, True, ".", curves=found)
