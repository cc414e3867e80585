"""Writes a job's findings as the files of a run folder."""

from __future__ import annotations

from collections.abc import Sized
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from nnclay.arithmetic.card import Json
from nnclay.files import write_text
from nnclay.report.findings import Findings
from nnclay.report.page import write_report
from nnclay.report.verdict import verdict
from nnclay.runs import ownership as names
from nnclay.runs.config import Config
from nnclay.runs.folder import write_json
from nnclay.runs.model_folder import write_model
from nnclay.studies.sensitivity import summary_statistics
from nnclay.studies.workers import Workers
from nnclay.tables.writing.writer import Piece, from_records, write_table


def labelled_if_synthetic(piece: Piece, synthetic: bool) -> list[Piece]:
    rows = max((len(column) for column in piece.values() if isinstance(column, Sized)), default=0)
    return [{**piece, "data": ["synthetic"] * rows} if synthetic else piece]


def write_frame(frame: pd.DataFrame, path: Path) -> None:
    """Store a DataFrame's rows. Periods become the texts that the reader made of them."""
    periods = [name for name in frame if isinstance(frame[name].dtype, pd.PeriodDtype)]
    frame = frame.assign(**{name: frame[name].map(str, na_action="ignore") for name in periods})
    write_table([{name: frame[name].to_numpy() for name in frame}], path)


def _held_out_rows(findings: Findings) -> Piece:
    held_out, selection = findings.held_out, findings.selection
    assert held_out is not None
    piece = {
        "file_row": selection.table.row_numbers[selection.rows[held_out.rows]],
        "soil_number": held_out.data.groups,
    }
    blocks = {"": held_out.data.y, "_pred": held_out.predicted, "_lo": held_out.lower, "_hi": held_out.upper}
    for index, name in enumerate(held_out.data.target_names):
        piece |= {name + suffix: np.ascontiguousarray(block[:, index]) for suffix, block in blocks.items()}
    return piece | {"in_domain": held_out.in_domain}


def metrics_of(findings: Findings) -> Json:
    return {"verdict": verdict(findings), **findings.to_json()}


def planned_files(config: Config) -> list[str]:
    """What a study of these settings writes, as far as that is known before the work."""
    planned = [*names.STUDY_FILES, names.HELD_OUT_FILE]
    if not config.compare_only:
        planned += names.MODEL_FILES
        for figure in ("predicted", "residuals", "spearman"):
            planned += [f"{names.FIGURES_FOLDER}/{figure}.{suffix}" for suffix in ("png", "pdf")]
    if config.sweep is not None or config.model.trainer != "default":
        planned += [names.EQUATION_FILE, names.HISTORY_FILE]
    if config.sweep is not None:
        planned += [*names.SWEEP_FILES, *[names.GRID_FILE] * (config.sweep.kind == "sizes")]
    if config.sensitivity is not None:
        planned += [*names.SENSITIVITY_FILES, names.LEARNING_CURVE_FILE]
    return planned


def write_findings(
    findings: Findings, config_text: str, with_sensitivity: bool, folder: Path, workers: Workers
) -> Json:
    """Write the model, tables, report and metrics to the folder. Returns the content of metrics.json."""
    metrics = metrics_of(findings)
    tables = {names.COMPARISON_FILE: from_records(metrics["comparison"])}
    if findings.held_out is not None:
        tables[names.HELD_OUT_FILE] = _held_out_rows(findings)
    if findings.sweep is not None:
        tables[names.TRIALS_FILE] = from_records(findings.sweep.records)
    if findings.sweep is not None and findings.sweep.grid:
        tables[names.GRID_FILE] = from_records(findings.sweep.grid)
    if metrics.get("learning_curve"):
        tables[names.LEARNING_CURVE_FILE] = from_records(metrics["learning_curve"])
    if findings.history:
        tables[names.HISTORY_FILE] = from_records(findings.history)
    if with_sensitivity:
        tables[names.SENSITIVITY_FILE] = from_records([asdict(effect) for effect in findings.effects])
        tables[names.SUMMARY_FILE] = from_records(summary_statistics(findings.selection.data))
    for name, piece in tables.items():
        write_table(labelled_if_synthetic(piece, findings.synthetic), folder / name)
    if findings.fit is not None:
        write_model(findings.fit.surrogate, folder)
    write_text(folder / names.CONFIG_FILE, config_text)
    write_report(findings, metrics, config_text, folder, workers)
    write_json(folder / names.METRICS_FILE, metrics)
    return metrics
