"""The default model beside a Gaussian process with a length for each input, on noise-free test functions."""

from __future__ import annotations

import argparse
import warnings

import numpy as np
from accuracy.peers import scaled
from accuracy.problems import Problem, geometric_mean, rms
from accuracy.simulators import simulator_problems
from joblib import Parallel, delayed
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from nnclay import SurrogateRegressor
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table

EQUAL_BELOW = 1e-3  # of the deviation


def trial(name: str, problem: Problem, test: Array) -> dict[str, object]:
    seen, held = problem.take(~test), problem.take(test)
    lengths = RBF(np.ones(seen.X.shape[1]), (1e-2, 1e4))
    process = scaled(GaussianProcessRegressor(ConstantKernel() * lengths + WhiteKernel(1e-3, (1e-10, 1))))
    with warnings.catch_warnings(action="ignore"):
        model = SurrogateRegressor(random_state=0).fit(seen.X, seen.y)
        ours, peer = (
            rms(fitted.predict(held.X) - held.y) / held.y.std()
            for fitted in (model, process.fit(seen.X, seen.y))
        )
        lower, upper = model.predict_interval(held.X)
    return {
        "function, rows": name,
        "RMSE over deviation": ours,
        "the process's": peer,
        "ratio": max(ours, EQUAL_BELOW) / max(peer, EQUAL_BELOW),
        "covered": np.mean((lower <= held.y) & (held.y <= upper)),
        "slips": int(model.slips_.sum()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=47, help="tune on another")
    problems = simulator_problems(parser.parse_args().seed)
    rows = Parallel(-1)(delayed(trial)(name, *problem) for name, problem in problems.items())
    show_table(rows)
    ratios = [row["ratio"] for row in rows]
    print(f"\nSynthetic data. Geometric mean {geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


if __name__ == "__main__":
    main()
