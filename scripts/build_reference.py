"""Fit the four constants that the thesis leaves out, and write checkpoints/habibbeygi-2019.npz."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from nnclay.arithmetic.checkpoint import save_checkpoint
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.published.equations.intrinsic import habibbeygi_model3
from nnclay.published.reference import NAME, reference_model, thesis_soils
from nnclay.soil.quantities import MINERALS


def generated_tests() -> dict[str, Array]:
    """The soils of Table 5-1, with each one's tests spread evenly over its range of w0."""
    rows = []
    for soil in thesis_soils():
        water = np.linspace(*soil.w0, soil.tests) if soil.tests != 1 else [np.mean(soil.w0)]
        rows += [(w0, soil.Gs, soil.wL, soil.wP, MINERALS.index(soil.mineral)) for w0 in water]
    return dict(zip(("w0", "Gs", "wL", "wP", "mineral"), np.array(rows).T, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "checkpoints")
    out = parser.parse_args().out
    tests = generated_tests()
    values = FeatureValues(NUMPY, {name: column[:, None] for name, column in tests.items()})
    z = reference_model(np.ones(2), np.zeros(2)).central(NUMPY, values)
    minerals = np.array(MINERALS)[tests["mineral"].astype(int)]
    e100, _, Cc = habibbeygi_model3(
        tests["Gs"] * tests["w0"] / 100, tests["Gs"] * tests["wL"] / 100, minerals
    )
    constants = []
    for name, output, target in zip(("e100", "Cc"), z.T, (e100, Cc), strict=True):
        gain, offset = np.polyfit(output, target, 1)
        mse = np.mean((gain * output + offset - target) ** 2)
        print(
            f"{name}: {len(output)} rows, span of z {np.ptp(output):.2f}, gain {gain:.3f}, "
            f"offset {offset:.3f}, "
            f"R2 {1 - mse / np.var(target):.3f}, RMSE {np.sqrt(mse):.3f}"
        )
        constants.append((gain, offset))
    save_checkpoint(reference_model(*np.array(constants).T.copy()), out / f"{NAME}.npz")


if __name__ == "__main__":
    main()
