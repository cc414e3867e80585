"""A search over trainers, transfers, sizes and regularisation, scored on folds grouped by soil."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import optuna

from nnclay.model.ops import Array
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.sweep.store import to_optuna
from nnclay.studies.sweep.tasks import fold_errors
from nnclay.training.dataset import Dataset
from nnclay.training.spec import NetworkSpec
from nnclay.training.splits import seed_for

# A trial is drawn from the results of all but the last few before it. Those few can then run side by
# side, and the outcome does not depend on which finishes first or on how many workers there are.
_LEAST_LAG = 8


@dataclass(frozen=True, eq=False)
class SearchPlan:
    data: Dataset  # without the test soils
    folds: Sequence[Array]
    space: SearchSpace
    seed: int
    count: int

    def needs(self, number: int) -> int:
        lag = max(_LEAST_LAG, self.count // 6)
        return 0 if number < max(lag, self.count // 4) else number - lag + 1

    def draw(self, number: int, finished: Mapping[int, Trial]) -> Trial:
        # A sampler seeded by the trial's number cannot repeat earlier draws after a restart.
        sampler = optuna.samplers.TPESampler(seed=seed_for(self.seed, 4, number), n_startup_trials=5)
        study = optuna.create_study(sampler=sampler)
        study.add_trials([to_optuna(finished[earlier]) for earlier in range(self.needs(number))])
        if number < 2 * len(self.space.trainers):  # so that even a short sweep tries them all
            study.enqueue_trial({"trainer": self.space.trainers[number % len(self.space.trainers)]})
        asked = study.ask()
        self.space.suggest(asked)
        return Trial(number, asked.params, asked.distributions)

    def spec(self, trial: Trial) -> NetworkSpec:
        return self.space.spec(trial.params)

    def tasks(self, trial: Trial) -> Sequence[Callable[[], Any]]:
        spec, seeds = (
            self.spec(trial),
            [seed_for(self.seed, 5, trial.number, i) for i in range(len(self.folds))],
        )
        if spec.trainer == "torch" and spec.optimizer == "adamw":  # its folds train as one batch
            return [partial(fold_errors, self.data, self.folds, spec, seeds)]
        return [
            partial(fold_errors, self.data, [fold], spec, [seed])
            for fold, seed in zip(self.folds, seeds, strict=True)
        ]

    def combine(self, results: Sequence[Any]) -> tuple[float, dict[str, Any]]:
        """The score is the RMSE over the target's deviation, so that several targets weigh the same."""
        mse, variance = (
            np.sum(results, axis=0) / (~np.isnan(self.data.y)).sum(axis=0),
            np.nanvar(self.data.y, axis=0),
        )
        details = {
            f"cv_rmse_{name}": float(np.sqrt(v)) for name, v in zip(self.data.target_names, mse, strict=True)
        }
        return float(np.sqrt(np.mean(mse / np.where(variance > 0, variance, 1.0)))), details
