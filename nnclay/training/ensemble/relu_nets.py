"""ReLU networks that are trained by Adam (Kingma and Ba, 2015), with all the folds in one batch.

This uses NumPy and not PyTorch, because importing PyTorch takes longer than the whole default fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.ensemble.random_layers import thresholds
from nnclay.training.preparation.splits import LONG_FROM
from nnclay.training.thresholds import MEAN_MEMORY, SQUARE_MEMORY

_BATCH_ROWS, _LARGE_BATCH_ROWS = 64, 256
_FEWEST_STEPS, _FEWEST_EPOCHS = 350, 12
# A dead neuron's numbers decay into subnormals, which are very slow, so they are zeroed this often.
_FLUSH_STEPS = 50


def _stacked_rows(problems: Sequence[Problem], front: tuple[Layer, ...]) -> tuple[Array, Array, Array]:
    """The inputs, targets and weights of all the problems in float32. The inputs have passed `front`."""
    inputs = [Network(front)(problem.x) if front else problem.x for problem in problems]
    x = np.vstack(inputs, dtype=np.float32)
    y = np.vstack([problem.y for problem in problems], dtype=np.float32)
    relative_weights = [problem.weights[:, None] / problem.weights.mean() for problem in problems]
    weights = np.vstack(relative_weights, dtype=np.float32)
    weights /= y.shape[1]
    return x, y, weights


def _layer_views(vector: Array, shapes: Sequence[tuple[int, int, int]]) -> list[Array]:
    """Views of a flat vector, one for each layer, as (network, inputs + 1, neurons). The bias comes last."""
    ends = np.cumsum([math.prod(shape) for shape in shapes])
    return [part.reshape(shape) for part, shape in zip(np.split(vector, ends[:-1]), shapes, strict=True)]


def _trained_layers(layers: Sequence[Array], index: int) -> tuple[Layer, ...]:
    """The layers of one network of the batch, in float64."""
    transfers = ["relu"] * (len(layers) - 1) + ["purelin"]
    return tuple(
        Layer(np.array(layer[index, :-1].T, float, order="C"), layer[index, -1].astype(float), transfer)
        for layer, transfer in zip(layers, transfers, strict=True)
    )


@dataclass(frozen=True)
class ReluNets:
    hidden: tuple[int, ...]
    epochs: int
    most_steps: int = 1500  # a large table gets more, so that it has at least _FEWEST_EPOCHS
    rate: float = 0.01
    decay: float = 0.1
    sharpness: float = 0.0  # if not 0, the inputs first pass through fixed thresholds of this steepness
    sparsity: float = 0.0  # the strength of a group lasso on the weights that leave each input
    keeps_folds = True

    def suits(self, problem: Problem) -> bool:
        return not problem.directions.any()  # with positive weights only, ReLU layers could not level off

    def _backpropagate(
        self, layers: list[Array], slopes: list[Array], batch: tuple[Array, Array, Array], rows: int
    ) -> None:
        """Write each network's gradient on a batch of inputs, targets and weights into `slopes`.

        With W for all the weights, and Wᵢ for those that leave input i, the loss is

            mean(weight·error²)/2 + (decay·|W|²/2 + sparsity·Σ|Wᵢ|) / rows
        """
        x, y, weights = batch
        signals = [x]
        for layer in layers[:-1]:
            signals.append(np.maximum(signals[-1] @ layer[:, :-1] + layer[:, -1:], 0))
        error = (signals[-1] @ layers[-1][:, :-1] + layers[-1][:, -1:] - y) * weights / x.shape[1]
        for layer, slope, signal in zip(layers[::-1], slopes[::-1], signals[::-1], strict=True):
            slope[:, :-1] = signal.mT @ error + (self.decay / rows) * layer[:, :-1]
            slope[:, -1] = error.sum(axis=1)
            if layer is not layers[0]:
                back = layer[:, :-1].mT
                error = (error * back if error.shape[2] == 1 else error @ back) * (signal > 0)
        if self.sparsity:
            first = layers[0][:, :-1]
            norms = np.sqrt(np.vecdot(first, first))[..., None]
            slopes[0][:, :-1] += self.sparsity / rows * first / (norms + 1e-3)

    def _train(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Network]:
        """Train one network for each problem. The rate is constant for half of the steps, then falls to 0."""
        front = (thresholds(problems[0], rng, self.sharpness),) if self.sharpness else ()
        x, y, weights = _stacked_rows(problems, front)
        row_sets = np.split(np.arange(len(x)), np.cumsum([len(problem.x) for problem in problems])[:-1])
        count, fewest = len(row_sets), min(map(len, row_sets))
        size = min(fewest, _BATCH_ROWS if fewest < LONG_FROM else _LARGE_BATCH_ROWS)
        steps = max(
            int(np.clip(self.epochs * fewest // size, _FEWEST_STEPS, self.most_steps)),
            _FEWEST_EPOCHS * fewest // size,
        )
        sizes = list(pairwise((x.shape[1], *self.hidden, y.shape[1])))
        shapes = [(count, before + 1, after) for before, after in sizes]
        # All weights lie in one flat vector, so Adam's update is a few operations for any number of layers.
        flat, gradient, mean, square = np.zeros((4, sum(map(math.prod, shapes))), dtype=np.float32)
        layers, slopes = _layer_views(flat, shapes), _layer_views(gradient, shapes)
        for layer, (before, after) in zip(layers, sizes, strict=True):  # Glorot's uniform start
            layer[:] = rng.uniform(-1, 1, layer.shape) * math.sqrt(6 / (before + after))
        for step in range(steps):
            position = step % (fewest // size)
            if position == 0:
                order = np.stack([rng.permutation(rows)[:fewest] for rows in row_sets])
            batch = order[:, position * size : (position + 1) * size]
            self._backpropagate(layers, slopes, (x[batch], y[batch], weights[batch]), fewest)
            mean += (1 - MEAN_MEMORY) * (gradient - mean)
            square += (1 - SQUARE_MEMORY) * (gradient * gradient - square)
            unbiased = math.sqrt(1 - SQUARE_MEMORY ** (step + 1)) / (1 - MEAN_MEMORY ** (step + 1))
            flat -= self.rate * min(1, 2 * (1 - step / steps)) * unbiased * mean / (np.sqrt(square) + 1e-6)
            if step % _FLUSH_STEPS == 0:
                for vector in (flat, mean, square):
                    vector[np.abs(vector) < 1e-12] = 0
        return [Network(front + _trained_layers(layers, index)) for index in range(count)]

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        return list(map(Learned, self._train(problems, rng)))

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        return []  # the mean of the folds' networks is as good as a network trained on all rows
