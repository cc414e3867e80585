"""Units as headers spell them, and the factors that bring them to ours."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from nnclay.soil.quantities import GRAVITY

_YEAR = 365.25 * 86400
_NONE = ("", "-", "--", "---", "д.е.", "д.ед.", "1", "dimensionless", "unitless", "none", "ratio", "nounit")
_SPELLINGS: dict[str, dict[float, tuple[str, ...]]] = {
    "": {1.0: _NONE},
    "%": {
        1.0: ("%", "percent", "pct", "perc", "wt%", "%wt"),
        100.0: ("fraction", "decimal", "g/g", "kg/kg", "mm/mm", "in/in"),
    },
    "kPa": {
        1.0: ("kpa", "kn/m2", "кпа"),
        1e-3: ("pa", "n/m2", "па"),
        1e3: ("mpa", "mn/m2", "n/mm2", "мпа"),
        100.0: ("bar", "bars", "dan/cm2"),
        101.325: ("atm",),
        6.894757: ("psi", "lb/in2"),
        0.04788026: ("psf", "lb/ft2"),
        47.88026: ("ksf", "kip/ft2", "kips/ft2"),
        95.76052: ("tsf", "ton/ft2", "tons/ft2", "t/ft2"),
        98.0665: ("kg/cm2", "kgf/cm2", "ksc", "кгс/см2", "кг/см2"),
        9.80665: ("t/m2", "tf/m2"),
    },
    "kN/m³": {
        1.0: ("kn/m3",),
        GRAVITY: ("mg/m3", "g/cm3", "g/cc", "t/m3", "tf/m3", "g/ml", "kg/l", "kg/dm3", "г/см3"),
        GRAVITY / 1000: ("kg/m3",),
        1e-3: ("n/m3",),
        0.1570875: ("pcf", "lb/ft3"),
    },
    "m/s": {1.0: ("m/s",), 0.01: ("cm/s",), 1 / 86400: ("m/day", "m/d")},
    "1/kPa": {1.0: ("1/kpa", "m2/kn"), 1e-3: ("1/mpa", "m2/mn")},
    "m²/s": {1.0: ("m2/s",), 1e-4: ("cm2/s",), 1 / _YEAR: ("m2/yr", "m2/year")},
    "ml": {1.0: ("ml", "cm3", "cc")},
    "mm": {
        1.0: ("mm", "мм"),
        10.0: ("cm", "см"),
        1e3: ("m", "m.", "metre", "metres", "meter", "meters", "mbgl"),  # bgl is below ground level
        25.4: ("in", "inch", "inches"),
        304.8: ("ft", "feet", "ftbgl"),
        1e-3: ("μm", "um", "0.001mm"),
        0.01: ("0.01mm", "x10-2mm", "×10-2mm"),  # divisions of a dial gauge
        0.002: ("0.002mm",),
        0.00254: ("0.0001in",),
    },
    "min": {
        1.0: ("min", "mins", "minutes"),
        1 / 60: ("s", "sec", "seconds"),
        60.0: ("h", "hr", "hrs", "hours"),
        1440.0: ("days",),
    },
}
_FACTORS = {
    unit: {spelling: factor for factor, spellings in by_factor.items() for spelling in spellings}
    for unit, by_factor in _SPELLINGS.items()
}
# These units are never converted. Knowing them helps to recognise a row of units.
_OTHER_UNITS = ("g", "kg", "°c", "degc", "°", "deg")
_SYNONYMS = {"°": "deg", "degrees": "deg", "°c": "degc"}
_PARTICLE_DENSITY = {"mg/m3": 1.0, "g/cm3": 1.0, "g/cc": 1.0, "t/m3": 1.0, "kg/m3": 1e-3}


@lru_cache(maxsize=1024)
def plain_unit(text: str) -> str:
    """Normalise the spelling of a unit, so that "kN m⁻³", "(kN/m^3)" and "KN/m3" all become "kn/m3"."""
    unit = re.sub(r"[−–—]", "-", unicodedata.normalize("NFKC", text)).lower().strip("()[] ")
    unit = re.sub(r"(?<=[a-z])_(?:per_)?(?=[a-z]+[23]$)", "/", unit)  # kg_cm2, as a database spells it
    unit = re.sub(r"[ .·*]+([a-z]+)\^?-(\d)$", r"/\1\2", unit)
    return re.sub(r"^(gr|gm|gms|gf|grams?)\.?/", "g/", re.sub(r"[\s^]", "", unit))


def is_unit(text: str) -> bool:
    unit = plain_unit(text)
    return unit in _OTHER_UNITS or any(unit in factors for factors in _FACTORS.values())


def states_no_unit(text: str) -> bool:
    return plain_unit(text) in _NONE


def is_imperial(text: str) -> bool:
    """Whether this is a unit of stress or length that goes with depths in feet."""
    return re.fullmatch(r"[pkt]sf|psi|\w+/(ft|in)2|ft|feet", plain_unit(text)) is not None


def conversion(stated: str, quantity: str, unit: str) -> float | None:
    """The factor that converts a quantity from the `stated` unit to `unit`, or None if there is none.

    Values without a stated unit are taken to be in `unit` already.
    """
    plain = plain_unit(stated)
    if quantity == "Gs" and plain in _PARTICLE_DENSITY:
        return _PARTICLE_DENSITY[plain]
    return 1.0 if plain in _NONE else _FACTORS[unit].get(plain)


def known_units(unit: str) -> list[str]:
    """One spelling of each unit that converts to `unit`."""
    return [spellings[0] or "-" for spellings in _SPELLINGS[unit].values()]


def _exact_unit(text: str) -> str:
    """A unit's normal spelling, in which milli is not taken for mega as it is in a soil test's "mpa"."""
    unit = plain_unit(text)
    if re.match(r"\W*m(g\b|(?!BGL)[A-KM-Z])", text):
        return f"milli{unit[1:]}"
    return _SYNONYMS.get(unit, unit)


def factor_between(stated: str, wanted: str) -> float | None:
    """The factor that converts values from one unit to another, or None if nnclay knows of none."""
    stated, wanted = _exact_unit(stated), _exact_unit(wanted)
    if stated == wanted:
        return 1.0
    for factors in _FACTORS.values():
        if stated in factors and wanted in factors:
            return factors[stated] / factors[wanted]
    return None
