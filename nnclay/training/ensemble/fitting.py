"""Trains every recipe on grouped folds, and mixes them into the members of one Surrogate."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from nnclay.model.member import Member
from nnclay.model.network import Network
from nnclay.model.ops import Array
from nnclay.model.scaling import Scaling
from nnclay.training.dataset import Dataset
from nnclay.training.encoding import choose_features
from nnclay.training.ensemble.learner import Learned, side_by_side
from nnclay.training.ensemble.mixing import mixing_shares
from nnclay.training.ensemble.recipes import LADDER, RECIPES, SMOOTH, Recipe
from nnclay.training.result import HistoryRow
from nnclay.training.splits import grouped_folds
from nnclay.training.threads import single_thread

_FOLDS = 5
_LOW_NOISE = 0.6  # of the target's deviation
_NETWORKS_ON_ALL_ROWS = 12  # divided among the recipes by their shares
_LINKS: dict[str, Callable[[Array], Array]] = {"identity": np.asarray, "log": np.log, "sqrt": np.sqrt}
_INVERSES: dict[str, Callable[[Array], Array]] = {
    "identity": np.asarray,
    "log": np.exp,
    "sqrt": lambda v: v.clip(0) ** 2,
}
# How far past the largest target a linked output may go, in its standard deviations.
_HEADROOM = {"log": 0.5, "sqrt": 3.0}


@dataclass(frozen=True, eq=False)
class Ensemble:
    members: tuple[Member, ...]
    held_out: Array  # (rows, targets): predictions from networks and shares that did not see the row's soil
    shares: dict[str, dict[str, float]]  # by target, then recipe
    histories: dict[str, list[HistoryRow]]  # in standardised units


@dataclass(frozen=True, eq=False)
class _Candidate:
    recipe: Recipe
    member: Member  # with the first network, and no share yet
    x: Array
    y: Array
    learned: Learned
    errors: Array

    @property
    def rmse(self) -> float:
        return float(np.sqrt(np.mean(self.errors**2)))


def _try(
    recipe: Recipe, data: Dataset, target: Array, folds: list[Array], rng: np.random.Generator
) -> _Candidate | None:
    features = choose_features(data, recipe.derived, recipe.logs)
    if not recipe.learner.suits(len(data), len(features)):
        return None
    link = recipe.link if target.min() > 0 else "identity"
    inputs, linked = data.feature_values().block(features), _LINKS[link](target)[:, None]
    before, after = Scaling.standard(inputs), Scaling.standard(linked)
    x, y = before.apply(inputs), after.apply(linked)[:, 0]
    learned = recipe.learner.cross_fit(x, y, folds, rng)
    ceiling = linked.max(axis=0) + _HEADROOM[link] * linked.std() if link in _HEADROOM else None
    held_out = _INVERSES[link](
        np.minimum(after.reverse(learned.held_out), np.inf if ceiling is None else ceiling)
    )
    member = Member(features, before, learned.networks[0], after, np.empty(0), link, ceiling)
    return _Candidate(recipe, member, x, y, learned, held_out - target)


def _candidates(
    data: Dataset, target: Array, folds: list[Array], rng: np.random.Generator
) -> list[_Candidate]:
    found = [candidate for recipe in RECIPES if (candidate := _try(recipe, data, target, folds, rng))]
    best = min(candidate.rmse for candidate in found)
    if best > _LOW_NOISE * target.std():
        return found
    specialists, previous = [_try(SMOOTH, data, target, folds, rng)], best
    # Capacity follows the data: where a line clearly fails, networks double in size while that pays.
    for recipe in LADDER if best < 0.6 * found[0].rmse else ():
        specialists.append(larger := _try(recipe, data, target, folds, rng))
        if larger is None or larger.rmse > 0.85 * previous:
            break
        previous = larger.rmse
    return found + [candidate for candidate in specialists if candidate and candidate.rmse < 0.95 * best]


def _members(candidate: _Candidate, shares: Array, rng: np.random.Generator) -> list[Member]:
    count = round(_NETWORKS_ON_ALL_ROWS * float(shares.sum()))
    more = candidate.recipe.learner.fit_more(candidate.x, candidate.y, count, rng) if count else []
    networks: list[Network] = candidate.learned.networks + more
    if len(networks[0].layers) == 2:
        networks = [side_by_side(networks)]
    return [replace(candidate.member, network=network, shares=shares / len(networks)) for network in networks]


def fit_ensemble(data: Dataset, seed: int) -> Ensemble:
    """Each target gets its own networks and shares."""
    rng = np.random.default_rng(seed)
    folds = grouped_folds(data.soils, _FOLDS, rng)
    members: list[Member] = []
    held_out, shares_by_target, histories = data.y.copy(), {}, {}
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        for index, name in enumerate(data.target_names):
            candidates = _candidates(data, data.y[:, index], folds, rng)
            errors = np.column_stack([candidate.errors for candidate in candidates])
            for fold in folds:
                held_out[fold, index] += errors[fold] @ mixing_shares(errors[~fold], data.soils[~fold], rng)
            shares = mixing_shares(errors, data.soils, rng)
            used = [
                (candidate, share) for candidate, share in zip(candidates, shares, strict=True) if share > 0
            ]
            shares_by_target[name] = {candidate.recipe.name: float(share) for candidate, share in used}
            for candidate, share in used:
                members += _members(candidate, share * np.eye(len(data.targets))[:, [index]], rng)
                if candidate.learned.history:
                    histories[f"{name}: {candidate.recipe.name}"] = candidate.learned.history
    return Ensemble(tuple(members), np.maximum(held_out, data.floor()), shares_by_target, histories)
