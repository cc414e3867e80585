"""Hidden layers drawn at random, for standardised inputs x and target y.

Steps and corners level off away from the data as trees do, so they err differently from smooth networks.
"""

from __future__ import annotations

import numpy as np

from nnclay.model.network import Layer, Network
from nnclay.model.ops import Array
from nnclay.training.ensemble.relevance import input_rates

NEURONS = 300
_THRESHOLDS = 72


def steps(x: Array, y: Array, rng: np.random.Generator, sharpness: float) -> tuple[Layer, ...]:
    """tanh steps across one or two inputs, each passing near a training row."""
    inputs = x.shape[1]
    chosen = rng.random((NEURONS, inputs)).argsort(axis=1) < rng.integers(1, 3, (NEURONS, 1))
    directions = rng.normal(size=(NEURONS, inputs)) * chosen
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    offsets = (directions * x[rng.integers(len(x), size=NEURONS)]).sum(axis=1) + rng.normal(0, 0.2, NEURONS)
    return (Layer(sharpness * directions, -sharpness * offsets, "tansig"),)


def corners(x: Array, y: Array, rng: np.random.Generator, sharpness: float = 4.0) -> tuple[Layer, ...]:
    """Thresholds on single inputs, then neurons that fire when up to three of them hold together."""
    inputs = x.shape[1]
    each = int(np.clip(_THRESHOLDS // inputs, 2, 12))
    cuts = np.concatenate(
        [np.quantile(column, (np.arange(each) + rng.random(each)) / each) for column in x.T]
    )
    first = Layer(sharpness * np.repeat(np.eye(inputs), each, axis=0), -sharpness * cuts, "tansig")
    counts = rng.integers(1, 4, (NEURONS, 1)).clip(max=len(cuts))
    chosen = rng.random((NEURONS, len(cuts))).argsort(axis=1) < counts
    sides = np.where(Network((first,))(x[rng.integers(len(x), size=NEURONS)]) > 0, 2.0, -2.0)
    return first, Layer(sides * chosen, 2.0 * (1 - counts[:, 0]), "relu")


def waves(x: Array, y: Array, rng: np.random.Generator, sharpness: float = 0.6) -> tuple[Layer, ...]:
    """Gentle tanh neurons, each input scaled by how quickly the target changes along it."""
    directions = rng.normal(size=(NEURONS, x.shape[1])) * input_rates(x, y, rng) * sharpness
    offsets = (directions * x[rng.integers(len(x), size=NEURONS)]).sum(axis=1) + rng.normal(0, 0.7, NEURONS)
    return (Layer(directions, -offsets, "tansig"),)
