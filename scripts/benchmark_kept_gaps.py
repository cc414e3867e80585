"""The error on complete rows when the training rows with a gap are kept, over that when they are dropped."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from accuracy.problems import Problem, complete_tables, rms
from accuracy.simulators import SIMULATORS
from joblib import Parallel, delayed

from nnclay import SurrogateRegressor
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table

HIDDEN = {"cc_natural": "e0", "cc_reconstituted": "e0", "swell_percent": "w0", "swell_pressure": "suction"}


def trials(seed: int) -> Iterator[tuple[str, Problem, Problem]]:
    """A name, rows with gaps to train on, and complete ones to test on."""
    rng = np.random.default_rng(seed)

    def hidden(problem: Problem, column: str, share: float) -> Problem:
        return replace(
            problem,
            X=problem.X.assign(**{column: problem.X[column].mask(rng.random(len(problem.y)) < share)}),
        )

    for name, table in complete_tables().items():
        column = HIDDEN.get(name) or table.X.corrwith(pd.Series(table.y)).abs().idxmax()
        for test in table.folds(seed, 1)[: 2 if name in ("airfoil", "kin40k") else None]:
            yield f"{name}, 30 % of {column}", hidden(table.take(~test), column, 0.3), table.take(test)
    for name, column in (("Friedman", "x3"), ("Park", "x0"), ("bearing capacity", "x0")):
        for _ in range(2):
            x, y = SIMULATORS[name].draw(1300, rng)
            table = Problem(
                pd.DataFrame(x).add_prefix("x"), y + rng.normal(0, 0.02 * y.std(), 1300), np.arange(1300)
            )
            test = table.groups >= 300
            yield (
                f"{name} (synthetic), 10 % of {column}",
                hidden(table.take(~test), column, 0.1),
                table.take(test),
            )


def errors(seen: Problem, held: Problem) -> Array:
    """(rows, 2): kept, and dropped."""
    with warnings.catch_warnings(action="ignore"):
        models = [
            SurrogateRegressor(random_state=0).fit(rows.X, rows.y, groups=rows.groups)
            for rows in (seen, seen.take(seen.X.notna().all(axis=1).to_numpy()))
        ]
        return np.column_stack([model.predict(held.X) - held.y for model in models])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=47, help="tune on another")
    cases, by_name = list(trials(parser.parse_args().seed)), dict[str, list[Array]]()
    for (name, _, _), found in zip(
        cases, Parallel(-1)(delayed(errors)(*case[1:]) for case in cases), strict=True
    ):
        by_name.setdefault(name, []).append(found)
    sizes = {name: [rms(column) for column in np.vstack(errors).T] for name, errors in by_name.items()}
    show_table([{"hidden": n, "kept": a, "dropped": b, "ratio": a / b} for n, (a, b) in sizes.items()])


if __name__ == "__main__":
    main()
