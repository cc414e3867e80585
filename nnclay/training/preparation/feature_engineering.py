"""Chooses the features that a network is fed."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, Variable
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.load_steps import DOUBLINGS
from nnclay.arithmetic.ops import Array
from nnclay.soil.quantities import ADDED_STRESS
from nnclay.training.preparation.dataset import Dataset

# If a column's smallest value is below this share of its median, it would be an outlier in logarithms.
_SMALLEST_FOR_LOGS = 0.02
_SKEWED = 1.5  # the skewness from which a tail counts as long
_MARGIN = 0.25  # a feature levels off this share of its range past the training rows


def log_floor(values: Array, for_any_positive: bool = False) -> float:
    """The floor at which a column is clipped before its logarithm is taken: half of its smallest value.

    Returns 0 if the column does not suit a logarithm.
    """
    lowest, middle = float(values.min()), float(np.median(values))
    # Values that span decades on both sides of their median need logarithms all the more.
    suits = for_any_positive or lowest > _SMALLEST_FOR_LOGS * middle or values.max() > 10 * middle
    return lowest / 2 if lowest > 0 and suits else 0.0


def direction_of(feature: Feature, directions: Mapping[str, int]) -> int | None:
    """The sign that a feature's weight must have to keep the inputs' monotonic `directions`.

    Returns 0 if any sign will do, and None if no sign keeps them all.
    """
    if not isinstance(feature, tuple):
        return directions.get(feature, 0)
    operation, *operands = feature
    if operation in ("measured", "equal"):
        return 0
    signs = [direction_of(operand, directions) for operand in operands]
    if operation in ("sub", "div") and signs[1]:  # the numerator of these features is never negative
        signs[1] = -signs[1]
    required = set(signs) - {0}
    return None if len(required) > 1 else next(iter(required), 0)


def feature_directions(data: Dataset, features: Collection[Feature]) -> Array:
    directions = {variable.name: variable.direction for variable in data.inputs}
    return np.array([direction_of(feature, directions) for feature in features], dtype=float)


def _soil_features(known: Collection[str]) -> list[Feature]:
    """Features that follow from the `known` quantities: the third Atterberg limit, and w0 or e0 over wL."""
    derived: list[Feature] = []
    liquid_limit: Feature = "wL" if "wL" in known else None
    if "wL" in known and "Ip" in known and "wP" not in known:
        derived.append(("sub", "wL", "Ip"))
    elif "wL" in known and "wP" in known and "Ip" not in known:
        derived.append(("sub", "wL", "wP"))
    elif "wP" in known and "Ip" in known and "wL" not in known:
        liquid_limit = ("add", "wP", "Ip")
        derived.append(liquid_limit)
    state = next((name for name in ("w0", "e0") if name in known), None)
    if state and liquid_limit:
        derived.append(("div", state, ("max", liquid_limit, 1.0)))
    return derived


def _derived_features(inputs: Sequence[Variable]) -> list[Feature]:
    """The soil features of these inputs, except those that would break a monotonic constraint."""
    directions = {variable.name: variable.direction for variable in inputs}
    features = _soil_features([variable.name for variable in inputs if variable.quantity])
    return [feature for feature in features if direction_of(feature, directions) is not None]


def numeric_features(
    data: Dataset,
    derived: bool = False,
    logs: bool = False,
    imputer: Imputer | None = None,
    only: Collection[str] | None = None,
) -> list[Feature]:
    """One feature for each numeric input that varies, or for each such input among `only`.

    With `derived`, the soil features are added. With `logs`, those well above zero enter as logarithms.
    """
    inputs = [
        variable
        for variable in data.inputs
        if not variable.categories and (only is None or variable.name in only)
    ]
    candidates: list[Feature] = [variable.name for variable in inputs]
    if data.is_of_load_steps and ADDED_STRESS in candidates:  # the added stress enters as doublings
        candidates[candidates.index(ADDED_STRESS)] = DOUBLINGS
    if derived:
        candidates += _derived_features(inputs)
    values, features = data.feature_values(imputer), []
    for feature in candidates:
        column = values.value(feature)
        if np.ptp(column) > 1e-12 * np.abs(column).max():
            floor = log_floor(column, bool(data.relative_targets.any())) if logs else 0.0
            features.append(("log", ("max", feature, floor)) if floor else feature)
    return features


def choose_features(
    data: Dataset, derived: bool = False, logs: bool = False, imputer: Imputer | None = None
) -> tuple[Feature, ...]:
    """Return the numeric features, then an indicator for each category. Constant ones are left out."""
    features = numeric_features(data, derived, logs, imputer)
    for variable in data.inputs:
        if variable.categories:
            present = np.unique(data.columns[variable.name])
            codes = present[present != GAP_CODE] if len(present) > 1 else ()
            features += [("equal", variable.name, float(code)) for code in codes]
    return tuple(features) or (data.inputs[0].name,)


def without_long_tails(features: Sequence[Feature], values: Array) -> tuple[Feature, ...]:
    """Replace each feature x that has a long upper tail in `values` by log(x − min x + u).

    The shift u is half of the median of the positive values of x − min x.
    """
    evened = []
    for feature, column in zip(features, values.T, strict=True):
        rise = column - column.min()
        unit = float(np.median(rise[rise > 0])) / 2 if len(np.unique(rise)) > 2 else 0.0
        is_skewed = unit > 0 and np.mean((rise - rise.mean()) ** 3) > _SKEWED * rise.std() ** 3
        shifted = ("log", ("max", ("add", feature, unit - float(column.min())), unit / 2))
        evened.append(shifted if is_skewed else feature)
    return tuple(evened)


def levelled_off(features: Sequence[Feature], values: Array) -> tuple[Feature, ...]:
    """Clip each numeric feature to the range of its column in `values`, plus a margin on either side."""
    low, high = values.min(axis=0), values.max(axis=0)
    ends = zip((low - _MARGIN * (high - low)).tolist(), (high + _MARGIN * (high - low)).tolist(), strict=True)
    clipped = []
    for feature, (least, most) in zip(features, ends, strict=True):
        is_indicator = isinstance(feature, tuple) and feature[0] == "equal"
        clipped.append(feature if is_indicator else ("min", ("max", feature, least), most))
    return tuple(clipped)


def presence_flags(data: Dataset) -> tuple[Feature, ...]:
    """Features that say whether a numeric input was measured. Inputs with the same gaps share one."""
    flags: dict[bytes, Feature] = {}
    for variable, measured in zip(data.inputs, data.measured.T, strict=True):
        if not variable.categories and measured.any() and not measured.all():
            flags.setdefault(measured.tobytes(), ("measured", variable.name))
    return tuple(flags.values())
