"""Finds out whether neighbouring rows err together, as those of a log do, and flatter the held-out error.

A random fold leaves a row's neighbours in training. If the inputs drift slowly, the model recognises those
neighbours by their inputs, and borrows from them whatever else drifts but was not measured.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.stats import rankdata

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling, on_error_scale
from nnclay.display import rounded
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import enough_folds
from nnclay.training.preparation.levels import are_balanced, level_codes
from nnclay.training.preparation.splits import INNER_FOLDS, Fold
from nnclay.training.preparation.user_split import blocks_in_time
from nnclay.training.thresholds import CLEARLY_MORE, NEARLY_ALL
from nnclay.training.uncertainty.local import Refit

_BY_CHANCE = 3.0  # in standard errors; every input gets a try


def _is_persistent(series: Array) -> bool:
    """Whether neighbours in a series are more alike than values √n apart, apart from any steady trend.

    It compares the mean absolute changes of the ranks over those two distances, each about its median. For n
    independent values the ratio is 1, with a standard error below 1/√n.
    """
    ranks = rankdata(series[~np.isnan(series)])
    far = math.isqrt(len(ranks))
    if far < 2:
        return False
    changes = [ranks[lag:] - ranks[:-lag] for lag in (1, far)]
    near, distant = (np.abs(change - np.median(change)).mean() for change in changes)
    return bool(near < (1 - _BY_CHANCE / math.sqrt(len(ranks))) * distant)


def _drifts(series: Array) -> bool:
    """Whether an input wanders up and down along the table, and is neither a factor nor a key of a sort.

    A key that starts again every third row, or less often, still moves one way in two steps of three. If its
    values are measured, that shows only in the large steps, or in how closely it follows the rows' order.
    """
    series = series[~np.isnan(series)]
    if not len(series) or (len(level_codes(series)[0]) <= math.isqrt(len(series)) and are_balanced(series)):
        return False
    steps = np.diff(series)
    for weights in (steps != 0, steps**2):
        if not 3 * abs(np.sign(steps) @ weights) < weights.sum():
            return False
    with_the_order = np.corrcoef(rankdata(series), np.arange(len(series)))[0, 1]
    return abs(with_the_order) < NEARLY_ALL and _is_persistent(series)


def _by_group(values: Array, ranks: Array) -> Array:
    """The mean of each group's known values, in the order of the groups' `ranks`."""
    with np.errstate(invalid="ignore"):
        return np.bincount(ranks, np.nan_to_num(values)) / np.bincount(ranks, ~np.isnan(values))


def _errors_of_a_line(x: Array, y: Array) -> Array:
    """The residuals of a least-squares line, as (rows, targets). A gap counts as the mean."""
    x, centred = (np.nan_to_num(Scaling.standard(values).apply(values)) for values in (x, y))
    return np.where(np.isnan(y), np.nan, centred - x @ np.linalg.lstsq(x, centred)[0])


def neighbour_warning(data: Dataset, positions: Array, held_out: Array, refit: Refit) -> str:
    """Warn if the error is clearly larger when stretches of neighbouring rows are held out together.

    `positions` says where each row stands in the user's table, and `held_out` holds the predictions behind
    the stated error. The model is trained again only if an input drifts and the errors of a line persist.
    Its own errors may not, because it has learned them from the neighbours.
    """
    if data.times is not None or data.sites is not None or data.is_of_load_steps:
        return ""
    if data.is_about_soil and data.n_groups < len(data):  # such tables are in the order of their sources
        return ""
    if data.split is not None and data.split.parts is not None:
        changes = np.diff(data.split.parts[positions.argsort()], axis=0).any(axis=1).sum()
        if changes <= math.isqrt(len(data)):  # the user's folds are long stretches already
            return ""
    first = np.full(data.groups.max() + 1, positions.max())
    np.minimum.at(first, data.groups, positions)
    ranks = np.unique(first[data.groups], return_inverse=True)[1]
    numeric = [
        values for variable, values in zip(data.inputs, data.x.T, strict=True) if not variable.categories
    ]
    if not any(_drifts(_by_group(values, ranks)) for values in numeric):
        return ""
    relative = data.relative_targets & ~(held_out * data.y <= 0).any(axis=0)

    def errors_of(predicted: Array) -> Array:
        return on_error_scale(predicted, relative) - on_error_scale(data.y, relative)

    errors = errors_of(held_out)
    of_line = _errors_of_a_line(np.column_stack(numeric), on_error_scale(data.y, relative))
    suspects = [index for index, values in enumerate(of_line.T) if _is_persistent(_by_group(values, ranks))]
    if not suspects or data.design.curves is not None:  # whole curves are held out anyway
        return ""
    stretches = blocks_in_time(ranks, INNER_FOLDS)
    folds = [Fold.holding_out(stretches == number) for number in np.unique(stretches)]
    enough = len(enough_folds(data, folds))
    apart = errors_of(refit(folds[(len(folds) - enough) // 2 :][:enough]))  # the ends are the least typical
    for index in suspects:
        rows = ~np.isnan(errors[:, index] + apart[:, index])
        stated, found = (np.linalg.norm(values[rows, index]) for values in (errors, apart))
        if found > CLEARLY_MORE * stated:
            return (
                "Neighbouring rows err together, so the stated error and the intervals flatter the model. "
                f"With stretches of rows held out together, the error in {data.target_names[index]} is "
                f"{rounded(float(found / stated), 2)} times as large. If the rows are in time order, give "
                "--time (time= in Python). If they come in batches, name those with --group (groups=)."
            )
    return ""
