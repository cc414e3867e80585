"""Works out one specimen's compression indices from its load stages.

A chord is the straight line between two stages in the plane of e against log₁₀ stress, and its slope is
−Δe/Δlog₁₀σ. Throughout, `step` is the step to which the void ratios were rounded.
"""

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
_STEEPENING = 1.05  # a curve is still steepening if its last chord is steeper than all before by this factor
_ROUNDING_STEPS = 1.5  # the falls over two equal chords differ by one step from rounding alone
_LIKE_VIRGIN = 0.7  # a chord below this share of the steepest slope is before yield, whatever the rounding
_LEAST_BEND = 0.02  # a bend must rise above a straight line by this share of the fall in void ratio
_NEAR_ENOUGH = 1.3  # the ratio in stress over which an intrinsic void ratio may be extrapolated


@dataclass(frozen=True, eq=False)
class Interpretation:
    """One oedometer test's curve and results. A result that cannot be found is NaN, and `notes` says why."""

    stress: Array  # the usable stages, in order
    e: Array
    notes: list[str]
    e0: float = math.nan
    envelope: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # positions of first loading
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


def _steepest_chord(stress: Array, e: Array, step: float) -> tuple[VirginLine, bool] | None:
    """The steepest chord, and whether the curve was still steepening, beyond rounding, when it ended.

    Each chord spans a ratio in stress of at least CHORD_RATIO. Returns None if there are fewer than two.
    """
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


def _virgin_line(stress: Array, e: Array, steepest: VirginLine, step: float) -> VirginLine:
    """The line through the steepest chord and those before it whose slopes differ only by rounding.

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
    """Whether the curve bends before the virgin line by more than rounding can explain.

    A straight line that was rounded lies within one step of the chord between its ends.
    """
    logs, voids = np.log10(stress[: virgin.end + 1]), e[: virgin.end + 1]
    height = (voids - np.interp(logs, logs[[0, -1]], voids[[0, -1]])).max()
    return virgin.start > 0 and bool(height > max(1.001 * step, _LEAST_BEND * (voids[0] - voids[-1])))


def _unloading_slope(stress: Array, e: Array, notes: list[str]) -> float:
    """Cr, the slope of the chord over the first unloading. If there is none, NaN with a note."""
    unloading = history.first_unloading(stress)
    if unloading is None:
        notes.append("no unloading, so no Cr" if stress.all() else "unloaded straight to zero, so no Cr")
        return math.nan
    top, end = unloading
    if e[end] <= e[top]:
        notes.append("the void ratio does not rise on unloading, so no Cr")
        return math.nan
    return float((e[end] - e[top]) / math.log10(stress[top] / stress[end]))


def _beside_wetting(stress: Array, envelope: Array, wetting: Wetting, notes: list[str]) -> Array:
    """The stages of first loading after wetting or, if those are too few for Cc, before it.

    No chord may span the wetting, since the void ratio then changes without a change of load.
    """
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
    """The stages of first loading from the highest void ratio on, if the specimen swelled at first."""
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
    """The void ratio at the stress `target`, interpolated linearly in log stress.

    Outside the loads it is NaN, unless `may_extrapolate` and the nearest load is close.
    """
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
    partial: Interpretation, loads: Array, voids: Array, step: float, method: str, intrinsic: bool
) -> Interpretation:
    """Complete an interpretation with Cc, e100, e1000 and the preconsolidation pressure.

    `loads` and `voids` are the stresses and void ratios of first loading.
    """
    notes, Cr = partial.notes, partial.Cr
    rises = np.flatnonzero(np.diff(voids) > 2 * SWELLING)
    if len(rises):
        notes.append(f"the void ratio rises under load at {loads[rises[0] + 1]:g} kPa, which cannot be")
        return replace(partial, Cr=math.nan)
    chord = _steepest_chord(loads, voids, step)
    if chord is None or chord[0].slope <= 0:
        notes.append("too few stages of first loading for Cc" if chord is None else "it does not compress")
        return partial
    steepest, steepening = chord
    virgin = _virgin_line(loads, voids, steepest, step)
    if Cr >= steepest.slope:
        notes.append("unloading is as steep as loading, so no Cr: the stages may be out of order")
        Cr = math.nan
    e100 = _void_ratio_at(100.0, loads, voids, intrinsic, notes)
    e1000 = _void_ratio_at(1000.0, loads, voids, intrinsic, notes)
    partial = replace(partial, Cr=Cr, e100=e100, e1000=e1000)
    if intrinsic:
        if math.isnan(e100 - e1000):
            notes.append(
                f"loading from {loads[0]:g} to {loads[-1]:g} kPa does not give e100 and e1000, so no Cc"
            )
        return replace(partial, Cc=e100 - e1000)
    if steepening:
        notes.append("still steepening at the last load, so Cc and preconsolidation are lower bounds")
    starts_at_wetting = partial.wetting and loads[0] == partial.wetting.stress
    start_e = float(voids[0] if starts_at_wetting else np.fmax(partial.e0, voids[0]))
    construction = None
    if _bends(loads, voids, virgin, step):
        construction = METHODS[method](loads, voids, start_e, virgin)
    if construction is None or not loads[0] <= construction.stress <= loads[-1]:
        notes.append("no bend within the loads, so no preconsolidation")
        construction = None
    return replace(
        partial, Cc=steepest.slope, is_lower_bound=steepening, virgin=virgin, construction=construction
    )


def interpret(stages: Stages, method: str = "pacheco-silva", intrinsic: bool = False) -> Interpretation:
    """Work out Cc, Cr and, by the construction `method`, the preconsolidation pressure of one test.

    Cc is the slope of the steepest chord. With `intrinsic`, it is e100 − e1000, as for a reconstituted clay.
    """
    notes: list[str] = []
    rows = history.in_order(stages, notes)
    if rows is None:
        return Interpretation(np.zeros(0), np.zeros(0), notes, stages.e0)
    rows, stress, e0 = history.usable(stages, rows, notes)
    e, loaded = stages.e[rows], stress > 0
    if stages.conflict or not len(rows):
        return Interpretation(stress[loaded], e[loaded], [*notes, stages.conflict or "too few stages"], e0)
    envelope = history.first_loading(stress)
    if stages.rounding is None:
        step = history.rounding_step(e)
    else:
        step = float(stages.rounding[rows[envelope[-3:]]].mean())
    wetting = history.find_wetting(stress, e, envelope, step)
    if history.is_continuous(stress):
        loads, voids = history.averaged(stress[envelope], e[envelope])
        step = max(step, float(np.median(np.abs(np.diff(e, 2)))))  # noise acts like coarser rounding
    else:
        if wetting:
            envelope = _beside_wetting(stress, envelope, wetting, notes)
        else:
            envelope = history.one_per_load(stress, envelope)
        envelope = _past_swelling(e, envelope, math.nan if wetting else e0, notes)
        loads, voids = stress[envelope], e[envelope]
    Cr = _unloading_slope(stress, e, notes)
    among_loaded = (np.cumsum(loaded) - 1)[envelope]  # the result leaves out the stages at zero stress
    partial = Interpretation(stress[loaded], e[loaded], notes, e0, among_loaded, Cr=Cr, wetting=wetting)
    return _read_loading(partial, loads, voids, step, method, intrinsic)
