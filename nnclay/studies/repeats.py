"""Tells which rows of a new table are copies of old tests, and which are replicates that happen to agree.

Counts and rounded results on a designed grid often agree by chance, and each is a test. So a new row is a
copy only if it equals an old row in its inputs and result, and chance cannot explain that.
"""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy import stats

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.grouping import identical_rows

_MOST_CHANCE = 0.02  # matches that chance would give more often than this are taken for replicates
_SHUFFLES = 399
_MOST_GRADES = 3  # with so few different results, as with pass and fail, a whole fresh batch may agree
_NEARLY_ALL = 0.9  # of the old tests; a few may have been corrected or removed since
_SHORTEST_RUN = 8  # rows
_COMMON_SHARE = 0.05  # a result that this share of the input combinations gave, such as zero, shows nothing


def _rounded(values: Array) -> Array:
    """Round to six figures, as an export may have. The first step removes the trace of a change of unit."""
    for form in ("%.9g", "%.6g"):
        values = np.char.mod(form, values).astype(float)
    return values


def _matches(old: Array, new: Array) -> Array:
    """A mask of the new tests that equal an old one. Each old test matches only once."""
    unmatched, matches = Counter(old.tolist()), np.zeros(len(new), dtype=bool)
    for row, test in enumerate(new.tolist()):
        matches[row] = unmatched[test] > 0
        unmatched[test] -= 1
    return matches


def _scatter(cells: Array, values: Array) -> float:
    """The median difference between replicates that differ, or else a third of the values' range."""
    order = np.argsort(cells, kind="stable")
    differences = np.abs(np.diff(values[order]))[np.diff(cells[order]) == 0]
    return float(np.median(differences[differences > 0]) if differences.any() else np.ptp(values) / 3)


def _chance_of_a_tie(cells: Array, y: Array, is_new: Array) -> float:
    """A generous estimate of how often two replicates would agree, as the larger of two ratios.

    One is the smallest step between results, divided by the replicates' scatter. It is too low if the step
    varies, as with significant figures. The other is the number of rows that share a row's result, divided by
    the scatter in ranks. Those rows are counted within each table, where copies of the other cannot add any.
    """
    values = np.unique(y)
    if len(values) < 2:
        return 1.0
    sharing = []
    for table in (y[~is_new], y[is_new]):
        counts = np.unique(table, return_counts=True)[1]
        sharing.append(counts @ (counts - 1))
    pairs = max(sum(count * (count - 1) for count in (is_new.sum(), (~is_new).sum())), 1)
    by_ranks = len(y) * sum(sharing) / pairs / _scatter(cells, stats.rankdata(y))
    return min(1.0, max(float(np.diff(values).min()) / _scatter(cells, y), by_ranks))


def _are_beyond_chance(matches: Array, cells: Array, y: Array, is_new: Array) -> bool:
    """Whether more new tests equal old ones than replicates would, by a Poisson test of their number."""
    _, results = np.unique(y, return_inverse=True)
    cells_by_result = np.bincount(np.unique(np.column_stack([results, cells]), axis=0)[:, 0])
    is_telling = (cells_by_result[results] <= max(2, _COMMON_SHARE * (cells.max() + 1)))[is_new]
    old_tests_in_cell = np.bincount(cells[~is_new], minlength=cells.max() + 1)[cells[is_new]]
    expected = (1 - (1 - _chance_of_a_tie(cells, y, is_new)) ** old_tests_in_cell[is_telling]).sum()
    return bool(stats.poisson.sf(matches[is_telling].sum() - 1, expected) < _MOST_CHANCE)


def _holds_the_old_table(tests: Array, cells: Array, y: Array, is_new: Array) -> bool:
    """Whether nearly every old test has its match, and more do than by chance, however coarse the results.

    This is a permutation test. If the rows were all replicates, it would not matter which of the rows with
    the same inputs are called new.
    """
    kinds = int(tests.max()) + 1

    def matched(new: Array) -> int:
        counts = [np.bincount(tests[rows], minlength=kinds) for rows in (new, ~new)]
        return int(np.minimum(*counts).sum())

    observed = matched(is_new)
    if observed < _NEARLY_ALL * (~is_new).sum():
        return False
    has_no_replicates = observed == (~is_new).sum() == np.isin(cells[is_new], cells[~is_new]).sum()
    if has_no_replicates and len(np.unique(y)) > _MOST_GRADES:  # there is then nothing to shuffle
        return True
    rng, order, as_many = np.random.default_rng(0), np.argsort(cells, kind="stable"), 0
    for _ in range(_SHUFFLES):
        shuffled = np.empty_like(is_new)
        shuffled[order] = is_new[np.argsort(cells + rng.random(len(cells)))]
        as_many += matched(shuffled) >= observed
    return (1 + as_many) / (1 + _SHUFFLES) < _MOST_CHANCE


