"""AGS4, the exchange format of ground investigations: one row for each LLPL specimen."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from nnclay.errors import InputError, counted
from nnclay.files import require_file
from nnclay.tables.delimited import text_lines
from nnclay.tables.grid import Grid, Row
from nnclay.tables.limits import MAX_WORKBOOK_BYTES

Record = dict[str, str]
_SAMPLE_KEY = ("LOCA_ID", "SAMP_TOP", "SAMP_REF", "SAMP_TYPE", "SAMP_ID")
_KEPT = (*_SAMPLE_KEY, "SPEC_REF", "SPEC_DPTH")
_LIMITS = {"wL": "LLPL_LL", "wP": "LLPL_PL", "Ip": "LLPL_PI"}
# Each of our columns comes from the first of these headings that the sample has.
_JOINED = {
    "w0": ("LNMC_MC", "CONG_MCI"),
    "Gs": ("LPDN_PDEN", "CONG_PDEN"),
    "e0": ("CONG_IVR",),
    "gamma_d": ("CONG_DDEN",),
    "Sr": ("CONG_SATR",),
    "swell_pressure": ("CONG_SPRS",),
}
_ALWAYS_SHOWN = ("w0", "Gs")
_GROUPS = ("LLPL", "LNMC", "LPDN", "CONG")
REMARKS = "ags_remarks"


@dataclass
class _Group:
    headings: list[str] = field(default_factory=list)
    units: Record = field(default_factory=dict)
    records: list[tuple[int, Record]] = field(default_factory=list)


def ags_version(first_line: str) -> int | None:
    start = first_line.strip().upper()
    return (
        4
        if re.match(r'"GROUP"\s*,\s*"[A-Z0-9]{4}"[\s,"]*$', start)
        else 3
        if start.startswith('"**')
        else None
    )


def _parse(lines: Iterator[str], source: str) -> dict[str, _Group]:
    """The groups we use. Faults in other groups do not matter, so those lines are not even split."""
    groups: dict[str, _Group] = {}
    group = None
    for number, line in enumerate(lines, 1):
        line = line.strip()
        if not line or (group is None and not line.upper().lstrip('"').startswith("GROUP")):
            continue
        try:
            kind, *cells = (
                cell.strip() for cell in next(csv.reader([line], skipinitialspace=True, strict=True))
            )
        except csv.Error as error:
            raise InputError(f"{source}, line {number}: cannot be split into fields ({error}).") from error
        kind = kind.upper()
        if kind == "GROUP":
            name = cells[0].upper() if cells else ""
            if name in groups:
                raise InputError(f"{source}, line {number}: group {name} appears twice, which AGS4 forbids.")
            group = groups.setdefault(name, _Group()) if name in _GROUPS else None
        elif group is None or not (kind or any(cells)):
            continue
        elif kind == "HEADING" and not group.headings and len(set(cells)) == len(cells):
            group.headings = [cell.upper() for cell in cells]
        elif kind not in ("UNIT", "TYPE", "DATA") or len(cells) != len(group.headings):
            raise InputError(
                f"{source}, line {number}: expected UNIT, TYPE or DATA with one field for each of "
                f"{len(group.headings)} distinct headings; found '{kind[:20]}' with {len(cells)}."
            )
        elif kind == "UNIT":
            group.units = dict(zip(group.headings, cells, strict=True))
        elif kind == "DATA":
            group.records.append((number, dict(zip(group.headings, cells, strict=True))))
    return groups


def _comparable(text: str) -> float | str:
    """So that a depth of 2.0 matches one of 2.00."""
    return float(text) if re.fullmatch(r"-?\d+(\.\d*)?", text) else text


def _sample(record: Record) -> tuple[float | str, ...]:
    return tuple(
        _comparable(record.get(h, "")) if h == "SAMP_TOP" else record.get(h, "") for h in _SAMPLE_KEY
    )


def _pick(specimen: Record, candidates: list[Record], heading: str) -> tuple[str, str]:
    """One value for the specimen from the sample's tests, and a remark if that took a choice."""
    tests = [record for record in candidates if record.get(heading)]
    values = list(dict.fromkeys(_comparable(test[heading].lstrip("#")) for test in tests))
    remark = ""
    if len(values) > 1:
        listed = " and ".join(dict.fromkeys(test[heading] for test in tests))
        for key in ("SPEC_REF", "SPEC_DPTH"):
            own = _comparable(specimen.get(key, ""))
            if own != "" and (same := [t for t in tests if _comparable(t.get(key, "")) == own]):
                tests = same
        if len({_comparable(test[heading].lstrip("#")) for test in tests}) > 1:
            return "", f"{heading} left empty: the sample has {listed}"
        remark = f"{heading}: of {listed}, the one from this specimen or depth"
    value = tests[0][heading] if tests else ""
    return value.lstrip("#"), remark or (f"{heading} is an assumed value" if value.startswith("#") else "")


def _unit(groups: dict[str, _Group], heading: str) -> str:
    unit = groups[heading[:4]].units.get(heading, "") if heading[:4] in groups else ""
    return unit or ("Mg/m3" if heading.endswith("DEN") else "")  # the AGS dictionary's unit


def read_ags(path: Path, source: str, encoding: str) -> Grid:
    require_file(path, MAX_WORKBOOK_BYTES, "AGS file")
    groups = _parse(text_lines(path, source, encoding), source)
    if "LLPL" not in groups or not groups["LLPL"].records:
        raise InputError(f"{source} has no LLPL rows (Atterberg limits), so there is nothing to read.")
    tests: dict[tuple[object, ...], list[Record]] = defaultdict(list)
    for name in groups.keys() - {"LLPL"}:
        for _, record in groups[name].records:
            tests[(name, *_sample(record))].append(record)
    records, units = [], {name: _unit(groups, heading) for name, heading in _LIMITS.items()}
    for number, specimen in groups["LLPL"].records:
        record = {h: specimen.get(h, "") for h in _KEPT} | {
            n: specimen.get(h, "") for n, h in _LIMITS.items()
        }
        remarks = []
        for name, headings in _JOINED.items():
            for heading in headings:
                record[name], remark = _pick(
                    specimen, tests.get((heading[:4], *_sample(specimen)), []), heading
                )
                remarks += [remark] if remark else []
                if record[name] and units.setdefault(name, _unit(groups, heading)) != _unit(groups, heading):
                    raise InputError(f"{source} gives {' and '.join(headings)} in different units.")
                if record[name] or remark:
                    break
        records.append((number, record | {REMARKS: "; ".join(remarks)}))
    names = [*_KEPT, *_LIMITS, *(name for name in _JOINED if name in units or name in _ALWAYS_SHOWN), REMARKS]
    usual = ("", "%", "kPa")
    header = [
        n if units.get(n, "") in usual or (n, units[n]) == ("Gs", "Mg/m3") else f"{n} [{units[n]}]"
        for n in names
    ]
    rows: list[Row] = [
        (0, header),
        *((number, [record[name] for name in names]) for number, record in records),
    ]
    remarked = sum(bool(record[REMARKS]) for _, record in records)
    notices = [f"Assumed or conflicting values in {counted(remarked, 'specimen')}; see the column {REMARKS}."]
    return Grid(iter(rows), "AGS4, one row per LLPL specimen", notices if remarked else [], True, ".")
