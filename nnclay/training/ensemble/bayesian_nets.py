"""Bayesian-regularised networks that learn how much each input matters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.network import Network, side_by_side
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.trainers.architecture import Architecture, with_signs
from nnclay.training.trainers.bayesian import BAYES_MU, Prior, gentle_start, relevance_groups, train_bayesian
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.levenberg_marquardt import Schedule
from nnclay.training.trainers.result import TrainingResult

# Each network draws its own rows, so a large table is covered by the ensemble and not by each member.
_MOST_ROWS = 4000
# The cost grows with the square of the weights, and a few rows cannot determine many.
_MOST_WEIGHTS = 450
_WEIGHTS_PER_ROW = 1.5
_WEIGHTS_FOR_ANY_TABLE = 120
_WEIGHTS_ON_ALL_ROWS = 1200  # among the further networks of one kind
_FULL_WIDTH_INPUTS = 12  # past these, a network gets fewer neurons


@dataclass(frozen=True)
class BayesianNets:
    neurons: int
    transfer: str = "tansig"
    skip: bool = True
    epochs: int = 60
    tolerance: float = 3e-3
    caution: float = 1.0
    pull: float = 0.1
    first_decay: float = 1.0
    spread: float = 0.5  # of the first layer's starting weights
    sparse: bool = False  # a decay for each first-layer weight, so that neurons can specialise
    repeats: int = 1  # networks per fold

    def _architecture(self, inputs: int) -> Architecture:
        neurons = max(2, min(self.neurons, (_FULL_WIDTH_INPUTS + 2) * self.neurons // (inputs + 2)))
        return Architecture((inputs, neurons, 1), (self.transfer, "purelin"), self.skip)

    def suits(self, problem: Problem) -> bool:
        weights = self._architecture(problem.x.shape[1]).n_weights
        return weights <= min(
            _MOST_WEIGHTS, max(_WEIGHTS_FOR_ANY_TABLE, _WEIGHTS_PER_ROW * problem.weights.sum())
        )

    def _train(self, problem: Problem, rows: Array, rng: np.random.Generator) -> TrainingResult:
        inputs = problem.x.shape[1]
        architecture = self._architecture(inputs)
        weights, groups = gentle_start(architecture, rng, self.spread), relevance_groups(architecture)
        if self.sparse:
            first = architecture.matrices(groups)[0]
            first[:, :-1] = inputs + 3 + np.arange(len(first) * inputs).reshape(-1, inputs)
        rows = rng.choice(rows, _MOST_ROWS, replace=False) if len(rows) > _MOST_ROWS else rows
        signs = architecture.signs(problem.directions)
        row_weights = problem.weights[rows] if np.ptp(problem.weights) > 0 else None
        return train_bayesian(
            LeastSquares(architecture, problem.x[rows], problem.y[rows, None], row_weights=row_weights),
            with_signs(weights, signs),
            Schedule(max_epochs=self.epochs, mu=BAYES_MU),
            prior=Prior(groups, self.pull, self.caution, self.first_decay),
            tolerance=self.tolerance,
            signs=signs,
        )

    def cross_fit(self, problem: Problem, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        results = [
            [self._train(problem, np.flatnonzero(~fold), rng) for _ in range(self.repeats)] for fold in folds
        ]
        networks = [[result.network for result in own] for own in results]
        kept = [network for own in networks for network in own]
        return Learned(list(map(side_by_side, networks)), kept, results[0][0].history)

    def fit_more(self, problem: Problem, count: int, rng: np.random.Generator) -> list[Network]:
        count = min(count, _WEIGHTS_ON_ALL_ROWS // self._architecture(problem.x.shape[1]).n_weights)
        return [self._train(problem, np.arange(len(problem.x)), rng).network for _ in range(count)]
