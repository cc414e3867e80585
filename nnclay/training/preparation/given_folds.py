"""Turns what a user gives as `cv` or as a column of folds into each row's part in each fold."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.held_out import outer_folds
from nnclay.training.preparation.splits import Fold
from nnclay.training.preparation.user_split import TESTS, TRAINS, UserSplit

MOST_FOLDS = 1000
NEVER_TESTED = "-1"  # the label of rows that only train, as in scikit-learn's PredefinedSplit
_CV_IS = "cv must be a number of folds, a splitter, or a list of (train, test) pairs of row indices"


def fold_count(cv: Any) -> int | None:
    """The number of folds, if `cv` is a number."""
    if not isinstance(cv, Integral):
        return None
    if not 2 <= int(cv) <= MOST_FOLDS:
        raise InputError(f"cv must be from 2 to {MOST_FOLDS:,} folds; got {cv!r}.")
    return int(cv)


def _indices(given: Any, rows: int, number: int) -> Array:
    indices = np.asarray(given)
    if indices.dtype == bool and indices.shape == (rows,):
        indices = np.flatnonzero(indices)
    if not indices.size:
        raise InputError(f"Fold {number} needs both training rows and test rows.")
    if indices.ndim != 1 or indices.dtype.kind not in "iu" or indices.min() < 0 or indices.max() >= rows:
        raise InputError(f"Fold {number} must give its rows by their positions, from 0 to {rows - 1}.")
    if len(np.unique(indices)) < len(indices):
        raise InputError(f"Fold {number} lists a row twice. To count a row more, give it a sample_weight.")
    return indices


def parts_of_pairs(pairs: Iterable[Any], rows: int) -> Array:
    """Each row's part in each of the (train, test) pairs, as (rows, folds)."""
    columns = []
    for number, pair in enumerate(islice(pairs, MOST_FOLDS + 1), 1):
        if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
            raise InputError(f"{_CV_IS}.")
        train, test = (_indices(side, rows, number) for side in pair)
        part = np.zeros(rows, dtype=np.int8)
        part[train] = TRAINS
        if part[test].any():
            raise InputError(
                f"Fold {number} tests rows that it also trains on, which would flatter the model."
            )
        part[test] = TESTS
        columns.append(part)
    if not 0 < len(columns) <= MOST_FOLDS:
        found = "more" if columns else "none. A generator can be used only once, so give a list"
        raise InputError(f"cv must give from 1 to {MOST_FOLDS:,} folds, and it gives {found}.")
    return np.column_stack(columns)


def parts_of_cv(cv: Any, X: Any, y: Any, groups: Any, seed: int) -> Array:
    """Each row's part in each fold of a scikit-learn splitter, or of pairs of indices."""
    if isinstance(cv, str) or not (hasattr(cv, "split") or isinstance(cv, Iterable)):
        raise InputError(f"{_CV_IS}; got {cv!r}.")
    rows = np.shape(X)[0]
    if not hasattr(cv, "split"):
        return parts_of_pairs(cv, rows)
    if getattr(cv, "random_state", 0) is None:  # the same seed must give the same result
        cv = copy.copy(cv)
        cv.random_state = seed
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The groups parameter is ignored")  # `split_warnings` says so
            return parts_of_pairs(cv.split(X, y, groups), rows)
    except InputError:
        raise
    except (ValueError, TypeError) as error:
        raise InputError(f"{type(cv).__name__} cannot split these rows: {error}") from error


def parts_of_labels(labels: Array, name: str) -> Array:
    """Each row's part in each fold, where a fold tests the rows of one label and trains on all others."""
    texts = np.array([category_text(label) for label in labels])
    names = [text for text in dict.fromkeys(texts.tolist()) if text != NEVER_TESTED]
    if not names or len(set(texts)) < 2 or len(names) > MOST_FOLDS:
        raise InputError(
            f"'{name}' has {counted(len(set(texts)), 'value')}. It must label from 2 to {MOST_FOLDS:,} "
            f"folds, or one fold beside rows that are marked {NEVER_TESTED} and only train."
        )
    return np.column_stack([np.where(texts == text, TESTS, TRAINS).astype(np.int8) for text in names])


