"""Reads an AGS file as a table with one row for each test of the Atterberg limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from nnclay.errors import InputError, counted
from nnclay.tables.formats.ags.groups import (
    Group,
    Record,
    by_sample,
    comparable,
    number,
    sample_of,
    sound_groups,
)
from nnclay.tables.formats.ags.specimens import (
    LIMITS,
    STATES,
    Specimen,
    closest,
    is_remoulded,
    specimen_grid,
    treatment,
)
from nnclay.tables.grid import Grid

_ALWAYS_SHOWN = (*LIMITS, "w0", "Gs")
_SHOWN_IF_TESTED = ("e0", "gamma_d", "Sr", "swell_pressure", "clay", "suction")
_SAME_WATER_CONTENT = 2.0  # percentage points
_MOST_SEATING_LOAD = 10.0  # kPa
Tests = Mapping[str, list[Record]]  # one sample's records, by group


class _Rank(NamedTuple):
    """How badly a test serves as a sample's state. Ranks are compared field by field, and the lowest wins."""

    lacks_water: bool
    is_treated_differently: bool  # from the specimen of the limits
    is_remoulded: bool
    lacks_swell_pressure: bool
    group_order: int  # the position in STATES, where the groups that say most come first

    @property
    def group(self) -> str:
        return list(STATES)[self.group_order]


def _ranked_states(specimen: Specimen, tests: Tests) -> dict[_Rank, list[Record]]:
    """The tests of a sample that say something about its state, by rank."""
    is_treated = bool(treatment(specimen.keys, "LLPL"))
    ranked: dict[_Rank, list[Record]] = {}
    for order, (group, headings) in enumerate(STATES.items()):
        for test in tests.get(group, []):
            if any(test.get(heading) for heading in headings.values()):
                rank = _Rank(
                    lacks_water=not test.get(headings["w0"]),
                    is_treated_differently=bool(treatment(test, group)) != is_treated,
                    is_remoulded=is_remoulded(test, group),
                    lacks_swell_pressure=not test.get("CONG_SPRS"),
                    group_order=order,
                )
                ranked.setdefault(rank, []).append(test)
    return ranked


def _take_state(specimen: Specimen, tests: Tests) -> None:
    """Give a row its water content, density and void ratio, all from the one test that ranks best."""
    ranked = _ranked_states(specimen, tests)
    for rank in sorted(ranked):
        chosen, remark = closest(specimen.keys, ranked[rank], list(STATES[rank.group].values()))
        specimen.remarks += filter(None, [remark])
        if chosen is not None:
            specimen.take_state(chosen, rank.group)
            break
    if "gamma_d" not in specimen.cells and "e0" not in specimen.cells:
        for rank in ranked:
            if rank.group in ("CONG", "LDEN") and (rank.lacks_water or rank.is_remoulded):
                specimen.remarks.append(
                    f"{rank.group} is left out: its specimen was remoulded, or has no water content"
                )


def _at_water_content(tests: list[Record], specimen: Specimen) -> list[Record]:
    """The suction tests on intact soil at this row's water content, on which suction depends."""
    row_water = comparable(specimen.cells.get("w0", ("", ""))[0])

    def agrees(test: Record) -> bool:
        test_water = comparable(test.get("SUCT_MC", ""))
        if isinstance(test_water, str) or isinstance(row_water, str):  # one of them is unknown
            return True
        return abs(test_water - row_water) <= _SAME_WATER_CONTENT

    return [test for test in tests if not is_remoulded(test, "SUCT") and agrees(test)]


def _is_applied_load(test: Record, stages: list[Record], is_routine: bool) -> bool:
    """Whether a test's CONG_SPRS is a load that the operator applied, and not a swelling pressure.

    `stages` are the CONS records of its sample. `is_routine` says that every test has the same value.
    """
    kind = test.get("CONG_TYPE", "").upper()
    if "SWEL" in kind or "EXPAND" in kind:
        return "PRES" not in kind  # a test of swell, unlike one of swelling pressure, has a chosen load
    pressure = number(test["CONG_SPRS"])
    first_loads = [
        number(stage.get("CONS_INCF", "")) for stage in stages if number(stage.get("CONS_INCN", "")) == 1
    ]
    return pressure <= _MOST_SEATING_LOAD or pressure in first_loads or is_routine


