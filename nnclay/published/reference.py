"""The network of Habibbeygi (2019), chapter 12: the weights of Table 12-4 and what it takes to use them.

The thesis leaves out the output biases, the output scaling and the mineral codes.
docs/reference-network.md says how they are reconstructed; scripts/build_reference.py does it.
"""

from __future__ import annotations

import csv
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.domain import Domain, Region
from nnclay.arithmetic.features import coded
from nnclay.arithmetic.fingerprint import fingerprint
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.files import bundled
from nnclay.soil.quantities import MINERAL, MINERALS, unit_of

NAME = "habibbeygi-2019"
THESIS = (
    "Habibbeygi (2019), Experimental Study on the Behaviour of Expansive Soils, PhD thesis, Curtin University"
)
RECONSTRUCTED = "weights as published; output scale and mineral codes reconstructed"
RANGES = {"w0": (22.4, 528.7), "Gs": (2.60, 2.83), "wL": (39.8, 258.9), "wP": (15.0, 108.0)}
MINERAL_CODES = {"kaolinite": -1 / 3, "illite": 1 / 3, "smectite": 1.0, "unknown": -1.0}

# One row per neuron: five input weights, the weights to e100 and Cc, and the hidden bias (headed b_o).
_TABLE_12_4 = np.array(
    [
        [-0.7798, 1.5022, 2.5789, 0.0396, 1.1052, 0.1691, 0.1654, -1.6709],
        [2.4442, -1.0211, 1.2738, 0.4260, -0.6232, 0.8718, 0.9966, -2.2466],
        [-0.2616, 1.7552, -0.4947, -0.6422, 1.7632, 0.5739, -0.1800, 1.3397],
        [1.7567, 0.7710, -1.2375, 0.2315, -1.2354, 0.1232, 0.0850, -0.7659],
        [0.2743, 0.5305, 0.5914, -1.9327, 0.3370, -0.5644, -0.3487, 0.2177],
        [-1.2005, 0.7312, 0.4353, -0.3655, -1.4575, -0.1026, -0.0266, -1.4556],
        [-1.6905, -0.4215, 1.2035, -1.2922, 0.2499, 1.1332, 1.1717, -1.2797],
        [0.0947, 1.1459, 1.1656, -2.2703, 1.1640, -0.9400, 0.6352, 1.6908],
        [2.1880, 0.4428, -0.6114, 0.4778, -0.2486, 1.1830, 1.0747, 1.5984],
    ]
)
# How near a listed soil counts as known. Gs is tight because the network is very sensitive to it.
_NEAR_SHARE = 0.05
_NEAR_GS = 0.011


@dataclass(frozen=True)
class ThesisSoil:
    name: str
    Gs: float
    wL: float
    wP: float
    mineral: str
    w0: tuple[float, float]
    tests: int  # in Table 5-1; 0 for a soil of Table 6-1 alone


def thesis_soils() -> list[ThesisSoil]:
    """The soils of Tables 5-1 and 6-1. A water content that they omit is taken as 1 to 1.5 times wL."""
    with bundled("data", "thesis_soils.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    soils = []
    for row in rows:
        Gs, wL, wP = (float(row[name]) for name in ("Gs", "wL", "wP"))
        w0 = (float(row["w0_low"] or wL), float(row["w0_high"] or 1.5 * wL))
        soils.append(ThesisSoil(row["soil"], Gs, wL, wP, row[MINERAL], w0, int(row["tests"] or 0)))
    return soils


def _neighbourhood(soil: ThesisSoil) -> Region:
    low, high = soil.w0[0] * (1 - _NEAR_SHARE), soil.w0[1] * (1 + _NEAR_SHARE)
    centre = np.array([(low + high) / 2, soil.Gs, soil.wL, soil.wP, MINERAL_CODES[soil.mineral]])
    reach = np.array(
        [(high - low) / 2, _NEAR_GS, _NEAR_SHARE * soil.wL, max(_NEAR_SHARE * soil.wP, 1.5), 0.1]
    )
    return Region(np.diag(1 / reach), -centre / reach, box=True)


def reference_model(gain: Array, offset: Array) -> Surrogate:
    """The network with e100 and Cc as gain·z + offset, where z is its output without the bias."""
    hidden = Layer(_TABLE_12_4[:, :5].copy(), _TABLE_12_4[:, 7].copy(), "tansig")
    network = Network((hidden, Layer(_TABLE_12_4[:, 5:7].T.copy(), np.zeros(2), "purelin")))
    features = (*RANGES, coded(MINERAL, [MINERAL_CODES[name] for name in MINERALS]))
    low, high = np.array([*RANGES.values(), (-1.0, 1.0)]).T
    member = Member(features, Scaling.between(low, high), network, Scaling(offset, 1 / gain), np.eye(2))
    soils = thesis_soils()
    card = ModelCard(
        NAME,
        (
            *(Variable(n, unit_of(n), *ends) for n, ends in RANGES.items()),
            Variable(MINERAL, categories=MINERALS),
        ),
        (Variable("e100"), Variable("Cc")),
        summary=f"The thesis's network for reconstituted clays: {RECONSTRUCTED}.",
        credit=f"{THESIS}, Table 12-4.",
        caveats=(
            "It reproduces the soils it was trained on and is unreliable on others, where Burland's or "
            "Zeng's equation does better, and it can even turn negative. "
            "in_domain therefore means near a soil of Tables 5-1 and 6-1.",
            "The output scale is fitted to the thesis's Model 3, since its measurements are unpublished.",
            "The evidence does not settle the order of the codes for kaolinite and illite.",
        ),
        row_note=RECONSTRUCTED,
        unusual_note="unlike the soils this network knows (limits, Gs, mineral and w0), so unreliable",
        fingerprint=fingerprint({name: np.array([getattr(s, name) for s in soils]) for name in ("wL", "wP")}),
    )
    # No floor: this is the published network as it is, even where it goes wrong.
    return Surrogate(card, (member,), Domain(features, tuple(map(_neighbourhood, soils))))
