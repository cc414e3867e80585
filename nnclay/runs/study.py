"""A whole study: read, train or sweep, validate, compare, and fill the run folder."""

from __future__ import annotations

import platform
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from nnclay._version import __version__
from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.files import StrPath, real_destination
from nnclay.models.loading import model_file
from nnclay.progress import Progress, log, silent
from nnclay.reader import load_table
from nnclay.report.findings import Findings
from nnclay.runs import steps
from nnclay.runs.config import Config, config_text, load_config, parse_config
from nnclay.runs.folder import JobFiles, RunFolder, open_run_folder, read_json
from nnclay.runs.lock import locked
from nnclay.runs.outputs import metrics_of, planned_files, write_findings
from nnclay.runs.ownership import CONFIG_FILE, METRICS_FILE, SWEEP_FILE
from nnclay.runs.run import Run
from nnclay.runs.testing import rows_to_test, with_test_set
from nnclay.studies.sweep.scoring import direction_warnings
from nnclay.studies.workers import Workers, open_workers, usable_cores
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.selection import Selection

if TYPE_CHECKING:
    import pandas as pd

_FINISHED = "%s already holds this study, finished. Nothing was changed; --overwrite runs it again."
_ROWS_FOR_WORKERS, _TRIALS_FOR_WORKERS, _MOST_WORKERS = 150, 20, 6
_MOST_COPIED_CELLS = 10_000_000  # a worker needs some 2 GB for a table of this size
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "torch", "optuna", "onnx", "onnxruntime")


@dataclass(frozen=True)
class Job:
    """How a study is run, apart from its settings."""

    reads: Collection[StrPath]
    overwrite: bool = False
    progress: Progress = silent
    reuse: bool = False
    amend: Callable[[Findings, Workers], Findings] | None = None  # adds to the findings
    extras: Mapping[str, Callable[[Path], None]] = field(default_factory=dict)  # writers of further files


def as_its_sweep_began(config: Config, out: StrPath | None, overwrite: bool) -> Config:
    """The config with the older rule on soil, if it would resume a sweep in `out` that began under that."""
    if config.sweep is None or config.data.soil is not None or out is None or overwrite:
        return config
    with suppress(OSError, InputError):
        if "soil" not in read_json(Path(out, SWEEP_FILE)):
            return config.model_copy(update={"data": config.data.model_copy(update={"soil": "hinted"})})
    return config


def selected(
    config: Config, loaded: Table, parts: Array | None = None, test: pd.DataFrame | None = None
) -> Selection:
    """Select the rows and columns to train on, and log what was left out or assumed.

    `parts` and `test` stand in for the files of folds and of test rows that the config names.
    """
    settings = config.data
    selection = with_test_set(settings.select(loaded, parts), config, test)
    if selection.shortfall and not config.compare_only:
        gaps = f" {selection.advice}".rstrip() + loaded.if_not_soil
        raise InputError(
            f"{loaded.source}: {selection.shortfall}.{gaps} With few tests, "
            "use `nnclay compare` and `nnclay calibrate`."
        )
    for notice in selection.notices:
        log.info("%s", notice)
    if selection.gaps:
        log.info("Rows with a gap: %s.", ", ".join(f"{name} {rows}" for name, rows in selection.gaps.items()))
    for warning in selection.warnings:
        log.warning("%s", warning)
    return selection


def with_flattery(selection: Selection, warning: str) -> Selection:
    """Log a warning that the split flatters the error, and keep it for the verdict."""
    log.warning("%s", warning)
    return replace(
        selection, warnings=[*selection.warnings, warning], flattery=[*selection.flattery, warning]
    )


def _resolved(config: Config, selection: Selection) -> Config:
    """The config with the inputs and the group that were found automatically written into it."""
    inputs = tuple(variable.name for variable in selection.data.inputs) or None
    synthetic = config.data.is_synthetic([*config.data.files, *config.data.further_files.values()])
    group = config.data.group or selection.group
    data = config.data.model_copy(update={"inputs": inputs, "group": group, "synthetic": synthetic})
    return config.model_copy(update={"data": data})


def _test_digest(selection: Selection) -> Json:
    """The hash of the test set, if there is one. It raises if a model could not be tested on it."""
    test = rows_to_test(selection)
    return {} if test is None else {"test_sha256": test.data.digest()}


def _provenance(config: Config, selection: Selection) -> Json:
    versions = {"nnclay": __version__, "python": platform.python_version()} | {
        name: version(name) if find_spec(name.replace("scikit-", "sk")) else None for name in _LIBRARIES
    }
    table = Path(selection.table.source).name
    return {
        "table": table,
        "credit": config.data.credit,
        "data_sha256": selection.data.digest(),
        **_test_digest(selection),
        "seed": config.seed,
        "versions": versions,
    }


