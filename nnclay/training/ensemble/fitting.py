"""Trains every recipe on grouped folds, and mixes them into the members of one Surrogate."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import listing
from nnclay.progress import report, reports_about
from nnclay.training.ensemble.candidates import Candidate, try_recipe
from nnclay.training.ensemble.folds import Folds, make_folds
from nnclay.training.ensemble.mixing import shares_by_gaps
from nnclay.training.ensemble.recipes import (
    BY_NAME,
    GAP_RECIPES,
    RECIPES,
    SPECIALISTS,
    Recipe,
    deep_recipes,
    is_idle,
)
from nnclay.training.ensemble.related_targets import related_targets
from nnclay.training.ensemble.swings import SwingTest
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import completed
from nnclay.training.preparation.load_steps import exposure_of, exposures, per_exposure, with_longer_steps
from nnclay.training.preparation.masking import Probes, has_gaps
from nnclay.training.preparation.slips import amid_other_folds, find_suspects, slips_among
from nnclay.training.preparation.splits import Fold
from nnclay.training.threads import single_thread
from nnclay.training.thresholds import LOW_NOISE
from nnclay.training.trainers.result import HistoryRow

_FAR_FROM_LINEAR = 0.75  # the specialists are tried if the best error is below this share of a line's
_SLIP_ROUNDS = 2  # a gross slip can hide a smaller one
_HARMLESS = 0.01  # of the squared error
_LEADING_KINDS = 4  # this many recipes hold most of the shares

Errors = dict[Candidate, Array]  # each candidate's held-out errors, as (rows, targets)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The members of the default model, with what was learned while they were trained."""

    members: tuple[Member, ...]
    # Predictions as (rows and then probes, targets). No network or share in one saw the row's fold.
    held_out: Array
    slips: Array  # a mask of shape (rows, targets): the measurements that were left out as slips
    unexplained: Array  # a mask of the same shape: the suspect values that were kept
    shares: dict[str, dict[str, float]]  # by target, then recipe
    histories: dict[str, list[HistoryRow]]  # in standardised units
    decisions: tuple[Decision, ...]  # on the recipes that were dropped


def _of_targets(data: Dataset, family: Array) -> Dataset:
    return replace(data, targets=tuple(data.targets[index] for index in family), y=data.y[:, family])


def usual_recipes(data: Dataset) -> tuple[Recipe, ...]:
    return RECIPES + GAP_RECIPES if data.has_optional_inputs else RECIPES


def tried(recipes: Sequence[Recipe], folds: Folds, rng: np.random.Generator) -> Errors:
    """Train each recipe that suits the data on the folds. Returns each candidate with its held-out errors."""
    candidates: Errors = {}
    for number, (recipe, recipe_rng) in enumerate(zip(recipes, rng.spawn(len(recipes)), strict=True)):
        report("recipes", number, len(recipes))
        with reports_about(f"the recipe {recipe.name}"):
            candidate = try_recipe(recipe, folds, recipe_rng, candidates)
        if candidate is not None:
            candidates[candidate] = folds.errors(candidate.held_out(folds.values, folds.fold_of_row))
    return candidates


def _error_sizes(candidates: Errors, folds: Folds) -> dict[Candidate, float]:
    """Each candidate's held-out RMSE, divided by the targets' standard deviation."""
    weights = folds.weights[: folds.tests] * folds.trust[-1]
    variances = folds.link.apply(folds.real.y).var(axis=0).clip(1e-300)
    return {
        candidate: np.sqrt(np.average((errors[: folds.tests] ** 2 / variances).mean(axis=1), weights=weights))
        for candidate, errors in candidates.items()
    }


def _with_further(
    candidates: Errors, recipes: Sequence[Recipe], folds: Folds, rng: np.random.Generator
) -> Errors:
    """Add those of the `recipes` that the errors of the candidates so far do not show to be idle."""
    sizes = _error_sizes(candidates, folds)
    leader, is_noisy = min(sizes, key=sizes.__getitem__).recipe, min(sizes.values()) >= LOW_NOISE
    useful = [recipe for recipe in recipes if not is_idle(recipe, folds.tests, leader, is_noisy)]
    return candidates | tried(useful, folds, rng)


