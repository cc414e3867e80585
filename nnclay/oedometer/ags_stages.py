"""Reads one test's CONS records as load stages.

AGS gives most values twice, such as a stage's final void ratio and the next stage's initial one, so each is
checked against the other.
"""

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

_ROUNDING = 0.0051  # the largest rounding error of a void ratio that is given to two decimals
# Two values of e0 agree within this share of 1 + e0, as densities are rounded and Gs is often assumed.
_SAME_E0 = 0.04
_SAME_MV = 1.5  # two values of mv agree within this factor


def _column(records: list[Record], heading: str) -> Array:
    return np.array([number(record.get(heading, "")) for record in records])


def _follows_the_load(stress: Array, e: Array, stage: int, value: float) -> bool:
    """Whether, with `value` as this stage's void ratio, e moves against the load on both sides of it."""
    near = slice(max(stage - 1, 0), stage + 2)
    trial = np.where(np.arange(len(e)) == stage, value, e)[near]
    return not (np.diff(trial) * np.sign(np.diff(stress[near])) > SWELLING).any()


def _end_by_mv(stress: Array, starts: Array, mv: Array) -> Array:
    """Each stage's final void ratio by the laboratory's mv: e − mv·Δσ·(1 + e), with e that at its start."""
    return starts - np.abs(mv) * np.diff(stress, prepend=0) * (1 + starts)


def _final_void_ratios(
    stress: Array, ends: Array, next_starts: Array, by_mv: Array, remarks: list[str]
) -> tuple[Array, str]:
    """Each stage's final void ratio, from its CONS_INCE (`ends`) and the next stage's CONS_IVR.

    Where the two disagree, the one that follows the load is taken, or else the one that agrees with mv. Also
    returns a description of a conflict in first loading that neither decides, or an empty text.
    """
    differs = np.abs(next_starts - ends) > 2 * _ROUNDING
    if differs.sum() > max(2, np.isfinite(next_starts + ends).sum() / 2):
        remarks.append("CONS_IVR is not each stage's start, and was not used")
        return ends, ""
    e = np.where(np.isnan(ends) | (np.abs(next_starts - ends) <= _ROUNDING), next_starts, ends)
    for stage in np.flatnonzero(differs).tolist():
        pair = {"CONS_INCE": ends[stage], "CONS_IVR": next_starts[stage]}
        problem = (
            f"CONS_INCE ({ends[stage]:g}) and the next CONS_IVR ({next_starts[stage]:g}) disagree at "
            f"{stress[stage]:g} kPa"
        )
        possible = [name for name, value in pair.items() if _follows_the_load(stress, e, stage, value)]
        if len(possible) != 1:
            gap = abs(next_starts[stage] - ends[stage])
            possible = [name for name, value in pair.items() if abs(value - by_mv[stage]) < gap / 3]
        if len(possible) != 1 and stress[stage] <= stress[:stage].max(initial=0):
            # This stage is not first loading, so Cc does not depend on it.
            remarks.append(f"{problem}, which puts Cr in doubt")
            continue
        if len(possible) != 1:
            return e, f"{problem}, so no results"
        e[stage] = pair[possible[0]]
        remarks.append(f"{problem}; {possible[0]} fits the other readings")
    return e, ""


def _e0_from_densities(groups: Mapping[str, Group], state: Record) -> float:
    """The initial void ratio e0 = Gs·g/gamma_d − 1 from a CONG record, or NaN if it lacks either value."""
    Gs = number(state.get("CONG_PDEN", "")) * factor_of(groups, "Gs", "CONG_PDEN")
    gamma_d = number(state.get("CONG_DDEN", "")) * factor_of(groups, "gamma_d", "CONG_DDEN")
    return Gs * GRAVITY / gamma_d - 1 if Gs > 0 and gamma_d > 0 else math.nan


def _same_e0(first: float, second: float) -> bool:
    return abs(first - second) <= _SAME_E0 * (1 + min(first, second))


