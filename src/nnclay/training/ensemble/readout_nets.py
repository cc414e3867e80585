"""Wide networks whose hidden layers are drawn at random; only the output layer is fitted, by ridge.

Their neurons are sharp steps along one or two inputs. They level off away from the data as trees do,
and so err differently from the smooth networks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.model.network import Layer, Network
from nnclay.model.ops import Array
from nnclay.training.ensemble.learner import Learned

_NEURONS = 300
_THRESHOLDS = 72
_BLOCK_ROWS = 4096
_PENALTIES = np.logspace(-4, 2, 19)


def _steps(x: Array, sharpness: float, rng: np.random.Generator) -> tuple[Layer, ...]:
    """tanh steps across one or two inputs, each passing near a training row."""
    inputs = x.shape[1]
    chosen = rng.random((_NEURONS, inputs)).argsort(axis=1) < rng.integers(1, 3, (_NEURONS, 1))
    directions = rng.normal(size=(_NEURONS, inputs)) * chosen
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = (directions * x[rng.integers(len(x), size=_NEURONS)]).sum(axis=1) + rng.normal(0, 0.2, _NEURONS)
    return (Layer(sharpness * directions, -sharpness * offsets, "tansig"),)


def _corners(x: Array, sharpness: float, rng: np.random.Generator) -> tuple[Layer, ...]:
    """Thresholds on single inputs, then neurons that fire when up to three of them hold together."""
    inputs = x.shape[1]
    each = int(np.clip(_THRESHOLDS // inputs, 2, 12))
    cuts = np.concatenate(
        [np.quantile(column, (np.arange(each) + rng.random(each)) / each) for column in x.T]
    )
    first = Layer(sharpness * np.repeat(np.eye(inputs), each, axis=0), -sharpness * cuts, "tansig")
    counts = rng.integers(1, 4, (_NEURONS, 1)).clip(max=len(cuts))
    chosen = rng.random((_NEURONS, len(cuts))).argsort(axis=1) < counts
    sides = np.where(Network((first,))(x[rng.integers(len(x), size=_NEURONS)]) > 0, 2.0, -2.0)
    return first, Layer(sides * chosen, 2.0 * (1 - counts[:, 0]), "relu")


@dataclass(frozen=True)
class ReadoutNets:
    shape: str  # "steps", "corners", or "line" for no hidden layer at all
    sharpness: float = 4.0
    linear_weight: float = 0.3  # of the skip path, against the hidden neurons

    def suits(self, rows: int, inputs: int) -> bool:
        return True

    def cross_fit(self, x: Array, y: Array, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        hidden = (
            ()
            if self.shape == "line"
            else {"steps": _steps, "corners": _corners}[self.shape](x, self.sharpness, rng)
        )
        neurons = _NEURONS if hidden else 0
        gains = np.concatenate([np.full(neurons, _NEURONS**-0.5), np.full(x.shape[1], self.linear_weight)])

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
