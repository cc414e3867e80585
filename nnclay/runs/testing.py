"""A run's test set: setting it aside or reading it, and testing the finished model on it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import InputError, counted
from nnclay.models.evaluation import MeasuredRows
from nnclay.models.input_columns import columns_for
from nnclay.models.networks import NetworkModel
from nnclay.progress import log
from nnclay.runs.config import Config
from nnclay.runs.overlap import overlap_warnings
from nnclay.runs.retraining_table import load_new
from nnclay.studies.outside_test import OutsideTest
from nnclay.studies.validation import evaluate_on
from nnclay.tables.interpretation.table import Table
from nnclay.tables.options import ReadOptions
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.deciding import on_groups
from nnclay.training.preparation.measurements import groups_of
from nnclay.training.preparation.selection import Selection
from nnclay.training.preparation.splits import Fold, divide, seed_for
from nnclay.training.preparation.user_split import UserSplit
from nnclay.training.uncertainty.stated_error import SYNTHETIC_METHOD, error_statement


def _share_of(data: Dataset, share: float, seed: int) -> Array:
    """The rows of a test set of that share: the latest if they have times, and otherwise whole groups."""
    if data.times is None:
        return divide(data.fold_groups, [share], np.random.default_rng(seed_for(seed, 12)))[1]
    first = np.sort(data.times)[min(round((1 - share) * len(data)), len(data) - 1)]
    return np.flatnonzero(data.times >= first)


def _without_a_share(whole: Selection, config: Config, share: float) -> Selection:
    """Set a share of the rows aside, and select the others again as if the table had only those."""
    table, parts = whole.table, whole.given_parts
    tested = whole.rows[_share_of(whole.data, share, config.seed)]
    if not len(tested):
        raise InputError(f"A test set of {share:g} of {counted(len(whole.data), 'row')} would be empty.")
    others = np.setdiff1d(np.arange(len(table)), tested)
    # The inputs are not chosen afresh: with rows missing, a row counter would no longer look like one.
    seen = whole.data.take(np.isin(whole.rows, others))
    varying = [
        name
        for name, values in seen.columns.items()
        if len(np.unique(values)) > 1 or name in seen.design.stated.named
    ]
    inputs = tuple(whole.data.columns if config.data.inputs or not varying else varying)
    settings = config.data.model_copy(update={"inputs": inputs, "group": whole.group})
    rest = settings.select(table.take(others), None if parts is None else parts[others])
    notices = [*whole.notices, f"{counted(len(tested), 'row')} are set aside as the test set."]
    constant = [name for name in whole.data.columns if name not in inputs]
    notices += [f"Not used after all, as only the test rows vary in it: {name}." for name in constant]
    choices = [choice for choice in whole.choices if choice.topic != "groups"]
    choices += [
        Decision("column", name, "left out", "Only the test rows vary in it.", "inputs=[…] with it")
        for name in constant
    ]
    choices.append(on_groups(rest.data, rest.grouping, config.data.group is not None))
    return replace(
        rest,
        notices=notices,
        choices=choices,
        given_parts=parts,
        test_table=table.take(tested),
        whole_table=table,
    )


def _card(data: Dataset) -> ModelCard:
    return data.card("the model", "")


def with_test_set(selection: Selection, config: Config, frame: pd.DataFrame | None = None) -> Selection:
    """Add the config's test set to the selection. `frame` stands in for the file that the config names."""
    settings = config.data
    if settings.test is None or selection.shortfall:
        return selection
    if not isinstance(settings.test, str):
        return _without_a_share(selection, config, settings.test)
    told = ReadOptions(decimal=settings.decimal, encoding=settings.encoding)
    source = settings.test if frame is None else frame
    table = load_new(source, settings, told, selection.table, _card(selection.data))
    return replace(selection, test_table=table if frame is None else replace(table, source="the test set"))


def rows_to_test(selection: Selection) -> Selection | None:
    """The test set's rows that a model of the selection can be tested on. It raises if a target has none."""
    table, data = selection.test_table, selection.data
    if table is None:
        return None
    measured = MeasuredRows.of_table(table, _card(data))
    try:
        columns = Inputs(measured.columns, _card(data)).columns
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from error
    x = np.column_stack([columns[name] for name in data.columns]).astype(float)
    y, kept = np.column_stack(list(measured.measured.values())), measured.are_measured
    for variable, values in zip(data.inputs, x.T, strict=True):
        is_known = values >= 0 if variable.categories else np.isfinite(values)
        kept &= is_known | (variable.optional & variable.is_gap(values))
    for name in np.array(data.target_names)[np.isnan(y[kept]).all(axis=0)]:
        raise InputError(f"The test set has no row with a measured {name} and all the inputs that it needs.")
    group = selection.group and table.find(selection.group)
    groups, how = groups_of(table, group, kept, x[kept], y[kept])
    tested = Dataset(data.inputs, data.targets, x[kept], y[kept], groups)
    if data.times is not None:  # neighbouring test rows are no independent tests
        tested = replace(tested, split=UserSplit(times=np.arange(len(tested))))
    return Selection(table, tested, np.flatnonzero(kept), how, [], [], {}, group=group)


def frame_of_test_set(table: Table, card: ModelCard) -> pd.DataFrame:
    """A test set under the model's names and in its units, as a retraining stores it."""
    return pd.DataFrame(columns_for(table, card.inputs + card.targets))


def tested_outside(model: NetworkModel, selection: Selection, test: Selection) -> OutsideTest:
    """Test the model of the selection on its `rows_to_test`."""
    measured = MeasuredRows.of_table(test.table, model.card)
    results = measured.predicted_by(model)
    scores = measured.scores(results)
    for name in (name for name, figures in scores.items() if not figures["rows"]):
        raise InputError(f"No {name} of the test set can be predicted: {results['note'][test.rows[0]]}.")
    rows = np.flatnonzero(~np.isnan(results[f"{model.card.target_names[0]}_pred"][test.rows]))
    overlaps = overlap_warnings(selection, test)
    method = "a test set " + (
        "that overlaps the training rows" if overlaps else "on which nothing was trained or chosen"
    )
    held_out = evaluate_on(test.data, [(model, Fold(np.arange(0), rows))], method)
    held_out = replace(held_out, in_domain=results["in_domain"][test.rows[rows]])
    warnings = [*measured.warnings, *measured.left_out(results), *overlaps]
    for warning in warnings:
        log.warning("%s", warning)
    return OutsideTest(held_out, scores, warnings, overlaps)


def quoting(model: NetworkModel, test: OutsideTest) -> NetworkModel:
    """The model with the test set's error in its card. Its former error stays as `cross_validation`."""
    card, held_out = model.card, test.held_out
    error = error_statement(held_out.data, held_out.predicted, held_out.method, card.relative_targets)
    if card.error["method"].endswith(SYNTHETIC_METHOD):
        error["method"] += SYNTHETIC_METHOD
    error |= {"cross_validation": card.error} | {
        key: card.error[key] for key in card.error.keys() & {"sites"}
    }
    return replace(model, card=replace(card, error=error, caveats=(*card.caveats, *test.overlaps)))
