"""Turns the X, y, cv and test of a call into tables, as a config's files would give them."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.estimators import frames
from nnclay.models.evaluation import are_names, columns_of_y, headers_for
from nnclay.runs.config import DataSection
from nnclay.soil.names import names_an_identifier
from nnclay.tables.interpretation.table import Table
from nnclay.tables.numbers import is_number
from nnclay.training.preparation.design import KINDS
from nnclay.training.preparation.given_folds import parts_of_cv


def as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_frame(X: Any) -> pd.DataFrame:
    X = frames.as_pandas(X)
    if not isinstance(X, pd.DataFrame | Mapping) and np.ndim(X) != 2:
        raise InputError(f"X must be a table, with one row for each test; got shape {np.shape(X)}.")
    frame = pd.DataFrame(X).reset_index(drop=True)
    return frame.set_axis(frames.input_names(frame, frame.shape[1]), axis=1)


def with_coded_categories(data: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """The keys of [data], with each input among `categorical` whose pandas categories are numbers."""
    other = [*data["targets"], *(data.get(role) for role in ("group", "site", "weight", "fold", "time"))]
    other += [name for kind in KINDS for name in data.get(kind, ())]
    coded = [
        name
        for name, column in frame.select_dtypes("category").items()
        if name in data.get("inputs", [name] * (not names_an_identifier(str(name))))
        and name not in other
        and all(is_number(str(value)) for value in column.cat.categories)
    ]
    return data | {"categorical": [*data.get("categorical", ()), *coded]} if coded else data


def _add_columns(frame: pd.DataFrame, role: str, values: Any, names: Sequence[str]) -> None:
    columns = pd.DataFrame(values).reset_index(drop=True)
    if columns.shape != (len(frame), len(names)):
        raise InputError(f"X has {len(frame)} rows, and {role} has shape {columns.shape}.")
    for name, (_, column) in zip(names, columns.items(), strict=True):
        if name in frame:
            raise InputError(f"X already has a column '{name}'. To use it as {role}, give its name.")
        frame[name] = column


def _add_role_column(frame: pd.DataFrame, role: str, values: Any) -> str:
    """Add the groups, sites or weights to the frame under a name that is still free, and return that name."""
    candidates = (getattr(values, "name", None) or None, role, f"{role}_label")
    name = next(name for name in candidates if isinstance(name, str) and name not in frame)
    _add_columns(frame, f"the {role}s", values, [name])
    return name


def table_of_call(X: Any, y: Any, roles: Mapping[str, Any]) -> tuple[pd.DataFrame | None, dict[str, Any]]:
    """Gather X, y, and the groups, sites, weights and times into one frame.

    Returns that frame, or None if X is a file, and the keys of a config's [data] that name its columns.
    """
    roles = {role: frames.as_pandas(values) for role, values in roles.items() if values is not None}
    if isinstance(X, str | os.PathLike):
        if not are_names(y) or not all(isinstance(values, str) for values in roles.values()):
            raise InputError(
                "With a file, give y, groups, sites, sample_weight and time as names of its columns."
            )
        return None, {"table": os.fspath(X), "targets": as_list(y), **roles}
    frame, y = _as_frame(frames.with_index_column(X, roles.get("time"))), frames.as_pandas(y)
    data: dict[str, Any] = {}
    if are_names(y):
        data["targets"] = as_list(y)
    else:
        role_columns = [values for values in roles.values() if isinstance(values, str)]
        data["inputs"] = [name for name in frame if name not in role_columns]
        data["targets"] = frames.target_names(y, np.shape(y))
        _add_columns(frame, "y", y, data["targets"])
    for role, values in roles.items():
        data[role] = values if isinstance(values, str) else _add_role_column(frame, role, values)
    return frame, data


def given_parts(
    cv: Any, frame: pd.DataFrame | None, loaded: Table, settings: DataSection, seed: int
) -> Array:
    """Each of the table's rows' part in each fold of a splitter, or of pairs of positions in X."""
    rows = pd.DataFrame(loaded.values()) if frame is None else frame

    def column(spelling: str) -> Any:
        name = spelling if spelling in rows else loaded.resolve(spelling, "a column")
        return rows.get(name if frame is None or name in rows else loaded.columns[name].meaning.header)

    targets, groups = list(map(column, settings.targets)), settings.group or settings.site
    y = targets[0] if len(targets) == 1 else pd.concat(targets, axis=1)
    parts = parts_of_cv(cv, rows, y, column(groups) if groups else None, seed)
    return parts if frame is None else parts[loaded.row_numbers - 1]  # the reader passes over empty rows


def frame_of_test(test: Any, X: Any, data: Mapping[str, Any]) -> pd.DataFrame:
    """A test set that was given as (X, y) or as one table, with the training rows' column names."""
    if not isinstance(test, tuple | list):
        return _as_frame(frames.with_index_column(test, data.get("time")))
    if len(test) != 2:
        raise InputError("test must be (X, y), a table, the path of one, or a share of the rows.")
    frame = _as_frame(frames.with_index_column(test[0], data.get("time")))
    y, targets = frames.as_pandas(test[1]), data["targets"]
    if not isinstance(X, str | os.PathLike) and not hasattr(frames.as_pandas(test[0]), "keys"):
        names = list(_as_frame(X))
        names = names if len(names) == frame.shape[1] else [name for name in names if name not in targets]
        if len(names) != frame.shape[1]:
            raise InputError(
                f"The test set's X has {frame.shape[1]} columns, and training has {listing(names)}."
            )
        frame.columns = names
    if are_names(y):
        return frame.rename(columns=dict(zip(as_list(y), headers_for(as_list(y), targets), strict=True)))
    measured = columns_of_y(y, targets)
    frame = frame.drop(columns=[*targets, *measured], errors="ignore")
    _add_columns(frame, "the test set's y", measured, list(measured))
    return frame
