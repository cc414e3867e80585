"""How evenly the default model's intervals cover large tables, beside conformalised quantile regression."""

from __future__ import annotations

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from external_data import external
from joblib import Parallel, delayed
from scipy.stats import binom
from threadpoolctl import threadpool_limits

from nnclay import SurrogateRegressor
from nnclay.arithmetic.ops import Array
from nnclay.studies.metrics import coverage_by_fifth

LEVEL, LEAST_COVERED = 0.9, 0.8


def nnclay(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> tuple[Array, Array]:
    return SurrogateRegressor(random_state=seed).fit(X, y).predict_interval(new)


def cqr(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> tuple[Array, Array]:
    """MAPIE's conformalised quantile regression with LightGBM, calibrated on a fifth of the rows."""
    from lightgbm import LGBMRegressor
    from mapie.regression import ConformalizedQuantileRegressor

    both = pd.get_dummies(pd.concat([X, new])).astype(float)
    seen, unseen = np.split(both.fillna(both[: len(X)].median()).to_numpy(), [len(X)])
    calibrates = np.random.default_rng(seed).random(len(X)) < 0.2
    trees = LGBMRegressor(
        objective="quantile",
        alpha=0.5,
        n_estimators=1000,
        num_leaves=63,
        learning_rate=0.05,
        n_jobs=1,
        verbose=-1,
    )
    model = ConformalizedQuantileRegressor(trees, confidence_level=LEVEL)
    model.fit(seen[~calibrates], y[~calibrates]).conformalize(seen[calibrates], y[calibrates])
    lower, upper = model.predict_interval(unseen)[1][:, :, 0].T
    return lower, upper


def one_table(path: Path, seed: int) -> dict[str, float | str]:
    X = pd.read_parquet(path)
    is_test, y = X.pop("test").astype(bool), X.pop("y")
    new, measured = X[is_test], y[is_test].to_numpy()
    record: dict[str, float | str] = {"table": path.stem}
    for method in (nnclay, cqr):
        with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
            lower, upper = method(X[~is_test], y[~is_test], new, seed)
        is_covered, name = (lower <= measured) & (measured <= upper), method.__name__
        misses = (lower - measured).clip(0) + (measured - upper).clip(0)
        parts = [
            (rows, share)
            for values in new.select_dtypes("number").to_numpy(float).T
            for _, rows, share in coverage_by_fifth(values, is_covered)
            if rows >= len(new) / 10
        ]
        record[f"{name} score"] = float(np.mean(upper - lower + 2 / (1 - LEVEL) * misses))  # Winkler's
        record[f"{name} covered"] = float(is_covered.mean())
        record[f"{name} worst fifth"] = min(share for _, share in parts)
        record[f"{name} too low"] = sum(
            binom.cdf(share * rows, rows, LEAST_COVERED) < 0.05 for rows, share in parts
        )
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--untouched", action="store_true", help="the tables on which nothing was tuned")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    paths = sorted(external("large", "untouched" * arguments.untouched).glob("*.parquet"))
    table = pd.DataFrame(Parallel(-1)(delayed(one_table)(path, arguments.seed) for path in paths))
    table["score ratio"] = table["nnclay score"] / table["cqr score"]
    print(table.to_string(index=False, float_format="{:.4g}".format))


if __name__ == "__main__":
    main()