def calls_for_specialists(candidates: Errors, folds: Folds) -> bool:
    """Whether the slower recipes are worth trying: a line fits badly, or the noise is low."""
    sizes = _error_sizes(candidates, folds)
    line = min(size for candidate, size in sizes.items() if candidate.recipe.is_a_line)
    return bool(min(sizes.values()) < max(_FAR_FROM_LINEAR * line, LOW_NOISE))


def _suspects(candidates: Errors, folds: Folds) -> Array:
    """A mask of shape (rows, targets) of the measurements that no candidate's held-out prediction nears."""
    real = folds.real
    predictions = np.stack(list(map(folds.with_errors, candidates.values())), axis=2)[: folds.tests]
    by_target = [find_suspects(y, predictions[:, index], real.groups) for index, y in enumerate(real.y.T)]
    return np.column_stack(by_target) & amid_other_folds(real, folds.fold_of_row[: folds.tests])[:, None]


def _slips(data: Dataset, suspects: Array, candidates: Errors, folds: Folds) -> Array:
    """A mask of the `suspects` that a power of ten makes fit.

    The candidates were trained without them all.
    """
    fold_of_row = np.zeros(len(data), dtype=int)
    fold_of_row[~suspects.all(axis=1)] = folds.fold_of_row[: folds.tests]
    values = data.feature_values(folds.imputer)
    predictions = np.stack([candidate.held_out(values, fold_of_row) for candidate in candidates], axis=2)
    return np.column_stack(
        [slips_among(suspects[:, index], y, predictions[:, index]) for index, y in enumerate(data.y.T)]
    )


def _are_harmless(suspects: Array, candidates: Errors, folds: Folds) -> bool:
    """Whether the suspect values are too slight to have moved any network, and none of them is a slip.

    A long table nearly always has a few, and training again without them would show nothing new.
    """
    errors = np.stack(list(candidates.values()), axis=2)[: folds.tests]
    for index, (marked, y) in enumerate(zip(suspects.T, folds.real.y.T, strict=True)):
        squares = np.median(errors[:, index], axis=1) ** 2
        if squares[marked].sum() > _HARMLESS * squares.sum():
            return False
        predictions = np.column_stack(
            [folds.with_errors(each)[: folds.tests, index] for each in candidates.values()]
        )
        if slips_among(marked, y, predictions).any():
            return False
    return True


def _trained(
    data: Dataset, imputer: Imputer | None, recipes: Sequence[Recipe] | None, rng: np.random.Generator
) -> tuple[Folds, Errors]:
    """Draw folds and train the `recipes` on them.

    By default, those are the usual ones and any specialists.
    """
    folds = make_folds(data, imputer, rng)
    candidates = tried(recipes or usual_recipes(data), folds, rng)
    if recipes is None and calls_for_specialists(candidates, folds):
        candidates = _with_further(candidates, SPECIALISTS, folds, rng)
    return folds, candidates


def _without_values(data: Dataset, left_out: Array) -> Dataset:
    """Remove the target values in the mask `left_out`.

    A row is dropped if all its targets are left out. Otherwise they are estimated from its other targets.
    """
    rest = replace(data, y=np.where(left_out, np.nan, data.y)).take(np.flatnonzero(~left_out.all(axis=1)))
    return replace(rest, y=completed(rest.y))


def _trained_without_slips(
    data: Dataset, imputer: Imputer | None, recipes: Sequence[Recipe] | None, rng: np.random.Generator
) -> tuple[Folds, Errors, Array, Array]:
    """Train every recipe, and train again without the slips if there are any.

    Returns the folds, the candidates' errors, a mask of the slips, and a mask of the other suspect values.
    """
    on_all = _trained(data, imputer, recipes, rng)
    suspects = np.zeros(data.y.shape, dtype=bool)
    if recipes is not None or data.is_of_load_steps:  # a slip in a stage would spread over several steps
        return *on_all, suspects, suspects
    folds, candidates = on_all
    if data.keeps_slips:
        return *on_all, suspects, _suspects(candidates, folds)
    for _ in range(_SLIP_ROUNDS):
        further = _suspects(candidates, folds)
        if not further.any():
            break
        if not suspects.any() and _are_harmless(further, candidates, folds):
            return *on_all, suspects, further
        suspects[~suspects.all(axis=1)] |= further
        folds, candidates = _trained(_without_values(data, suspects), imputer, recipes, rng)
    slips = _slips(data, suspects, candidates, folds) if suspects.any() else suspects
    if not slips.any():
        folds, candidates = on_all
    elif not np.array_equal(slips, suspects):
        folds, candidates = _trained(_without_values(data, slips), imputer, recipes, rng)
    return folds, candidates, slips, suspects & ~slips


