"""What a finished run was trained with: its settings, its rows and its network."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import fields, replace
from pathlib import Path
from typing import TYPE_CHECKING

from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.progress import log
from nnclay.reader import load_table
from nnclay.runs.config import Config, load_config
from nnclay.runs.ownership import CONFIG_FILE, TABLE_FILE
from nnclay.runs.run import Run
from nnclay.runs.steps import configured_spec
from nnclay.runs.testing import rows_to_test, with_test_set
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.selection import Selection
from nnclay.training.trainers.spec import NetworkSpec

if TYPE_CHECKING:
    from nnclay.reader import Source

_GIVE_IT = "Give the rows it was trained on with --table (from Python, old_table)."


def config_of(run: Run, runs_trials: bool = True) -> Config:
    """The settings that the run was trained with."""
    if run.config is not None and "model" in run.metrics:
        return run.config
    if run.folder is None or not {"model", "data_sha256"} <= run.metrics.keys():
        raise InputError(
            f"{run.folder or 'This run'} trained no model on a table, so it cannot be trained again."
        )
    return load_config(run.folder / CONFIG_FILE, runs_trials)


def was_trained_on(run: Run, rows: Selection) -> bool:
    return rows.data.digest() == run.metrics["data_sha256"]


def _with_stored_test_set(run: Run, old: Selection, config: Config, file: str) -> Selection:
    """Add the run's test set to its rows, unless that file is gone or holds other rows by now."""
    with suppress(InputError):
        found = with_test_set(old, config)
        test = rows_to_test(found)
        if test and (test.data.digest() == run.metrics.get("test_sha256") or not was_trained_on(run, old)):
            return found
    log.warning("The run's test set, %s, is missing or has changed, so nothing is tested on it.", file)
    return old


def with_test_set_of(old: Selection, config: Config) -> Config:
    """The config without its test set if that could not be found for the run's rows."""
    if old.test_table is not None:
        return config
    return config.model_copy(update={"data": config.data.model_copy(update={"test": None})})


def old_rows(run: Run, config: Config, given: Source | None) -> Selection:
    """The rows that the run was trained on, from the `given` table or else through the run's config."""
    if given is None and run.fresh is not None:
        return run.fresh.selection
    files = config.data.files
    lost = [file for file in files if not Path(file).is_file()]
    if lost and run.folder is not None and (run.folder / TABLE_FILE).is_file():  # the folder was moved
        files, lost = (str(run.folder / TABLE_FILE),), []
    if given is None and lost:
        where = (
            "came from a DataFrame or a pipe" if Path(lost[0]).name == "-" else f"is no longer at {lost[0]}"
        )
        raise InputError(f"The run's table {where}. {_GIVE_IT}")
    parts = run.fresh.selection.given_parts if run.fresh else None
    old = config.data.select(load_table(files if given is None else given, config.data.read_options()), parts)
    if run.fresh is not None and isinstance(config.data.test, str):
        old = replace(old, test_table=run.fresh.selection.test_table)
    elif isinstance(config.data.test, str):
        old = _with_stored_test_set(run, old, config, config.data.test)
    else:
        old = with_test_set(old, config)
    if given is None and not was_trained_on(run, old):
        raise InputError(
            f"{old.table.source} does not hold the very rows that the run was trained on. {_GIVE_IT}"
        )
    return old


def spec_of_run(run: Run, config: Config, data: Dataset) -> NetworkSpec | None:
    """The network that the run kept, or None for the default model. A mix counts as its best network."""
    sweep = run.metrics.get("sweep")
    if sweep is None:
        return configured_spec(data, config)
    if sweep.get("kept") == "default":
        return None
    stored = {
        field.name: sweep["winner"][field.name]
        for field in fields(NetworkSpec)
        if field.name in sweep["winner"]
    }
    return NetworkSpec(**stored | {"hidden": tuple(stored["hidden"])})


def require_another_folder(run: Run, out: StrPath | None) -> None:
    if (
        out is not None
        and run.folder is not None
        and Path(out).resolve().is_relative_to(run.folder.resolve())
    ):
        raise InputError(f"This leaves {run.folder} as it is. Give --out another folder.")
