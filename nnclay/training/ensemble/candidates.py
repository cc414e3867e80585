"""One recipe, trained on the inner folds of one target."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.network import Network, side_by_side
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.training.ensemble.learner import Learned, Problem, held_out_predictions
from nnclay.training.ensemble.recipes import Recipe
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import (
    choose_features,
    feature_directions,
    levelled_off,
    presence_flags,
)
from nnclay.training.preparation.links import Link

_WELL_MEASURED = 0.8  # share of the rows
_COPIES_SAY = 0.4  # the masked copies' share of the weight


@dataclass(frozen=True, eq=False)
class TargetData:
    """The rows in which one target was measured, followed by masked copies of them."""

    data: Dataset
    tests: int  # how many of the rows are real
    weights: Array
    fold_of_row: Array
    imputer: Imputer | None
    values: FeatureValues

    @property
    def target(self) -> Array:
        return self.data.y[:, 0]

    @property
    def real(self) -> Dataset:
        return self.data.take(np.arange(self.tests))


@dataclass(frozen=True, eq=False)
class Candidate:
    recipe: Recipe
    member: Member  # with the first network, and no share yet
    link: Link
    problem: Problem
    learned: Learned

    def held_out(self, values: FeatureValues, fold_of_row: Array, strictly: bool = False) -> Array:
        x = self.member.input_scaling.apply(values.block(self.member.features))
        scaled = held_out_predictions(self.learned.by_fold, x, fold_of_row)
        if strictly and self.learned.strictly_by_fold:
            scaled = (scaled + held_out_predictions(self.learned.strictly_by_fold, x, fold_of_row)) / 2
        return self.link.inverse(self.member.output_scaling.reverse(scaled))

    def members(
        self, shares: Array, gap_shares: Array | None, count: int, rng: np.random.Generator
    ) -> list[Member]:
        """With up to `count` more networks, trained on all rows."""
        networks: list[Network] = self.learned.kept + (
            self.recipe.learner.fit_more(self.problem, count, rng) if count else []
        )
        if len(networks[0].layers) == 2:
            networks = [side_by_side(networks)]
        each = None if gap_shares is None else gap_shares / len(networks)
        return [
            replace(self.member, network=n, shares=shares / len(networks), gap_shares=each) for n in networks
        ]


def _well_measured(data: Dataset) -> list[str]:
    shares = data.measured.mean(axis=0)
    least = min(_WELL_MEASURED, np.sort(shares)[-2:][0])
    return [variable.name for variable, share in zip(data.inputs, shares, strict=True) if share >= least]


def try_recipe(recipe: Recipe, target_data: TargetData, rng: np.random.Generator) -> Candidate | None:
    real, rows, weights = target_data.real, target_data.tests, target_data.weights[: target_data.tests]
    only = _well_measured(real) if recipe.view == "well measured" else None
    if only is not None and len(only) == len(real.inputs):
        return None
    features = choose_features(real, recipe.derived, recipe.logs, target_data.imputer, only)
    if target_data.imputer is not None and not recipe.is_a_line:
        # An input that was measured only on ordinary soils must not carry a peat's prediction away.
        features = levelled_off(features, target_data.values.block(features))
    if recipe.view == "flagged":
        features, rows = features + presence_flags(target_data.data), len(target_data.data)
        copies = target_data.weights[target_data.tests :]
        weights = np.concatenate(
            [weights * (1 - _COPIES_SAY), copies * _COPIES_SAY * target_data.tests / max(copies.sum(), 1e-9)]
        )
    link = Link.of(recipe.link, target_data.target)
    inputs, linked = target_data.values.block(features)[:rows], link.apply(target_data.target[:rows, None])
    before, after = Scaling.standard(inputs), Scaling.standard(linked)
    problem = Problem(
        before.apply(inputs), after.apply(linked)[:, 0], weights, feature_directions(real, features)
    )
    if not recipe.learner.suits(problem):
        return None
    folds = [target_data.fold_of_row[:rows] == fold for fold in range(target_data.fold_of_row.max() + 1)]
    learned = recipe.learner.cross_fit(problem, folds, rng)
    member = Member(features, before, learned.kept[0], after, np.empty(0), link.name, link.ceiling)
    return Candidate(recipe, member, link, problem, learned)
