"""Finding the levels and curves of a design, and what lies between them. All data here are synthetic."""

import numpy as np
import pytest
from promises.designs import factorial, training_points
from support import dataset

from nnclay.training.ensemble.fitting import tried
from nnclay.training.ensemble.folds import make_folds
from nnclay.training.ensemble.recipes import BY_NAME
from nnclay.training.ensemble.swings import SwingTest
from nnclay.training.preparation.interpolation import interpolate


def test_a_recipe_that_swings_between_the_levels_is_found(rng):
    x = 1 + factorial([5, 5, 3])
    folds = make_folds(dataset(x, x[:, 0] + np.sin(2 * x[:, 1])), None, rng)
    found = tried([BY_NAME["steps"], BY_NAME["polynomial"]], folds, rng)
    members = {candidate: candidate.members(np.eye(1), None, rng) for candidate in found}
    assert {candidate.recipe.name for candidate in SwingTest(folds, found).wild(members)} == {"steps"}


def test_curves_without_a_label_are_found(rng):
    x = 1 + training_points("curves", 3, rng)
    curves = dataset(x, x[:, 0]).design.curves
    assert (curves.families[0][0], curves.count) == ([0, 1], 16)
    assert dataset(x, x[:, 0], curves.of_row).design.curves is None
    assert dataset(factorial([4, 4, 9]), np.zeros(144)).design.curves is None


def test_levels_that_each_belong_to_one_group_need_no_following():
    x = factorial([6, 5])
    assert dataset(x, x[:, 0], np.arange(30) // 5).design.stepped == ("x1",)


def test_a_kink_leaves_more_doubt_between_levels_than_a_smooth_curve():
    levels, points = np.linspace(0, 1, 7), np.array([0.42])
    values = np.column_stack([np.exp(levels), np.abs(levels - 0.42)])[:, None]
    mean, deviation = (part.ravel() for part in interpolate(levels, values, points))
    assert mean[0] == pytest.approx(np.exp(0.42), abs=1e-5) and deviation[0] < 1e-5 < 0.005 < deviation[1]


def test_an_orthogonal_array_is_aliased_even_with_scatter_or_a_further_run(rng):
    array = training_points("orthogonal array", 4, rng)
    for x in (array, array**2, array + rng.normal(0, 0.001, array.shape), np.vstack([array, [0, 0, 0.5, 1]])):
        assert dataset(x, x[:, 0]).design.aliased == (0, 1, 2, 3)


def test_factorials_and_random_ratings_are_not_aliased(rng):
    ratings = [rng.integers(3, size=(rows, inputs)) * 1.0 for rows in (20, 60, 200) for inputs in (3, 5, 10)]
    for x in (factorial([3, 3, 3]), np.eye(3)[rng.integers(3, size=90)], *ratings):
        assert not dataset(x, x[:, 0]).design.aliased
