"""Reads an AGS file as one row for each tested sample, with its oedometer test where it has one."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from nnclay.errors import InputError
from nnclay.oedometer.ags_tests import Limits, Tests, oedometer_tests, tests_grid
from nnclay.oedometer.curve import Interpretation
from nnclay.oedometer.results import result_cells
from nnclay.tables.formats.ags.groups import (
    STRATA,
    Group,
    Key,
    Record,
    depth_of,
    number,
    sample_of,
    sound_groups,
)
from nnclay.tables.formats.ags.index_tests import index_grid, index_specimens
from nnclay.tables.formats.ags.specimens import Specimen
from nnclay.tables.grid import Grid
from nnclay.tables.options import ReadOptions

# A borehole log writes the principal soil or rock in capitals, as BS 5930 asks.
_PRINCIPAL = re.compile(
    r"\b(?:(?i:made ground)|FILL|TOPSOIL|CLAY|SILT|PEAT|SAND|GRAVEL"
    r"|COBBLES|BOULDERS|CHALK|COAL|SHALE|[A-Z]+STONE)\b"
)
_COMPRESSIBLE = ("clay", "silt", "peat")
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


def _mark_strata(specimens: list[Specimen], strata: Group) -> list[str]:
    """Add a caution to the specimens that the borehole log puts in sand, fill, rock and the like.

    A water content alone does not tell those from clay. Returns a notice if there is no usable log.
    """
    if strata.fault or not strata.records:
        reason = f"cannot be read ({strata.fault})" if strata.fault else "is absent"
        return [f"The log (group {STRATA}) {reason}, so every sample is taken for natural clay."]
    by_hole = defaultdict(list)
    for _, record in strata.records:
        top, base = number(record.get("GEOL_TOP", "")), number(record.get("GEOL_BASE", ""))
        by_hole[record.get("LOCA_ID")].append((top, base, _PRINCIPAL.search(record.get("GEOL_DESC", ""))))
    for specimen in specimens:
        depth = depth_of(specimen.keys)
        for top, base, principal in by_hole[specimen.keys.get("LOCA_ID")]:
            if top <= depth < base and principal and principal[0].lower() not in _COMPRESSIBLE:
                specimen.cautions.append(f"the log has {principal[0].lower()} here, and not natural clay")
                break
    return []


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
        faults += _mark_strata(specimens, all_groups.get(STRATA, Group()))
    if has_stages:
        faults.append("Its oedometer tests are used; `nnclay oedometer` shows how they are read.")
    joined = Tests(specimens, tests.curves + [_UNTESTED] * len(others), faults + tests.notices)
    return tests_grid(groups, joined, f"AGS{version}, one row per tested sample", source)
