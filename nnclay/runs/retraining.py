"""Retraining: test a run's model on new rows, then train with its settings on the old and the new."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.models.input_columns import model_columns
from nnclay.models.interface import interface_changes
from nnclay.models.networks import as_surrogate
from nnclay.progress import Progress, log, silent
from nnclay.reader import load_table
from nnclay.report.findings import Findings
from nnclay.report.retraining import fresh_test_lines, now_varying_text
from nnclay.runs.config import Config, DataSection
from nnclay.runs.finished_run import (
    config_of,
    old_rows,
    require_another_folder,
    spec_of_run,
    was_trained_on,
    with_test_set_of,
)
from nnclay.runs.folds_file import write_folds
from nnclay.runs.outputs import write_frame
from nnclay.runs.ownership import FOLDS_FILE, TABLE_FILE, TEST_FILE
from nnclay.runs.retraining_table import in_our_names, joined_frame, load_new, now_varying, settled_map
from nnclay.runs.run import Run
from nnclay.runs.steps import kept_spec
from nnclay.runs.study import Job, run_on, selected
from nnclay.runs.testing import frame_of_test_set
from nnclay.studies.against_parent import against_parent
from nnclay.studies.fresh_test import fresh_test
from nnclay.studies.repeats import copies_and_ties
from nnclay.studies.workers import Workers
from nnclay.tables.interpretation.table import Table
from nnclay.tables.options import ReadOptions
from nnclay.training.preparation.selection import Selection
from nnclay.training.preparation.user_split import TESTS, TRAINS

if TYPE_CHECKING:
    from nnclay.reader import Source

_FURTHER_FILES = {"folds_file": FOLDS_FILE, "test": TEST_FILE}


def _files(source: Source | None) -> list[str]:
    sources = source if isinstance(source, list | tuple) else [source]
    return [str(part) for part in sources if isinstance(part, str | os.PathLike)]


def _read_joined(frame: pd.DataFrame, config: Config) -> Table:
    return replace(load_table(frame, config.data.read_options()), source=TABLE_FILE)


def _unsplit(table: Table, config: Config) -> Selection:
    """All the usable rows of the table, whatever the config says of folds."""
    return config.data.model_copy(update=dict.fromkeys(("folds", "fold", "folds_file", "time"))).select(table)


def _with_new_fold(parts: Array, rows: int) -> Array:
    """Extend the old rows' folds to a table of that many `rows`. The new ones form one further fold.

    They train in an old fold only if every old fold uses all the old rows, which folds in time order do not.
    """
    extended = np.full((rows, parts.shape[1] + 1), TRAINS if parts.all() else 0, dtype=np.int8)
    extended[: len(parts)] = np.column_stack([parts, np.full(len(parts), TRAINS)])
    extended[len(parts) :, -1] = TESTS
    return extended


def _placement(settings: DataSection, old: Selection, new: Table) -> str:
    """Say where the new rows went in the user's split. The text is empty if there is no such split."""
    if old.given_parts is not None:
        others = "train in all the old folds" if old.given_parts.all() else "take no part in the old folds"
        return f"The new rows form one further fold of the given split, and {others}."
    if settings.fold is not None and new.find(settings.fold):
        return f"The new rows went into the folds that their '{settings.fold}' names."
    if settings.fold is not None:
        return f"The new rows have no '{settings.fold}', so they form one further fold."
    if settings.time in old.table.columns:
        return f"The new rows were placed in time by their '{settings.time}'."
    if settings.time:
        return "The new rows were placed in time after the old ones, in their own order."
    return (
        f"The {settings.folds} folds were drawn again, over the old and the new rows."
        if settings.folds
        else ""
    )


def _about_the_test_set(settings: DataSection) -> str:
    if isinstance(settings.test, float):
        return "The test set was taken again, from the old and the new rows."
    return "The test set is still the old run's." if settings.test else ""


def _without_repeats(frame: pd.DataFrame, selection: Selection, old_count: int) -> tuple[pd.DataFrame, int]:
    """Blank each new measurement that is a copy of an old one, and drop the rows that this leaves empty.

    Also returns how many new rows equal an old one but were kept as replicates.
    """
    data, frame, labels = selection.data, frame.copy(), None
    if selection.group is not None:
        labels = pd.factorize(selection.table.columns[selection.group].values[selection.rows])[0]
    copies, ties = copies_and_ties(data.x, data.y, selection.rows >= old_count, labels)
    for index, name in enumerate(data.target_names):
        if name in frame:
            frame.loc[selection.rows[copies[:, index]], name] = np.nan
    return frame.drop(index=selection.rows[(copies | np.isnan(data.y)).all(axis=1)]), int(ties.sum())


def _with_headers_of(parent: ModelCard, selection: Selection) -> Selection:
    """Keep the first table's headers and units in the new model. The joined table has only nnclay's own."""
    data, headers = selection.data, {v.name: v.header for v in parent.inputs + parent.targets}
    inputs, targets = (
        tuple(replace(variable, header=headers.get(variable.name, "")) for variable in variables)
        for variables in (data.inputs, data.targets)
    )
    return replace(selection, data=replace(data, inputs=inputs, targets=targets))


def _parent_record(run: Run) -> Json:
    folder = run.folder and run.folder.resolve().as_posix()
    return {"folder": folder, **{name: run.metrics.get(name) for name in ("table", "rows", "data_sha256")}}


