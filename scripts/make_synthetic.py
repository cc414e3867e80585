"""Write the two SYNTHETIC tables in data/. They show that the methods run, and back no claim of accuracy."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from nnclay.published.equations.intrinsic import habibbeygi_model3
from nnclay.tables.writing.writer import Piece, from_records, write_table

SEED = 2019
TESTS_PER_SOIL = (14, 12, 10, 9, 8, 8, 6, 6, 5, 4, 4, 3, 3, 3, 2, 2, 1, 1, 1, 1)
LIQUID_LIMITS = {"smectite": (80, 250), "illite": (42, 85), "kaolinite": (40, 62), "unknown": (45, 130)}
FOOTINGS = 140
FOOTING_RANGES = {"width": (1, 4), "pressure": (80, 300), "thickness": (2, 10), "modulus": (4, 12)}
UNIT_WEIGHT = 18  # kN/m³


def thesis_shape() -> Piece:
    """103 tests of invented soils, shaped like the thesis's unpublished table: its Model 3 plus noise."""
    rng, rows = np.random.default_rng(SEED), []
    for number, tests in enumerate(TESTS_PER_SOIL):
        mineral = list(LIQUID_LIMITS)[number % len(LIQUID_LIMITS)]
        wL, Gs = round(rng.uniform(*LIQUID_LIMITS[mineral]), 1), round(rng.uniform(2.60, 2.83), 2)
        wP = round(wL - rng.uniform(0.73, 0.88) * (wL - 18), 1)
        soil_effect = rng.normal(0, 0.03)
        for w0 in np.sort(wL * rng.uniform(0.7, 2.0, tests)).round(1).tolist():
            e100, _, Cc = habibbeygi_model3(Gs * w0 / 100, Gs * wL / 100, mineral)
            e100, Cc = (round(float(v * (1 + soil_effect + rng.normal(0, 0.02))), 3) for v in (e100, Cc))
            inputs = {"w0": w0, "Gs": Gs, "wL": wL, "wP": wP, "mineral": mineral}
            rows.append({"soil": f"synthetic-{number + 1:02d}", **inputs, "e100": e100, "Cc": Cc})
    return from_records(rows)


def footings() -> Piece:
    """Square footings on a layer of clay, as a Latin hypercube, with 2 % of noise.

    The net pressure q spreads at 2:1, so a layer of thickness H and constrained modulus M under a footing of
    width B settles by q·B·H / (M·(B + H)). With q in kPa, M in MPa and lengths in m, that is in mm.
    """
    rng, columns = np.random.default_rng(SEED), {}
    for name, (low, high) in (FOOTING_RANGES | {"embedment": (0.5, 1.5)}).items():
        shares = (rng.permutation(FOOTINGS) + rng.random(FOOTINGS)) / FOOTINGS
        columns[name] = (low + shares * (high - low)).round(2)
    width, pressure, thickness, modulus, embedment = columns.values()
    net_pressure = pressure - UNIT_WEIGHT * embedment
    settlement = net_pressure * width * thickness / (modulus * (width + thickness))
    return columns | {"settlement": (settlement * (1 + rng.normal(0, 0.02, FOOTINGS))).round(1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "data")
    out = parser.parse_args().out
    write_table([thesis_shape()], out / "synthetic_thesis_shape.csv")
    write_table([footings()], out / "synthetic_footings.csv")


if __name__ == "__main__":
    main()
