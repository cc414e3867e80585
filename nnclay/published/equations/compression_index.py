"""Correlations for the compression index."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from nnclay.published.entry import Number, equation

_SHIFTED = "The table's references are shifted against its rows, so it is named by its formula."


def _listed(
    name: str, row: int, example: dict[str, float], value: float, note: str = ""
) -> Callable[..., Any]:
    source = f"As listed in Habibbeygi (2019), Table 2-3, row {row}"
    return equation(name, "Cc", source, example=(example, (value,)), note=f"{note} {_SHIFTED}".strip())


@equation(
    "habibbeygi-2017-void-ratios",
    "Cc",
    "Habibbeygi (2019), Eq. 6-7",
    example=({"eL": 2.132, "eP": 0.91}, (0.6646,)),
    ranges={"eL": (1.12, 5.72), "eP": (0.6, 3.06)},
    note="For reconstituted clays. The ranges are those of Table 6-1.",
)
def from_limit_void_ratios(eL: Number, eP: Number) -> Number:
    """Cc = 0.666 eL − 0.830 eP"""
    return 0.666 * eL - 0.830 * eP


@equation(
    "habibbeygi-2017-limits",
    "Cc",
    "Habibbeygi (2019), Eq. 6-8",
    example=({"wL": 82, "wP": 35}, (0.6626,)),
    ranges={"wL": (42, 202), "wP": (22, 108)},
    note="For reconstituted clays, with Gs taken as 2.6. The ranges are those of Table 6-1.",
)
def from_limits(wL: Number, wP: Number) -> Number:
    """Cc = 0.0173 wL − 0.0216 wP"""
    return 0.0173 * wL - 0.0216 * wP


@_listed("cc-0.007-wL-7", 1, {"wL": 60}, 0.371)
def listed_1(wL: Number) -> Number:
    """Cc = 0.007 (wL − 7)"""
    return 0.007 * (wL - 7)


@_listed("cc-0.007-wL-10", 2, {"wL": 60}, 0.35, "For remoulded clays.")
def listed_2_remoulded(wL: Number) -> Number:
    """Cc = 0.007 (wL − 10)"""
    return 0.007 * (wL - 10)


@_listed("cc-0.009-wL-10", 2, {"wL": 60}, 0.45, "For undisturbed clays.")
def listed_2_undisturbed(wL: Number) -> Number:
    """Cc = 0.009 (wL − 10)"""
    return 0.009 * (wL - 10)


@_listed("cc-0.29-e0", 3, {"e0": 1.27}, 0.29)
def listed_3(e0: Number) -> Number:
    """Cc = 0.29 (e0 − 0.27)"""
    return 0.29 * (e0 - 0.27)


@_listed("cc-0.43-e0", 4, {"e0": 1.75}, 0.645)
def listed_4(e0: Number) -> Number:
    """Cc = 0.43 (e0 − 0.25)"""
    return 0.43 * (e0 - 0.25)


@_listed("cc-0.014-Ip", 5, {"Ip": 30}, 0.44)
def listed_5(Ip: Number) -> Number:
    """Cc = 0.02 + 0.014 Ip"""
    return 0.02 + 0.014 * Ip


@_listed("cc-0.01-w0-5", 6, {"w0": 45}, 0.4)
def listed_6(w0: Number) -> Number:
    """Cc = 0.01 (w0 − 5)"""
    return 0.01 * (w0 - 5)


@_listed(
    "cc-0.5-Ip-Gs",
    7,
    {"Ip": 30, "Gs": 2.7},
    0.405,
    "The printed form takes Ip as a fraction; give it in percent here.",
)
def listed_7(Ip: Number, Gs: Number) -> Number:
    """Cc = 0.5 Gs Ip/100"""
    return 0.5 * Gs * Ip / 100


@_listed("cc-0.015-wL-19", 8, {"wL": 60}, 0.615)
def listed_8(wL: Number) -> Number:
    """Cc = 0.015 (wL − 19)"""
    return 0.015 * (wL - 19)


@_listed("cc-0.01-w0-7.55", 9, {"w0": 45}, 0.3745)
def listed_9(w0: Number) -> Number:
    """Cc = 0.01 (w0 − 7.55)"""
    return 0.01 * (w0 - 7.55)


@_listed("cc-0.2237-eL", 10, {"eL": 2}, 0.4474, "This is the slope of Nagaraj & Murthy's line of 1983.")
def listed_10(eL: Number) -> Number:
    """Cc = 0.2237 eL"""
    return 0.2237 * eL


@_listed("cc-0.2343-eL", 11, {"eL": 2}, 0.4686, "This is the slope of Nagaraj & Murthy's line of 1986.")
def listed_11(eL: Number) -> Number:
    """Cc = 0.2343 eL"""
    return 0.2343 * eL


@_listed("cc-0.274-eL", 12, {"eL": 2}, 0.548)
def listed_12(eL: Number) -> Number:
    """Cc = 0.274 eL"""
    return 0.274 * eL


@_listed("cc-0.156-e0", 13, {"e0": 1.5}, 0.2447)
def listed_13(e0: Number) -> Number:
    """Cc = 0.156 e0 + 0.0107"""
    return 0.156 * e0 + 0.0107


@_listed(
    "cc-0.007-Is",
    14,
    {"Is": 42},
    0.42,
    "The table calls Is a shrinkage limit; it is read as the index wL − wS, as in Eq. 2-28.",
)
def listed_14(Is: Number) -> Number:
    """Cc = 0.007 (Is + 18)"""
    return 0.007 * (Is + 18)


@_listed("cc-0.0103-w0", 15, {"w0": 50}, 0.515)
def listed_15(w0: Number) -> Number:
    """Cc = 0.0103 w0"""
    return 0.0103 * w0


@_listed("cc-0.015-Ip", 16, {"Ip": 30}, 0.4302)
def listed_16(Ip: Number) -> Number:
    """Cc = 0.015 Ip − 0.0198"""
    return 0.015 * Ip - 0.0198


@_listed("cc-n0", 17, {"n0": 50}, 0.3165, "The porosity n0 is in percent. The formula has a pole at 87.")
def listed_17(n0: Number) -> Number:
    """Cc = n0 / (371.747 − 4.275 n0)"""
    return n0 / (371.747 - 4.275 * n0)
