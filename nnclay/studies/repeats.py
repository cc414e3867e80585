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
_SHORTEST_RUN = 8  # rows
_COMMON_SHARE = 0.05  # a result that this share of the input combinations gave, such as zero, shows nothing


def _numbered(columns: Array) -> Array:
    """The same number for equal rows. Values are rounded first, since a change of unit leaves its trace."""
    return identical_rows(np.char.mod("%.9g", columns).astype(float))


def _matches(old: Array, new: Array) -> Array:
    """A mask of the new tests that equal an old one. Each old test can have only one copy."""
    unmatched, matches = Counter(old.tolist()), np.zeros(len(new), dtype=bool)
    for row, test in enumerate(new.tolist()):
        matches[row] = unmatched[test] > 0
        unmatched[test] -= 1
    return matches


def _chance_of_a_tie(cells: Array, y: Array) -> float:
    """How often two replicates would agree: the results' rounding step divided by their scatter.

    `cells` numbers the combinations of inputs. Without any replicates that differ, the range stands in for
    the scatter.
    """
    values = np.unique(y)
    if len(values) < 2:
        return 1.0
    order = np.argsort(cells, kind="stable")
    differences = np.abs(np.diff(y[order]))[np.diff(cells[order]) == 0]
    scatter = np.median(differences[differences > 0]) if differences.any() else np.ptp(values)
    return min(1.0, float(np.diff(values).min() / scatter))


def _are_beyond_chance(matches: Array, cells: Array, y: Array, is_new: Array) -> bool:
    """Whether more new tests equal old ones than replicates would, by a Poisson test of their number."""
    _, results = np.unique(y, return_inverse=True)
    cells_by_result = np.bincount(np.unique(np.column_stack([results, cells]), axis=0)[:, 0])
    is_telling = (cells_by_result[results] <= max(2, _COMMON_SHARE * (cells.max() + 1)))[is_new]
    old_tests_in_cell = np.bincount(cells[~is_new], minlength=cells.max() + 1)[cells[is_new]]
    expected = (1 - (1 - _chance_of_a_tie(cells, y)) ** old_tests_in_cell[is_telling]).sum()
    return bool(stats.poisson.sf(matches[is_telling].sum() - 1, expected) < _MOST_CHANCE)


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


def copies_and_ties(x: Array, y: Array, is_new: Array) -> tuple[Array, Array]:
    """Two masks of the rows: the new measurements of one target that are copies, and those that only tie.

    Both kinds equal an old row. `y` is NaN where the target was not measured.
    """
    copies, ties = np.zeros((2, len(y)), dtype=bool)
    rows = np.flatnonzero(~np.isnan(y))
    x, y, is_new = x[rows], np.char.mod("%.9g", y[rows]).astype(float), is_new[rows]
    if is_new.all() or not is_new.any():
        return copies, ties
    cells, tests = _numbered(x), _numbered(np.column_stack([x, y]))
    matches = _matches(tests[~is_new], tests[is_new])
    copied = _copied_runs(tests[~is_new].tolist(), tests[is_new].tolist(), _surprises(tests, cells)[is_new])
    if _are_beyond_chance(matches, cells, y, is_new):
        copied = matches
    copies[rows[is_new]] = copied
    ties[rows[is_new]] = matches & ~copied.any()
    return copies, ties
