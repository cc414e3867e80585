"""Parses an AGS3 file into the groups and headings of AGS4, so that the same code reads both."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from nnclay.errors import InputError
from nnclay.tables.formats.ags.groups import SPECIMEN_KEY, Group, Key, Record, fields, number, specimen_of

_GROUPS = ("CLSS", "CONG", "CONS", "GRAD", "SUCT", "GEOL")
_CLAY_SIZE = 0.002  # mm
# AGS4 splits CLSS into these groups. Each has two maps from old to new headings. A record joins a group
# if it has a value under a heading of the first map, and then brings those of the second map along.
_FROM_CLSS = {
    "LLPL": ({"CLSS_LL": "LLPL_LL", "CLSS_PL": "LLPL_PL", "CLSS_PI": "LLPL_PI"}, {}),
    "LNMC": ({"CLSS_NMC": "LNMC_MC"}, {}),
    "LDEN": ({"CLSS_DDEN": "LDEN_DDEN", "CLSS_BDEN": "LDEN_BDEN"}, {"CLSS_NMC": "LDEN_MC"}),
    "LPDN": ({"CLSS_PD": "LPDN_PDEN"}, {}),
}


def _heading(cell: str) -> str:
    """A heading's name as in AGS4, without the ? that marks one outside the standard dictionary."""
    name = cell.lstrip("*?").upper()
    return "LOCA_ID" if name == "HOLE_ID" else name


def _add(
    group: Group, cells: list[str], line: int, source: str, continued: dict[int, list[list[str]]]
) -> None:
    """Add a line of units or data to its group. A malformed line becomes the group's fault.

    <CONT> lines are collected in `continued`, under the line number of the record that they continue.
    """
    kind = cells[0].upper()
    if len(cells) != len(group.headings) or len(set(group.headings)) < len(cells):
        group.fault = (
            f"{source}, line {line}: expected one field for each of {len(group.headings)} distinct headings; "
            f"found {len(cells)}."
        )
    elif kind == "<UNITS>":
        group.units = dict(zip(group.headings, ["", *cells[1:]], strict=True))
    elif kind != "<CONT>":
        group.records.append((line, dict(zip(group.headings, cells, strict=True))))
    elif not group.records:
        group.fault = f"{source}, line {line}: <CONT> continues no record."
    else:
        continued.setdefault(group.records[-1][0], []).append(cells[1:])


def _join_continued(groups: Iterable[Group], continued: Mapping[int, list[list[str]]]) -> None:
    """Append the fields of each record's <CONT> lines to the record's fields."""
    for group in groups:
        for line_number, record in group.records:
            by_field = zip(*continued.get(line_number, ()), strict=True)
            for heading, parts in zip(group.headings[1:], by_field, strict=False):
                record[heading] += "".join(parts)


def _parse(text: Iterator[str], source: str) -> dict[str, Group]:
    """Parse the AGS3 groups that nnclay uses, under their AGS3 names."""
    groups: dict[str, Group] = {}
    continued: dict[int, list[list[str]]] = {}
    group = None
    lines = enumerate(text, 1)
    for line_number, line in lines:
        line = line.strip()
        named = re.match(r'"\*\*(\??\w*)', line)
        if named:
            name = named[1].upper().lstrip("?")
            if name in groups:
                raise InputError(f"{source}, line {line_number}: group {name} appears twice.")
            group = groups.setdefault(name, Group()) if name in _GROUPS else None
        elif group is not None and not group.fault and line.strip('", '):
            cells = fields(
                line.removesuffix(",") if line.startswith('"*') else line, lines, line_number, source
            )
            if cells[0].startswith("*") and not group.records and not group.units:
                group.headings += map(_heading, filter(None, cells))
                continue
            # Headings and units run over lines that end in a comma; only data has <CONT>.
            while cells[0].upper() == "<UNITS>" and len(cells) <= len(group.headings) and line.endswith('",'):
                line = next(lines, (0, ""))[1].strip()
                cells = cells[:-1] + fields(line, lines, line_number, source)
            _add(group, cells, line_number, source, continued)
    _join_continued(groups.values(), continued)
    return groups


def _renamed(record: Record, names: Mapping[str, str]) -> Record:
    """A record's specimen key, and its fields in `names` under their new headings."""
    keys = {key: record.get(key, "") for key in SPECIMEN_KEY}
    return keys | {new: record.get(old, "") for old, new in names.items()}


def _clay_contents(grading: Group) -> Group:
    """Make a GRAG group of the percentage finer than 2 µm, interpolated in log size on each grading curve."""
    curves: dict[Key, list[tuple[int, Record]]] = {}
    for line, record in grading.records:
        curves.setdefault(specimen_of(record), []).append((line, record))
    contents = Group(fault=grading.fault)
    for points in curves.values():
        pairs = [(number(r.get("GRAD_SIZE", "")), number(r.get("GRAD_PERP", ""))) for _, r in points]
        sizes, passing = np.reshape(sorted(pair for pair in pairs if pair[0] > 0 and pair[1] >= 0), (-1, 2)).T
        if len(sizes) and sizes[0] <= _CLAY_SIZE <= sizes[-1]:
            clay = np.interp(np.log(_CLAY_SIZE), np.log(sizes), passing)
            contents.records.append((points[0][0], _renamed(points[0][1], {}) | {"GRAG_CLAY": f"{clay:.3g}"}))
    return contents


def parse_ags3(text: Iterator[str], source: str) -> dict[str, Group]:
    groups = _parse(text, source)
    classification = groups.pop("CLSS", Group())
    for name, (defining, others) in _FROM_CLSS.items():
        names = defining | others
        records = [
            (line, _renamed(record, names))
            for line, record in classification.records
            if any(map(record.get, defining))
        ]
        groups[name] = Group(
            list(names.values()), _renamed(classification.units, names), records, classification.fault
        )
    groups["GRAG"] = _clay_contents(groups.pop("GRAD", Group()))
    return groups
