"""Puts together one row of our columns from the AGS tests of a sample."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from nnclay.errors import InputError
from nnclay.soil.quantities import unit_of
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.groups import SPECIMEN_KEY, Group, Record, comparable
from nnclay.tables.grid import Grid, Row
from nnclay.tables.numbers import is_gap, is_number, plain_number

REMARKS = "ags_remarks"
LIMITS = {"wL": "LLPL_LL", "wP": "LLPL_PL", "Ip": "LLPL_PI"}
# The headings that describe a specimen's state, by group. A row takes them all from one specimen.
STATES = {
    "CONG": {
        "w0": "CONG_MCI",
        "e0": "CONG_IVR",
        "gamma_d": "CONG_DDEN",
        "Sr": "CONG_SATR",
        "swell_pressure": "CONG_SPRS",
    },
    "LDEN": {"w0": "LDEN_MC", "gamma_d": "LDEN_DDEN"},
    "SUCT": {"w0": "SUCT_MC", "gamma_d": "SUCT_DDEN", "suction": "SUCT_VAL"},
    "LNMC": {"w0": "LNMC_MC"},
}
_REMOULDED = re.compile(r"remou?ld|compact|reconstit|(?<!un)(?<!un-)disturbed|slurry", re.IGNORECASE)
_NO_TREATMENT = ("", "-", "0", "none", "n/a", "na", "nil", "no", "n", "untreated", "natural")


def treatment(record: Record, group: str) -> str:
    """Describe how the soil was treated before this test. Returns an empty text if it was not."""
    amount, kind = record.get(f"{group}_STAB", ""), record.get(f"{group}_STYP", "")
    if amount.lower() not in _NO_TREATMENT and comparable(amount) != 0:
        return f"treated with {amount} % {kind}".rstrip()
    if not amount and kind.lower() not in _NO_TREATMENT:
        return f"treated with {kind}"
    if record.get(f"{group}_ISNT", "").upper() in ("N", "NO"):
        return "not at its natural water content"
    return ""


def is_remoulded(record: Record, group: str) -> bool:
    return _REMOULDED.search(record.get(f"{group}_COND", "")) is not None


def closest(specimen: Record, tests: list[Record], headings: Sequence[str]) -> tuple[Record | None, str]:
    """Choose one of a sample's tests, and return it with a remark if the tests differ under `headings`.

    The test on the same specimen or at the same depth is preferred. If that does not decide, None is chosen.
    """

    def differ(records: list[Record]) -> list[str]:
        return [
            heading
            for heading in headings
            if len({comparable(record.get(heading, "").strip("#")) for record in records}) > 1
        ]

    differing = differ(tests)
    if not differing:
        return (tests[0] if tests else None), ""
    heading = differing[0]
    listed = " and ".join(dict.fromkeys(test.get(heading) or "none" for test in tests))
    for key in ("SPEC_REF", "SPEC_DPTH"):
        wanted = comparable(specimen.get(key, ""))
        same = [test for test in tests if comparable(test.get(key, "")) == wanted]
        if wanted != "" and same:
            tests = same
    if differ(tests):
        return None, f"{heading} left empty: the sample has {listed}"
    return tests[0], f"{heading}: of {listed}, the one from this specimen or depth"


@dataclass
class Specimen:
    """One row of the table, while it is being filled from the records of an AGS file."""

    line: int
    keys: Record  # the record that identifies the specimen
    cells: dict[str, tuple[str, str]] = field(default_factory=dict)  # our name: the value and its heading
    remarks: list[str] = field(default_factory=list)
    marks: list[str] = field(default_factory=list)  # remarks that belong in a prediction's note
    cautions: list[str] = field(default_factory=list)  # remarks that put the row out of domain
    results: dict[str, str] = field(default_factory=dict)  # further columns, in our units

    def take(self, record: Record, headings: Mapping[str, str]) -> None:
        """Copy a record's values into the row. `headings` maps our names to the AGS headings."""
        for name, heading in headings.items():
            value = record.get(heading, "")
            if not is_gap(value) and not is_number(value.strip("#")):
                self.remarks.append(f"{heading} left empty: {value[:20]!r} is no number")
            elif value:
                self.cells[name] = (value.strip("#"), heading)
                if "#" in value:
                    self.remarks.append(f"{heading} is an assumed value")

    def take_limits(self, record: Record) -> None:
        self.take(record, LIMITS)
        treated = treatment(record, "LLPL")
        if treated:
            self.cautions.append(f"the limits are of soil {treated}")

    def take_state(self, record: Record, group: str) -> None:
        """Copy a specimen's state into the row. A missing dry density is the bulk density over 1 + w."""
        self.take(record, STATES[group])
        bulk = plain_number(record.get(f"{group}_BDEN", ""), ".")
        water = plain_number(record.get(STATES[group]["w0"], ""), ".")
        if "gamma_d" not in self.cells and bulk and water and float(water[0]) >= 0:
            self.cells["gamma_d"] = (f"{float(bulk[0]) / (1 + float(water[0]) / 100):.4g}", f"{group}_BDEN")
        treated = treatment(record, group)
        if treated:
            self.cautions.append(f"w0 is of soil {treated}")
        if is_remoulded(record, group):
            self.marks.append(f"the {group} specimen was remoulded")

    def take_property(self, name: str, heading: str, tests: list[Record]) -> None:
        """Copy a value that holds for the whole sample, such as Gs, unless the row has it already."""
        if name not in self.cells:
            test, remark = closest(self.keys, [test for test in tests if test.get(heading)], [heading])
            self.remarks += filter(None, [remark])
            self.take(test or {}, {name: heading})


