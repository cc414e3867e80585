"""Connects a config's sweep to its run folder and its storage."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Collection
from contextlib import nullcontext, suppress
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from nnclay.arithmetic.card import Json
from nnclay.errors import InputError, counted
from nnclay.files import StrPath
from nnclay.runs.config import Config
from nnclay.runs.folder import RunFolder, read_json
from nnclay.runs.function_marks import has_changed, metric_mark, sampler_mark, source_mark, space_mark
from nnclay.runs.outputs import labelled_if_synthetic
from nnclay.runs.ownership import JOURNAL_FILE, SWEEP_FILE, TRIALS_FILE
from nnclay.runs.sweep_section import SweepSection
from nnclay.studies.progress import log
from nnclay.studies.sweep.database import database_store, without_password
from nnclay.studies.sweep.engine import run_trials
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.protocol import (
    AllFailedError,
    Sweep,
    SweepResult,
    run_sweep,
    search_sweep,
    size_sweep,
    thesis_sweep,
)
from nnclay.studies.sweep.search import SearchPlan
from nnclay.studies.sweep.size_grid import SizeGridPlan, cells_of
from nnclay.studies.sweep.store import (
    Store,
    journal_store,
    journal_trials,
    quiet_optuna,
    study_of,
    write_journal,
)
from nnclay.studies.validation import FOLDS
from nnclay.studies.workers import Workers
from nnclay.tables.writing.writer import from_records, write_table
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.trainers.spec import NetworkSpec

_REPEATS = 3
_SAMPLER_MARK = "sampler's grid or constraints"
_ALWAYS_NAMED = ("trainers", "transfers", "neurons", "torch_neurons", "depth", "learning_rate")


def _fixed_settings(config: Config, section: SweepSection) -> Json:
    """The network settings that every cell in a grid of sizes shares."""
    return (
        section.model_dump(include={"max_epochs", "device"}, exclude_none=True)
        | config.model.network_settings()
    )


def _require_torch(trainers: Collection[str]) -> None:
    if "torch" in trainers and find_spec("torch") is None:
        raise InputError("PyTorch is not installed. Install it, or search without it: --trainers lm,bayes")


def with_earlier_cells(config: Config, section: SweepSection, out: StrPath) -> Config:
    """Extend the config's grid by the cells of an earlier grid in `out`, so that none of those is lost."""
    axes, earlier = config.grid_axes(), Json()
    with suppress(OSError, InputError):
        earlier = read_json(Path(out, SWEEP_FILE)).get("axes") or {}
    if not section.is_size_grid or earlier.keys() != axes.keys():
        return config
    if all(set(earlier[name]) <= set(axes[name]) for name in axes):
        return config
    joined, spellings = {}, section.spellings
    for name, axis in axes.items():
        joined[name] = tuple(spellings.get(value, value) for value in dict.fromkeys([*earlier[name], *axis]))
    model = config.model.model_copy(update={name: joined.pop(name) for name in config.model.axes()})
    return config.model_copy(update={"model": model, "sweep": section.model_copy(update=joined)})


def _trial_count(config: Config, section: SweepSection) -> int | None:
    return len(cells_of(config.grid_axes())) if section.is_size_grid else section.count


def plan_sweep(config: Config, section: SweepSection, data: Dataset, first_count: int | None = None) -> Sweep:
    """Plan the sweep that the config asks for. `first_count` is given only for a search begun by the first
    release.
    """
    seed = config.seed
    if section.is_size_grid:
        _require_torch(section.axes()["trainers"])
        folds = section.folds if section.folds != FOLDS else None
        fixed, repeats = _fixed_settings(config, section), section.repeats or _REPEATS
        return size_sweep(data, cells_of(config.grid_axes()), fixed, folds, repeats, seed)
    if section.count is None:
        return thesis_sweep(
            data, seed, section.split == "soils", section.max_epochs or NetworkSpec().max_epochs
        )
    space = section.search_space(1 if first_count else 2)
    _require_torch(() if section.space else space.trainers)
    prune = first_count is None if section.prune is None else section.prune
    return search_sweep(
        data,
        section.count,
        space,
        section.folds,
        seed,
        metric=section.metric,
        prune=prune,
        own_space=section.space,
        sampler=section.sampler,
        first_count=first_count,
    )


