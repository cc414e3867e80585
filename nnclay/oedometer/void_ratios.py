"""Converts a specimen's readings to void ratios, and checks the readings against each other."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.oedometer.history import SWELLING, Stages
from nnclay.soil.quantities import STAGE_READINGS

# Two readings agree within this share of the whole compression, as only one may allow for the apparatus.
_AGREEMENT = 0.1
_LARGE_FIRST_STRAIN = 0.05


@dataclass
class Conversion:
    """A specimen's stages with their void ratios, and remarks on how those were found."""

    stages: Stages
    remarks: list[str] = field(default_factory=list)
    disagreeing: tuple[str, str] | None = None  # the roles of two readings that give different curves


def first_given(values: Array | None) -> float:
    """The first value that is not NaN, or NaN if there is none."""
    given = np.zeros(0) if values is None else values[~np.isnan(values)]
    return float(given[0]) if len(given) else math.nan


def _summed(readings: Mapping[str, Array], per_stage: Array) -> Array:
    """Make per-stage settlements cumulative, by adding the last reading of every earlier stage to each."""
    ends = np.ones(len(per_stage), dtype=bool)
    if "time" in readings:
        ends[:-1] = (np.diff(readings["stress"]) != 0) | (np.diff(readings["time"]) <= 0)
    return per_stage + np.append(0, np.cumsum(np.where(ends, per_stage, 0))[:-1])


def _compression(readings: Mapping[str, Array], role: str, remarks: list[str]) -> Array:
    """A strain or settlement since the start of the test, with compression positive on any gauge."""
    stress, values = readings["stress"], readings[role]
    if role == "stage_settlement":
        values = _summed(readings, np.where(np.isnan(values) & (stress == 0), 0, values))
    unloaded = stress[0] == 0 or ("time" in readings and readings["time"][0] == 0)
    if unloaded and abs(values[0]) > 0:
        remarks.append(f"the first {role}, read before any load, was taken as zero")
        values = values - values[0]
    loaded = stress > 0
    by_load = values[loaded][np.argsort(stress[loaded], kind="stable")]
    return -values if first_given(by_load[::-1]) < first_given(by_load) else values


def _check_zeroed(strain: Array, role: str) -> list[str]:
    """Return a remark if the first strain is out of all proportion, as when a gauge was not zeroed."""
    if len(strain) < 3 or not abs(strain[0]) > max(_LARGE_FIRST_STRAIN, 4 * abs(strain[2] - strain[0])):
        return []
    return [
        f"the first {role} is {abs(strain[0]):.0%} of the height; if the gauge was not zeroed, "
        f"e100 and preconsolidation are wrong: add its reading at no load"
    ]


class _Estimate(NamedTuple):
    """A specimen's void ratios as one kind of reading gives them."""

    e: Array
    scale: float  # the change in void ratio for one unit of the reading
    remarks: list[str]


def _e0_and_solids(readings: Mapping[str, Array], e0: float) -> tuple[float, float]:
    """The initial void ratio and the height of solids hs, which are related by e0 = h0/hs − 1.

    Heights take priority over the `e0` that is given. A value that cannot be found is NaN.
    """
    h0, solids = first_given(readings.get("h0")), first_given(readings.get("hs"))
    unloaded = readings["stress"][:1] == 0
    if math.isnan(h0) and "height" in readings:
        h0 = first_given(readings["height"][:1][unloaded])
    if solids > 0 and (math.isnan(e0) or math.isfinite(solids + h0)):
        e0 = h0 / solids - 1
    elif math.isnan(e0):
        e0 = first_given(readings.get("e", np.full(1, np.nan))[:1][unloaded])
    if math.isnan(solids):
        solids = h0 / (1 + e0)
    return e0, solids


