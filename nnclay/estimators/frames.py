"""Turns what scikit-learn users pass (arrays, DataFrames) into a Dataset."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.inputs import category_code, category_text, named_columns
from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import InputError, listing, suggestion
from nnclay.soil.evidence import fits, soil_decision
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import MINERAL, QUANTITIES, mineral_name
from nnclay.training.preparation.design import KINDS, Stated
from nnclay.training.preparation.input_kinds import in_order


def _is_frame(X: Any) -> bool:
    return hasattr(X, "iloc") and hasattr(X, "columns")


def is_plain(values: Any, fewest_rows: int = 1) -> bool:
    """Whether scikit-learn's checks would pass these values unchanged.

    If so they are skipped, since they take longer than training a small network.
    """
    is_floats = type(values) is np.ndarray and values.dtype == np.float64 and values.ndim in (1, 2)
    return is_floats and len(values) >= fewest_rows and values.size > 0 and bool(np.isfinite(values).all())


def as_pandas(data: Any) -> Any:
    """A Polars or Arrow frame, or a Polars series, with its names kept. Anything else stays as it is."""
    columns = named_columns(data)
    if columns is not data:
        return pd.DataFrame(columns)
    is_series = type(data).__module__.startswith("polars")
    return pd.Series(data.to_numpy(), name=data.name or None) if is_series else data


def _categories(name: str, column: Any, is_stated: bool, is_soil: bool) -> tuple[str, ...]:
    """The categories of a DataFrame's column; none if it holds numbers that are not stated to be codes."""
    if column.dtype.kind in "biufcmM" and not is_stated:
        return ()
    labels = [category_text(value) for value in column]
    if is_soil and name == MINERAL:
        labels = list(map(mineral_name, labels))
    if column.dtype.name != "category" and not is_stated:
        words = [text for text in labels if text and not _is_float(text)]
        if not words:
            return ()
        filled = sum(map(bool, labels))
        if len(words) < filled / 2 or (is_soil and name in QUANTITIES and len(words) < filled):
            raise InputError(
                f"Column {name} holds the text {words[0]!r} among numbers. Correct it, or name the column in "
                "categorical."
            )
    return tuple(in_order(set(labels) - {""}))


