"""Trains the small ReLU networks that learn the size of the errors, several at once and by Adam.

For a row whose error is s times its ordinary half-width, a network's output f should be the quantile of log s
at the default level. The loss is a smoothed quantile loss of log s − f, which is least if the same share of
the rows is covered everywhere.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from nnclay.arithmetic.interval import DEFAULT_LEVEL
from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.thresholds import JUDGED_ROWS, KERNEL_ROWS, MEAN_MEMORY, SAMPLED_ROWS, SQUARE_MEMORY

_SOFTNESS = 0.3  # the loss bends over this much of a logarithm, so that more rows than the nearest have a say
_RATE, _SPARSITY = 0.01, 0.03
_NEURONS = (8, 64)
_LOOKS = 10  # how often the networks are tested; the steps between two looks are the root of the rows


def quantile_loss(excess: Array) -> Array:
    """The loss of each row whose log s exceeds f by that much, and NaN where the target has a gap."""
    with np.errstate(invalid="ignore"):
        return np.asarray(_SOFTNESS * np.logaddexp(0, excess / _SOFTNESS) - (1 - DEFAULT_LEVEL) * excess)


def _flat_start(inputs: int, outputs: int, rows: int, count: int, rng: np.random.Generator) -> list[Array]:
    """The weights and then the bias of each layer, for `count` equal networks whose outputs are zero."""
    width = int(np.clip(math.sqrt(rows) / 2, *_NEURONS))
    parts = []
    for fan_in, fan_out in pairwise([inputs, *[width] * (1 if rows < JUDGED_ROWS else 2)]):
        parts += [rng.normal(0, math.sqrt(2 / fan_in), (fan_in, fan_out)), rng.normal(0, 0.3, (1, fan_out))]
    parts += [np.zeros((width, outputs)), np.zeros((1, outputs))]
    return [np.repeat(part[None], count, axis=0).astype(np.float32) for part in parts]


def _gradients(parts: list[Array], x: Array, logs: Array) -> list[Array]:
    """The gradient of each network's mean loss on its own batch. A NaN in `logs` has no say."""
    signals = [x]
    for weights, bias in zip(parts[:-2:2], parts[1:-2:2], strict=True):
        signals.append(np.maximum(signals[-1] @ weights + bias, 0))
    excess = logs - (signals[-1] @ parts[-2] + parts[-1])
    slope = np.nan_to_num(1 - DEFAULT_LEVEL - expit(excess / _SOFTNESS)) / x.shape[1]
    gradients: list[Array] = []
    for weights, signal in zip(parts[-2::-2], signals[::-1], strict=True):
        gradients[:0] = [signal.swapaxes(1, 2) @ slope, slope.sum(axis=1, keepdims=True)]
        if signal is not x:
            slope = (slope @ weights.swapaxes(1, 2)) * (signal > 0)
    return gradients


def _network(parts: list[Array], number: int) -> Network:
    layers = [
        Layer(weights[number].T.astype(float), bias[number, 0].astype(float), "relu")
        for weights, bias in zip(parts[::2], parts[1::2], strict=True)
    ]
    return Network((*layers[:-1], Layer(layers[-1].weights, layers[-1].bias, "purelin")))


def while_training(
    x: Array, logs: Array, sets: Sequence[Array], rng: np.random.Generator
) -> Iterator[list[Network]]:
    """Train one network on each of the `sets` of rows, and yield them all at even stages of that.

    A penalty on the length of each input's weights lets idle inputs fade. What is yielded is a moving average
    of the weights.
    """
    rows, x, logs = len(x), x.astype(np.float32), logs.astype(np.float32)
    parts = _flat_start(x.shape[1], logs.shape[1], rows, len(sets), rng)
    means, squares, averages = ([np.zeros_like(part) for part in parts] for _ in range(3))
    between_looks = math.isqrt(min(rows, _LOOKS * SAMPLED_ROWS))
    for step in range(1, _LOOKS * between_looks + 1):
        batch = np.array([own[rng.integers(len(own), size=min(KERNEL_ROWS, rows))] for own in sets])
        gradients = _gradients(parts, x[batch], logs[batch])
        lengths = np.linalg.norm(parts[0], axis=2, keepdims=True).clip(1e-4)
        gradients[0] += _SPARSITY / math.sqrt(rows) * parts[0] / lengths
        rate = _RATE * math.sqrt(1 - SQUARE_MEMORY**step) / (1 - MEAN_MEMORY**step)
        for part, gradient, mean, square, average in zip(
            parts, gradients, means, squares, averages, strict=True
        ):
            mean += (1 - MEAN_MEMORY) * (gradient - mean)
            square += (1 - SQUARE_MEMORY) * (gradient * gradient - square)
            part -= rate * mean / (np.sqrt(square) + 1e-8)
            average += (part - average) * min(1, _LOOKS / step)
        if step % between_looks == 0:
            yield [_network(averages, number) for number in range(len(sets))]
