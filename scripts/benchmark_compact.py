"""A compact model beside the ensemble that it was distilled from: error on unseen soils, size and speed."""

from __future__ import annotations

import argparse
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy.problems import Problem, complete_tables, gap_tables, geometric_mean, rms
from joblib import Parallel, delayed
from speed.measure import best_times
from threadpoolctl import threadpool_limits

from nnclay import InputError, Predictor, SurrogateRegressor
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table

_TIMED_ROWS = 4096


def one_fold(problem: Problem, test: Array, seed: int) -> pd.DataFrame:
    """Empty if the model refuses to be distilled."""
    seen, held, found = problem.take(~test), problem.take(test), {}
    with (
        warnings.catch_warnings(action="ignore"),
        threadpool_limits(1),
        tempfile.TemporaryDirectory() as folder,
    ):
        optional = list(problem.X.columns[problem.X.isna().any()])
        model = SurrogateRegressor(random_state=seed, optional=optional).fit(seen.X, seen.y, seen.groups)
        for kind in ("ensemble", "compact"):
            try:
                model.export(path := Path(folder, f"{kind}.onnx"), compact=kind == "compact")
            except InputError:
                return pd.DataFrame()
            predictor = Predictor(path, threads=1)
            results, feed = (
                predictor.predict(held.X),
                {n: np.resize(held.X[n].to_numpy(float), _TIMED_ROWS) for n in held.X},
            )
            found |= {
                f"{kind} error": results["y_pred"] - held.y,
                f"{kind} covered": (results["y_lo"] <= held.y) & (held.y <= results["y_hi"]),
                f"{kind} time": best_times([partial(predictor.session.run, None, feed)], 9)[0],
                f"{kind} kB": path.stat().st_size / 1000,
            }
    return pd.DataFrame(found).assign(fold=seed).dropna()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=47, help="tune on another")
    parser.add_argument("--folds", type=int, default=5)
    arguments, summary = parser.parse_args(), []
    for name, problem in (
        complete_tables() | {"swell_percent_gaps": gap_tables()["swell_percent_gaps"]}
    ).items():
        folds = problem.folds(arguments.seed, 1)[: arguments.folds]
        rows = pd.concat(
            Parallel(-1)(delayed(one_fold)(problem, fold, seed) for seed, fold in enumerate(folds))
        )
        record = {"table": name, "refused": len(folds) - (rows["fold"].nunique() if len(rows) else 0)}
        summary.append(
            record
            if rows.empty
            else record
            | {
                "RMSE ratio": rms(rows["compact error"]) / rms(rows["ensemble error"]),
                "covered": rows["compact covered"].mean(),
                "most kB": rows["compact kB"].max(),
                "times as fast": (rows["ensemble time"] / rows["compact time"]).median(),
            }
        )
    show_table(summary)
    print(f"\nGeometric mean: {geometric_mean([r['RMSE ratio'] for r in summary if 'RMSE ratio' in r]):.3f}")


if __name__ == "__main__":
    main()
