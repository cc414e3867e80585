"""The readings in a table of stages, in our units, with a question wherever a unit would be a guess."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.oedometer.history import rounding_step
from nnclay.oedometer.specimen_rows import OF_THE_TEST
from nnclay.soil.evidence import fits
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import STAGE_QUANTITIES, STAGE_READINGS
from nnclay.soil.units import conversion, is_unit, plain_unit, states_no_unit
from nnclay.tables.interpretation.advice import map_option, unknown_unit_doubt
from nnclay.tables.interpretation.meaning import Meaning
from nnclay.tables.interpretation.table import Column, Table, parse_column

ROLES = ("stress", *STAGE_QUANTITIES)
_HIGHEST_STRESS = (65.0, 50_000.0)  # kPa, in most tests
_OTHER_STRESS_UNITS = ("kg/cm2", "tsf", "bar", "MPa", "ksf", "t/m2", "Pa", "psf")
_HEIGHT = (5.0, 100.0)  # mm
# As shares of the specimen's height.
_SHARES = {"h0": (0.7, 3), "height": (0.3, 1.5), "hs": (1 / 16, 1), "settlement": (0.003, 0.9)}
_LENGTHS = ("h0", "height", "hs", "settlement", "stage_settlement")


def _require_numbers(table: Table, column: Column) -> None:
    """Other text in a cell is a gap, which that specimen's note then owns to."""
    if column.needs_decimal or (column.fault and column.gaps.mean() > 0.3):
        raise InputError(f"{table.source}, {column.fault}")


def _as_void_ratios(table: Table, column: Column, stress: Array) -> Column | None:
    """A column that has no other meaning, if it falls with the load as a void ratio does."""
    meaning = column.meaning
    unit = read_heading(meaning.header).unit
    if meaning.quantity or meaning.claims not in (None, "e") or (is_unit(unit) and not states_no_unit(unit)):
        return None
    as_e = Meaning(meaning.header, "e", True, "e", decimal=meaning.decimal)
    parsed = parse_column(as_e, list(column.cells), table.row_numbers.tolist()) if column.in_file else column
    if not column.in_file or (~parsed.gaps).sum() < 3:
        return None
    e, loads = parsed.values[~parsed.gaps], stress[~parsed.gaps]
    peak = np.nan_to_num(loads).argmax()
    falls = e[peak] < e[: peak + 1].max() and e.max() < 8 * e.min()
    return parsed if falls and fits("e", e) else None


def _show_one_specimen(first: Array, second: Array) -> bool:
    """As the start and end of each stage do, or a height and a void ratio."""
    if np.allclose(first[1:], second[:-1], equal_nan=True):
        return True
    both = ~np.isnan(first + second)
    return (
        both.sum() > 3
        and not np.allclose(first[both], second[both])
        and np.corrcoef(first[both], second[both])[0, 1] > 0.99995
    )


def one_row_per_stage(table: Table) -> Table:
    """A table with a column of void ratios for each specimen, as one in which they follow each other."""
    quantities = table.quantities()
    if "stress" not in quantities or quantities.keys() & set(STAGE_READINGS):
        return table
    found = {name: _as_void_ratios(table, c, quantities["stress"]) for name, c in table.columns.items()}
    voids = {name: column for name, column in found.items() if column is not None}
    headers = [column.meaning.header for column in voids.values()]
    numbered = all(re.search(r"[3-9]|\d\d|[A-Za-z]{2}\W*\d", header) for header in headers)
    same = any(_show_one_specimen(a.values, b.values) for a, b in pairwise(voids.values()))
    is_branch = any(" #" in header or OF_THE_TEST.search(header) for header in headers)
    # Heights and gauges start alike in every specimen, and void ratios do not.
    starts = {round(float(column.values[0]), 6) for column in voids.values()}
    named = all(re.search(r"\be\b|void", header, re.IGNORECASE) for header in headers)
    if len(voids) < 2 or (same and not numbered) or is_branch or (len(starts) == 1 and not named):
        return table
    for column in voids.values():
        _require_numbers(table, column)
    own_rows = [np.flatnonzero([bool(cell.strip()) for cell in column.cells]) for column in voids.values()]
    rows = np.concatenate(own_rows)
    columns = {
        name: replace(column, cells=[column.cells[row] for row in rows], values=column.values[rows])
        for name, column in table.columns.items()
        if name not in voids
    }
    label = "specimen" if "specimen" not in columns else "specimen name"
    names = np.repeat(np.array(headers, dtype=object), list(map(len, own_rows)))
    e = np.concatenate([column.values[own] for column, own in zip(voids.values(), own_rows, strict=True)])
    columns = {label: Column(Meaning(label, label, False), names.tolist(), names), **columns}
    columns["e"] = Column(Meaning("e", "e", True, "e"), [""] * len(e), e)
    notice = f"Read {listing([repr(header) for header in headers])} as the void ratios of one specimen each."
    return replace(
        table, columns=columns, row_numbers=table.row_numbers[rows], notices=[*table.notices, notice]
    )


