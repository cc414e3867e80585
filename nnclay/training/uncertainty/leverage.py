"""Fits the leverage: how little the training rows determine a smooth function at a given row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from itertools import product

import numpy as np
from scipy.linalg import solve_triangular

from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.local_spread import LEAST_LEVERAGE, MOST_LEVERAGE, Leverage
from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import choose_features, without_long_tails
from nnclay.training.preparation.level_lines import Predict, off_their_levels

_NEURONS, _ROWS_PER_NEURON = (4, 48), 3
_BEND = 1.2  # the length of a neuron's weights, for inputs from −1 to 1
_RIDGE = 1e-3
_OFF_LEVEL_SAY = 0.3
_LEAST_RELEVANCE, _SHUFFLED_ROWS = 0.15, 100
_GAINS, _POWERS = (0.0, *np.geomspace(0.01, 100, 13)), (1.0, 1.5, 2.0, 3.0)
_STEEPNESS = np.array([0, 0.7, 1, 1.3, 1.7, 2.2])
_PLAUSIBLE = 1.5  # how far the log-likelihood may fall short of the best
_SIGNIFICANT = 6.0  # how far it must exceed that of no growth, for three more parameters
_MOST_ROWS = 2000


def _relevance(data: Dataset, predict: Predict, rng: np.random.Generator) -> dict[str, float]:
    """For each input, the root of how far shuffling it moves the predictions, over the most for any input."""
    rows = data.take(rng.permutation(len(data))[:_SHUFFLED_ROWS])
    shuffled = rows.take(np.tile(np.arange(len(rows)), len(data.inputs) + 1))
    for index, block in enumerate(np.split(shuffled.x, len(data.inputs) + 1)[1:]):
        block[:, index] = np.roll(block[:, index], 1)
    before, *after = np.split(predict(shuffled), len(data.inputs) + 1)
    moves = ((np.array(after) - before).std(axis=1) / before.std(axis=0).clip(1e-300)).max(axis=1)
    shares = np.sqrt(moves / max(moves.max(), 1e-300)).clip(_LEAST_RELEVANCE)
    return dict(zip(data.columns, shares.tolist(), strict=True))


def _input_of(feature: Feature) -> str:
    return feature if isinstance(feature, str) else _input_of(feature[1])


@dataclass(frozen=True, eq=False)
class Basis:
    """Random tanh neurons and the inputs themselves. They bend most along the inputs that matter."""

    features: tuple[Feature, ...]
    scaling: Scaling
    hidden: Layer
    values: Array  # (training rows, neurons + features + 1)
    # The same for copies of the rows between the levels. They count too, as `Levels` covers those places.
    off_levels: Array

    @classmethod
    def of(
        cls, data: Dataset, imputer: Imputer | None, predict: Predict, stepped: Mapping[int, Array]
    ) -> Basis:
        rng, feature_values = np.random.default_rng(0), data.feature_values(imputer)
        features = choose_features(data, imputer=imputer)
        features = without_long_tails(features, feature_values.block(features))
        relevance = _relevance(data, predict, rng)
        rates = np.array([relevance[_input_of(feature)] for feature in features])
        scaling = Scaling.min_max(feature_values.block(features))
        neurons = int(np.clip(data.n_groups / _ROWS_PER_NEURON - len(features), *_NEURONS))
        weights = _BEND * rng.normal(size=(neurons, len(features))) * rates / np.linalg.norm(rates)
        hidden = Layer(weights, rng.uniform(-1, 1, neurons), "tansig")

        def values_at(rows: Dataset) -> Array:
            x = scaling.apply(rows.feature_values(imputer).block(features))
            return np.column_stack([Network((hidden,))(x), x, np.ones(len(x))])

        return cls(
            features, scaling, hidden, values_at(data), values_at(off_their_levels(data, stepped, rng))
        )

    def _whitener(self, rows: Array) -> Array:
        """R with RᵀR = (ΦᵀΦ + ridge)⁻¹, for the basis Φ at these rows."""
        on, off = self.values[rows], self.off_levels[rows]
        gram = (1 - _OFF_LEVEL_SAY) * on.T @ on + _OFF_LEVEL_SAY * off.T @ off + _RIDGE * np.eye(on.shape[1])
        return solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True)

    def held_out(self, folds: Sequence[Array]) -> Array:
        """Each row's leverage when its fold is left out; NaN for a row in no fold."""
        leverages = np.full(len(self.values), np.nan)
        for fold in folds:
            leverages[fold] = ((self.values[fold] @ self._whitener(~fold).T) ** 2).sum(axis=1)
        return leverages

    def leverage(self, typical: float, edge: float) -> Leverage:
        """That of all the training rows, in units of the `typical` one. As yet it widens nothing."""
        whitener = self._whitener(np.arange(len(self.values))) / np.sqrt(typical)
        neurons = len(self.hidden.bias)
        output = Layer(whitener[:, :neurons].copy(), whitener[:, -1].copy(), "purelin")
        network = Network((self.hidden, output), whitener[:, neurons:-1].copy())
        return Leverage(self.features, self.scaling, network, edge, *np.empty((4, 0)))


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """Of one test. Each has a scale of its own, as new curves are harder to predict than new rows."""

    scores: Array  # (rows, targets): absolute errors over the ordinary half-widths; NaN if not measured
    leverages: Array
    predicted: Array

    def __add__(self, other: HeldOutErrors) -> HeldOutErrors:
        return HeldOutErrors(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))

    def of_target(self, target: int) -> HeldOutErrors:
        known = ~np.isnan(self.scores[:, target])
        scores, predicted = (values[known, target, None] for values in (self.scores, self.predicted))
        return HeldOutErrors(scores.clip(1e-3), self.leverages[known, None], predicted)


