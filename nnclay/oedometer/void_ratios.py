"""A specimen's void ratios from whatever was read, with what is given twice checked against itself."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.oedometer.history import SWELLING, Stages
from nnclay.soil.quantities import STAGE_READINGS

_AGREEMENT = 0.1  # of the whole compression: one reading may be corrected for the apparatus, and one not
_LARGE_FIRST_STRAIN = 0.05


@dataclass
class Conversion:
    stages: Stages
    remarks: list[str] = field(default_factory=list)
    disagreeing: tuple[str, str] | None = None  # two roles


def first_given(values: Array | None) -> float:
    given = np.zeros(0) if values is None else values[~np.isnan(values)]
    return float(given[0]) if len(given) else math.nan


def _summed(readings: Mapping[str, Array], own: Array) -> Array:
    """Each reading on top of the earlier stages' last ones."""
    ends = np.ones(len(own), dtype=bool)
    if "time" in readings:
        ends[:-1] = (np.diff(readings["stress"]) != 0) | (np.diff(readings["time"]) <= 0)
    return own + np.append(0, np.cumsum(np.where(ends, own, 0))[:-1])


def _compression(readings: Mapping[str, Array], role: str, remarks: list[str]) -> Array:
    """From the start of the test, and positive, whichever way the gauge counts."""
    stress, values = readings["stress"], readings[role]
    if role == "stage_settlement":
        values = _summed(readings, np.where(np.isnan(values) & (stress == 0), 0, values))
    unloaded = stress[0] == 0 or ("time" in readings and readings["time"][0] == 0)
    if unloaded and abs(values[0]) > 0:
        remarks.append(f"the first {role}, read before any load, was taken as zero")
        values = values - values[0]
    by_load = values[np.argsort(np.where(stress > 0, stress, np.nan), kind="stable")][
        : int((stress > 0).sum())
    ]
    return -values if first_given(by_load[::-1]) < first_given(by_load) else values


def _doubt_of_zero(strain: Array, role: str) -> list[str]:
    """A first stage out of all proportion may come from a gauge that was not zeroed."""
    if len(strain) < 3 or not abs(strain[0]) > max(_LARGE_FIRST_STRAIN, 4 * abs(strain[2] - strain[0])):
        return []
    return [
        f"the first {role} is {abs(strain[0]):.0%} of the height; if the gauge was not zeroed, "
        f"e100 and preconsolidation are wrong: add its reading at no load"
    ]


def _estimates(readings: Mapping[str, Array], e0: float) -> dict[str, tuple[Array, float, list[str]]]:
    """By role: the void ratios, their change for a unit of the reading, and remarks."""
    h0, solids = first_given(readings.get("h0")), first_given(readings.get("hs"))
    unloaded = readings["stress"][:1] == 0
    if math.isnan(h0) and "height" in readings:
        h0 = first_given(readings["height"][:1][unloaded])
    if math.isnan(e0) or (math.isfinite(solids + h0) and solids > 0):
        e0 = (
            h0 / solids - 1
            if solids > 0
            else first_given(readings.get("e", np.full(1, np.nan))[:1][unloaded])
        )
    if math.isnan(solids):
        solids = h0 / (1 + e0)
    estimates: dict[str, tuple[Array, float, list[str]]] = {}
    for role in (role for role in STAGE_READINGS if role in readings):
        remarks: list[str] = []
        scale = 1.0 if role == "e" else 1 + e0 if role == "strain" else 1 / np.float64(solids)
        if role in ("e", "height"):
            e = readings[role] * scale - (role == "height")
        else:
            fall = _compression(readings, role, remarks) * scale
            remarks += _doubt_of_zero(fall / (1 + e0), role)
            # Only changes are compared, so the start need not be known.
            e = (e0 if math.isfinite(e0) or not estimates else 0) - fall
        if np.isfinite(e).any():
            estimates[role] = e, float(scale), remarks
    return estimates


def _agree(e: Array, other: Array) -> bool:
    both = np.isfinite(e + other)
    return both.sum() < 2 or bool(np.ptp((e - other)[both]) <= 2 * SWELLING + _AGREEMENT * np.ptp(e[both]))


def convert(readings: Mapping[str, Array], steps: Mapping[str, float], e0: float) -> Conversion:
    """`readings` are one specimen's, by role, and `steps` what they were rounded to."""
    with np.errstate(all="ignore"):
        estimates = _estimates(readings, e0)
    stress, numbers, times = readings["stress"], readings.get("stage"), readings.get("time")
    if not estimates:
        return Conversion(Stages(stress, np.full(len(stress), np.nan), numbers, e0))
    (role, (e, scale, remarks)), *others = estimates.items()
    rival = next((other for other, (own, _, _) in others if not _agree(e, own)), None)
    from_heights = first_given(readings.get("h0")) / (first_given(readings.get("hs")) or math.nan) - 1
    if abs(from_heights - e0) > 2 * SWELLING + 0.02 * e0:
        remarks.append(f"e0 is {e0:.3g}, but h0 and hs give {from_heights:.3g}")
    conflict = f"{role} and {rival} disagree, so no results" if rival else ""
    rounding = None if role == "e" else np.full(len(e), steps[role] * abs(scale))
    stages = Stages(stress, e, numbers, from_heights if math.isnan(e0) else e0, times, rounding, conflict)
    return Conversion(stages, remarks, (role, rival) if rival else None)


def counts_per_stage(stress: Array, settlement: Array) -> bool | None:
    """Whether settlements are each stage's own and not cumulative. None: they fit neither well."""
    given = np.isfinite(stress + settlement) & (stress > 0)
    stress, settlement = stress[given], settlement[given]
    last = np.diff(stress, append=np.inf) != 0
    changes = np.flatnonzero(last[:-1] & (np.diff(stress) > 0))
    returns = np.abs(settlement[changes + 1]) < np.abs(settlement[changes]) / 2
    if last.mean() <= 0.5 and len(changes) > 1 and returns.mean() > 0.5:  # zeroed as each load goes on
        return True
    stress, settlement = stress[last], settlement[last]
    if len(stress) < 4 or not settlement[stress.argmax()]:
        return False
    loading, top = np.sign(np.diff(stress, prepend=0)), int(stress.argmax())
    own = settlement * np.sign(settlement[top])
    if (loading < 0).any() and (own * loading >= 0).all() and (own < 0).any():
        return True
    # A cumulative reading moves one way under first loading, and does not stall.
    moves = np.diff(settlement[: top + 1])[np.diff(np.maximum.accumulate(stress[: top + 1])) > 0]
    if len(moves) < 3 or len(moves) > 40 or (own[: top + 1] < 0).any():
        return False
    moves = moves * np.sign(moves.sum())
    return None if moves[-1] < 0.15 * moves.max() else False