def _marks(section: SweepSection) -> Json:
    """Hashes of the user's own space, sampler and metric, by name."""
    marks = {"space": space_mark(section.space)} if section.space else {}
    of_sampler = sampler_mark(section.sampler, section.space or section.search_space().suggest)
    if of_sampler:
        marks[_SAMPLER_MARK] = of_sampler
    return marks | ({"metric": metric_mark(section.metric)} if callable(section.metric) else {})


def _source_marks(section: SweepSection) -> Json:
    functions = {"space": section.space, "metric": section.metric}
    return {name: source_mark(function) for name, function in functions.items() if callable(function)}


def _input_roles(data: Dataset) -> Json:
    return {
        "optional": [variable.name for variable in data.inputs if variable.optional] or None,
        "directions": {variable.name: variable.direction for variable in data.inputs if variable.direction}
        or None,
    }


def _trial_settings(config: Config, section: SweepSection, data: Dataset, marks: Json) -> Json:
    """All the settings that decide the trials. Jobs, scheduler and device only decide where they run."""
    settings = {"data": data.digest(), "seed": config.seed}
    settings |= section.model_dump(include={"grid", "split", "folds", "max_epochs"})
    if section.is_size_grid:  # the values on its axes are left out, so that it can be extended
        fixed = _fixed_settings(config, section)
        fixed.pop("device", None)
        fixed |= dict.fromkeys(config.model.axes(), "an axis")
        return (
            settings | _input_roles(data) | fixed | {"grid": "sizes", "repeats": section.repeats or _REPEATS}
        )
    if not section.grid:
        settings |= {name: getattr(section.search_space(), name) for name in _ALWAYS_NAMED}
    # The rest is absent unless used, so that a study from before these settings keeps its name.
    further = {
        **_input_roles(data),
        "metric": None if section.metric == "rmse" else section.metric,
        "prune": section.prune,
        "sampler": section.sampler and type(section.sampler).__name__,
        **section.space_settings(),
        "device": None,
    }
    return settings | {name: value for name, value in further.items() if value is not None} | marks


def _marks_for_folder(section: SweepSection, out: StrPath) -> Json:
    """The hashes of the user's functions.

    Those of an earlier release are kept if the space has not changed.
    """
    older = _source_marks(section)
    with suppress(OSError, InputError):
        stored = read_json(Path(out, SWEEP_FILE))
        if older.items() <= stored.items() and _SAMPLER_MARK not in stored:
            trials = journal_trials(Path(out, JOURNAL_FILE)) if Path(out, JOURNAL_FILE).exists() else []
            if section.space is None or not has_changed(section.space, trials):
                return older
    return _marks(section)


def folder_settings(config: Config, section: SweepSection, data: Dataset, out: StrPath) -> Json:
    """All the settings that decide the results in a sweep's folder, as sweep.json stores them."""
    if section.is_size_grid:
        settings = _trial_settings(config, section, data, {}) | {"axes": config.grid_axes()}
    else:
        settings = _trial_settings(config, section, data, _marks_for_folder(section, out))
    if config.models:
        settings["models"] = config.models
    if data.keeps_slips:
        settings["slips"] = "keep"
    return settings | {
        "trials": _trial_count(config, section),
        "keep": section.keep,
        "level": config.model.level,
        "sensitivity": config.sensitivity and config.sensitivity.model_dump(),
        "storage": section.storage and without_password(section.storage),
    }


def _identities(
    config: Config, section: SweepSection, data: Dataset, folder: RunFolder
) -> dict[str, int | None]:
    """The hashes that this study may be stored under, with the present release's first.

    The first release hashed the number of trials too. Each such hash maps to that number, and the others to
    None.
    """
    older = _source_marks(section)
    marks = {name: mark for name, mark in (folder.settings or {}).items() if name in (*older, _SAMPLER_MARK)}
    settings = _trial_settings(config, section, data, {})

    def identity(**more: Any) -> str:
        return hashlib.sha256(json.dumps(settings | more, sort_keys=True).encode()).hexdigest()

    if section.count is None or section.is_size_grid:
        return {identity(trials=None): None}
    counts = [*range(section.count, 0, -1), *range(section.count + 1, folder.planned_trials() + 1)]
    first: dict[str, int | None] = {
        identity(trials=count, **marks): count for count in counts if section.search != 2
    }
    if section.search == 1:
        return first
    return {identity(search=2, **marks): None, identity(search=2, **older): None, **first}


