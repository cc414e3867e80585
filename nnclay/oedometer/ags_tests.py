"""An AGS file as a table with one row for each oedometer test."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nnclay.errors import InputError, counted
from nnclay.oedometer.curve import Stages, interpret
from nnclay.oedometer.results import cell, result_cells
from nnclay.soil.checks import Anomaly, impossible
from nnclay.soil.quantities import GRAVITY
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.groups import Group, Key, Record, by_sample, number, sample_of, specimen_of
from nnclay.tables.formats.ags.specimens import (
    LIMITS,
    Specimen,
    closest,
    is_remoulded,
    specimen_grid,
    treatment,
)
from nnclay.tables.grid import Grid
from nnclay.tables.options import OedometerOptions

_ALWAYS_SHOWN = (*LIMITS, "w0", "Gs", "gamma_d", "e0")
_ROUNDING = 0.0051  # of a void ratio given to two decimals


def _void_ratios(records: list[Record], numbers: np.ndarray) -> np.ndarray:
    """At each stage's end. The next stage's start is the same value, and often has one more decimal."""
    ends, starts = (
        np.array([number(r.get(heading, "")) for r in records]) for heading in ("CONS_INCE", "CONS_IVR")
    )
    following = dict(zip(numbers.tolist(), starts.tolist(), strict=True))
    finer = np.array([following.get(own + 1, math.nan) for own in numbers.tolist()])
    # Some laboratories repeat e0 as every stage's start.
    usable = len(set(starts[~np.isnan(starts)].tolist())) > 1
    return np.where(usable & ((np.abs(finer - ends) <= _ROUNDING) | np.isnan(ends)), finer, ends)


def _initial_void_ratio(general: Record, first_stage: Record, units: Record, remarks: list[str]) -> float:
    for given in (general.get("CONG_IVR", ""), first_stage.get("CONS_IVR", "")):
        value = number(given)
        if not math.isnan(value):
            return value
    factor = conversion(units.get("CONG_DDEN") or "Mg/m3", "gamma_d", "kN/m³") or math.nan
    solids, weight = number(general.get("CONG_PDEN", "")), number(general.get("CONG_DDEN", "")) * factor
    if not (solids > 0 and weight > 0):
        return math.nan
    remarks.append("e0 derived from the dry and particle densities")
    return solids * GRAVITY / weight - 1


def _depth(record: Record) -> float:
    """The specimen's own, where the file gives it."""
    own = number(record.get("SPEC_DPTH", ""))
    return number(record.get("SAMP_TOP", "")) if math.isnan(own) else own


def _take_limits(specimen: Specimen, limits: list[Record], within: float) -> str:
    """From the same sample, or else the nearest in the hole. Returns what the row's note must say."""
    own = specimen.keys
    same = [test for test in limits if sample_of(test) == sample_of(own)]
    if same:
        chosen, remark = closest(own, same, list(LIMITS.values()))
        specimen.remarks += filter(None, [remark])
        specimen.take_limits(chosen or {})
        return ""
    near = [
        (round(abs(_depth(test) - _depth(own)), 6), index)
        for index, test in enumerate(limits)
        if test.get("LOCA_ID") == own.get("LOCA_ID")
        and number(test.get("LLPL_PL", "")) > 0
        and abs(_depth(test) - _depth(own)) <= within + 1e-9
    ]
    if not near:
        return f"no limits within {within:g} m"
    distance, index = min(near)
    specimen.take_limits(limits[index])
    return f"limits from {_depth(limits[index]):g} m, {distance:g} m away"


def _without_impossible(specimen: Specimen) -> list[str]:
    """One slip in a specimen's index tests must not cost its curve. Returns what was emptied."""
    values = {
        name: np.array([number(text) or math.nan])
        for name, (text, _) in specimen.cells.items()
        if name != "gamma_d"
    }
    anomalies = list(impossible(values))
    if number(specimen.cells.get("gamma_d", ("", ""))[0]) <= 0:
        anomalies.append(Anomaly(np.ones(1, dtype=bool), "gamma_d is not positive", ("gamma_d",)))
    for name in {name for anomaly in anomalies for name in anomaly.names}:
        del specimen.cells[name]
    return [f"left empty, as {anomaly.text}" for anomaly in anomalies]


