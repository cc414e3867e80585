"""Reloading, strength and the rate of consolidation."""

from __future__ import annotations

from nnclay.published.entry import Number, equation
from nnclay.soil.quantities import GRAVITY

_ONE_CLAY = "Fitted to one reconstituted smectitic clay (Baldivis, wL 82)."


@equation(
    "habibbeygi-2019-Cr",
    "Cr",
    "Habibbeygi (2019), Eq. 7-1",
    example=({"Cs": 0.12}, (0.0276,)),
    note=_ONE_CLAY,
)
def recompression_index(Cs: Number) -> Number:
    """Cr = 0.23 Cs"""
    return 0.23 * Cs


@equation(
    "habibbeygi-2019-Crc",
    "Crc",
    "Habibbeygi (2019), Eq. 7-2",
    example=({"Cc": 0.575}, (0.1955,)),
    note=_ONE_CLAY,
)
def reloading_index(Cc: Number) -> Number:
    """Crc = 0.34 Cc"""
    return 0.34 * Cc


@equation(
    "habibbeygi-2019-strength",
    "su",
    "Habibbeygi (2019), Eq. 9-1",
    example=({"Iv": -0.537}, (100.0,)),
    note=_ONE_CLAY,
)
def intrinsic_strength(Iv: Number) -> Number:
    """Iv = 1.779 − 1.158 log su"""
    return 10 ** ((1.779 - Iv) / 1.158)


@equation(
    "consolidation-rate",
    "cv",
    "Eq. 2-26 of Habibbeygi (2019)",
    example=({"permeability": 9.81e-10, "mv": 5e-4}, (2e-7,)),
    note="A definition, so it has no range.",
)
def consolidation_coefficient(permeability: Number, mv: Number) -> Number:
    """cv = permeability / (mv γw) with γw = 9.81 kN/m³"""
    return permeability / (mv * GRAVITY)
