"""A whole study: read, train or sweep, validate, compare, and fill the run folder."""

from __future__ import annotations

import platform
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay._version import __version__
from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.model.card import Json
from nnclay.model.fingerprint import fingerprint
from nnclay.model.ops import Array
from nnclay.report.findings import Findings
from nnclay.runs.config import Config, config_text, load_config, parse_config
from nnclay.runs.folder import METRICS_FILE, open_run_folder, read_json
from nnclay.runs.outputs import metrics_of, write_findings
from nnclay.sitework.comparison import LINEAR, NETWORK, compare_models, linear_held_out
from nnclay.studies.measurements import measured_values, possible_rows
from nnclay.studies.progress import Progress, log, silent
from nnclay.studies.selection import Selection, select
from nnclay.studies.sensitivity import permutation_importance, sensitivity_study, spearman
from nnclay.studies.thesis_protocol import split_units
from nnclay.studies.validation import cross_validate
from nnclay.studies.workers import Workers, open_workers
from nnclay.tables.reader import load_table
from nnclay.training.assembly import error_statement, fit_model
from nnclay.training.splits import seed_for

if TYPE_CHECKING:
    import pandas as pd

SYNTHETIC_NOTE = "trained on synthetic data, not for design"
_MOST_GAPS_IN_A_FINGERPRINT = 0.35
_LIBRARIES = ("numpy", "scipy", "scikit-learn", "torch", "optuna", "onnx", "onnxruntime")


@dataclass(frozen=True)
class Run:
    folder: Path | None
    metrics: Json  # as in metrics.json
    findings: Findings | None  # None if the folder already held this sweep's results


def _select(config: Config, table: pd.DataFrame | None) -> Selection:
    settings = config.data
    loaded = load_table(settings.table if table is None else table, settings.read_options())
    selection = select(
        loaded, settings.targets, settings.inputs, settings.group, settings.drop_impossible, settings.roles()
    )
    if selection.shortfall and not config.compare_only:
        gaps = f" {selection.advice}".rstrip()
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


def _resolved(config: Config, selection: Selection) -> Config:
    inputs = tuple(variable.name for variable in selection.data.inputs) or None
    synthetic = config.data.synthetic or "synthetic" in Path(config.data.table).name.lower()
    data = config.data.model_copy(update={"inputs": inputs, "synthetic": synthetic})
    return config.model_copy(update={"data": data})


def _train(findings: Findings, config: Config, workers: Workers) -> None:
    data, spec, seed, level = findings.selection.data, config.model.spec(), config.seed, config.model.level
    findings.held_out = cross_validate(data, spec, seed, level, workers)
    findings.effects_model = "the default model" if spec is None else str(spec)
    if config.sensitivity is None:
        findings.effects += permutation_importance(data, findings.held_out.models, seed)
    if config.compare_only:
        return
    same_folds = np.array_equal(split_units(data, by_soil=False), data.soils)  # both count by first row
    findings.random_split = (
        findings.held_out if same_folds else cross_validate(data, spec, seed, level, workers, by_soil=False)
    )
    (findings.fit,) = workers.map(
        "Training on all rows", [partial(fit_model, data, spec, seed_for(seed, 0), level)]
    )


def _study_sensitivity(findings: Findings, config: Config, workers: Workers) -> None:
    if (section := config.sensitivity) is None:
        return
    data = findings.selection.data
    spec = findings.sweep.winner if findings.sweep else config.model.spec()
    units = split_units(data, section.split == "soils") if section.model == "thesis" else None
    findings.effects += sensitivity_study(data, spec, section.repeats, config.seed, workers, units)
    trained = "the default model" if spec is None else str(spec)
    findings.effects_model = (
        trained if units is None else f"the thesis's size search, split by {section.split}"
    )


def _compare(findings: Findings, config: Config) -> None:
    """On the rows that the model was tested on; in a plain comparison, on every measured row."""
    selection, held_out = findings.selection, findings.held_out
    table, data = selection.table, selection.data

    def in_table(rows: Array, values: Array) -> Array:
        column = np.full(len(table), np.nan)
        column[selection.rows[rows]] = values
        return column

    rows = np.arange(len(data)) if held_out is None else held_out.rows
    linear = None
    if data.inputs and data.n_soils > 2 and findings.sweep is None:
        linear = linear_held_out(data, config.seed)[rows]
    for index, target in enumerate(data.targets):
        blocks = {NETWORK: None if held_out is None else held_out.predicted, LINEAR: linear}
        trained = {
            name: in_table(rows, block[:, index]) for name, block in blocks.items() if block is not None
        }
        measured = in_table(rows, data.y[rows, index])
        if config.compare_only:
            measured = np.where(
                possible_rows(table, [target.name], True, []), measured_values(table, target.name), np.nan
            )
        if np.isnan(measured).all():
            raise InputError(f"{table.source}: no row has a measured {target.name}.")
        comparison = compare_models(table, target, measured, trained)
        comparison.skipped.update(
            {name: selection.shortfall for name in blocks if name not in trained and selection.shortfall}
        )
        if not comparison.ranking:
            needs = "".join(f" {line}" for line in comparison.skipped_lines()[:4])
            raise InputError(f"{table.source}: nothing can predict {target.name} from these columns.{needs}")
        findings.comparisons.append(comparison)


