"""Tests of whether a table is about soil, and whether a short name such as Cc or G is the soil quantity."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nnclay.decisions import GIVEN, NO_SOIL_TEST, Decision
from nnclay.errors import listing
from nnclay.soil.checks import impossible, suspect
from nnclay.soil.names import Heading, key, read_heading
from nnclay.soil.quantities import MINERAL, QUANTITIES, STRESS, TYPICAL, unit_of
from nnclay.soil.units import conversion

ABOUT_SOIL = "about soil"
_ENOUGH, _LONGEST_SYMBOL = 4, 4
_ONLY_FOR_SOIL = ("wL", "wP", "γd", "ρd", "e100", "clay", "Clay")
_ABBREVIATIONS = ("LL", "PL", "PI", "NMC")
_MINERAL_WORDS = ("mineral", "mineralogy")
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


def _weight(heading: Heading, values: NDArray[Any]) -> int:
    """How strongly one column shows that its table is about soil, up to `_ENOUGH`."""
    quantity, short = heading.quantity, _short_name(heading)
    if quantity is None or (short == STRESS and not heading.sure):
        return 0
    unit, is_in_words = unit_of(quantity), len(short) > _LONGEST_SYMBOL and short not in _MINERAL_WORDS
    is_telling = (
        is_in_words or heading.unit == unit == "%" or (heading.symbol or heading.name) in _ONLY_FOR_SOIL
    )
    if heading.shows_soil and is_telling:
        return _ENOUGH
    is_usual = quantity != MINERAL and (heading.symbol or heading.name) in (quantity, *_ABBREVIATIONS)
    weight = 2 + is_usual if heading.shows_soil else 1 + is_in_words
    factor = (conversion(heading.unit, quantity, unit) or 1) if quantity in QUANTITIES else 1
    if quantity in QUANTITIES and len(values) and factor * np.median(values) > QUANTITIES[quantity].high:
        return 0
    return weight - (
        not fits(quantity, factor * values) and not (unit == "%" and fits(quantity, 100 * values))
    )


def soil_decision(columns: Mapping[str, NDArray[Any]], given: object = None) -> Decision:
    """Decide whether a table is about soil, from its headers and their numbers, unless that is `given`.

    A soil test in words is enough. A symbol such as LL or Ip has other meanings, so it takes another with it.
    """
    weights = {header: _weight(read_heading(header), values) for header, values in columns.items()}
    hints = listing([repr(header) for header in columns if read_heading(header).quantity])
    shown = any(read_heading(header).shows_soil for header in columns)
    if given is not None:
        is_soil, evidence = bool(given), GIVEN
    elif shown and sum(weights.values()) >= _ENOUGH:
        is_soil, evidence = True, f"Soil tests are named by {hints}."
    else:
        is_soil = False
        evidence = f"{hints} may well mean something else." if hints else NO_SOIL_TEST
    return Decision("soil", "", ABOUT_SOIL if is_soil else "not about soil", evidence, f"soil={not is_soil}")


def if_not_soil(decision: Decision | None) -> str:
    """A sentence to end each message that rests on a guess that the table is about soil."""
    is_guess = decision is not None and decision.decided == ABOUT_SOIL and decision.evidence != GIVEN
    return " Not soil? Give soil=False (--no-soil)." if is_guess else ""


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
