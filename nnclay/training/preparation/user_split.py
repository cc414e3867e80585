"""The split that a user states: a number of folds, the folds themselves, or the rows' order in time."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.splits import INNER_FOLDS, Fold

TRAINS, TESTS = 1, 2  # a row's part in a fold; 0 is none


def blocks_in_time(times: Array, count: int) -> Array:
    """Number each row by its block, among up to `count` of about equal size. Equal times share a block."""
    earlier = np.searchsorted(np.sort(times), times)
    return np.unique(earlier * count // max(len(times), 1), return_inverse=True)[1]


def forward_folds(times: Array, count: int) -> list[Fold]:
    """Cut the rows into `count` + 1 blocks in time, and test each but the first by all the earlier ones."""
    blocks = blocks_in_time(times, count + 1)
    return [Fold(np.flatnonzero(blocks < k), np.flatnonzero(blocks == k)) for k in range(1, blocks.max() + 1)]


@dataclass(frozen=True, eq=False)
class UserSplit:
    count: int | None = None  # how many folds to make, unless `parts` gives them
    parts: Array | None = None  # (rows, folds): each row's part in each fold
    times: Array | None = None  # each row's rank in time

    @property
    def is_fixed(self) -> bool:
        """Whether its folds are the same for every seed."""
        return self.parts is not None or self.times is not None

    def take(self, rows: Array | slice) -> UserSplit:
        parts, times = (None if values is None else values[rows] for values in (self.parts, self.times))
        return replace(self, parts=parts, times=times)

    def given_folds(self) -> list[Fold]:
        """The folds that `parts` holds, but for any that has no row left to test."""
        assert self.parts is not None
        folds = [Fold(np.flatnonzero(part == TRAINS), np.flatnonzero(part == TESTS)) for part in self.parts.T]
        return [fold for fold in folds if len(fold.test)]

    @cached_property
    def short_blocks(self) -> Array | None:
        """Number n rows by √n blocks in time, which count as independent as in the method of batch means.

        There are none if nearly all the rows have one time.
        """
        if self.times is None:
            return None
        blocks = blocks_in_time(self.times, math.isqrt(len(self.times)) + 1)
        return blocks if blocks.any() else None

    @cached_property
    def blocks(self) -> Array | None:
        """Number the rows so that those which the split keeps together share a number.

        Inner folds hold these blocks out whole. There are none if one would hold half of the rows, since its
        network would then have too few to train on.
        """
        if self.times is not None:
            blocks = blocks_in_time(self.times, INNER_FOLDS)
        elif self.parts is not None:
            rows = np.ascontiguousarray(self.parts).view(f"V{self.parts.shape[1]}").ravel()
            blocks = np.unique(rows, return_inverse=True)[1]
        else:
            return None
        return blocks if 2 * np.bincount(blocks, minlength=1).max() < len(blocks) else None
