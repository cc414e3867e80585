"""Livneh's swelling models for undisturbed clays: swelling pressure, and swell under a surcharge."""

from __future__ import annotations

from typing import Any

import numpy as np

from nnclay.published.entry import Caution, Coefficients, Number, equation
from nnclay.soil.quantities import GRAVITY

_KPA_PER_KG_CM2 = 98.07
_UPDATING = "Livneh (2012), Updating Predictive Models for Vertical Swell Percentage of Expansive Clays"
_ALTERNATIVE = "Livneh, An Alternative Analysis for Developing the Swelling Model for Expansive Clays"
_FAT = {"wL": 70, "wP": 28, "w0": 22.4, "gamma_d": 14.7, "surcharge": 10}
_LEAN: dict[str, float] = {"wL": 35, "wP": 20, "w0": 16, "gamma_d": 17, "surcharge": 5}
_LOADED = Caution(
    lambda surcharge, swell_pressure: surcharge > swell_pressure,
    "the surcharge is above the swelling pressure, and a negative swell is outside what was fitted",
)
_DENSITY = "D in the printed equation means D/9.81."
_RATIO = 'The "0/007" in the paper\'s text is 0.007.'
_SWAP = "The paper's Table 3 and later text swap (13)-(14) with (15)-(16); the headings are followed."
_FEW = "It rests on 34 specimens, its author doubts it, and it explodes above wL 40."


def _about(soil: dict[str, float], worked: tuple[float, float], note: str, **ranges: Any) -> dict[str, Any]:
    return {"example": (soil, worked), "note": note, "ranges": ranges, "cautions": (_LOADED,)}


def _swelling(
    plasticity: Number, moisture: Number, density: Number, surcharge: Number, c: Coefficients
) -> tuple[Number, Number]:
    relative = 10 ** (c[0] + c[1] * np.log10(plasticity) + c[2] * moisture + c[3] * density)
    pressure = _KPA_PER_KG_CM2 * relative
    return pressure, c[4] * relative * np.log10(surcharge / pressure)


def _density_ratio(gamma_d: Number, wL: Number) -> Number:
    """Eq. (10): dry density over the modified Proctor maximum. It has no meaning from wL 300."""
    return np.where(wL < 300, gamma_d / (GRAVITY * (2.1 - 0.007 * wL)), np.nan)


@equation(
    "livneh-2012",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (8), (9) and (20)",
    **_about(
        _FAT,
        (179.2, 4.86),
        "The paper's recommendation. Po in (19) and (20) means Po/98.07. The correction for wL ≤ 40 "
        f"applies to the swell only. {_RATIO}",
    ),
)
def recommended(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-1.896, 1.261, -0.528, 0.573, -2.122),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log(wL − wP) + c2 w0/wP + c3 gamma_d/(9.81 (2.1 − 0.007 wL));
    swell = c4 (Po/98.07) log(surcharge/Po), and −0.166 + 0.670 times that for wL ≤ 40"""
    pressure, swell = pair_8_9(wL, wP, w0, gamma_d, surcharge, c)
    return pressure, np.where(wL <= 40, -0.166 + 0.670 * swell, swell)


@equation(
    "livneh-2011",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (1) and (2)",
    **_about(_FAT, (179.17, 4.286), "The earlier model, from 352 specimens."),
)
def pair_1_2(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-3.256, 1.54, -0.537, 0.738, -1.872),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log wL + c2 w0/wP + c3 gamma_d/9.81;
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL, w0 / wP, gamma_d / GRAVITY, surcharge, c)


@equation(
    "livneh-2012-eq3",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (3) and (4)",
    **_about(_FAT, (172.4, 4.76), "The single-stage fit to 897 specimens."),
)
def pair_3_4(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-4.234, 2.11, -0.399, 0.604, -2.191),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log wL + c2 w0/wP + c3 gamma_d/9.81;
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL, w0 / wP, gamma_d / GRAVITY, surcharge, c)


@equation(
    "livneh-2012-eq6",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (6) and (7)",
    **_about(_FAT, (168.62, 4.774), _RATIO),
)
def pair_6_7(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-2.805, 1.482, -0.418, 0.688, -2.263),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log wL + c2 w0/wP + c3 gamma_d/(9.81 (2.1 − 0.007 wL));
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL, w0 / wP, _density_ratio(gamma_d, wL), surcharge, c)


@equation(
    "livneh-2012-eq8",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (8) and (9)",
    **_about(_FAT, (179.2, 4.86), _RATIO),
)
def pair_8_9(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-1.896, 1.261, -0.528, 0.573, -2.122),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log(wL − wP) + c2 w0/wP + c3 gamma_d/(9.81 (2.1 − 0.007 wL));
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL - wP, w0 / wP, _density_ratio(gamma_d, wL), surcharge, c)


@equation(
    "livneh-2012-eq11",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (11) and (12)",
    **_about(_LEAN, (7.111, 0.098), f"{_DENSITY} {_FEW}", wL=(None, 40)),
)
def pair_11_12(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-20.44, 11.538, -1.066, 1.349, -8.838),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log wL + c2 w0/wP + c3 gamma_d/9.81;
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL, w0 / wP, gamma_d / GRAVITY, surcharge, c)


@equation(
    "livneh-2012-eq13",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (13) and (14)",
    **_about(_LEAN, (6.2445, 0.0325), f"{_SWAP} {_FEW}", wL=(None, 40)),
)
def pair_13_14(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-6.509, 5.622, -1.319, -0.261, -5.288),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log(wL − wP) + c2 w0/wP + c3 gamma_d/(9.81 (2.1 − 0.007 wL));
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL - wP, w0 / wP, _density_ratio(gamma_d, wL), surcharge, c)


@equation(
    "livneh-2012-eq15",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (15) and (16)",
    **_about(_FAT, (173.51, 4.811), f"For wL above 40. {_DENSITY} {_SWAP}", wL=(40, 150)),
)
def pair_15_16(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-4.183, 2.072, -0.396, 0.617, -2.194),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log wL + c2 w0/wP + c3 gamma_d/9.81;
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL, w0 / wP, gamma_d / GRAVITY, surcharge, c)


@equation(
    "livneh-2012-eq17",
    "swell_pressure swell",
    f"{_UPDATING}, Eqs. (17) and (18)",
    **_about(_FAT, (178.93, 4.882), f"For wL above 40. {_RATIO}", wL=(40, 150)),
)
def pair_17_18(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-1.849, 1.21, -0.519, 0.603, -2.136),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log(wL − wP) + c2 w0/wP + c3 gamma_d/(9.81 (2.1 − 0.007 wL));
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL - wP, w0 / wP, _density_ratio(gamma_d, wL), surcharge, c)


@equation(
    "livneh-two-stage",
    "swell_pressure swell",
    f"{_ALTERNATIVE}, Eqs. (5) and (6)",
    **_about(_FAT, (100.2, 4.53), "Its author prefers the single-stage fit, livneh-2012-eq3."),
)
def two_stage(
    wL: Number,
    wP: Number,
    w0: Number,
    gamma_d: Number,
    surcharge: Number = np.nan,
    c: Coefficients = (-6.382, 2.619, -0.226, 1.161, -4.429),
) -> tuple[Number, Number]:
    """log(Po/98.07) = c0 + c1 log wL + c2 w0/wP + c3 gamma_d/9.81;
    swell = c4 (Po/98.07) log(surcharge/Po)"""
    return _swelling(wL, w0 / wP, gamma_d / GRAVITY, surcharge, c)
