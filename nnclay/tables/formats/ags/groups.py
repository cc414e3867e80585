"""Parses an AGS4 file into groups of records, and identifies each record's sample and specimen."""

from __future__ import annotations

import csv
import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field

from nnclay.errors import InputError
from nnclay.soil.units import factor_between, states_no_unit
from nnclay.tables.numbers import plain_number

Record = dict[str, str]  # one line of data, by heading
Key = tuple[float | str, ...]  # identifies a sample or a specimen
SAMPLE_KEY = ("LOCA_ID", "SAMP_TOP", "SAMP_REF", "SAMP_TYPE", "SAMP_ID")
SPECIMEN_KEY = (*SAMPLE_KEY, "SPEC_REF", "SPEC_DPTH")
STRATA = "GEOL"
GROUPS = ("LLPL", "LNMC", "LPDN", "LDEN", "GRAG", "SUCT", "CONG", "CONS", STRATA)
MOST_FROM_SAMPLE_TOP = 3.0  # m; a specimen that lies further from the top of its sample has a wrong depth
_MOST_LINES_IN_A_RECORD = 50
# Each heading of a depth, and the one whose unit it shares if it states none.
_DEPTHS = {"SAMP_TOP": "SPEC_DPTH", "SPEC_DPTH": "SAMP_TOP", "GEOL_TOP": "GEOL_BASE", "GEOL_BASE": "GEOL_TOP"}


@dataclass
class Group:
    """One table of an AGS file, such as LLPL for the Atterberg limits."""

    headings: list[str] = field(default_factory=list)
    units: Record = field(default_factory=dict)
    records: list[tuple[int, Record]] = field(default_factory=list)  # each with its line number
    fault: str = ""  # describes the first line that could not be read


def sound_groups(groups: Mapping[str, Group], needed: Collection[str]) -> tuple[dict[str, Group], list[str]]:
    """The groups of tests that were read without a fault, and a notice for each of the others.

    A fault in one of the `needed` groups is an error.
    """
    for name in needed:
        if name in groups and groups[name].fault:
            raise InputError(groups[name].fault)
    tests = {name: group for name, group in groups.items() if name != STRATA}
    notices = [f"Group {name} was left out: {group.fault}" for name, group in tests.items() if group.fault]
    return {name: group for name, group in tests.items() if not group.fault}, notices


def comparable(text: str) -> float | str:
    """Convert a field to a number if it is one, so that a depth of 2.0 matches one of 2.00."""
    return float(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else text


def sample_of(record: Record) -> Key:
    return tuple(comparable(record.get(h, "")) if h == "SAMP_TOP" else record.get(h, "") for h in SAMPLE_KEY)


def by_sample(group: Group) -> dict[Key, list[Record]]:
    tests = defaultdict(list)
    for _, record in group.records:
        tests[sample_of(record)].append(record)
    return dict(tests)


def number(text: str) -> float:
    """A field's value, or NaN if it is not a number. The # that marks an assumed value is ignored."""
    plain = plain_number(text.strip("#"), ".")
    return float(plain[0]) if plain else math.nan


def specimen_of(record: Record) -> Key:
    return (*sample_of(record), record.get("SPEC_REF", ""), comparable(record.get("SPEC_DPTH", "")))


def depth_of(record: Record) -> float:
    """The depth of a record's specimen, or of its sample's top if the specimen's is absent or far off."""
    specimen, sample = number(record.get("SPEC_DPTH", "")), number(record.get("SAMP_TOP", ""))
    return sample if math.isnan(specimen) or abs(specimen - sample) > MOST_FROM_SAMPLE_TOP else specimen


def depths_to_metres(groups: Mapping[str, Group], source: str, are_needed: bool) -> list[str]:
    """Convert every depth to metres, in place. Returns a notice if any was in another unit.

    An unknown unit is an error if the depths `are_needed`. Otherwise those depths stay as they are.
    """
    converted = set()
    for group in groups.values():
        for heading, partner in _DEPTHS.items():
            unit = group.units.get(heading) or group.units.get(partner, "")
            factor = 1.0 if states_no_unit(unit) else factor_between(unit, "m")
            if factor is None and are_needed:
                raise InputError(
                    f"{source}: {heading} is in '{unit}', not a known unit of length. Make it m or ft."
                )
            if factor is None or factor == 1:
                continue
            converted.add(unit)
            for _, record in group.records:
                depth = number(record.get(heading, ""))
                if not math.isnan(depth):
                    record[heading] = f"{depth * factor:.3f}"
    return [f"Depths in {' and '.join(sorted(converted))} were converted to m."] if converted else []


def ags_version(first_line: str) -> int | None:
    """The version of AGS, 3 or 4, that a file with this first line has. None if it is not AGS."""
    start = first_line.strip().upper()
    if re.match(r'"GROUP"\s*,\s*"[A-Z0-9]{4}"[\s,"]*$', start):
        return 4
    return 3 if start.startswith('"**') else None


def fields(line: str, lines: Iterator[tuple[int, str]], line_number: int, source: str) -> list[str]:
    """Split a record into its fields, taking more of `lines` while a quotation mark is open.

    The format forbids line breaks in a field, but remarks have them all the same.
    """
    for _ in range(_MOST_LINES_IN_A_RECORD):
        if line.count('"') % 2 == 0 or (following := next(lines, None)) is None:
            break
        if ags_version(following[1]):
            raise InputError(f"{source}, line {line_number}: a quotation mark is never closed.")
        line += " " + following[1].strip()
    try:
        return [cell.strip() for cell in next(csv.reader([line], skipinitialspace=True, strict=True))]
    except csv.Error as error:
        raise InputError(f"{source}, line {line_number}: cannot be split into fields ({error}).") from error


def _add_line(group: Group, kind: str, cells: list[str], line_number: int, source: str) -> None:
    """Add a line of headings, units or data to its group. A malformed line becomes the group's fault."""
    if kind == "HEADING" and not group.headings and len(set(cells)) == len(cells):
        group.headings = [cell.upper() for cell in cells]
    elif kind not in ("UNIT", "TYPE", "DATA") or len(cells) != len(group.headings):
        group.fault = (
            f"{source}, line {line_number}: expected UNIT, TYPE or DATA with one field for each of "
            f"{len(group.headings)} distinct headings; found '{kind[:20]}' with {len(cells)}."
        )
    elif kind == "UNIT":
        group.units = dict(zip(group.headings, cells, strict=True))
    elif kind == "DATA":
        group.records.append((line_number, dict(zip(group.headings, cells, strict=True))))


def parse_ags4(text: Iterator[str], source: str) -> dict[str, Group]:
    """Parse the groups that nnclay uses.

    The lines of other groups are skipped, so faults there do no harm.
    """
    groups: dict[str, Group] = {}
    group = None
    lines = enumerate(text, 1)
    for line_number, line in lines:
        line = line.strip()
        if not line or (group is None and not re.match(r'"?GROUP"?\s*,', line, re.IGNORECASE)):
            continue
        kind, *cells = fields(line, lines, line_number, source)
        kind = kind.upper()
        if kind == "GROUP":
            name = cells[0].upper() if cells else ""
            if name in groups:
                raise InputError(
                    f"{source}, line {line_number}: group {name} appears twice, which AGS4 forbids."
                )
            group = groups.setdefault(name, Group()) if name in GROUPS else None
        elif group is not None and not group.fault and (kind or any(cells)):
            _add_line(group, kind, cells, line_number, source)
    return groups
