"""The steps of a study. Each returns what it found."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted, listing, needing_an_extra
from nnclay.models.base import Model
from nnclay.models.loading import builtin_names, load_model
from nnclay.models.networks import NetworkModel
from nnclay.progress import log
from nnclay.report.findings import Findings
from nnclay.runs.config import Config
from nnclay.runs.overlap import stacked
from nnclay.runs.testing import quoting, rows_to_test, tested_outside
from nnclay.sitework.baselines import BASELINES, LINEAR, POWER_LAW, baseline_predictions
from nnclay.sitework.comparison import DEFAULT_MODEL, NETWORK, Comparison, compare_models
from nnclay.soil.derive import ASSUMING_NOTES
from nnclay.studies.layer_correlation import layer_correlation
from nnclay.studies.learning_curve import LearningCurve, learning_curve
from nnclay.studies.sensitivity import (
    Effect,
    excluded_sets,
    permutation_importance,
    sensitivity_study,
    sobol_effects,
    spearman,
)
from nnclay.studies.slips import held_out_suspects
from nnclay.studies.sweep.space import SEARCHES
from nnclay.studies.thesis_protocol import split_groups
from nnclay.studies.validation import (
    HeldOut,
    calibrated,
    cross_validate,
    fit_with_random_split,
    large_single_network,
)
from nnclay.studies.workers import Workers
from nnclay.tables.interpretation.labels import hole_labels
from nnclay.training.ensemble.recipes import pytorch_warnings
from nnclay.training.pipeline import Fit, with_fingerprint
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import outer_folds
from nnclay.training.preparation.measurements import measured_values, possible_rows
from nnclay.training.preparation.selection import Selection
from nnclay.training.preparation.splits import Fold, tested_rows
from nnclay.training.trainers.network_fit import idle_on
from nnclay.training.trainers.spec import LARGE_FROM, NetworkSpec, idle_settings
from nnclay.training.uncertainty.neighbours import neighbour_warning
from nnclay.training.uncertainty.stated_error import SYNTHETIC_METHOD, error_statement, with_untested_error

if TYPE_CHECKING:
    from nnclay.studies.sweep.protocol import SweepResult

SYNTHETIC_NOTE = "trained on synthetic data, not for design"
_KNOWN_GROUPS_NOTE = "the interval holds only for new rows of the {}s it was trained on"


@dataclass(frozen=True, eq=False)
class Trained:
    """What training gave. Every field is None if the table is too small for a network."""

    fit: Fit | None = None
    held_out: HeldOut | None = None
    known_sites: HeldOut | None = None
    random_split: HeldOut | None = None
    sweep: SweepResult | None = None


def configured_spec(data: Dataset, config: Config) -> NetworkSpec | None:
    return config.model.spec(any(variable.direction for variable in data.inputs), len(data))


def require_devices(config: Config) -> None:
    """Refuse a device that PyTorch cannot use. A cluster's devices cannot be seen from here."""
    trainers = [config.model.trainer]
    if config.sweep is not None:
        usual = SEARCHES["trainer"].values if config.sweep.kind == "search" else ()
        trainers = list(config.sweep.trainers or usual)
    given = config.model.axes().get("device") or [config.model.device, config.sweep and config.sweep.device]
    for name in set(given) - {None, "cpu", "auto"} if "torch" in trainers and not config.scheduler else ():
        with needing_an_extra():
            from nnclay.training.trainers.torch_stack import usable_device
        usable_device(name)


def model_warnings(data: Dataset, config: Config) -> list[str]:
    """Warn of what the default model lacks, or of each setting that cannot act on the study's one network."""
    spec, given = configured_spec(data, config), config.model.network_settings()
    return (
        pytorch_warnings(len(data)) if spec is None else idle_settings(given, [spec]) + idle_on(data, given)
    )


