"""One test's CONS records as stages. AGS gives most values twice, so each is checked against its double."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.oedometer.history import SWELLING, Stages, rounding_step
from nnclay.soil.quantities import GRAVITY
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.groups import Group, Record, number
from nnclay.tables.formats.ags.specimens import factor_of

_ROUNDING = 0.0051  # of a void ratio given to two decimals
_SAME_E0 = 0.04  # of 1 + e0: densities are rounded, and the particle density is often assumed
_SAME_MV = 1.5


def _column(records: list[Record], heading: str) -> Array:
    return np.array([number(record.get(heading, "")) for record in records])


def _follows_the_load(stress: Array, e: Array, stage: int, value: float) -> bool:
    """Whether a stage's void ratio lies on the right side of both its neighbours'."""
    near = slice(max(stage - 1, 0), stage + 2)
    trial = np.where(np.arange(len(e)) == stage, value, e)[near]
    return not (np.diff(trial) * np.sign(np.diff(stress[near])) > SWELLING).any()


def _end_by_mv(stress: Array, starts: Array, mv: Array) -> Array:
    return starts - np.abs(mv) * np.diff(stress, prepend=0) * (1 + starts)


def _settled(stress: Array, ends: Array, nexts: Array, by_mv: Array, remarks: list[str]) -> tuple[Array, str]:
    """Each stage's end, from its own record and the next; and a conflict that nothing decides."""
    differs = np.abs(nexts - ends) > 2 * _ROUNDING
    if differs.sum() > max(2, np.isfinite(nexts + ends).sum() / 2):
        remarks.append("CONS_IVR is not each stage's start, and was not used")
        return ends, ""
    e = np.where(np.isnan(ends) | (np.abs(nexts - ends) <= _ROUNDING), nexts, ends)
    for stage in np.flatnonzero(differs).tolist():
        pair = {"CONS_INCE": ends[stage], "CONS_IVR": nexts[stage]}
        problem = (
            f"CONS_INCE ({ends[stage]:g}) and the next CONS_IVR ({nexts[stage]:g}) disagree at "
            f"{stress[stage]:g} kPa"
        )
        possible = [name for name, value in pair.items() if _follows_the_load(stress, e, stage, value)]
        if len(possible) != 1:
            gap = abs(nexts[stage] - ends[stage])
            possible = [name for name, value in pair.items() if abs(value - by_mv[stage]) < gap / 3]
        if len(possible) != 1 and stress[stage] <= stress[:stage].max(initial=0):  # Cc does not rest on it
            remarks.append(f"{problem}, which puts Cr in doubt")
            continue
        if len(possible) != 1:
            return e, f"{problem}, so no results"
        e[stage] = pair[possible[0]]
        remarks.append(f"{problem}; {possible[0]} fits the other readings")
    return e, ""


def _from_densities(groups: Mapping[str, Group], state: Record) -> float:
    solids, dry = (
        number(state.get(heading, "")) * factor_of(groups, name, heading)
        for name, heading in (("Gs", "CONG_PDEN"), ("gamma_d", "CONG_DDEN"))
    )
    return solids * GRAVITY / dry - 1 if solids > 0 and dry > 0 else math.nan


def _initial_void_ratio(
    given: list[float], densities: float, stress: Array, e: Array, remarks: list[str]
) -> float:
    """The first that is given, unless the densities and the first stage both speak against it."""

    def same(one: float, other: float) -> bool:
        return abs(one - other) <= _SAME_E0 * (1 + min(one, other))

    stated = [value for value in given if not math.isnan(value)]
    if not stated:
        remarks += [] if math.isnan(densities) else ["e0 derived from the dry and particle densities"]
        return densities
    e0, unloaded = stated[0], stress[0] == 0
    is_final = e0 == e[-1] and e0 < e[0]
    witnesses = [value for value in (*stated[1:], densities) if same(value, e[0]) and not same(value, e0)]
    if not same(e0, e[0]) and (e0 < e[0] or unloaded) and (witnesses or is_final):
        remarks.append(
            f"the initial void ratio given, {e0:g}, does not fit the other readings, and was not used"
        )
        return float(e[0]) if unloaded else next(iter(witnesses), math.nan)
    others = {"CONS_IVR": stated[-1], "the densities": densities}
    remarks += [
        f"e0 is {e0:g}, but {value:.3g} by {source}"
        for source, value in others.items()
        if not (same(e0, value) or math.isnan(value))
    ]
    return e0


def _doubt_of_mv(stress: Array, e: Array, mv: Array, step: float) -> list[str]:
    """The laboratory's own mv shows a wrong unit of stress, or void ratios of another test."""
    fall, added = -np.diff(e), np.diff(stress)
    clear = (added > 0) & (fall > 4 * step) & (mv[1:] > 0) & (e[:-1] > 0)
    ratios = mv[1:][clear] * added[clear] * (1 + e[:-1][clear]) / fall[clear]
    if len(ratios) < 2 or 1 / _SAME_MV < np.median(ratios) < _SAME_MV:
        return []
    return [f"CONS_INMV is {np.median(ratios):.3g} times the mv of these stresses and void ratios"]


def read_stages(
    groups: Mapping[str, Group], records: list[Record], state: Record, to_kpa: float, remarks: list[str]
) -> Stages:
    """`state` is the specimen's CONG record. What is doubtful is added to `remarks`."""
    numbers = _column(records, "CONS_INCN")
    order = np.arange(len(numbers)) if np.isnan(numbers).any() else np.argsort(numbers, kind="stable")
    records = [records[index] for index in order]
    stress, ends, starts, mv = (_column(records, f"CONS_{name}") for name in ("INCF", "INCE", "IVR", "INMV"))
    stress *= to_kpa
    mv *= conversion(groups["CONS"].units.get("CONS_INMV") or "m2/MN", "mv", "1/kPa") or math.nan
    # The next stage's start often has one more decimal. Some laboratories repeat e0 as every start.
    follows = np.append(np.diff(numbers[order]) == 1, False) & (len(set(starts[~np.isnan(starts)])) > 1)
    nexts = np.where(follows, np.roll(starts, -1), np.nan)
    e, conflict = _settled(stress, ends, nexts, _end_by_mv(stress, starts, mv), remarks)
    rounding = np.where(e == nexts, min(rounding_step(nexts), rounding_step(ends)), rounding_step(ends))
    given = [number(state.get("CONG_IVR", "")), float(starts[0])]
    e0 = _initial_void_ratio(given, _from_densities(groups, state), stress, e, remarks)
    remarks += _doubt_of_mv(stress, e, mv, float(rounding.max()))
    as_filed = np.argsort(order)
    return Stages(stress[as_filed], e[as_filed], numbers, e0, rounding=rounding[as_filed], conflict=conflict)
