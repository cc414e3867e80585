"""Copies of old tests count once, and replicates each time."""

import numpy as np
import pandas as pd
import pytest

from nnclay import run_study
from nnclay.studies.repeats import copies_and_ties

DESIGN = np.array([(a, b) for a in range(1, 5) for b in range(1, 4)], dtype=float)
RESULTS = {
    "counts": lambda x, rng: rng.poisson(x[:, 0] * x[:, 1] / 6).astype(float),
    "pass or fail": lambda x, rng: (rng.random(len(x)) < x[:, 0] / 5).astype(float),
    "rounded": lambda x, rng: np.round(9 * x[:, 0] + 2.3 * x[:, 1] ** 2 + rng.normal(0, 0.4, len(x))),
    "often zero": lambda x, rng: np.maximum(x[:, 0] * x[:, 1] - 5 + rng.normal(0, 0.3, len(x)), 0).round(3),
    "two figures": lambda x, rng: np.char.mod(
        "%.2g", x.prod(axis=1) ** 2 * rng.normal(1, 0.03, len(x))
    ).astype(float),
    "counts by area": lambda x, rng: (rng.poisson(x[:, 0] * 2) / (x[:, 1] + 0.7)).round(3),
    "fine": lambda x, rng: (x[:, 0] * x[:, 1] + rng.normal(0, 0.1, len(x))).round(4),
}


def on_the_design(kind, replicates, rng):
    x = np.tile(DESIGN, (replicates, 1))
    return np.column_stack([x, RESULTS[kind](x, rng)])


def copies_among(old, new, targets=1, labels=None):
    rows = np.vstack([old, new])
    copies, _ = copies_and_ties(
        rows[:, :-targets], rows[:, -targets:], np.arange(len(rows)) >= len(old), labels
    )
    return copies[len(old) :].squeeze()


@pytest.mark.parametrize("kind", RESULTS)
@pytest.mark.parametrize(("before", "after"), [(2, 1), (2, 2), (4, 25)])
def test_replicates_are_kept(kind, before, after, rng):
    draws = [[on_the_design(kind, count, rng) for count in (before, after)] for _ in range(20)]
    assert sum(copies_among(*draw).any() for draw in draws) <= 1


@pytest.mark.parametrize("kind", RESULTS)
def test_the_old_table_inside_the_new_counts_once(kind, rng):
    old, first, last = (on_the_design(kind, count, rng) for count in (4, 1, 3))
    new = np.vstack([first, old, last])
    kept = new[~copies_among(old, new)]
    assert sorted(map(tuple, kept)) == sorted(map(tuple, np.vstack([first, last])))


def test_a_long_part_of_a_coarse_table_is_found_by_its_order(rng):
    old, more = (on_the_design("counts", count, rng) for count in (10, 3))
    assert copies_among(old, np.vstack([old[30:100], more[5:]])).tolist() == [True] * 70 + [False] * 31


def test_scattered_rows_are_found_in_any_order_and_however_often(rng):
    old, more = rng.uniform(size=(50, 3)).round(3), rng.uniform(size=(20, 3)).round(3)
    assert copies_among(old, np.vstack([more, old[[7]]])).tolist() == [False] * 20 + [True]
    assert copies_among(old, rng.permutation(np.vstack([more, more, old, old[:3]]))).sum() == 53


def test_a_sorted_sheet_of_old_and_new_counts_holds_the_old_ones(rng):
    old, more = (on_the_design("counts", count, rng) for count in (15, 3))
    sheet = np.vstack([old, more])
    assert copies_among(old, sheet[np.lexsort(sheet.T[:2])]).sum() == len(old)
    scattered = np.column_stack([rng.uniform(size=(80, 2)), rng.poisson(2, 80)])
    assert copies_among(scattered[:60], rng.permutation(scattered)).sum() == 60


def with_counts(rows, rng):
    return np.column_stack([rows, RESULTS["counts"](rows, rng)])


def test_the_finest_target_tells_which_rows_are_copies(rng):
    old, more = (with_counts(on_the_design("fine", 3, rng), rng) for _ in range(2))
    order = rng.permutation(72)
    assert (copies_among(old, np.vstack([old, more])[order], 2) == (order < 36)[:, None]).all()


def test_a_computed_target_makes_no_replicate_a_copy(rng):
    x = np.tile(DESIGN, (3, 1))
    old, new = (with_counts(np.column_stack([x, x @ [2.317, 1.093]]), rng) for _ in range(2))
    assert not copies_among(old, new, 2).any()


def test_a_computed_target_beside_one_that_is_mostly_zero_makes_no_copies():
    old = np.column_stack([np.arange(36.0), 2.317 * np.arange(36), np.zeros(36)])
    new = old.copy()
    old[3, 2], new[20, 2] = 1, 2
    rows = np.vstack([old, new])
    copies, ties = copies_and_ties(rows[:, :1], rows[:, 1:], np.arange(72) >= 36)
    assert not copies[:, 0].any() and ties[36:].all()


def test_a_result_that_was_carried_over_beside_a_new_one_is_reported(rng):
    old = rng.uniform(size=(30, 3))
    rows = np.vstack([old, np.column_stack([old[:, :2], rng.uniform(size=30)])])
    copies, ties = copies_and_ties(rows[:, :1], rows[:, 1:], np.arange(60) >= 30)
    assert not copies.any() and ties[30:].all()


def test_new_curves_keep_the_start_that_they_share_with_old_ones():
    def curves(strength):
        steps = np.tile(np.arange(1.0, 41), 3)
        sizes = np.repeat([1.1, 2.3, 3.7], 40)
        return np.column_stack([sizes, steps, sizes * np.minimum(steps, strength)])

    labels = np.repeat(np.arange(6), 40)
    assert not copies_among(curves(25), curves(27), labels=labels).any()
    assert copies_among(curves(25), curves(25), labels=labels).all()


def test_a_batch_that_passes_and_fails_as_the_last_did_is_kept(rng):
    rows = np.tile(np.column_stack([DESIGN, DESIGN.sum(axis=1) > 4.5]), (2, 1))
    assert not copies_among(rows, rng.permutation(rows)).any()


def test_copies_are_found_after_an_export_to_six_figures(rng):
    old = rng.uniform(size=(30, 3))
    assert copies_among(old, np.char.mod("%.6g", old).astype(float)).all()


def test_retraining_keeps_three_hundred_counts(rng):
    old, new = (pd.DataFrame(on_the_design("counts", n, rng), columns=["a", "b", "n"]) for n in (4, 25))
    model = {"trainer": "bayes", "hidden": [1], "max_epochs": 30}
    metrics = run_study({"data": {"targets": ["n"]}, "model": model}, table=old).retrain(new).metrics
    assert (metrics["rows"], metrics["fresh_test"]["rows"]) == (348, 300)
    assert "replicates can agree by chance" in " ".join(metrics["verdict"])