def _estimates(readings: Mapping[str, Array], e0: float) -> dict[str, _Estimate]:
    """The void ratios that each kind of reading gives, by role.

    With hs the height of solids, they are height/hs − 1, e0 − strain·(1 + e0), and e0 − settlement/hs.
    """
    e0, solids = _e0_and_solids(readings, e0)
    scales = {"e": 1.0, "strain": 1 + e0}
    estimates: dict[str, _Estimate] = {}
    for role in STAGE_READINGS:
        if role not in readings:
            continue
        remarks: list[str] = []
        scale = scales.get(role, 1 / np.float64(solids))
        if role == "e":
            e = readings[role] * scale
        elif role == "height":
            e = readings[role] * scale - 1
        else:
            fall = _compression(readings, role, remarks) * scale
            remarks += _check_zeroed(fall / (1 + e0), role)
            # A second estimate is only compared by its changes, so its start need not be known.
            e = (e0 if math.isfinite(e0) or not estimates else 0) - fall
        if np.isfinite(e).any():
            estimates[role] = _Estimate(e, float(scale), remarks)
    return estimates


def _agree(e: Array, other: Array) -> bool:
    """Whether two estimates of the void ratios have the same shape. A constant offset is ignored."""
    both = np.isfinite(e + other)
    return both.sum() < 2 or bool(np.ptp((e - other)[both]) <= 2 * SWELLING + _AGREEMENT * np.ptp(e[both]))


def convert(readings: Mapping[str, Array], steps: Mapping[str, float], e0: float) -> Conversion:
    """Convert one specimen's `readings`, given by role, into Stages with void ratios.

    The first usable role in STAGE_READINGS gives the void ratios, and the others must agree with it. `steps`
    holds the step that each reading was rounded to.
    """
    with np.errstate(all="ignore"):
        estimates = _estimates(readings, e0)
    stress, numbers, times = readings["stress"], readings.get("stage"), readings.get("time")
    if not estimates:
        return Conversion(Stages(stress, np.full(len(stress), np.nan), numbers, e0))
    (role, (e, scale, remarks)), *others = estimates.items()
    rival = next((other for other, estimate in others if not _agree(e, estimate.e)), None)
    from_heights = first_given(readings.get("h0")) / (first_given(readings.get("hs")) or math.nan) - 1
    if abs(from_heights - e0) > 2 * SWELLING + 0.02 * e0:
        remarks.append(f"e0 is {e0:.3g}, but h0 and hs give {from_heights:.3g}")
    conflict = f"{role} and {rival} disagree, so no results" if rival else ""
    rounding = None if role == "e" else np.full(len(e), steps[role] * abs(scale))
    stages = Stages(stress, e, numbers, from_heights if math.isnan(e0) else e0, times, rounding, conflict)
    return Conversion(stages, remarks, (role, rival) if rival else None)


def counts_per_stage(stress: Array, settlement: Array) -> bool | None:
    """Whether settlements are per stage (True) or cumulative (False). None if they fit neither well."""
    given = np.isfinite(stress + settlement) & (stress > 0)
    stress, settlement = stress[given], settlement[given]
    last = np.diff(stress, append=np.inf) != 0
    changes = np.flatnonzero(last[:-1] & (np.diff(stress) > 0))
    falls_back = np.abs(settlement[changes + 1]) < np.abs(settlement[changes]) / 2
    if last.mean() <= 0.5 and len(changes) > 1 and falls_back.mean() > 0.5:  # zeroed at each new load
        return True
    stress, settlement = stress[last], settlement[last]
    if len(stress) < 4 or not settlement[stress.argmax()]:
        return False
    loading, top = np.sign(np.diff(stress, prepend=0)), int(stress.argmax())
    compression = settlement * np.sign(settlement[top])
    if (loading < 0).any() and (compression * loading >= 0).all() and (compression < 0).any():
        return True
    # A cumulative reading moves one way under first loading, and does not stall.
    moves = np.diff(settlement[: top + 1])[np.diff(np.maximum.accumulate(stress[: top + 1])) > 0]
    if len(moves) < 3 or len(moves) > 40 or (compression[: top + 1] < 0).any():
        return False
    moves = moves * np.sign(moves.sum())
    return None if moves[-1] < 0.15 * moves.max() else False
