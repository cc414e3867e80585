"""Fits one network to a dataset, with any of the trainers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.model.features import Feature
from nnclay.model.filler import Filler
from nnclay.model.member import Member
from nnclay.model.ops import NUMPY, Array
from nnclay.model.scaling import Scaling
from nnclay.training.architecture import Architecture, nguyen_widrow, with_signs
from nnclay.training.bayesian import Prior, train_bayesian
from nnclay.training.dataset import Dataset
from nnclay.training.encoding import choose_features, feature_directions, presence_flags
from nnclay.training.filling import derived, fit_filler
from nnclay.training.least_squares import LeastSquares, require_trainable
from nnclay.training.levenberg_marquardt import Schedule, train_levenberg_marquardt
from nnclay.training.result import TrainingResult
from nnclay.training.spec import NetworkSpec
from nnclay.training.splits import divide
from nnclay.training.threads import single_thread

Split = Sequence[Array]  # row indices for training, validation and (only recorded) testing
BAYES_MU = 0.005
_VALIDATION_SHARE = 0.2


@dataclass(frozen=True, eq=False)
class NetworkFit:
    member: Member
    result: TrainingResult
    filler: Filler | None = None

    def predict(self, data: Dataset) -> Array:
        return self.member.outputs(NUMPY, data.feature_values(self.filler))


def validation_mse(fit: NetworkFit) -> float:
    return fit.result.history[fit.result.best_epoch][4]


@dataclass(frozen=True, eq=False)
class ScaledData:
    """A dataset as a network sees it. The scaling is fitted on all its rows, as MATLAB does."""

    features: tuple[Feature, ...]
    input_scaling: Scaling
    output_scaling: Scaling
    inputs: Array
    targets: Array
    weights: Array | None
    directions: Array
    filler: Filler | None

    @classmethod
    def of(cls, data: Dataset, spec: NetworkSpec) -> ScaledData:
        filler = fit_filler(data)
        features = choose_features(data, filler=filler)
        if filler is not None:
            features += presence_flags(derived(data, filler))
        inputs = data.feature_values(filler).block(features)
        # A bounded output transfer needs targets in [−1, 1].
        scale = (
            Scaling.standard
            if spec.trainer == "torch" and spec.output_transfer == "purelin"
            else Scaling.min_max
        )
        before, after = scale(inputs), scale(data.y)
        weights = data.weights if np.ptp(data.weights) > 0 else None
        directions = feature_directions(data, features)
        return cls(
            features, before, after, before.apply(inputs), after.apply(data.y), weights, directions, filler
        )

    def weights_of(self, rows: Array) -> Array | None:
        return None if self.weights is None else self.weights[rows]

    def architecture(self, spec: NetworkSpec) -> Architecture:
        return spec.architecture(len(self.features), self.targets.shape[1])

    def fit(self, result: TrainingResult) -> NetworkFit:
        shares = np.eye(self.targets.shape[1])
        return NetworkFit(
            Member(self.features, self.input_scaling, result.network, self.output_scaling, shares),
            result,
            self.filler,
        )


def fit_least_squares(
    scaled: ScaledData,
    spec: NetworkSpec,
    split: Split,
    seed: int,
    schedule: Schedule | None = None,
    initial: list[tuple[Array, Array]] | None = None,
) -> NetworkFit:
    """Levenberg-Marquardt or Bayesian regularisation. The caller limits the threads."""
    architecture = scaled.architecture(spec)
    require_trainable(architecture)
    error_scale = 1 / scaled.output_scaling.gain if spec.errors_in_units else None
    train, *others = (
        LeastSquares(
            architecture, scaled.inputs[rows], scaled.targets[rows], error_scale, scaled.weights_of(rows)
        )
        if len(rows)
        else None
        for rows in split
    )
    assert train is not None
    validation, test = [*others, None, None][:2]
    rng = np.random.default_rng(seed)
    weights = nguyen_widrow(architecture, rng) if initial is None else architecture.flatten(initial)
    signs = architecture.signs(scaled.directions)
    weights, default = with_signs(weights, signs), Schedule(max_epochs=spec.max_epochs)
    if spec.trainer == "lm":
        return scaled.fit(
            train_levenberg_marquardt(train, weights, schedule or default, validation, test, signs)
        )
    schedule = schedule or replace(default, mu=BAYES_MU)
    return scaled.fit(
        train_bayesian(train, weights, schedule, validation, test, Prior(caution=spec.caution), signs=signs)
    )


def fit_torch(
    sets: Sequence[ScaledData], spec: NetworkSpec, splits: Sequence[Split], seeds: Sequence[int]
) -> list[NetworkFit]:
    from nnclay.training.torch_mlp import TorchJob, train_torch

    by_shape: dict[Architecture, dict[int, TorchJob]] = {}
    for index, (scaled, (train, held, *_), seed) in enumerate(zip(sets, splits, seeds, strict=True)):
        weights = np.ones(len(scaled.inputs)) if scaled.weights is None else scaled.weights
        fitted, watched = (
            (scaled.inputs[rows], scaled.targets[rows], weights[rows]) for rows in (train, held)
        )
        job = TorchJob(
            fitted, watched if len(held) else None, seed, 1 / scaled.output_scaling.gain, scaled.directions
        )
        by_shape.setdefault(scaled.architecture(spec), {})[index] = job
    results: dict[int, TrainingResult] = {}
    for architecture, jobs in by_shape.items():
        results.update(zip(jobs, train_torch(architecture, list(jobs.values()), spec), strict=True))
    return [scaled.fit(results[index]) for index, scaled in enumerate(sets)]


def fit_networks(
    sets: Sequence[Dataset], spec: NetworkSpec, seeds: Sequence[int], starts: int = 1
) -> list[NetworkFit]:
    """One network per dataset. A trainer that stops early keeps a fifth of the soils for that.

    With several `starts` of Levenberg-Marquardt, the one with the lowest validation error is kept.
    """
    scaled = [ScaledData.of(data, spec) for data in sets]
    share = 0.0 if spec.trainer == "bayes" else _VALIDATION_SHARE
    splits = [
        divide(data.units, [share], np.random.default_rng(seed))
        for data, seed in zip(sets, seeds, strict=True)
    ]
    with single_thread():
        if spec.trainer == "torch":
            return fit_torch(scaled, spec, splits, seeds)
        return [
            min(
                (fit_least_squares(one, spec, split, seed + start) for start in range(starts)),
                key=validation_mse,
            )
            for one, split, seed in zip(scaled, splits, seeds, strict=True)
        ]
