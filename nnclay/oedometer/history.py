"""Finds a test's loading history: the order of its stages, first loading, wetting and unloading."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.errors import counted
from nnclay.soil.quantities import QUANTITIES

Array = NDArray[Any]
CHORD_RATIO = 1.5  # the least ratio in stress of a chord; over less, rounding of e dominates the slope
SWELLING = 0.006  # a rise in void ratio that rounding to two decimals cannot explain
_NO_LOAD = 1e-6  # kPa
_PAST_A_LOOP = 1.2  # after unloading, first loading resumes only past this multiple of the old stress
_CREEP = 0.35  # a fall under constant load is creep if it is below this share of the next stage's fall
_MOST_LOADS = 40  # a test with more loads was read continuously, as at a constant rate of strain
_WOBBLE = 0.1  # a dip by less than this share of the stress is not an unloading
_NOISE = 0.01  # in a continuous record, a dip by less than this share of the highest stress is noise
_BINS_PER_DECADE = 10


@dataclass(frozen=True, eq=False)
class Stages:
    """One specimen's load stages as they were recorded. NaN marks a missing or unreadable value."""

    stress: Array
    e: Array
    numbers: Array | None = None
    e0: float = math.nan
    times: Array | None = None
    rounding: Array | None = None  # each void ratio's rounding step; if None, it is inferred from `e`
    conflict: str = ""  # why the readings cannot be trusted


@dataclass(frozen=True)
class Wetting:
    """A change of volume under constant load, up to the stage at position `stage`."""

    stage: int
    stress: float
    strain: float  # in percent; swelling is positive


def rounding_step(values: Array) -> float:
    """The step that values were rounded to, judged by the last decimal place in use. It is 0.01 at most."""
    given = values[np.isfinite(values)]
    for decimals in range(2, 6):
        if (np.abs(given - given.round(decimals)) < 1e-7).all():
            return 10.0**-decimals
    return 1e-6


def _last_readings(stages: Stages, notes: list[str]) -> Array:
    """The position of each stage's last reading, if the readings have times. Otherwise all positions.

    A clock that starts again under the same load starts a new stage.
    """
    times, numbers, rows = stages.times, stages.numbers, np.arange(len(stages.stress))
    if times is None:
        return rows
    if numbers is not None and not np.isnan(numbers + times).any() and len(set(numbers)) < len(numbers):
        rows = np.lexsort((times, numbers))
        goes_on = np.diff(numbers[rows]) == 0
    else:
        goes_on = np.ones(len(rows) - 1, dtype=bool)
    if goes_on.all() and not np.isnan(stages.e).all():
        rows = rows[~np.isnan(stages.e[rows])]
    goes_on = goes_on[: len(rows) - 1] & (np.diff(stages.stress[rows]) == 0) & (np.diff(times[rows]) > 0)
    if goes_on.any():
        notes.append("each stage is read at its last time")
    return rows[np.append(~goes_on, True)]


def in_order(stages: Stages, notes: list[str]) -> Array | None:
    """The position of each stage's reading, in the order of the stage numbers.

    Returns None if two stages have the same number and different readings.
    """
    rows = _last_readings(stages, notes)
    if stages.numbers is None or np.isnan(stages.numbers[rows]).any():
        return rows
    distinct, first, members = np.unique(stages.numbers[rows], return_index=True, return_inverse=True)
    if len(distinct) < len(rows):
        repeated = distinct[np.bincount(members).argmax()]
        readings = (stages.stress[rows], stages.e[rows])
        if not all(np.array_equal(values, values[first][members], equal_nan=True) for values in readings):
            notes.append(f"stage numbers repeat with different readings (stage {repeated:g})")
            return None
        notes.append(f"stage {repeated:g} is repeated, and was taken once")
    if (np.diff(first) < 0).any():
        notes.append("the stages were out of order, and were sorted by number")
    return rows[first]


