"""Networks that approach a Gaussian process with a length for each input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.special import gammainc, gammaln

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.evidence import Scales, likeliest_logs
from nnclay.training.ensemble.learner import Learned, Problem

_MOST_ROWS = 10_000
# Centres lie this many deviations, or lengths if those are shorter, off their rows: a model holds no row.
_SCATTER = 0.2
_CENTRES_PER_ROW = 2  # at most
_HIGHEST_POWER, _LEAST_TERM = 40, 1e-14
_ROUNDING = 1e-6  # of a neuron's output in float32. Large weights that cancel would magnify it


def _radial_layer(scaled: Array, rates: Array, neurons: int, rng: np.random.Generator) -> Layer:
    near = scaled[np.resize(rng.permutation(len(scaled)), min(neurons, _CENTRES_PER_ROW * len(scaled)))]
    centres = near + _SCATTER * rates.clip(max=1) * rng.normal(size=near.shape)
    return Layer(centres, (centres**2).sum(axis=1), "radial")


def _polynomial_layer(scaled: Array, neurons: int) -> Layer:
    """The largest terms. Along one input, their squares are the probabilities of a Poisson distribution."""
    powers, sizes = np.zeros((1, 0)), np.ones(1)
    for column in scaled.T:
        tails = gammainc(np.arange(1, _HIGHEST_POWER + 1)[:, None], column**2).mean(axis=1)
        products = np.outer(sizes, [1.0, *tails]).ravel()
        kept = np.argsort(-products, kind="stable")[: min(neurons, int((products > _LEAST_TERM).sum()))]
        earlier, power = np.divmod(kept, _HIGHEST_POWER + 1)
        powers, sizes = np.column_stack([powers[earlier], power]), products[kept]
    return Layer(powers, -gammaln(powers + 1).sum(axis=1) / 2, "polynomial")


def _whitened(columns: Array, problem: Problem, shared: float) -> Array:
    """Rows whose errors are independent and alike. `shared` is a group's variance over the noise."""
    roots, (_, groups) = np.sqrt(problem.weights), np.unique(problem.groups, return_inverse=True)
    columns = columns * roots[:, None]
    if groups.max() + 1 == len(groups):
        return columns
    sizes, members = (
        np.bincount(groups, problem.weights),
        csr_array((roots, (groups, np.arange(len(groups))))),
    )
    taken = (1 - 1 / np.sqrt(1 + shared * sizes)) / sizes
    return columns - members.T @ (taken[:, None] * (members @ columns))


@dataclass(frozen=True)
class KernelNets:
    transfer: str  # "radial" or "polynomial"
    neurons: int
    keeps_folds = False

    def suits(self, problem: Problem) -> bool:
        return not problem.directions.any()

    def _network(self, problem: Problem, logs: Array, rng: np.random.Generator) -> Network:
        problem = problem.sample(_MOST_ROWS, rng)
        (rows, inputs), scales = problem.x.shape, Scales.of(logs, problem.x.shape[1])
        scaled = problem.x * scales.rates
        if self.transfer == "radial":
            hidden = _radial_layer(scaled, scales.rates, self.neurons, rng)
            basis, prior = (Network((hidden,))(own) for own in (scaled, hidden.weights))
        else:
            hidden = _polynomial_layer(scaled, self.neurons)
            basis, prior = Network((hidden,))(scaled), np.eye(len(hidden.bias))
            left_out = scales.signal * (1 - (basis**2).sum(axis=1)).clip(0)  # by the further terms; so noise
            problem = replace(problem, weights=1 / (1 / problem.weights + left_out / scales.noise))
        basis[np.abs(basis) < 1e-100] = 0  # subnormal products are very slow
        columns, count = np.hstack([basis, problem.x, np.ones((rows, 1)), problem.y]), len(prior)
        whitened, size = _whitened(columns, problem, scales.shared / scales.noise), count + inputs + 1
        moments = whitened.T @ whitened
        gram = moments[:size, :size]
        gram.flat[:: size + 1] *= 1 + _ROUNDING**2
        gram[:count, :count] += scales.noise / scales.signal * prior
        gram += np.diag(np.repeat([0.0, scales.noise / scales.trend, scales.noise], [count, inputs, 1]))
        solution = cho_solve(cho_factor(gram, check_finite=False), moments[:size, size:]).T
        first = Layer(np.diag(scales.rates), np.zeros(inputs), "purelin")
        last = Layer(solution[:, :count].copy(), solution[:, -1].copy(), "purelin")
        return Network((first, hidden, last), solution[:, count:-1].copy())

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        found = []
        for problem, own in zip(problems, rng.spawn(len(problems)), strict=True):
            logs = likeliest_logs(problem, self.transfer, own)
            found.append(Learned(self._network(problem, logs, own), settings=logs))
        return found

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        logs = np.median(np.array([own.settings for own in folds]), axis=0)
        if self.transfer == "polynomial":  # without noise, every row sharpens the lengths
            logs = likeliest_logs(problem, self.transfer, rng, start=logs)
        return [self._network(problem, logs, rng)]
