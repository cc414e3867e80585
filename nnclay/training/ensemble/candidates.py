"""One recipe, trained on the inner folds. A fold's network owes nothing to that fold's targets."""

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
from nnclay.training.ensemble.learner import Learned, Problem, blocks
from nnclay.training.ensemble.recipes import Recipe
from nnclay.training.ensemble.related_targets import narrowed
from nnclay.training.preparation.feature_engineering import (
    choose_features,
    feature_directions,
    levelled_off,
    presence_flags,
    without_long_tails,
)
from nnclay.training.preparation.links import Link

_COPIES_SAY = 0.4  # the masked copies' share of the weight


@dataclass(frozen=True, eq=False)
class _Transform:
    """From a problem's targets back to their own units."""

    link: Link
    scaling: Scaling


@dataclass(frozen=True, eq=False)
class Candidate:
    recipe: Recipe
    features: tuple[Feature, ...]
    input_scaling: Scaling
    transforms: list[_Transform]  # without each fold in turn, and then on all rows
    problem: Problem  # on all rows
    by_fold: list[Learned]

    def held_out(self, values: FeatureValues, fold_of_row: Array) -> Array:
        """Each row by the network that was trained without its fold."""
        x = self.input_scaling.apply(values.block(self.features))
        predicted = np.full((len(x), self.problem.y.shape[1]), np.nan)
        for fold, (own, learned) in enumerate(zip(self.transforms, self.by_fold, strict=False)):
            for rows in blocks(np.flatnonzero(fold_of_row == fold)):
                predicted[rows] = own.link.inverse(own.scaling.reverse(learned.network(x[rows])))
        return predicted

    def _networks(self, rng: np.random.Generator) -> list[Network]:
        learner, whole = self.recipe.learner, self.transforms[-1]
        networks = learner.refit(self.problem, self.by_fold, rng)
        for own, learned in zip(self.transforms, self.by_fold if learner.keeps_folds else (), strict=False):
            gain, offset = whole.scaling.gain / own.scaling.gain, whole.scaling.apply(own.scaling.offset)
            networks.append(learned.network.followed_by(np.diag(gain), offset))
        return [side_by_side(networks)] if len(networks) > 1 and len(networks[0].layers) == 2 else networks

    def members(self, shares: Array, gap_shares: Array | None, rng: np.random.Generator) -> list[Member]:
        whole = self.transforms[-1]
        networks = [narrowed(network, self.problem) for network in self._networks(rng)]
        each = None if gap_shares is None else gap_shares / len(networks)
        first = Member(
            self.features,
            self.input_scaling,
            networks[0],
            whole.scaling,
            shares / len(networks),
            whole.link.name,
            whole.link.ceiling,
            each,
        )
        return [replace(first, network=network) for network in networks]


def _row_weights(recipe: Recipe, folds: Folds, fold: int) -> Array:
    """Of the real rows and, if the recipe learns from them, the masked copies."""
    real, copies = np.split(folds.weights, [folds.tests])
    if recipe.flagged:
        return np.concatenate(
            [real * (1 - _COPIES_SAY), copies * _COPIES_SAY * folds.tests / max(copies.sum(), 1e-9)]
        )
    # Squared, as the networks may get much nearer to complete rows than the one that judged the trust.
    return real * folds.trust[fold] ** 2


def try_recipe(
    recipe: Recipe, folds: Folds, rng: np.random.Generator, earlier: Iterable[Candidate] = ()
) -> Candidate | None:
    """None if it does not suit the data, or comes to the same as an `earlier` one."""
    real = folds.real
    if folds.link.name == "log":
        recipe = recipe.for_decades()
    features = choose_features(real, recipe.derived, recipe.logs, folds.imputer)
    if recipe.evened:
        features = without_long_tails(features, folds.values.block(features))
    # One wild input, such as a peat's among clays, must not carry a prediction away.
    features = levelled_off(features, folds.values.block(features))
    if recipe.flagged:
        features += presence_flags(folds.data)
    inputs = folds.values.block(features)[: None if recipe.flagged else folds.tests]
    before, directions = Scaling.standard(inputs), feature_directions(real, features)
    x, link_name, problems, transforms = before.apply(inputs), Link.of(recipe.link, real.y).name, [], []
    for fold in range(folds.count + 1):
        rows = np.flatnonzero(folds.fold_of_row[: len(x)] != fold)
        link = Link.of(link_name, folds.data.y[rows])
        linked = link.apply(folds.data.y[rows])
        after, weights = Scaling.standard(linked), _row_weights(recipe, folds, fold)[rows]
        problems.append(
            Problem(x[rows], after.apply(linked), weights, directions, folds.data.fold_groups[rows])
        )
        transforms.append(_Transform(link, after))
    is_new = all(
        (own.recipe.learner, own.features, own.transforms[-1].link.name)
        != (recipe.learner, features, link_name)
        for own in earlier
    )
    if not (is_new and recipe.learner.suits(problems[-1])):
        return None
    return Candidate(
        recipe, features, before, transforms, problems[-1], recipe.learner.fit(problems[:-1], rng)
    )