def train(data: Dataset, config: Config, workers: Workers) -> Trained:
    """Train the model on all rows, and cross-validate the same training."""
    spec, seed, level = configured_spec(data, config), config.seed, config.model.level
    if config.compare_only:
        return Trained(held_out=cross_validate(data, spec, seed, level, workers))
    # Both groupings are numbered in the order of their first rows, so equal groups have equal numbers.
    same_folds = np.array_equal(split_groups(data, by_group=False), data.fold_groups)
    is_random_wanted = not same_folds and not data.has_fixed_split
    if spec is not None and len(data) >= LARGE_FROM:
        fit, held_out = large_single_network(data, spec, seed, level, workers)
        random_split = (
            cross_validate(data, spec, seed, None, workers, by_group=False) if is_random_wanted else None
        )
        level_of_asides = None
    else:
        workers.progress("Training on all rows", 0, 1)
        # The longest task goes first, so that the folds fill the other cores meanwhile.
        final = workers.submit(partial(fit_with_random_split, data, spec, seed, level, is_random_wanted))
        held_out, level_of_asides = cross_validate(data, spec, seed, level, workers), level
        ((fit, random_split),) = workers.results("Training on all rows", [final])
    known_sites = None
    if data.sites is not None and not data.has_fixed_split:
        known_sites = cross_validate(replace(data, sites=None), spec, seed, level_of_asides, workers)
    return Trained(fit, held_out, known_sites, None if data.has_fixed_split else random_split or held_out)


def on_the_users_split(data: Dataset, config: Config, trained: Trained) -> Trained:
    """Set the model's intervals by the errors on the user's split, if there is one."""
    if data.split is None or trained.fit is None or trained.held_out is None:
        return trained
    fit, held_out = calibrated(trained.fit, trained.held_out, data, config.model.level)
    random_split = held_out if trained.random_split is trained.held_out else trained.random_split
    sweep = trained.sweep and replace(
        trained.sweep, fit=fit, tested=trained.sweep.tested | {trained.sweep.kept: held_out}
    )
    return replace(trained, fit=fit, held_out=held_out, random_split=random_split, sweep=sweep)


def about_neighbours(data: Dataset, trained: Trained) -> str:
    """A warning if neighbouring rows flatter the model's error, and otherwise an empty text."""
    test, held_out = trained.fit.inner_test if trained.fit else None, trained.held_out
    if test is None or held_out is None or len(test.prepared.data) < len(data):
        return ""
    predicted = np.full(data.y.shape, np.nan)
    predicted[held_out.rows] = held_out.predicted
    return neighbour_warning(test.prepared.data, np.arange(len(data)), predicted, test.refit)


def kept_spec(data: Dataset, config: Config, sweep: SweepResult | None) -> NetworkSpec | None:
    """The network that the study keeps, or None if that is the default model."""
    if sweep is None:
        return configured_spec(data, config)
    return None if sweep.kept == "default" else sweep.winner


def study_learning(data: Dataset, config: Config, trained: Trained, workers: Workers) -> LearningCurve | None:
    if config.sensitivity is None:
        return None
    return learning_curve(
        data, kept_spec(data, config, trained.sweep), config.sensitivity.repeats, config.seed, workers
    )


def excluded_inputs(selection: Selection, config: Config) -> list[list[str]]:
    exclude = None if config.sensitivity is None else config.sensitivity.exclude
    return excluded_sets(exclude, selection.data, selection.table.find)


def study_effects(
    selection: Selection, config: Config, trained: Trained, workers: Workers
) -> tuple[list[Effect], str]:
    """Study what each input is worth.

    Returns the effects, and a description of the model that was studied.
    """
    data = selection.data
    spec, section = kept_spec(data, config, trained.sweep), config.sensitivity
    model = "the default model" if spec is None else spec.described(config.spellings)
    effects = spearman(data)
    if section is None:
        if trained.held_out is not None and trained.sweep is None:
            effects += permutation_importance(data, trained.held_out.models, config.seed)
        return effects, model
    if trained.fit is not None:
        effects += sobol_effects(NetworkModel.of(trained.fit.surrogate), config.seed)
    groups = None
    if section.model == "thesis":
        by_group = section.split == "soils"
        groups = split_groups(data, by_group)
        model = f"the thesis's size search, split by {data.group_noun if by_group else 'row'}s"
    excluded = excluded_inputs(selection, config)
    return effects + sensitivity_study(
        data, spec, section.repeats, config.seed, workers, groups, excluded
    ), model


