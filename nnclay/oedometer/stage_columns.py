"""Finds the readings in a table of stages, and converts them to our units.

A column's role is the quantity that it holds, such as "stress" or "settlement". Where a unit would have to be
guessed, an error asks for it.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import filterfalse, pairwise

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
_HIGHEST_STRESS = (65.0, 50_000.0)  # the usual range of a test's highest load, in kPa
_OTHER_STRESS_UNITS = ("kg/cm2", "tsf", "bar", "MPa", "ksf", "t/m2", "Pa", "psf")
_OTHER_LENGTH_UNITS = ("cm", "in", "0.01mm", "0.002mm", "μm")
_HEIGHT = (5.0, 100.0)  # the plausible range of a specimen's height, in mm
# The plausible range of each length, as shares of the specimen's height.
_SHARES = {"h0": (0.7, 3), "height": (0.3, 1.5), "hs": (1 / 16, 1), "settlement": (0.003, 0.9)}
_LENGTHS = ("h0", "height", "hs", "settlement", "stage_settlement")


def _require_numbers(table: Table, column: Column) -> None:
    """Raise if a column's decimal mark is in doubt, or if it has unreadable cells and many gaps.

    A few unreadable cells are taken as gaps, which the specimens' notes then mention.
    """
    if column.needs_decimal or (column.fault and column.gaps.mean() > 0.3):
        raise InputError(f"{table.source}, {column.fault}")


def _as_void_ratios(table: Table, column: Column, stress: Array) -> Column | None:
    """Parse a column as void ratios, if it has no other meaning and falls with the load. Otherwise None."""
    meaning = column.meaning
    unit = read_heading(meaning.header).unit
    if meaning.quantity or meaning.claims not in (None, "e") or (is_unit(unit) and not states_no_unit(unit)):
        return None
    if not column.in_file:
        return None
    as_e = Meaning(meaning.header, "e", True, "e", decimal=meaning.decimal)
    parsed = parse_column(as_e, list(column.cells), table.row_numbers.tolist())
    if (~parsed.gaps).sum() < 3:
        return None
    e, loads = parsed.values[~parsed.gaps], stress[~parsed.gaps]
    peak = np.nan_to_num(loads).argmax()
    falls = e[peak] < e[: peak + 1].max() and e.max() < 8 * e.min()
    return parsed if falls and fits("e", e) else None


def _show_one_specimen(first: Array, second: Array) -> bool:
    """Whether two columns describe the same specimen.

    They do if they are the start and end of each stage, or are linearly related as height and void ratio are.
    """
    if np.allclose(first[1:], second[:-1], equal_nan=True):
        return True
    both = ~np.isnan(first + second)
    return (
        both.sum() > 3
        and not np.allclose(first[both], second[both])
        and np.corrcoef(first[both], second[both])[0, 1] > 0.99995
    )


def _are_separate_specimens(voids: Collection[Column]) -> bool:
    """Whether several columns of void ratios are one specimen each, and not parts of a single test."""
    headers = [column.meaning.header for column in voids]
    if any(" #" in header or OF_THE_TEST.search(header) for header in headers):  # such as "e unloading"
        return False
    numbered = all(re.search(r"[3-9]|\d\d|[A-Za-z]{2}\W*\d", header) for header in headers)
    if not numbered and any(_show_one_specimen(left.values, right.values) for left, right in pairwise(voids)):
        return False
    # Heights and gauges start alike in every specimen, and void ratios do not.
    starts = {round(float(column.values[0]), 6) for column in voids}
    return len(starts) > 1 or all(re.search(r"\be\b|void", header, re.IGNORECASE) for header in headers)


def _stacked(table: Table, voids: dict[str, Column]) -> Table:
    """Stack the columns `voids` into one column e, and add a column that names each row's specimen."""
    headers, row_lists, void_ratios = [], [], []
    for column in voids.values():
        filled = np.flatnonzero([bool(cell.strip()) for cell in column.cells])
        headers.append(column.meaning.header)
        row_lists.append(filled)
        void_ratios.append(column.values[filled])
    rows, e = np.concatenate(row_lists), np.concatenate(void_ratios)
    columns = {
        name: replace(column, cells=[column.cells[row] for row in rows], values=column.values[rows])
        for name, column in table.columns.items()
        if name not in voids
    }
    label = "specimen" if "specimen" not in columns else "specimen name"
    names = np.repeat(np.array(headers, dtype=object), list(map(len, row_lists)))
    columns = {label: Column(Meaning(label, label, False), names.tolist(), names), **columns}
    columns["e"] = Column(Meaning("e", "e", True, "e"), [""] * len(e), e)
    notice = f"Read {listing([repr(header) for header in headers])} as the void ratios of one specimen each."
    return replace(
        table, columns=columns, row_numbers=table.row_numbers[rows], notices=[*table.notices, notice]
    )


