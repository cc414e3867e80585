"""Simulated curves of known answer, over load schedules and rounding."""

import numpy as np
import pandas as pd
import pytest

from nnclay import interpret_oedometer
from nnclay.oedometer.curve import Stages, interpret
from nnclay.oedometer.preconsolidation import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SCHEDULES = {
    "doubling": 6.25 * 2.0 ** np.arange(10),
    "half as much again": 10 * 1.5 ** np.arange(15),
    "uneven": np.array([5, 10, 20, 50, 100, 200, 300, 500, 1000, 2000, 4000.0]),
}
each_schedule = pytest.mark.parametrize("stress", SCHEDULES.values(), ids=SCHEDULES)
each_method = pytest.mark.parametrize("method", METHODS)


def two_lines(stress, knee, Cc=0.4, Cr=0.04, e0=1.5):
    return e0 - Cr * np.log10(stress / 5) - (Cc - Cr) * np.log10(np.maximum(stress / knee, 1))


@each_method
@each_schedule
@pytest.mark.parametrize("decimals", [2, 3, 4])
def test_a_rounded_straight_line_has_no_bend_and_is_no_lower_bound(method, stress, decimals):
    for Cc, e0 in np.random.default_rng(0).uniform([0.05, 2], [0.6, 3], (100, 2)):
        found = interpret(Stages(stress, (e0 - Cc * np.log10(stress)).round(decimals)), method)
        assert np.isnan(found.preconsolidation) and not found.is_lower_bound


@each_method
@each_schedule
@pytest.mark.parametrize(("decimals", "tolerance"), [(2, 0.12), (3, 0.06)])
def test_yield_is_found_wherever_it_falls_between_stages(method, stress, decimals, tolerance):
    knees = np.geomspace(60, 300, 40)
    found = [
        interpret(Stages(stress, two_lines(stress, knee).round(decimals), e0=1.5), method) for knee in knees
    ]
    errors = np.log([own.preconsolidation for own in found] / knees)
    assert abs(np.median(errors)) < tolerance and np.abs(errors).max() < 3 * tolerance


@each_method
def test_a_sensitive_clay_yields_where_its_steepest_part_begins(method):
    stress = SCHEDULES["doubling"]
    e = two_lines(stress, 100, Cc=1.5, Cr=0.05, e0=2.6) + 0.9 * np.log10(np.maximum(stress / 200, 1))
    assert interpret(Stages(stress, e.round(3), e0=2.6), method).preconsolidation == pytest.approx(
        100, rel=0.05
    )


@pytest.mark.parametrize(("last", "is_bound"), [(0.94, False), (0.93, True), (0.939, True)])
def test_one_rounding_step_makes_no_lower_bound(last, is_bound):
    e = np.array([1.1, 1.09, 1.05, 1.0, last])
    assert interpret(Stages(SCHEDULES["doubling"][2:7], e)).is_lower_bound == is_bound


@each_method
@pytest.mark.parametrize("spacing", [np.geomspace, np.linspace])
@pytest.mark.parametrize("seed", range(4))
def test_noise_in_a_constant_rate_test_is_neither_slope_nor_unloading(method, spacing, seed):
    rng, loading, unloading = np.random.default_rng(seed), spacing(5, 1600, 900), spacing(1600, 100, 200)
    e = np.append(two_lines(loading, 120), two_lines(1600, 120) + 0.04 * np.log10(1600 / unloading))
    stress = np.append(loading, unloading) * rng.normal(1, 0.01, len(e)) + rng.normal(0, 0.5, len(e))
    table = pd.DataFrame({"stress": stress.round(1), "e": (e + rng.normal(0, 0.002, len(e))).round(4)})
    (found,) = interpret_oedometer(table, method=method).itertuples()
    assert found.Cc == pytest.approx(0.4, rel=0.03) and not found.lower_bound
    assert (found.Cr, found.preconsolidation) == pytest.approx((0.04, 120), rel=0.15)