def _mixed(
    candidates: Sequence[Candidate], shares: Array, rows: Dataset, fold_of_row: Array, imputer: Imputer | None
) -> Array:
    """The ensemble's held-out prediction of each row: the candidates' predictions, weighted by their shares.

    `shares` is (folds, 2, candidates). Its second axis has the shares for complete rows and for rows with
    gaps.
    """
    values, row_shares = rows.feature_values(imputer), shares[fold_of_row, has_gaps(rows).astype(int)]
    total = np.zeros((len(rows), 1))
    for kind, candidate in enumerate(candidates):
        if row_shares[:, kind].any():
            total = total + candidate.held_out(values, fold_of_row) * row_shares[:, [kind]]
    return total


def _shares_and_members(
    candidates: Errors, folds: Folds, place: Array, rng: np.random.Generator
) -> tuple[Array, dict[Candidate, list[Member]]]:
    """Fit the shares, and train the final members of each candidate that gets one.

    The shares are (folds + 1, 2, candidates): fitted without each fold in turn, and last to all rows. `place`
    is (all targets, the family's targets), with a 1 where the two are the same target.
    """
    errors = np.stack(list(candidates.values()), axis=2)
    lines = np.array([candidate.recipe.is_a_line for candidate in candidates])
    shares = np.array([shares_by_gaps(folds, errors, lines, fold, rng) for fold in range(folds.count + 1)])
    members = {}
    for candidate, (plain, with_gaps) in zip(candidates, shares[-1].T, strict=True):
        if plain + with_gaps > 0:
            gap_shares = None if folds.imputer is None else (with_gaps - plain) * place
            members[candidate] = candidate.members(plain * place, gap_shares, rng)
    return shares, members


def _on_recipes(
    data: Dataset, trained: Errors, steady: Errors, members: Collection[Candidate]
) -> Iterator[Decision]:
    """The decisions on the recipes that have no part in a family's ensemble, one for each reason."""
    trained_names, steady_names, kept = ([c.recipe.name for c in part] for part in (trained, steady, members))
    one_network = 'one network of your choice, as with trainer="torch"'
    for before, after, evidence, option in (
        (BY_NAME, trained_names, "They do not suit a table of this size, noise and kind.", one_network),
        (trained_names, steady_names, "They swing between the levels of an input.", "categorical=[…]"),
        (steady_names, kept, "They did not lower the held-out error.", one_network),
    ):
        dropped = [name for name in before if name not in after]
        if dropped:
            yield Decision(
                "recipes", listing(data.target_names), f"dropped {', '.join(dropped)}", evidence, option
            )


