"""Rows in time order, on synthetic logs: an honest error with `time`, and a warning without it."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from benchmark_time_order import one_draw
from promises.logs import synthetic_log

import nnclay

RNG = np.random.default_rng(0)
LOG = synthetic_log(0, 200)
PLAIN = pd.DataFrame(RNG.uniform(1, 2, (150, 3)), columns=list("abc")).eval("y = sin(5 * a) * b + c")
LEVELS = [[1.0, 1.2, 1.5, 1.7, 1.9], np.linspace(1, 2, 4), np.linspace(1, 2, 6)]
FACTORIAL = pd.DataFrame(itertools.product(*LEVELS), columns=list("abc")).eval("y = sin(5 * a) * b + c")


def is_warned(table, **settings):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        net = nnclay.FitNetRegressor(6, trainer="bayes", max_epochs=30, level=0.9, random_state=0, **settings)
        net.fit(table.drop(columns="y"), table["y"])
    return any("--time" in str(warning.message) for warning in caught)


def test_a_log_is_warned_of_in_the_verdict_and_the_card():
    run = nnclay.train(LOG, "y", trainer="bayes", neurons=6, max_epochs=30, progress=False)
    (warning,) = run.metrics["warnings"]
    assert "--time" in warning and "--group" in warning
    assert run.metrics["verdict"][0] == warning and warning in run.model.card.caveats


def test_an_estimator_warns_too_unless_it_knows_the_order():
    assert is_warned(LOG) and is_warned(LOG.assign(hour=np.arange(200) / 6))
    assert not is_warned(LOG, time=True) and not is_warned(LOG.sample(frac=1, random_state=0))


@pytest.mark.parametrize(
    "table",
    [
        PLAIN.sort_values("a"),
        PLAIN.sort_values("y", ascending=False),
        PLAIN.assign(c=(PLAIN["c"] * 8).round()).sort_values(["c", "a"]),
        PLAIN.iloc[(PLAIN["a"] * 6).round().argsort(kind="stable")],
        FACTORIAL,
        FACTORIAL + RNG.normal(0, 0.01, FACTORIAL.shape),
    ],
    ids=[
        "by an input",
        "by the target",
        "by two keys",
        "by a rounded input",
        "factorial",
        "measured factorial",
    ],
)
def test_a_sorted_table_or_a_factorial_gets_no_warning(table):
    assert not is_warned(table)


@pytest.mark.slow
def test_the_stated_error_and_the_intervals_hold_for_later_rows():
    draws = pd.DataFrame([one_draw(seed, in_time_order=True) for seed in range(6)]).mean()
    assert 0.7 < draws["ratio"] < 1.3 and draws["missed in domain"] < 0.2
