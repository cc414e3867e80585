"""Hidden layers drawn at random.

Steps and corners level off away from the data as trees do, so they err differently from smooth networks.
"""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.network import Layer, Network
from nnclay.training.ensemble.learner import Problem
from nnclay.training.ensemble.relevance import input_rates
from nnclay.training.trainers.architecture import with_signs

NEURONS = 300
_VOTE = 2.0  # each threshold's weight in a corner, which then fires only when all of them hold
_THRESHOLDS = 72
_THRESHOLDS_EACH = (2, 12)
# How far a neuron's centre strays from the training row it is put on, in its own widths.
_STEP_SCATTER, _WAVE_SCATTER = 0.2, 0.7


def _through_rows(
    problem: Problem, weights: np.ndarray, scatter: float, rng: np.random.Generator
) -> np.ndarray:
    rows = problem.x[rng.integers(len(problem.x), size=len(weights))]
    return -(weights * rows).sum(axis=1) - rng.normal(0, scatter, len(weights))


def steps(problem: Problem, rng: np.random.Generator, sharpness: float) -> tuple[Layer, ...]:
    """tanh steps across one or two inputs, each passing near a training row."""
    inputs = problem.x.shape[1]
    chosen = rng.random((NEURONS, inputs)).argsort(axis=1) < rng.integers(1, 3, (NEURONS, 1))
    weights = with_signs(rng.normal(size=(NEURONS, inputs)) * chosen, problem.directions)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return (
        Layer(sharpness * weights, sharpness * _through_rows(problem, weights, _STEP_SCATTER, rng), "tansig"),
    )


def thresholds(problem: Problem, rng: np.random.Generator, sharpness: float) -> Layer:
    """Soft thresholds on single inputs, spread over their quantiles."""
    inputs = problem.x.shape[1]
    each = int(np.clip(_THRESHOLDS // inputs, *_THRESHOLDS_EACH))
    cuts = np.concatenate(
        [np.quantile(column, (np.arange(each) + rng.random(each)) / each) for column in problem.x.T]
    )
    return Layer(sharpness * np.repeat(np.eye(inputs), each, axis=0), -sharpness * cuts, "tansig")


def corners(problem: Problem, rng: np.random.Generator, sharpness: float = 4.0) -> tuple[Layer, ...]:
    """Thresholds, then neurons that fire when up to three of them hold together."""
    first = thresholds(problem, rng, sharpness)
    counts = rng.integers(1, 4, (NEURONS, 1)).clip(max=len(first.bias))
    chosen = rng.random((NEURONS, len(first.bias))).argsort(axis=1) < counts
    sides = np.where(
        Network((first,))(problem.x[rng.integers(len(problem.x), size=NEURONS)]) > 0, _VOTE, -_VOTE
    )
    sides = with_signs(sides, np.sign(first.weights @ problem.directions))
    return first, Layer(sides * chosen, _VOTE * (1 - counts[:, 0]), "relu")


def waves(problem: Problem, rng: np.random.Generator, sharpness: float = 0.6) -> tuple[Layer, ...]:
    """Gentle tanh neurons, each input scaled by how quickly the target changes along it."""
    weights = (
        rng.normal(size=(NEURONS, problem.x.shape[1])) * input_rates(problem.x, problem.y, rng) * sharpness
    )
    weights = with_signs(weights, problem.directions)
    return (Layer(weights, _through_rows(problem, weights, _WAVE_SCATTER, rng), "tansig"),)
