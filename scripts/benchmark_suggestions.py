"""Tests chosen by `suggest` beside as many random ones and a Latin hypercube, on synthetic simulators."""

from __future__ import annotations

import argparse
import warnings

import numpy as np
from accuracy.problems import geometric_mean, rms
from accuracy.simulators import SIMULATORS
from joblib import Parallel, delayed
from scipy.stats import qmc

from nnclay import SurrogateRegressor
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table

_FIRST_ROWS, _ROUNDS, _PER_ROUND = 20, 4, 10
_DESIGNS = ("suggested within the first rows' ranges", "suggested within the simulator's", "Latin hypercube")


def trial(name: str, seed: int) -> dict[str, float]:
    """Each design's RMSE over that of random rows."""
    simulator, rng = SIMULATORS[name], np.random.default_rng(seed)
    fresh, truth = simulator.draw(1000, rng)
    random = simulator.draw(_FIRST_ROWS + _ROUNDS * _PER_ROUND, rng)[0]

    def fitted(x: Array) -> SurrogateRegressor:
        return SurrogateRegressor(random_state=0).fit(x, simulator.function(*x.T))

    def suggested(ranges: dict[str, tuple[float, float]]) -> Array:
        x = random[:_FIRST_ROWS]
        for _ in range(_ROUNDS):
            x = np.vstack([x, fitted(x).suggest(_PER_ROUND, ranges)])
        return x

    bounds = {f"x{number}": ends for number, ends in enumerate(simulator.bounds, 1)}
    points = qmc.LatinHypercube(random.shape[1], seed=rng).random(len(random))
    with warnings.catch_warnings(action="ignore"):
        designs = [
            random,
            suggested({}),
            suggested(bounds),
            qmc.scale(points, *np.transpose(simulator.bounds)),
        ]
        of_random, *errors = (rms(fitted(x).predict(fresh) - truth) for x in designs)
    return {design: error / of_random for design, error in zip(_DESIGNS, errors, strict=True)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=47, help="tune on another")
    parser.add_argument("--draws", type=int, default=2)
    arguments = parser.parse_args()
    cases = [(name, arguments.seed + draw) for name in SIMULATORS for draw in range(arguments.draws)]
    ratios = Parallel(-1)(delayed(trial)(*case) for case in cases)
    show_table([{"function": name, **row} for (name, _), row in zip(cases, ratios, strict=True)])
    print("\nSynthetic data. RMSE over that of as many random rows (geometric mean):")
    for design in _DESIGNS:
        print(f"  {design}: {geometric_mean([row[design] for row in ratios]):.2f}")


if __name__ == "__main__":
    main()
