"""What the kinds of network in the ensemble have in common."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from nnclay.model.network import Layer, Network
from nnclay.model.ops import Array
from nnclay.training.result import HistoryRow

_BLOCK_ROWS = 4096


@dataclass
class Learned:
    networks: list[Network]
    held_out: Array  # each row's prediction by networks that did not train on it
    history: list[HistoryRow] = field(default_factory=list)  # of the first network


class Learner(Protocol):
    """Works on standardised inputs and one standardised target."""

    def suits(self, rows: int, inputs: int) -> bool: ...

    def cross_fit(self, x: Array, y: Array, folds: Sequence[Array], rng: np.random.Generator) -> Learned:
        """Train without each fold in turn."""

    def fit_more(self, x: Array, y: Array, count: int, rng: np.random.Generator) -> list[Network]:
        """Up to `count` further networks, on all rows."""


def held_out_predictions(networks: Sequence[Network], x: Array, folds: Sequence[Array]) -> Array:
    """The mean prediction of each row over the networks whose fold held it."""
    total, votes = np.zeros(len(x)), np.zeros(len(x))
    for network, fold in zip(networks, folds, strict=True):
        rows = np.flatnonzero(fold)
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = rows[start : start + _BLOCK_ROWS]
            total[block] += network(x[block])[:, 0]
        votes += fold
    return total / votes


def side_by_side(networks: Sequence[Network]) -> Network:
    """One network that gives the mean of several, each with one hidden layer and a linear output."""
    hidden, outputs = zip(*(network.layers for network in networks), strict=True)
    first = Layer(
        np.vstack([h.weights for h in hidden]), np.concatenate([h.bias for h in hidden]), hidden[0].transfer
    )
    last = Layer(
        np.hstack([o.weights for o in outputs]) / len(networks),
        np.mean([o.bias for o in outputs], axis=0),
        "purelin",
    )
    skips = [network.skip for network in networks if network.skip is not None]
    return Network((first, last), np.sum(skips, axis=0) / len(networks) if skips else None)
