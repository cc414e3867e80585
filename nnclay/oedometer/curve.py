"""From one specimen's load stages to its compression indices. Slopes are per tenfold stress."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.oedometer.preconsolidation import METHODS, Construction, VirginLine
from nnclay.soil.quantities import QUANTITIES

Array = NDArray[Any]
_NO_LOAD = 1e-6  # kPa
_CHORD_RATIO = 1.5  # over a smaller step in stress, rounding of the void ratio rules the slope
_PAST_A_LOOP = 1.2  # after unloading, the curve rejoins first loading only this far past the old stress
_STEEPENING = 1.05  # a last chord this much steeper than all before it
_SWELLING = 0.006  # a rise in void ratio that rounding to two decimals cannot explain
_NEAR_ENOUGH = 1.3  # the ratio in stress over which an intrinsic void ratio may be extrapolated


@dataclass(frozen=True, eq=False)
class Stages:
    """As recorded. NaN is a value that was not given or is no number."""

    stress: Array
    e: Array
    numbers: Array | None = None
    e0: float = math.nan


@dataclass(frozen=True, eq=False)
class Interpretation:
    """NaN is a result that cannot be had; `notes` says why."""

    stress: Array  # the usable stages, in order
    e: Array
    notes: list[str]
    e0: float = math.nan
    envelope: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # the stages of first loading
    Cc: float = math.nan
    Cr: float = math.nan
    e100: float = math.nan
    e1000: float = math.nan
    is_lower_bound: bool = False
    virgin: VirginLine | None = None
    construction: Construction | None = None

    @property
    def preconsolidation(self) -> float:
        return self.construction.stress if self.construction else math.nan

    @property
    def stress_max(self) -> float:
        return float(self.stress.max()) if len(self.stress) else math.nan


def _in_order(stages: Stages, notes: list[str]) -> Array | None:
    """The stages' positions; None if two with one number disagree."""
    numbers = stages.numbers
    if numbers is None or np.isnan(numbers).any():
        return np.arange(len(stages.stress))
    distinct, first, members = np.unique(numbers, return_index=True, return_inverse=True)
    if len(distinct) < len(numbers):
        repeated = distinct[np.bincount(members).argmax()]
        if not all(
            np.array_equal(own, own[first][members], equal_nan=True) for own in (stages.stress, stages.e)
        ):
            notes.append(f"stage numbers repeat with different readings (stage {repeated:g})")
            return None
        notes.append(f"stage {repeated:g} is repeated, and was taken once")
    if (np.diff(first) < 0).any():
        notes.append("the stages were out of order, and were sorted by number")
    return first


def _usable(stages: Stages, order: Array, notes: list[str]) -> tuple[Array, Array, float]:
    """Stresses, void ratios and e0. A first stage without load is the initial state."""
    stress, e, limits = stages.stress[order], stages.e[order], QUANTITIES["e0"]
    stress = np.where(np.abs(stress) < _NO_LOAD, 0.0, stress)
    possible, e0 = (limits.low <= e) & (e <= limits.high), stages.e0
    if not limits.low <= e0 <= limits.high and not math.isnan(e0):
        notes.append(f"an initial void ratio of {e0:g} cannot be")
        e0 = math.nan
    if len(stress) and stress[0] == 0 and possible[0]:
        e0 = float(e[0]) if math.isnan(e0) else e0
        stress, e, possible = stress[1:], e[1:], possible[1:]
    problems = {
        "no stress or void ratio": np.isnan(stress + e),
        "zero or negative stress": stress <= 0,
        "an impossible void ratio": ~possible & ~np.isnan(e),
    }
    notes += [
        f"left out {rows.sum()} stage{'s' if rows.sum() > 1 else ''} with {problem}"
        for problem, rows in problems.items()
        if rows.any()
    ]
    kept = possible & (stress > 0)
    return stress[kept], e[kept], e0


def _first_loading(stress: Array) -> Array:
    envelope = [0]
    for index in range(1, len(stress)):
        highest, follows = stress[envelope[-1]], envelope[-1] == index - 1
        if follows and stress[index] == highest:  # a later reading under the same load
            envelope[-1] = index
        elif stress[index] > highest * (1 if follows else _PAST_A_LOOP):
            envelope.append(index)
    return np.array(envelope)


