"""Reads an AGS file as a table with one row for each oedometer test."""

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
    """A file's tests of the Atterberg limits on untreated soil, by sample and by depth in each hole."""

    def __init__(self, group: Group) -> None:
        tests = [
            (line, test)
            for line, test in group.records
            if number(test.get("LLPL_LL", "")) > 0 and not treatment(test, "LLPL")
        ]
        self.by_sample = by_sample(Group(records=tests))
        self.by_hole: dict[str | None, dict[float, tuple[int, Record]]] = {}
        for line, test in tests:
            if number(test.get("LLPL_PL", "")) > 0 and not math.isnan(depth_of(test)):
                self.by_hole.setdefault(test.get("LOCA_ID"), {}).setdefault(depth_of(test), (line, test))
        self.depths = {hole: sorted(by_depth) for hole, by_depth in self.by_hole.items()}

    def give_to(self, specimen: Specimen, within: float) -> str:
        """Give a specimen the limits of its sample, or else the nearest in its hole `within` so many metres.

        Returns a remark for the row's note, which is empty if the sample itself has limits.
        """
        keys = specimen.keys
        same_sample = self.by_sample.get(sample_of(keys))
        if same_sample:
            chosen, remark = closest(keys, same_sample, list(LIMITS.values()))
            specimen.remarks += filter(None, [remark])
            specimen.take_limits(chosen or {})
            return ""
        hole, depth = keys.get("LOCA_ID"), depth_of(keys)
        depths = self.depths.get(hole, [])
        position = bisect_left(depths, depth)
        near = [
            (round(abs(other - depth), 6), *self.by_hole[hole][other])
            for other in depths[max(position - 1, 0) : position + 1]
            if abs(other - depth) <= within + 1e-9
        ]
        if not near:
            return f"no limits within {within:g} m"
        distance, _, test = min(near)
        specimen.take_limits(test)
        return f"limits from {depth_of(test):g} m, {distance:g} m away"


def _value_of(specimen: Specimen, name: str) -> float:
    """A specimen's value of a quantity in the file's unit, or NaN if it has none."""
    return number(specimen.cells.get(name, ("", ""))[0])


def _remove_impossible(specimen: Specimen, groups: Mapping[str, Group]) -> list[str]:
    """Remove a specimen's impossible index values, so that one typing error does not lose the whole test.

    Returns a remark for each problem.
    """
    values = {
        name: np.array([(number(text) or math.nan) * factor_of(groups, name, heading)])
        for name, (text, heading) in specimen.cells.items()
        if name != "gamma_d"
    }
    anomalies = list(impossible(values))
    if _value_of(specimen, "gamma_d") <= 0:
        anomalies.append(Anomaly(np.ones(1, dtype=bool), "gamma_d is not positive", ("gamma_d",)))
    for name in {name for anomaly in anomalies for name in anomaly.names}:
        del specimen.cells[name]
    return [f"left empty, as {anomaly.text}" for anomaly in anomalies]


def _stages_by_specimen(stages: Group) -> dict[Key, list[tuple[int, Record]]]:
    """Group the CONS records by specimen.

    Some laboratories give every stage a new specimen reference. A sample's single-stage specimens are
    therefore joined into one test, if their stage numbers all differ.
    """
    by_specimen: dict[Key, list[tuple[int, Record]]] = {}
    for line, record in stages.records:
        by_specimen.setdefault(specimen_of(record), []).append((line, record))
    lone: dict[Key, list[Key]] = {}
    for key, records in by_specimen.items():
        if len(records) == 1:
            lone.setdefault(sample_of(records[0][1]), []).append(key)
    for keys in lone.values():
        if len({by_specimen[key][0][1].get("CONS_INCN") for key in keys}) == len(keys):
            by_specimen[keys[0]] += [by_specimen.pop(key)[0] for key in keys[1:]]
    return by_specimen


def _distinct_tests(tests: Mapping[Key, list[tuple[int, Record]]]) -> list[Key]:
    """The keys of the tests, without those that only repeat the readings of another on the same sample."""
    first: dict[object, Key] = {}
    for key, records in tests.items():
        readings = sorted((record.get("CONS_INCF", ""), record.get("CONS_INCE", "")) for _, record in records)
        first.setdefault((sample_of(records[0][1]), *readings), key)
    return list(first.values())