def stage_columns(table: Table) -> dict[str, Column]:
    """By role."""
    roles = {c.meaning.quantity: c for c in table.columns.values() if c.meaning.quantity in ROLES}
    lacking = ["stress"] * ("stress" not in roles) + ["e"] * (not roles.keys() & set(STAGE_READINGS))
    for column in table.columns.values():
        meaning = column.meaning
        if meaning.claims and (not meaning.usable_as_given or (lacking and meaning.claims in ROLES)):
            raise InputError(f"{table.source}: {meaning.doubt}")
    for column in table.columns.values() if lacking else ():
        header, heading = column.meaning.header, read_heading(column.meaning.header, True)
        role = "e" if heading.quantity in STAGE_READINGS else heading.quantity
        if role in lacking and heading.unit and not column.meaning.quantity:
            doubt = unknown_unit_doubt(header, str(heading.quantity), heading.unit, np.zeros(0))
            raise InputError(f"{table.source}: {doubt}")
    if lacking:
        headers = listing([column.meaning.header for column in table.columns.values()], 20)
        options = " ".join(map_option("COLUMN", role) for role in lacking)
        raise InputError(
            f"{table.source} needs the columns stress, and e, strain, settlement or height. It has: "
            f"{headers}. Name them, as in {options}."
        )
    for column in roles.values():
        _require_numbers(table, column)
    return {str(role): column for role, column in roles.items()}


def _is_bare(column: Column) -> bool:
    """A value from --set is in our unit."""
    return column.in_file and states_no_unit(column.meaning.unit)


def _largest(values: Array) -> float:
    return float(np.nan_to_num(np.abs(values)).max())


def _ask_for_unit(table: Table, column: Column, problem: str, units: list[str]) -> InputError:
    header, role = column.meaning.header, column.meaning.quantity
    options = " or ".join(map_option(header, f"{role}[{unit}]") for unit in units)
    return InputError(f"{table.source}: '{header}' states no unit, and {problem}. Say which: {options}.")


def _stresses(table: Table, column: Column) -> Array:
    highest, (low, high) = _largest(column.values), _HIGHEST_STRESS
    if _is_bare(column) and highest and not low <= highest <= high:
        units = [
            u for u in _OTHER_STRESS_UNITS if low <= highest * (conversion(u, "stress", "kPa") or 0) <= high
        ]
        problem = f"a highest load of {highest:g} is unlikely for kPa"
        raise _ask_for_unit(table, column, problem, [*units[:4], "kPa"])
    return column.values


def _strains(table: Table, column: Column) -> Array:
    """As fractions."""
    if not _is_bare(column):
        return column.values / 100
    in_percent = _largest(column.values) > 1
    table.notices.append(
        f"Took '{column.meaning.header}' as {'a percentage' if in_percent else 'a fraction'}."
    )
    return column.values / (100 if in_percent else 1)


def _size(role: str, values: Array) -> float:
    given = values[~np.isnan(values)]
    if not len(given):
        return np.nan
    return float(np.ptp(given) if role == "settlement" else np.median(given))


def _millimetres(unit: str) -> float:
    return conversion(unit, "height", "mm") or 1.0


def _length_factors(table: Table, roles: dict[str, Column]) -> dict[str, float]:
    """A length without a unit is in mm or in the others' unit, whichever gives a possible specimen."""
    lengths = {role: roles[role] for role in _LENGTHS if role in roles}
    stated = [plain_unit(c.meaning.unit) if c.in_file else "mm" for c in lengths.values() if not _is_bare(c)]
    units = list({_millimetres(unit): unit for unit in ["mm", *stated]}.values())
    factors = dict.fromkeys(lengths, 1.0)
    heights = sorted(
        (role for role in ("h0", "height") if role in lengths), key=lambda r: _is_bare(lengths[r])
    )
    height = None
    for role in dict.fromkeys([*heights, *lengths]) if heights else ():
        column, size = lengths[role], _size(role, lengths[role].values)
        if _is_bare(column) and size > 0 and (stated or height):
            shares = _SHARES.get(role, (0, 0.5))
            low, high = _HEIGHT if height is None else (height * shares[0], height * shares[1])
            possible = [unit for unit in units if low <= size * _millimetres(unit) <= high]
            if len(possible) != 1:
                others = [
                    u
                    for u in ("cm", "in", "0.01mm", "0.002mm", "μm")
                    if low <= size * _millimetres(u) <= high
                ]
                problem = "the other lengths do not settle it"
                raise _ask_for_unit(table, column, problem, possible or [*others, "mm"])
            factors[role] = _millimetres(possible[0])
            if stated and units != ["mm"]:
                table.notices.append(f"Took '{column.meaning.header}' to be in {possible[0]}.")
        height = height or (size * factors[role] if size > 0 else None)
    return factors


def readings_of(table: Table, roles: dict[str, Column]) -> tuple[dict[str, Array], dict[str, float]]:
    """Stress in kPa, strain as a fraction and lengths in mm; and the step that each was rounded to."""
    readings = {role: column.values for role, column in roles.items()}
    readings |= {role: readings[role] * factor for role, factor in _length_factors(table, roles).items()}
    readings["stress"] = _stresses(table, roles["stress"])
    if "time" in roles:  # a stage's load and number may be written only beside its first reading
        later = np.diff(readings["time"], prepend=np.inf) > 0
        for role in readings.keys() & {"stress", "stage"}:
            above = np.where(np.isnan(readings[role]) & later, 0, np.arange(len(later)))
            readings[role] = readings[role][np.maximum.accumulate(above)]
    if "strain" in roles:
        readings["strain"] = _strains(table, roles["strain"])
    steps = {}
    for role in roles.keys() & set(STAGE_READINGS):
        written = roles[role].values / roles[role].meaning.factor
        steps[role] = rounding_step(written) * _largest(readings[role]) / (_largest(written) or 1)
    return readings, steps
