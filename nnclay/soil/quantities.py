"""The quantities nnclay knows, each with its fixed unit and the values it can physically take."""

from __future__ import annotations

import math
import unicodedata
from dataclasses import dataclass

GRAVITY = 9.81
SAMPLE_DEPTH = "sample_depth"
CAUTION = "caution"  # a column whose text puts a layer out of domain, also once it is saved and read again
MADE_LAYERS = frozenset({SAMPLE_DEPTH, CAUTION})  # nnclay made a table with these columns, in its own units
STRATUM_TOP, STRATUM_BASE = "stratum_top", "stratum_base"  # the depths between which a sample's stratum lies
USUAL_GS = 2.7  # of clays, where none was measured
# From this void ratio or water content on, a natural clay is soft, and may well be normally consolidated.
SOFT_E0, SOFT_W0 = 1.001, 37.1
MINERAL = "mineral"
MINERALS = ("kaolinite", "illite", "smectite", "unknown")
ATTERBERG_LIMITS = ("wL", "wP", "Ip")
# Results of slow tests. Users of a model seldom have them, so they become inputs only when asked for.
OEDOMETER_RESULTS = (
    "e100",
    "e1000",
    "Cc",
    "Cs",
    "Cr",
    "swell",
    "swell_pressure",
    "yield_stress",
    "preconsolidation",
)

# These columns say how far an oedometer test's results can be trusted. Later commands take them into account.
LOWER_BOUND, INTRINSIC, NOTE = "lower_bound", "intrinsic", "note"
BOUNDED = ("Cc", "preconsolidation")  # the results that LOWER_BOUND applies to
ABOUT_THE_TEST = ("stress_max", LOWER_BOUND, INTRINSIC, "collapse", "wetting_stress")

# The columns of a table of load steps. TEST says which rows are one oedometer test.
STRESS, ADDED_STRESS, STRAIN, TEST = "stress", "added_stress", "strain", "test_id"

_MINERAL_SPELLINGS = {
    "kaolinite": ("kaolin", "kaolinitic", "k"),
    "illite": ("illitic", "i"),
    "smectite": ("montmorillonite", "bentonite", "smectitic", "mmt", "mm", "m", "s"),
    "unknown": ("", "?", "not known"),
}
_MINERAL_BY_SPELLING = {
    spelling: name for name, others in _MINERAL_SPELLINGS.items() for spelling in (name, *others)
}


@dataclass(frozen=True)
class Quantity:
    """A soil quantity with its unit and its physical range.

    `low` and `high` are generous: a value outside them is a mistake, and not an unusual soil.
    """

    name: str
    meaning: str
    unit: str = ""
    low: float = 0.0
    high: float = math.inf


QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity("w0", "initial water content", "%", high=3000),
        Quantity("wL", "liquid limit", "%", 1, 2000),
        Quantity("wP", "plastic limit", "%", 1, 1000),
        Quantity("Ip", "plasticity index", "%", high=2000),
        Quantity("wS", "shrinkage limit", "%", high=1000),
        Quantity("Is", "shrinkage index, wL − wS", "%", high=2000),
        Quantity("clay", "clay content", "%", high=100),
        Quantity("FSI", "free swell index", "%", -100),
        # Laboratories report well over 100 % when Gs was assumed.
        Quantity("Sr", "degree of saturation", "%", high=300),
        Quantity("n0", "initial porosity", "%", high=100),
        Quantity("Gs", "specific gravity of solids", "", 1, 6),
        Quantity("e0", "initial void ratio", "", 0.01, 60),
        Quantity("eL", "void ratio at the liquid limit", "", 0.01, 60),
        Quantity("eP", "void ratio at the plastic limit", "", 0.01, 60),
        Quantity("gamma_d", "dry unit weight", "kN/m³", 0.2, 35),
        Quantity("gamma_d_max", "maximum dry unit weight", "kN/m³", 0.2, 35),
        Quantity("suction", "matric suction", "kPa"),
        Quantity("surcharge", "surcharge", "kPa"),
        Quantity("stress", "vertical effective stress", "kPa"),
        Quantity("added_stress", "added vertical effective stress", "kPa"),
        Quantity("e100", "intrinsic void ratio at 100 kPa", high=60),
        Quantity("e1000", "intrinsic void ratio at 1000 kPa", high=60),
        Quantity("e_at_stress", "void ratio at the given stress", high=60),
        Quantity("Iv", "void index", low=-math.inf),
        Quantity("Cc", "compression index", high=30),
        Quantity("Cs", "swelling index", high=30),
        Quantity("Cr", "recompression index", high=30),
        Quantity("Crc", "compression index on reloading", high=30),
        Quantity("swell", "vertical swell", "%", -100),
        Quantity("swell_pressure", "swelling pressure", "kPa"),
        Quantity("yield_stress", "remoulded yield stress", "kPa"),
        Quantity("preconsolidation", "preconsolidation pressure", "kPa"),
        Quantity("su", "undrained shear strength", "kPa"),
        Quantity("permeability", "hydraulic conductivity", "m/s"),
        Quantity("mv", "coefficient of volume compressibility", "1/kPa"),
        Quantity("cv", "coefficient of consolidation", "m²/s"),
        Quantity("w_paper", "filter-paper water content", "%"),
        Quantity("V_water", "settled volume in water", "ml"),
        Quantity("V_kerosene", "settled volume in kerosene", "ml"),
        Quantity("beta_c", "suction coefficient of Tu et al."),
    )
}


# The further quantities of a table of oedometer stages. In any other table these names have no meaning.
STAGE_QUANTITIES = {
    quantity.name: quantity
    for quantity in (
        Quantity("e", "void ratio at the end of the stage", high=60),
        Quantity("strain", "vertical strain", "%", -math.inf),
        Quantity("settlement", "cumulative settlement", "mm", -math.inf),
        Quantity("stage_settlement", "settlement in the stage", "mm", -math.inf),
        Quantity("height", "specimen height", "mm"),
        Quantity("h0", "initial height", "mm"),
        Quantity("hs", "height of solids", "mm"),
        Quantity("stage", "stage number"),
        Quantity("time", "elapsed time", "min"),
    )
}
ALL_QUANTITIES = QUANTITIES | STAGE_QUANTITIES
STAGE_READINGS = ("e", "height", "strain", "settlement", "stage_settlement")  # any one gives void ratios


# The usual range of each quantity. A loosely named column that lies outside it is not taken as that quantity.
TYPICAL = {
    "w0": (2.5, 1500),
    "wL": (10, 1000),
    "wP": (5, 500),
    "Ip": (2.5, 900),
    "wS": (3, 100),
    "Is": (3, 900),
    "clay": (1, 100),
    "Sr": (5, 130),
    "n0": (10, 98),
    "Gs": (1.2, 4),
    "e0": (0.15, 20),
    "e": (0.1, 20),
    "eP": (0.1, 10),
    "gamma_d": (3, 25),
    "Cc": (0.002, 12),
    "Cs": (0, 1.5),
    "Cr": (0, 1.5),
    "Crc": (0, 5),
    "swell_pressure": (5, 10_000),
    "preconsolidation": (5, 50_000),
}


def unit_of(name: str) -> str:
    return QUANTITIES[name].unit if name in QUANTITIES else ""


def labelled(name: str, unit: str | None = None) -> str:
    """A name with its unit, for an axis or a heading. "[–]" marks a known quantity without one."""
    unit = unit or unit_of(name) or ("–" if name in QUANTITIES else "")
    return f"{name} [{unit}]" if unit and unit not in name else name


def mineral_name(text: str) -> str:
    """Our name for a clay mineral. Text that names no known mineral is returned stripped of spaces."""
    return _MINERAL_BY_SPELLING.get(unicodedata.normalize("NFKC", text).strip(" .").lower(), text.strip())
