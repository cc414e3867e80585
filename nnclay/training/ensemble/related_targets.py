"""Finds families of targets that can share their networks, as the points of one curve can."""

from __future__ import annotations

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling, on_error_scale
from nnclay.training.ensemble.learner import Problem
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import choose_features
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.thresholds import JUDGED_ROWS, KERNEL_ROWS

_FEWEST_SHARING = 4  # a smaller family saves little time, and its targets may need different inputs
_NEGLIGIBLE = 0.03  # narrowing may change the outputs by this share of the squared training error
_RELATED = 0.6  # two targets are linked if their rank correlation is larger in size
_FAR_MORE_PRECISE = 3.0  # targets whose errors differ by this factor do not share networks
_LENGTHS, _NOISES = (1.0, 3.0), np.logspace(-8, 0, 9)


def _attainable_errors(data: Dataset) -> Array:
    """Each target's least leave-one-out error under kernel ridge regression, over its standard deviation.

    With the Gaussian kernel K = V·diag(λ)·Vᵀ and A = (K + noise·I)⁻¹, the error of row i when it is left out
    is (A·y)ᵢ / Aᵢᵢ. Its mean size is minimised over a few length scales and noises.
    """
    sample = data.take(np.random.default_rng(0).permutation(len(data))[:KERNEL_ROWS])
    x = sample.feature_values().block(choose_features(data.take(np.flatnonzero(data.measured.all(axis=1)))))
    y = on_error_scale(sample.y, data.relative_targets)
    x = np.nan_to_num(Scaling.standard(x).apply(x))
    y = np.nan_to_num(Scaling.standard(y).apply(y))
    squared_distances = cdist(x, x, "sqeuclidean") / x.shape[1]
    least = np.full(y.shape[1], np.inf)
    for length in _LENGTHS:
        eigenvalues, vectors = np.linalg.eigh(np.exp(-squared_distances / (2 * length**2)))
        for noise in _NOISES:
            inverse = vectors / (eigenvalues.clip(0) + noise)
            errors = inverse @ (vectors.T @ y) / (inverse * vectors).sum(axis=1, keepdims=True)
            least = np.minimum(least, np.abs(errors).mean(axis=0))
    return least


def _are_precise(data: Dataset) -> Array:
    """A mask of the targets that can be predicted far more precisely than the rest.

    If they shared networks with the others, the others' noise would blur them.
    """
    if not data.measured.all(axis=1).any():
        return np.zeros(len(data.targets), dtype=bool)
    errors = _attainable_errors(data).clip(1e-12)
    ordered = np.sort(errors)
    jumps = ordered[1:] / ordered[:-1]
    return (errors <= ordered[jumps.argmax()]) & (jumps.max() > _FAR_MORE_PRECISE)


def related_targets(data: Dataset) -> list[Array]:
    """Divide the targets into families that share networks. Returns the positions of each family's targets.

    A family's targets are measured in the same rows, can be predicted about as precisely, and are linked by
    rank correlations. A monotonic constraint must hold for each target by itself, so with one, every target
    stands alone.
    """
    count, measured = len(data.targets), ~np.isnan(data.y)
    families = np.arange(count)
    if count >= _FEWEST_SHARING and not any(variable.direction for variable in data.inputs):
        patterns = identical_rows(
            np.column_stack([measured.T, data.relative_targets, _are_precise(data)]) * 1.0
        )
        ranks = data.y.argsort(axis=0, kind="stable").argsort(axis=0).astype(float)
        ranks = np.where(measured, ranks - (measured.sum(axis=0) - 1) / 2, 0)
        ranks /= np.linalg.norm(ranks, axis=0).clip(1e-300)
        links = (np.abs(ranks.T @ ranks) > _RELATED) & (patterns[:, None] == patterns)
        components = connected_components(links, directed=False)[1]
        families = np.where(
            np.bincount(components)[components] >= _FEWEST_SHARING, count + components, families
        )
    return [np.flatnonzero(families == family) for family in dict.fromkeys(families.tolist())]


def narrowed(network: Network, problem: Problem) -> Network:
    """Factor a network's output layer through a few linear neurons, if that takes fewer weights.

    Those neurons are the leading principal components of the outputs, from a truncated SVD. Enough are kept
    that the change is negligible beside the network's own error.
    """
    *hidden, last = network.layers
    if not hidden or network.n_outputs == 1:
        return network
    problem = problem.sample(JUDGED_ROWS, np.random.default_rng(0))
    outputs = Network((*hidden, last))(problem.x)
    mean = outputs.mean(axis=0)
    _, sizes, patterns = np.linalg.svd(outputs - mean, full_matrices=False)
    allowed = _NEGLIGIBLE * ((network(problem.x) - problem.y) ** 2).sum()
    patterns = patterns[: max(1, int(((sizes**2)[::-1].cumsum() > allowed).sum()))]
    if len(patterns) * sum(last.weights.shape) >= last.weights.size:
        return network
    scores = Layer(patterns @ last.weights, patterns @ (last.bias - mean), "purelin")
    return Network((*hidden, scores, Layer(patterns.T.copy(), mean, "purelin")), network.skip)