def _with_lineage(
    findings: Findings,
    workers: Workers,
    run: Run,
    config: Config,
    is_new: Array,
    results: Results,
    test: Json,
) -> Findings:
    """Add to the new run's findings how it stands to the old run, whose predictions are `results`."""
    data, fit = findings.selection.data, findings.fit
    assert fit is not None
    if fit.slips is not None:  # the default model leaves them out
        data = replace(data, y=np.where(fit.slips, np.nan, data.y))
    specs = kept_spec(data, config, findings.sweep), spec_of_run(run, config, data)
    comparable = ~np.isnan(results[f"{data.target_names[0]}_pred"])
    lineage = {
        "parent": _parent_record(run),
        "interface": interface_changes(as_surrogate(run.model), fit.surrogate),
        "fresh_test": test,
        "against_parent": against_parent(
            data, is_new, comparable, run.model.card.relative_targets, specs, config.seed, workers
        ),
    }
    return replace(findings, retraining=lineage)


def _new_config(config: Config, out: StrPath | None, new_files: list[str], **data: object) -> Config:
    """The config of the new run. It names the joined table, and nothing about where the old run ran."""
    synthetic = config.data.is_synthetic(new_files)
    names = {"table": TABLE_FILE} | {key: _FURTHER_FILES[key] for key in config.data.further_files}
    files = {key: "-" if out is None else str(Path(out, name)) for key, name in names.items()}
    changes = {
        "data": config.data.model_copy(update={**files, "synthetic": synthetic, **data}),
        "sweep": config.sweep and config.sweep.model_copy(update={"storage": None}),
    }
    changed = config.model_copy(update={**changes, "out": None, "scheduler": None, "models": None})
    changed._file = None
    return changed


def retrain(
    run: Run,
    table: Source,
    out: StrPath | None,
    old_table: Source | None,
    reading: ReadOptions,
    overwrite: bool = False,
    jobs: int | None = None,
    drop_impossible: bool = False,
    progress: Progress = silent,
) -> Run:
    """Test a run's model on new rows, and train again on old and new together.

    This implements `Run.retrain`.
    """
    config = config_of(run)
    require_another_folder(run, out)
    old = old_rows(run, config, old_table)
    config = with_test_set_of(old, config)
    table_matches, old = was_trained_on(run, old), replace(old, table=old.whole_table or old.table)
    reads = [
        *config.data.further_files.values(),
        *_files(table),
        *(config.data.files if old_table is None else _files(old_table)),
    ]
    new = load_new(table, config.data, reading, old.table, run.model.card)
    settings, warnings = in_our_names(config.data, old, run.model.card), list[str]()
    settings = settings.model_copy(update={"drop_impossible": drop_impossible or settings.drop_impossible})
    frame = joined_frame(old.table, new, settings, run.model.card, warnings)
    for notice in new.account():
        log.info("%s", notice)
    for warning in warnings:
        log.warning("%s", warning)
    config = config.model_copy(update={"data": settings, "jobs": jobs or config.jobs})
    config = _new_config(config, out, _files(table), map=settled_map(frame, [old.table, new]))
    given = len(frame)
    with_repeats = _unsplit(_read_joined(frame, config), config)
    frame, equal_replicates = _without_repeats(frame, with_repeats, len(old.table))
    selection = _unsplit(_read_joined(frame, config), config)
    is_new = selection.rows >= len(old.table)
    if not is_new.any():
        raise InputError(f"{new.source} has no usable row that the run was not trained on.")
    predicted = run.model.predict_matched(model_columns(selection.table, run.model.card))
    results = {name: values[selection.rows] for name, values in predicted.items()}
    test = fresh_test(selection.data, is_new, results, run.model.card)
    test |= {
        "repeated_rows": given - len(frame),
        "equal_replicates": equal_replicates,
        "old_table_matches": table_matches,
        "placement": f"{_placement(settings, old, new)} {_about_the_test_set(settings)}".strip(),
    }
    roles = (settings.weight, settings.fold, settings.time)
    test["now_varying"] = {k: v for k, v in now_varying(old, selection).items() if k not in roles}
    for pair in test["now_varying"].items():
        log.warning("%s", now_varying_text(*pair))
    for line in fresh_test_lines(test):
        log.info("%s", line)
    extras, parts, test_frame = {TABLE_FILE: partial(write_frame, frame)}, None, None
    if isinstance(config.data.test, str) and old.test_table is not None:
        test_frame = frame_of_test_set(old.test_table, run.model.card)
        extras[TEST_FILE] = partial(write_frame, test_frame)
    if old.given_parts is not None:
        parts = _with_new_fold(old.given_parts, len(selection.table))
        extras[FOLDS_FILE] = partial(write_folds, parts)
    final = _with_headers_of(run.model.card, selected(config, selection.table, parts, test_frame))
    # A share of the rows may have become the test set, so the others have moved.
    rows = np.searchsorted(selection.table.row_numbers, final.table.row_numbers[final.rows])
    results = {name: values[rows] for name, values in predicted.items()}
    amend = partial(
        _with_lineage, run=run, config=config, is_new=rows >= len(old.table), results=results, test=test
    )
    return run_on(final, config, out, Job(reads, overwrite, progress, False, amend, extras))
