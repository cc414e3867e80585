"""Chooses the features that a network is fed."""

from __future__ import annotations

import numpy as np

from nnclay.model.features import Feature
from nnclay.training.dataset import Dataset


def _soil_features(data: Dataset) -> list[Feature]:
    """The missing Atterberg limit, and the soil's state relative to its liquid limit."""
    known = {variable.name for variable in data.inputs if variable.quantity}
    derived: list[Feature] = []
    liquid_limit: Feature = "wL" if "wL" in known else None
    if {"wL", "Ip"} <= known and "wP" not in known:
        derived.append(("sub", "wL", "Ip"))
    elif {"wL", "wP"} <= known and "Ip" not in known:
        derived.append(("sub", "wL", "wP"))
    elif {"wP", "Ip"} <= known and "wL" not in known:
        derived.append(liquid_limit := ("add", "wP", "Ip"))
    state = next((name for name in ("w0", "e0") if name in known), None)
    if state and liquid_limit:
        derived.append(("div", state, ("max", liquid_limit, 1.0)))
    return derived


def numeric_features(data: Dataset, derived: bool = False, logs: bool = False) -> list[Feature]:
    """The numeric inputs that vary. With `logs`, those well above zero enter as logarithms."""
    values = data.feature_values()
    features = []
    for feature in [v.name for v in data.inputs if not v.categories] + (
        _soil_features(data) if derived else []
    ):
        column = values.block([feature])
        if (lowest := float(column.min())) < column.max():
            positive = lowest > 0 and lowest > 0.02 * np.median(column)
            features.append(("log", ("max", feature, lowest / 2)) if logs and positive else feature)
    return features


def choose_features(data: Dataset, derived: bool = False, logs: bool = False) -> tuple[Feature, ...]:
    """The numeric features, then one indicator for each category. Constant columns are dropped."""
    features = numeric_features(data, derived, logs)
    for variable in data.inputs:
        if variable.categories and len(present := np.unique(data.columns[variable.name])) > 1:
            features += [("equal", variable.name, float(code)) for code in present]
    return tuple(features) or (data.inputs[0].name,)
