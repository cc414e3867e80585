"""Trains every recipe on grouped folds, and mixes them into the members of one Surrogate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.training.ensemble.candidates import Candidate, TargetData, try_recipe
from nnclay.training.ensemble.mixing import mixing_shares, toward_simplest, typical_squared_error
from nnclay.training.ensemble.recipes import (
    BY_NAME,
    GAP_RECIPES,
    LADDER,
    PATIENT,
    RECIPES,
    SPECIALISTS,
    Recipe,
)
from nnclay.training.ensemble.relu_nets import ReluNets
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.load_steps import exposure_of, exposures, per_exposure, with_longer_steps
from nnclay.training.preparation.masking import Probes, has_gaps, randomly_masked
from nnclay.training.preparation.splits import INNER_FOLDS, grouped_folds
from nnclay.training.threads import single_thread
from nnclay.training.trainers.result import HistoryRow

_LOW_NOISE = 0.6  # an error below this share of the target's deviation calls for the specialists
_VERY_LOW_NOISE, _PATIENT_ROWS = 0.33, 400  # these two for the patient network
_FAR_FROM_LINEAR = 0.6  # and one below this share of a line's calls for larger networks
_WORTH_DOUBLING = 0.85  # the error that a doubled network must get below, as a share of the last one's
_CLEARLY_BETTER = 0.98  # the same for a specialist to join the mix
_NETWORKS_ON_ALL_ROWS = 12  # divided among the recipes by their shares
_LEADING_KINDS = 4  # they hold most of the shares, at a quarter of the cost
_MASKED_ROWS = (300, 4)  # a small table is copied until it has this many, up to so many times
_OTHER_ROWS_SAY = 0.15  # of complete rows in the shares for rows with gaps, and the other way round


@dataclass(frozen=True, eq=False)
class Ensemble:
    members: tuple[Member, ...]
    # (rows, then probes; targets): from networks and shares that did not see the row's soil
    held_out: Array
    shares: dict[str, dict[str, float]]  # by target, then recipe
    histories: dict[str, list[HistoryRow]]  # in standardised units


def _one_target(data: Dataset, index: int) -> Dataset:
    return replace(data, targets=(data.targets[index],), y=data.y[:, [index]])


def _target_data(data: Dataset, imputer: Imputer | None, rng: np.random.Generator) -> TargetData:
    """`data` has one target, measured in every row."""
    folds = grouped_folds(data.fold_groups, INNER_FOLDS, rng)
    if len(folds) < 2:  # a sweep's test rows may have taken the target's other sites
        folds = grouped_folds(data.soils, INNER_FOLDS, rng)
    if len(folds) < 2:
        raise InputError(f"{data.target_names[0]} was measured in too few groups for one to be held out.")
    rows, extended = np.arange(len(data)), data
    if imputer is not None:
        copies = int(np.clip(_MASKED_ROWS[0] // len(data), 1, _MASKED_ROWS[1]))
        copied, masked = randomly_masked(data, imputer, copies, rng)
        rows = np.concatenate([rows, copied])
        extended = replace(data.take(rows), x=np.vstack([data.x, masked.x]))
    fold_of_row = np.argmax(folds, axis=0)[rows]
    return TargetData(
        extended, len(data), data.weights[rows], fold_of_row, imputer, extended.feature_values(imputer)
    )


def _candidates(
    target_data: TargetData, recipes: Sequence[Recipe] | None, rng: np.random.Generator
) -> dict[Candidate, Array]:
    """Each with its held-out errors."""

    def tried(*recipes: Recipe) -> dict[Candidate, Array]:
        found = (try_recipe(recipe, target_data, rng) for recipe in recipes)
        return {
            c: c.held_out(target_data.values, target_data.fold_of_row) - target_data.target
            for c in found
            if c is not None
        }

    def size(errors: Array) -> float:
        return float(
            np.sqrt(
                np.average(errors[: target_data.tests] ** 2, weights=target_data.weights[: target_data.tests])
            )
        )

    if recipes is not None:
        return tried(*recipes)
    found = tried(*RECIPES, *(GAP_RECIPES if target_data.imputer else ()))
    line, best = size(next(iter(found.values()))), min(map(size, found.values()))
    if best > _LOW_NOISE * target_data.target.std():
        return found
    leader = min(found, key=lambda candidate: size(found[candidate])).recipe
    if (
        isinstance(leader.learner, ReluNets)
        and best < _VERY_LOW_NOISE * target_data.target.std()
        and target_data.tests >= _PATIENT_ROWS
    ):
        found |= tried(PATIENT)
    specialists, previous = tried(*SPECIALISTS), best
    for recipe in LADDER if best < _FAR_FROM_LINEAR * line else ():
        larger = tried(recipe)
        specialists |= larger
        error = min(map(size, larger.values()), default=np.inf)
        if error > _WORTH_DOUBLING * previous:
            break
        previous = error
    return found | {c: errors for c, errors in specialists.items() if size(errors) < _CLEARLY_BETTER * best}


def _weighted_shares(
    target_data: TargetData,
    errors: Array,
    lines: Array,
    rows: Array,
    emphasis: Array,
    rng: np.random.Generator,
) -> Array:
    """One share per kind, from the errors in `rows`. `emphasis` multiplies each row's weight."""
    errors, groups, weights = (
        errors[rows],
        target_data.data.fold_groups[rows],
        (target_data.weights * emphasis)[rows],
    )
    if target_data.data.sites is not None:
        weights = weights / typical_squared_error(errors, groups)
    return toward_simplest(mixing_shares(errors, groups, rng, weights), errors, groups, weights, lines)


