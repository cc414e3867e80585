"""Synthetic soils within sites. Target A falls with w0 and rises with Ip, and so does B."""

from __future__ import annotations

import numpy as np
import pandas as pd

from promises.cases import Case

DIRECTIONS = {"w0": -1, "Ip": 1}
OPTIONAL = ["e0", "Ip"]
GS = 2.7
HIGHEST_IP_OF_B = 45  # B is measured only up to here, and Ip reaches 70
_TESTS_PER_SOIL = 2
_SOIL_DEVIATION, _SITE_DEVIATION = 0.1, 0.25
_NOISE, _NOISES_WITH_WEIGHTS = 0.2, (0.1, 0.4)
_KINDS = {"marine": 0.0, "glacial": 0.5, "residual": -0.4}
_GAPS = 0.15
SHARED = {"A2": 1.1, "A3": 1.2, "A4": 1.3}  # each is this multiple of A, with a little noise of its own


def truth(soils: pd.DataFrame) -> dict[str, pd.Series]:
    kind = soils["kind"].map(_KINDS) if "kind" in soils else 0.0
    return {
        "A": 5 + 1.6 * soils["e0"] - 0.06 * soils["w0"] + 1.2 * np.log(soils["Ip"] / 15) + kind,
        "B": 4 + soils["e0"] - 0.04 * soils["w0"] + (soils["Ip"] / 30) ** 2 - kind,
    }


def simulate(
    case: Case, rng: np.random.Generator, soils: int, site_biases: np.ndarray, gaps: bool
) -> pd.DataFrame:
    """The soils are shared out among the sites. Both targets are given in every row.

    `true_Ip` is what Ip was before any gap, and `Gs` is a spare column. The soils are not saturated.
    """
    soil = np.repeat(np.arange(soils), _TESTS_PER_SOIL)
    site, rows = soil % len(site_biases), len(soil)
    table = pd.DataFrame({"soil": soil, "site": site, "Ip": rng.uniform(15, 70, soils)[soil]})
    table["w0"] = rng.uniform(18, 38, rows) + 0.2 * table["Ip"]
    table["e0"] = GS * table["w0"] / rng.uniform(55, 95, rows)
    if case.categories:
        table["kind"] = rng.choice(list(_KINDS), soils)[soil]
    noise = rng.choice(_NOISES_WITH_WEIGHTS, rows) if case.weights else np.full(rows, _NOISE)
    for name, values in truth(table).items():
        table[name] = values + site_biases[site] + rng.normal(0, _SOIL_DEVIATION, soils)[soil]
        table[name] += rng.normal(0, noise)
    for name, multiple in SHARED.items() if case.shared else ():
        table[name] = multiple * table["A"] + rng.normal(0, _NOISE / 4, rows)
    table = table.assign(weight=noise**-2, Gs=GS, true_Ip=table["Ip"])
    for name in OPTIONAL if gaps else ():
        table.loc[rng.random(rows) < _GAPS, name] = np.nan
    return table


def as_measured(table: pd.DataFrame, case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Blank what a laboratory would not have measured.

    With B as a target, A has gaps at random, and B wherever Ip is high.
    """
    if not case.targets:
        return table.drop(columns=["B", "true_Ip"])
    lacks_b = table["true_Ip"] > HIGHEST_IP_OF_B
    lacks_a = ~lacks_b & (rng.random(len(table)) < 0.2)
    like_a = {name: table[name].mask(lacks_a) for name in ("A", *SHARED) if name in table}
    return table.assign(**like_a, B=table["B"].mask(lacks_b)).drop(columns="true_Ip")


def site_biases(case: Case, rng: np.random.Generator, sites: int) -> np.ndarray:
    return rng.normal(0, _SITE_DEVIATION if case.sites else 0.0, sites)


def calibration_bias(rng: np.random.Generator) -> np.ndarray:
    """The site that a model is calibrated to has a bias, whether or not those in training had any."""
    return rng.normal(0, _SITE_DEVIATION, 1)
