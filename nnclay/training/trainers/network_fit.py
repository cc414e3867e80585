"""Fits one network to a dataset, with any of the trainers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.network import Network, side_by_side
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import fit_imputer, with_derived_inputs
from nnclay.training.preparation.feature_engineering import (
    choose_features,
    feature_directions,
    presence_flags,
)
from nnclay.training.preparation.links import Link
from nnclay.training.preparation.load_steps import exposure_of, per_exposure, with_longer_steps
from nnclay.training.preparation.splits import divide
from nnclay.training.threads import single_thread
from nnclay.training.trainers.architecture import Architecture, nguyen_widrow, with_signs
from nnclay.training.trainers.bayesian import BAYES_MU, Prior, gentle_start, relevance_groups, train_bayesian
from nnclay.training.trainers.error_units import suits_matlabs_limits, with_errors_times
from nnclay.training.trainers.least_squares import LeastSquares, require_trainable
from nnclay.training.trainers.levenberg_marquardt import Schedule, train_levenberg_marquardt
from nnclay.training.trainers.result import TrainingResult
from nnclay.training.trainers.spec import NetworkSpec

if TYPE_CHECKING:
    from nnclay.training.trainers.torch_stack import TorchJob

Split = Sequence[Array]  # row indices for training, validation and (only recorded) testing

_HUBER_BEND = 3.0  # in median errors, which is two deviations of normal ones
_RELEVANCE_PULL, _SETTLED = 0.5, 2e-3


@dataclass(frozen=True, eq=False)
class NetworkFit:
    member: Member
    result: TrainingResult
    imputer: Imputer | None = None

    def predict(self, data: Dataset) -> Array:
        return self.member.outputs(NUMPY, data.feature_values(self.imputer))


def validation_mse(fit: NetworkFit) -> float:
    return fit.result.history[fit.result.best_epoch].validation_mse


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
    imputer: Imputer | None
    link: Link
    exposure: Feature | None

    @classmethod
    def of(cls, data: Dataset, spec: NetworkSpec, imputer: Imputer | None = None) -> ScaledData:
        data = per_exposure(data)
        imputer, link = imputer or fit_imputer(data), Link.of(spec.link, data.y)
        features = choose_features(data, spec.derived, spec.logs, imputer)
        if imputer is not None:
            features += presence_flags(with_derived_inputs(data, imputer))
        inputs, targets = data.feature_values(imputer).block(features), link.apply(data.y)
        # A bounded output transfer needs targets in [−1, 1].
        standard = (spec.trainer == "torch" or spec.relevance) and spec.output_transfer == "purelin"
        before, after = map(Scaling.standard if standard else Scaling.min_max, (inputs, targets))
        if not standard:
            after = replace(after, base=TRANSFERS[spec.output_transfer].least_target)
        weights = data.weights if np.ptp(data.weights) > 0 else None
        directions = feature_directions(data, features)
        return cls(
            features,
            before,
            after,
            before.apply(inputs),
            after.apply(targets),
            weights,
            directions,
            imputer,
            link,
            exposure_of(data),
        )

    def followed_by(self, rows: Dataset) -> ScaledData:
        """With further rows after its own, scaled as those are. A target that has no link is a gap."""
        rows = per_exposure(rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            targets = self.output_scaling.apply(self.link.apply(rows.y))
        inputs = self.input_scaling.apply(rows.feature_values(self.imputer).block(self.features))
        return replace(
            self,
            inputs=np.vstack([self.inputs, inputs]),
            targets=np.vstack([self.targets, np.where(np.isfinite(targets), targets, np.nan)]),
            weights=None if self.weights is None else np.append(self.weights, np.ones(len(rows))),
        )

    def weights_of(self, rows: Array) -> Array | None:
        return None if self.weights is None else self.weights[rows]

    def architecture(self, spec: NetworkSpec) -> Architecture:
        return spec.architecture(len(self.features), self.targets.shape[1])

    def fit(self, results: Sequence[TrainingResult]) -> NetworkFit:
        """The mean of several starts as one network, with the history of the first."""
        networks = [result.network for result in results]
        network = networks[0] if len(networks) == 1 else side_by_side(networks)
        shares = np.eye(self.targets.shape[1])
        member = Member(
            self.features,
            self.input_scaling,
            network,
            self.output_scaling,
            shares,
            self.link.name,
            self.link.ceiling,
            exposure=self.exposure,
        )
        return NetworkFit(member, replace(results[0], network=network), self.imputer)


def idle_on(data: Dataset, given: Mapping[str, Any]) -> list[str]:
    """A warning for each of the user's settings that this table leaves without effect."""
    warnings, link = [], given.get("link") or "identity"
    if Link.of(link, per_exposure(data).y).name != link:
        warnings.append(f"link = {link!r} has no effect, since a target is not positive in every row.")
    if 0 < (given.get("validation_fraction") or 0) * len(data) < 0.5:
        warnings.append(f"validation_fraction has no effect, since that share of {len(data)} rows is none.")
    return warnings