def _stress_factor(stages: Group, source: str) -> float:
    unit = stages.units.get("CONS_INCF", "")
    factor = conversion(unit, "stress", "kPa")
    if factor is None:
        raise InputError(f"{source}: CONS_INCF is in '{unit}', which is not a known unit of stress.")
    return factor


class Tests(NamedTuple):
    """A file's specimens, each one's interpreted curve, and notices about the file."""

    specimens: list[Specimen]
    curves: list[Interpretation]
    notices: list[str]


def _take_properties(
    specimen: Specimen, state: Record, others: Mapping[str, dict[Key, list[Record]]]
) -> None:
    """Give a specimen its Gs and clay content, from its CONG record `state` or its sample's other tests."""
    sample = sample_of(specimen.keys)
    specimen.take_property("Gs", "CONG_PDEN", [state])
    specimen.take_property("Gs", "LPDN_PDEN", others["LPDN"].get(sample, []))
    specimen.take_property("clay", "GRAG_CLAY", others["GRAG"].get(sample, []))


def _derive_plasticity_index(specimen: Specimen) -> None:
    wL, wP = _value_of(specimen, "wL"), _value_of(specimen, "wP")
    if wP > 0:
        specimen.cells.setdefault("Ip", (cell(wL - wP), "LLPL_LL"))


def _notices_of_unused(stages: Group, states: Group, copies: int) -> list[str]:
    """Notices about the `copies` that repeat another test, and about CONG records that have no stages."""
    notices = []
    if copies:
        notices.append(
            f"Left out {counted(copies, 'test')} whose stages repeat another's on the same sample."
        )
    with_stages = {specimen_of(record) for _, record in stages.records}
    without = sum(specimen_of(record) not in with_stages for _, record in states.records)
    if without:
        notices.append(f"No stages belong to {counted(without, 'CONG record')}.")
    return notices


def oedometer_tests(groups: Mapping[str, Group], source: str, options: OedometerOptions) -> Tests:
    """Interpret each oedometer test in the groups, and give its specimen the index tests of its sample."""
    stages, general = groups.get("CONS", Group()), groups.get("CONG", Group())
    tests, limits = _stages_by_specimen(stages), Limits(groups.get("LLPL", Group()))
    others = {name: by_sample(groups.get(name, Group())) for name in ("CONG", "LPDN", "GRAG")}
    states = {specimen_of(record): record for _, record in reversed(general.records)}
    to_kpa, specimens, curves = _stress_factor(stages, source), [], []
    for key in _distinct_tests(tests):
        records, specimen = [record for _, record in tests[key]], Specimen(*tests[key][0])
        candidates = others["CONG"].get(sample_of(specimen.keys), [])
        state = states.get(key, candidates[0] if len(candidates) == 1 else {})
        remarks: list[str] = []
        readings = read_stages(groups, records, state, to_kpa, remarks)
        curve = interpret(readings, options.method, options.intrinsic)
        if len(set(map(specimen_of, records))) > 1:
            remarks.append("each stage has its own specimen reference; they were read as one test")
        specimen.take_state(state, "CONG")
        specimen.cells["e0"] = (cell(curve.e0), "CONS_IVR")
        _take_properties(specimen, state, others)
        remarks += filter(None, [limits.give_to(specimen, options.within), *specimen.marks])
        _derive_plasticity_index(specimen)
        remarks += _remove_impossible(specimen, groups)
        natural = bool(state.get("CONG_COND")) and not is_remoulded(state, "CONG")
        if options.intrinsic and natural:
            remarks.append(f"the specimen is marked {state['CONG_COND']}, and not reconstituted")
        specimen.results = result_cells(curve, options.intrinsic and not natural, remarks)
        specimens.append(specimen)
        curves.append(curve)
    return Tests(specimens, curves, _notices_of_unused(stages, general, len(tests) - len(specimens)))


def tests_grid(groups: Mapping[str, Group], tests: Tests, description: str, source: str) -> Grid:
    """Make a grid with one row per specimen, with columns of swell and collapse if any test was wetted."""
    for name, cells in wetting_columns(tests.curves).items():
        for specimen, text in zip(tests.specimens, cells, strict=True):
            specimen.results[name] = text
    names = list(_ALWAYS_SHOWN)
    if any("clay" in specimen.cells for specimen in tests.specimens):
        names.append("clay")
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
