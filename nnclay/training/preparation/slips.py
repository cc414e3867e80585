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
from nnclay.training.thresholds import SELDOM

_FEWEST_ROWS = 20
# To be suspect by its ratio, a value must be off by this factor, and by this many usual errors.
_LEAST_RATIO, _LEAST_ERROR = 5.0, 4.0
_PAST_THE_RANGE = 0.5  # a row that lies this share of a range past the other folds is not judged
_MOST_SHARE = 0.05  # if a larger share of the rows is suspect, they are a heavy tail and not slips
_HEAVY_TAIL = 0.4  # the exponent of a Pareto tail, a little heavier than Student's t with 3 degrees
_TOO_SMALL = 1.3  # raises the limit for a value below its prediction: near zero, any error is a large ratio
_FITS_WITHIN = 5.0  # in usual errors; for normal errors, that is 3.4 standard deviations
_MOST_DECADES = 6


def _beyond(rows: int) -> float:
    """The share s of the rows that form the tail. A few slips cannot move the quantile at 1 − s."""
    return max(_MOST_SHARE, 3 / rows)


def _error_limit(sizes: Array) -> float:
    """The size that the largest of n errors exceeds only with the probability SELDOM, in a Pareto tail.

    From the quantile q at 1 − s, where s is the tail's share, it is q·(s·n / SELDOM)^_HEAVY_TAIL.
    """
    share = _beyond(len(sizes))
    return float(np.quantile(sizes, 1 - share) * (share * len(sizes) / SELDOM) ** _HEAVY_TAIL)


def _ratio_limit(logs: Array) -> float:
    """The size that the largest of n log ratios exceeds only with the probability SELDOM.

    The tail is taken to be exponential. Its scale comes from the quantiles q₀ at 0.6 and q at 1 − s, where s
    is the tail's share:

        scale = (q − q₀) / ln(0.4 / s)
        limit = q + scale·ln(s·n / SELDOM)
    """
    share = _beyond(len(logs))
    lower, upper = np.quantile(logs, [0.6, 1 - share])
    return float(upper + (upper - lower) / np.log(0.4 / share) * np.log(share * len(logs) / SELDOM))


def _usual_error(errors: Array, predicted: Array) -> Array:
    """Each row's usual error: the running median of the absolute errors of rows with similar predictions.

    It is at least half of the median of all the errors.
    """
    order, usual = predicted.argsort(), np.empty(len(errors))
    usual[order] = median_filter(errors[order], int(np.clip(len(errors) // 8, 15, 201)), mode="mirror")
    return usual.clip(max(float(np.median(errors)) / 2, 1e-300))


def _log_ratios(measured: Array, predicted: Array) -> Array:
    return np.abs(np.log(measured.clip(1e-300) / predicted.clip(1e-300)))


def amid_other_folds(data: Dataset, fold_of_row: Array) -> Array:
    """A mask of the rows whose held-out prediction was not a far extrapolation.

    Only those rows can be judged. Their inputs lie near the ranges of the other folds, and their categories
    occur there.
    """
    is_category = np.array([bool(variable.categories) for variable in data.inputs])
    x, amid = data.x[:, ~is_category], np.ones(len(data), dtype=bool)
    if not np.ptp(fold_of_row):
        return amid
    for fold in np.unique(fold_of_row).tolist():
        held_out = fold_of_row == fold
        low, high = np.fmin.reduce(x[~held_out]), np.fmax.reduce(x[~held_out])
        reach = _PAST_THE_RANGE * (high - low)
        amid[held_out] = ~((x[held_out] < low - reach) | (x[held_out] > high + reach)).any(axis=1)
        for codes in data.x[:, is_category].T:
            amid[held_out] &= np.isin(codes[held_out], codes[~held_out])
    return amid


def _far_in_ratio(measured: Array, typical: Array, nearest: Array) -> Array:
    """A mask of the measurements that are off by a larger factor than the table's other ratios explain.

    `typical` is the median of the models' predictions for each row, and `nearest` is the closest of them.
    """
    positive, middle = (measured > 0) & (typical > 0), np.median(measured)
    if positive.mean() <= 1 - _MOST_SHARE:
        return np.zeros(len(measured), dtype=bool)
    ratios = _log_ratios(measured, typical)
    limit = _ratio_limit(ratios[positive]) * np.where(measured < typical, _TOO_SMALL, 1)
    is_far = (ratios > limit.clip(np.log(_LEAST_RATIO))) & (_log_ratios(measured, nearest) > ratios / 2)
    # Near zero, a harmless error is a large ratio, so the error must also be large in the target's units.
    is_clear_of_zero = measured[positive].min() > middle / 4
    return np.asarray(is_far & (positive | is_clear_of_zero) & (np.abs(measured - typical) > middle / 4))


def _as_ratios(measured: Array, predictions: Array) -> tuple[Array, Array]:
    """If the target spans decades, divide both arrays by each row's median prediction."""
    typical = np.median(predictions, axis=1)
    if not spans_decades(measured) or (typical * measured).min() <= 0:
        return measured, predictions
    return measured / typical, predictions / typical[:, None]


def find_suspects(measured: Array, predictions: Array, groups: Array) -> Array:
    """A mask of the rows whose measurement no model comes near. `predictions` is (rows, models).

    If any one model explains a row, it is not suspect: the other models merely extrapolated.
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
    """A mask of the rows that are outliers, by the size of their error or by their ratio to the prediction.

    If too many rows are, the errors have a heavy tail, and none is marked.
    """
    typical = np.median(predictions, axis=1)
    nearest = predictions[np.arange(len(measured)), np.abs(predictions - measured[:, None]).argmin(axis=1)]
    errors = np.abs(measured - typical)
    scores = errors / _usual_error(errors, typical)
    # Errors are largest at a target's extremes. So an error must also exceed the distance of its prediction
    # from the median, and the range of the middle 80 % of the measurements.
    reach = np.maximum(np.abs(nearest - np.median(measured)), np.ptp(np.quantile(measured, [0.1, 0.9])))
    no_model_is_near = np.abs(measured - nearest) > np.maximum(0.7 * errors, reach)
    suspects = (scores > _error_limit(scores)) & no_model_is_near
    suspects |= _far_in_ratio(measured, typical, nearest) & (scores > _LEAST_ERROR)
    # If a group's other rows are off in the same way, the group is unusual and the value is not suspect.
    for row in np.flatnonzero(suspects)[: int(len(suspects) * _MOST_SHARE) + 3]:
        others = np.delete((measured - typical)[groups == groups[row]], np.sum(groups[:row] == groups[row]))
        suspects[row] = not len(others) or np.median(others / (measured - typical)[row]) < 1 / 3
    return suspects & (suspects.sum() <= max(2, _MOST_SHARE * len(suspects)))


def fitting_factor(measured: float, predicted: float) -> float | None:
    """The power of ten by which a value seems too large, from a millionth to a million.

    Returns None if its ratio to the prediction is not near such a power.
    """
    if not measured * predicted > 0:
        return None
    decades = np.log10(measured / predicted)
    is_near_a_power = 1 <= abs(round(decades)) <= _MOST_DECADES and abs(decades - round(decades)) < 0.3
    return 10.0 ** round(decades) if is_near_a_power else None


def slips_among(suspects: Array, measured: Array, predictions: Array) -> Array:
    """A mask of the suspect rows that fit their prediction once they are scaled by a power of ten.

    `predictions` is (rows, models). It should come from models that were trained without the suspect values.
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
    operation = "divided" if factor > 1 else "multiplied"
    return f"{text}; {operation} by {max(factor, 1 / factor):.0f}, it would fit"
