"""Trains every recipe on grouped folds, and mixes them into the members of one Surrogate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import Array
from nnclay.training.ensemble.candidates import Candidate, try_recipe
from nnclay.training.ensemble.folds import Folds, make_folds
from nnclay.training.ensemble.mixing import shares_by_gaps
from nnclay.training.ensemble.recipes import (
    BY_NAME,
    GAP_RECIPES,
    RECIPES,
    SPECIALISTS,
    Recipe,
)
from nnclay.training.ensemble.related_targets import related_targets
from nnclay.training.ensemble.swings import SwingTest
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import completed
from nnclay.training.preparation.load_steps import exposure_of, exposures, per_exposure, with_longer_steps
from nnclay.training.preparation.masking import Probes, has_gaps
from nnclay.training.preparation.slips import amid_other_folds, find_suspects, slips_among
from nnclay.training.threads import single_thread
from nnclay.training.trainers.result import HistoryRow

# The specialists are tried if the best error is below this share of a line's, or of the target's deviation.
_FAR_FROM_LINEAR, _LOW_NOISE = 0.75, 0.15
_SLIP_ROUNDS = 2  # a gross one can hide another
_LEADING_KINDS = 4  # they hold most of the shares

Errors = dict[Candidate, Array]  # held out, as (rows, targets)


@dataclass(frozen=True, eq=False)
class Ensemble:
    members: tuple[Member, ...]
    # (rows, then probes; targets): by networks that did not see the row's fold, at the other folds' shares
    held_out: Array
    slips: Array  # (rows, targets): the measurements that were not learned from
    unexplained: Array  # the same shape: suspect values that were learned from
    shares: dict[str, dict[str, float]]  # by target, then recipe
    histories: dict[str, list[HistoryRow]]  # in standardised units


def _of_targets(data: Dataset, family: Array) -> Dataset:
    return replace(data, targets=tuple(data.targets[index] for index in family), y=data.y[:, family])


def usual_recipes(data: Dataset) -> tuple[Recipe, ...]:
    return RECIPES + GAP_RECIPES if data.has_optional_inputs else RECIPES


def tried(recipes: Sequence[Recipe], folds: Folds, rng: np.random.Generator) -> Errors:
    found: Errors = {}
    for recipe, own in zip(recipes, rng.spawn(len(recipes)), strict=True):
        candidate = try_recipe(recipe, folds, own, found)
        if candidate is not None:
            found[candidate] = folds.errors(candidate.held_out(folds.values, folds.fold_of_row))
    return found


def calls_for_specialists(found: Errors, folds: Folds) -> bool:
    weights = folds.weights[: folds.tests] * folds.trust[-1]
    variances = folds.link.apply(folds.real.y).var(axis=0).clip(1e-300)
    sizes = {
        candidate: np.sqrt(np.average((errors[: folds.tests] ** 2 / variances).mean(axis=1), weights=weights))
        for candidate, errors in found.items()
    }
    line = min(size for candidate, size in sizes.items() if candidate.recipe.is_a_line)
    return bool(min(sizes.values()) < max(_FAR_FROM_LINEAR * line, _LOW_NOISE))


def _suspects(found: Errors, folds: Folds) -> Array:
    real = folds.real
    predictions = np.stack(list(map(folds.with_errors, found.values())), axis=2)[: folds.tests]
    by_target = [find_suspects(y, predictions[:, index], real.groups) for index, y in enumerate(real.y.T)]
    return np.column_stack(by_target) & amid_other_folds(real, folds.fold_of_row[: folds.tests])[:, None]


def _slips(data: Dataset, suspects: Array, found: Errors, folds: Folds) -> Array:
    """The `suspects` that a power of ten makes fit, judged by networks that were trained without them all."""
    fold_of_row = np.zeros(len(data), dtype=int)
    fold_of_row[~suspects.all(axis=1)] = folds.fold_of_row[: folds.tests]
    values = data.feature_values(folds.imputer)
    predictions = np.stack([candidate.held_out(values, fold_of_row) for candidate in found], axis=2)
    return np.column_stack(
        [slips_among(suspects[:, index], y, predictions[:, index]) for index, y in enumerate(data.y.T)]
    )


def _trained(
    data: Dataset, imputer: Imputer | None, recipes: Sequence[Recipe] | None, rng: np.random.Generator
) -> tuple[Folds, Errors]:
    folds = make_folds(data, imputer, rng)
    found = tried(recipes or usual_recipes(data), folds, rng)
    if recipes is None and calls_for_specialists(found, folds):
        found |= tried(SPECIALISTS, folds, rng)
    return folds, found


def _without_values(data: Dataset, left_out: Array) -> Dataset:
    """A row goes only if all its targets are `left_out`. Otherwise those are estimated from its others."""
    rest = replace(data, y=np.where(left_out, np.nan, data.y)).take(np.flatnonzero(~left_out.all(axis=1)))
    return replace(rest, y=completed(rest.y))


def _trained_without_slips(
    data: Dataset, imputer: Imputer | None, recipes: Sequence[Recipe] | None, rng: np.random.Generator
) -> tuple[Folds, Errors, Array, Array]:
    """Train every recipe, and again without any slips. Also returns those and the other suspect values."""
    on_all = _trained(data, imputer, recipes, rng)
    suspects = np.zeros(data.y.shape, dtype=bool)
    if recipes is not None or data.is_of_load_steps:  # a slip in a stage would spread over several steps
        return *on_all, suspects, suspects
    folds, found = on_all
    if data.keeps_slips:
        return *on_all, suspects, _suspects(found, folds)
    for _ in range(_SLIP_ROUNDS):
        further = _suspects(found, folds)
        if not further.any():
            break
        suspects[~suspects.all(axis=1)] |= further
        folds, found = _trained(_without_values(data, suspects), imputer, recipes, rng)
    slips = _slips(data, suspects, found, folds) if suspects.any() else suspects
    if not slips.any():
        folds, found = on_all
    elif not np.array_equal(slips, suspects):
        folds, found = _trained(_without_values(data, slips), imputer, recipes, rng)
    return folds, found, slips, suspects & ~slips


def _mixed(
    candidates: Sequence[Candidate], shares: Array, rows: Dataset, folds: Array, imputer: Imputer | None
) -> Array:
    """`shares` is (folds, 2, kinds), and `folds` has each row's."""
    values, own = rows.feature_values(imputer), shares[folds, has_gaps(rows).astype(int)]
    parts = (
        c.held_out(values, folds) * own[:, [kind]] for kind, c in enumerate(candidates) if own[:, kind].any()
    )
    return sum(parts, np.zeros((len(rows), 1)))


