"""ReLU networks trained by Adam, all folds as one batch.

This is NumPy and not PyTorch because importing PyTorch takes longer than the whole default fit.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nnclay.model.network import Layer, Network
from nnclay.model.ops import Array
from nnclay.training.ensemble.learner import Learned, held_out_predictions

_RATE = 0.01
_DECAY = 0.1
_FEWEST_STEPS = 300
_EPOCHS = 25


@dataclass(frozen=True)
class ReluNets:
    hidden: tuple[int, ...]

    def suits(self, rows: int, inputs: int) -> bool:
        return True

    def _train(
        self, x: Array, y: Array, row_sets: Sequence[Array], rng: np.random.Generator
    ) -> list[Network]:
        count, fewest = len(row_sets), min(map(len, row_sets))
        size = min(fewest, 64 if fewest < 5000 else 256)
        steps = max(_FEWEST_STEPS, _EPOCHS * fewest // size)
        sizes = list(pairwise((x.shape[1], *self.hidden, 1)))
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
        x32, y32 = x.astype(np.float32), y.astype(np.float32)[:, None]
        for step in range(steps):
            if (position := step % (fewest // size)) == 0:
                order = np.stack([rng.permutation(rows)[:fewest] for rows in row_sets])
            batch = order[:, position * size : (position + 1) * size]
            signals = [x32[batch]]
            for layer in layers[:-1]:
                signals.append(np.maximum(signals[-1] @ layer[:, :-1] + layer[:, -1:], 0))
            error = (signals[-1] @ layers[-1][:, :-1] + layers[-1][:, -1:] - y32[batch]) / size
            for layer, slope, signal in zip(layers[::-1], slopes[::-1], signals[::-1], strict=True):
                slope[:, :-1] = signal.mT @ error + (_DECAY / fewest) * layer[:, :-1]
                slope[:, -1] = error.sum(axis=1)
                if layer is not layers[0]:
                    back = layer[:, :-1].mT
                    error = (error * back if layer is layers[-1] else error @ back) * (signal > 0)
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient * gradient - square)
            rate = (
                _RATE
                * min(1, 2 * (1 - step / steps))
                * math.sqrt(1 - 0.99 ** (step + 1))
                / (1 - 0.9 ** (step + 1))
            )
            flat -= rate * mean / (np.sqrt(square) + 1e-6)
            if step % 50 == 0:  # a dead neuron's numbers decay into subnormals, which are very slow
                for vector in (flat, mean, square):
                    vector[np.abs(vector) < 1e-12] = 0
        transfers = ["relu"] * len(self.hidden) + ["purelin"]
        return [
            Network(
                tuple(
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

    def cross_fit(self, x: Array, y: Array, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        networks = self._train(x, y, [np.flatnonzero(~fold) for fold in folds], rng)
        return Learned(networks, held_out_predictions(networks, x, folds))

    def fit_more(self, x: Array, y: Array, count: int, rng: np.random.Generator) -> list[Network]:
        return self._train(x, y, [np.arange(len(x))] * count, rng)
