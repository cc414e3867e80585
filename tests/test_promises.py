"""A small seeded part of scripts/check_promises.py."""

import pytest
from promises.cases import Case, all_pairs, covering_cases
from promises.check import Outcome, run_draw
from promises.design_check import DesignCase, DesignOutcome, run_design_draw
from promises.responses import RESPONSES, ResponseOutcome, run_response_draw


def test_the_cases_hold_every_pair_of_features():
    assert set().union(*(case.pairs() for case in covering_cases())) == all_pairs()


@pytest.mark.parametrize(
    ("case", "draws"),
    [
        (Case(targets=True, categories=True, gaps=True, weights=True, directions=True), 5),
        pytest.param(
            Case(sites=True, directions=True, calibration="gaps", export="npz"), 10, marks=pytest.mark.slow
        ),
        pytest.param(Case("lm", "float32", "complete", targets=True, gaps=True), 24, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_promises_hold(case, draws):
    outcome = Outcome.of([run_draw(case, seed) for seed in range(draws)])
    assert not outcome.broken(), outcome


@pytest.mark.parametrize(
    "case",
    [
        DesignCase("4 levels", "lm", noisy=True, unit=1e-9),
        pytest.param(DesignCase("counts", noisy=True), marks=pytest.mark.slow),
        *(
            pytest.param(case, marks=pytest.mark.slow)
            for case in (DesignCase("6 levels"), DesignCase("hole", unit=1e9), DesignCase("curves", "bayes"))
        ),
    ],
    ids=str,
)
def test_designed_studies_are_honest(case):
    draws = range(12 if case.must_not_give_up else 8)  # widths vary widely, so take as many as the script
    outcome = DesignOutcome.of([run_design_draw(case, draw, seed=0) for draw in draws])
    assert not outcome.broken(case), outcome


@pytest.mark.slow
@pytest.mark.parametrize("case", RESPONSES, ids=lambda case: case.name)
def test_intervals_hold_for_hard_responses(case):
    outcome = ResponseOutcome.of([run_response_draw(case, seed) for seed in range(4)])
    assert not outcome.broken(case), outcome
