"""A user's fitted scikit-learn scaler as one of our scalings."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.errors import InputError

_TOLERANCE = 1e-6  # of a scaled column's range; a scaler that was fitted in float32 is no more exact


def _transformed(scaler: Any, rows: Array, name: str) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):  # it may have been fitted on named columns
            scaled = np.asarray(scaler.transform(rows.copy()), dtype=float)
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(f"{name} must be a fitted scaler of {rows.shape[1]} columns: {error}") from error
    if scaled.shape != rows.shape:
        raise InputError(f"{name} turns {rows.shape[1]} columns into {scaled.shape[1]}, and must keep them.")
    return scaled


def scaling_of(scaler: Any, rows: Array, columns: list[str], name: str) -> Scaling:
    """The scaling that does to these `rows` what the scaler does. With None, it does nothing.

    It is found from what the scaler gives, so any will do that shifts and stretches each column by itself.
    """
    if scaler is None:
        return Scaling(np.zeros(rows.shape[1]), np.ones(rows.shape[1]))
    fitted_on = list(getattr(scaler, "feature_names_in_", columns))
    if fitted_on != columns and sorted(fitted_on) == sorted(columns):
        raise InputError(f"{name} was fitted on the columns {fitted_on}. Give them in that order.")
    low, high = np.nanmin(rows, axis=0), np.nanmax(rows, axis=0)
    ends = np.array([low, np.where(high > low, high, low + np.maximum(np.abs(low), 1))])
    scaled_low, scaled_high = _transformed(scaler, ends, name)
    # Any curve passes for a line on two levels, and clipping shows only past the ends.
    rows = np.vstack([rows, low + np.outer([0.3, 0.6, 3.0], ends[1] - low)])
    with np.errstate(all="ignore"):
        gain = (scaled_high - scaled_low) / (ends[1] - ends[0])
        scaling = Scaling(low - scaled_low / gain, gain)
        gaps = np.abs(scaling.apply(rows) - _transformed(scaler, rows, name))
    if not (np.isnan(rows) | (gaps <= _TOLERANCE * np.abs(scaled_high - scaled_low))).all():
        raise InputError(
            f"{name}, a {type(scaler).__name__}, does more than shift and stretch each column. "
            "StandardScaler, RobustScaler and MaxAbsScaler can be converted, and so can a MinMaxScaler "
            "that does not clip."
        )
    return scaling
