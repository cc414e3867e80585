"""AGS3, parsed and renamed into the groups of AGS4, so that one road serves both."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from nnclay.errors import InputError
from nnclay.tables.formats.ags.groups import SPECIMEN_KEY, Group, Key, Record, fields, number, specimen_of

_GROUPS = ("CLSS", "CONG", "CONS", "GRAD", "SUCT", "GEOL")
_CLAY_SIZE = 0.002  # mm
# AGS4 splits CLSS into these. A record joins each group that it has one of the first headings of.
_FROM_CLSS = {
    "LLPL": ({"CLSS_LL": "LLPL_LL", "CLSS_PL": "LLPL_PL", "CLSS_PI": "LLPL_PI"}, {}),
    "LNMC": ({"CLSS_NMC": "LNMC_MC"}, {}),
    "LDEN": ({"CLSS_DDEN": "LDEN_DDEN", "CLSS_BDEN": "LDEN_BDEN"}, {"CLSS_NMC": "LDEN_MC"}),
    "LPDN": ({"CLSS_PD": "LPDN_PDEN"}, {}),
}


def _heading(cell: str) -> str:
    """A ? marks a heading that the standard dictionary lacks."""
    name = cell.lstrip("*?").upper()
    return "LOCA_ID" if name == "HOLE_ID" else name


def _add(
    group: Group, cells: list[str], line: int, source: str, continued: dict[int, list[list[str]]]
) -> None:
    """`continued` gathers the <CONT> lines of each record, by its line."""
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


def _parse(text: Iterator[str], source: str) -> dict[str, Group]:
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
    for group in groups.values():
        for line_number, record in group.records:
            parts = zip(*continued.get(line_number, ()), strict=True)
            for heading, own in zip(group.headings[1:], parts, strict=False):
                record[heading] += "".join(own)
    return groups


def _renamed(record: Record, names: Mapping[str, str]) -> Record:
    return {key: record.get(key, "") for key in SPECIMEN_KEY} | {
        new: record.get(old, "") for old, new in names.items()
    }


def _clay_contents(grading: Group) -> Group:
    """The share finer than 2 µm, between the nearest sizes of each grading curve."""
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
    for name, (telling, others) in _FROM_CLSS.items():
        names = telling | others
        records = [
            (line, _renamed(r, names)) for line, r in classification.records if any(map(r.get, telling))
        ]
        groups[name] = Group(
            list(names.values()), _renamed(classification.units, names), records, classification.fault
        )
    groups["GRAG"] = _clay_contents(groups.pop("GRAD", Group()))
    return groups