def _distinct_tests(stages: Group) -> tuple[dict[Key, list[tuple[int, Record]]], set[Key]]:
    """Each specimen's stages, and the specimens that only repeat another of their sample."""
    tests: dict[Key, list[tuple[int, Record]]] = {}
    for line, record in stages.records:
        tests.setdefault(specimen_of(record), []).append((line, record))
    first: dict[object, Key] = {}
    for key, own in tests.items():
        readings = sorted((r.get("CONS_INCF", ""), r.get("CONS_INCE", "")) for _, r in own)
        first.setdefault((sample_of(own[0][1]), *readings), key)
    return {key: tests[key] for key in first.values()}, tests.keys() - first.values()


def _stress_factor(stages: Group, source: str) -> float:
    unit = stages.units.get("CONS_INCF", "")
    factor = conversion(unit, "stress", "kPa")
    if factor is None:
        raise InputError(f"{source}: CONS_INCF is in '{unit}', which is no unit of stress that we know.")
    return factor


def oedometer_grid(groups: Mapping[str, Group], version: int, source: str, options: OedometerOptions) -> Grid:
    stages, general = groups.get("CONS", Group()), groups.get("CONG", Group())
    if not stages.records:
        raise InputError(f"{source} has no oedometer stages (group CONS).")
    tests, copies = _distinct_tests(stages)
    others = {name: by_sample(groups.get(name, Group())) for name in ("CONG", "LPDN", "GRAG")}
    limits = [
        r
        for _, r in groups.get("LLPL", Group()).records
        if number(r.get("LLPL_LL", "")) > 0 and not treatment(r, "LLPL")
    ]
    factor, specimens, found = _stress_factor(stages, source), [], []
    for key, own in tests.items():
        records, specimen = [record for _, record in own], Specimen(*own[0])
        sample, remarks = sample_of(specimen.keys), list[str]()
        candidates = others["CONG"].get(sample, [])
        matching = [record for record in candidates if specimen_of(record) == key]
        state = (matching or (candidates if len(candidates) == 1 else [{}]))[0]
        numbers = np.array([number(record.get("CONS_INCN", "")) for record in records])
        e0 = _initial_void_ratio(state, records[np.nan_to_num(numbers).argmin()], general.units, remarks)
        stress = factor * np.array([number(record.get("CONS_INCF", "")) for record in records])
        found.append(
            interpret(
                Stages(stress, _void_ratios(records, numbers), numbers, e0), options.method, options.intrinsic
            )
        )
        specimen.take_state(state, "CONG")
        specimen.cells["e0"] = (cell(found[-1].e0), "CONS_IVR")
        specimen.take_property("Gs", "CONG_PDEN", [state])
        specimen.take_property("Gs", "LPDN_PDEN", others["LPDN"].get(sample, []))
        specimen.take_property("clay", "GRAG_CLAY", others["GRAG"].get(sample, []))
        remarks += filter(None, [_take_limits(specimen, limits, options.within), *specimen.marks])
        liquid, plastic = (number(specimen.cells.get(name, ("", ""))[0]) for name in ("wL", "wP"))
        if plastic > 0:
            specimen.cells.setdefault("Ip", (cell(liquid - plastic), "LLPL_LL"))
        remarks += _without_impossible(specimen)
        natural = bool(state.get("CONG_COND")) and not is_remoulded(state, "CONG")
        if options.intrinsic and natural:
            remarks.append(f"the specimen is marked {state['CONG_COND']}, and not reconstituted")
        specimen.results = result_cells(found[-1], options.intrinsic and not natural, remarks)
        specimens.append(specimen)
    names = [*_ALWAYS_SHOWN, *(["clay"] if any("clay" in specimen.cells for specimen in specimens) else [])]
    grid = specimen_grid(groups, specimens, names, f"AGS{version}, one row per oedometer test", source)
    if copies:
        grid.notices.append(
            f"Left out {counted(len(copies), 'test')} whose stages repeat another's on the same sample."
        )
    without = sum(specimen_of(record) not in tests.keys() | copies for _, record in general.records)
    if without:
        grid.notices.append(f"No stages belong to {counted(without, 'CONG record')}.")
    grid.curves = found
    return grid
