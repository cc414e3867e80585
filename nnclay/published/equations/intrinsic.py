"""Intrinsic constants of reconstituted clays: the void ratio at 100 kPa and the compression index."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.published.entry import Caution, Coefficients, Number, equation
from nnclay.soil.checks import a_line

_SOIL = {"e0": 2.6, "eL": 2.132}  # w0 100, Gs 2.6, wL 82
_SMECTITE = {**_SOIL, "mineral": "smectite"}
_ZENG = {
    "ranges": {"e0": (0.59, 4.49), "eL": (0.74, 2.75)},
    "note": "Table 2-2 of the thesis credits it to Hong et al.; its text credits Zeng et al. The ranges "
    "follow from the stated w0 (22.3 to 163.3), wL (28.1 to 100) and Gs (2.65 to 2.75).",
}
_THESIS = {"ranges": {"e0": (0.62, 14.39), "eL": (1.1, 7.05)}, "fitted_on": ("thesis_soils", "wL", "wP")}
_NO_MINERAL = Caution(lambda mineral: mineral == "unknown", "the mineral is unknown and taken as illite")


@equation(
    "burland-1990",
    "e100 Cc",
    "Burland (1990), as Eqs. 2-12 and 2-13 of Habibbeygi (2019)",
    example=({"eL": 2.132}, (1.3071, 0.5058)),
    ranges={"eL": (0.5, 4.44)},
    note="The upper end of the range is the source's; the lower is that of ordinary clays.",
    cautions=(Caution(lambda wL, Ip: Ip < a_line(wL), "the soil plots below the A-line"),),
)
def burland(eL: Number) -> tuple[Number, Number]:
    """e100 = 0.109 + 0.679 eL − 0.089 eL² + 0.016 eL³; Cc = 0.256 eL − 0.04"""
    return 0.109 + 0.679 * eL - 0.089 * eL**2 + 0.016 * eL**3, 0.256 * eL - 0.04


@equation(
    "yin-miao-2013",
    "e100 Cc",
    "Yin & Miao (2013), as Eqs. 2-14 and 2-15 of Habibbeygi (2019)",
    example=({"w0": 100, "wL": 82}, (1.3182, 0.5901)),
    ranges={"w0": (None, None)},
    note="The printed form takes wL as a fraction; give it in percent here.",
    cautions=(Caution(lambda w0, wL: (w0 < 0.7 * wL) | (w0 > 2 * wL), "w0/wL is outside 0.7 to 2"),),
)
def yin_miao(w0: Number, wL: Number) -> tuple[Number, Number]:
    """e100 = 1.13 wL/100 + 0.39 w0/wL − 0.084; Cc = 0.91 wL/100 + 0.25 w0/wL − 0.461"""
    return 1.13 * wL / 100 + 0.39 * w0 / wL - 0.084, 0.91 * wL / 100 + 0.25 * w0 / wL - 0.461


@equation(
    "zeng-2015-linear",
    "e100 Cc",
    "Zeng et al. (2015), as Eqs. 2-16 and 2-17 of Habibbeygi (2019)",
    example=(_SOIL, (1.2770, 0.5385)),
    **_ZENG,
)
def zeng_linear(e0: Number, eL: Number) -> tuple[Number, Number]:
    """e100 = 0.357 + 0.171 e0 + 0.223 eL; Cc = −0.069 + 0.109 e0 + 0.152 eL"""
    return 0.357 + 0.171 * e0 + 0.223 * eL, -0.069 + 0.109 * e0 + 0.152 * eL


@equation(
    "zeng-2015",
    "e100 Cc",
    "Zeng et al. (2015), as Eqs. 2-18 and 2-19 of Habibbeygi (2019)",
    example=(_SOIL, (1.2992, 0.5278)),
    **_ZENG,
)
def zeng(e0: Number, eL: Number) -> tuple[Number, Number]:
    """e100 = 0.223 + 0.261 e0 + 0.282 eL − 0.018 e0² − 0.05 eL² + 0.015 eL³;
    Cc = −0.064 + 0.153 e0 + 0.11 eL − 0.006 e0²"""
    e100 = 0.223 + 0.261 * e0 + 0.282 * eL - 0.018 * e0**2 - 0.05 * eL**2 + 0.015 * eL**3
    return e100, -0.064 + 0.153 * e0 + 0.11 * eL - 0.006 * e0**2


def _constants(c: Coefficients, at_100: list[Number], at_1000: list[Number]) -> tuple[Number, Number, Number]:
    """e100, e1000 and their difference, from the coefficients of the terms of each, end to end."""
    e100 = sum(weight * term for weight, term in zip(c, at_100, strict=False))
    e1000 = sum(weight * term for weight, term in zip(c[len(at_100) :], at_1000, strict=True))
    return e100, e1000, e100 - e1000


def _indicators(mineral: str | Array) -> tuple[Number, Number]:
    return 1.0 * (np.asarray(mineral) == "kaolinite"), 1.0 * (np.asarray(mineral) == "smectite")


@equation(
    "habibbeygi-2018-model1",
    "e100 e1000 Cc",
    "Habibbeygi (2019), Eqs. 5-2 to 5-4",
    example=({"eL": 2.132}, (1.3999, 0.7861, 0.6138)),
    note="As printed it gives negative void ratios; its eL² terms are positive here. Eq. 5-4 adds "
    "magnitudes, so Cc is taken as e100 − e1000.",
    **_THESIS,
)
def habibbeygi_model1(
    eL: Number, c: Coefficients = (1.167, -0.334, 0.242, -0.016, 2.093, -1.712, 0.637, -0.057)
) -> tuple[Number, Number, Number]:
    """e100 = c0 + c1 eL + c2 eL² + c3 eL³; e1000 = c4 + c5 eL + c6 eL² + c7 eL³; Cc = e100 − e1000"""
    terms = [1.0, eL, eL**2, eL**3]
    return _constants(c, terms, terms)


@equation(
    "habibbeygi-2018-model2",
    "e100 e1000 Cc",
    "Habibbeygi (2019), Eqs. 5-5 to 5-7",
    example=(_SOIL, (1.3816, 0.8154, 0.5662)),
    **_THESIS,
)
def habibbeygi_model2(
    e0: Number,
    eL: Number,
    c: Coefficients = (0.813, 0.182, -0.112, -0.001, 0.075, 0.777, 0.101, -0.166, -0.003, 0.033),
) -> tuple[Number, Number, Number]:
    """e100 = c0 + c1 e0 + c2 eL + c3 e0² + c4 eL²; e1000 likewise with c5 to c9; Cc = e100 − e1000"""
    terms = [1.0, e0, eL, e0**2, eL**2]
    return _constants(c, terms, terms)


_MODEL3 = (0.887, 0.2, -0.208, -0.002, 0.081, 0.069, 0.207, 0.796, 0.111, -0.209, -0.003, 0.035, 0.066, 0.128)
_MODEL4 = (0.696, 0.157, 0.139, -0.096, -0.110, 0.215, 0.005, 0.040, 0.502, 0.147, 0.092, 0.059)


@equation(
    "habibbeygi-2018-model3",
    "e100 e1000 Cc",
    "Habibbeygi (2019), Eqs. 5-8 to 5-11 and Table 5-2",
    example=(_SMECTITE, (1.5252, 0.9058, 0.6194)),
    note="Eq. 5-10 repeats the slopes of Model 2, so Cc is taken as e100 − e1000.",
    cautions=(_NO_MINERAL,),
    **_THESIS,
)
def habibbeygi_model3(
    e0: Number, eL: Number, mineral: str | Array, c: Coefficients = _MODEL3
) -> tuple[Number, Number, Number]:
    """e100 = c0 + c1 e0 + c2 eL + c3 e0² + c4 eL² + c5 K + c6 S; e1000 likewise with c7 to c13;
    Cc = e100 − e1000. K is 1 for kaolinite and S for smectite"""
    terms = [1.0, e0, eL, e0**2, eL**2, *_indicators(mineral)]
    return _constants(c, terms, terms)


@equation(
    "habibbeygi-2018-model4",
    "e100 e1000 Cc",
    "Habibbeygi (2019), Eqs. 5-12 and 5-13 and Table 5-3",
    example=(_SMECTITE, (1.5286, 0.9412, 0.5874)),
    cautions=(_NO_MINERAL,),
    **_THESIS,
)
def habibbeygi_model4(
    e0: Number, eL: Number, mineral: str | Array, c: Coefficients = _MODEL4
) -> tuple[Number, Number, Number]:
    """e100 = c0 + e0 (c1 + c2 K + c3 S) + eL (c4 K + c5 S) + c6 e0² + c7 eL²;
    e1000 = c8 + eL (c9 + c10 K + c11 S); Cc = e100 − e1000. K is 1 for kaolinite and S for smectite"""
    K, S = _indicators(mineral)
    return _constants(c, [1.0, e0, e0 * K, e0 * S, eL * K, eL * S, e0**2, eL**2], [1.0, eL, eL * K, eL * S])