def _findings(selection: Selection, config: Config, trained: steps.Trained, workers: Workers) -> Findings:
    fit, held_out = trained.fit, trained.held_out
    slips, unexplained = steps.study_suspects(selection, trained)
    return Findings(
        selection,
        _provenance(config, selection),
        config.data.synthetic,
        steps.compare(selection, config, trained),
        *steps.study_effects(selection, config, trained, workers),
        steps.described(fit, held_out, selection, config) if fit and held_out else None,
        held_out,
        trained.known_sites,
        trained.random_split,
        trained.sweep and replace(trained.sweep, fit=replace(trained.sweep.fit, inner_test=None)),
        steps.study_learning(selection.data, config, trained, workers),
        slips=slips,
        unexplained=unexplained,
        spellings=config.spellings,
    )


def _meaning(config: Config, selection: Selection) -> Json:
    """The settings that decide a run's results, whether a network's defaults are spelled out or not."""
    network = {"level": config.model.level, "network": steps.configured_spec(selection.data, config)}
    settings = config.model_dump(exclude={"jobs", "scheduler", "model"})
    if config.data.soil in (None, "hinted"):  # where the two differ, so do the data
        settings["data"]["soil"] = None
    return settings | network


def _stored(out: StrPath, config: Config, selection: Selection) -> Json | None:
    """The metrics in `out` if it holds a finished run of these very settings and data, and otherwise None."""
    with suppress(OSError, InputError, ValueError):
        metrics = read_json(Path(out, METRICS_FILE))
        before, now = (
            _meaning(parse_config(tomllib.loads(text)), selection)
            for text in (Path(out, CONFIG_FILE).read_text("utf-8"), config_text(config, out))
        )
        digests = {"data_sha256": selection.data.digest(), **_test_digest(selection)}
        return metrics if before == now and digests.items() <= metrics.items() else None
    return None


def _job_files(config: Config, job: Job, out: StrPath) -> JobFiles:
    models = [model_file(name, prefer_checkpoint=True) for name in config.models or () if Path(name).exists()]
    further = set(map(Path, config.data.further_files.values())) - {Path(out, name) for name in job.extras}
    reads, writes = [*job.reads, *further, *models], [*planned_files(config), *job.extras]
    if config._file is not None and config._departs_from_file:
        return JobFiles([*reads, config._file], writes)
    return JobFiles(reads, writes, config._file)


def _jobs_that_pay(selection: Selection, config: Config) -> int:
    """How many worker processes are worth starting. Each takes a second or two, and copies the table."""
    if selection.data.x.size > _MOST_COPIED_CELLS:
        return 1
    is_long = config.sweep is not None and (config.sweep.count or 0) >= _TRIALS_FOR_WORKERS
    is_large = len(selection.data) >= _ROWS_FOR_WORKERS and config.model.trainer == "default"
    return min(usable_cores(), _MOST_WORKERS) if is_long or is_large or config.sensitivity else 1


def _open_workers(
    selection: Selection, config: Config, progress: Progress
) -> AbstractContextManager[Workers]:
    return open_workers(config.jobs or _jobs_that_pay(selection, config), config.scheduler, progress)


@contextmanager
def _scratch_folder() -> Iterator[RunFolder]:
    """A temporary run folder, to hold the trials of a sweep that keeps no files."""
    with TemporaryDirectory(prefix="nnclay-") as path, open_run_folder(path, sweep={}) as folder:
        yield folder


def _work(selection: Selection, config: Config, folder: RunFolder | None, workers: Workers) -> Findings:
    if config.sweep is not None:
        from nnclay.runs.sweep_kinds import sweep_kind
        from nnclay.runs.sweep_storage import sweep_in_folder

        with nullcontext(folder) if folder else _scratch_folder() as journal_folder:
            swept = sweep_in_folder(sweep_kind(config, selection.data), journal_folder, workers)
        trained = steps.Trained(swept.fit, swept.held_out, sweep=swept)
    else:
        trained = steps.Trained() if selection.shortfall else steps.train(selection.data, config, workers)
    trained = steps.on_the_users_split(selection.data, config, trained)
    warning = steps.about_neighbours(selection.data, trained)
    if warning:
        selection = with_flattery(selection, warning)
    return steps.with_outside_test(_findings(selection, config, trained, workers), config)


def _redo(selection: Selection, config: Config, folder: RunFolder | None, progress: Progress) -> Findings:
    """Work out the findings of a stored run again, without writing anything."""
    lock = nullcontext() if folder is None else locked(folder.path)
    with lock, _open_workers(selection, config, progress) as workers:
        return _work(selection, config, folder, workers)