def _surprises(tests: Array, cells: Array) -> Array:
    """For each row, −log of the chance that another replicate of its inputs has the same result."""
    return np.log(np.bincount(cells)[cells] / np.bincount(tests)[tests])


def _copied_runs(old: list[int], new: list[int], surprises: Array) -> Array:
    """A mask of the new tests that follow the old table row for row, as a whole or for improbably long.

    `surprises` has one value for each new test.
    """
    starts: dict[tuple[int, ...], int] = {}
    for row in range(len(old) - _SHORTEST_RUN + 1):
        starts.setdefault(tuple(old[row : row + _SHORTEST_RUN]), row)
    least_surprise = np.log(len(old) * len(new) / _MOST_CHANCE)  # a run could begin at any pair of rows
    copied, row = np.zeros(len(new), dtype=bool), 0
    while row < len(new):
        start, length = starts.get(tuple(new[row : row + _SHORTEST_RUN]), len(old)), 0
        while (
            start + length < len(old) and row + length < len(new) and old[start + length] == new[row + length]
        ):
            length += 1
        copied[row : row + length] = (
            length == len(old) or surprises[row : row + length].sum() > least_surprise
        )
        row += max(length, 1)
    return copied


def _copies(tests: Array, cells: Array, y: Array, is_new: Array) -> Array:
    """A mask of the new tests that are plainly copies of old ones."""
    old, new = tests[~is_new], tests[is_new]
    matches = _matches(old, new)
    in_runs = _copied_runs(old.tolist(), new.tolist(), _surprises(tests, cells)[is_new])
    if in_runs.sum() < matches.sum() and (
        _are_beyond_chance(matches, cells, y, is_new) or _holds_the_old_table(tests, cells, y, is_new)
    ):
        return matches
    return in_runs


def _copies_of_target(cells: Array, y: Array, is_new: Array) -> Array:
    """A mask of the rows whose new measurement of one target is a copy. `y` is NaN where there is none."""
    tests = identical_rows(np.column_stack([cells, y]))
    copies, left = np.zeros(len(y), dtype=bool), ~np.isnan(y)
    while (left & is_new).any() and (left & ~is_new).any():  # the old rows may have been pasted in twice
        found = np.flatnonzero(left & is_new)[_copies(tests[left], cells[left], y[left], is_new[left])]
        if not len(found):
            break
        copies[found], left[found] = True, False
    return copies


def _agreements(cells: Array, y: Array, is_new: Array) -> Array:
    """A mask, shaped like `y`, of the new measurements that an old row has too.

    That old row must have the same inputs, and must not differ from the new one in any other target.
    """
    agreed, order = np.zeros(y.shape, dtype=bool), np.argsort(cells, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(cells[order])) + 1):
        old = y[rows[~is_new[rows]]]
        for row in rows[is_new[rows]] if len(old) else ():
            equal = old == y[row]
            agreed[row] = equal[(equal | np.isnan(old + y[row])).all(axis=1)].any(axis=0)
    return agreed


def _in_partly_new_groups(is_copy: Array, labels: Array, is_new: Array) -> Array:
    """A mask of the rows of new groups that hold anything but copies, such as curves with a common start."""
    return ~np.isin(labels, labels[~is_new]) & np.isin(labels, labels[is_new & ~is_copy])


def copies_and_ties(x: Array, y: Array, is_new: Array, labels: Array | None = None) -> tuple[Array, Array]:
    """Find the new measurements that are copies, and the new rows that tie with an old one but are kept.

    `y` has a column for each target, and so has the first mask. `labels` numbers each row's named group.
    The most finely measured target decides on the rows that it can, since its ties are the rarest.
    """
    cells, y = identical_rows(_rounded(x)), _rounded(y)
    agreed = _agreements(cells, y, is_new)
    copies = np.zeros_like(agreed)
    is_decided, is_tie = np.zeros(len(y), dtype=bool), agreed.max(axis=1)
    is_commonest = (
        y == stats.mode(y, nan_policy="omit").mode
    )  # two tests often agree in such a result, as in 0
    for index in np.argsort([-len(np.unique(values)) for values in y.T], kind="stable"):
        values = np.where(is_decided, np.nan, y[:, index])
        found = _copies_of_target(cells, values, is_new)
        is_tie |= _copies_of_target(cells, y[:, index], is_new) if is_decided.any() else found
        # A target that repeats where the others differ is computed from the inputs, and shows nothing.
        is_plain = np.delete(is_commonest, index, axis=1).all(axis=1) & agreed[:, index]
        telling = agreed[found & ~is_plain, index]
        if telling.sum() >= _NEARLY_ALL * len(telling):
            copies[found] |= agreed[found]
            copies[found, index] = True
            is_measured = ~np.isnan(values)
            is_decided |= is_new & is_measured & np.isin(cells, cells[is_measured & ~is_new])
    if labels is not None:
        copies[_in_partly_new_groups(copies.max(axis=1), labels, is_new)] = False
    return copies, is_tie & ~copies.max(axis=1)
