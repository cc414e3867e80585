"""How far the errors of two layers of one hole go together."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.soil.quantities import ADDED_STRESS, STRESS
from nnclay.studies.validation import HeldOut
from nnclay.training.preparation.grouping import identical_rows, numbered_labels
from nnclay.training.uncertainty.conformal import correlation_within

_FEWEST_HOLES = 5


def layer_correlation(held_out: HeldOut, holes: Array | None) -> float | None:
    """The correlation between the held-out errors of two tests of one hole, or None if the holes are too few.

    It is the intraclass correlation of each test's mean error, divided by its interval's width. A margin of
    1/√(holes) is added, since a few holes show it only roughly. Without `holes`, each site counts as one
    hole.
    """
    data = held_out.data
    groups = data.sites if holes is None or (holes == "").any() else numbered_labels(holes)
    scores = ((held_out.predicted - data.y) / (held_out.upper - held_out.lower))[:, 0]
    if groups is None or not np.isfinite(scores).all():
        return None
    tests = identical_rows(np.column_stack([groups, data.without(STRESS).without(ADDED_STRESS).x]))
    groups = groups[np.unique(tests, return_index=True)[1]]
    count = int((np.bincount(groups) > 1).sum())
    if count < _FEWEST_HOLES:
        return None
    found = correlation_within(np.bincount(tests, scores) / np.bincount(tests), groups)
    return min(1.0, round(found + count**-0.5, 2))
