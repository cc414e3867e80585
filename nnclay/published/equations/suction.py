"""Swelling pressure of compacted clays from suction, after Aneke & Nkwonta (2021)."""

from __future__ import annotations

import numpy as np

from nnclay.published.entry import Coefficients, Number, equation
from nnclay.soil.quantities import GRAVITY

_PAPER = "Aneke & Nkwonta (2021)"
_FIRST_TEST = {"gamma_d": 12.45, "FSI": 150, "suction": 6941}
_TABLE_3 = {
    "Ip": (19.32, 50.11),
    "gamma_d": (11.45, 22.84),
    "FSI": (60, 150),
    "suction": (667, 8628),
    "Sr": (82, 97),
}
_OWN = {"ranges": _TABLE_3, "fitted_on": ("swell_pressure", "suction", "swell_pressure")}
_NOT_REPRODUCED = "Its column in the paper's Table 5 cannot be reproduced."
_BORROWED = "The ranges are those over which Aneke & Nkwonta tried it."


@equation(
    "aneke-2021",
    "swell_pressure",
    f"{_PAPER}, Eq. (5) and Table 4",
    example=({"Ip": 43.93, **_FIRST_TEST}, (761.5,)),
    note="The paper claims R² of 0.93 to 0.98. Recomputed on its own Table 3 it is 0.71, and no linear "
    f"fit of these inputs can pass 0.77. {_NOT_REPRODUCED}",
    **_OWN,
)
def aneke(
    Ip: Number,
    gamma_d: Number,
    FSI: Number,
    suction: Number,
    c: Coefficients = (256.40, -1.87, 5.470, 0.546, 0.063),
) -> Number:
    """swell_pressure = c0 + c1 Ip + c2 gamma_d + c3 FSI + c4 suction"""
    return c[0] + c[1] * Ip + c[2] * gamma_d + c[3] * FSI + c[4] * suction


@equation(
    "aneke-2021-eq4",
    "swell_pressure",
    f"{_PAPER}, Eq. (4)",
    example=({"suction": 6941}, (767.05,)),
    note="The paper does not give the intercept χ; 361 kPa is the least-squares value on its Table 3 with "
    f"the printed slope. It claims R² of 0.86 to 0.90; recomputed on Table 3 it is 0.69. {_NOT_REPRODUCED}",
    **_OWN,
)
def aneke_from_suction(suction: Number, c: Coefficients = (361.0, 0.0585)) -> Number:
    """swell_pressure = c0 + c1 suction"""
    return c[0] + c[1] * suction


@equation(
    "aneke-2021-eq6",
    "swell_pressure",
    f"{_PAPER}, Eq. (6) and Table 4",
    example=(_FIRST_TEST, (757.1,)),
    note=f"The paper claims R² of 0.89 or more. Recomputed on its own Table 3 it is 0.67. {_NOT_REPRODUCED}",
    **_OWN,
)
def aneke_without_plasticity(
    gamma_d: Number, FSI: Number, suction: Number, c: Coefficients = (178.75, 7.35, 0.423, 0.061)
) -> Number:
    """swell_pressure = c0 + c1 gamma_d + c2 FSI + c3 suction"""
    return c[0] + c[1] * gamma_d + c[2] * FSI + c[3] * suction


@equation(
    "armand-dzogbewu-2020",
    "swell_pressure",
    f"Armand & Dzogbewu (2020), as Eq. (7) of {_PAPER}",
    example=({"suction": 6941}, (1304.5,)),
    ranges=_TABLE_3,
    note=_BORROWED,
)
def armand_dzogbewu(suction: Number, c: Coefficients = (162.6, 0.0003)) -> Number:
    """swell_pressure = c0 exp(c1 suction)"""
    return c[0] * np.exp(c[1] * suction)


@equation(
    "tu-2016-beta",
    "swell_pressure",
    f"Tu et al. (2016), as Eq. (8a) of {_PAPER}",
    example=({"suction": 6941, "Sr": 85, "beta_c": 0.3}, (1559.5,)),
    ranges=_TABLE_3,
    note=f"{_BORROWED} Their Table 5 does not follow it: that column is 0.3 × suction.",
)
def tu_with_coefficient(suction: Number, Sr: Number, beta_c: Number) -> Number:
    """swell_pressure = 55 + beta_c suction (Sr/100)²"""
    return 55 + beta_c * suction * (Sr / 100) ** 2


@equation(
    "tu-2016",
    "swell_pressure",
    f"Tu et al. (2016), as Eqs. (8a) and (8b) of {_PAPER}",
    example=({"suction": 6941, "Sr": 85, "gamma_d_max": 14.715}, (3642.2,)),
    ranges=_TABLE_3,
    note="Eq. (8b) is only finite with the density in Mg/m³, and is very sensitive to it; tu-2016-beta "
    f"takes beta_c directly. {_BORROWED}",
)
def tu(suction: Number, Sr: Number, gamma_d_max: Number) -> Number:
    """swell_pressure = 55 + beta_c suction (Sr/100)² with beta_c = 0.00025 exp(5.306 gamma_d_max/9.81)"""
    return tu_with_coefficient(suction, Sr, 0.25e-3 * np.exp(5.306 * gamma_d_max / GRAVITY))


@equation(
    "filter-paper-suction",
    "suction",
    f"{_PAPER}, Eq. (2)",
    example=({"w_paper": 20}, (4786.3,)),
    ranges={"w_paper": (16.2, 32.5)},
    note="A calibration for the paper they used. The range spans the suctions of their Table 3.",
)
def filter_paper_suction(w_paper: Number) -> Number:
    """log suction = 5.056 − 0.0688 w_paper"""
    return 10 ** (5.056 - 0.0688 * w_paper)


@equation(
    "free-swell-index",
    "FSI",
    f"{_PAPER}, Eq. (1)",
    example=({"V_water": 25, "V_kerosene": 10}, (150.0,)),
    note="A definition, so it has no range.",
)
def free_swell_index(V_water: Number, V_kerosene: Number) -> Number:
    """FSI = 100 (V_water − V_kerosene) / V_kerosene"""
    return 100 * (V_water - V_kerosene) / V_kerosene


@equation(
    "aneke-2021-severity",
    "severity",
    f"{_PAPER}, section 4.3",
    example=({"swell_pressure": 200}, (2.0,)),
    classes=("non-critical", "marginal", "critical", "very critical"),
    note="The paper leaves 170 to 180 kPa unclassed; it counts as critical here, the safer reading.",
)
def severity(swell_pressure: Number) -> Number:
    """0 non-critical (below 150 kPa), 1 marginal (to 170), 2 critical (to 250), 3 very critical"""
    return 1.0 * (swell_pressure >= 150) + (swell_pressure > 170) + (swell_pressure > 250)