def _unit(groups: Mapping[str, Group], name: str, heading: str) -> str:
    """The unit that the file states for a heading, or else the unit in the AGS dictionary."""
    stated = groups[heading[:4]].units.get(heading, "") if heading[:4] in groups else ""
    return stated or ("Mg/m3" if heading.endswith("DEN") else unit_of(name))


def factor_of(groups: Mapping[str, Group], name: str, heading: str) -> float:
    """The factor that converts a heading's values to our unit for `name`, or NaN if its unit is unknown."""
    return conversion(_unit(groups, name, heading), name, unit_of(name)) or math.nan


def _column(groups: Mapping[str, Group], name: str, specimens: Sequence[Specimen], source: str) -> list[str]:
    """One quantity's header followed by its cells, all converted to the unit of the first value."""
    cells = [specimen.cells.get(name, ("", "")) for specimen in specimens]
    units = {heading: _unit(groups, name, heading) for value, heading in cells if value}
    first = next(iter(units.values()), "")
    factors = {unit: conversion(unit, name, unit_of(name)) for unit in units.values()}
    if len(set(factors.values())) > 1 and None in factors.values():
        raise InputError(f"{source} gives {' and '.join(units)} in different units.")

    def converted(value: str, heading: str) -> str:
        number = plain_number(value, ".")
        if number is None:
            return value
        factor, common = factors[units[heading]], factors[first]
        if factor and common and factor != common:
            return f"{float(number[0]) * factor / common:.6g}"
        return value

    header = name if factors.get(first, 1) == 1 else f"{name} [{first}]"
    return [header, *(converted(*cell) for cell in cells)]


def specimen_grid(
    groups: Mapping[str, Group],
    specimens: Sequence[Specimen],
    names: Sequence[str],
    description: str,
    source: str,
) -> Grid:
    """Make a grid of the specimens: their keys, the quantities `names`, any results, and the remarks."""
    columns = [[key, *(specimen.keys.get(key, "") for specimen in specimens)] for key in SPECIMEN_KEY]
    columns += [_column(groups, name, specimens, source) for name in names]
    columns += [[name, *(specimen.results[name] for specimen in specimens)] for name in specimens[0].results]
    columns.append([REMARKS, *("; ".join(s.cautions + s.marks + s.remarks) for s in specimens)])
    lines = [0, *(specimen.line for specimen in specimens)]
    rows: list[Row] = list(zip(lines, map(list, zip(*columns, strict=True)), strict=True))
    grid = Grid(iter(rows), description, header_first=True, decimal=".")
    grid.remarks = {specimen.line: specimen.marks for specimen in specimens}
    grid.cautions = {specimen.line: specimen.cautions for specimen in specimens}
    remarked = sum(map(bool, columns[-1][1:]))
    if remarked:
        grid.notices.append(
            f"Assumed, conflicting, treated or remoulded tests in {remarked} of {len(specimens)} rows; "
            f"see the column {REMARKS}."
        )
    return grid
