"""`sensitivity`: what each input is worth to a run's or an estimator's own kind of model."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from nnclay.errors import InputError, listing
from nnclay.estimators.base import Regressor
from nnclay.estimators.default_model import SurrogateRegressor
from nnclay.estimators.frames import as_pandas, column_or_index
from nnclay.files import StrPath
from nnclay.models.base import Model, calculation_of
from nnclay.models.loading import as_model
from nnclay.progress import Progress, log, silent
from nnclay.runs.call_tables import given_parts
from nnclay.runs.config import Config, parse_config
from nnclay.runs.finished_run import (
    config_of,
    old_rows,
    require_another_folder,
    spec_of_run,
    with_test_set_of,
)
from nnclay.runs.ownership import CONFIG_FILE
from nnclay.runs.run import Run, load_run
from nnclay.runs.study import Job, run_on
from nnclay.soil.names import read_heading
from nnclay.studies.sensitivity import (
    Exclusions,
    Trainer,
    excluded_sets,
    sensitivity_study,
    sobol_effects,
    spearman,
)
from nnclay.studies.workers import open_workers
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.given_folds import fold_count, parts_of_labels
from nnclay.training.preparation.selection import Selection
from nnclay.training.preparation.user_split import UserSplit
from nnclay.training.trainers.setting import require
from nnclay.training.trainers.spec import SETTINGS, NetworkSpec

_BY_THE_DEFAULT_MODEL = (
    "This model cannot be trained again, so the exclusion and permutation figures are those of the default "
    "model on the same inputs. For your own network, give its estimator or its run."
)
_TIME = "time of the split"
_OF_A_MIX = "This run kept a mix of its best trials. The study is of the best one."


def _as_run(model: Any) -> Run | None:
    """The run that `model` is or names, if it trained a model on a table."""
    if isinstance(model, str | os.PathLike) and Path(model, CONFIG_FILE).is_file():
        return load_run(model)
    return model if isinstance(model, Run) and "data_sha256" in model.metrics else None


def _quantity(spelling: str) -> str | None:
    return read_heading(spelling).quantity


@dataclass(frozen=True, eq=False)
class _Given:
    """The arguments of `sensitivity` that say what to train on."""

    table: Any
    y: Any
    groups: Any
    cv: Any
    time: Any

    @property
    def states_a_split(self) -> bool:
        return self.cv is not None or self.time is not None


@dataclass(frozen=True, eq=False)
class _Subject:
    """What is studied: a kind of model on a dataset."""

    data: Dataset
    trainer: NetworkSpec | Trainer | None  # None is the default model
    find: Callable[[str], str | None] = _quantity  # gives an input's name for a user's spelling
    seed: int = 0


def _data_of(copy: Regressor, model: Model, given: _Given, is_named: bool) -> Dataset:
    """The dataset that the estimator `copy` would train on, from the model's columns of a table."""
    table, y, groups = given.table, given.y, given.groups
    if table is None:
        raise InputError("Give a table. Only a run knows the rows that it was trained on.")
    if given.states_a_split:
        copy.set_params(cv=given.cv, time=given.time)
    card, columns = model.card, getattr(table, "columns", ())
    wanted = [*(card.input_names if is_named else ()), *(card.target_names if y is None else ())]
    absent = [name for name in (*wanted, groups, copy.cv) if isinstance(name, str) and name not in columns]
    if absent:
        raise InputError(f"The table lacks {listing(absent)}. Add that, or give the targets as y.")
    if isinstance(copy.cv, str):
        copy.cv = UserSplit(parts=parts_of_labels(table[copy.cv].to_numpy(), copy.cv)).given_folds()
    X = table[card.input_names] if is_named else table
    if isinstance(copy.time, str) and is_named:  # under a name of its own, since it may be an input too
        X, copy.time = X.assign(**{_TIME: column_or_index(table, copy.time, "time")}), _TIME
    y = table[card.target_names] if y is None else y
    return copy._training_data(X, y, table[groups] if isinstance(groups, str) else groups)[0]


def _default_like(model: Model) -> SurrogateRegressor:
    directions = [variable.direction for variable in model.card.inputs]
    return SurrogateRegressor(monotonic_cst=directions if any(directions) else None)


def _of_estimator(estimator: Any, model: Model, given: _Given) -> _Subject:
    if isinstance(estimator, Regressor):
        copy, is_named = clone(estimator), hasattr(estimator, "feature_names_in_")
    else:
        warnings.warn(_BY_THE_DEFAULT_MODEL, stacklevel=3)
        copy, is_named = _default_like(model), hasattr(given.table, "columns")
    return _Subject(_data_of(copy, model, given, is_named), copy._predictor_for)


def _with_other_split(rows: Selection, config: Config, given: _Given) -> Selection:
    """Select a run's training rows again, with the given groups, folds or time in place of its own."""
    cv, settings = given.cv, config.data.model_copy(update={"group": given.groups or config.data.group})
    whole, parts = rows.whole_table or rows.table, rows.given_parts
    if given.states_a_split:
        fold, count = cv if isinstance(cv, str) else None, fold_count(cv)
        changes = {"folds_file": None, "fold": fold, "folds": count, "time": given.time}
        settings = settings.model_copy(update=changes)
        parts = None if cv is None or fold or count else given_parts(cv, None, whole, settings, config.seed)
    is_seen = np.isin(whole.row_numbers, rows.table.row_numbers)  # the others are the test set
    return settings.select(rows.table, None if parts is None else parts[is_seen])


