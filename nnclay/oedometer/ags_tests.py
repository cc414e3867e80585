"""An AGS file as a table with one row for each oedometer test."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from nnclay.errors import InputError, counted
from nnclay.oedometer.ags_stages import read_stages
from nnclay.oedometer.curve import Interpretation, interpret
from nnclay.oedometer.results import cell, result_cells, wetting_columns
from nnclay.soil.checks import Anomaly, impossible
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.groups import (
    Group,
    Key,
    Record,
    by_sample,
    depth_of,
    number,
    sample_of,
    sound_groups,
    specimen_of,
)
from nnclay.tables.formats.ags.specimens import (
    LIMITS,
    Specimen,
    closest,
    factor_of,
    is_remoulded,
    specimen_grid,
    treatment,
)
from nnclay.tables.grid import Grid
from nnclay.tables.options import OedometerOptions

_ALWAYS_SHOWN = (*LIMITS, "w0", "Gs", "gamma_d", "e0")


class Limits:
    """A file's tests of the Atterberg limits, by sample and by depth in each hole."""

    def __init__(self, group: Group) -> None:
        tests = [
            (n, r) for n, r in group.records if number(r.get("LLPL_LL", "")) > 0 and not treatment(r, "LLPL")
        ]
        self.by_sample = by_sample(Group(records=tests))
        self.by_hole: dict[str | None, dict[float, tuple[int, Record]]] = {}
        for line, test in tests:
            if number(test.get("LLPL_PL", "")) > 0 and not math.isnan(depth_of(test)):
                self.by_hole.setdefault(test.get("LOCA_ID"), {}).setdefault(depth_of(test), (line, test))
        self.depths = {hole: sorted(own) for hole, own in self.by_hole.items()}

    def give_to(self, specimen: Specimen, within: float) -> str:
        """From the same sample, or else the nearest in the hole. Returns what the row's note must say."""
        own = specimen.keys
        same = self.by_sample.get(sample_of(own))
        if same:
            chosen, remark = closest(own, same, list(LIMITS.values()))
            specimen.remarks += filter(None, [remark])
            specimen.take_limits(chosen or {})
            return ""
        hole, depth = own.get("LOCA_ID"), depth_of(own)
        depths = self.depths.get(hole, [])
        at = bisect_left(depths, depth)
        near = [
            (round(abs(other - depth), 6), *self.by_hole[hole][other])
            for other in depths[max(at - 1, 0) : at + 1]
            if abs(other - depth) <= within + 1e-9
        ]
        if not near:
            return f"no limits within {within:g} m"
        distance, _, test = min(near)
        specimen.take_limits(test)
        return f"limits from {depth_of(test):g} m, {distance:g} m away"


def _without_impossible(specimen: Specimen, groups: Mapping[str, Group]) -> list[str]:
    """One slip in a specimen's index tests must not cost its curve. Returns what was emptied."""
    values = {
        name: np.array([(number(text) or math.nan) * factor_of(groups, name, heading)])
        for name, (text, heading) in specimen.cells.items()
        if name != "gamma_d"
    }
    anomalies = list(impossible(values))
    if number(specimen.cells.get("gamma_d", ("", ""))[0]) <= 0:
        anomalies.append(Anomaly(np.ones(1, dtype=bool), "gamma_d is not positive", ("gamma_d",)))
    for name in {name for anomaly in anomalies for name in anomaly.names}:
        del specimen.cells[name]
    return [f"left empty, as {anomaly.text}" for anomaly in anomalies]


def _tests(stages: Group) -> dict[Key, list[tuple[int, Record]]]:
    """Each specimen's stages. Some laboratories give every stage a specimen reference of its own."""
    by_specimen: dict[Key, list[tuple[int, Record]]] = {}
    for line, record in stages.records:
        by_specimen.setdefault(specimen_of(record), []).append((line, record))
    lone: dict[Key, list[Key]] = {}
    for key, own in by_specimen.items():
        if len(own) == 1:
            lone.setdefault(sample_of(own[0][1]), []).append(key)
    for keys in lone.values():
        if len({by_specimen[key][0][1].get("CONS_INCN") for key in keys}) == len(keys):
            by_specimen[keys[0]] += [by_specimen.pop(key)[0] for key in keys[1:]]
    return by_specimen


