"""Hidden layers that are drawn at random, and not trained.

Their steps level off away from the data as trees do, so their errors differ from those of smooth networks.
"""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.network import Layer
from nnclay.training.ensemble.learner import Problem
from nnclay.training.trainers.architecture import with_signs

NEURONS = 200

_THRESHOLDS = 72
_THRESHOLDS_EACH = (2, 12)
# How far a step strays from the training row that it is placed on, in standard deviations of the inputs.
SCATTER = 0.2  # how far a neuron lies from the row that it is placed on


def _through_rows(
    problem: Problem, weights: np.ndarray, scatter: float, rng: np.random.Generator
) -> np.ndarray:
    """Biases that put each neuron's step near a randomly chosen training row."""
    rows = problem.x[rng.integers(len(problem.x), size=len(weights))]
    return -(weights * rows).sum(axis=1) - rng.normal(0, scatter, len(weights))


def steps(problem: Problem, rng: np.random.Generator, sharpness: float) -> tuple[Layer, ...]:
    """Draw a layer of tanh steps. Each runs across one or two inputs, and passes near a training row."""
    inputs = problem.x.shape[1]
    chosen = rng.random((NEURONS, inputs)).argsort(axis=1) < rng.integers(1, 3, (NEURONS, 1))
    weights = with_signs(rng.normal(size=(NEURONS, inputs)) * chosen, problem.directions)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    bias = _through_rows(problem, weights, SCATTER, rng)
    return (Layer(sharpness * weights, sharpness * bias, "tansig"),)


def thresholds(problem: Problem, rng: np.random.Generator, sharpness: float) -> Layer:
    """Draw a layer of tanh thresholds on single inputs, spread over each input's quantiles."""
    inputs = problem.x.shape[1]
    each = int(np.clip(_THRESHOLDS // inputs, *_THRESHOLDS_EACH))
    cuts = np.concatenate(
        [np.quantile(column, (np.arange(each) + rng.random(each)) / each) for column in problem.x.T]
    )
    return Layer(sharpness * np.repeat(np.eye(inputs), each, axis=0), -sharpness * cuts, "tansig")
