"""The preconsolidation pressure from a first-loading curve, by three constructions and no picked points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Line = tuple[tuple[float, ...], tuple[float, ...]]  # the stresses and ordinates of its points
_WELL_BEFORE_YIELD = 1 / 3  # of Pacheco Silva's pressure: the stages that fix Becker's first line
_STILL_VIRGIN = 0.8  # of the steepest slope: past it, a sensitive clay has left Becker's second line
_CORNER = 0.85  # of the whole change in slope, across one chord
_FARTHEST_DECADES = 12  # an intersection farther off than this is none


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
    stress: float
    lines: tuple[Line, ...]
    work: Line | None = None  # in kJ/m³ against stress, if the lines are in that plane and not in void ratio


def pacheco_silva(stress: Array, e: Array, e0: float, virgin: VirginLine) -> Construction:
    """From where the virgin line meets e0: down to the curve, then across to the virgin line."""
    first = virgin.stress_at(e0)
    level = float(np.interp(np.log10(first), np.log10(stress), e))
    found = virgin.stress_at(level)
    return Construction(found, (((min(stress[0], first), first, first, found), (e0, e0, level, level)),))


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
    """The bisector of the horizontal and the tangent, at the point of most curvature, meets the virgin line.

    Rounded readings make the single sharpest stage a matter of chance, so that point is the mean of the
    stages weighted by their squared curvature. Slopes are small, so bisecting halves the slope.
    """
    logs = np.log10(stress)
    middles, slopes = (logs[1:] + logs[:-1]) / 2, -np.diff(e) / np.diff(logs)
    bends = (np.diff(slopes) / np.diff(middles))[: virgin.start].clip(0) ** 2
    if not bends.any():
        return None
    at = float(np.average(logs[1 : virgin.start + 1], weights=bends))
    rounded = at, float(np.interp(at, logs, e)), float(np.interp(at, middles, slopes))
    at, level, tangent = _corner(logs, e, slopes, virgin) or rounded
    knee = 10**at
    reach = (virgin.e_at(knee) - level) / (virgin.slope - min(tangent, virgin.slope) / 2)
    found, far = knee * 10 ** min(reach, _FARTHEST_DECADES), float(stress[-1])
    drop = tangent * (logs[-1] - at)
    return Construction(found, tuple(((knee, far), (level, level - share * drop)) for share in (0, 0.5, 1)))


def becker(stress: Array, e: Array, e0: float, virgin: VirginLine) -> Construction | None:
    """The work done per volume is straight against stress both before and after yield; the lines meet."""
    # Over a step that is straight in log stress, the mean stress is the logarithmic mean.
    means = np.append(stress[0] / 2, np.diff(stress) / np.diff(np.log(stress)))
    work = np.cumsum(means * -np.diff(np.append(e0, e)) / (1 + e0))
    before = min(
        max(2, int((stress <= _WELL_BEFORE_YIELD * pacheco_silva(stress, e, e0, virgin).stress).sum())),
        virgin.start + 1,
    )
    chords = -np.diff(e[virgin.end :]) / np.diff(np.log10(stress[virgin.end :]))
    flattened = np.append(chords < _STILL_VIRGIN * virgin.slope, True)
    after = slice(virgin.start, virgin.end + int(flattened.argmax()) + 1)
    early, late = (np.polyfit(stress[part], work[part], 1) for part in (slice(before), after))
    if late[0] <= early[0]:
        return None
    found = float((early[1] - late[1]) / (late[0] - early[0]))
    spans = ((early, (0.0, 2 * found)), (late, (found, float(stress[-1]))))
    lines = tuple((ends, tuple(np.polyval(line, ends))) for line, ends in spans)
    return Construction(found, lines, (tuple(stress), tuple(work)))


METHODS: dict[str, Callable[[Array, Array, float, VirginLine], Construction | None]] = {
    "pacheco-silva": pacheco_silva,
    "casagrande": casagrande,
    "becker": becker,
}
