"""ReLU networks trained by Adam, all folds as one batch.

This is NumPy and not PyTorch because importing PyTorch takes longer than the whole default fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nnclay.arithmetic.network import Layer, Network
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.ensemble.random_layers import thresholds

_BATCH_ROWS, _LARGE_BATCH_ROWS, _LARGE_TABLE_ROWS = 64, 256, 5000
_FEWEST_STEPS, _FEWEST_EPOCHS = 350, 12
_MEAN_MEMORY, _SQUARE_MEMORY = 0.9, 0.99  # Adam's two betas
# A dead neuron's numbers decay into subnormals, which are very slow, so they are zeroed this often.
_FLUSH_STEPS = 50


@dataclass(frozen=True)
class ReluNets:
    hidden: tuple[int, ...]
    epochs: int
    most_steps: int = 1500  # unless that makes too few epochs
    rate: float = 0.01
    decay: float = 0.1
    sharpness: float = 0.0  # if not 0, the inputs first pass fixed thresholds, as a tree's would
    sparsity: float = 0.0  # the pull of a group lasso on each input's weights
    keeps_folds = True

    def suits(self, problem: Problem) -> bool:
        return not problem.directions.any()  # with positive weights only, ReLU layers could not level off

    def _train(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Network]:
        front = (thresholds(problems[0], rng, self.sharpness),) if self.sharpness else ()
        x = np.vstack([Network(front)(own.x) if front else own.x for own in problems], dtype=np.float32)
        y = np.vstack([own.y for own in problems], dtype=np.float32)
        weights = np.vstack([own.weights[:, None] / own.weights.mean() for own in problems], dtype=np.float32)
        weights /= y.shape[1]
        row_sets = np.split(np.arange(len(x)), np.cumsum([len(own.x) for own in problems])[:-1])
        count, fewest = len(row_sets), min(map(len, row_sets))
        size = min(fewest, _BATCH_ROWS if fewest < _LARGE_TABLE_ROWS else _LARGE_BATCH_ROWS)
        steps = max(
            int(np.clip(self.epochs * fewest // size, _FEWEST_STEPS, self.most_steps)),
            _FEWEST_EPOCHS * fewest // size,
        )
        sizes = list(pairwise((x.shape[1], *self.hidden, y.shape[1])))
        # One flat vector, so that Adam's update is a few operations however many layers there are.
        ends = np.cumsum([count * (before + 1) * after for before, after in sizes])
        flat, gradient, mean, square = np.zeros((4, ends[-1]), dtype=np.float32)
        layers, slopes = (
            [
                part.reshape(count, b + 1, a)
                for part, (b, a) in zip(np.split(vector, ends[:-1]), sizes, strict=True)
            ]
            for vector in (flat, gradient)
        )
        for layer, (before, after) in zip(layers, sizes, strict=True):
            layer[:] = rng.uniform(-1, 1, layer.shape) * math.sqrt(6 / (before + after))
        for step in range(steps):
            position = step % (fewest // size)
            if position == 0:
                order = np.stack([rng.permutation(rows)[:fewest] for rows in row_sets])
            batch = order[:, position * size : (position + 1) * size]
            signals = [x[batch]]
            for layer in layers[:-1]:
                signals.append(np.maximum(signals[-1] @ layer[:, :-1] + layer[:, -1:], 0))
            error = (signals[-1] @ layers[-1][:, :-1] + layers[-1][:, -1:] - y[batch]) * weights[batch] / size
            for layer, slope, signal in zip(layers[::-1], slopes[::-1], signals[::-1], strict=True):
                slope[:, :-1] = signal.mT @ error + (self.decay / fewest) * layer[:, :-1]
                slope[:, -1] = error.sum(axis=1)
                if layer is not layers[0]:
                    back = layer[:, :-1].mT
                    error = (error * back if error.shape[2] == 1 else error @ back) * (signal > 0)
            if self.sparsity:
                first = layers[0][:, :-1]
                slopes[0][:, :-1] += (
                    self.sparsity / fewest * first / (np.sqrt(np.vecdot(first, first))[..., None] + 1e-3)
                )
            mean += (1 - _MEAN_MEMORY) * (gradient - mean)
            square += (1 - _SQUARE_MEMORY) * (gradient * gradient - square)
            unbiased = math.sqrt(1 - _SQUARE_MEMORY ** (step + 1)) / (1 - _MEAN_MEMORY ** (step + 1))
            flat -= self.rate * min(1, 2 * (1 - step / steps)) * unbiased * mean / (np.sqrt(square) + 1e-6)
            if step % _FLUSH_STEPS == 0:
                for vector in (flat, mean, square):
                    vector[np.abs(vector) < 1e-12] = 0
        transfers = ["relu"] * len(self.hidden) + ["purelin"]
        return [
            Network(
                front
                + tuple(
                    Layer(
                        np.array(layer[index, :-1].T, float, order="C"),
                        layer[index, -1].astype(float),
                        transfer,
                    )
                    for layer, transfer in zip(layers, transfers, strict=True)
                )
            )
            for index in range(count)
        ]

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        return list(map(Learned, self._train(problems, rng)))

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        return []  # the mean of the folds' networks is as good
