"""Reads a column of numbers, dates or durations as values that sort in time."""

from __future__ import annotations

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError

_GUESSED_FROM = 50  # the forms of a date are guessed from this many cells


def _ranks(moments: Any) -> Array:
    return np.asarray(pd.Series(moments).rank(method="dense"))


def _readings(texts: pd.Series) -> list[Array]:
    """The order of the texts under each way of reading them that fits them all."""
    for read in (pd.to_numeric, lambda cells: pd.to_datetime(cells, format="ISO8601", utc=True)):
        with suppress(ValueError):
            return [_ranks(read(texts))]
    sample = texts.drop_duplicates()[:_GUESSED_FROM]
    forms = {guess_datetime_format(text, dayfirst) for text in sample for dayfirst in (False, True)}
    if texts.str.fullmatch(r"\d\d?([./-])\d\d?\1\d\d").all():  # pandas guesses no two-digit year
        mark = texts[0].lstrip("0123456789")[0]
        forms = {mark.join(parts) for parts in (("%d", "%m", "%y"), ("%m", "%d", "%y"), ("%y", "%m", "%d"))}
    readings = []
    for form in (forms - {None}) or {"%H:%M"}:
        with suppress(ValueError):
            readings.append(_ranks(pd.to_datetime(texts, format=form, utc=True)))
    if not readings and texts.str.contains(":").all():
        with suppress(ValueError):
            readings.append(_ranks(pd.to_timedelta(texts)))
    return readings


def time_order(values: Any, name: str) -> Array:
    """Rank a column's values in time. Dates whose order depends on how they are read are refused."""
    column = pd.Series(values).reset_index(drop=True)
    if column.isna().any():
        raise InputError(f"'{name}' is empty at position {column.isna().argmax()}. Give each row's time.")
    if column.dtype.kind in "iufmM" or isinstance(column.dtype, pd.PeriodDtype):
        return _ranks(column)
    texts = pd.Series([category_text(value) for value in column], dtype=object)
    with warnings.catch_warnings(action="ignore"):  # pandas warns of each form that it doubts
        readings = [ranks for ranks in _readings(texts) if not np.isnan(ranks).any()]
    if not readings:
        raise InputError(
            f"'{name}' cannot be read as times. It begins with {texts[0]!r}. Give numbers, or dates in one "
            "form such as 2024-03-01 14:30."
        )
    if any(not np.array_equal(ranks, readings[0]) for ranks in readings):
        raise InputError(
            f"The dates in '{name}' may have the day or the month first, and their order depends on that. "
            "Write them as 2024-03-01. If the rows are in time order already, give --time rows (time=True)."
        )
    return readings[0]