def _shares_and_members(
    found: Errors, folds: Folds, place: Array, rng: np.random.Generator
) -> tuple[Array, dict[Candidate, list[Member]]]:
    """The shares without each fold in turn and then with all, and the networks of each recipe that has one.

    `place` is (all targets, the family's), with a 1 where they are the same.
    """
    errors, lines = np.stack(list(found.values()), axis=2), np.array([c.recipe.is_a_line for c in found])
    shares = np.array([shares_by_gaps(folds, errors, lines, fold, rng) for fold in range(folds.count + 1)])
    members = {}
    for candidate, (plain, with_gaps) in zip(found, shares[-1].T, strict=True):
        if plain + with_gaps > 0:
            gap_shares = None if folds.imputer is None else (with_gaps - plain) * place
            members[candidate] = candidate.members(plain * place, gap_shares, rng)
    return shares, members


def _fit_family(
    data: Dataset,
    family: Array,
    imputer: Imputer | None,
    probes: Probes | None,
    recipes: Sequence[Recipe] | None,
    rng: np.random.Generator,
) -> Ensemble:
    """Its arrays have a column for each target of the family."""
    own, measured = _of_targets(data, family), ~np.isnan(data.y[:, family[0]])
    slips, unexplained = np.zeros((2, *own.y.shape), dtype=bool)
    folds, found, slips[measured], unexplained[measured] = _trained_without_slips(
        own.take(measured), imputer, recipes, rng
    )
    place, swing_test = np.eye(len(data.targets))[:, family], SwingTest(folds, found)
    while True:
        shares, members = _shares_and_members(found, folds, place, rng)
        wild = swing_test.wild(members)
        if not wild or len(wild) == len(found):
            break
        found = {candidate: errors for candidate, errors in found.items() if candidate not in wild}

    fold_of_row = np.zeros(len(data), dtype=int)  # no network saw a slip, so any fold will do
    fold_of_row[measured & ~slips.all(axis=1)] = folds.fold_of_row[: folds.tests]
    parts = [(data, np.arange(len(data))), *([(probes.data, probes.rows)] if probes else [])]
    held_out = [
        np.where(
            measured[origin, None], _mixed(list(found), shares, rows, fold_of_row[origin], imputer), np.nan
        )
        for rows, origin in parts
    ]

    by_recipe = {
        candidate.recipe.name: float(share)
        for candidate, share in zip(found, shares[-1].mean(axis=0), strict=True)
        if candidate in members
    }
    histories = {
        f"{own.target_names[0]}: {candidate.recipe.name}": candidate.by_fold[0].history
        for candidate in members
        if candidate.by_fold[0].history
    }
    return Ensemble(
        tuple(member for networks in members.values() for member in networks),
        np.vstack(held_out),
        slips,
        unexplained,
        dict.fromkeys(own.target_names, by_recipe),
        histories,
    )