def own_models(config: Config, selection: Selection) -> dict[str, Model]:
    """Load the user's models, by the name that each has in the ranking. Built-in ones are ranked anyway."""
    models = {}
    for name in config.models or ():
        model = load_model(name, prefer_checkpoint=True)
        if not set(model.card.target_names) & set(selection.data.target_names):
            raise InputError(f"--model {name} predicts {listing(model.card.target_names)}, and no --target.")
        if Path(name).exists():
            models[f"./{name}" if name in (NETWORK, *BASELINES, *builtin_names()) else name] = model
    return models


def _in_table(selection: Selection, rows: Array, values: Array) -> Array:
    """Spread values of some of the dataset's `rows` over the rows of the whole table, with NaN elsewhere."""
    column = np.full(len(selection.table), np.nan)
    column[selection.rows[rows]] = values
    return column


def _groups_in_table(selection: Selection, groups: Array) -> Array:
    """A group number for every row of the table. A row that training could not use is a group by itself."""
    numbers = _in_table(selection, np.arange(len(groups)), groups)
    return np.where(np.isnan(numbers), -1 - np.arange(len(numbers)), numbers)


def _with_repeats_appended(selection: Selection, rows: Array) -> tuple[Selection, Array]:
    """Append a copy of a row for each further fold that tests it, so that every prediction is ranked.

    `rows` are the tested rows of the dataset, in order. They are returned with the copies' new places.
    """
    is_repeat = np.diff(rows, prepend=-1) == 0
    if not is_repeat.any():
        return selection, rows
    table, data, repeats = selection.table, selection.data, rows[is_repeat]
    longer = replace(
        selection,
        table=table.take(np.append(np.arange(len(table)), selection.rows[repeats])),
        data=data.take(np.append(np.arange(len(data)), repeats)),
        rows=np.append(selection.rows, len(table) + np.arange(len(repeats))),
    )
    return longer, np.where(is_repeat, len(data) + is_repeat.cumsum() - 1, rows)


def compare(selection: Selection, config: Config, trained: Trained) -> Sequence[Comparison]:
    """Rank the trained model, the baselines and every other model that applies, once for each target.

    They are ranked on the rows that the trained model was tested on. `nnclay compare` uses every measured
    row.
    """
    data, held_out, predictions = selection.data, trained.held_out, {}
    folds = outer_folds(data, config.seed) if held_out is None else held_out.folds
    if held_out is not None:
        predictions[NETWORK] = held_out.predicted
    if trained.sweep and trained.sweep.default_held_out and trained.sweep.kept != "default":
        predictions[DEFAULT_MODEL] = trained.sweep.default_held_out.predicted
    predictions |= baseline_predictions(data, folds) if config.compares else {}
    longer, rows = _with_repeats_appended(selection, tested_rows(folds)[0])
    noun = "row" if longer is selection else "prediction"
    return [replace(found, row_noun=noun) for found in rankings(longer, rows, predictions, config)]


def rankings(
    selection: Selection, rows: Array, predictions: dict[str, Array], config: Config
) -> Sequence[Comparison]:
    """Rank the `predictions` of some of the dataset's `rows` beside every other model that applies."""
    table, data = selection.table, selection.data
    groups = _groups_in_table(selection, data.groups)
    fold_groups = _groups_in_table(selection, data.fold_groups)
    comparisons, models = [], own_models(config, selection)
    for index, target in enumerate(data.targets):
        measured = _in_table(selection, rows, data.y[rows, index])
        if config.compare_only:
            is_possible = possible_rows(table, [target.name], True, [])
            measured = np.where(is_possible, measured_values(table, target.name), np.nan)
        if np.isnan(measured).all():
            raise InputError(
                f"{table.source}: no row that can be tested has a measured {target.name}. "
                f"{selection.advice}".rstrip()
            )
        columns = {name: _in_table(selection, rows, block[:, index]) for name, block in predictions.items()}
        usable = {name: column for name, column in columns.items() if not np.isnan(column + measured).all()}
        comparison = compare_models(
            table, target, measured, usable, groups, fold_groups, config.data.synthetic, models
        )
        reason = selection.shortfall or f"{target.name} is not positive in every row"
        reason = reason if config.compares else "no comparison was asked for"
        lacking = {name: reason for name in (NETWORK, *BASELINES) if name not in usable}
        comparison = replace(comparison, skipped=comparison.skipped | lacking)
        comparisons.append(comparison)
        if not comparison.ranking:
            needs = "".join(f" {line}" for line in comparison.skipped_lines()[:4])
            raise InputError(f"{table.source}: nothing can predict {target.name} from these columns.{needs}")
    return comparisons