def _describe_model(findings: Findings, config: Config) -> None:
    """Put the outer test's error, the credit and the caveats into the model's card."""
    if findings.fit is None or findings.held_out is None:
        return
    surrogate, held_out, data = findings.fit.surrogate, findings.held_out, findings.selection.data
    known = {
        v.name: column
        for v, column in zip(data.inputs + data.targets, np.hstack([data.x, data.y]).T, strict=True)
        if v.quantity and np.isnan(column).mean() < _MOST_GAPS_IN_A_FINGERPRINT
    }
    card = replace(
        surrogate.card,
        credit=config.data.credit,
        caveats=config.data.caveats + (f"It was {SYNTHETIC_NOTE}.",) * findings.synthetic,
        row_note=SYNTHETIC_NOTE * findings.synthetic,
        error=error_statement(
            held_out.data, held_out.predicted, held_out.method + ", synthetic data" * findings.synthetic
        ),
        fingerprint=fingerprint(known) if len(known) > 1 else {},
    )
    if card.level is None:
        log.warning(
            "There are too few rows for intervals of level %g, so the model has none.", config.model.level
        )
    findings.fit = replace(findings.fit, surrogate=replace(surrogate, card=card))


def _provenance(config: Config, selection: Selection) -> Json:
    versions = {"nnclay": __version__, "python": platform.python_version()} | {
        name: version(name) if find_spec(name.replace("scikit-", "sk")) else None for name in _LIBRARIES
    }
    table = Path(selection.table.source).name
    return {
        "table": table,
        "credit": config.data.credit,
        "data_sha256": selection.data.digest(),
        "seed": config.seed,
        "versions": versions,
    }


def run_study(
    config: StrPath | Mapping[str, Any] | Config,
    out: StrPath | None = None,
    *,
    table: pd.DataFrame | None = None,
    overwrite: bool = False,
    progress: Progress = silent,
) -> Run:
    """Run a TOML file, a bundled study's name, or a dict with the same keys.

    `table` stands in for the config's file. Without a folder (here or in the config) nothing is written,
    which a sweep does not allow, since it keeps its trials there.
    """
    if not isinstance(config, Config):
        config = parse_config(config) if isinstance(config, Mapping) else load_config(config)
    if table is None and "table" not in config.data.model_fields_set:
        raise InputError("Name a file as data.table, or pass a DataFrame as table.")
    out, section = out or config.out, config.sweep
    selection = _select(config, table)
    config, settings = _resolved(config, selection), None
    if section is not None:
        from nnclay.runs import sweeping  # Optuna is slow to import

        if out is None:
            raise InputError("A sweep needs a folder for its trials. Give out.")
        sweep = sweeping.plan_sweep(section, selection.data, config.seed)
        settings = sweeping.folder_settings(config, section, selection.data)
    shared = bool(section and section.storage)
    with nullcontext() if out is None else open_run_folder(out, overwrite, settings, shared) as folder:
        if folder is not None and folder.finished:
            log.warning(
                "%s already holds this study, finished. Nothing was changed; --overwrite runs it again.", out
            )
            return Run(folder.path, read_json(folder.path / METRICS_FILE), None)
        findings = Findings(
            selection,
            _provenance(config, selection),
            config.data.synthetic,
            effects=spearman(selection.data) if len(selection.data) > 2 else [],
        )
        with open_workers(config.jobs, config.scheduler, progress) as workers:
            if section is not None and folder is not None:
                findings.sweep = sweeping.sweep_in_folder(sweep, config, section, folder, workers)
                findings.fit, findings.held_out = findings.sweep.fit, findings.sweep.held_out
            elif not selection.shortfall:
                _train(findings, config, workers)
            _study_sensitivity(findings, config, workers)
        _compare(findings, config)
        _describe_model(findings, config)
        if folder is None:
            return Run(None, metrics_of(findings), findings)
        with folder.publishing() as staged:
            metrics = write_findings(findings, config_text(config), config.sensitivity is not None, staged)
        return Run(folder.path, metrics, findings)
