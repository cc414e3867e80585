"""The default model beside its peers, on the same repeated folds grouped by soil or site."""

from __future__ import annotations

import argparse
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from accuracy.peers import peer_errors, peers_for
from accuracy.problems import Problem, complete_tables, gap_tables, geometric_mean, rms, tables_in
from joblib import Memory, Parallel, delayed
from threadpoolctl import threadpool_limits

from nnclay import SurrogateRegressor
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table

GAP_FREE = "gap-free columns"


def ours(problem: Problem, test: Array, seed: int) -> pd.DataFrame:
    seen, held = problem.take(~test), problem.take(test)
    optional = list(problem.X.columns[problem.X.isna().any()])
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        model = SurrogateRegressor(random_state=seed, optional=optional).fit(
            seen.X, seen.y, groups=seen.groups
        )
        lower, upper = model.predict_interval(held.X)
        return pd.DataFrame(
            {
                "error": model.predict(held.X) - held.y,
                "covered": (lower <= held.y) & (held.y <= upper),
                # Winkler's score: the width, plus 2/α times any miss.
                "score": upper - lower + 20 * ((lower - held.y).clip(0) + (held.y - upper).clip(0)),
                "below": held.y < lower,
                "above": held.y > upper,
                "complete": held.X.notna().all(axis=1).to_numpy(),
                "flagged": ~model.predict_table(held.X)["in_domain"].to_numpy(),
            }
        )


def peer_sizes(
    problem: Problem, folds: list[Array], run: Parallel, errors_of: Callable[..., Any]
) -> dict[str, float]:
    X, sizes = problem.X.to_numpy(), {}
    for name in peers_for(problem):
        found = run(delayed(errors_of)(name, X, problem.y, fold, seed) for seed, fold in enumerate(folds))
        sizes[name] = rms(np.concatenate([errors for errors, _ in found]))
    return sizes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gaps", action="store_true", help="the tables with gaps")
    parser.add_argument("--untouched", action="store_true", help="the tables that nothing may be tuned on")
    parser.add_argument("--repeats", type=int, default=1, help="of 5-fold cross-validation")
    parser.add_argument("--seed", type=int, default=47, help="tune on another")
    parser.add_argument("--cache", help="a folder that keeps the peers' results between runs")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    run, errors_of = Parallel(arguments.jobs), Memory(arguments.cache, verbose=0).cache(peer_errors)
    tables = gap_tables if arguments.gaps else complete_tables
    summary, by_peer = [], defaultdict(list)
    for name, problem in (tables_in("untouched") if arguments.untouched else tables()).items():
        folds = problem.folds(arguments.seed, arguments.repeats)
        sizes = peer_sizes(problem, folds, run, errors_of)
        if arguments.gaps and (gap_free := problem.X.dropna(axis=1)).shape[1]:
            narrow = Problem(gap_free, problem.y, problem.groups)
            sizes[GAP_FREE] = rms(
                pd.concat(run(delayed(ours)(narrow, f, i) for i, f in enumerate(folds)))["error"]
            )
        rows = pd.concat(run(delayed(ours)(problem, fold, seed) for seed, fold in enumerate(folds)))
        best = min(sizes, key=sizes.__getitem__)
        for peer, size in sizes.items():
            by_peer[peer].append(rms(rows["error"]) / size)
        summary.append(
            {
                "table": name,
                "RMSE": rms(rows["error"]),
                "best peer": best,
                "its RMSE": sizes[best],
                "ratio": f"{by_peer[best][-1]:.3f}",
                "covered, complete": rows.loc[rows["complete"], "covered"].mean(),
                "covered, with gaps": rows.loc[~rows["complete"], "covered"].mean(),
                **{column: rows[column].mean() for column in ("below", "above", "score", "flagged")},
            }
        )
    show_table(summary)
    ratios = [float(row["ratio"]) for row in summary]
    typical = f"median {np.median(ratios):.3f}, geometric mean {geometric_mean(ratios):.3f}"
    print(f"\nRMSE over the best peer's: {typical}, worst {max(ratios):.3f}\n")
    show_table(
        [
            {"over": peer, "tables": len(of_peer), "median": np.median(of_peer), "worst": max(of_peer)}
            for peer, of_peer in by_peer.items()
        ]
    )


if __name__ == "__main__":
    main()
