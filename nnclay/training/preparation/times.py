"""Reads a column of numbers, dates or durations as values that sort in time."""

from __future__ import annotations

import re
import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted

_GUESSED_FROM = 50  # the forms of a date are guessed from this many cells
_NO_DATE = re.compile(r"-?\d+(\.\d+)?|\d\d?:\d\d.*")  # a number, or a time of day
_SHORT_DATES = (
    *(
        mark.join(parts)
        for mark in "./-"
        for parts in (("%d", "%m", "%y"), ("%m", "%d", "%y"), ("%y", "%m", "%d"))
    ),
    *("%B %Y", "%d-%b-%y", "%d %b %y", "%b %Y", "%b-%y", "%m/%Y"),
)
# pandas guesses none of these.
_UNGUESSED_FORMS = ("%H:%M", *(date + hour for date in _SHORT_DATES for hour in ("", " %H:%M", " %H:%M:%S")))


def _ranks(moments: Any) -> Array:
    return np.asarray(pd.Series(moments).rank(method="dense"))


def _readings(texts: pd.Series) -> list[Array]:
    """The order of the texts under each way of reading them that fits them all."""
    for read in (pd.to_numeric, lambda cells: pd.to_datetime(cells, format="ISO8601", utc=True)):
        with suppress(ValueError):
            return [_ranks(read(texts))]
    sample = texts.drop_duplicates()[:_GUESSED_FROM]
    forms = {guess_datetime_format(text, dayfirst) for text in sample for dayfirst in (False, True)}
    readings = []
    forms.discard(None)
    if texts.str.contains("[AP]M$").all():  # pandas guesses these wrongly at twelve o'clock
        forms = {
            f"{date} {hour} %p"
            for date in ("%m/%d/%Y", "%d/%m/%Y", "%Y-%m-%d")
            for hour in ("%I:%M", "%I:%M:%S")
        }
    for form in forms or _UNGUESSED_FORMS:
        with suppress(ValueError):
            readings.append(_ranks(pd.to_datetime(texts, format=form, utc=True)))
    if not readings and texts.str.contains(":|day").all():
        with suppress(ValueError):
            readings.append(_ranks(pd.to_timedelta(texts)))
    if (
        not readings and texts.str.fullmatch(r"\d{4}[ -]?Q[1-4]|\d{4}-\d\d-\d\d/.*").all()
    ):  # quarters or weeks
        readings.append(_ranks(texts))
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
    in_order = [ranks for ranks in readings if (np.diff(ranks) >= 0).all() or (np.diff(ranks) <= 0).all()]
    readings = in_order or readings  # a wrong reading would hardly put a table in order
    if any(not np.array_equal(ranks, readings[0]) for ranks in readings):
        raise InputError(
            f"The dates in '{name}' can be read in several ways, as with the day or the month first. "
            "Write them as 2024-03-01. If the rows are in time order already, give --time rows (time=True)."
        )
    return readings[0]


def restart_warnings(values: Any, others: Array, name: str) -> list[str]:
    """Warn of numbers or hours that run along the table but keep starting again. Whole dates are trusted.

    Several series that stand one after another do that too. They pass if one of the columns `others`, such as
    their group, changes exactly there.
    """
    if not all(_NO_DATE.fullmatch(category_text(value)) for value in pd.unique(pd.Series(values))):
        return []
    times = time_order(values, name)
    steps = np.diff(times) * np.sign(np.sign(np.diff(times)).sum())  # the newest row may come first
    restarts = steps < -np.ptp(times) / 2
    if not restarts.any() or (steps < 0).sum() > (steps > 0).sum() / 2:
        return []
    if ((np.diff(np.nan_to_num(others), axis=0) != 0) == restarts[:, None]).all(axis=0).any():
        return []
    return [
        f"The times in '{name}' run along the table, but start again {counted(int(restarts.sum()), 'time')}. "
        "If they are only hours or months, or are misread, the folds are not in time order and flatter the "
        "model. Give whole dates such as 2024-03-01 14:30, or --time rows (time=True)."
    ]


def index_warnings(X: Any) -> list[str]:
    """Warn if rows that are said to be in time order have an index of dates that does not rise."""
    index = getattr(X, "index", None)
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) or index.is_monotonic_increasing:
        return []
    return ["time=True takes the rows in their own order, but their index of dates does not rise."]
