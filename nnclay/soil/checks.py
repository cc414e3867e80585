"""Checks for values that no soil can have, and for values that are possible but probably mistakes."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nnclay.soil.quantities import GRAVITY, QUANTITIES

Columns = Mapping[str, NDArray[Any]]

# Pairs (a, b) where a can never exceed b.
ORDERED_PAIRS = (("wP", "wL"), ("Ip", "wL"), ("wS", "wL"))
# Heavier solids leave more voids, so assuming this high Gs gives a row the benefit of the doubt.
HEAVIEST_GS = 2.9
HIGHEST_SATURATION = 110.0  # %
MORE_WATER_THAN_VOIDS = "w0 and gamma_d imply more water than the voids can hold"


class Anomaly(NamedTuple):
    """A problem with some rows of a table: a mask of those rows, and a description."""

    rows: NDArray[np.bool_]
    text: str
    names: tuple[str, ...]  # the quantities it is about


def oversaturated(columns: Columns) -> NDArray[np.bool_] | None:
    """Mask the rows whose saturation Sr = w0·Gs/e is above 110 %, where e = Gs·g/gamma_d − 1.

    Returns None if w0 or gamma_d is absent.
    """
    if "w0" not in columns or "gamma_d" not in columns:
        return None
    return columns["gamma_d"] * (HEAVIEST_GS * columns["w0"] + HIGHEST_SATURATION) > (
        HIGHEST_SATURATION * HEAVIEST_GS * GRAVITY
    )


def impossible(columns: Columns) -> Iterator[Anomaly]:
    """Find the values outside their quantity's physical range, and limits that are in the wrong order."""
    for name, values in columns.items():
        quantity = QUANTITIES.get(name)
        if quantity is None:
            continue
        unit = f" {quantity.unit}".rstrip()
        rows = values < quantity.low
        if rows.any():
            where = "negative" if quantity.low == 0 else f"below {quantity.low:g}{unit}"
            yield Anomaly(rows, f"{name} is {where}", (name,))
        rows = values > quantity.high
        if rows.any():
            yield Anomaly(rows, f"{name} is above {quantity.high:g}{unit}", (name,))
    for smaller, larger in ORDERED_PAIRS:
        if smaller in columns and larger in columns:
            rows = columns[smaller] > columns[larger]
            if rows.any():
                yield Anomaly(rows, f"{smaller} is above {larger}", (smaller, larger))


def a_line(wL: NDArray[Any]) -> NDArray[Any]:
    """Ip on Casagrande's A-line, the boundary between clays (above) and silts."""
    return 0.73 * (wL - 20)


def u_line(wL: NDArray[Any]) -> NDArray[Any]:
    """Ip on the U-line of the plasticity chart, which is the upper bound for natural soils."""
    return 0.9 * (wL - 8)


def plasticity(columns: Columns) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """Return (wL, Ip) from any two of wL, wP and Ip, or None if fewer are given."""
    if "wL" in columns and "Ip" in columns:
        return columns["wL"], columns["Ip"]
    if "wL" in columns and "wP" in columns:
        return columns["wL"], columns["wL"] - columns["wP"]
    if "wP" in columns and "Ip" in columns:
        return columns["wP"] + columns["Ip"], columns["Ip"]
    return None


def _far_below_a_line(wL: NDArray[Any], Ip: NDArray[Any]) -> NDArray[np.bool_]:
    return Ip < a_line(wL) - np.maximum(12, 0.2 * wL)


def _implied_gs(columns: Columns) -> Iterator[Anomaly]:
    """Flag the rows in which Gs = Sr·e0/w0 is implausible. A missing Sr is taken as 100 %."""
    with np.errstate(all="ignore"):
        saturation = np.nan_to_num(columns.get("Sr", 100.0), nan=100.0)
        implied = saturation * columns["e0"] / columns["w0"]
    # A soil that is not saturated implies too high a Gs, so dry and compacted soils are not flagged.
    wet = (columns["w0"] > 20) & np.isnan(columns.get("gamma_d", np.nan))
    wet |= np.isfinite(columns.get("Sr", np.nan))
    wet |= columns["e0"] > 3  # no dry soil is that loose
    yield Anomaly(implied < 1.8, "e0 and w0 imply a Gs below 1.8", ("e0", "w0"))
    yield Anomaly(
        (implied > 4.5) & wet, "e0 and w0 imply a Gs above 4.5, unless far from saturated", ("e0", "w0")
    )


def _off_the_chart(wL: NDArray[Any], Ip: NDArray[Any], has_index: bool) -> Iterator[Anomaly]:
    """Flag the rows that plot above the U-line or far below the A-line of the plasticity chart.

    `has_index` says that the table has a column of Ip, so that its wP column cannot be a mislabelled Ip.
    """
    yield Anomaly(Ip > u_line(wL) + 1, "the limits plot above the U-line", ())
    text = "the limits plot far below the A-line"
    # Clays hug the A-line. If they do so only with wP read as Ip, the column is mislabelled.
    as_given, swapped = abs(Ip - a_line(wL)), abs(wL - Ip - a_line(wL))
    if not has_index and (swapped < as_given).sum() > max(5, 1.5 * (as_given < swapped).sum()):
        text += " (the plastic-limit column may hold the plasticity index: if so, --map it to Ip)"
    yield Anomaly(_far_below_a_line(wL, Ip), text, ())


def suspect(columns: Columns) -> Iterator[Anomaly]:
    """Find the rows whose values are possible one by one, but unlikely together."""
    anomalies = []
    if all(name in columns for name in ("wL", "wP", "Ip")):
        # Each limit may have been rounded to two figures separately.
        slack = np.where(columns["wL"] < 100, 1.5, 6.0)
        apart = abs(columns["wL"] - columns["wP"] - columns["Ip"]) > slack
        anomalies.append(Anomaly(apart, "Ip disagrees with wL − wP", ("Ip", "wL", "wP")))
    if "e0" in columns and "w0" in columns:
        anomalies += _implied_gs(columns)
    if "Cr" in columns and "Cc" in columns:
        anomalies.append(Anomaly(columns["Cr"] > columns["Cc"], "Cr is above Cc", ()))
    rows = oversaturated(columns)
    if rows is not None:
        anomalies.append(Anomaly(rows, MORE_WATER_THAN_VOIDS, ("w0", "gamma_d")))
    chart = plasticity(columns)
    if chart is not None:
        anomalies += _off_the_chart(*chart, "Ip" in columns)
    return (anomaly for anomaly in anomalies if anomaly.rows.any())