def _with_groups_whole(times: Array, groups: Array) -> Array:
    """Give one time to each run of rows that cannot be cut without cutting a group.

    The times stay as they are if the groups overlap so far that a run would be longer than half of the rows.
    """
    last = np.zeros(groups.max() + 1, dtype=int)
    np.maximum.at(last, groups, times)
    reach = np.arange(times.max() + 1)
    np.maximum.at(reach, times, last[groups])
    ends_a_run = np.maximum.accumulate(reach) == np.arange(len(reach))
    runs = (ends_a_run.cumsum() - ends_a_run)[times]
    return runs if 2 * np.bincount(runs).max() < len(runs) else times


def with_split(data: Dataset, count: int | None, parts: Array | None, times: Array | None) -> Dataset:
    """The dataset with the user's split, if there is one. `times` may be any values that sort in time."""
    if not len(data) or (count is None and parts is None and times is None):
        return data
    if times is not None:
        times = np.unique(times, return_inverse=True)[1]
        times = times if parts is not None else _with_groups_whole(times, data.fold_groups)
    return replace(data, split=UserSplit(count, parts, times))


def require_usable_split(data: Dataset) -> None:
    """Refuse a split on which the models could not be trained or tested."""
    if data.split is None:
        return
    folds, times = outer_folds(data, 0), data.split.times
    if not folds:
        cause = "the rows are too few, or too many share one time"
        raise InputError(
            f"No fold can be tested: {cause if data.split.parts is None else 'none has a usable row'}."
        )
    for number, fold in enumerate(folds if data.split.parts is not None else (), 1):
        if not data.take(fold.train).is_enough_to_train:
            seen = data.take(fold.train)
            groups = counted(len(np.unique(seen.fold_groups)), data.held_out_noun.replace("row", "group"))
            raise InputError(
                f"Fold {number} has too few rows to train on: {len(seen)} usable, of {groups}. Each target "
                "needs 8 rows of 2 groups or sites, since the fit holds some out itself."
            )
        if times is not None and times[fold.test].min() <= times[fold.train].max():
            raise InputError(
                f"Fold {number} tests rows that do not come after its training rows. Give either the time or "
                "such folds."
            )
    tested = data.y[np.concatenate([fold.test for fold in folds])]
    for name in np.array(data.target_names)[np.isnan(tested).all(axis=0)]:
        raise InputError(f"No fold tests a row in which {name} was measured.")


def _about_late_targets(data: Dataset, folds: list[Fold]) -> list[str]:
    """Warn if folds in time order were lost because some target was first measured late."""
    as_if_complete = outer_folds(replace(data, y=np.nan_to_num(data.y)), 0)
    lost = len(as_if_complete) - len(folds)
    if not lost:
        return []
    seen = data.take(as_if_complete[lost - 1].train)
    name = data.target_names[np.isnan(seen.y).sum(axis=0).argmax()]
    return [
        f"Too few early rows have a measured {name}, so no target is tested on the first "
        f"{counted(lost, 'fold')}. To test the others there, train {name} separately."
    ]


def _about_copies(data: Dataset, folds: list[Fold]) -> list[str]:
    twins = identical_rows(np.hstack([data.x, data.y]))
    copies = np.unique(np.concatenate([test[np.isin(twins[test], twins[train])] for train, test in folds]))
    if not len(copies):
        return []
    return [
        f"The split tests {counted(len(copies), 'row')} on a model that was trained on an equal row. If "
        "those are duplicates, it flatters the model."
    ]


def split_warnings(data: Dataset, groups_are_given: bool) -> list[str]:
    """Warn if the user's split puts one group or site, or copies of one row, on both sides of a fold."""
    folds = outer_folds(data, 0) if data.has_fixed_split else []
    if not folds:
        return []
    is_in_time = data.times is not None  # then it is no fault that later rows repeat earlier ones
    has_groups = groups_are_given or (data.is_about_soil and not is_in_time)
    kinds = {data.group_noun: data.groups if has_groups else None, "site": data.sites}
    found = _about_late_targets(data, folds) if is_in_time else []
    if not is_in_time and not has_groups:
        found = _about_copies(data, folds)
    for noun, groups in kinds.items():
        if groups is None:
            continue
        cut = {
            group for train, test in folds for group in np.intersect1d(groups[train], groups[test]).tolist()
        }
        if cut:
            found.append(
                f"The split cuts through {len(cut):,} of {counted(len(np.unique(groups)), noun)}, so the "
                f"error and the intervals hold for further rows of a known {noun}, and may flatter a new one."
            )
    return found
