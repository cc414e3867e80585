"""Bayesian-regularised networks that learn how much each input matters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.model.network import Network
from nnclay.model.ops import Array
from nnclay.training.architecture import Architecture
from nnclay.training.bayesian import Prior, train_bayesian
from nnclay.training.ensemble.learner import Learned, held_out_predictions
from nnclay.training.least_squares import LeastSquares
from nnclay.training.levenberg_marquardt import Schedule
from nnclay.training.result import TrainingResult
from nnclay.training.single import BAYES_MU

# Each network draws its own rows, so a large table is covered by the ensemble and not by each member.
_MOST_ROWS = 4000
_MOST_WEIGHTS = 450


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
        # Many inputs leave room for fewer neurons, since the cost grows with the square of the weights.
        neurons = max(2, min(self.neurons, 14 * self.neurons // (inputs + 2)))
        return Architecture((inputs, neurons, 1), (self.transfer, "purelin"), self.skip)

    def suits(self, rows: int, inputs: int) -> bool:
        return self._architecture(inputs).n_weights <= min(_MOST_WEIGHTS, max(120, 1.5 * rows))

    def _train(self, x: Array, y: Array, rows: Array, rng: np.random.Generator) -> TrainingResult:
        inputs = x.shape[1]
        architecture = self._architecture(inputs)
        weights = rng.normal(size=architecture.n_weights)
        first, last = architecture.matrices(weights)
        first *= self.spread
        first[:, :-1] /= np.sqrt(inputs)
        last *= 0.1
        # One decay per input, and one each for the hidden biases, the output weights and the skip path.
        groups = np.empty(len(weights), dtype=int)
        first, last = architecture.matrices(groups)
        first[:] = np.arange(inputs + 1)
        last[:] = inputs + 1
        last[:, len(first) :] += self.skip
        if self.sparse:
            first[:, :-1] = inputs + 3 + np.arange(len(first) * inputs).reshape(-1, inputs)
        rows = rng.choice(rows, _MOST_ROWS, replace=False) if len(rows) > _MOST_ROWS else rows
        return train_bayesian(
            LeastSquares(architecture, x[rows], y[rows, None]),
            weights,
            Schedule(max_epochs=self.epochs, mu=BAYES_MU),
            prior=Prior(groups, self.pull, self.caution, self.first_decay),
            tolerance=self.tolerance,
        )

    def cross_fit(self, x: Array, y: Array, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        folds = list(folds) * self.repeats
        results = [self._train(x, y, np.flatnonzero(~fold), rng) for fold in folds]
        networks = [result.network for result in results]
        return Learned(networks, held_out_predictions(networks, x, folds), results[0].history)

    def fit_more(self, x: Array, y: Array, count: int, rng: np.random.Generator) -> list[Network]:
        count = min(count, 1200 // self._architecture(x.shape[1]).n_weights)  # large ones are slow
        return [self._train(x, y, np.arange(len(x)), rng).network for _ in range(count)]
