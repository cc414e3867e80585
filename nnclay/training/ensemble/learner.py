"""The interface that every kind of network in the ensemble implements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.result import HistoryRow


@dataclass(frozen=True, eq=False)
class Problem:
    """All that one network may see in training: standardised inputs and targets, and their weights."""

    x: Array
    y: Array  # (rows, targets)
    weights: Array  # one for each row; an ordinary row has 1
    directions: Array  # one for each input: 1 rising, −1 falling, 0 free
    groups: Array  # rows with the same number have correlated errors

    def take(self, rows: Array) -> Problem:
        return Problem(self.x[rows], self.y[rows], self.weights[rows], self.directions, self.groups[rows])

    def sample(self, most: int, rng: np.random.Generator) -> Problem:
        """Draw `most` rows, so that a weighted sum over them is, on average, in proportion to that over all.

        This is priority sampling (Duffield and others, 2007). The rows with the highest weight / uniform are
        taken, and each weight is raised to the highest priority that was not. A heavy row is never missed.
        """
        if len(self.x) <= most:
            return self
        if not np.ptp(self.weights):
            return self.take(rng.choice(len(self.x), most, replace=False))
        priorities = self.weights / (1 - rng.random(len(self.x)))
        order = np.argpartition(-priorities, most)
        weights = np.maximum(self.weights[order[:most]], priorities[order[most]])
        return replace(self.take(order[:most]), weights=weights * self.weights.mean() / weights.mean())


@dataclass(frozen=True, eq=False)
class Learned:
    network: Network
    history: list[HistoryRow] = field(default_factory=list)
    settings: Array | None = None  # the logarithms of the chosen hyperparameters, which `refit` reuses


class Learner(Protocol):
    @property
    def keeps_folds(self) -> bool:
        """Whether the folds' networks join the final model. Those from random starts gain by averaging."""

    def suits(self, problem: Problem) -> bool: ...

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        """Train one network for each problem. None of them may depend on another problem's targets."""

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        """Train the final networks on all rows, reusing what was learned on the `folds`."""
