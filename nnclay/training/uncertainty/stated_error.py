"""The error that a model's card states."""

from __future__ import annotations

import math
from statistics import NormalDist

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.interval import DEFAULT_LEVEL
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.decades import has_one_sign
from nnclay.training.thresholds import CLEARLY_MORE, RARE

SYNTHETIC_METHOD = ", synthetic data"  # ends the method of an error that was measured on such data
_MOST_LOG_FACTOR = 50.0
# Half of all normal errors, and 90 % of them, lie within these many σ.
NORMAL_MEDIAN, NORMAL_REACH = map(NormalDist().inv_cdf, (0.75, 0.95))


def error_factor(measured: Array, predicted: Array) -> float | None:
    """The factor within which 90 % of the measurements lie of their predictions.

    It is exp(q), where q is the 90 % quantile of |log(predicted / measured)|. Returns None unless the
    measurements have one sign, which nearly all predictions share.
    """
    rows = ~np.isnan(measured)
    if not has_one_sign(measured):
        return None
    ratios = np.abs(np.log((predicted[rows] / measured[rows]).clip(1e-300)))
    log_factor = float(np.quantile(ratios, DEFAULT_LEVEL, method="inverted_cdf"))
    return math.exp(log_factor) if log_factor < _MOST_LOG_FACTOR else None


def log_ratios(measured: Array, predicted: Array) -> Array:
    """The logarithm of predicted over measured. A zero, or the wrong sign, counts as far off."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = predicted / measured
        return np.log(np.where(ratios <= 0, RARE, ratios))


def median_relative_error(measured: Array, predicted: Array) -> float:
    rows = measured != 0  # only a test set can have a zero in a target that spans decades
    return float(np.median(np.abs(predicted[rows] / measured[rows] - 1)))


def error_statement(data: Dataset, predicted: Array, method: str, relative: Array | None = None) -> Json:
    """Build the `error` of a model card, from held-out predictions of `data`. An untested row has NaN.

    `relative` marks the targets whose error is also stated as a ratio, by default those that span decades.
    """
    targets, relative = {}, data.relative_targets if relative is None else relative
    for index, name in enumerate(data.target_names):
        rows = ~np.isnan(data.y[:, index] + predicted[:, index])
        if not rows.any():
            continue
        measured, held_out = data.y[rows, index], predicted[rows, index]
        mse, variance = np.mean((held_out - measured) ** 2), measured.var()
        targets[name] = {
            "rmse": float(np.sqrt(mse)),
            "r2": float(1 - mse / variance) if variance > 0 else None,
            "factor": error_factor(measured, held_out),
        }
        if relative[index] and measured.any():
            targets[name]["median_relative_error"] = median_relative_error(measured, held_out)
    tested = data.take(np.flatnonzero(~np.isnan(predicted).all(axis=1)))
    return {"method": method, "rows": len(tested), "soils": tested.n_groups, "targets": targets}


def _away_from_tested_points(as_tested: Json, untested: Json) -> Json:
    """Add the further error in `untested` to one target's figures, as √(error² + added²).

    For a relative error, the added part is first converted to a median or a 90 % reach, as if it were normal.
    The figures stay as they are if they would grow only a little.
    """
    added = untested["added_error"]
    figures: Json
    if untested["is_relative"] and "median_relative_error" in as_tested and as_tested["factor"]:
        key = "median_relative_error"
        log_factor = math.hypot(math.log(as_tested["factor"]), NORMAL_REACH * added)
        figures = {
            key: math.hypot(as_tested[key], NORMAL_MEDIAN * added),
            "factor": math.exp(min(log_factor, _MOST_LOG_FACTOR)),
            "rmse": math.hypot(as_tested["rmse"], untested.get("added_rmse", 0)),
        }
    elif untested["is_relative"] or "median_relative_error" in as_tested or not as_tested["rmse"]:
        return as_tested
    else:
        key, growth = "rmse", 1 + (added / as_tested["rmse"]) ** 2
        r2 = None if as_tested["r2"] is None else 1 - (1 - as_tested["r2"]) * growth
        figures = {key: math.hypot(as_tested[key], added), "r2": r2, "factor": None}
    if figures[key] < CLEARLY_MORE * as_tested[key]:
        return as_tested
    return as_tested | figures | {"as_tested": as_tested}


def with_untested_error(error: Json, untested: Json | None) -> Json:
    """Restate a card's error for a new point between a study's levels or curves.

    Held-out rows never lie there. `untested` says `where` that is, and gives for each of its `targets` the
    `added_error`, whether that `is_relative`, and what it adds in the target's units as `added_rmse`. A
    target whose error grows much keeps its held-out figures under `as_tested`.
    """
    if not untested:
        return error
    targets = {
        name: _away_from_tested_points(figures, untested["targets"][name])
        for name, figures in error["targets"].items()
    }
    return error | {"targets": targets, "untested": untested}
