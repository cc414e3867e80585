"""Finds suspect values: measurements that no held-out prediction comes near.

A suspect value is a slip, or typing error, if a power of ten makes it fit. Any other may be a rare event.
"""

from __future__ import annotations

import numpy as np
from scipy.ndimage import median_filter

from nnclay.arithmetic.ops import Array
from nnclay.display import rounded
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.decades import spans_decades

_FEWEST_ROWS = 20
_CHANCE = 0.02  # that a table's own tail reaches past the limit
_LEAST_RATIO, _LEAST_ERROR = 5.0, 4.0  # the second in usual errors
_PAST_THE_RANGE = 0.5
_MOST_SHARE = 0.05  # of the rows; more are a tail
_HEAVY_TAIL = 0.4  # errors may grow with this power of their rarity: a little past Student's t of 3 degrees
_TOO_SMALL = 1.3  # such a value must lie this much further out: near zero, any error is a large ratio
_FITS_WITHIN = 5.0  # usual errors, which is 3.4 deviations of normal ones
_MOST_DECADES = 6


def _beyond(rows: int) -> float:
    """The share past the last quantile that a few slips cannot move."""
    return max(_MOST_SHARE, 3 / rows)


def _error_limit(sizes: Array) -> float:
    share = _beyond(len(sizes))
    return float(np.quantile(sizes, 1 - share) * (share * len(sizes) / _CHANCE) ** _HEAVY_TAIL)


def _ratio_limit(logs: Array) -> float:
    """How far the largest may lie, if they go on thinning out as they do between two quantiles."""
    share = _beyond(len(logs))
    lower, upper = np.quantile(logs, [0.6, 1 - share])
    return float(upper + (upper - lower) / np.log(0.4 / share) * np.log(share * len(logs) / _CHANCE))


