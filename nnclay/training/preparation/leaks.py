"""Warns of leaks: inputs that determine a target so closely that they may be the same measurement."""

from __future__ import annotations

import numpy as np
from scipy.stats import rankdata

from nnclay.arithmetic.ops import Array
from nnclay.soil.derive import usable_rules
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.thresholds import FEWEST_TO_JUDGE

_GIVEAWAY = 0.99  # the correlation from which an input may be a leak


def _correlation(column: Array, target: Array, is_category: bool) -> float:
    """How closely an input follows the target, from 0 to 1.

    It is the larger in size of Pearson's and Spearman's correlations. For categories it is the correlation
    ratio η: the correlation of the target with the mean of each row's category.
    """
    if len(column) < FEWEST_TO_JUDGE or np.ptp(column) == 0 or np.ptp(target) == 0:
        return 0.0
    if is_category:
        codes = column.astype(int)
        means = np.bincount(codes, target) / np.bincount(codes).clip(1)
        pairs = [(means[codes], target)] if np.ptp(means[codes]) > 0 else []
    else:
        pairs = [(column, target), (rankdata(column), rankdata(target))]
    return max((abs(np.corrcoef(*pair)[0, 1]) for pair in pairs), default=0.0)


def leak_warnings(data: Dataset, if_not_soil: str = "") -> list[str]:
    """`if_not_soil` is added to a warning that rests on the columns' meanings as soil tests."""
    if len(data) < FEWEST_TO_JUDGE:
        return []
    warnings = []
    known = [variable.name for variable in data.inputs if variable.quantity]
    for name, target in zip(data.target_names, data.y.T, strict=True):
        rules = [rule for rule in usable_rules(name, known) if not rule.assumption]
        if rules:
            warnings.append(
                f"{name} follows from {' and '.join(rules[0].sources)} by definition: a possible leak."
                + if_not_soil
            )
        for variable, column in zip(data.inputs, data.x.T, strict=True):
            if data.design.is_designed and 2 * len(np.unique(column)) <= len(column):
                continue  # its levels were set before the test, so they cannot come from its result
            rows = ~variable.is_gap(column) & ~np.isnan(target)
            strength = _correlation(column[rows], target[rows], bool(variable.categories))
            if strength >= _GIVEAWAY:
                warnings.append(
                    f"{variable.name} all but gives away {name} (correlation {strength:.3f}): "
                    "a possible leak. If it comes from the same test, leave it out, or the error will "
                    "flatter the model."
                )
    return warnings