def usable(stages: Stages, rows: Array, notes: list[str]) -> tuple[Array, Array, float]:
    """Leave out the stages that cannot be used, and return the remaining rows, their stresses, and e0.

    A first stage without load is the initial state. A later stage without load is kept if the specimen
    swelled in it, since it ends an unloading.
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
        f"left out {counted(mask.sum(), 'stage')} with {text}"
        for text, mask in problems.items()
        if mask.any()
    ]
    return rows[loaded | unloaded], stress[loaded | unloaded], e0


def is_continuous(stress: Array) -> bool:
    """Whether a test was recorded continuously, and not in a few load stages."""
    return len(stress) > _MOST_LOADS and len(set(stress.tolist())) > _MOST_LOADS


def dips(stress: Array) -> Array:
    """How far each stress may fall without that being an unloading."""
    return np.maximum(_WOBBLE * stress, _NOISE * stress.max() if is_continuous(stress) else 0.0)


def first_loading(stress: Array) -> Array:
    """The positions of the stages of first loading, with every reading under each load."""
    loads, dip, continuous = stress.tolist(), dips(stress).tolist(), is_continuous(stress)
    envelope, top, on_envelope = [0], 0, True
    for index in range(1, len(loads)):
        load, highest = loads[index], loads[top]
        advances = load >= highest if on_envelope else load > highest * _PAST_A_LOOP
        if load < highest - dip[top] or not load:
            on_envelope = False
        elif advances:
            envelope.append(index)
            top, on_envelope = index, True
        elif on_envelope and continuous:  # to keep only the peaks of noise would shift the curve
            envelope.append(index)
    # The first readings of an unloading look like noise until it is under way.
    kept = np.array(envelope)
    return kept[kept <= top]


def find_wetting(stress: Array, e: Array, envelope: Array, step: float) -> Wetting | None:
    """Find where the specimen was wetted, as the largest swell or collapse under a constant load.

    A fall is not taken as collapse if most loads were read more than once. Returns None if there is none.
    """
    loads, voids = stress[envelope], e[envelope]
    firsts = np.flatnonzero(np.diff(loads, prepend=0))
    lasts = np.append(firsts[1:], len(loads)) - 1
    if len(firsts) == len(loads) or is_continuous(stress):
        return None
    change = voids[lasts] - voids[firsts]
    falls = voids[lasts[:-1]] - voids[firsts[1:]]
    next_fall = np.append(falls, falls[-1:].sum())  # the last load has no next, so it uses the fall before
    collapses = (-change > np.maximum(2 * SWELLING, _CREEP * next_fall)) & (np.mean(lasts > firsts) <= 0.5)
    swells = change > max(1.5 * step, SWELLING)
    sizes = np.abs(change) * (collapses | swells)
    if not sizes.any() or swells.sum() > 1:  # a specimen is flooded once
        return None
    load = sizes.argmax()
    strain = 100 * change[load] / (1 + voids[firsts[load]])
    return Wetting(int(envelope[lasts[load]]), float(loads[firsts[load]]), float(strain))


def one_per_load(stress: Array, envelope: Array) -> Array:
    """Keep only the last reading under each load among the positions `envelope`."""
    return envelope[np.diff(stress[envelope], append=np.inf) != 0]


def averaged(stress: Array, e: Array) -> tuple[Array, Array]:
    """Average a continuous record over tenths of a decade of stress, so that noise makes no steep chord."""
    logs = np.log10(stress)
    _, bins, counts = np.unique((logs * _BINS_PER_DECADE) // 1, return_inverse=True, return_counts=True)
    return 10 ** (np.bincount(bins, logs) / counts), np.bincount(bins, e) / counts


def first_unloading(stress: Array) -> tuple[int, int] | None:
    """The positions of the start of the first unloading and of its lowest load above zero, or None.

    An unloading counts only if it spans a ratio in stress of at least CHORD_RATIO.
    """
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
