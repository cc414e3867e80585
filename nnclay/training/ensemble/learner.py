"""What the kinds of network in the ensemble have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.result import HistoryRow

_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Problem:
    """Standardised inputs and one standardised target."""

    x: Array
    y: Array
    weights: Array  # of the rows; their sum is the number of tests
    directions: Array  # of the inputs: 1 rising, −1 falling, 0 free

    def take(self, rows: Array) -> Problem:
        return Problem(self.x[rows], self.y[rows], self.weights[rows], self.directions)


@dataclass
class Learned:
    by_fold: list[Network]  # each was trained without its fold
    kept: list[Network]  # their mean is the kind's prediction
    history: list[HistoryRow] = field(default_factory=list)  # of the first network
    # Where `by_fold` shares something that saw every fold: networks that do not. The errors of the first
    # are too small and of these, from still fewer rows, too large, so the intervals rest on their mean.
    strictly_by_fold: list[Network] | None = None


class Learner(Protocol):
    def suits(self, problem: Problem) -> bool: ...

    def cross_fit(self, problem: Problem, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        """Train without each fold in turn."""

    def fit_more(self, problem: Problem, count: int, rng: np.random.Generator) -> list[Network]:
        """Up to `count` further networks, on all rows."""


def held_out_predictions(networks: Sequence[Network], x: Array, fold_of_row: Array) -> Array:
    """Each row by the network that was trained without its fold."""
    predicted = np.empty(len(x))
    for fold, network in enumerate(networks):
        rows = np.flatnonzero(fold_of_row == fold)
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            predicted[block] = network(x[block])[:, 0]
    return predicted
