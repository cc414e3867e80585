"""An AGS file as a table with one row for each test of the Atterberg limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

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
Tests = Mapping[str, list[Record]]  # one sample's, by group


def _take_state(specimen: Specimen, tests: Tests) -> None:
    """Water content, density and void ratio, all from one specimen.

    It is treated as the limits' specimen was, if any is; intact rather than remoulded; the one whose
    swelling pressure was measured; and then from the group that says most.
    """
    wanted = treatment(specimen.keys, "LLPL")
    ranked: dict[tuple[bool, bool, bool, bool, int], list[Record]] = {}
    for order, (group, headings) in enumerate(STATES.items()):
        for test in tests.get(group, []):
            if any(test.get(heading) for heading in headings.values()):
                unlike = bool(treatment(test, group)) != bool(wanted)
                rank = (
                    not test.get(headings["w0"]),
                    unlike,
                    is_remoulded(test, group),
                    not test.get("CONG_SPRS"),
                    order,
                )
                ranked.setdefault(rank, []).append(test)
    for rank in sorted(ranked):
        group = list(STATES)[rank[-1]]
        chosen, remark = closest(specimen.keys, ranked[rank], list(STATES[group].values()))
        specimen.remarks += filter(None, [remark])
        if chosen is not None:
            specimen.take_state(chosen, group)
            break
    if "gamma_d" not in specimen.cells and "e0" not in specimen.cells:
        for lacks_water, _, remoulded, _, order in ranked:
            group = list(STATES)[order]
            if group in ("CONG", "LDEN") and (lacks_water or remoulded):
                specimen.remarks.append(
                    f"{group} is left out: its specimen was remoulded, or has no water content"
                )


def _at_water_content(tests: list[Record], specimen: Specimen) -> list[Record]:
    """Suction depends on the water content, so a test at another one does not describe this row."""
    own = comparable(specimen.cells.get("w0", ("", ""))[0])

    def agrees(test: Record) -> bool:
        theirs = comparable(test.get("SUCT_MC", ""))
        return isinstance(theirs, str) or isinstance(own, str) or abs(theirs - own) <= _SAME_WATER_CONTENT

    return [test for test in tests if not is_remoulded(test, "SUCT") and agrees(test)]


_MOST_SEATING_LOAD = 10.0  # kPa


def _without_seating_loads(groups: Mapping[str, Group]) -> int:
    """Empties CONG_SPRS where it is a load that was applied, as it often is. Returns how often."""
    tests = [record for _, record in groups.get("CONG", Group()).records if record.get("CONG_SPRS")]
    stages, routine = (
        by_sample(groups.get("CONS", Group())),
        len(tests) > 2 and len({t["CONG_SPRS"] for t in tests}) == 1,
    )
    emptied = 0
    for test in tests:
        pressure = number(test["CONG_SPRS"])
        first = [
            number(s.get("CONS_INCF", ""))
            for s in stages.get(sample_of(test), [])
            if number(s.get("CONS_INCN", "")) == 1
        ]
        kind = test.get("CONG_TYPE", "").upper()
        swells = "SWEL" in kind or "EXPAND" in kind  # under a load that the operator chose
        if not (swells and "PRES" in kind) and (
            swells or pressure <= _MOST_SEATING_LOAD or pressure in first or routine
        ):
            test["CONG_SPRS"], emptied = "", emptied + 1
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
    """One for each record, with the other tests of its sample."""
    others = {name: by_sample(group) for name, group in groups.items() if name not in ("LLPL", "CONS")}
    return [
        _specimen(line, record, {name: tests.get(sample_of(record), []) for name, tests in others.items()})
        for line, record in records
    ]


def index_grid(groups: Mapping[str, Group], version: int, source: str) -> Grid:
    groups, faults = sound_groups(groups, ("LLPL", "LNMC"))
    if "LLPL" not in groups or not groups["LLPL"].records:
        hint = " Its oedometer tests are read by `nnclay oedometer`." if "CONS" in groups else ""
        raise InputError(
            f"{source} has no Atterberg limits (LLPL, or CLSS in AGS3), so it gives no rows.{hint}"
        )
    seating_loads = _without_seating_loads(groups)
    specimens = index_specimens(groups, groups["LLPL"].records)
    names = [*_ALWAYS_SHOWN, *(name for name in _SHOWN_IF_TESTED if any(name in s.cells for s in specimens))]
    grid = specimen_grid(groups, specimens, names, f"AGS{version}, one row per test of the limits", source)
    grid.notices += faults
    samples = by_sample(groups["LLPL"])
    alone = {
        name: sum(sample_of(record) not in samples for _, record in group.records)
        for name, group in groups.items()
        if name != "CONS"
    }
    counts = [f"{count} {name}" for name, count in alone.items() if count]
    if counts:
        grid.notices.append(f"Tests that joined no row, as their sample has no limits: {', '.join(counts)}.")
    if seating_loads:
        grid.notices.append(
            f"CONG_SPRS looks like the seating load in {counted(seating_loads, 'test')}, and was not read "
            f"as a swelling pressure."
        )
    if groups.get("CONS", Group()).records:
        grid.notices.append("The file has oedometer tests too; `nnclay oedometer` reads them.")
    return grid
