"""From one specimen's load stages to its compression indices. Slopes are per tenfold stress."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.oedometer import history
from nnclay.oedometer.history import CHORD_RATIO, SWELLING, Stages, Wetting
from nnclay.oedometer.preconsolidation import METHODS, Construction, VirginLine

Array = NDArray[Any]
_STEEPENING = 1.05  # a last chord this much steeper than all before it
_ROUNDING_STEPS = 1.5  # the falls over two equal chords differ by one step from rounding alone
_LIKE_VIRGIN = 0.7  # of the steepest slope: however coarse the rounding, a flatter chord is before yield
_LEAST_BEND = 0.02  # of the fall in void ratio
_NEAR_ENOUGH = 1.3  # the ratio in stress over which an intrinsic void ratio may be extrapolated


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
    wetting: Wetting | None = None

    @property
    def preconsolidation(self) -> float:
        return self.construction.stress if self.construction else math.nan

    @property
    def stress_max(self) -> float:
        return float(self.stress.max()) if len(self.stress) else math.nan


def _steepest(stress: Array, e: Array, step: float) -> tuple[VirginLine, bool] | None:
    """The steepest chord, and whether the curve was still steepening, beyond rounding, when it ended."""
    ends = np.searchsorted(stress, stress * CHORD_RATIO * (1 - 1e-9))
    starts = np.flatnonzero(ends < len(stress))
    if len(starts) < 2:
        return None
    ends = ends[starts]
    decades = np.log10(stress[ends] / stress[starts])
    slopes = (e[starts] - e[ends]) / decades
    best = int(slopes.argmax())
    earlier = slopes[ends <= starts[-1]].max(initial=0)
    margin = max((_STEEPENING - 1) * earlier, _ROUNDING_STEPS * step / decades[best])
    start, end = int(starts[best]), int(ends[best])
    line = VirginLine(float(stress[start]), float(e[start]), float(slopes[best]), start, end)
    return line, bool(end >= ends[-1] and slopes[best] > earlier + margin)


def _from_yield(stress: Array, e: Array, steepest: VirginLine, step: float) -> VirginLine:
    """The line through the steepest chord and those before it that rounding cannot tell from it.

    Chance may put the steepest chord far past yield, and a construction would magnify its error.
    """
    start, end = steepest.start, steepest.end
    logs = np.log10(stress)
    while start:
        # Each of the two falls may be off by a step.
        doubt = step * (1 / (logs[end] - logs[steepest.start]) + 1 / (logs[start] - logs[start - 1]))
        slope = (e[start - 1] - e[start]) / (logs[start] - logs[start - 1])
        if slope < max(steepest.slope - doubt, _LIKE_VIRGIN * steepest.slope):
            break
        start -= 1
    slope = (e[start] - e[end]) / (logs[end] - logs[start])
    return VirginLine(float(stress[start]), float(e[start]), float(slope), start, end)


def _bends(stress: Array, e: Array, virgin: VirginLine, step: float) -> bool:
    """A straight line that was rounded lies within one step of the chord between its ends."""
    logs, voids = np.log10(stress[: virgin.end + 1]), e[: virgin.end + 1]
    height = (voids - np.interp(logs, logs[[0, -1]], voids[[0, -1]])).max()
    return virgin.start > 0 and bool(height > max(1.001 * step, _LEAST_BEND * (voids[0] - voids[-1])))


def _unloading_slope(stress: Array, e: Array, notes: list[str]) -> float:
    """The chord of the first unloading."""
    found = history.first_unloading(stress)
    if found is None:
        notes.append("no unloading, so no Cr" if stress.all() else "unloaded straight to zero, so no Cr")
        return math.nan
    top, end = found
    if e[end] <= e[top]:
        notes.append("the void ratio does not rise on unloading, so no Cr")
        return math.nan
    return float((e[end] - e[top]) / math.log10(stress[top] / stress[end]))


def _beside_wetting(stress: Array, envelope: Array, wetting: Wetting, notes: list[str]) -> Array:
    """The loading after wetting or, if that is too short for Cc, before it. No chord may span the two."""
    after = history.one_per_load(stress, envelope[envelope >= wetting.stage])
    dry = envelope[: np.searchsorted(stress[envelope], wetting.stress) + 1]
    before = history.one_per_load(stress, dry)
    is_after = len(after) >= min(3, len(before))
    change = "swelled" if wetting.strain > 0 else "collapsed"
    notes.append(
        f"it {change} by {abs(wetting.strain):.2g} % at {wetting.stress:g} kPa, as on wetting, "
        f"so the curve is read {'after' if is_after else 'before'} that"
    )
    return after if is_after else before


def _past_swelling(e: Array, envelope: Array, e0: float, notes: list[str]) -> Array:
    peak = int(e[envelope].argmax())
    if peak and not (np.diff(e[envelope[: peak + 1]]) < -SWELLING).any():
        swelled = e[envelope[peak]] > min(e[envelope[0]], e0 + SWELLING) + SWELLING
        envelope = envelope[peak:]
    else:
        swelled = e[envelope[0]] > e0 + 2 * SWELLING  # e0 may come from a rounded density
    if swelled:
        notes.append("it swelled on flooding, so the curve is read from its highest void ratio")
    return envelope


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


def _read_loading(
    known: Interpretation, loads: Array, voids: Array, step: float, method: str, intrinsic: bool
) -> Interpretation:
    notes, Cr = known.notes, known.Cr
    rises = np.flatnonzero(np.diff(voids) > 2 * SWELLING)
    if len(rises):
        notes.append(f"the void ratio rises under load at {loads[rises[0] + 1]:g} kPa, which cannot be")
        return replace(known, Cr=math.nan)
    found = _steepest(loads, voids, step)
    if found is None or found[0].slope <= 0:
        notes.append("too few stages of first loading for Cc" if found is None else "it does not compress")
        return known
    steepest, steepening = found
    virgin = _from_yield(loads, voids, steepest, step)
    if Cr >= steepest.slope:
        notes.append("unloading is as steep as loading, so no Cr: the stages may be out of order")
        Cr = math.nan
    e100, e1000 = (_void_ratio_at(target, loads, voids, intrinsic, notes) for target in (100.0, 1000.0))
    known = replace(known, Cr=Cr, e100=e100, e1000=e1000)
    if intrinsic:
        if math.isnan(e100 - e1000):
            notes.append(
                f"loading from {loads[0]:g} to {loads[-1]:g} kPa does not give e100 and e1000, so no Cc"
            )
        return replace(known, Cc=e100 - e1000)
    if steepening:
        notes.append("still steepening at the last load, so Cc and preconsolidation are lower bounds")
    start = float(
        voids[0] if known.wetting and loads[0] == known.wetting.stress else np.fmax(known.e0, voids[0])
    )
    construction = (
        METHODS[method](loads, voids, start, virgin) if _bends(loads, voids, virgin, step) else None
    )
    if construction is None or not loads[0] <= construction.stress <= loads[-1]:
        notes.append("no bend within the loads, so no preconsolidation")
        construction = None
    return replace(
        known, Cc=steepest.slope, is_lower_bound=steepening, virgin=virgin, construction=construction
    )


def interpret(stages: Stages, method: str = "pacheco-silva", intrinsic: bool = False) -> Interpretation:
    """With `intrinsic`, Cc is e100 − e1000, as for a reconstituted clay."""
    notes: list[str] = []
    rows = history.in_order(stages, notes)
    if rows is None:
        return Interpretation(np.zeros(0), np.zeros(0), notes, stages.e0)
    rows, stress, e0 = history.usable(stages, rows, notes)
    e, loaded = stages.e[rows], stress > 0
    if stages.conflict or not len(rows):
        return Interpretation(stress[loaded], e[loaded], [*notes, stages.conflict or "too few stages"], e0)
    envelope = history.first_loading(stress)
    step = (
        history.rounding_step(e)
        if stages.rounding is None
        else float(stages.rounding[rows[envelope[-3:]]].mean())
    )
    wetting = history.find_wetting(stress, e, envelope, step)
    if history.is_continuous(stress):
        loads, voids = history.averaged(stress[envelope], e[envelope])
        step = max(step, float(np.median(np.abs(np.diff(e, 2)))))  # its scatter
    else:
        if wetting:
            envelope = _beside_wetting(stress, envelope, wetting, notes)
        else:
            envelope = history.one_per_load(stress, envelope)
        envelope = _past_swelling(e, envelope, math.nan if wetting else e0, notes)
        loads, voids = stress[envelope], e[envelope]
    Cr, shown = _unloading_slope(stress, e, notes), (np.cumsum(loaded) - 1)[envelope]
    known = Interpretation(stress[loaded], e[loaded], notes, e0, shown, Cr=Cr, wetting=wetting)
    return _read_loading(known, loads, voids, step, method, intrinsic)
