"""Wide networks with random hidden layers. Only the output layer is fitted, by ridge regression."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.preparation.splits import blocks, grouped_folds

_PENALTIES = np.logspace(-2.5, 1.5, 5)
_SIGNED_PENALTIES = np.logspace(-1.5, 0.5, 3)  # each needs many solves, and the signs regularise too
_PARTS = 3  # the folds into which a problem's groups are split to choose its penalty
_MOST_EXCHANGES = 30


def _signed_ridge(gram: Array, pull: Array, signs: Array) -> Array:
    """Minimise wᵀ·gram·w/2 − pullᵀw, where each weight must have its sign in `signs` (0 for any).

    This is block principal pivoting. Each round solves for the free weights, fixes at zero those with the
    wrong sign, and frees those that the gradient pulls toward their right sign.
    """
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
    """Solve a ridge regression from `moment`, the Gram matrix of the columns [basis, targets, 1].

    With the basis B and the targets y centred, the weights solve (BᵀB + penalty·I)·w = Bᵀy, so the bias is
    not penalised. Returns a column for each target, which holds its weights and then its bias.
    """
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
    """Choose the ridge penalty by cross-validation, from the Gram matrix M of each part of the rows.

    A part's squared error under a fit to the other parts is rᵀ·M·r, where r = [weights, −1, bias].
    """
    penalties = _SIGNED_PENALTIES if signs.any() else _PENALTIES
    middle = len(penalties) // 2
    if len(moments) < 2:
        return float(penalties[middle])
    errors = np.zeros(len(penalties))
    for moment, others in zip(moments, moments.sum(axis=0) - moments, strict=True):
        for index, penalty in enumerate(penalties):
            solution = _ridge(others, penalty, signs)
            residual = np.vstack([solution[:-1], -np.eye(solution.shape[1]), solution[-1:]])
            errors[index] += np.vdot(residual, moment @ residual)
    return float(penalties[errors.argmin() if errors.any() else middle])


def _output_signs(hidden: tuple[Layer, ...], directions: Array) -> Array:
    """The sign that each output weight must have (0 for any): first the neurons', then the skip path's.

    A neuron that depends on an input with a monotonic constraint must have a positive weight.
    """
    constrained = directions != 0
    for layer in hidden:
        constrained = (layer.weights != 0) @ constrained
    return np.concatenate([constrained, directions]) if hidden else directions


@dataclass(frozen=True)
class ReadoutNets:
    draw: Callable[[Problem, np.random.Generator], tuple[Layer, ...]] | None  # None gives a plain line
    linear_weight: float = 0.3  # scales the inputs on the skip path; a smaller value penalises them more
    keeps_folds = False

    def suits(self, problem: Problem) -> bool:
        return True

    def _fit(self, problem: Problem, rng: np.random.Generator, penalty: float | None = None) -> Learned:
        """Draw the hidden layers and fit the output layer. Without a `penalty`, one is cross-validated."""
        x, y, roots = problem.x, problem.y, np.sqrt(problem.weights)
        hidden = () if self.draw is None else self.draw(problem, rng)
        neurons = len(hidden[-1].bias) if hidden else 0
        gains = np.repeat([max(neurons, 1) ** -0.5, self.linear_weight], [neurons, x.shape[1]])
        parts, size = grouped_folds(problem.groups, _PARTS, rng), len(gains) + y.shape[1] + 1
        moments = np.zeros((len(parts), size, size))
        for moment, part in zip(moments, parts, strict=True):
            for rows in blocks(part.test):
                basis = (np.hstack([Network(hidden)(x[rows]), x[rows]]) if hidden else x[rows]) * gains
                extended = np.column_stack([basis, y[rows], np.ones(len(rows))]) * roots[rows, None]
                moment += extended.T @ extended
        signs = _output_signs(hidden, problem.directions)
        penalty = penalty or _best_penalty(moments, signs)
        solution = _ridge(moments.sum(axis=0), penalty, signs).T
        weights, bias = solution[:, :-1] * gains, solution[:, -1].copy()
        if hidden:
            last = Layer(weights[:, :neurons].copy(), bias, "purelin")
            network = Network((*hidden, last), weights[:, neurons:].copy())
        else:
            network = Network((Layer(weights, bias, "purelin"),))
        return Learned(network, settings=np.log([penalty]))

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        return list(map(self._fit, problems, rng.spawn(len(problems))))

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        penalty = float(np.exp(np.mean(np.array([learned.settings for learned in folds]))))
        return [self._fit(problem, rng, penalty).network]