def quick_held_out(
    data: Dataset,
    shares: dict[str, dict[str, float]],
    imputer: Imputer | None,
    seed: int,
    masks: Sequence[Array] = (),
) -> Array:
    """Held-out predictions as (rows, targets), by an ensemble's leading recipes at their `shares`.

    Each of the `masks` is held out in turn, and a row in none gets NaN. Without masks, folds are drawn.
    """
    rng, predicted = np.random.default_rng(seed), np.full(data.y.shape, np.nan)
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        for family in related_targets(data):
            measured, by_recipe = ~np.isnan(data.y[:, family[0]]), shares[data.target_names[family[0]]]
            given = [mask[measured] for mask in masks if 0 < mask[measured].sum() < measured.sum() - 2]
            if masks and not given:
                continue
            folds = make_folds(per_exposure(_of_targets(data, family).take(measured)), imputer, rng, given)
            leading = sorted(by_recipe, key=by_recipe.__getitem__)[-_LEADING_KINDS:]
            found = tried([BY_NAME[name] for name in leading], folds, rng)
            weights = [by_recipe[candidate.recipe.name] for candidate in found]
            errors = np.average(list(found.values()), axis=0, weights=weights)
            predicted[np.ix_(measured, family)] = folds.with_errors(errors)[: folds.tests]
    return np.maximum(predicted * exposures(data), data.floor())


def fit_ensemble(
    data: Dataset,
    seed: int,
    imputer: Imputer | None = None,
    probes: Probes | None = None,
    recipes: Sequence[Recipe] | None = None,
) -> Ensemble:
    """Each family of targets gets its own networks and shares, from the rows where it was measured."""
    rng, learned = np.random.default_rng(seed), per_exposure(with_longer_steps(data))
    families = related_targets(data)
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        parts = [_fit_family(learned, family, imputer, probes, recipes, rng) for family in families]
    order = np.concatenate(families).argsort()
    found = np.hstack([part.held_out for part in parts])[:, order]
    of_probes = found[len(learned) :] * (exposures(probes.data) if probes else 1)
    shares = {name: own for part in parts for name, own in part.shares.items()}
    return Ensemble(
        tuple(replace(member, exposure=exposure_of(data)) for part in parts for member in part.members),
        np.maximum(np.vstack([found[: len(data)] * exposures(data), of_probes]), data.floor()),
        np.hstack([part.slips for part in parts])[: len(data), order],
        np.hstack([part.unexplained for part in parts])[: len(data), order],
        {name: shares[name] for name in data.target_names},
        {name: own for part in parts for name, own in part.histories.items()},
    )