def _is_float(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def input_names(X: Any, count: int) -> list[str]:
    if _is_frame(X) and all(isinstance(name, str) and name for name in X.columns):
        return list(X.columns)
    return [f"x{number}" for number in range(1, count + 1)]


def find_categories(X: Any, stated: Stated, is_soil: bool) -> dict[int, tuple[str, ...]]:
    """The categories of each categorical column, by position."""
    if not _is_frame(X) and not stated.categorical:
        return {}
    X, found = pd.DataFrame(X), {}
    for index, name in enumerate(input_names(X, X.shape[1])):
        column = X.iloc[:, index]
        if name in (*stated.integers, *stated.continuous):
            column = column.astype(object)  # so that pandas' categories count as the numbers that they are
        found[index] = _categories(name, column, name in stated.categorical, is_soil)
    return {position: categories for position, categories in found.items() if categories}


def stated_by(estimator: Any, X: Any) -> Stated:
    """What an estimator's parameters say about the table, with each column under its name."""
    kinds = []
    for kind in KINDS:
        chosen = getattr(estimator, kind)
        names = [] if chosen is None else input_names(X, np.shape(X)[-1])
        kinds.append([names[index] for index in positions(() if chosen is None else chosen, names, kind)])
    integers, continuous, categorical = kinds
    return Stated(estimator.design, integers, continuous, categorical, estimator.ratios)


def soil_of(X: Any, y: Any, given: bool | None) -> Decision:
    """Decide whether the columns of X and y are about soil."""
    if given not in (None, True, False):
        raise InputError(f"soil must be True, False or None; got {given!r}.")
    columns = {}
    for part in (pd.DataFrame(part) for part in (X, y) if hasattr(part, "iloc")):
        for name, column in part.items():
            if isinstance(name, str) and read_heading(name).quantity:
                columns[name] = pd.to_numeric(column.astype(object), errors="coerce").dropna().to_numpy(float)
    return soil_decision(columns, given)


def coded_matrix(
    X: Any, categories: dict[int, tuple[str, ...]], estimator: Any, fewest_rows: int = 1, gaps: bool = False
) -> Array:
    if not categories and is_plain(X, fewest_rows) and X.ndim == 2:
        return X
    if categories:
        X = pd.DataFrame(X).copy()
        for position, known in categories.items():
            name = X.columns[position]
            labels = [category_text(value) for value in X.iloc[:, position]]
            variable = Variable(str(name), categories=known)
            codes = {text: category_code(variable, text) for text in set(labels)}
            strangers = sorted(text for text, code in codes.items() if code < 0 and (text or not gaps))
            if strangers:
                if strangers == [""]:
                    raise InputError(
                        f"Column {name} has gaps, which {type(estimator).__name__} does not take."
                    )
                warnings.warn(
                    f"Column {name} holds {strangers[0]!r}, which is none of {listing(known)}. "
                    "Such rows get the mean over those, and are out of domain.",
                    stacklevel=2,
                )
            X.isetitem(position, [codes[text] for text in labels])
    return check_array(
        X,
        dtype=np.float64,
        ensure_min_samples=fewest_rows,
        estimator=estimator,
        input_name="X",
        ensure_all_finite="allow-nan" if gaps else True,
    )


def numeric_variables(names: Sequence[str], values: Array, is_soil: bool = True) -> tuple[Variable, ...]:
    """Describe the columns. In a table about soil, one is a soil quantity if its name and its values fit."""
    columns = {
        n: column[~np.isnan(column)]
        for n, column in zip(names, values.T, strict=True)
        if is_soil and n in QUANTITIES
    }
    named = {name: column for name, column in columns.items() if len(column)}
    ends = {(round(column.min(), 9), round(column.max(), 9)) for column in named.values()}
    sound = [
        name
        for name, column in named.items()
        if QUANTITIES[name].low <= column.min()
        and column.max() <= QUANTITIES[name].high
        and fits(name, column)
    ]
    rescaled_alike = len(named) > 1 and len(ends) == 1
    return tuple(
        Variable(name, QUANTITIES[name].unit)
        if name in sound and not rescaled_alike
        else Variable(name, checked=False)
        for name in names
    )


def target_names(y: Any, shape: tuple[int, ...]) -> list[str]:
    names: list[Any] = list(y.columns) if _is_frame(y) else [getattr(y, "name", None)]
    if all(isinstance(name, str) and name for name in names):
        return names
    return ["y"] if len(shape) == 1 else [f"y{number}" for number in range(1, shape[1] + 1)]


def with_index_column(X: Any, name: Any) -> Any:
    """Turn a DataFrame's index level of that `name` into a column. Anything else stays as it is."""
    if _is_frame(X) and isinstance(name, str) and name in X.index.names and name not in X.columns:
        return X.reset_index(name)
    return X


def column_or_index(X: Any, name: str, parameter: str) -> Any:
    """The values of a DataFrame's column, or of the level of its index, that a `parameter` names."""
    if not _is_frame(X):
        raise InputError(f"{parameter} names the column {name!r}, so X must be a DataFrame.")
    X = with_index_column(X, name)
    return X.iloc[:, positions(name, list(map(str, X.columns)), parameter)[0]]


def positions(chosen: Any, names: Sequence[str], parameter: str) -> list[int]:
    """The positions of the columns that are given by name or by position."""
    found = []
    for column in [chosen] if isinstance(chosen, str | int) else chosen:
        if column not in names and column not in range(len(names)):
            hint = suggestion(str(column), names) or f" X has: {listing(names)}."
            raise InputError(f"{parameter} names {column!r}, which is no column of X.{hint}")
        found.append(names.index(column) if column in names else int(column))
    return found


def directions(monotonic_cst: Any, names: Sequence[str]) -> list[int]:
    """Each input's direction, from `monotonic_cst`: a list of 1, 0 and −1, or a dict of those by name."""
    given = {} if monotonic_cst is None else monotonic_cst
    if isinstance(given, Mapping):
        by_position = dict(zip(positions(given, names, "monotonic_cst"), given.values(), strict=True))
        given = [by_position.get(index, 0) for index in range(len(names))]
    if len(given) != len(names) or not set(given) <= {-1, 0, 1}:
        raise InputError(
            f"monotonic_cst must hold 1, 0 or -1 for each of the {len(names)} columns; got {monotonic_cst!r}."
        )
    return [int(direction) for direction in given]