def _empty_seating_loads(groups: Mapping[str, Group]) -> int:
    """Empty CONG_SPRS wherever it holds an applied load, as it often does. Returns how many were emptied."""
    tests = [record for _, record in groups.get("CONG", Group()).records if record.get("CONG_SPRS")]
    stages = by_sample(groups.get("CONS", Group()))
    is_routine = len(tests) > 2 and len({test["CONG_SPRS"] for test in tests}) == 1
    emptied = 0
    for test in tests:
        if _is_applied_load(test, stages.get(sample_of(test), []), is_routine):
            test["CONG_SPRS"] = ""
            emptied += 1
    return emptied


def _specimen(line: int, record: Record, tests: Tests) -> Specimen:
    specimen = Specimen(line, record)
    specimen.take_limits(record)
    _take_state(specimen, tests)
    specimen.take_property("Gs", "LPDN_PDEN", tests.get("LPDN", []))
    specimen.take_property("Gs", "CONG_PDEN", tests.get("CONG", []))
    specimen.take_property("clay", "GRAG_CLAY", tests.get("GRAG", []))
    specimen.take_property("suction", "SUCT_VAL", _at_water_content(tests.get("SUCT", []), specimen))
    return specimen


def index_specimens(groups: Mapping[str, Group], records: Iterable[tuple[int, Record]]) -> list[Specimen]:
    """Make a Specimen of each numbered record, filled in from the other tests of its sample."""
    others = {name: by_sample(group) for name, group in groups.items() if name not in ("LLPL", "CONS")}
    return [
        _specimen(line, record, {name: tests.get(sample_of(record), []) for name, tests in others.items()})
        for line, record in records
    ]


def _tests_without_limits(groups: Mapping[str, Group]) -> str:
    """Count each group's tests on samples that have no Atterberg limits, as in "7 GRAG, 2 LNMC"."""
    with_limits, counts = by_sample(groups["LLPL"]), []
    for name, group in groups.items():
        if name == "CONS":
            continue
        if count := sum(sample_of(record) not in with_limits for _, record in group.records):
            counts.append(f"{count} {name}")
    return ", ".join(counts)


def index_grid(groups: Mapping[str, Group], version: int, source: str) -> Grid:
    """Make a grid with one row per LLPL record, and notices about the tests that were not used."""
    groups, faults = sound_groups(groups, ("LLPL", "LNMC"))
    if "LLPL" not in groups or not groups["LLPL"].records:
        hint = " Its oedometer tests are read by `nnclay oedometer`." if "CONS" in groups else ""
        raise InputError(
            f"{source} has no Atterberg limits (LLPL, or CLSS in AGS3), so it gives no rows.{hint}"
        )
    seating_loads = _empty_seating_loads(groups)
    specimens = index_specimens(groups, groups["LLPL"].records)
    tested = {name for specimen in specimens for name in specimen.cells}
    names = [*_ALWAYS_SHOWN, *(name for name in _SHOWN_IF_TESTED if name in tested)]
    grid = specimen_grid(groups, specimens, names, f"AGS{version}, one row per test of the limits", source)
    grid.notices += faults
    if unused := _tests_without_limits(groups):
        grid.notices.append(f"Left out the tests of samples that have no Atterberg limits: {unused}.")
    if seating_loads:
        grid.notices.append(
            f"CONG_SPRS looks like the seating load in {counted(seating_loads, 'test')}, and was not read "
            f"as a swelling pressure."
        )
    if groups.get("CONS", Group()).records:
        grid.notices.append("The file has oedometer tests too; `nnclay oedometer` reads them.")
    return grid
