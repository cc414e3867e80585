"""Wide networks whose hidden layers are drawn at random; only the output layer is fitted, by ridge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Learned, Problem

_BLOCK_ROWS = 4096
# A smaller penalty would give large weights that cancel, and a float32 export would drift.
_PENALTIES = np.logspace(-7, 2, 28)
_LINE_PENALTIES = np.logspace(-1, 1.5, 6)
_SIGNED_PENALTIES = np.logspace(-1.5, 0.5, 3)
_MOST_EXCHANGES = 30
_FEW_ROWS = 150  # a layer drawn with so few targets in view fits them too well to be tested on them


def _signed_ridge(gram: Array, pull: Array, signs: Array) -> Array:
    """Minimises wᵀ·gram·w/2 − pull·w with the given signs, by exchanging weights held at zero."""
    free = np.ones(len(pull), dtype=bool)
    for _ in range(_MOST_EXCHANGES):
        weights = np.zeros(len(pull))
        if free.any():
            weights[free] = cho_solve(cho_factor(gram[np.ix_(free, free)], check_finite=False), pull[free])
        wrong = np.where(free, signs * weights < 0, signs * (pull - gram @ weights) > 1e-9)
        if not wrong.any():
            break
        free ^= wrong
    return np.where(signs * weights < 0, 0.0, weights)


def _ridge_path(moment: Array, penalties: Array, signs: Array) -> Array:
    """Weights, then the bias, for each penalty. `moment` is the Gram matrix of [basis, y, 1]."""
    means = moment[-1, :-1] / moment[-1, -1]
    centred = moment[:-1, :-1] - moment[-1, -1] * np.outer(means, means)
    gram, pull = centred[:-1, :-1], centred[:-1, -1]
    if signs.any():
        weights = np.column_stack(
            [_signed_ridge(gram + p * np.eye(len(gram)), pull, signs) for p in penalties]
        )
    else:
        spectrum, vectors = np.linalg.eigh(gram)
        weights = vectors @ ((vectors.T @ pull)[:, None] / (spectrum.clip(0)[:, None] + penalties))
    return np.vstack([weights, means[-1] - means[:-1] @ weights])


def _output_signs(hidden: tuple[Layer, ...], directions: Array) -> Array:
    """A neuron that rises with a steered input must have a positive weight. Then come the skip path's."""
    steered = directions != 0
    for layer in hidden:
        steered = (layer.weights != 0) @ steered
    return np.concatenate([steered, directions]) if hidden else directions


@dataclass(frozen=True)
class ReadoutNets:
    draw: Callable[[Problem, np.random.Generator], tuple[Layer, ...]] | None  # None: a plain line
    linear_weight: float = 0.3  # of the skip path, against the hidden neurons
    draws_on_target: bool = False

    def suits(self, problem: Problem) -> bool:
        return True

    def cross_fit(self, problem: Problem, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        learned = self._fit(problem, folds, rng)
        if not self.draws_on_target or len(problem.x) > _FEW_ROWS or len(folds) < 3:
            return learned
        inner = (
            self._fit(problem.take(~fold), [f[~fold] for f in folds if f is not fold], rng) for fold in folds
        )
        return replace(learned, strictly_by_fold=[own.kept[0] for own in inner])

    def _fit(self, problem: Problem, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        x, y, roots = problem.x, problem.y, np.sqrt(problem.weights)
        hidden = () if self.draw is None else self.draw(problem, rng)
        neurons = len(hidden[-1].bias) if hidden else 0
        gains = np.concatenate(
            [np.ones(neurons) / np.sqrt(max(neurons, 1)), np.full(x.shape[1], self.linear_weight)]
        )
        moments = np.zeros((len(folds), len(gains) + 2, len(gains) + 2))
        for moment, fold in zip(moments, folds, strict=True):
            for rows in np.array_split(np.flatnonzero(fold), 1 + fold.sum() // _BLOCK_ROWS):
                basis = (np.hstack([Network(hidden)(x[rows]), x[rows]]) if hidden else x[rows]) * gains
                extended = np.column_stack([basis, y[rows], np.ones(len(rows))]) * roots[rows, None]
                moment += extended.T @ extended
        signs = _output_signs(hidden, problem.directions)
        penalties = _PENALTIES if hidden else _LINE_PENALTIES
        if hidden and signs.any():  # each penalty needs solves of its own, and the signs regularise too
            penalties = _SIGNED_PENALTIES
        paths = [_ridge_path(moment, penalties, signs) for moment in moments.sum(axis=0) - moments]
        squared_errors = np.zeros(len(penalties))
        for path, moment in zip(paths, moments, strict=True):
            residual = np.insert(path, -1, -1.0, axis=0)  # of [basis, y, 1]
            squared_errors += (residual * (moment @ residual)).sum(axis=0)
        solutions = [path[:, squared_errors.argmin()] for path in paths]

        def network(solution: Array) -> Network:
            weights, bias = (solution[:-1] * gains)[None], solution[-1:].copy()
            if not hidden:
                return Network((Layer(weights, bias, "purelin"),))
            last = Layer(weights[:, :neurons].copy(), bias, "purelin")
            return Network((*hidden, last), weights[:, neurons:].copy())

        return Learned(list(map(network, solutions)), [network(np.mean(solutions, axis=0))])

    def fit_more(self, problem: Problem, count: int, rng: np.random.Generator) -> list[Network]:
        return []  # the mean of the folds' output layers already uses every row
