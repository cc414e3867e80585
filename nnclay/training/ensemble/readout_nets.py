"""Wide networks whose hidden layers are drawn at random; only the output layer is fitted, by ridge."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Learned, Problem, blocks
from nnclay.training.preparation.splits import grouped_folds

_PENALTIES = np.logspace(-2.5, 1.5, 5)
_SIGNED_PENALTIES = np.logspace(-1.5, 0.5, 3)  # each needs many solves, and the signs regularise too
_PARTS = 3  # of a problem's groups, on which its penalty is chosen
_MOST_EXCHANGES = 30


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


def _ridge(moment: Array, penalty: float, signs: Array) -> Array:
    """Weights, then the bias, for each target. `moment` is the Gram matrix of [basis, targets, 1]."""
    size, means = len(signs), moment[-1, :-1] / moment[-1, -1]
    centred = moment[:size, :-1] - np.outer(moment[-1, :size], means)
    gram, pulls = centred[:, :size] + penalty * np.eye(size), centred[:, size:]
    if signs.any():
        weights = np.column_stack([_signed_ridge(gram, pull, signs) for pull in pulls.T])
    else:
        weights = cho_solve(
            cho_factor(gram.T, overwrite_a=True, check_finite=False), pulls, check_finite=False
        )
    return np.vstack([weights, means[size:] - means[:size] @ weights])


def _best_penalty(moments: Array, signs: Array) -> float:
    """On each part in turn, by a fit to the others."""
    penalties = _SIGNED_PENALTIES if signs.any() else _PENALTIES
    errors = np.zeros(len(penalties))
    for moment, others in (
        zip(moments, moments.sum(axis=0) - moments, strict=True) if len(moments) > 1 else ()
    ):
        for index, penalty in enumerate(penalties):
            solution = _ridge(others, penalty, signs)
            residual = np.vstack([solution[:-1], -np.eye(solution.shape[1]), solution[-1:]])
            errors[index] += np.vdot(residual, moment @ residual)
    return float(penalties[errors.argmin() if errors.any() else len(errors) // 2])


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
    keeps_folds = False

    def suits(self, problem: Problem) -> bool:
        return True

    def _fit(self, problem: Problem, rng: np.random.Generator, penalty: float | None = None) -> Learned:
        x, y, roots = problem.x, problem.y, np.sqrt(problem.weights)
        hidden = () if self.draw is None else self.draw(problem, rng)
        neurons = len(hidden[-1].bias) if hidden else 0
        gains = np.repeat([max(neurons, 1) ** -0.5, self.linear_weight], [neurons, x.shape[1]])
        parts, size = grouped_folds(problem.groups, _PARTS, rng), len(gains) + y.shape[1] + 1
        moments = np.zeros((len(parts), size, size))
        for moment, part in zip(moments, parts, strict=True):
            for rows in blocks(np.flatnonzero(part)):
                basis = (np.hstack([Network(hidden)(x[rows]), x[rows]]) if hidden else x[rows]) * gains
                extended = np.column_stack([basis, y[rows], np.ones(len(rows))]) * roots[rows, None]
                moment += extended.T @ extended
        signs = _output_signs(hidden, problem.directions)
        penalty = penalty or _best_penalty(moments, signs)
        solution = _ridge(moments.sum(axis=0), penalty, signs).T
        weights, bias = solution[:, :-1] * gains, solution[:, -1].copy()
        last = Layer(weights[:, :neurons].copy() if hidden else weights, bias, "purelin")
        network = Network((*hidden, last), weights[:, neurons:].copy() if hidden else None)
        return Learned(network, settings=np.log([penalty]))

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        return list(map(self._fit, problems, rng.spawn(len(problems))))

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        penalty = float(np.exp(np.mean(np.array([own.settings for own in folds]))))
        return [self._fit(problem, rng, penalty).network]