def _distinct(tests: Mapping[Key, list[tuple[int, Record]]]) -> list[Key]:
    """Without the specimens that only repeat another of their sample."""
    first: dict[object, Key] = {}
    for key, own in tests.items():
        readings = sorted((r.get("CONS_INCF", ""), r.get("CONS_INCE", "")) for _, r in own)
        first.setdefault((sample_of(own[0][1]), *readings), key)
    return list(first.values())


def _stress_factor(stages: Group, source: str) -> float:
    unit = stages.units.get("CONS_INCF", "")
    factor = conversion(unit, "stress", "kPa")
    if factor is None:
        raise InputError(f"{source}: CONS_INCF is in '{unit}', which is no unit of stress that we know.")
    return factor


class Tests(NamedTuple):
    specimens: list[Specimen]
    curves: list[Interpretation]
    notices: list[str]


def oedometer_tests(groups: Mapping[str, Group], source: str, options: OedometerOptions) -> Tests:
    stages, general = groups.get("CONS", Group()), groups.get("CONG", Group())
    tests, limits = _tests(stages), Limits(groups.get("LLPL", Group()))
    others = {name: by_sample(groups.get(name, Group())) for name in ("CONG", "LPDN", "GRAG")}
    states = {specimen_of(record): record for _, record in reversed(general.records)}
    factor, specimens, found = _stress_factor(stages, source), [], []
    for key in _distinct(tests):
        records, specimen = [record for _, record in tests[key]], Specimen(*tests[key][0])
        sample, remarks = sample_of(specimen.keys), list[str]()
        candidates = others["CONG"].get(sample, [])
        state = states.get(key, candidates[0] if len(candidates) == 1 else {})
        found.append(
            interpret(read_stages(groups, records, state, factor, remarks), options.method, options.intrinsic)
        )
        if len({specimen_of(record) for record in records}) > 1:
            remarks.append("each stage has its own specimen reference; they were read as one test")
        specimen.take_state(state, "CONG")
        specimen.cells["e0"] = (cell(found[-1].e0), "CONS_IVR")
        specimen.take_property("Gs", "CONG_PDEN", [state])
        specimen.take_property("Gs", "LPDN_PDEN", others["LPDN"].get(sample, []))
        specimen.take_property("clay", "GRAG_CLAY", others["GRAG"].get(sample, []))
        remarks += filter(None, [limits.give_to(specimen, options.within), *specimen.marks])
        liquid, plastic = (number(specimen.cells.get(name, ("", ""))[0]) for name in ("wL", "wP"))
        if plastic > 0:
            specimen.cells.setdefault("Ip", (cell(liquid - plastic), "LLPL_LL"))
        remarks += _without_impossible(specimen, groups)
        natural = bool(state.get("CONG_COND")) and not is_remoulded(state, "CONG")
        if options.intrinsic and natural:
            remarks.append(f"the specimen is marked {state['CONG_COND']}, and not reconstituted")
        specimen.results = result_cells(found[-1], options.intrinsic and not natural, remarks)
        specimens.append(specimen)
    copies, notices = len(tests) - len(specimens), []
    if copies:
        notices.append(
            f"Left out {counted(copies, 'test')} whose stages repeat another's on the same sample."
        )
    with_stages = {specimen_of(record) for _, record in stages.records}
    without = sum(specimen_of(record) not in with_stages for _, record in general.records)
    if without:
        notices.append(f"No stages belong to {counted(without, 'CONG record')}.")
    return Tests(specimens, found, notices)


def tests_grid(groups: Mapping[str, Group], tests: Tests, description: str, source: str) -> Grid:
    for name, cells in wetting_columns(tests.curves).items():
        for specimen, own in zip(tests.specimens, cells, strict=True):
            specimen.results[name] = own
    names = [*_ALWAYS_SHOWN, *(["clay"] if any("clay" in own.cells for own in tests.specimens) else [])]
    grid = specimen_grid(groups, tests.specimens, names, description, source)
    grid.notices += tests.notices
    grid.curves = tests.curves
    return grid


def oedometer_grid(groups: Mapping[str, Group], version: int, source: str, options: OedometerOptions) -> Grid:
    groups, faults = sound_groups(groups, ("CONS", "CONG"))
    if not groups.get("CONS", Group()).records:
        raise InputError(f"{source} has no oedometer stages (group CONS).")
    tests = oedometer_tests(groups, source, options)
    tests.notices[:0] = faults
    return tests_grid(groups, tests, f"AGS{version}, one row per oedometer test", source)
