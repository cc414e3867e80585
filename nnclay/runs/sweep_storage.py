"""Connects a config's sweep to its run folder and its storage."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from nnclay.arithmetic.card import Json
from nnclay.errors import counted
from nnclay.files import StrPath
from nnclay.progress import log
from nnclay.runs.folder import RunFolder
from nnclay.runs.outputs import labelled_if_synthetic
from nnclay.runs.ownership import JOURNAL_FILE, TRIALS_FILE
from nnclay.runs.sweep_kinds import SweepKind
from nnclay.runs.sweep_section import SweepSection
from nnclay.studies.sweep.database import database_store, without_password
from nnclay.studies.sweep.engine import run_trials
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.protocol import AllFailedError, Sweep, SweepResult
from nnclay.studies.sweep.store import (
    Store,
    journal_store,
    quiet_optuna,
    study_of,
    write_journal,
)
from nnclay.studies.workers import Workers
from nnclay.tables.writing.writer import from_records, write_table
from nnclay.training.preparation.design import KINDS


def folder_settings(kind: SweepKind, out: StrPath, overwrite: bool) -> Json:
    """All the settings that decide the results in a sweep's folder, as sweep.json stores them."""
    config, section, settings = kind.config, kind.section, kind.folder_settings(out, overwrite)
    if config.models:
        settings["models"] = config.models
    if not config.compares:
        settings["compare"] = False
    if kind.data.keeps_slips:
        settings["slips"] = "keep"
    settings |= config.data.model_dump(include={"design", "ratios", "soil", *KINDS}, exclude_none=True)
    settings.setdefault("soil", "auto")
    for name, of_older_folders in (("design", "auto"), ("soil", "hinted")):
        if settings.get(name) == of_older_folders:
            del settings[name]
    return settings | {
        "trials": kind.trial_count,
        "keep": section.keep,
        "level": config.model.level,
        "sensitivity": config.sensitivity and config.sensitivity.model_dump(exclude_none=True),
        "storage": section.storage and without_password(section.storage),
    }


def _calling_back(callback: Callable[..., Any], store: Store, trial: Trial) -> bool:
    """Call the user's callback on a finished trial. Returns whether it asked to stop the search."""
    study = study_of(store.in_order(), store.name, for_a_callback=True)
    try:
        callback(study, study.get_trials(deepcopy=False)[trial.number])
    except Exception as error:  # the trial is stored, and the others should not suffer
        log.warning("The callback failed after trial %d: %s: %s", trial.number, type(error).__name__, error)
    return study.stopped


def _log_start(section: SweepSection, sweep: Sweep, store: Store) -> None:
    extent = counted(sweep.plan.count, "trial")
    if section.timeout and not section.trials:
        extent = f"{section.timeout:g} s"
    resumed = f" Resuming: {counted(len(store.finished), 'trial')} had finished." if store.finished else ""
    log.info("Study %s, %s.%s", store.name, extent, resumed)


def sweep_in_folder(kind: SweepKind, folder: RunFolder, workers: Workers) -> SweepResult:
    """Run the sweep, or the rest of it, keeping each finished trial in the folder's journal or a database."""
    config, section, identities = kind.config, kind.section, kind.identities(folder)
    journal, table = folder.work / JOURNAL_FILE, folder.work / TRIALS_FILE

    def snapshot(trials: list[Trial]) -> None:
        # Excel may hold the file open, or another process that shares the folder may have moved it away.
        with suppress(PermissionError, FileNotFoundError):
            if folder.work.exists():
                write_table(
                    labelled_if_synthetic(from_records(sweep.records(trials)), config.data.synthetic), table
                )

    with (
        quiet_optuna(),
        database_store(section.storage, *identities)
        if section.storage
        else nullcontext(journal_store(journal, *identities)) as store,
    ):
        sweep = replace(kind.resumed(store, identities), compares=config.compares)
        _log_start(section, sweep, store)

        def after_trial(trial: Trial) -> bool:
            stops = section.callback is not None and _calling_back(section.callback, store, trial)
            return stops and kind.may_stop_early

        run_them = partial(run_trials, sweep.plan, store, workers, snapshot, section.timeout, after_trial)
        try:
            result = sweep.finish(run_them, workers, config.model.level)
        except AllFailedError:
            table.unlink(missing_ok=True)  # nothing here is worth resuming, and it would bar the mended study
            raise
        if section.storage:
            folder.extras[JOURNAL_FILE] = partial(write_journal, trials=store.in_order(), name=store.name)
        folder.done_trials = kind.done_trials(sweep, result)
        metric = section.metric if isinstance(section.metric, str) else "your metric"
        return replace(result, trials=store.in_order(), looks=kind.looks(store, result), metric=metric)
