"""Splits rows into folds, or into training, validation and test rows, keeping each group whole."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from nnclay.arithmetic.ops import Array

INNER_FOLDS, _FOLDS_OF_A_LONG_TABLE = 5, 3
LONG_FROM = 5000  # rows
_BLOCK_ROWS = 4096
THESIS_SHARES = (0.15, 0.15)  # the shares of the rows for validation and for testing


class Fold(NamedTuple):
    """The indices of the rows that one model trains on, and of the rows that test it."""

    train: Array
    test: Array

    @classmethod
    def holding_out(cls, is_tested: Array) -> Fold:
        """The fold that tests the rows of a mask, and trains on all the others."""
        return cls(np.flatnonzero(~is_tested), np.flatnonzero(is_tested))

    def among(self, kept: Array) -> Fold:
        """The same fold in a table that has only the rows of the mask `kept`."""
        new_index = kept.cumsum() - 1
        return Fold(new_index[self.train[kept[self.train]]], new_index[self.test[kept[self.test]]])


def inner_fold_count(rows: int) -> int:
    """How many inner folds the default model draws. On a long table, three do nearly as well as five."""
    return INNER_FOLDS if rows < LONG_FROM else _FOLDS_OF_A_LONG_TABLE


def fold_of_each_row(folds: Sequence[Fold], rows: int) -> Array:
    """The number of the first fold that tests each row, or −1 for a row that none tests."""
    numbers = np.full(rows, -1)
    for number, fold in reversed(list(enumerate(folds))):
        numbers[fold.test] = number
    return numbers


def tested_rows(folds: Sequence[Fold]) -> tuple[Array, Array]:
    """The rows that the folds test, in the table's order. A row is listed once for each fold that tests it.

    Also returns the indices that put the folds' results, stacked one after another, into that order.
    """
    rows = np.concatenate([np.arange(0), *(fold.test for fold in folds)])
    order = rows.argsort(kind="stable")
    return rows[order], order


def blocks(rows: Array) -> Iterator[Array]:
    """Yield the row indices in blocks, which bounds the memory that a wide layer needs."""
    return (rows[start : start + _BLOCK_ROWS] for start in range(0, len(rows), _BLOCK_ROWS))


def seed_for(seed: int, *path: int) -> int:
    """A seed for one step of a job, independent of every other step's."""
    return int(np.random.SeedSequence([seed, len(path), *path]).generate_state(1)[0])


def _groups_of_rare_targets(members: Array, measured: Array, folds: int) -> list[Array]:
    """List the groups of each target that only a few groups have, with the rarest target first."""
    by_target = [np.unique(members[rows]) for rows in measured.T]
    enough = min(2 * folds, members.max(initial=0) + 1)
    return sorted((groups for groups in by_target if len(groups) < enough), key=len)


def grouped_folds(
    groups: Array, folds: int, rng: np.random.Generator, measured: Array | None = None
) -> list[Fold]:
    """Deal whole groups into up to `folds` folds of about equal size.

    `measured` is a mask of shape (rows, targets). If only a few groups have some target, they are dealt
    first, so that no fold takes them all.
    """
    _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    loads = [0] * min(folds, len(sizes))
    fold_of_group = np.full(len(sizes), -1)
    order = rng.permutation(len(sizes))
    rare = [] if measured is None else _groups_of_rare_targets(members, measured, len(loads))
    for of_target in rare:
        for group in order[np.isin(order, of_target) & (fold_of_group[order] < 0)].tolist():
            taken = fold_of_group[of_target]
            held = np.bincount(taken[taken >= 0], minlength=len(loads))
            fold_of_group[group] = emptiest = int(np.lexsort(np.array([loads, held]))[0])
            loads[emptiest] += int(sizes[group])
    for group in order[fold_of_group[order] < 0].tolist():
        fold_of_group[group] = lightest = loads.index(min(loads))
        loads[lightest] += int(sizes[group])
    return [Fold.holding_out(fold_of_group[members] == fold) for fold in range(len(loads))]


def divide(groups: Array, shares: Sequence[float], rng: np.random.Generator) -> list[Array]:
    """Divide the rows in whole groups. Returns the row indices for training, then for each of the `shares`.

    With one row in each group, this is MATLAB's `dividerand`: counts are rounded with halves away from zero,
    and training gets the rest.
    """
    _, members, sizes = np.unique(groups, return_inverse=True, return_counts=True)
    part_of_group = np.zeros(len(sizes), dtype=int)
    order, left = rng.permutation(len(sizes)).tolist(), len(sizes)
    # Some groups are reserved, so that training and each later part get one even if the groups are few.
    for_training = min(3, max(1, len(sizes) - len(shares)))
    for part, share in enumerate(shares, 1):
        reserved = for_training + len(shares) - part
        room = quota = math.floor(round(share * len(groups), 9) + 0.5)
        for group in order:
            if room <= 0 or left <= reserved:
                break
            if part_of_group[group] != 0:
                continue
            # A part takes only groups that fit. If none can, it takes one that overfills it.
            if sizes[group] <= room or (room == quota and sizes.min() > quota):
                part_of_group[group], room, left = part, room - sizes[group], left - 1
        if room == quota > 0 and left > reserved:
            part_of_group[min(np.flatnonzero(part_of_group == 0), key=sizes.__getitem__)] = part
            left -= 1
    return [np.flatnonzero(part_of_group[members] == part) for part in range(len(shares) + 1)]
