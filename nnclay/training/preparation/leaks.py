"""Finds inputs that all but give the target away."""

from __future__ import annotations

import numpy as np
from scipy.stats import rankdata

from nnclay.arithmetic.ops import Array
from nnclay.soil.derive import usable_rules
from nnclay.training.preparation.dataset import Dataset

_GIVEAWAY = 0.99
_FEWEST_ROWS = 10


def _correlation(column: Array, target: Array, is_category: bool) -> float:
    if len(column) < _FEWEST_ROWS or np.ptp(column) == 0 or np.ptp(target) == 0:
        return 0.0
    if is_category:
        codes = column.astype(int)
        means = np.bincount(codes, target) / np.bincount(codes).clip(1)
        pairs = [(means[codes], target)] if np.ptp(means[codes]) > 0 else []
    else:
        pairs = [(column, target), (rankdata(column), rankdata(target))]
    return max((abs(np.corrcoef(a, b)[0, 1]) for a, b in pairs), default=0.0)


def leak_warnings(data: Dataset) -> list[str]:
    warnings = []
    known = [variable.name for variable in data.inputs if variable.quantity]
    for name, target in zip(data.target_names, data.y.T, strict=True) if len(data) >= _FEWEST_ROWS else ():
        rules = [rule for rule in usable_rules(name, known) if not rule.assumption]
        if rules:
            warnings.append(
                f"{name} follows from {' and '.join(rules[0].sources)} by definition: a possible leak."
            )
        for variable, column in zip(data.inputs, data.x.T, strict=True):
            rows = ~variable.is_gap(column) & ~np.isnan(target)
            strength = _correlation(column[rows], target[rows], bool(variable.categories))
            if strength >= _GIVEAWAY:
                warnings.append(
                    f"{variable.name} all but gives away {name} (correlation {strength:.3f}): "
                    "a possible leak. If it comes from the same test, leave it out, or the error will "
                    "flatter the model."
                )
    return warnings
