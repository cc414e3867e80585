"""Three constructions of the preconsolidation pressure that need no point to be picked by hand.

Each takes the stresses and void ratios of first loading, the void ratio at the start, and the virgin line.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Line = tuple[tuple[float, ...], tuple[float, ...]]  # the stresses and ordinates of its points
# Becker's first line is fitted to the stages below this share of Pacheco Silva's pressure.
_WELL_BEFORE_YIELD = 1 / 3
# Becker's second line ends where the slope falls below this share of the steepest, as in a sensitive clay.
_STILL_VIRGIN = 0.8
_CORNER = 0.85  # a bend is a corner if this share of the whole change in slope happens across one chord
_FARTHEST_DECADES = 12  # intersections are clipped to this many decades of stress, to avoid an overflow


@dataclass(frozen=True)
class VirginLine:
    """The steepest part of the curve, between the stages at the positions `start` and `end`."""

    stress: float
    e: float
    slope: float
    start: int
    end: int

    def e_at(self, stress: float) -> float:
        return float(self.e - self.slope * np.log10(stress / self.stress))

    def stress_at(self, e: float) -> float:
        return float(
            self.stress * 10 ** np.clip((self.e - e) / self.slope, -_FARTHEST_DECADES, _FARTHEST_DECADES)
        )


@dataclass(frozen=True, eq=False)
class Construction:
    """A preconsolidation pressure in kPa (`stress`), with the lines that show how it was constructed."""

    stress: float
    lines: tuple[Line, ...]
    work: Line | None = None  # in kJ/m³ against stress, if the lines are in that plane and not in void ratio


def pacheco_silva(stress: Array, e: Array, e0: float, virgin: VirginLine) -> Construction:
    """Pacheco Silva's construction.

    Start where the virgin line reaches e0, go down to the curve, and then across to the virgin line.
    """
    first = virgin.stress_at(e0)
    level = float(np.interp(np.log10(first), np.log10(stress), e))
    pressure = virgin.stress_at(level)
    path = (min(stress[0], first), first, first, pressure), (e0, e0, level, level)
    return Construction(pressure, (path,))


def _corner(logs: Array, e: Array, slopes: Array, virgin: VirginLine) -> tuple[float, float, float] | None:
    """The log stress, void ratio and slope at a bend so sharp that it lies between two stages.

    The chord cuts such a corner off, so the chords on either side are extended until they meet.
    """
    if virgin.start < 2:
        return None
    turns = (slopes[2:] - slopes[:-2])[: virgin.start]
    chord = int(turns.argmax()) + 1
    before, after = (e[0] - e[chord]) / (logs[chord] - logs[0]), slopes[chord + 1]
    if min(turns.max(), after - before) <= max(0, _CORNER * (virgin.slope - slopes[0])):
        return None
    width = logs[chord + 1] - logs[chord]
    along = width * float(np.clip((after - slopes[chord]) / (after - before), 0, 1))
    return logs[chord] + along, e[chord + 1] + after * (width - along), (before + after) / 2


def casagrande(stress: Array, e: Array, e0: float, virgin: VirginLine) -> Construction | None:
    """Casagrande's construction.

    At the point of greatest curvature, bisect the angle between the horizontal and the tangent. The bisector
    meets the virgin line at the preconsolidation pressure. Slopes are small, so bisecting halves the slope.

    Rounded readings make the single sharpest stage a matter of chance, so that point is the mean of the
    stages, weighted by their squared curvature.
    """
    logs = np.log10(stress)
    middles, slopes = (logs[1:] + logs[:-1]) / 2, -np.diff(e) / np.diff(logs)
    bends = (np.diff(slopes) / np.diff(middles))[: virgin.start].clip(0) ** 2
    if not bends.any():
        return None
    log_knee = float(np.average(logs[1 : virgin.start + 1], weights=bends))
    rounded = log_knee, float(np.interp(log_knee, logs, e)), float(np.interp(log_knee, middles, slopes))
    log_knee, level, tangent = _corner(logs, e, slopes, virgin) or rounded
    knee = 10**log_knee
    decades = (virgin.e_at(knee) - level) / (virgin.slope - min(tangent, virgin.slope) / 2)
    pressure, far = knee * 10 ** min(decades, _FARTHEST_DECADES), float(stress[-1])
    drop = tangent * (logs[-1] - log_knee)
    # The lines to draw are the horizontal, the bisector and the tangent.
    lines = tuple(((knee, far), (level, level - share * drop)) for share in (0, 0.5, 1))
    return Construction(pressure, lines)


def becker(stress: Array, e: Array, e0: float, virgin: VirginLine) -> Construction | None:
    """Becker's work method.

    The work per volume, W = Σ σ̄·Δε with σ̄ a step's mean stress, is linear in stress both before and after
    yield. The two fitted lines meet at the preconsolidation pressure.
    """
    # Over a step that is straight in log stress, the mean stress is the logarithmic mean.
    means = np.append(stress[0] / 2, np.diff(stress) / np.diff(np.log(stress)))
    work = np.cumsum(means * -np.diff(np.append(e0, e)) / (1 + e0))
    well_before = stress <= _WELL_BEFORE_YIELD * pacheco_silva(stress, e, e0, virgin).stress
    before = slice(min(max(2, int(well_before.sum())), virgin.start + 1))
    chords = -np.diff(e[virgin.end :]) / np.diff(np.log10(stress[virgin.end :]))
    flattened = np.append(chords < _STILL_VIRGIN * virgin.slope, True)
    after = slice(virgin.start, virgin.end + int(flattened.argmax()) + 1)
    early = np.polyfit(stress[before], work[before], 1)
    late = np.polyfit(stress[after], work[after], 1)
    if late[0] <= early[0]:
        return None
    pressure = float((early[1] - late[1]) / (late[0] - early[0]))
    spans = ((early, (0.0, 2 * pressure)), (late, (pressure, float(stress[-1]))))
    lines = tuple((ends, tuple(np.polyval(line, ends))) for line, ends in spans)
    return Construction(pressure, lines, (tuple(stress), tuple(work)))


METHODS: dict[str, Callable[[Array, Array, float, VirginLine], Construction | None]] = {
    "pacheco-silva": pacheco_silva,
    "casagrande": casagrande,
    "becker": becker,
}
