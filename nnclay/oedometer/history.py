"""What a test did to its specimen: the order of the stages, first loading, wetting and unloading."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.errors import counted
from nnclay.soil.quantities import QUANTITIES

Array = NDArray[Any]
CHORD_RATIO = 1.5  # over a smaller step in stress, rounding of the void ratio rules the slope
SWELLING = 0.006  # a rise in void ratio that rounding to two decimals cannot explain
_NO_LOAD = 1e-6  # kPa
_PAST_A_LOOP = 1.2  # after unloading, the curve rejoins first loading only this far past the old stress
_CREEP = 0.35  # of the next stage's compression: a smaller fall under constant load is no collapse
_MOST_LOADS = 40  # a test with more was read continuously, as at a constant rate of strain
_WOBBLE = 0.1  # of the stress: a smaller dip is no unloading
_NOISE = 0.01  # of the highest stress, in a continuous record
_BINS_PER_DECADE = 10


@dataclass(frozen=True, eq=False)
class Stages:
    """As recorded. NaN is a value that was not given or is no number."""

    stress: Array
    e: Array
    numbers: Array | None = None
    e0: float = math.nan
    times: Array | None = None
    rounding: Array | None = None  # each void ratio's step; by default, what the values show
    conflict: str = ""  # why the readings cannot be trusted


@dataclass(frozen=True)
class Wetting:
    """A change of volume under constant load, up to the stage at position `stage`."""

    stage: int
    stress: float
    strain: float  # in percent; swelling is positive


def rounding_step(values: Array) -> float:
    """The last decimal place in use, and 0.01 at most."""
    given = values[np.isfinite(values)]
    return next((10.0**-n for n in range(2, 6) if (np.abs(given - given.round(n)) < 1e-7).all()), 1e-6)


def _last_readings(stages: Stages, notes: list[str]) -> Array:
    """Of each stage, by the clock. A clock that starts again under the same load starts a stage."""
    times, numbers, rows = stages.times, stages.numbers, np.arange(len(stages.stress))
    if times is None:
        return rows
    if numbers is not None and not np.isnan(numbers + times).any() and len(set(numbers)) < len(numbers):
        rows = np.lexsort((times, numbers))
        goes_on = np.diff(numbers[rows]) == 0
    else:
        goes_on = np.ones(len(rows) - 1, dtype=bool)
    rows = rows[~np.isnan(stages.e[rows])] if goes_on.all() and not np.isnan(stages.e).all() else rows
    goes_on = goes_on[: len(rows) - 1] & (np.diff(stages.stress[rows]) == 0) & (np.diff(times[rows]) > 0)
    if goes_on.any():
        notes.append("each stage is read at its last time")
    return rows[np.append(~goes_on, True)]


def in_order(stages: Stages, notes: list[str]) -> Array | None:
    """The position of each stage's reading; None if two with one number disagree."""
    rows = _last_readings(stages, notes)
    if stages.numbers is None or np.isnan(stages.numbers[rows]).any():
        return rows
    distinct, first, members = np.unique(stages.numbers[rows], return_index=True, return_inverse=True)
    if len(distinct) < len(rows):
        repeated = distinct[np.bincount(members).argmax()]
        readings = (stages.stress[rows], stages.e[rows])
        if not all(np.array_equal(own, own[first][members], equal_nan=True) for own in readings):
            notes.append(f"stage numbers repeat with different readings (stage {repeated:g})")
            return None
        notes.append(f"stage {repeated:g} is repeated, and was taken once")
    if (np.diff(first) < 0).any():
        notes.append("the stages were out of order, and were sorted by number")
    return rows[first]