def _calling_back(callback: Callable[..., Any], store: Store, trial: Trial) -> bool:
    """Call the user's callback on a finished trial. Returns whether it asked to stop the search."""
    study = study_of(store.in_order(), store.name, for_a_callback=True)
    try:
        callback(study, study.get_trials(deepcopy=False)[trial.number])
    except Exception as error:  # the trial is stored, and the others should not suffer
        log.warning("The callback failed after trial %d: %s: %s", trial.number, type(error).__name__, error)
    return study.stopped


def _resumed_sweep(
    config: Config, section: SweepSection, data: Dataset, store: Store, identities: dict[str, int | None]
) -> Sweep:
    """Plan the sweep so that it goes on from the stored trials, in the way of the release that began it."""
    is_older = store.identity != next(iter(identities))
    if is_older and section.space is not None and has_changed(section.space, store.in_order()):
        raise InputError(
            f"The study {store.name} was begun with another space. Change the seed to begin anew."
        )
    first_count = identities[store.identity]
    sweep = plan_sweep(config, section, data, first_count)
    if isinstance(sweep.plan, SizeGridPlan):
        sweep = replace(sweep, plan=replace(sweep.plan, stored=dict(store.finished)))
    if isinstance(sweep.plan, SearchPlan):
        sweep.plan.space = replace(sweep.plan.space, is_before_0_4=store.version < 3)
        for number, trial in store.finished.items():  # an earlier release's trials have no constraints
            store.finished[number] = sweep.plan.with_constraints(trial)
    if store.version == 1 and first_count and len(store.finished) >= first_count:
        store.note_look(first_count, "winner")  # such a study kept no record of using its test rows
    return sweep


def _log_start(section: SweepSection, sweep: Sweep, store: Store) -> None:
    extent = counted(sweep.plan.count, "trial")
    if section.timeout and not section.trials:
        extent = f"{section.timeout:g} s"
    resumed = f" Resuming: {counted(len(store.finished), 'trial')} had finished." if store.finished else ""
    log.info("Study %s, %s.%s", store.name, extent, resumed)


def sweep_in_folder(
    data: Dataset, config: Config, section: SweepSection, folder: RunFolder, workers: Workers
) -> SweepResult:
    """Run the sweep, or the rest of it, keeping each finished trial in the folder's journal or a database."""
    identities = _identities(config, section, data, folder)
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
        sweep = _resumed_sweep(config, section, data, store, identities)
        _log_start(section, sweep, store)

        def after_trial(trial: Trial) -> bool:
            stops = section.callback is not None and _calling_back(section.callback, store, trial)
            return stops and not section.is_size_grid  # its winner needs every cell

        run_them = partial(run_trials, sweep.plan, store, workers, snapshot, section.timeout, after_trial)
        try:
            result = run_sweep(sweep, run_them, workers, config.model.level, section.keep)
        except AllFailedError:
            table.unlink(missing_ok=True)  # nothing here is worth resuming, and it would bar the mended study
            raise
        result = replace(result, trials=store.in_order())
        if section.storage:
            folder.extras[JOURNAL_FILE] = partial(write_journal, trials=store.in_order(), name=store.name)
        if section.is_size_grid:
            folder.done_trials = _trial_count(config, section)
            return result
        if not section.grid:
            is_exhausted = isinstance(sweep.plan, SearchPlan) and sweep.plan.is_exhausted
            folder.done_trials = section.count if is_exhausted else len(result.records)
        metric = section.metric if isinstance(section.metric, str) else "your metric"
        return replace(result, looks=store.note_look(len(result.records), section.keep), metric=metric)
