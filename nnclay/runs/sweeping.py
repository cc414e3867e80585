"""Connects a config's sweep to its run folder and its storage."""

from __future__ import annotations

import hashlib
import json
from contextlib import nullcontext, suppress
from dataclasses import asdict
from importlib.util import find_spec

from nnclay.errors import InputError, counted
from nnclay.model.card import Json
from nnclay.runs.config import Config, SweepSection
from nnclay.runs.folder import JOURNAL_FILE, TRIALS_FILE, RunFolder
from nnclay.runs.outputs import labelled_if_synthetic
from nnclay.studies.progress import log
from nnclay.studies.sweep.database import database_store, without_password
from nnclay.studies.sweep.store import journal_store, quiet_optuna
from nnclay.studies.sweep.sweeps import Record, Sweep, SweepResult, run_sweep, search_sweep, thesis_sweep
from nnclay.studies.workers import Workers
from nnclay.tables.writer import from_records, write_table
from nnclay.training.dataset import Dataset
from nnclay.training.spec import NetworkSpec


def plan_sweep(section: SweepSection, data: Dataset, seed: int) -> Sweep:
    if section.trials is None:
        return thesis_sweep(
            data, seed, section.split == "soils", section.max_epochs or NetworkSpec.max_epochs
        )
    if "torch" in section.space().trainers and find_spec("torch") is None:
        raise InputError("PyTorch is not installed. Install it, or search without it: --trainers lm,bayes")
    return search_sweep(data, section.trials, section.space(), section.folds, seed)


def _trial_settings(section: SweepSection, data: Dataset, seed: int) -> Json:
    """All that decides the trials. Jobs, scheduler and device only decide where they run."""
    search = section.model_dump(include={"grid", "trials", "split", "folds", "max_epochs"})
    space = {
        name: value for name, value in asdict(section.space()).items() if name not in ("device", "max_epochs")
    }
    # Absent unless used, so that a study from before these settings keeps its name.
    marked = {
        "optional": [v.name for v in data.inputs if v.optional],
        "directions": {v.name: v.direction for v in data.inputs if v.direction},
    }
    roles = {name: inputs for name, inputs in marked.items() if inputs}
    return {"data": data.digest(), "seed": seed, **search, **roles, **(space if section.trials else {})}


def folder_settings(config: Config, section: SweepSection, data: Dataset) -> Json:
    """All that decides the folder's results."""
    others = {
        "level": config.model.level,
        "sensitivity": config.sensitivity and config.sensitivity.model_dump(),
    }
    storage = section.storage and without_password(section.storage)
    return _trial_settings(section, data, config.seed) | others | {"storage": storage}


def sweep_in_folder(
    sweep: Sweep, config: Config, section: SweepSection, folder: RunFolder, workers: Workers
) -> SweepResult:
    settings = json.dumps(_trial_settings(section, sweep.data, config.seed), sort_keys=True)
    identity = hashlib.sha256(settings.encode()).hexdigest()

    def snapshot(records: list[Record]) -> None:
        # Excel may hold the file open, or another process that shares the folder may have moved it away.
        with suppress(PermissionError, FileNotFoundError):
            if folder.work.exists():
                write_table(
                    labelled_if_synthetic(from_records(records), config.data.synthetic),
                    folder.work / TRIALS_FILE,
                )

    with (
        quiet_optuna(),
        database_store(section.storage, identity)
        if section.storage
        else nullcontext(journal_store(folder.work / JOURNAL_FILE, identity)) as store,
    ):
        resumed = (
            f" Resuming: {counted(len(store.finished), 'trial')} had finished." if store.finished else ""
        )
        log.info("Study %s, %s.%s", store.name, counted(sweep.plan.count, "trial"), resumed)
        return run_sweep(sweep, store, workers, config.model.level, snapshot)
