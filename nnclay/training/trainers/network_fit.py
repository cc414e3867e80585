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
from nnclay.training.preparation.encodings import ramp_features, squashed
from nnclay.training.preparation.expectation_maximisation import fit_imputer, with_derived_inputs
from nnclay.training.preparation.feature_engineering import (
    choose_features,
    feature_directions,
    levelled_off,
    presence_flags,
)
from nnclay.training.preparation.grouping import identical_rows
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

Split = Sequence[Array]  # the row indices for training, for validation, and for a test that is only recorded

_HUBER_BEND = 3.0  # in median errors; for normal errors, that is two standard deviations
_RELEVANCE_PULL, _SETTLED = 0.5, 2e-3


@dataclass(frozen=True, eq=False)
class NetworkFit:
    member: Member
    result: TrainingResult
    imputer: Imputer | None = None

    def predict(self, data: Dataset) -> Array:
        return self.member.contribution(NUMPY, data.feature_values(self.imputer))


def validation_mse(fit: NetworkFit) -> float:
    return fit.result.history[fit.result.best_epoch].validation_mse


@dataclass(frozen=True, eq=False)
class ScaledData:
    """A dataset as a network sees it. The scaling is fitted to all its rows, as in MATLAB."""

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
        targets, ramps = link.apply(data.y), tuple[Feature, ...]()
        if spec.bins > 1 or spec.squash:
            values = data.feature_values(imputer).block(features)
            if spec.bins > 1:
                ramps = ramp_features(features, values, targets, data.fold_groups, spec.bins)
            if spec.squash:
                features = squashed(levelled_off(features, values), values)
        if imputer is not None:
            features += presence_flags(with_derived_inputs(data, imputer))
        features += ramps
        inputs = data.feature_values(imputer).block(features)
        # A bounded output transfer needs targets in [−1, 1].
        standard = (spec.trainer == "torch" or spec.relevance) and spec.output_transfer == "purelin"
        if standard:
            input_scaling, output_scaling = Scaling.standard(inputs), Scaling.standard(targets)
            if ramps:  # each rises by 1, since dozens of standardised ones would drown the other inputs
                input_scaling.gain[-len(ramps) :] = 1 / np.ptp(inputs[:, -len(ramps) :], axis=0)
        else:
            input_scaling = Scaling.min_max(inputs)
            output_scaling = replace(
                Scaling.min_max(targets), base=TRANSFERS[spec.output_transfer].least_target
            )
        weights = data.weights if np.ptp(data.weights) > 0 else None
        directions = feature_directions(data, features)
        return cls(
            features,
            input_scaling,
            output_scaling,
            input_scaling.apply(inputs),
            output_scaling.apply(targets),
            weights,
            directions,
            imputer,
            link,
            exposure_of(data),
        )

    def followed_by(self, rows: Dataset) -> ScaledData:
        """Append further rows, with the scaling of the present ones.

        A target that the link cannot take, such as zero under a logarithm, becomes a gap.
        """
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
        """Combine the networks of several starts into one that gives their mean.

        It has the first's history.
        """
        networks = [result.network for result in results]
        network = networks[0] if len(networks) == 1 else side_by_side(networks)
        shares = np.eye(self.targets.shape[1])
        member = Member(
            self.features,
            self.input_scaling,
            network,
            self.output_scaling,
            shares,
            exposure=self.exposure,
        )
        return NetworkFit(self.link.applied_to(member), replace(results[0], network=network), self.imputer)


def validation_groups(data: Dataset, spec: NetworkSpec) -> Array:
    """What a network's validation rows are taken in: whole groups, or for soap, rows with equal inputs.

    soap validates by default, and a whole group may be all that the table shows of a category or a range.
    """
    return identical_rows(data.x) if spec.method == "soap" and data.times is None else data.fold_groups


def idle_on(data: Dataset, given: Mapping[str, Any]) -> list[str]:
    """Return a warning for each of the user's settings that has no effect on this table."""
    warnings, link = [], given.get("link") or "identity"
    if Link.of(link, per_exposure(data).y).name != link:
        warnings.append(f"link = {link!r} has no effect, since a target is zero or changes its sign.")
    if 0 < (given.get("validation_fraction") or 0) * len(data) < 0.5:
        warnings.append(
            f"validation_fraction has no effect, since that share of {len(data)} rows rounds to zero."
        )
    return warnings


def _huber_weights(scaled: ScaledData, rows: Array, network: Network) -> Array:
    """The row weights with which least squares imitates Huber's loss: min(1, bend / |error|).

    They include the rows' own weights.
    """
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
    """Fit one network by Levenberg-Marquardt or Bayesian regularisation.

    The caller must limit the BLAS threads.
    """
    architecture = scaled.architecture(spec)
    require_trainable(architecture)
    signs, rng = architecture.signs(scaled.directions), np.random.default_rng(seed)
    first_mu = Schedule.mu if spec.trainer == "lm" else BAYES_MU
    plan = schedule or Schedule(spec.max_epochs, max_fail=spec.patience or 1, mu=first_mu)
    half_ranges, error_scale, squared_unit = 1 / scaled.output_scaling.gain, None, 1.0
    # A user who gives starting weights is replaying a MATLAB run, which must be exact in any unit.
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
        prior = Prior(caution=spec.caution)
        return train_bayesian(train, weights, plan, validation, test, prior, signs=signs)

    def from_one_start() -> TrainingResult:
        draw = gentle_start if spec.relevance else nguyen_widrow
        start = draw(architecture, rng) if initial is None else architecture.flatten(initial)
        result = descend(with_signs(start, signs), scaled.weights_of(split[0]))
        if spec.loss == "huber":  # approximated by one round of reweighted least squares
            row_weights = _huber_weights(scaled, split[0], result.network)
            result = descend(architecture.vector(result.network), row_weights)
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
    """Fit one network to each set with PyTorch. Networks of the same shape are trained as one batch."""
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
    return [scaled.fit(of_set) for scaled, of_set in zip(sets, results, strict=True)]


def fit_networks(
    sets: Sequence[Dataset],
    spec: NetworkSpec,
    seeds: Sequence[int],
    starts: int = 1,
    tests: Sequence[Dataset] = (),
) -> list[NetworkFit]:
    """Fit one network to each dataset. Any validation rows are whole `validation_groups`.

    With several `starts` of Levenberg-Marquardt, the one with the lowest validation error is kept. Network i
    records its error on `tests[i]` in each epoch, if there is such a test, and learns nothing from those
    rows.
    """
    sets = list(map(with_longer_steps, sets))
    scaled = [ScaledData.of(data, spec) for data in sets]
    splits = [
        divide(validation_groups(data, spec), [spec.validation_fraction], np.random.default_rng(seed))
        for data, seed in zip(sets, seeds, strict=True)
    ]
    for index, test in enumerate(tests):
        scaled[index] = scaled[index].followed_by(test)
        splits[index].append(len(sets[index]) + np.arange(len(test)))
    with single_thread():
        if spec.trainer == "torch":
            return fit_torch(scaled, spec, splits, seeds)
        best = []
        for rows, split, seed in zip(scaled, splits, seeds, strict=True):
            fits = [fit_least_squares(rows, spec, split, seed + start) for start in range(starts)]
            best.append(min(fits, key=validation_mse))
        return best


def fit_sizes(
    sets: Sequence[Dataset], spec: NetworkSpec, shapes: Sequence[tuple[int, ...]], seeds: Sequence[int]
) -> list[list[NetworkFit]]:
    """Fit a network of each hidden shape to each dataset, all at once by Adam. Index as [shape][dataset]."""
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
