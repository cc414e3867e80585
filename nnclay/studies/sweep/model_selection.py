"""Which model a search keeps: its winner, a mix of its best trials, or the default."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.studies.sweep.scoring import pooled, score_of
from nnclay.studies.sweep.search import SearchPlan
from nnclay.studies.sweep.tasks import Failure, fold_predictions, guarded
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import inner_folds
from nnclay.training.preparation.splits import seed_for
from nnclay.training.trainers.spec import NetworkSpec

MIXED_TRIALS = 5
# The trials were picked on these very rows, which flatters them even on new folds.
_HANDICAP = {"default": 0.0, "mix": 0.03, "winner": 0.06}


def best_kind(
    plan: SearchPlan, leaders: Sequence[NetworkSpec], by_default: Array, seed: int, workers: Workers
) -> str:
    """Choose "winner", "mix" or "default", by their scores on new folds of the rows that the search saw.

    `by_default` holds the default model's held-out predictions of those rows.
    """
    folds = inner_folds(plan.data, seed)
    seeds = [seed_for(seed, index) for index in range(len(folds))]
    tasks = [partial(guarded, partial(fold_predictions, plan.data, folds, spec, seeds)) for spec in leaders]
    found = workers.map("Choosing the model to keep", tasks)
    if any(isinstance(result, Failure) for result in found):
        return "default"
    of_leaders = [pooled(plan.data, folds, by_fold)[1] for by_fold in found]
    predicted = {"default": by_default, "mix": np.mean(of_leaders, axis=0), "winner": of_leaders[0]}
    scores = {
        kind: score_of(plan.metric, plan.data, plan.data.y, values) for kind, values in predicted.items()
    }
    return by_handicap(scores)


def by_handicap(scores: Mapping[str, float]) -> str:
    """The kind of model with the lowest score, once the trials have paid for having been picked."""
    return min(scores, key=lambda kind: scores[kind] + _HANDICAP[kind] * abs(scores[kind]))
