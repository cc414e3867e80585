"""Check the promises for every pair of features, on synthetic soils. Exits with 1 if one is broken."""

from __future__ import annotations

import argparse
import sys

from joblib import Parallel, delayed
from promises.cases import covering_cases
from promises.check import Outcome, run_draw


def span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--draws", type=int, default=24, help="half as many of the default model, which is slow"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the cases")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, failures = parser.parse_args(), 0
    print("| | Features | Covered, % | Width | Stated RMSE | Broken |\n|---|---|---|---|---|---|")
    with Parallel(arguments.jobs) as parallel:
        for number, case in enumerate(covering_cases(), 1):
            if arguments.only and number not in arguments.only:
                continue
            draws = max(arguments.draws // 2, 1) if case.trainer == "default" else arguments.draws
            seeds = [arguments.seed * 100_000 + number * 1000 + draw for draw in range(draws)]
            outcome = Outcome.of(parallel(delayed(run_draw)(case, seed, seed == seeds[0]) for seed in seeds))
            refused = (
                f" ({outcome.compact_refusals} refused as unfaithful)" if outcome.compact_refusals else ""
            )
            cells = [
                str(number),
                f"{case}{refused}",
                span([100 * share for share in outcome.coverages], ".0f"),
                f"{max(outcome.widths):.2f}",
                span(outcome.stated_over_fresh, ".2f"),
                ", ".join(outcome.broken()),
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
            failures += bool(outcome.broken())
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
