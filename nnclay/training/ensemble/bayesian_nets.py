"""Bayesian-regularised networks that learn how much each input matters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.network import Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.trainers.architecture import Architecture, with_signs
from nnclay.training.trainers.bayesian import BAYES_MU, Prior, gentle_start, relevance_groups, train_bayesian
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.levenberg_marquardt import Schedule

# Each network draws its own sample of the rows, so together they cover more of a large table.
_MOST_ROWS = 4000
# The cost grows with the square of the number of weights, and a few rows cannot determine many weights.
_MOST_WEIGHTS = 450
_WEIGHTS_PER_ROW = 1.5
_WEIGHTS_FOR_ANY_TABLE = 120

_MOST_COMPONENTS = 5
_FULL_WIDTH_INPUTS = 12  # with more inputs than this, a network gets fewer neurons


def _components(y: Array) -> Array:
    """The targets' leading principal components, as (targets, components). Each has a mean square of 1."""
    if y.shape[1] == 1:
        return np.ones((1, 1))
    return np.linalg.eigh(y.T @ y)[1][:, : -_MOST_COMPONENTS - 1 : -1] * np.sqrt(y.shape[1])


@dataclass(frozen=True)
class BayesianNets:
    """Trains networks of one hidden layer, with a weight decay for each input.

    With several targets, a network learns their principal components and maps those back to the targets.
    """

    neurons: int
    transfer: str = "tansig"
    skip: bool = True
    epochs: int = 60
    tolerance: float = 3e-3
    caution: float = 3.0  # `Prior` explains this and the pull
    pull: float = 1.0
    spread: float = 0.5  # scales the first layer's starting weights
    keeps_folds = True

    def _architecture(self, inputs: int, outputs: int = 1) -> Architecture:
        neurons = max(2, min(self.neurons, (_FULL_WIDTH_INPUTS + 2) * self.neurons // (inputs + 2)))
        return Architecture((inputs, neurons + outputs - 1, outputs), (self.transfer, "purelin"), self.skip)

    def suits(self, problem: Problem) -> bool:
        determinable = max(_WEIGHTS_FOR_ANY_TABLE, _WEIGHTS_PER_ROW * problem.weights.sum())
        return self._architecture(problem.x.shape[1]).n_weights <= min(_MOST_WEIGHTS, determinable)

    def _train(self, problem: Problem, rng: np.random.Generator) -> Learned:
        problem = problem.sample(_MOST_ROWS, rng)
        inputs, components = problem.x.shape[1], _components(problem.y)
        architecture = self._architecture(inputs, components.shape[1])
        weights, groups = gentle_start(architecture, rng, self.spread), relevance_groups(architecture)
        signs = architecture.signs(problem.directions)
        row_weights = problem.weights if np.ptp(problem.weights) > 0 else None
        scores = problem.y @ components / len(components)
        result = train_bayesian(
            LeastSquares(architecture, problem.x, scores, row_weights=row_weights),
            with_signs(weights, signs),
            Schedule(max_epochs=self.epochs, mu=BAYES_MU),
            prior=Prior(groups, self.pull, self.caution, first_decay=1.0),
            tolerance=self.tolerance,
            signs=signs,
        )
        return Learned(result.network.followed_by(components, np.zeros(len(components))), result.history)

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        return list(map(self._train, problems, rng.spawn(len(problems))))

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        return [self._train(problem, rng).network]