def one_row_per_stage(table: Table) -> Table:
    """Reshape a table with a column of void ratios per specimen, so that the specimens follow each other.

    Any other table is returned as it is.
    """
    quantities = table.quantities()
    if "stress" not in quantities or quantities.keys() & set(STAGE_READINGS):
        return table
    voids = {}
    for name, column in table.columns.items():
        parsed = _as_void_ratios(table, column, quantities["stress"])
        if parsed is not None:
            voids[name] = parsed
    if len(voids) < 2 or not _are_separate_specimens(voids.values()):
        return table
    for column in voids.values():
        _require_numbers(table, column)
    return _stacked(table, voids)


def _lacking_roles_error(table: Table, lacking: list[str]) -> InputError:
    """The error for a table without stresses or readings. It names a column with an unknown unit, if any."""
    for column in table.columns.values():
        header, heading = column.meaning.header, read_heading(column.meaning.header, True)
        role = "e" if heading.quantity in STAGE_READINGS else heading.quantity
        if role in lacking and heading.unit and not column.meaning.quantity:
            doubt = unknown_unit_doubt(header, str(heading.quantity), heading.unit, np.zeros(0))
            return InputError(f"{table.source}: {doubt}")
    headers = listing([column.meaning.header for column in table.columns.values()], 20)
    options = " ".join(map_option("COLUMN", role) for role in lacking)
    return InputError(
        f"{table.source} needs the columns stress, and e, strain, settlement or height. It has: "
        f"{headers}. Name them, as in {options}."
    )


def stage_columns(table: Table) -> dict[str, Column]:
    """The columns that describe the stages, by role. There must be a stress and at least one reading."""
    roles = {
        str(column.meaning.quantity): column
        for column in table.columns.values()
        if column.meaning.quantity in ROLES
    }
    lacking = []
    if "stress" not in roles:
        lacking.append("stress")
    if roles.keys().isdisjoint(STAGE_READINGS):
        lacking.append("e")
    for column in table.columns.values():
        meaning = column.meaning
        if meaning.claims and (not meaning.usable_as_given or (lacking and meaning.claims in ROLES)):
            raise InputError(f"{table.source}: {meaning.doubt}")
    if lacking:
        raise _lacking_roles_error(table, lacking)
    for column in roles.values():
        _require_numbers(table, column)
    return roles


def _lacks_unit(column: Column) -> bool:
    """Whether a column of the file states no unit. A value from --set is always in our unit."""
    return column.in_file and states_no_unit(column.meaning.unit)


def _largest(values: Array) -> float:
    return float(np.nan_to_num(np.abs(values)).max())


def _ask_for_unit(table: Table, column: Column, problem: str, units: list[str]) -> InputError:
    header, role = column.meaning.header, column.meaning.quantity
    options = " or ".join(map_option(header, f"{role}[{unit}]") for unit in units)
    return InputError(f"{table.source}: '{header}' states no unit, and {problem}. Say which: {options}.")


