"""Swell and swelling pressure from index tests, as given or reviewed by Nayak & Christensen (1971)."""

from __future__ import annotations

from nnclay.published.entry import Coefficients, Number, equation
from nnclay.soil.quantities import GRAVITY

_KPA_PER_PSI = 6.894757
_KPA_PER_KG_CM2 = 98.0665
_COMPACTED = "For clays compacted near the standard optimum, swelling under 1 psi (6.9 kPa)."


@equation(
    "nayak-1971",
    "swell_pressure swell",
    "Nayak & Christensen (1971), Eqs. (18) and (21)",
    example=({"Ip": 40, "clay": 50, "w0": 20}, (122.3, 18.42)),
    note=f"{_COMPACTED} The exponent 1.45 is illegible in the scan used; it is the commonly quoted value. "
    "So are those of (16), (17), (19) and (20), which are left out: refit the forms (11) and (15) instead.",
)
def nayak(
    Ip: Number, clay: Number, w0: Number, c: Coefficients = (3.5817e-2, 1.12, 3.7912, 2.29e-2, 1.45, 6.38)
) -> tuple[Number, Number]:
    """swell_pressure [psi] = c0 Ip^c1 (clay/w0)² + c2; swell = c3 Ip^c4 clay/w0 + c5"""
    return _KPA_PER_PSI * (c[0] * Ip ** c[1] * (clay / w0) ** 2 + c[2]), c[3] * Ip ** c[4] * clay / w0 + c[5]


@equation(
    "seed-1962-activity",
    "swell",
    "Seed et al. (1962), as Eq. (1) of Nayak & Christensen (1971)",
    example=({"Ip": 40, "clay": 50}, (14.598,)),
    ranges={"clay": (8, 65)},
    note=_COMPACTED,
)
def seed_activity(Ip: Number, clay: Number) -> Number:
    """swell = 3.6e-5 A^2.44 clay^3.44 with the activity A = Ip/clay"""
    return 3.6e-5 * (Ip / clay) ** 2.44 * clay**3.44


@equation(
    "seed-1962",
    "swell",
    "Seed et al. (1962), as Eq. 2-27 of Habibbeygi (2019)",
    example=({"Ip": 40}, (17.518,)),
    note=f"{_COMPACTED} Nayak & Christensen found it far too high for very plastic soils.",
)
def seed(Ip: Number) -> Number:
    """swell = 2.16e-3 Ip^2.44"""
    return 2.16e-3 * Ip**2.44


@equation(
    "ranganatham-1965",
    "swell",
    "Ranganatham & Satyanarayana (1965), as Eq. 2-28 of Habibbeygi (2019)",
    example=({"Is": 50}, (14.197,)),
    note="For compacted clays. Is is wL less the shrinkage limit wS.",
)
def ranganatham(Is: Number) -> Number:
    """swell = 4.13e-4 Is^2.67"""
    return 4.13e-4 * Is**2.67


@equation(
    "komornik-david-1969",
    "swell_pressure",
    "Komornik & David (1969), as Eq. (4) of Nayak & Christensen (1971)",
    example=({"wL": 70, "gamma_d": 14.7, "w0": 22.4}, (94.07,)),
    note="For undisturbed clays. The scan's constant is read as a barred 2 (−2 + 0.132 = −1.868). "
    "Reviews print −2.132, which gives 0.54 times the pressure.",
)
def komornik_david(wL: Number, gamma_d: Number, w0: Number) -> Number:
    """log swell_pressure [kg/cm²] = −1.868 + 0.0208 wL + 0.000665 ρd [kg/m³] − 0.0269 w0"""
    return _KPA_PER_KG_CM2 * 10 ** (-1.868 + 0.0208 * wL + 0.000665 * gamma_d * 1000 / GRAVITY - 0.0269 * w0)