def _fresh_run(selection: Selection, config: Config, folder: RunFolder | None, job: Job) -> Run:
    with _open_workers(selection, config, job.progress) as workers:
        findings = _work(selection, config, folder, workers)
        if job.amend is not None:
            findings = job.amend(findings, workers)
        if folder is None:
            return Run(None, metrics_of(findings), findings, config=config)
        folder.extras |= job.extras
        drawers = Workers() if config.scheduler else workers  # a cluster may lack the fonts
        with folder.publishing() as staged:
            metrics = write_findings(
                findings, config_text(config, folder.path), config.sensitivity is not None, staged, drawers
            )
    return Run(folder.path, metrics, findings, config=config)


def run_study(
    config: StrPath | Mapping[str, Any] | Config,
    out: StrPath | None = None,
    *,
    table: pd.DataFrame | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
    reuse: bool = True,
) -> Run:
    """Train or sweep, validate, compare and report, as the commands do.

    Parameters
    ----------
    config : str, path or dict
        A TOML file, a bundled study's name, or a dict with the same keys.
    out : str or path, default=None
        The run folder, in place of the config's. Without either, nothing is written.
    table : DataFrame, default=None
        The rows to use in place of the file that the config names.
    overwrite : bool, default=False
        Replace the files of an earlier run in the folder.
    progress : callable, default=silent
        A function that is called as progress(label, done, total) while the work goes on.
    reuse : bool, default=True
        Return the stored run if the folder holds this very study. If it is false, a finished sweep of this
        study is still returned, but any other stored run raises an error.

    Returns
    -------
    Run
        The results of the study.
    """
    if not isinstance(config, Config):
        config = parse_config(config) if isinstance(config, Mapping) else load_config(config)
    if table is None and "table" not in config.data.model_fields_set:
        raise InputError("Name a file as data.table, or pass a DataFrame as table.")
    config = as_its_sweep_began(config, out or config.out, overwrite)
    reads = config.data.files if table is None else ()
    loaded = load_table(config.data.files if table is None else table, config.data.read_options())
    return run_on(selected(config, loaded), config, out or config.out, Job(reads, overwrite, progress, reuse))


def _planned_sweep(
    selection: Selection, config: Config, out: StrPath | None, overwrite: bool
) -> tuple[Config, Json | None]:
    """Refuse a sweep that cannot run, before anything is written.

    Returns the config, grown by the cells of an earlier grid in `out`, and the settings that name the sweep
    there.
    """
    from nnclay.runs.sweep_kinds import sweep_kind  # Optuna is slow to import
    from nnclay.runs.sweep_storage import folder_settings

    kind = sweep_kind(config, selection.data)
    for warning in kind.idle_settings() + direction_warnings(kind.section.metric, selection.data):
        log.warning("%s", warning)
    if out is not None and not overwrite:
        kind = sweep_kind(kind.continuing(out), selection.data)
    kind.planned()
    return kind.config, None if out is None else folder_settings(kind, out, overwrite) | _test_digest(
        selection
    )


def run_on(selection: Selection, config: Config, out: StrPath | None, job: Job) -> Run:
    """Run the study on rows that are already selected, or return the stored run if `out` holds it."""
    config, sweep_settings = _resolved(config, selection), None
    out = None if out is None else real_destination(out)
    # Whatever is wrong is refused now, and not after the training.
    steps.require_devices(config)
    steps.own_models(config, selection)
    rows_to_test(selection)
    steps.excluded_inputs(selection, config)
    for warning in () if config.sweep else steps.model_warnings(selection.data, config):
        log.warning("%s", warning)
    if config.sweep is not None:
        config, sweep_settings = _planned_sweep(selection, config, out, job.overwrite)
    elif out is not None and job.reuse and not job.overwrite:
        stored = _stored(out, config, selection)
        if stored is not None:
            log.warning(_FINISHED, out)
            return Run(Path(out), stored, redo=partial(_redo, selection, config, None, job.progress))
    if out is None:
        return _fresh_run(selection, config, None, job)
    is_shared = bool(config.sweep and config.sweep.storage)
    with open_run_folder(
        out, job.overwrite, sweep_settings, is_shared, _job_files(config, job, out)
    ) as folder:
        if folder.finished:
            log.warning(_FINISHED, out)
            redo = partial(_redo, selection, config, folder, job.progress)
            return Run(folder.path, read_json(folder.path / METRICS_FILE), redo=redo)
        return _fresh_run(selection, config, folder, job)