def usable(stages: Stages, rows: Array, notes: list[str]) -> tuple[Array, Array, float]:
    """The rows, their stresses, and e0. A first stage without load is the initial state.

    A later one is kept if the specimen swelled in it, as it ends an unloading.
    """
    stress, e, limits = stages.stress[rows], stages.e[rows], QUANTITIES["e0"]
    stress = np.where(np.abs(stress) < _NO_LOAD, 0.0, stress)
    possible, e0 = (limits.low <= e) & (e <= limits.high), stages.e0
    if not limits.low <= e0 <= limits.high and not math.isnan(e0):
        notes.append(f"an initial void ratio of {e0:g} cannot be")
        e0 = math.nan
    if len(stress) and stress[0] == 0 and possible[0]:
        if abs(e[0] - e0) > 2 * SWELLING:
            notes.append(f"e0 is {e0:.3g}, but the stage at no load has {e[0]:.3g}")
        e0 = float(e[0]) if math.isnan(e0) else e0
        rows, stress, e, possible = rows[1:], stress[1:], e[1:], possible[1:]
    loaded = possible & (stress > 0)
    unloaded = possible & (stress == 0) & (np.cumsum(loaded) > 0) & (np.diff(e, prepend=np.inf) >= 0)
    problems = {
        "no stress or void ratio": np.isnan(stress + e),
        "zero or negative stress": (stress <= 0) & ~unloaded,
        "an impossible void ratio": ~possible & ~np.isnan(e),
    }
    notes += [
        f"left out {counted(own.sum(), 'stage')} with {text}" for text, own in problems.items() if own.any()
    ]
    return rows[loaded | unloaded], stress[loaded | unloaded], e0


def is_continuous(stress: Array) -> bool:
    return len(stress) > _MOST_LOADS and len(set(stress.tolist())) > _MOST_LOADS


def dips(stress: Array) -> Array:
    """How far each stress may fall without that being an unloading."""
    return np.maximum(_WOBBLE * stress, _NOISE * stress.max() if is_continuous(stress) else 0.0)


def first_loading(stress: Array) -> Array:
    """The positions of the stages of first loading, with every reading under each load."""
    loads, dip, continuous = stress.tolist(), dips(stress).tolist(), is_continuous(stress)
    envelope, top, follows = [0], 0, True
    for index in range(1, len(loads)):
        if loads[index] < loads[top] - dip[top] or not loads[index]:
            follows = False
        elif loads[index] >= loads[top] if follows else loads[index] > loads[top] * _PAST_A_LOOP:
            envelope.append(index)
            top, follows = index, True
        elif follows and continuous:  # to keep only the peaks of noise would shift the curve
            envelope.append(index)
    # The first readings of an unloading look like noise until it is under way.
    kept = np.array(envelope)
    return kept[kept <= top]


def find_wetting(stress: Array, e: Array, envelope: Array, step: float) -> Wetting | None:
    """The largest change under constant load, unless most loads were read more than once."""
    loads, voids = stress[envelope], e[envelope]
    firsts = np.flatnonzero(np.diff(loads, prepend=0))
    lasts = np.append(firsts[1:], len(loads)) - 1
    if len(firsts) == len(loads) or is_continuous(stress):
        return None
    change = voids[lasts] - voids[firsts]
    falls = voids[lasts[:-1]] - voids[firsts[1:]]
    next_fall = np.append(falls, falls[-1:].sum())  # for the last load, its own
    collapses = (-change > np.maximum(2 * SWELLING, _CREEP * next_fall)) & (np.mean(lasts > firsts) <= 0.5)
    swells = change > max(1.5 * step, SWELLING)
    found = np.abs(change) * (collapses | swells)
    if not found.any() or swells.sum() > 1:  # a specimen is flooded once
        return None
    load = found.argmax()
    strain = 100 * change[load] / (1 + voids[firsts[load]])
    return Wetting(int(envelope[lasts[load]]), float(loads[firsts[load]]), float(strain))


def one_per_load(stress: Array, envelope: Array) -> Array:
    """The last reading under each."""
    return envelope[np.diff(stress[envelope], append=np.inf) != 0]


def averaged(stress: Array, e: Array) -> tuple[Array, Array]:
    """A continuous record as means over tenths of a decade, so that its noise makes no slope."""
    logs = np.log10(stress)
    _, bins, counts = np.unique((logs * _BINS_PER_DECADE) // 1, return_inverse=True, return_counts=True)
    return 10 ** (np.bincount(bins, logs) / counts), np.bincount(bins, e) / counts


def first_unloading(stress: Array) -> tuple[int, int] | None:
    """The positions of its start and of its lowest load above zero, which span a chord."""
    loads, dip = stress.tolist(), dips(stress).tolist()
    top = low = 0
    for index, load in enumerate([*loads, math.inf]):
        turns = not load or load > loads[low] + dip[low] or load >= loads[top]
        if turns and loads[top] >= max(CHORD_RATIO * loads[low], loads[low] + 2 * dip[top]):
            return top, low
        if load >= loads[top] or (load and index and not loads[index - 1]):
            top = low = min(index, len(loads) - 1)
        elif 0 < load <= loads[low]:
            low = index
    return None
