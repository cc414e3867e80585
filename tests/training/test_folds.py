"""A fold is a pair of training and test rows, and one helper predicts the test rows."""

import numpy as np
from support import dataset

from nnclay.training.preparation.held_out import held_out_predictions
from nnclay.training.preparation.splits import Fold


def test_the_floor_is_that_of_the_training_rows_and_untested_rows_stay_empty():
    data = dataset(np.arange(5.0)[:, None], np.array([-1.0, 1, 2, 3, 4]))
    folds = [Fold(np.array([1, 2]), np.array([0])), Fold(np.array([0, 1]), np.array([2, 3]))]
    predicted = held_out_predictions(data, folds, [lambda rows: np.full((len(rows), 1), -5.0)] * 2)
    np.testing.assert_array_equal(predicted[:, 0], [0, np.nan, -5, -5, np.nan])


def test_a_fold_follows_its_rows_into_a_shorter_table():
    fold = Fold(np.array([0, 1, 4]), np.array([2, 3])).among(np.array([False, True, True, False, True]))
    assert (fold.train.tolist(), fold.test.tolist()) == ([0, 2], [1])
