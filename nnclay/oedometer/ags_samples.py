"""Reads an AGS file as one row for each tested sample, with its oedometer test where it has one."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from nnclay.errors import InputError
from nnclay.oedometer.ags_log import mark_strata
from nnclay.oedometer.ags_tests import Limits, Tests, oedometer_tests, tests_grid
from nnclay.oedometer.curve import Interpretation
from nnclay.oedometer.results import result_cells
from nnclay.tables.formats.ags.groups import (
    STRATA,
    Group,
    Key,
    Record,
    sample_of,
    sound_groups,
)
from nnclay.tables.formats.ags.index_tests import index_grid, index_specimens
from nnclay.tables.formats.ags.specimens import Specimen
from nnclay.tables.grid import Grid
from nnclay.tables.options import ReadOptions

_UNTESTED = Interpretation(np.zeros(0), np.zeros(0), [])


def _water_contents(groups: Mapping[str, Group], taken: set[Key], within: float) -> list[Specimen]:
    """A Specimen for each sample with a water content or density that is not `taken`, with nearby limits."""
    records: dict[Key, tuple[int, Record]] = {}
    for name in ("CONG", "LDEN", "LNMC"):
        for line, record in groups.get(name, Group()).records:
            if sample_of(record) not in taken:
                records.setdefault(sample_of(record), (line, record))
    specimens, limits = index_specimens(groups, records.values()), Limits(groups.get("LLPL", Group()))
    for specimen in specimens:
        specimen.remarks += filter(None, [limits.give_to(specimen, within)])
    return specimens


def sample_grid(all_groups: Mapping[str, Group], version: int, source: str, options: ReadOptions) -> Grid:
    """Make a grid of the oedometer tests, followed by the other samples that `options.samples` asks for."""
    has_stages = bool(all_groups.get("CONS", Group()).records)
    if options.samples == "tested" and not has_stages:
        return index_grid(all_groups, version, source)
    groups, faults = sound_groups(all_groups, ("LLPL", "LNMC", "CONS", "CONG"))
    tests = oedometer_tests(groups, source, options.oedometer) if has_stages else Tests([], [], [])
    taken = {sample_of(specimen.keys) for specimen in tests.specimens}
    limits = groups.get("LLPL", Group()).records
    remaining = [(line, record) for line, record in limits if sample_of(record) not in taken]
    others = index_specimens(groups, remaining)
    if options.samples == "all":
        taken |= {sample_of(record) for _, record in limits}
        others += _water_contents(groups, taken, options.oedometer.within)
    for specimen in others:
        specimen.results = result_cells(_UNTESTED, False, [])
    specimens = tests.specimens + others
    if not specimens:
        raise InputError(f"{source} has no water content, Atterberg limit or oedometer test.")
    if options.samples == "all":
        faults += mark_strata(specimens, all_groups.get(STRATA, Group()))
    if has_stages:
        faults.append("Its oedometer tests are used; `nnclay oedometer` shows how they are read.")
    joined = Tests(specimens, tests.curves + [_UNTESTED] * len(others), faults + tests.notices)
    return tests_grid(groups, joined, f"AGS{version}, one row per tested sample", source)