def _steepest(stress: Array, e: Array) -> tuple[VirginLine, bool] | None:
    """The steepest chord, and whether the curve was still steepening when it ended."""
    ends = np.searchsorted(stress, stress * _CHORD_RATIO * (1 - 1e-9))
    starts = np.flatnonzero(ends < len(stress))
    if len(starts) < 2:
        return None
    ends = ends[starts]
    slopes = (e[starts] - e[ends]) / np.log10(stress[ends] / stress[starts])
    best = int(slopes.argmax())
    earlier = slopes[ends <= starts[-1]]
    steepening = ends[best] >= ends[-1] and slopes[best] > _STEEPENING * earlier.max(initial=0)
    start = int(starts[best])
    return VirginLine(float(stress[start]), float(e[start]), float(slopes[best]), start), bool(steepening)


def _unloading_slope(stress: Array, e: Array, notes: list[str]) -> float:
    """The chord of the first unloading."""
    drops = np.flatnonzero(np.diff(stress) < 0)
    if not len(drops):
        notes.append("no unloading, so no Cr")
        return math.nan
    top = end = int(drops[0])
    while end + 1 < len(stress) and stress[end + 1] <= stress[end]:
        end += 1
    if stress[top] < _CHORD_RATIO * stress[end] or e[end] <= e[top]:
        notes.append("the void ratio does not rise on unloading, so no Cr")
        return math.nan
    return float((e[end] - e[top]) / math.log10(stress[top] / stress[end]))


def _void_ratio_at(target: float, stress: Array, e: Array, may_extrapolate: bool, notes: list[str]) -> float:
    logs, at = np.log10(stress), math.log10(target)
    if stress[0] <= target <= stress[-1]:
        return float(np.interp(at, logs, e))
    near = slice(0, 2) if target < stress[0] else slice(-2, None)
    nearest = stress[0] if target < stress[0] else stress[-1]
    if not may_extrapolate or max(target / nearest, nearest / target) > _NEAR_ENOUGH:
        return math.nan
    notes.append(f"e{target:g} is extrapolated from {nearest:g} kPa")
    return float(np.polyval(np.polyfit(logs[near], e[near], 1), at))


def interpret(stages: Stages, method: str = "pacheco-silva", intrinsic: bool = False) -> Interpretation:
    """With `intrinsic`, Cc is e100 − e1000, as for a reconstituted clay."""
    notes: list[str] = []
    order = _in_order(stages, notes)
    if order is None:
        return Interpretation(np.zeros(0), np.zeros(0), notes, stages.e0)
    stress, e, e0 = _usable(stages, order, notes)
    if not len(stress):
        return Interpretation(stress, e, [*notes, "too few stages"], e0)
    envelope = _first_loading(stress)
    peak = int(e[envelope].argmax())
    if peak and not (np.diff(e[envelope[: peak + 1]]) < -_SWELLING).any():
        swelled, envelope = (
            e[envelope[peak]] > min(e[envelope[0]], e0 + _SWELLING) + _SWELLING,
            envelope[peak:],
        )
    else:
        swelled = e[envelope[0]] > e0 + 2 * _SWELLING  # e0 may come from a rounded density
    if swelled:
        notes.append("it swelled on flooding, so the curve is read from its highest void ratio")
    loads, voids = stress[envelope], e[envelope]
    rises = np.flatnonzero(np.diff(voids) > 2 * _SWELLING)
    if len(rises):
        notes.append(f"the void ratio rises under load at {loads[rises[0] + 1]:g} kPa, which cannot be")
        return Interpretation(stress, e, notes, e0, envelope)
    Cr, found = _unloading_slope(stress, e, notes), _steepest(loads, voids)
    if found is None or found[0].slope <= 0:
        notes.append("too few stages of first loading for Cc" if found is None else "it does not compress")
        return Interpretation(stress, e, notes, e0, envelope, Cr=Cr)
    virgin, steepening = found
    if Cr >= virgin.slope:
        notes.append("unloading is as steep as loading, so no Cr: the stages may be out of order")
        Cr = math.nan
    e100, e1000 = (_void_ratio_at(target, loads, voids, intrinsic, notes) for target in (100.0, 1000.0))
    if intrinsic:
        if math.isnan(e100 - e1000):
            notes.append(
                f"loading from {loads[0]:g} to {loads[-1]:g} kPa does not give e100 and e1000, so no Cc"
            )
        return Interpretation(stress, e, notes, e0, envelope, e100 - e1000, Cr, e100, e1000)
    if steepening:
        notes.append("still steepening at the last load, so Cc and preconsolidation are lower bounds")
    construction = (
        METHODS[method](loads, voids, float(np.fmax(e0, voids[0])), virgin) if virgin.start else None
    )
    if construction is None or not loads[0] <= construction.stress <= loads[-1]:
        notes.append("no bend within the loads, so no preconsolidation")
        construction = None
    return Interpretation(
        stress, e, notes, e0, envelope, virgin.slope, Cr, e100, e1000, steepening, virgin, construction
    )
