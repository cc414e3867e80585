"""Networks that approximate a Gaussian process with a length scale for each input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse import csr_array
from scipy.special import gammainc, gammaln

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.evidence import Scales, likeliest_logs, steadiest_logs
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.ensemble.random_layers import SCATTER
from nnclay.training.thresholds import ROUNDING

_MOST_ROWS = 10_000
_CENTRES_PER_ROW = 2  # at most
_HIGHEST_POWER, _LEAST_TERM = 40, 1e-14


def _radial_layer(scaled: Array, rates: Array, neurons: int, rng: np.random.Generator) -> Layer:
    """A layer of Matérn neurons, each centred near a randomly chosen training row."""
    near = scaled[np.resize(rng.permutation(len(scaled)), min(neurons, _CENTRES_PER_ROW * len(scaled)))]
    # Centres are moved off their rows, so that a model holds no training row. The scatter is in standard
    # deviations of the input, or in length scales if those are shorter.
    centres = near + SCATTER * rates.clip(max=1) * rng.normal(size=near.shape)
    return Layer(centres, (centres**2).sum(axis=1), "radial")


def _polynomial_layer(scaled: Array, neurons: int) -> Layer:
    """A layer of the largest terms in the series of the Gaussian kernel.

    Along one input, term p is xᵖ·exp(−x²/2)/√(p!), and its square is the Poisson probability of p at the mean
    x². So each power is ranked by the Poisson tail from p on, averaged over the rows. A term in several
    inputs is ranked by the product of those.
    """
    powers, sizes = np.zeros((1, 0)), np.ones(1)
    for column in scaled.T:
        tails = gammainc(np.arange(1, _HIGHEST_POWER + 1)[:, None], column**2).mean(axis=1)
        products = np.outer(sizes, [1.0, *tails]).ravel()
        kept = np.argsort(-products, kind="stable")[: min(neurons, int((products > _LEAST_TERM).sum()))]
        earlier, power = np.divmod(kept, _HIGHEST_POWER + 1)
        powers, sizes = np.column_stack([powers[earlier], power]), products[kept]
    return Layer(powers, -gammaln(powers + 1).sum(axis=1) / 2, "polynomial")


def _whitened(columns: Array, problem: Problem, shared: float) -> Array:
    """Transform the rows so that their errors are independent and equal, for generalised least squares.

    `shared` is the variance of a group's common error, divided by the noise. Let u hold the square roots of a
    group's weights, and let n = uᵀu. Once its rows are multiplied by u, their errors have the covariance I +
    shared·u·uᵀ. Its inverse square root is I − u·uᵀ·(1 − 1/√(1 + shared·n))/n.
    """
    roots = np.sqrt(problem.weights)
    _, groups = np.unique(problem.groups, return_inverse=True)
    columns = columns * roots[:, None]
    if groups.max() + 1 == len(groups):
        return columns
    sizes = np.bincount(groups, problem.weights)
    members = csr_array((roots, (groups, np.arange(len(groups)))))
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
        """Build the hidden layer, and fit the output layer as the posterior mean of the Gaussian process.

        With the whitened basis Φ = [neurons, inputs, 1], the weights solve (ΦᵀΦ + noise·Λ)·w = Φᵀy. The prior
        precision Λ is K/signal for the neurons, 1/trend for each input and 1 for the bias. For a radial
        layer, K is the kernel between its centres (the subset-of-regressors approximation). For a polynomial
        layer, K = I.
        """
        problem = problem.sample(_MOST_ROWS, rng)
        (rows, inputs), scales = problem.x.shape, Scales.of(logs, problem.x.shape[1])
        scaled = problem.x * scales.rates
        if self.transfer == "radial":
            hidden = _radial_layer(scaled, scales.rates, self.neurons, rng)
            basis, prior = Network((hidden,))(scaled), Network((hidden,))(hidden.weights)
        else:
            hidden = _polynomial_layer(scaled, self.neurons)
            basis, prior = Network((hidden,))(scaled), np.eye(len(hidden.bias))
            # The variance of the terms that the series leaves out is treated as further noise.
            left_out = scales.signal * (1 - (basis**2).sum(axis=1)).clip(0)
            problem = replace(problem, weights=1 / (1 / problem.weights + left_out / scales.noise))
        basis[np.abs(basis) < 1e-100] = 0  # subnormal products are very slow
        columns, count = np.hstack([basis, problem.x, np.ones((rows, 1)), problem.y]), len(prior)
        whitened, size = _whitened(columns, problem, scales.shared / scales.noise), count + inputs + 1
        moments = whitened.T @ whitened
        gram = moments[:size, :size]
        # A neuron's error in float32 enters the penalty, as weights that cancel would magnify it.
        gram.flat[:: size + 1] *= 1 + ROUNDING**2
        gram[:count, :count] += scales.noise / scales.signal * prior
        gram += np.diag(np.repeat([0.0, scales.noise / scales.trend, scales.noise], [count, inputs, 1]))
        solution = cho_solve(cho_factor(gram, check_finite=False), moments[:size, size:]).T
        first = Layer(np.diag(scales.rates), np.zeros(inputs), "purelin")
        last = Layer(solution[:, :count].copy(), solution[:, -1].copy(), "purelin")
        return Network((first, hidden, last), solution[:, count:-1].copy())

    def fit(self, problems: Sequence[Problem], rng: np.random.Generator) -> list[Learned]:
        learned = []
        for problem, fold_rng in zip(problems, rng.spawn(len(problems)), strict=True):
            logs = steadiest_logs(problem, self.transfer, fold_rng)
            learned.append(Learned(self._network(problem, logs, fold_rng), settings=logs))
        return learned

    def refit(self, problem: Problem, folds: Sequence[Learned], rng: np.random.Generator) -> list[Network]:
        logs = np.median(np.array([learned.settings for learned in folds]), axis=0)
        if self.transfer == "polynomial":  # its data have little noise, so more rows still improve the scales
            logs = likeliest_logs(problem, self.transfer, rng, start=logs)
        return [self._network(problem, logs, rng)]
