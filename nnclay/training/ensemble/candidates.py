"""Trains one recipe on the inner folds. A fold's network never sees that fold's targets."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.features import Feature, FeatureValues
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.network import Network, side_by_side
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.training.ensemble.folds import Folds
from nnclay.training.ensemble.learner import Learned, Problem
from nnclay.training.ensemble.recipes import MOST_ROWS, Recipe
from nnclay.training.ensemble.related_targets import narrowed
from nnclay.training.preparation.encodings import squashed
from nnclay.training.preparation.feature_engineering import (
    choose_features,
    feature_directions,
    levelled_off,
    presence_flags,
    without_long_tails,
)
from nnclay.training.preparation.links import Link
from nnclay.training.preparation.splits import blocks

_COPIES_WEIGHT = 0.4  # the masked copies' share of the total weight


@dataclass(frozen=True, eq=False)
class _Transform:
    """The link and the scaling that turn targets in their own units into a problem's targets."""

    link: Link
    scaling: Scaling


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recipe that has been trained on the inner folds, and may get a share of the ensemble."""

    recipe: Recipe
    features: tuple[Feature, ...]
    input_scaling: Scaling
    transforms: list[_Transform]  # fitted without each fold in turn, and last to all rows
    problem: Problem  # holds the rows of every fold
    by_fold: list[Learned]  # trained without each fold in turn

    def held_out(self, values: FeatureValues, fold_of_row: Array) -> Array:
        """Predict each row by the network that was trained without its fold. A row in no fold gets NaN."""
        x = self.input_scaling.apply(values.block(self.features))
        predicted = np.full((len(x), self.problem.y.shape[1]), np.nan)
        for fold, (transform, learned) in enumerate(zip(self.transforms, self.by_fold, strict=False)):
            for rows in blocks(np.flatnonzero(fold_of_row == fold)):
                predicted[rows] = transform.link.inverse(transform.scaling.reverse(learned.network(x[rows])))
        return predicted

    def _networks(self, rng: np.random.Generator) -> list[Network]:
        """The final networks.

        Several that have one hidden layer are merged into one that gives their mean.
        """
        learner, whole = self.recipe.learner, self.transforms[-1]
        networks = learner.refit(self.problem, self.by_fold, rng)
        if learner.keeps_folds:
            for transform, learned in zip(self.transforms, self.by_fold, strict=False):
                # Convert the outputs from the fold's scaling to that of all rows.
                gain = whole.scaling.gain / transform.scaling.gain
                offset = whole.scaling.apply(transform.scaling.offset)
                networks.append(learned.network.followed_by(np.diag(gain), offset))
        return [side_by_side(networks)] if len(networks) > 1 and len(networks[0].layers) == 2 else networks

    def members(self, shares: Array, gap_shares: Array | None, rng: np.random.Generator) -> list[Member]:
        """Train the final networks and return them as members, which divide the recipe's `shares` equally."""
        whole = self.transforms[-1]
        networks = [narrowed(network, self.problem) for network in self._networks(rng)]
        gap_shares_each = None if gap_shares is None else gap_shares / len(networks)
        first = Member(
            self.features,
            self.input_scaling,
            networks[0],
            whole.scaling,
            shares / len(networks),
            gap_shares=gap_shares_each,
        )
        return [replace(whole.link.applied_to(first), network=network) for network in networks]


def _row_weights(recipe: Recipe, folds: Folds, fold: int) -> Array:
    """The training weights of the real rows, and then of the masked copies if the recipe uses those."""
    real, copies = np.split(folds.weights, [folds.tests])
    if recipe.flagged:
        of_copies = copies * _COPIES_WEIGHT * folds.tests / max(copies.sum(), 1e-9)
        return np.concatenate([real * (1 - _COPIES_WEIGHT), of_copies])
    # The trust is squared, since a network may fit complete rows far better than the model that judged it.
    return real * folds.trust[fold] ** 2


def _features(recipe: Recipe, folds: Folds) -> tuple[Feature, ...]:
    features = choose_features(folds.real, recipe.derived, recipe.logs, folds.imputer)
    if recipe.evened:
        features = without_long_tails(features, folds.values.block(features))
    values = folds.values.block(features)
    # One wild input, such as a peat's among clays, must not carry a prediction away.
    features = levelled_off(features, values)
    if recipe.squashed:
        features = squashed(features, values)
    return features + presence_flags(folds.data) if recipe.flagged else features


def try_recipe(
    recipe: Recipe, folds: Folds, rng: np.random.Generator, earlier: Iterable[Candidate] = ()
) -> Candidate | None:
    """Train a recipe on each of the folds.

    Returns None if the recipe does not suit the data, or if on these data it is the same as an `earlier` one.
    """
    if folds.link.name == "log":
        recipe = recipe.for_decades()
    features = _features(recipe, folds)
    x = folds.values.block(features)[: None if recipe.flagged else folds.tests]
    input_scaling, directions = Scaling.standard(x), feature_directions(folds.real, features)
    x, link_name = input_scaling.apply(x), Link.of(recipe.link, folds.real.y).name
    problems, transforms = [], []
    for fold in range(folds.count + 1):  # the last number is no fold's, so its problem has all the rows
        rows = np.flatnonzero(folds.fold_of_row[: len(x)] != fold)
        link = Link.of(link_name, folds.data.y[rows])
        linked = link.apply(folds.data.y[rows])
        output_scaling, weights = Scaling.standard(linked), _row_weights(recipe, folds, fold)[rows]
        problem = Problem(
            x[rows], output_scaling.apply(linked), weights, directions, folds.data.fold_groups[rows]
        )
        problems.append(problem.sample(recipe.most_rows if fold < folds.count else MOST_ROWS, rng))
        transforms.append(_Transform(link, output_scaling))
    is_new = all(
        (other.recipe.learner, other.features, other.transforms[-1].link.name)
        != (recipe.learner, features, link_name)
        for other in earlier
    )
    if not (is_new and recipe.learner.suits(problems[-1])):
        return None
    del x, problem  # on a long table, the memory is needed for training
    by_fold = recipe.learner.fit(problems[:-1], rng)
    return Candidate(recipe, features, input_scaling, transforms, problems[-1], by_fold)
