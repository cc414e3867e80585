"""Finds inputs that all but give the target away."""

from __future__ import annotations

import numpy as np
from scipy.stats import rankdata

from nnclay.soil.derive import usable_rules
from nnclay.training.dataset import Dataset

_GIVEAWAY = 0.99


def leak_warnings(data: Dataset) -> list[str]:
    warnings = []
    for name, target in zip(data.target_names, data.y.T, strict=True):
        if len(data) < 10 or np.ptp(target) == 0:
            continue
        known = [variable.name for variable in data.inputs if variable.quantity]
        if rules := [rule for rule in usable_rules(name, known) if not rule.assumption]:
            warnings.append(
                f"{name} follows from {' and '.join(rules[0].sources)} by definition: a possible leak."
            )
        for variable, column in zip(data.inputs, data.x.T, strict=True):
            if np.ptp(column) == 0:
                continue
            if variable.categories:
                codes = column.astype(int)
                means = np.bincount(codes, target) / np.bincount(codes).clip(1)
                pairs = [(means[codes], target)] if np.ptp(means[codes]) > 0 else []
            else:
                pairs = [(column, target), (rankdata(column), rankdata(target))]
            strength = max((abs(np.corrcoef(a, b)[0, 1]) for a, b in pairs), default=0.0)
            if strength >= _GIVEAWAY:
                warnings.append(
                    f"{variable.name} all but gives away {name} (correlation {strength:.3f}): "
                    "a possible leak. "
                    "If it comes from the same test, leave it out, or the error will flatter the model."
                )
    return warnings
