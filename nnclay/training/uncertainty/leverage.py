"""Fits the leverage, which says how poorly the training rows determine a smooth function at a given row.

For basis functions φ whose values at the training rows are Φ, the leverage at x is φ(x)ᵀ(ΦᵀΦ + ridge)⁻¹φ(x).
"""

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
from nnclay.training.preparation.splits import Fold, blocks
from nnclay.training.thresholds import JUDGED_ROWS

_NEURONS, _ROWS_PER_NEURON = (4, 48), 3
_BEND = 1.2  # the length of a neuron's weights, for inputs from −1 to 1
_RIDGE = 1e-3
_OFF_LEVEL_WEIGHT = 0.3  # the share of ΦᵀΦ that comes from copies of the rows between the levels
_LEAST_RELEVANCE, _SHUFFLED_ROWS = 0.15, 100
_GAINS, _POWERS = (0.0, *np.geomspace(0.01, 100, 13)), (1.0, 1.5, 2.0, 3.0)
_STEEPNESS = np.array([0, 0.7, 1, 1.3, 1.7, 2.2])  # a wary target skips the first two
_PLAUSIBLE = 1.5  # a growth is plausible if its log-likelihood is within this of the best
_SIGNIFICANT = 6.0  # the gain in log-likelihood over no growth that justifies three more parameters


def _relevance(data: Dataset, predict: Predict, rng: np.random.Generator) -> dict[str, float]:
    """How much each input matters, up to 1, by permutation importance.

    It is the square root of how far shuffling the input moves the predictions, relative to the input that
    moves them most.
    """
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
    """The basis functions φ: random tanh neurons, the inputs and 1. The neurons favour inputs that matter."""

    features: tuple[Feature, ...]
    scaling: Scaling
    hidden: Layer
    values: Array  # (training rows, neurons + features + 1)
    # The values at copies of the rows that lie between the levels. They count as training rows, because
    # `Levels` already widens the interval there.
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
            values = np.ones((len(x), neurons + len(features) + 1))
            for block in blocks(np.arange(len(x))):
                values[block, :-1] = np.hstack([Network((hidden,))(x[block]), x[block]])
            return values

        on_levels = values_at(data)
        off_levels = values_at(off_their_levels(data, stepped, rng)) if stepped else on_levels
        return cls(features, scaling, hidden, on_levels, off_levels)

    def _whitener(self, rows: Array) -> Array:
        """Return R such that RᵀR = (ΦᵀΦ + ridge)⁻¹, for the basis Φ at these rows. The leverage is |R·φ|²."""
        gram = _RIDGE * np.eye(self.values.shape[1])
        for block in blocks(rows):
            on, off = self.values[block], self.off_levels[block]
            gram += (1 - _OFF_LEVEL_WEIGHT) * (on.T @ on) + _OFF_LEVEL_WEIGHT * (off.T @ off)
        return solve_triangular(np.linalg.cholesky(gram), np.eye(len(gram)), lower=True)

    def held_out(self, folds: Sequence[Fold]) -> Array:
        """Each row's leverage when its fold is left out; NaN for a row in no fold."""
        leverages = np.full(len(self.values), np.nan)
        for fold in folds:
            leverages[fold.test] = ((self.values[fold.test] @ self._whitener(fold.train).T) ** 2).sum(axis=1)
        return leverages

    def leverage(self, typical: float, edge: float) -> Leverage:
        """Build the leverage given all the training rows, divided by the `typical` one.

        It does not widen any interval until `with_growth` has been applied.
        """
        whitener = self._whitener(np.arange(len(self.values))) / np.sqrt(typical)
        neurons = len(self.hidden.bias)
        output = Layer(whitener[:, :neurons].copy(), whitener[:, -1].copy(), "purelin")
        network = Network((self.hidden, output), whitener[:, neurons:-1].copy())
        return Leverage(self.features, self.scaling, network, edge, *np.empty((4, 0)))


@dataclass(frozen=True, eq=False)
class HeldOutErrors:
    """The errors from one way of holding rows out, with those rows' leverages and predictions.

    Each way is fitted with its own scale, since a new curve is harder to predict than a new row.
    """

    scores: Array  # (rows, targets): absolute errors over the ordinary half-widths; NaN if not measured
    leverages: Array
    predicted: Array

    def __add__(self, other: HeldOutErrors) -> HeldOutErrors:
        return HeldOutErrors(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))

    def of_target(self, target: int) -> HeldOutErrors:
        known = ~np.isnan(self.scores[:, target])
        scores, predicted = self.scores[known, target, None], self.predicted[known, target, None]
        return HeldOutErrors(scores.clip(1e-3), self.leverages[known, None], predicted)


def _growth_of_target(
    bare: Leverage, samples: Sequence[HeldOutErrors], is_relative: bool, is_wary: bool
) -> Array:
    """Choose one target's gain, power, centre and rate from a grid. See `Leverage.squared_factor`.

    A score s is taken to be the size of a Laplace error with the scale b·f, where f is the row's factor. With
    the likeliest b for each sample of n rows, the negative log-likelihood is, up to a constant,

        Σ log f + n·log(mean(s / f))
    """
    low, high = np.quantile(samples[0].predicted, [0.02, 0.98])
    steepness = (0.0,) if is_relative or low == high else _STEEPNESS[2 * is_wary :] / ((high - low) / 2)
    tried = np.array(list(product(_GAINS, _POWERS, [(low + high) / 2], steepness)))
    # Each set of parameters that is tried takes the place of one target, so all are evaluated at once.
    trials = replace(bare, gains=tried[:, 0], powers=tried[:, 1], centres=tried[:, 2], rates=tried[:, 3])
    costs = np.zeros(len(tried))
    for sample in samples:
        if not len(sample.scores):
            continue
        rows = np.random.default_rng(0).permutation(len(sample.scores))[:JUDGED_ROWS]
        leverages = sample.leverages[rows].clip(LEAST_LEVERAGE, MOST_LEVERAGE)
        factors = np.sqrt(trials.squared_factor(NUMPY, leverages, sample.predicted[rows]))
        scales = (sample.scores[rows] / factors).mean(axis=0)
        costs += np.log(factors).sum(axis=0) + len(rows) * np.log(scales)
    if not is_wary:  # the first set of parameters means no growth
        return tried[costs.argmin() if costs.min() < costs[0] - _SIGNIFICANT else 0]
    far = np.quantile(samples[0].leverages, 0.97).clip(LEAST_LEVERAGE, MOST_LEVERAGE)
    usual, extreme = trials.squared_factor(
        NUMPY, np.array([[1.0], [far]]), np.array([[(low + high) / 2], [high]])
    )
    return tried[np.where(costs <= costs.min() + _PLAUSIBLE, extreme / usual, 0).argmax()]


def with_growth(bare: Leverage, samples: Sequence[HeldOutErrors], relative: Array, wary: Array) -> Leverage:
    """Fit how each target's error grows with the leverage, and toward extreme predictions.

    A target gets the likeliest growth, if that is clearly better than none. But few rows lie at the extremes.
    So a `wary` target, whose model will be used there, gets the steepest growth that is plausible, and
    always some toward extreme predictions.
    """
    by_target = []
    for target in range(len(relative)):
        of_target = [sample.of_target(target) for sample in samples]
        by_target.append(_growth_of_target(bare, of_target, relative[target], wary[target]))
    gains, powers, centres, rates = np.array(by_target).T.copy()
    return replace(bare, gains=gains, powers=powers, centres=centres, rates=rates)
