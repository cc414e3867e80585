"""What the kinds of network in the ensemble have in common."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.result import HistoryRow

_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Problem:
    """All that one network may see: standardised inputs and targets."""

    x: Array
    y: Array  # (rows, targets)
    weights: Array  # of the rows; 1 is an ordinary test
    directions: Array  # of the inputs: 1 rising, −1 falling, 0 free
    groups: Array  # rows with one number err together

    def take(self, rows: Array) -> Problem:
        return Problem(self.x[rows], self.y[rows], self.weights[rows], self.directions, self.groups[rows])

    def sample(self, most: int, rng: np.random.Generator) -> Problem:
        return self.take(rng.choice(len(self.x), most, replace=False)) if len(self.x) > most else self


@dataclass(frozen=True, eq=False)
class Learned:
    network: Network
    history: list[HistoryRow] = field(default_factory=list)
    settings: Array | None = None  # what the learner found out besides the weights


class Learner(Protocol):
    @property
    def keeps_folds(self) -> bool:
        """Whether the folds' networks join the model. Those from random starts gain by being averaged."""

    def suits(self, problem: Problem) -> bool: ...

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        """One network for each problem, which owes nothing to the targets of the others."""

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        """The networks on all rows."""


def blocks(rows: Array) -> Iterator[Array]:
    return (rows[start : start + _BLOCK_ROWS] for start in range(0, len(rows), _BLOCK_ROWS))
