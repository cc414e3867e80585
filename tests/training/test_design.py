"""Telling a designed study from an observed table. All data here are synthetic, except the cars."""

import numpy as np
import pandas as pd
import pytest
from promises.designs import factorial, training_points
from support import dataset

import nnclay

BOX_BEHNKEN = np.vstack([row for row in 2 * factorial([3, 3, 3]) - 1 if abs(row).sum() in (0, 2)])
CENTRAL_COMPOSITE = np.vstack(
    [2 * factorial([2] * 3) - 1, 1.68 * np.eye(3), -1.68 * np.eye(3), np.zeros((5, 3))]
)


def is_designed(x):
    return dataset(x * 1.0, np.arange(len(x)) * 1.0).design.is_designed


@pytest.mark.parametrize(
    "design",
    ["3 levels", "7 levels", "one at a time", "replicates", "curves", "several bases", "orthogonal array"],
)
def test_a_design_is_recognised(design, rng):
    assert is_designed(1 + training_points(design, 3, rng))


def test_designs_that_are_uneven_whole_or_partly_random_are_recognised(rng):
    whole = 1 + 4 * factorial([5, 5, 5])
    beside_random = np.column_stack([np.arange(100) % 5 + 1, rng.random((100, 2))])
    long_curves = np.column_stack([factorial([3, 4]).repeat(300, axis=0) + 0.5, rng.exponential(size=3600)])
    for x in (
        BOX_BEHNKEN,
        CENTRAL_COMPOSITE,
        whole,
        rng.permutation(whole)[:110],
        beside_random,
        long_curves,
    ):
        assert is_designed(x)


@pytest.mark.parametrize("rows", [40, 150, 2000])
def test_random_counts_and_sizes_are_observed(rows, rng):
    for _ in range(10):
        counts, sizes = rng.integers(1, 6, (rows, 3)), rng.choice([0.3, 0.45, 0.6], (rows, 1))
        skewed, free = rng.poisson([1, 2, 3], (rows, 3)), rng.random((rows, 2))
        for columns in ([counts], [counts, free], [skewed, free], [sizes, free], [free]):
            assert not is_designed(np.hstack(columns))


def test_a_calendar_beside_measurements_is_observed(rng):
    hours = np.arange(24 * 7 * 8)
    assert not is_designed(np.column_stack([hours % 24, hours // 24 % 7, rng.normal(15, 5, len(hours))]))


def test_the_design_follows_the_rows_into_a_subset(rng):
    x = 1 + training_points("curves", 3, rng)
    curves = dataset(x, x[:, 0]).take(np.arange(60, 120)).design.curves
    assert curves.of_row.tolist() == np.arange(5).repeat(12).tolist()


def test_observed_cars_quote_their_held_out_error(external):
    cars = pd.read_csv(external / "other" / "autompg.csv")
    run = nnclay.train(cars[:200], "y", trainer="bayes", neurons=3, progress=False)
    stated = run.model.card.error["targets"]["y"]["rmse"]
    assert stated == pytest.approx(run.metrics["held_out"]["targets"]["y"]["rmse"])
    assert stated == pytest.approx(run.model.evaluate(cars[200:])["rmse"][0], rel=0.25)
