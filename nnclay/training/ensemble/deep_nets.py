"""Networks of three GELU layers for large tables, which the PyTorch trainer fits by SOAP."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.progress import reports_about
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.preparation.encodings import MOST_BINS, bin_edges, rough_bins
from nnclay.training.preparation.splits import blocks, divide
from nnclay.training.trainers.spec import SETTINGS, NetworkSpec, network_spec, steps_per_soap_epoch

if TYPE_CHECKING:
    from nnclay.training.trainers.torch_stack import TorchJob

_MOST_CELLS = 80_000_000  # of one network's encoded rows, which bounds the memory
_SHARPNESS = 4.0  # a step makes 96 % of its rise within its own bin
_STRAIGHT = 0.05  # times a standardised input, this stays where tanh is nearly straight
_DECAY_ROWS = 300  # over the number of rows, this is the weight decay of a small table


def _encoding(problem: Problem) -> Layer | None:
    """A fixed layer that passes each input on, and adds a tanh step for each fine bin of the rough inputs.

    Unlike ramps, which are features, it can differ between the folds. Returns None if no input is rough.
    """
    rough = rough_bins(problem.x, problem.y, problem.groups, SETTINGS["bins"].default_for("soap"))
    inputs = np.eye(problem.x.shape[1])
    if not rough:
        return None
    weights, biases = [_STRAIGHT * inputs], [np.zeros(len(inputs))]
    for index in rough:
        edges = bin_edges(problem.x[:, index], MOST_BINS // len(rough))
        slopes = _SHARPNESS / np.diff(edges)
        weights.append(np.outer(slopes, inputs[index]))
        biases.append(-slopes * (edges[:-1] + edges[1:]) / 2)
    return Layer(np.vstack(weights), np.concatenate(biases), "tansig")


def _encoded(problem: Problem, layer: Layer) -> tuple[Problem, Array, Array]:
    """Pass a problem's inputs through the layer, and centre and scale the results s as s·gains + offsets.

    Also returns those gains and offsets. Each step rises by 1, since standardised ones would drown the rest.
    """
    inputs = problem.x.shape[1]
    gains = np.repeat([1 / _STRAIGHT, 0.5], [inputs, len(layer.bias) - inputs])
    x = np.empty((len(problem.x), len(gains)), dtype=np.float32)
    for rows in blocks(np.arange(len(x))):
        x[rows] = Network((layer,))(problem.x[rows]) * gains
    offsets = -x.mean(axis=0, dtype=float)
    x += offsets.astype(np.float32)
    return replace(problem, x=x, directions=np.sign(layer.weights @ problem.directions)), gains, offsets


def _job(spec: NetworkSpec, problem: Problem, rng: np.random.Generator) -> TorchJob:
    """The problem as the trainer takes it, with whole groups set aside to choose the epoch."""
    from nnclay.training.trainers.torch_stack import TorchJob

    train, validation = (
        (problem.x[rows], problem.y[rows], problem.weights[rows])
        for rows in divide(problem.groups, [spec.validation_fraction], rng)
    )
    watched, seed = validation if len(validation[0]) else None, int(rng.integers(2**31))
    return TorchJob(train, watched, seed, np.ones(problem.y.shape[1]), problem.directions)


@dataclass(frozen=True)
class DeepNets:
    hidden: tuple[int, ...] | None  # None takes the trainer's default for the number of rows
    effort: float  # times the square root of the rows, this is the number of training steps
    fewest_steps: int
    encodes_rough_inputs: bool = False
    keeps_folds = True

    def suits(self, problem: Problem) -> bool:
        return True

    def _spec(self, problem: Problem) -> NetworkSpec:
        rows, settings = len(problem.x), {"trainer": "torch", "optimizer": "soap", "hidden": self.hidden}
        spec = network_spec(settings, bool(problem.directions.any()), rows)
        per_epoch = steps_per_soap_epoch(round(rows * (1 - spec.validation_fraction)), spec.batch_size)
        epochs = math.ceil(max(self.effort * math.sqrt(rows), self.fewest_steps) / per_epoch)
        return replace(spec, max_epochs=epochs, weight_decay=max(spec.weight_decay, _DECAY_ROWS / rows))

    def _train(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        """Train a network on each of the problems, all as one batch."""
        from nnclay.training.trainers.torch_mlp import train_torch

        spec = self._spec(problems[0])
        jobs = list(map(partial(_job, spec), problems, rng.spawn(len(problems))))
        architecture = spec.architecture(problems[0].x.shape[1], problems[0].y.shape[1])
        results = train_torch(architecture, jobs, spec, on_one_thread=True)
        return [Learned(result.network, result.history) for result in results]

    def _train_behind(self, encoding: Layer | None, problem: Problem, rng: np.random.Generator) -> Learned:
        if encoding is None:
            return self._train([problem], rng)[0]
        encoded, gains, offsets = _encoded(problem.sample(_MOST_CELLS // len(encoding.bias), rng), encoding)
        (learned,) = self._train([encoded], rng)
        first, *others = learned.network.layers
        first = Layer(first.weights * gains, first.bias + first.weights @ offsets, first.transfer)
        return replace(learned, network=Network((encoding, first, *others)))

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        encodings = list(map(_encoding, problems)) if self.encodes_rough_inputs else []
        if not any(encodings):
            return self._train(problems, rng)
        learned = []
        for fold, fold_rng in enumerate(rng.spawn(len(problems))):
            with reports_about(f"fold {fold + 1}/{len(problems)}"):
                learned.append(self._train_behind(encodings[fold], problems[fold], fold_rng))
        return learned

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        return []  # the mean of the folds' networks is as good as a network trained on all rows