def _huber_weights(scaled: ScaledData, rows: Array, network: Network) -> Array:
    errors = np.sqrt(np.nanmean((network(scaled.inputs[rows]) - scaled.targets[rows]) ** 2, axis=1))
    bend = max(_HUBER_BEND * float(np.median(errors)), 1e-12)
    return bend / np.maximum(errors, bend) * (1.0 if scaled.weights is None else scaled.weights[rows])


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
    signs, rng = architecture.signs(scaled.directions), np.random.default_rng(seed)
    plan = schedule or Schedule(
        spec.max_epochs, max_fail=spec.patience or 1, mu=Schedule.mu if spec.trainer == "lm" else BAYES_MU
    )
    half_ranges, error_scale, squared_unit = 1 / scaled.output_scaling.gain, None, 1.0
    # Given starting weights replay a run of MATLAB's, which must be exact in any unit.
    if spec.errors_in_units and (initial is not None or suits_matlabs_limits(half_ranges)):
        error_scale = half_ranges
    elif spec.errors_in_units:
        squared_unit = float(np.mean(half_ranges**2))
        plan = replace(plan, goal=plan.goal / squared_unit)

    def problem(rows: Array, weights: Array | None) -> LeastSquares:
        return LeastSquares(architecture, scaled.inputs[rows], scaled.targets[rows], error_scale, weights)

    watched = [problem(rows, scaled.weights_of(rows)) if len(rows) else None for rows in split[1:]]
    validation, test = [*watched, None, None][:2]

    def descend(weights: Array, row_weights: Array | None) -> TrainingResult:
        train = problem(split[0], row_weights)
        if spec.trainer == "lm":
            return train_levenberg_marquardt(train, weights, plan, validation, test, signs)
        if spec.relevance:
            prior = Prior(relevance_groups(architecture), _RELEVANCE_PULL, spec.caution, first_decay=1.0)
            return train_bayesian(train, weights, plan, validation, test, prior, _SETTLED, signs)
        return train_bayesian(
            train, weights, plan, validation, test, Prior(caution=spec.caution), signs=signs
        )

    def from_one_start() -> TrainingResult:
        draw = gentle_start if spec.relevance else nguyen_widrow
        start = draw(architecture, rng) if initial is None else architecture.flatten(initial)
        result = descend(with_signs(start, signs), scaled.weights_of(split[0]))
        if spec.loss == "huber":  # by one round of reweighting
            result = descend(
                architecture.vector(result.network), _huber_weights(scaled, split[0], result.network)
            )
        return result if squared_unit == 1 else with_errors_times(result, squared_unit)

    return scaled.fit([from_one_start() for _ in range(spec.networks)])


def torch_job(scaled: ScaledData, split: Split, seed: int, errors_in_units: bool = False) -> TorchJob:
    from nnclay.training.trainers.torch_stack import TorchJob

    weights = np.ones(len(scaled.inputs)) if scaled.weights is None else scaled.weights
    parts = [
        (scaled.inputs[rows], scaled.targets[rows], weights[rows]) if len(rows) else None for rows in split
    ]
    train, validation, test = [*parts, None, None][:3]
    assert train is not None
    gains = scaled.output_scaling.gain
    error_scale = 1 / gains if errors_in_units else np.ones(len(gains))
    return TorchJob(train, validation, seed, error_scale, scaled.directions, test)


def fit_torch(
    sets: Sequence[ScaledData], spec: NetworkSpec, splits: Sequence[Split], seeds: Sequence[int]
) -> list[NetworkFit]:
    from nnclay.training.trainers.torch_mlp import train_torch

    by_shape: dict[Architecture, list[tuple[int, TorchJob]]] = {}
    for index, (scaled, split, seed) in enumerate(zip(sets, splits, seeds, strict=True)):
        for start in range(spec.networks):
            job = torch_job(scaled, split, seed + start, spec.errors_in_units)
            by_shape.setdefault(scaled.architecture(spec), []).append((index, job))
    results: list[list[TrainingResult]] = [[] for _ in sets]
    for architecture, jobs in by_shape.items():
        trained = train_torch(architecture, [job for _, job in jobs], spec)
        for (index, _), result in zip(jobs, trained, strict=True):
            results[index].append(result)
    return [scaled.fit(own) for scaled, own in zip(sets, results, strict=True)]


def fit_networks(
    sets: Sequence[Dataset],
    spec: NetworkSpec,
    seeds: Sequence[int],
    starts: int = 1,
    tests: Sequence[Dataset] = (),
) -> list[NetworkFit]:
    """One network per dataset. Its validation rows, if it has any, are whole groups.

    With several `starts` of Levenberg-Marquardt, the one with the lowest validation error is kept. The
    first networks record their error on `tests` in each epoch, and learn nothing from those rows.
    """
    sets = list(map(with_longer_steps, sets))
    scaled = [ScaledData.of(data, spec) for data in sets]
    splits = [
        divide(data.fold_groups, [spec.validation_fraction], np.random.default_rng(seed))
        for data, seed in zip(sets, seeds, strict=True)
    ]
    for index, test in enumerate(tests):
        scaled[index] = scaled[index].followed_by(test)
        splits[index].append(len(sets[index]) + np.arange(len(test)))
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


def fit_sizes(
    sets: Sequence[Dataset], spec: NetworkSpec, shapes: Sequence[tuple[int, ...]], seeds: Sequence[int]
) -> list[list[NetworkFit]]:
    """For each shape of the hidden layers, one network per dataset. Adam trains them all at once."""
    from nnclay.training.trainers.torch_shelf import train_shelf

    scaled = [ScaledData.of(with_longer_steps(data), spec) for data in sets]
    jobs = [
        torch_job(rows, [np.arange(len(rows.inputs))], seed) for rows, seed in zip(scaled, seeds, strict=True)
    ]
    fits = {}
    for features in {len(rows.features) for rows in scaled}:  # a fold may lack a category
        alike = [index for index, rows in enumerate(scaled) if len(rows.features) == features]
        architectures = [scaled[alike[0]].architecture(replace(spec, hidden=shape)) for shape in shapes]
        trained = train_shelf(architectures, [jobs[index] for index in alike], spec)
        for index, networks in zip(alike, trained, strict=True):
            for shape, network in zip(shapes, networks, strict=True):
                fits[shape, index] = scaled[index].fit([TrainingResult(network, [], spec.max_epochs, "")])
    return [[fits[shape, index] for index in range(len(sets))] for shape in shapes]
