"""Void ratio against vertical effective stress, and the yield stress above which such lines hold.
Iv is Burland's void index, (e − e100) / Cc."""

from __future__ import annotations

import numpy as np

from nnclay.published.entry import Caution, Number, equation

_STATE = {"e0": 3.0, "eL": 2.0}


@equation(
    "hong-2006-yield",
    "yield_stress",
    "Hong (2006), as Eq. 2-24 of Habibbeygi (2019)",
    example=(_STATE, (0.3388,)),
)
def hong_2006_yield(e0: Number, eL: Number) -> Number:
    """e0/eL = (2.14 / yield_stress)^0.22"""
    return 2.14 / (e0 / eL) ** (1 / 0.22)


@equation(
    "hong-2010-yield",
    "yield_stress",
    "Hong et al. (2010), as Eq. 2-25 of Habibbeygi (2019)",
    example=(_STATE, (2.5156,)),
    ranges={"e0": (0.67, 4.32)},
    note="The range of e0 is the stated w0 of 25 to 160 %, with Gs 2.7.",
)
def hong_2010_yield(e0: Number, eL: Number) -> Number:
    """yield_stress = 5.66 / (e0/eL)²"""
    return 5.66 / (e0 / eL) ** 2


@equation(
    "habibbeygi-2017-yield",
    "yield_stress",
    "Habibbeygi (2019), Eq. 4-1",
    example=({"w0": 102.5, "wL": 82, "mineral": "smectite"}, (21.632,)),
    note="Fitted to one smectitic clay (Baldivis, wL 82).",
    cautions=(
        Caution(lambda mineral: mineral != "smectite", "the clay is not known to be a smectite"),
        Caution(lambda w0, wL: (w0 < 0.67 * wL) | (w0 > 1.33 * wL), "w0/wL is outside 0.67 to 1.33"),
    ),
)
def habibbeygi_yield(w0: Number, wL: Number) -> Number:
    """yield_stress = 33.5 / (w0/wL)^1.96"""
    return 33.5 / (w0 / wL) ** 1.96


_BELOW_YIELD = Caution(
    lambda stress, e0, eL: stress < hong_2010_yield(e0, eL), "the stress is below the remoulded yield stress"
)
_ABOVE_YIELD = (
    "It holds above the remoulded yield stress, which is tested (hong-2010-yield) if e0 and eL are known."
)
_LINE = {
    "cautions": (_BELOW_YIELD,),
    "note": f"{_ABOVE_YIELD} The range of stress is that of the thesis's tests.",
}
_TESTED = {"stress": (0.5, 4000)}
_AT_1000 = {"stress": 1000, "e100": 1.4, "Cc": 0.5}


def _on_line(terms: tuple[float, ...], stress: Number, e100: Number, Cc: Number) -> tuple[Number, Number]:
    void_index = sum(term * np.log10(stress) ** power for power, term in enumerate(terms))
    return void_index, e100 + Cc * void_index


@equation(
    "burland-1990-line",
    "Iv e_at_stress",
    "Burland (1990), as Eq. 2-4 of Habibbeygi (2019)",
    example=(_AT_1000, (-1.0, 0.9)),
    ranges=_TESTED,
    **_LINE,
)
def burland_line(stress: Number, e100: Number = np.nan, Cc: Number = np.nan) -> tuple[Number, Number]:
    """Iv = 2.45 − 1.285 x + 0.015 x³ with x = log stress; e = e100 + Cc Iv"""
    return _on_line((2.45, -1.285, 0.0, 0.015), stress, e100, Cc)


@equation(
    "hong-2010-line",
    "Iv e_at_stress",
    "Hong et al. (2010), as Eq. 2-5 of Habibbeygi (2019)",
    example=(_AT_1000, (-0.999, 0.9005)),
    ranges=_TESTED,
    **_LINE,
)
def hong_line(stress: Number, e100: Number = np.nan, Cc: Number = np.nan) -> tuple[Number, Number]:
    """Iv = 3.0 − 1.87 x + 0.179 x² with x = log stress; e = e100 + Cc Iv"""
    return _on_line((3.0, -1.87, 0.179), stress, e100, Cc)


@equation(
    "lei-2015-line",
    "Iv e_at_stress",
    "Lei et al. (2015), as Eq. 2-6 of Habibbeygi (2019)",
    example=(_AT_1000, (-1.0518, 0.8741)),
    ranges=_TESTED,
    **_LINE,
)
def lei_line(stress: Number, e100: Number = np.nan, Cc: Number = np.nan) -> tuple[Number, Number]:
    """Iv = 2.598 − 1.4008 x + 0.0614 x² with x = log stress; e = e100 + Cc Iv"""
    return _on_line((2.598, -1.4008, 0.0614), stress, e100, Cc)


@equation(
    "habibbeygi-2018-line",
    "Iv e_at_stress",
    "Habibbeygi (2019), Eqs. 5-1 and 5-14",
    example=(_AT_1000, (-1.007, 0.8965)),
    ranges=_TESTED,
    **_LINE,
)
def habibbeygi_line(stress: Number, e100: Number = np.nan, Cc: Number = np.nan) -> tuple[Number, Number]:
    """Iv = 1.906 − 0.392 x − 0.457 x² + 0.088 x³ with x = log stress; e = e100 + Cc Iv"""
    return _on_line((1.906, -0.392, -0.457, 0.088), stress, e100, Cc)


@equation(
    "habibbeygi-2017-line",
    "Iv e_at_stress",
    "Habibbeygi (2019), Eq. 6-3",
    example=(_AT_1000, (-1.023, 0.8885)),
    ranges={"stress": (50, 2000)},
    cautions=(_BELOW_YIELD,),
    note=_ABOVE_YIELD,
)
def habibbeygi_straight_line(
    stress: Number, e100: Number = np.nan, Cc: Number = np.nan
) -> tuple[Number, Number]:
    """Iv = 2.142 − 1.055 log stress; e = e100 + Cc Iv"""
    return _on_line((2.142, -1.055), stress, e100, Cc)


_AT_100 = {"stress": 100, "eL": 2.0}


@equation(
    "nagaraj-1983-line",
    "e_at_stress",
    "Nagaraj & Murthy (1983), as Eq. 2-1 of Habibbeygi (2019)",
    example=(_AT_100, (1.306,)),
    ranges=_TESTED,
    **_LINE,
)
def nagaraj_1983_line(stress: Number, eL: Number) -> Number:
    """e = eL (1.099 − 0.223 log stress)"""
    return eL * (1.099 - 0.223 * np.log10(stress))


@equation(
    "nagaraj-1986-line",
    "e_at_stress",
    "Nagaraj & Murthy (1986), as Eq. 2-1 of Habibbeygi (2019)",
    example=(_AT_100, (1.3068,)),
    ranges=_TESTED,
    **_LINE,
)
def nagaraj_1986_line(stress: Number, eL: Number) -> Number:
    """e = eL (1.122 − 0.2343 log stress)"""
    return eL * (1.122 - 0.2343 * np.log10(stress))


@equation(
    "habibbeygi-2017-eL-line",
    "e_at_stress",
    "Habibbeygi (2019), Eq. 6-1",
    example=(_AT_100, (1.4156,)),
    ranges={"stress": (50, 2000), "eL": (1.12, 5.72)},
    cautions=(_BELOW_YIELD,),
    note=_ABOVE_YIELD,
)
def habibbeygi_normalised_line(stress: Number, eL: Number) -> Number:
    """e = eL (1.3402 − 0.3162 log stress)"""
    return eL * (1.3402 - 0.3162 * np.log10(stress))