def _fit_family(
    data: Dataset,
    family: Array,
    imputer: Imputer | None,
    probes: Probes | None,
    recipes: Sequence[Recipe] | None,
    rng: np.random.Generator,
) -> Ensemble:
    """Fit the ensemble of one family of targets. The result's arrays have a column for each of those."""
    of_family, measured = _of_targets(data, family), ~np.isnan(data.y[:, family[0]])
    slips, unexplained = np.zeros((2, *of_family.y.shape), dtype=bool)
    folds, candidates, slips[measured], unexplained[measured] = _trained_without_slips(
        of_family.take(measured), imputer, recipes, rng
    )
    if recipes is None:  # these are too slow to train again in the search for slips
        for recipe in deep_recipes(folds.tests, calls_for_specialists(candidates, folds)):
            candidates = _with_further(candidates, [recipe], folds, rng)
    place, swing_test = np.eye(len(data.targets))[:, family], SwingTest(folds, candidates)
    trained = candidates
    while True:  # drop the recipes that swing wildly between levels, and share out again
        shares, members = _shares_and_members(candidates, folds, place, rng)
        wild = swing_test.wild(members)
        if not wild or len(wild) == len(candidates):
            break
        candidates = {candidate: errors for candidate, errors in candidates.items() if candidate not in wild}

    fold_of_row = np.zeros(len(data), dtype=int)  # no network saw a slip, so any fold will do
    fold_of_row[measured & ~slips.all(axis=1)] = folds.fold_of_row[: folds.tests]
    parts = [(data, np.arange(len(data)))]
    if probes:
        parts.append((probes.data, probes.rows))
    held_out = []
    for rows, origin in parts:
        mixed = _mixed(list(candidates), shares, rows, fold_of_row[origin], imputer)
        held_out.append(np.where(measured[origin, None], mixed, np.nan))

    by_recipe, histories = {}, {}
    for candidate, share in zip(candidates, shares[-1].mean(axis=0), strict=True):
        if candidate in members:
            by_recipe[candidate.recipe.name] = float(share)
            history = candidate.by_fold[0].history
            if history:
                histories[f"{of_family.target_names[0]}: {candidate.recipe.name}"] = history
    return Ensemble(
        tuple(member for networks in members.values() for member in networks),
        np.vstack(held_out),
        slips,
        unexplained,
        dict.fromkeys(of_family.target_names, by_recipe),
        histories,
        tuple(_on_recipes(of_family, trained, candidates, members)),
    )


def quick_held_out(
    data: Dataset,
    shares: dict[str, dict[str, float]],
    imputer: Imputer | None,
    seed: int,
    given: Sequence[Fold] = (),
) -> Array:
    """Predict held-out rows as (rows, targets), by only the leading recipes of an ensemble at their `shares`.

    A row that none of the `given` folds tests gets NaN. Without those, folds are drawn.
    """
    rng, predicted = np.random.default_rng(seed), np.full(data.y.shape, np.nan)
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        for family in related_targets(data):
            measured, by_recipe = ~np.isnan(data.y[:, family[0]]), shares[data.target_names[family[0]]]
            of_family = [fold.among(measured) for fold in given]
            usable = [fold for fold in of_family if len(fold.test) and len(fold.train) > 2]
            if given and not usable:
                continue
            folds = make_folds(per_exposure(_of_targets(data, family).take(measured)), imputer, rng, usable)
            leading = sorted(by_recipe, key=by_recipe.__getitem__)[-_LEADING_KINDS:]
            candidates = tried([BY_NAME[name] for name in leading], folds, rng)
            weights = [by_recipe[candidate.recipe.name] for candidate in candidates]
            errors = np.average(list(candidates.values()), axis=0, weights=weights)
            predicted[np.ix_(measured, family)] = folds.with_errors(errors)[: folds.tests]
    return np.maximum(predicted * exposures(data), data.floor())


def fit_ensemble(
    data: Dataset,
    seed: int,
    imputer: Imputer | None = None,
    probes: Probes | None = None,
    recipes: Sequence[Recipe] | None = None,
) -> Ensemble:
    """Train the default model's networks and fit their shares.

    Each family of targets gets its own networks and shares, from the rows in which it was measured.
    """
    rng, learned = np.random.default_rng(seed), per_exposure(with_longer_steps(data))
    families = related_targets(data)
    with single_thread(), np.errstate(over="ignore", invalid="ignore"):
        parts = [_fit_family(learned, family, imputer, probes, recipes, rng) for family in families]
    order = np.concatenate(families).argsort()
    held_out = np.hstack([part.held_out for part in parts])[:, order]
    of_probes = held_out[len(learned) :] * (exposures(probes.data) if probes else 1)
    members: list[Member] = []
    shares: dict[str, dict[str, float]] = {}
    histories: dict[str, list[HistoryRow]] = {}
    for part in parts:
        members += [replace(member, exposure=exposure_of(data)) for member in part.members]
        shares |= part.shares
        histories |= part.histories
    slips = np.hstack([part.slips for part in parts])
    unexplained = np.hstack([part.unexplained for part in parts])
    return Ensemble(
        tuple(members),
        np.maximum(np.vstack([held_out[: len(data)] * exposures(data), of_probes]), data.floor()),
        slips[: len(data), order],
        unexplained[: len(data), order],
        {name: shares[name] for name in data.target_names},
        histories,
        tuple(decision for part in parts for decision in part.decisions),
    )