def _of_run(run: Run, model: Model, given: _Given) -> _Subject:
    config, rows = config_of(run, runs_trials=False), None
    names_columns = (
        given.y is None and isinstance(given.groups, str | None) and isinstance(given.time, str | bool | None)
    )
    if run.metrics.get("sweep", {}).get("kept") == "mix":
        warnings.warn(_OF_A_MIX, stacklevel=3)
    if given.table is None and not names_columns:
        raise InputError("With a run alone, give no y, and give groups and time as names of its columns.")
    if given.table is None:
        rows = old_rows(run, config, None)
    elif names_columns:
        with suppress(InputError):  # another table need not have the run's columns of groups and folds
            rows = old_rows(run, config, given.table)
    if rows is None:
        if config.data.states_a_split and not given.states_a_split:
            warnings.warn("The run's split does not apply to this table. Give cv or time.", stacklevel=3)
        data = _data_of(_default_like(model), model, given, hasattr(given.table, "columns"))
        return _Subject(data, spec_of_run(run, config, data), seed=config.seed)
    if given.states_a_split or given.groups is not None:
        rows = _with_other_split(rows, config, given)
    return _Subject(rows.data, spec_of_run(run, config, rows.data), rows.table.find, config.seed)


def sensitivity(
    estimator: Any,
    table: Any = None,
    y: Any = None,
    *,
    groups: Any = None,
    cv: Any = None,
    time: str | bool | None = None,
    exclude: Exclusions | None = None,
    repeats: int = 5,
    seed: int | None = None,
    jobs: int = 1,
) -> pd.DataFrame:
    """What each input is worth, measured on unseen rows by training the same kind of model again.

    Only a run or an estimator can be trained again. For any other model, the exclusion and permutation
    studies train the default model on the same inputs, and a warning says so. Sobol' indices are always
    of the given model, and are left out where they are not valid.

    Parameters
    ----------
    estimator : fitted estimator, Model, Run, str or path
        It stays as it is.
    table : DataFrame or array, default=None
        Its inputs, and its targets unless `y` is given. A run needs none: it is studied on its own rows.
    y : array, default=None
        The targets.
    groups : str or array, default=None
        A column's name, or one label per row: what is held out whole.
    cv : int, splitter, list of pairs or str, default=None
        As for `train`. By default, the run's or the estimator's own split is used.
    time : str or bool, default=None
        As for `train`.
    exclude : list, default=None
        The inputs or sets of inputs to leave out in turn, such as [["wL", "wP"], "Gs"]. Only a set shows what
        correlated inputs are worth. By default, each input is left out by itself.
    repeats : int, default=5
        How many splits each figure rests on. With `cv` or `time`, each of those folds is used once instead.
    seed : int, default=None
        The same number gives the same result. By default it is the run's seed, or 0.
    jobs : int, default=1
        Worker processes; -1 for one per core.

    Returns
    -------
    DataFrame
        With the columns of sensitivity.csv: `study`, `target`, `input`, `measure`, `mean`, `sd` and `splits`.
    """
    require("repeats", repeats, isinstance(repeats, Integral) and repeats > 0, "a whole number of at least 1")
    model, run, given = as_model(estimator), _as_run(estimator), _Given(as_pandas(table), y, groups, cv, time)
    subject = _of_estimator(estimator, model, given) if run is None else _of_run(run, model, given)
    data, seed = subject.data, subject.seed if seed is None else seed
    excluded = excluded_sets(exclude, data, subject.find)
    with open_workers(jobs) as workers:
        effects = sensitivity_study(data, subject.trainer, repeats, seed, workers, excluded=excluded)
    return pd.DataFrame(map(asdict, spearman(data) + effects + sobol_effects(calculation_of(model), seed)))


def study_of_run(
    run: Run, section: Mapping[str, Any], running: Mapping[str, Any]
) -> tuple[Config, Selection]:
    """The config that trains a run's kept model again with the [sensitivity] `section`, and the run's rows.

    `running` holds the keys that say where the work runs.
    """
    config = config_of(run, runs_trials=False)
    rows = old_rows(run, config, None)
    settings = with_test_set_of(rows, config).model_dump(include={"seed", "data", "model"}, exclude_none=True)
    if config.sweep is not None:
        spec = spec_of_run(run, config, rows.data)
        names = [name for name, record in SETTINGS.items() if spec and spec.method in record.methods]
        network = {name: getattr(spec, name) for name in names}
        settings["model"] = network | {"level": config.model.level}
        if run.metrics["sweep"].get("kept") == "mix":
            log.warning("%s", _OF_A_MIX)
    return parse_config({**settings, **running, "sensitivity": section}, "Options"), rows


def write_study(
    run: Run, config: Config, rows: Selection, out: StrPath, overwrite: bool, progress: Progress = silent
) -> Run:
    """Run the `study_of_run` in a folder of its own."""
    require_another_folder(run, out)
    return run_on(rows, config, out, Job(config.data.files, overwrite, progress))
