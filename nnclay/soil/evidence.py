"""Tests of whether a column with a short name, such as Cc or G, is really the soil quantity of that name."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.soil.checks import impossible, suspect
from nnclay.soil.names import Heading, key
from nnclay.soil.quantities import TYPICAL

_SHARE_IN_RANGE = 0.7
_COARSE = {"cg", "cs", "gravel", "sand", "gravelcontent", "sandcontent", "gravelfraction", "sandfraction"}
_FINE = {"silt", "cm", "fines", "fc", "siltcontent", "finescontent", "siltfraction", "fine", "m"}
_GRAIN_SIZES = {"d10", "d30", "d60"}
_ELEMENTS = {"zn", "pb", "ni", "cd", "rb", "ba", "zr", "mn", "fe", "hg"}
_COMPACTION = {"omc", "mdd", "wopt", "owc", "γdmax", "gammadmax"}


def fits(quantity: str, values: NDArray[Any]) -> bool:
    """Whether most `values`, in our unit, are usual for the quantity."""
    if quantity not in TYPICAL or not len(values):
        return True
    low, high = TYPICAL[quantity]
    return bool(np.mean((low <= values) & (values <= high)) >= _SHARE_IN_RANGE)


def _is_curvature(values: NDArray[Any], others: Sequence[Heading], names: Collection[str]) -> bool:
    """Whether a column called Cc is a grading curve's coefficient of curvature, as it is beside Cu or D10."""
    sizes = _GRAIN_SIZES.intersection(names)
    # With a unit, or beside small values of Cc, Cu is the undrained cohesion.
    uniformity = any(key(other.name) == "cu" and other.unit in ("", "-") for other in others)
    large = len(values) > 0 and np.median(values) > 0.7
    return len(sizes) == len(_GRAIN_SIZES) or (uniformity and (bool(sizes) or bool(large)))


def _short_name(heading: Heading) -> str:
    return key(heading.symbol or heading.name)


def _grain_fraction(short: str, names: set[str]) -> str:
    """The grain-size fraction that a short name stands for beside the columns `names`, or an empty text."""
    if short == "cf" and names & _COARSE and not names & _FINE:
        return "the fines content"
    if short == "cs" and {"cg", "cf"} <= names:
        return "the sand content"
    if short == "g" and "s" in names and names & {"f", "m", "c"}:
        return "the gravel content"
    return ""


def other_meaning(heading: Heading, values: NDArray[Any], others: Sequence[Heading]) -> str:
    """What the other columns suggest that a short name means instead, or an empty text if nothing."""
    short, names = _short_name(heading), set(map(_short_name, others))
    if short == "cc" and _is_curvature(values, others, names):
        return "the coefficient of curvature"
    if fraction := _grain_fraction(short, names):
        return fraction
    if short in ("cr", "cs", "sr") and names & _ELEMENTS:
        return "a chemical element"
    if short == "e" and names & _COMPACTION and heading.name == "E":
        return "the compaction energy"
    if short == "sp" and heading.quantity == "swell_pressure" and "ocr" in names:
        return "the preconsolidation pressure"
    return ""


def misfit(medians: Mapping[str, float], short_names: Collection[str]) -> tuple[str, str] | None:
    """Find a quantity in `short_names` whose median contradicts the other quantities' medians.

    Returns its name and a description of the contradiction, or None.
    """
    columns = {name: np.array([value]) for name, value in medians.items()}
    for anomaly in (*impossible(columns), *suspect(columns)):
        doubtful = [name for name in anomaly.names if name in short_names]
        if doubtful and len(anomaly.names) > 1:
            return doubtful[0], anomaly.text
    return None