def _remarks_on_e0(e0: float, others: Mapping[str, float]) -> list[str]:
    """A remark for each other value of e0, given by its source, that disagrees with the one in use."""
    return [
        f"e0 is {e0:g}, but {value:.3g} by {source}"
        for source, value in others.items()
        if not (_same_e0(e0, value) or math.isnan(value))
    ]


def _initial_void_ratio(
    given: list[float], from_densities: float, stress: Array, e: Array, remarks: list[str]
) -> float:
    """Choose e0: the first of the `given` values that is not NaN, or else the one from the densities.

    A given value is rejected if it contradicts the first stage, and either another source agrees with that
    stage or the value is really the final void ratio.
    """
    stated = [value for value in given if not math.isnan(value)]
    if not stated:
        if not math.isnan(from_densities):
            remarks.append("e0 derived from the dry and particle densities")
        return from_densities
    e0, unloaded = stated[0], stress[0] == 0
    contradicts_stage = not _same_e0(e0, e[0]) and (e0 < e[0] or unloaded)
    is_final = e[-1] == e0 < e[0]
    alternatives = [
        value for value in (*stated[1:], from_densities) if _same_e0(value, e[0]) and not _same_e0(value, e0)
    ]
    if contradicts_stage and (alternatives or is_final):
        remarks.append(
            f"the initial void ratio given, {e0:g}, does not fit the other readings, and was not used"
        )
        return float(e[0]) if unloaded else next(iter(alternatives), math.nan)
    remarks += _remarks_on_e0(e0, {"CONS_IVR": stated[-1], "the densities": from_densities})
    return e0


def _check_mv(stress: Array, e: Array, mv: Array, step: float) -> list[str]:
    """Return a remark if the laboratory's mv differs from −Δe/(Δσ·(1 + e)) of the stages.

    That reveals a wrong unit of stress, or void ratios that belong to another test. `step` is the rounding
    step of the void ratios.
    """
    fall, added = -np.diff(e), np.diff(stress)
    clear = (added > 0) & (fall > 4 * step) & (mv[1:] > 0) & (e[:-1] > 0)
    ratios = mv[1:][clear] * added[clear] * (1 + e[:-1][clear]) / fall[clear]
    if len(ratios) < 2 or 1 / _SAME_MV < np.median(ratios) < _SAME_MV:
        return []
    return [f"CONS_INMV is {np.median(ratios):.3g} times the mv of these stresses and void ratios"]


def read_stages(
    groups: Mapping[str, Group], records: list[Record], state: Record, to_kpa: float, remarks: list[str]
) -> Stages:
    """Turn one specimen's CONS records into Stages, and add anything doubtful to `remarks`.

    `state` is the specimen's CONG record, and `to_kpa` converts the file's stresses to kPa.
    """
    numbers = _column(records, "CONS_INCN")
    order = np.arange(len(numbers)) if np.isnan(numbers).any() else np.argsort(numbers, kind="stable")
    records = [records[index] for index in order]
    stress, mv = _column(records, "CONS_INCF"), _column(records, "CONS_INMV")
    starts, ends = _column(records, "CONS_IVR"), _column(records, "CONS_INCE")
    stress *= to_kpa
    mv *= conversion(groups["CONS"].units.get("CONS_INMV") or "m2/MN", "mv", "1/kPa") or math.nan
    # The next stage's start often has one more decimal. Some laboratories repeat e0 as every start.
    follows = np.append(np.diff(numbers[order]) == 1, False) & (len(set(starts[~np.isnan(starts)])) > 1)
    next_starts = np.where(follows, np.roll(starts, -1), np.nan)
    e, conflict = _final_void_ratios(stress, ends, next_starts, _end_by_mv(stress, starts, mv), remarks)
    rounding = np.where(
        e == next_starts, min(rounding_step(next_starts), rounding_step(ends)), rounding_step(ends)
    )
    given = [number(state.get("CONG_IVR", "")), float(starts[0])]
    e0 = _initial_void_ratio(given, _e0_from_densities(groups, state), stress, e, remarks)
    remarks += _check_mv(stress, e, mv, float(rounding.max()))
    as_filed = np.argsort(order)
    return Stages(stress[as_filed], e[as_filed], numbers, e0, rounding=rounding[as_filed], conflict=conflict)
