"""Check the promises on synthetic soils, designs and responses. Exits with 1 if one is broken."""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Iterator

from joblib import Parallel, delayed
from promises.cases import covering_cases
from promises.check import Outcome, run_draw
from promises.design_check import PLACES, DesignOutcome, design_cases, run_design_draw
from promises.responses import RESPONSES, ResponseOutcome, run_response_draw

_FIRST_DESIGN, _FIRST_RESPONSE = 101, 201  # the numbers of their first cases


def span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(value, form) for value in (min(values), max(values))))


def figure(value: float, form: str) -> str:
    return "" if math.isnan(value) else format(value, form)


def feature_rows(arguments: argparse.Namespace, parallel: Parallel) -> Iterator[list[str]]:
    """One row for each case of synthetic soils. Its last cell names the broken promises."""
    print("| | Features | Covered, % | Width | Stated RMSE | Broken |\n|---|---|---|---|---|---|")
    for number, case in enumerate(covering_cases(), 1):
        if arguments.only and number not in arguments.only:
            continue
        draws = max(arguments.draws // 2, 1) if case.trainer == "default" else arguments.draws
        seeds = [arguments.seed * 100_000 + number * 1000 + draw for draw in range(draws)]
        outcome = Outcome.of(parallel(delayed(run_draw)(case, seed, seed == seeds[0]) for seed in seeds))
        refused = f" ({outcome.compact_refusals} refused as unfaithful)" if outcome.compact_refusals else ""
        yield [
            str(number),
            f"{case}{refused}",
            span([100 * share for share in outcome.coverages], ".0f"),
            f"{max(outcome.widths):.2f}",
            span(outcome.stated_over_fresh, ".2f"),
            ", ".join(outcome.broken()),
        ]


def design_rows(arguments: argparse.Namespace, parallel: Parallel) -> Iterator[list[str]]:
    """The same for each case of a designed study."""
    headers = ["", "Design", *(f"Missed: {place}, %" for place in PLACES), "In domain, %", "Stated RMSE"]
    print(f"\n| {' | '.join(headers)} | Width | Broken |\n{'|---' * (len(headers) + 2)}|")
    for number, case in enumerate(design_cases(), _FIRST_DESIGN):
        if arguments.only and number not in arguments.only:
            continue
        seed, draws = arguments.seed * 1000 + number, range(max(arguments.draws // 2, 1))
        outcome = DesignOutcome.of(parallel(delayed(run_design_draw)(case, draw, seed) for draw in draws))
        yield [
            str(number),
            str(case),
            *(figure(100 * outcome.missed.get(place, math.nan), ".0f") for place in PLACES),
            f"{100 * outcome.in_domain:.0f}",
            figure(outcome.stated_over_fresh, ".2f"),
            figure(outcome.width_over_process, ".2f"),
            ", ".join(outcome.broken(case)),
        ]


def response_rows(arguments: argparse.Namespace, parallel: Parallel) -> Iterator[list[str]]:
    """The same for each hard response."""
    print(f"\n| | Response | Covered, % | Worst fifth, % | In domain, % | Broken |\n{'|---' * 6}|")
    for number, case in enumerate(RESPONSES, _FIRST_RESPONSE):
        if arguments.only and number not in arguments.only:
            continue
        seeds = [arguments.seed * 1000 + draw for draw in range(max(arguments.draws // 2, 1))]
        outcome = ResponseOutcome.of(parallel(delayed(run_response_draw)(case, seed) for seed in seeds))
        shares = (outcome.covered, outcome.worst_fifth, outcome.in_domain)
        yield [
            str(number),
            case.name,
            *(f"{100 * share:.0f}" for share in shares),
            ", ".join(outcome.broken(case)),
        ]


def main() -> None:
    parts = {"features": feature_rows, "designs": design_rows, "responses": response_rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=24, help="half as many of designs and the default model")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--part", choices=parts, help="one of the three tables")
    parser.add_argument("--only", type=int, nargs="+", help="the numbers of the cases")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, failures = parser.parse_args(), 0
    with Parallel(arguments.jobs) as parallel:
        for part in [arguments.part] if arguments.part else parts:
            for cells in parts[part](arguments, parallel):
                print(f"| {' | '.join(cells)} |", flush=True)
                failures += bool(cells[-1])
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