def _shares(
    target_data: TargetData, errors: Array, lines: Array, rows: Array, rng: np.random.Generator
) -> Array:
    """(2, kinds): for complete rows and for rows with gaps, from the errors in `rows`."""
    if target_data.imputer is None:
        shares = _weighted_shares(target_data, errors, lines, rows, np.ones(len(errors)), rng)
        return np.array([shares, shares])
    complete, real = ~has_gaps(target_data.data), np.arange(len(errors)) < target_data.tests
    for_complete = np.where(complete, 1.0, _OTHER_ROWS_SAY)
    for_complete[~real] = 0.0
    for_gaps = np.where(complete, _OTHER_ROWS_SAY, 1.0)
    # Masked copies stand in for real gaps only as far as the table has none.
    for_gaps[~real] = complete[real].mean() ** 2 * target_data.tests / max((~real).sum(), 1)
    return np.array(
        [_weighted_shares(target_data, errors, lines, rows, own, rng) for own in (for_complete, for_gaps)]
    )


def _fit_target(
    data: Dataset,
    index: int,
    imputer: Imputer | None,
    probes: Probes | None,
    recipes: Sequence[Recipe] | None,
    rng: np.random.Generator,
) -> Ensemble:
    name, measured = data.target_names[index], ~np.isnan(data.y[:, index])
    target_data = _target_data(_one_target(data, index).take(measured), imputer, rng)
    found = _candidates(target_data, recipes, rng)
    errors, lines = np.column_stack(list(found.values())), np.array([c.recipe.is_a_line for c in found])
    by_fold = np.array(
        [
            _shares(target_data, errors, lines, target_data.fold_of_row != f, rng)
            for f in range(target_data.fold_of_row.max() + 1)
        ]
    )

    def mixed(rows: Dataset, folds: Array) -> Array:
        values, used = rows.feature_values(imputer), by_fold.max(axis=(0, 1)) > 0
        each = [
            c.held_out(values, folds, strictly=True) for c, needed in zip(found, used, strict=True) if needed
        ]
        return (np.column_stack(each) * by_fold[folds, has_gaps(rows).astype(int)][:, used]).sum(axis=1)

    folds, held_out = np.zeros(len(data), dtype=int), np.full(len(data), np.nan)
    folds[measured] = target_data.fold_of_row[: target_data.tests]
    held_out[measured] = mixed(target_data.real, folds[measured])
    if probes is not None:
        held_out = np.concatenate(
            [held_out, np.where(measured[probes.rows], mixed(probes.data, folds[probes.rows]), np.nan)]
        )
    shares = _shares(target_data, errors, lines, np.ones(len(errors), dtype=bool), rng)
    members, by_recipe, histories = [], {}, {}
    own = np.eye(len(data.targets))[:, [index]]
    for candidate, (plain, with_gaps) in zip(found, shares.T, strict=True):
        share = float(plain + with_gaps) / 2
        if share > 0:
            extra = None if imputer is None else (with_gaps - plain) * own
            members += candidate.members(plain * own, extra, round(_NETWORKS_ON_ALL_ROWS * share), rng)
            by_recipe[candidate.recipe.name] = share
            if candidate.learned.history:
                histories[f"{name}: {candidate.recipe.name}"] = candidate.learned.history
    return Ensemble(tuple(members), held_out[:, None], {name: by_recipe}, histories)


def quick_held_out(
    data: Dataset, shares: dict[str, dict[str, float]], imputer: Imputer | None, seed: int
) -> Array:
    """(rows, targets): held-out predictions of an ensemble's leading kinds at their shares, for a rough
    figure."""
    rng, predicted = np.random.default_rng(seed), np.full(data.y.shape, np.nan)
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        for index, name in enumerate(data.target_names):
            measured = ~np.isnan(data.y[:, index])
            target_data = _target_data(per_exposure(_one_target(data, index).take(measured)), imputer, rng)
            leading = sorted(shares[name], key=shares[name].__getitem__)[-_LEADING_KINDS:]
            found = _candidates(target_data, [BY_NAME[kind] for kind in leading], rng)
            errors = np.average(
                list(found.values()), axis=0, weights=[shares[name][c.recipe.name] for c in found]
            )
            predicted[measured, index] = (target_data.target + errors)[: target_data.tests]
    return np.maximum(predicted * exposures(data), data.floor())


def fit_ensemble(
    data: Dataset,
    seed: int,
    imputer: Imputer | None = None,
    probes: Probes | None = None,
    recipes: Sequence[Recipe] | None = None,
) -> Ensemble:
    """Each target gets its own networks and shares, from the rows where it was measured."""
    rng, learned = np.random.default_rng(seed), per_exposure(with_longer_steps(data))
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        parts = [
            _fit_target(learned, index, imputer, probes, recipes, rng) for index in range(len(data.targets))
        ]
    found = np.hstack([part.held_out for part in parts])
    held_out = [
        found[: len(data)] * exposures(data),
        found[len(learned) :] * (exposures(probes.data) if probes else 1),
    ]
    return Ensemble(
        tuple(replace(member, exposure=exposure_of(data)) for part in parts for member in part.members),
        np.maximum(np.vstack(held_out), data.floor()),
        {name: own for part in parts for name, own in part.shares.items()},
        {name: own for part in parts for name, own in part.histories.items()},
    )