def study_suspects(selection: Selection, trained: Trained) -> tuple[Array | None, Array | None]:
    """Find the typing errors and the unexplained values. Each result is a mask of shape (rows, targets)."""
    held_out = trained.held_out
    if held_out is None:
        return None, None
    if trained.fit is not None and trained.fit.slips is not None:
        return trained.fit.slips, trained.fit.unexplained
    rivals = baseline_predictions(selection.data, held_out.folds)
    return held_out_suspects(held_out, selection.data, [rivals[LINEAR], rivals[POWER_LAW]])


def described(fit: Fit, held_out: HeldOut, selection: Selection, config: Config) -> Fit:
    """Put the cross-validated error, the data's credit and the caveats into the card of the fitted model."""
    data = selection.data
    error = error_statement(held_out.data, held_out.predicted, held_out.method)
    if fit.slips is not None and fit.slips.any():  # they would hide how well the model does on sound tests
        sound = replace(held_out.data, y=np.where(fit.slips[held_out.rows], np.nan, held_out.data.y))
        method = f"{held_out.method}, without {counted(int(fit.slips.sum()), 'suspect value')}"
        error = error_statement(sound, held_out.predicted, method)
    error["rows"] = len(np.unique(held_out.rows))  # several folds may test a row
    if data.sites is not None:
        error["sites"] = held_out.by_site(selection.site_names)
    model = with_provenance(fit, error, selection, config)
    if data.is_of_load_steps:
        holes = hole_labels(selection.table, config.data.site and selection.table.find(config.data.site))
        tested = None if holes is None else holes[selection.rows[held_out.rows]]
        model = replace(
            model, card=replace(model.card, layer_correlation=layer_correlation(held_out, tested))
        )
    return replace(fit, surrogate=model, inner_test=None)


def with_provenance(fit: Fit, error: Json, selection: Selection, config: Config) -> NetworkModel:
    """The model with that error in its card, and with the credit, caveats and fingerprint of its data."""
    data, card = selection.data, fit.surrogate.card
    error = with_untested_error(error, card.error.get("untested"))
    card = replace(
        card,
        credit=config.data.credit,
        caveats=(*config.data.caveats, *card.caveats, *selection.flattery),
        error=error,
    )
    if any(note in notice for note in ASSUMING_NOTES for notice in selection.notices):  # as it was trained
        card = replace(card, saturated=True)
    if config.data.synthetic:
        error["method"] += SYNTHETIC_METHOD
        card = replace(card, caveats=(*card.caveats, f"It was {SYNTHETIC_NOTE}."), row_note=SYNTHETIC_NOTE)
    if config.sweep is not None and config.sweep.split == "rows":
        card = replace(
            card,
            row_note="; ".join(filter(None, [card.row_note, _KNOWN_GROUPS_NOTE.format(data.group_noun)])),
        )
    if card.level is None:
        log.warning(
            "There are too few rows for intervals of level %g, so the model has none.", config.model.level
        )
    return NetworkModel.of(with_fingerprint(replace(fit.surrogate, card=card), data))


def with_outside_test(findings: Findings, config: Config) -> Findings:
    """Test the finished model on the test set, if there is one, and rank it beside the others there."""
    selection, test = findings.selection, rows_to_test(findings.selection)
    if test is None or findings.fit is None:
        return findings
    model = NetworkModel.of(findings.fit.surrogate)
    tested = tested_outside(model, selection, test)
    seen, rows = len(selection.data), tested.held_out.rows
    both, fold = stacked(selection.data, test.data), Fold(np.arange(seen), seen + rows)
    baselines = baseline_predictions(both, [fold]) if config.compares else {}
    comparisons = rankings(test, rows, {NETWORK: tested.held_out.predicted} | baselines, config)
    fit = replace(findings.fit, surrogate=quoting(model, tested))
    return replace(findings, fit=fit, test=tested, test_comparisons=comparisons)