def _growth_of_target(
    bare: Leverage, samples: Sequence[HeldOutErrors], is_relative: bool, is_wary: bool
) -> Array:
    """The gain, power, centre and rate of one target. Those tried stand side by side, as targets would."""
    low, high = np.quantile(samples[0].predicted, [0.02, 0.98])
    steepness = (0.0,) if is_relative or low == high else _STEEPNESS / ((high - low) / 2)
    tried = np.array(list(product(_GAINS, _POWERS, [(low + high) / 2], steepness)))
    each = replace(bare, gains=tried[:, 0], powers=tried[:, 1], centres=tried[:, 2], rates=tried[:, 3])
    costs = np.zeros(len(tried))
    for sample in filter(lambda sample: len(sample.scores), samples):
        rows = np.random.default_rng(0).permutation(len(sample.scores))[:_MOST_ROWS]
        leverages = sample.leverages[rows].clip(LEAST_LEVERAGE, MOST_LEVERAGE)
        factors = np.sqrt(each.squared_factor(NUMPY, leverages, sample.predicted[rows]))
        costs += np.log(factors).sum(axis=0) + len(rows) * np.log(
            (sample.scores[rows] / factors).mean(axis=0)
        )
    if not is_wary:  # the first that is tried widens nothing
        return tried[costs.argmin() if costs.min() < costs[0] - _SIGNIFICANT else 0]
    far = np.quantile(samples[0].leverages, 0.97).clip(LEAST_LEVERAGE, MOST_LEVERAGE)
    usual, extreme = each.squared_factor(
        NUMPY, np.array([[1.0], [far]]), np.array([[(low + high) / 2], [high]])
    )
    return tried[np.where(costs <= costs.min() + _PLAUSIBLE, extreme / usual, 0).argmax()]


def with_growth(bare: Leverage, samples: Sequence[HeldOutErrors], relative: Array, wary: Array) -> Leverage:
    """With the growth toward the extremes that suits held-out errors of a Laplace distribution.

    A target gets the likeliest growth, if that is clearly better than none. But few rows lie at the extremes,
    so a `wary` target, whose model will be used there, gets the steepest that is plausible.
    """
    by_target = [
        _growth_of_target(
            bare, [sample.of_target(target) for sample in samples], relative[target], wary[target]
        )
        for target in range(len(relative))
    ]
    gains, powers, centres, rates = np.array(by_target).T.copy()
    return replace(bare, gains=gains, powers=powers, centres=centres, rates=rates)
