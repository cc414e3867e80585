"""Fits one network to a dataset, with any of the trainers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.model.features import Feature
from nnclay.model.member import Member
from nnclay.model.ops import NUMPY, Array
from nnclay.model.scaling import Scaling
from nnclay.training.architecture import Architecture, nguyen_widrow
from nnclay.training.bayesian import Prior, train_bayesian
from nnclay.training.dataset import Dataset
from nnclay.training.encoding import choose_features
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

    def predict(self, data: Dataset) -> Array:
        return self.member.outputs(NUMPY, data.feature_values())


@dataclass(frozen=True, eq=False)
class ScaledData:
    """A dataset as a network sees it. The scaling is fitted on all its rows, as MATLAB does."""

    features: tuple[Feature, ...]
    input_scaling: Scaling
    output_scaling: Scaling
    inputs: Array
    targets: Array

    @classmethod
    def of(cls, data: Dataset, spec: NetworkSpec) -> ScaledData:
        features = choose_features(data)
        inputs = data.feature_values().block(features)
        # A bounded output transfer needs targets in [−1, 1].
        scale = (
            Scaling.standard
            if spec.trainer == "torch" and spec.output_transfer == "purelin"
            else Scaling.min_max
        )
        before, after = scale(inputs), scale(data.y)
        return cls(features, before, after, before.apply(inputs), after.apply(data.y))

    def architecture(self, spec: NetworkSpec) -> Architecture:
        return spec.architecture(len(self.features), self.targets.shape[1])

    def fit(self, result: TrainingResult) -> NetworkFit:
        shares = np.eye(self.targets.shape[1])
        return NetworkFit(
            Member(self.features, self.input_scaling, result.network, self.output_scaling, shares), result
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
        LeastSquares(architecture, scaled.inputs[rows], scaled.targets[rows], error_scale)
        if len(rows)
        else None
        for rows in split
    )
    assert train is not None
    validation, test = [*others, None, None][:2]
    rng = np.random.default_rng(seed)
    weights = nguyen_widrow(architecture, rng) if initial is None else architecture.flatten(initial)
    default = Schedule(max_epochs=spec.max_epochs)
    if spec.trainer == "lm":
        return scaled.fit(train_levenberg_marquardt(train, weights, schedule or default, validation, test))
    schedule = schedule or replace(default, mu=BAYES_MU)
    return scaled.fit(train_bayesian(train, weights, schedule, validation, test, Prior(caution=spec.caution)))


def fit_torch(
    sets: Sequence[ScaledData], spec: NetworkSpec, splits: Sequence[Split], seeds: Sequence[int]
) -> list[NetworkFit]:
    from nnclay.training.torch_mlp import TorchJob, train_torch

    by_shape: dict[Architecture, dict[int, TorchJob]] = {}
    for index, (scaled, (train, held, *_), seed) in enumerate(zip(sets, splits, seeds, strict=True)):
        validation = (scaled.inputs[held], scaled.targets[held]) if len(held) else None
        job = TorchJob(
            (scaled.inputs[train], scaled.targets[train]), validation, seed, 1 / scaled.output_scaling.gain
        )
        by_shape.setdefault(scaled.architecture(spec), {})[index] = job
    results: dict[int, TrainingResult] = {}
    for architecture, jobs in by_shape.items():
        results.update(zip(jobs, train_torch(architecture, list(jobs.values()), spec), strict=True))
    return [scaled.fit(results[index]) for index, scaled in enumerate(sets)]


def fit_networks(sets: Sequence[Dataset], spec: NetworkSpec, seeds: Sequence[int]) -> list[NetworkFit]:
    """One network per dataset. A trainer that stops early keeps a fifth of the soils for that."""
    scaled = [ScaledData.of(data, spec) for data in sets]
    share = 0.0 if spec.trainer == "bayes" else _VALIDATION_SHARE
    splits = [
        divide(data.soils, [share], np.random.default_rng(seed))
        for data, seed in zip(sets, seeds, strict=True)
    ]
    with single_thread():
        if spec.trainer == "torch":
            return fit_torch(scaled, spec, splits, seeds)
        return [
            fit_least_squares(one, spec, split, seed)
            for one, split, seed in zip(scaled, splits, seeds, strict=True)
        ]
