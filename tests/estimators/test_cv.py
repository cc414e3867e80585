"""An estimator's `cv` and `time` decide its stated error and its intervals."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit, TimeSeriesSplit, cross_val_predict
from support import dataset

from nnclay import FitNetRegressor, InputError, SurrogateRegressor
from nnclay.training.pipeline import inner_folds
from nnclay.training.preparation.given_folds import with_split
from nnclay.training.preparation.held_out import outer_folds
from nnclay.training.preparation.times import time_order

RNG = np.random.default_rng(0)
BATCH = np.arange(120) // 15
X = pd.DataFrame({"a": RNG.uniform(1, 2, 120), "b": RNG.normal(size=8)[BATCH]})
Y = pd.Series(X["a"] + RNG.normal(size=8)[BATCH] + RNG.normal(0, 0.05, 120), name="y")


def line(**settings):
    """A least-squares line, whose errors do not depend on its seed."""
    plain = {"validation_fraction": 0, "test_fraction": 0, "level": 0.9, "random_state": 0}
    return FitNetRegressor(1, "purelin", **plain | settings)


def stated(model):
    figures = model.card.error["targets"]["y"]
    return figures.get("as_tested", figures)["rmse"]


def test_the_stated_error_is_that_of_scikit_learn_on_the_same_folds():
    predicted = cross_val_predict(line(level=None), X, Y, groups=BATCH, cv=GroupKFold(4)).clip(
        0 if Y.min() >= 0 else -np.inf
    )
    model = line(cv=GroupKFold(4), level=None).fit(X, Y, groups=BATCH)
    assert stated(model) == pytest.approx(np.sqrt(np.mean((predicted - Y) ** 2)), rel=1e-4)


def test_a_harder_split_gives_wider_intervals():
    by_batch, shuffled = (
        SurrogateRegressor(random_state=0, cv=cv).fit(X, Y) for cv in (KFold(4), KFold(2, shuffle=True))
    )
    widths = [np.ptp(model.predict_interval(X), axis=0).mean() for model in (by_batch, shuffled)]
    assert widths[0] > 3 * widths[1] and stated(by_batch) > 3 * stated(shuffled)


@pytest.mark.parametrize(
    ("cv", "rows"),
    [(3, 120), (TimeSeriesSplit(3), 90), ([(np.arange(80), np.arange(100, 120))], 20), (ShuffleSplit(1), 12)],
)
def test_test_rows_need_not_cover_the_table(cv, rows):
    model = line(cv=cv).fit(X, Y)
    assert model.card.error["rows"] == rows and model.card.level == 0.9
    assert stated(clone(model).fit(X, Y)) == pytest.approx(stated(model))


def test_a_split_that_cuts_the_given_groups_is_warned_of():
    with pytest.warns(UserWarning, match="cuts through 8 of 8 groups"):
        line(cv=KFold(3, shuffle=True)).fit(X, Y, groups=BATCH)


@pytest.mark.parametrize(
    ("cv", "words"),
    [
        (1, "from 2"),
        ("batch", "cv must be"),
        ([], "gives none"),
        (BATCH, "cv must be"),
        ([(range(50), range(49, 70))], "also trains on"),
        ([(range(50), [120])], "from 0 to 119"),
        ([(range(3), range(50, 70))], "too few rows"),
        (GroupKFold(3), "groups"),
    ],
)
def test_a_bad_split_is_refused(cv, words):
    with pytest.raises(InputError, match=words):
        line(cv=cv).fit(X, Y)


def test_the_time_orders_the_rows_and_is_no_input():
    dated, order = X.assign(day=pd.date_range("2024-01-01", periods=120)), RNG.permutation(120)
    model = line(time="day").fit(dated.iloc[order], Y[order])
    assert model.card.input_names == ["a", "b"] and "in time order" in model.card.error["method"]
    assert stated(model) == pytest.approx(stated(line(time=True).fit(X, Y)), rel=1e-4)
    np.testing.assert_allclose(model.predict(dated), model.predict(X))


@given(st.lists(st.integers(0, 25), min_size=20, max_size=80), st.integers(2, 6), st.integers(1, 4))
def test_test_rows_follow_their_training_rows_and_inner_folds_are_blocks(times, count, group_size):
    times, rows = np.array(times), np.arange(len(times))
    data = with_split(dataset(rows[:, None] * 1.0, rows * 1.0, rows // group_size), count, None, times)
    assert all(times[train].max() < times[test].min() for train, test in outer_folds(data, 0))
    for train, test in inner_folds(data, 0) if data.split.blocks is not None else ():
        assert not ((times[train] >= times[test].min()) & (times[train] <= times[test].max())).any()


@pytest.mark.parametrize(
    "cells",
    [
        ["2024-02-01", "2023-12-31 10:00", "2024-02-01 00:00:01"],
        ["13.01.2024", "31.12.2023", "01.02.2024"],
        ["1/13/2024 9:00", "12/31/2023 9:00", "2/1/2024 9:00"],
        ["2024-03-01T10:00+02:00", "2024-03-01T07:30Z", "2024-03-01T09:00Z"],
        ["2 Feb 2024", "30 Dec 2023", "1 Apr 2024"],
        ["10:05", "9:30", "14:00"],
        ["10", "9", "100"],
        ["01/13/2024 01:00 AM", "01/13/2024 12:00 AM", "01/13/2024 12:00 PM"],
        ["February 2015", "December 2014", "April 2015"],
        ["20-Nov-23", "30-Oct-23", "01-Jan-24"],
        ["03/30/24 20:00", "03/30/24 09:00", "04/01/24 08:00"],
        ["Feb 2015", "Dec 2014", "Apr 2015"],
        ["1990Q2", "1989Q4", "1991Q1"],
        ["2 days", "0 days", "10 days"],
    ],
)
def test_times_as_people_write_them(cells):
    assert time_order(cells, "t").tolist() == [2, 1, 3]


@pytest.mark.parametrize(
    ("cells", "words"), [(["01/02/2024", "02/01/2024"], "day or the month"), (["soon", "later"], "'soon'")]
)
def test_times_in_doubt_are_refused(cells, words):
    with pytest.raises(InputError, match=words):
        time_order(cells, "t")


@pytest.mark.parametrize("form", ["%y/%m/%d", "%d/%m/%y", "%m/%d/%Y", "%d.%m.%y"])
def test_dates_in_doubt_are_read_in_the_one_way_that_puts_the_table_in_order(form):
    days = pd.date_range("2024-01-01", periods=90).strftime(form)
    assert time_order(days[::-1], "t").tolist() == list(range(90, 0, -1))