def _usual_error(errors: Array, predicted: Array) -> Array:
    """Among the rows with such a prediction."""
    order, usual = predicted.argsort(), np.empty(len(errors))
    usual[order] = median_filter(errors[order], int(np.clip(len(errors) // 8, 15, 201)), mode="mirror")
    return usual.clip(max(float(np.median(errors)) / 2, 1e-300))


def _log_ratios(measured: Array, predicted: Array) -> Array:
    return np.abs(np.log(measured.clip(1e-300) / predicted.clip(1e-300)))


def amid_other_folds(data: Dataset, fold_of_row: Array) -> Array:
    """The rows whose held-out prediction was no far extrapolation. Only those can be judged."""
    is_category = np.array([bool(variable.categories) for variable in data.inputs])
    x, amid = data.x[:, ~is_category], np.ones(len(data), dtype=bool)
    for fold in np.unique(fold_of_row).tolist() if np.ptp(fold_of_row) else ():
        own = fold_of_row == fold
        low, high = np.fmin.reduce(x[~own]), np.fmax.reduce(x[~own])
        reach = _PAST_THE_RANGE * (high - low)
        amid[own] = ~((x[own] < low - reach) | (x[own] > high + reach)).any(axis=1)
        for codes in data.x[:, is_category].T:
            amid[own] &= np.isin(codes[own], codes[~own])
    return amid


def _far_in_ratio(measured: Array, typical: Array, nearest: Array) -> Array:
    positive, middle = (measured > 0) & (typical > 0), np.median(measured)
    if positive.mean() <= 1 - _MOST_SHARE:
        return np.zeros(len(measured), dtype=bool)
    ratios = _log_ratios(measured, typical)
    limit = _ratio_limit(ratios[positive]) * np.where(measured < typical, _TOO_SMALL, 1)
    is_far = (ratios > limit.clip(np.log(_LEAST_RATIO))) & (_log_ratios(measured, nearest) > ratios / 2)
    # A target that comes near zero has large ratios there, which are a small matter.
    is_clear_of_zero = measured[positive].min() > middle / 4
    return np.asarray(is_far & (positive | is_clear_of_zero) & (np.abs(measured - typical) > middle / 4))


def _as_ratios(measured: Array, predictions: Array) -> tuple[Array, Array]:
    """Both over each row's typical prediction, if the target spans so many decades that only ratios count."""
    typical = np.median(predictions, axis=1)
    if not spans_decades(measured) or typical.min() <= 0:
        return measured, predictions
    return measured / typical, predictions / typical[:, None]


def find_suspects(measured: Array, predictions: Array, groups: Array) -> Array:
    """The rows that no model comes near. `predictions` is (rows, models).

    A row that any one model explains is not suspect: the others merely extrapolated.
    """
    measured, predictions = _as_ratios(measured, predictions)
    suspects = np.zeros(len(measured), bool)
    _, values, counts = np.unique(measured, return_inverse=True, return_counts=True)
    # A value that many rows share, such as no swell at all, says nothing about how far the others scatter.
    judged = counts[values] < len(measured) / 3
    if judged.sum() >= _FEWEST_ROWS:
        suspects[judged] = _unexplained(measured[judged], predictions[judged], groups[judged])
    return suspects


def _unexplained(measured: Array, predictions: Array, groups: Array) -> Array:
    typical = np.median(predictions, axis=1)
    nearest = predictions[np.arange(len(measured)), np.abs(predictions - measured[:, None]).argmin(axis=1)]
    errors = np.abs(measured - typical)
    scores = errors / _usual_error(errors, typical)
    # Errors are largest at a target's extremes, so there they must also exceed the way from its middle.
    reach = np.maximum(np.abs(nearest - np.median(measured)), np.ptp(np.quantile(measured, [0.1, 0.9])))
    suspects = (scores > _error_limit(scores)) & (
        np.abs(measured - nearest) > np.maximum(0.7 * errors, reach)
    )
    suspects |= _far_in_ratio(measured, typical, nearest) & (scores > _LEAST_ERROR)
    # Where most tests of a soil are as far off, it is the soil that differs.
    for row in np.flatnonzero(suspects)[: int(len(suspects) * _MOST_SHARE) + 3]:
        others = np.delete((measured - typical)[groups == groups[row]], np.sum(groups[:row] == groups[row]))
        suspects[row] = not len(others) or np.median(others / (measured - typical)[row]) < 1 / 3
    return suspects & (suspects.sum() <= max(2, _MOST_SHARE * len(suspects)))


def fitting_factor(measured: float, predicted: float) -> float | None:
    """The power of ten, up to a million either way, by which a value seems too large."""
    if not measured * predicted > 0:
        return None
    decades = np.log10(measured / predicted)
    is_near_a_power = 1 <= abs(round(decades)) <= _MOST_DECADES and abs(decades - round(decades)) < 0.3
    return 10.0 ** round(decades) if is_near_a_power else None


def slips_among(suspects: Array, measured: Array, predictions: Array) -> Array:
    """The suspect rows that a power of ten brings as near to their prediction as other rows usually lie.

    `predictions` is (rows, models), best from models that saw no suspect value.
    """
    measured, predictions = _as_ratios(measured, predictions)
    typical = np.median(predictions, axis=1)
    usual = _usual_error(np.abs(measured - typical), typical)
    slips = np.zeros(len(measured), dtype=bool)
    for row in np.flatnonzero(suspects):
        factor = fitting_factor(measured[row], typical[row])
        slips[row] = (
            factor is not None and abs(measured[row] / factor - typical[row]) <= _FITS_WITHIN * usual[row]
        )
    return slips


def suspect_text(where: str, measured: float, predicted: float, is_slip: bool) -> str:
    text = f"{where} has {measured:.4g} where {rounded(predicted)} is expected"
    factor = fitting_factor(measured, predicted) if is_slip else None
    if factor is None:
        return text
    return (
        f"{text}; {'divided' if factor > 1 else 'multiplied'} by {max(factor, 1 / factor):.0f}, it would fit"
    )