def _stresses(table: Table, column: Column) -> Array:
    """The stresses in kPa. Without a stated unit, a highest load that is unlikely for kPa is an error."""
    highest, (low, high) = _largest(column.values), _HIGHEST_STRESS
    if _lacks_unit(column) and highest and not low <= highest <= high:
        units = [
            unit
            for unit in _OTHER_STRESS_UNITS
            if low <= highest * (conversion(unit, "stress", "kPa") or 0) <= high
        ]
        problem = f"a highest load of {highest:g} is unlikely for kPa"
        raise _ask_for_unit(table, column, problem, [*units[:4], "kPa"])
    return column.values


def _strains(table: Table, column: Column) -> Array:
    """The strains as fractions. Without a stated unit, they are taken as percentages if any is above 1."""
    if not _lacks_unit(column):
        return column.values / 100
    in_percent = _largest(column.values) > 1
    table.notices.append(
        f"Took '{column.meaning.header}' as {'a percentage' if in_percent else 'a fraction'}."
    )
    return column.values / (100 if in_percent else 1)


def _typical_size(role: str, values: Array) -> float:
    """The size by which a length's unit is judged: the range of a settlement, or the median of any other."""
    given = values[~np.isnan(values)]
    if not len(given):
        return np.nan
    return float(np.ptp(given) if role == "settlement" else np.median(given))


def _millimetres(unit: str) -> float:
    return conversion(unit, "height", "mm") or 1.0


def _stated_units(lengths: Iterable[Column]) -> list[str]:
    """The units of the lengths that have one. A value from --set is in mm."""
    with_unit = filterfalse(_lacks_unit, lengths)
    return [plain_unit(column.meaning.unit) if column.in_file else "mm" for column in with_unit]


def _infer_length_unit(
    table: Table, column: Column, size: float, plausible: tuple[float, float], units: list[str]
) -> str:
    """The only one of `units` that puts `size` in the `plausible` range in mm. Otherwise ask the user."""

    def is_plausible(unit: str) -> bool:
        return plausible[0] <= size * _millimetres(unit) <= plausible[1]

    possible = list(filter(is_plausible, units))
    if len(possible) != 1:
        suggested = possible or [*filter(is_plausible, _OTHER_LENGTH_UNITS), "mm"]
        raise _ask_for_unit(table, column, "the other lengths do not settle it", suggested)
    if units != ["mm"]:
        table.notices.append(f"Took '{column.meaning.header}' to be in {possible[0]}.")
    return possible[0]


def _length_factors(table: Table, roles: dict[str, Column]) -> dict[str, float]:
    """The factor that brings each length to mm, by role. It is 1 if the reader has converted it already.

    A length without a unit is in mm or in another length's unit, whichever gives a plausible specimen.
    """
    lengths = {role: roles[role] for role in _LENGTHS if role in roles}
    factors = dict.fromkeys(lengths, 1.0)
    heights = [role for role in ("h0", "height") if role in lengths]
    if not heights:
        return factors
    stated = _stated_units(lengths.values())
    units = list({_millimetres(unit): unit for unit in ["mm", *stated]}.values())
    # The other lengths are judged against the height, so a height with a unit comes first.
    heights.sort(key=lambda role: _lacks_unit(lengths[role]))
    height = None
    for role in dict.fromkeys([*heights, *lengths]):
        column, size = lengths[role], _typical_size(role, lengths[role].values)
        if not size > 0:
            continue
        if _lacks_unit(column) and (stated or height):
            least, most = _SHARES.get(role, (0, 0.5))
            plausible = _HEIGHT if height is None else (height * least, height * most)
            factors[role] = _millimetres(_infer_length_unit(table, column, size, plausible, units))
        height = height or size * factors[role]
    return factors


def readings_of(table: Table, roles: dict[str, Column]) -> tuple[dict[str, Array], dict[str, float]]:
    """Convert the columns to readings by role, with stress in kPa, strain as a fraction and lengths in mm.

    Also returns the step that each reading of compression was rounded to, in the same units.
    """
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
