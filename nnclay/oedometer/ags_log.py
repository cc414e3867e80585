"""Reads a borehole log (the AGS group GEOL), to tell which samples lie in natural clay or silt."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import NamedTuple

from nnclay.soil.quantities import STRATUM_BASE, STRATUM_TOP
from nnclay.tables.formats.ags.groups import STRATA, Group, depth_of, number
from nnclay.tables.formats.ags.specimens import Specimen

_FINE_SOILS = ("clay", "silt")
_NOT_NATURAL = re.compile(
    r"\b(?i:made[ -]?ground|top ?soil|(?:land|back|embankment |engineered )fill)\b|\bFILL\b"
    r"|(?:^|\()(?i:fill)\b|\b(?i:fill)(?=[:)])"
)
_KNOWN = re.compile(
    r"\b(?:clay|silt|peat|sand|gravel|cobbles|boulders|chalk|coal|shale|slate|basalt|granite|rock|fill"
    r"|\w+stone)\b",
    re.IGNORECASE,
)
_ASIDE = re.compile(r"\([^)]*\)|\[[^]]*\]")
_HEADING = re.compile(r"[^:a-z]*:")  # such as "LOW RECOVERY:" or "SAND:"
_LESSER_PARTS = re.compile(r"\b(?:with|some|trace)\b.*", re.IGNORECASE)
_IN_CAPITALS = re.compile(r"\b[A-Z]{3,}(?:(?: | ?/ ?|\s+(?:and|AND|&)\s+)[A-Z]{3,})*\b")


class _Stratum(NamedTuple):
    top: float
    base: float
    material: str


def _in_capitals(text: str) -> list[str]:
    """The materials in the first words that stand out in capitals, as in "SAND and GRAVEL"."""
    capitals = None if text.isupper() else _IN_CAPITALS.search(text)
    if capitals is None:
        return []
    return _KNOWN.findall(capitals[0]) or capitals[0].split()[-1:]


def principal_material(description: str) -> str:
    """The soil or rock that a stratum mainly consists of, in lower case, or an empty text if it is unclear.

    BS 5930 writes it in capitals, as in "Firm sandy CLAY with gravel". A description that is all in one case
    is searched for the first material that nnclay knows. Of a mixture, the part that is not fine is returned.
    """
    placed = _NOT_NATURAL.search(description)
    if placed:
        return placed[0].strip("(").lower()
    text, materials = _ASIDE.sub(" ", description), []
    heading = _HEADING.match(text)
    if heading:
        text, materials = text[heading.end() :], _KNOWN.findall(heading[0])
    start = _LESSER_PARTS.sub("", text)
    materials += _in_capitals(start) or _KNOWN.findall(start)[:1]
    materials = [word.lower() for word in materials or _in_capitals(text)]
    return min(materials, key=lambda material: material in _FINE_SOILS, default="")


def mark_strata(specimens: list[Specimen], log: Group) -> list[str]:
    """Give each specimen the limits of its stratum, and a caution unless that is natural clay or silt.

    A water content alone does not tell clay from sand or rock. Returns a notice if there is no usable log.
    """
    if log.fault or not log.records:
        reason = f"cannot be read ({log.fault})" if log.fault else "is absent"
        return [f"The log (group {STRATA}) {reason}, so every sample is taken for natural clay."]
    by_hole = defaultdict(list)
    for _, record in log.records:
        top, base = number(record.get("GEOL_TOP", "")), number(record.get("GEOL_BASE", ""))
        material = principal_material(record.get("GEOL_DESC", ""))
        by_hole[record.get("LOCA_ID")].append(_Stratum(top, base, material))
    for specimen in specimens:
        depth = depth_of(specimen.keys)
        around = [
            found for found in by_hole[specimen.keys.get("LOCA_ID")] if found.top <= depth <= found.base
        ]
        stratum = max(around, default=None)  # a sample on a boundary reaches into the lower stratum
        specimen.results[STRATUM_TOP] = str(stratum.top) if stratum else ""
        specimen.results[STRATUM_BASE] = str(stratum.base) if stratum else ""
        if not (stratum and stratum.material):
            specimen.cautions.append("the log does not say what the ground is here")
        elif stratum.material not in _FINE_SOILS:
            specimen.cautions.append(f"the log has {stratum.material} here, and not natural clay")
    return []
