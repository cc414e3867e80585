"""Write data/synthetic_thesis_shape.csv: 103 SYNTHETIC rows shaped like the thesis's unpublished table.

The soils are invented. Their targets are the thesis's Model 3 plus noise, so the table can show that the
protocol runs, and nothing about accuracy.
"""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from nnclay.published.equations.intrinsic import habibbeygi_model3
from nnclay.tables.writing.writer import from_records, write_table

SEED = 2019
TESTS_PER_SOIL = (14, 12, 10, 9, 8, 8, 6, 6, 5, 4, 4, 3, 3, 3, 2, 2, 1, 1, 1, 1)
LIQUID_LIMITS = {"smectite": (80, 250), "illite": (42, 85), "kaolinite": (40, 62), "unknown": (45, 130)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "data")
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
    write_table([from_records(rows)], parser.parse_args().out / "synthetic_thesis_shape.csv")


if __name__ == "__main__":
    main()
