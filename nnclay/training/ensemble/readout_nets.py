"""Wide networks whose hidden layers are drawn at random; only the output layer is fitted, by ridge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.model.network import Layer, Network
from nnclay.model.ops import Array
from nnclay.training.ensemble.learner import Learned

_BLOCK_ROWS = 4096
# A smaller penalty would give large weights that cancel, and a float32 export would drift.
_PENALTIES = np.logspace(-7, 2, 28)


@dataclass(frozen=True)
class ReadoutNets:
    draw: Callable[[Array, Array, np.random.Generator], tuple[Layer, ...]] | None  # None: a plain line
    linear_weight: float = 0.3  # of the skip path, against the hidden neurons

    def suits(self, rows: int, inputs: int) -> bool:
        return True

    def cross_fit(self, x: Array, y: Array, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        hidden = () if self.draw is None else self.draw(x, y, rng)
        neurons = len(hidden[-1].bias) if hidden else 0
        gains = np.concatenate(
            [np.ones(neurons) / np.sqrt(max(neurons, 1)), np.full(x.shape[1], self.linear_weight)]
        )

        def basis(rows: Array) -> Array:
            return np.hstack([Network(hidden)(x[rows]), x[rows]]) * gains if hidden else x[rows] * gains

        blocks = [np.array_split(np.flatnonzero(fold), 1 + fold.sum() // _BLOCK_ROWS) for fold in folds]
        moments = np.zeros((len(folds), len(gains) + 2, len(gains) + 2))
        for moment, own in zip(moments, blocks, strict=True):
            for rows in own:
                extended = np.column_stack([basis(rows), y[rows], np.ones(len(rows))])
                moment += extended.T @ extended
        penalties = _PENALTIES if hidden else np.ones(1)
        held_out, solutions = np.empty((len(x), len(penalties))), []
        for moment, own in zip(moments.sum(axis=0) - moments, blocks, strict=True):
            means = moment[-1, :-1] / moment[-1, -1]
            centred = moment[:-1, :-1] - moment[-1, -1] * np.outer(means, means)
            spectrum, vectors = np.linalg.eigh(centred[:-1, :-1])
            weights = vectors @ (
                (vectors.T @ centred[:-1, -1])[:, None] / (spectrum.clip(0)[:, None] + penalties)
            )
            bias = means[-1] - means[:-1] @ weights
            solutions.append(np.vstack([weights, bias]))
            for rows in own:
                held_out[rows] = basis(rows) @ weights + bias
        best = ((held_out - y[:, None]) ** 2).mean(axis=0).argmin()
        solution = np.mean(solutions, axis=0)[:, best]
        weights, bias = (solution[:-1] * gains)[None], solution[-1:].copy()
        if not hidden:
            return Learned([Network((Layer(weights, bias, "purelin"),))], held_out[:, best])
        last = Layer(weights[:, :neurons].copy(), bias, "purelin")
        return Learned([Network((*hidden, last), weights[:, neurons:].copy())], held_out[:, best])

    def fit_more(self, x: Array, y: Array, count: int, rng: np.random.Generator) -> list[Network]:
        return []  # the mean of the folds' output layers already uses every row
