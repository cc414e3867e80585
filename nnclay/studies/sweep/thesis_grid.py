"""The thesis's grid: nine pairs of transfer functions and 5 to 25 neurons, 189 networks on one split."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from optuna.distributions import CategoricalDistribution, IntDistribution

from nnclay.studies.sweep.plan import Tasks, Trial
from nnclay.studies.sweep.protocol import KEEPING, RunTrials, Sweep, SweepResult, ranked
from nnclay.studies.sweep.tasks import grid_trial
from nnclay.studies.thesis_protocol import NEURONS, TRANSFERS, ThesisSplit, split_groups, ungrouped
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import Fit, fit_single
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, seed_for
from nnclay.training.trainers.least_squares import require_trainable
from nnclay.training.trainers.spec import NetworkSpec

_CELLS = list(product(TRANSFERS, TRANSFERS, NEURONS))
_DISTRIBUTIONS = {
    "hidden_transfer": CategoricalDistribution(TRANSFERS),
    "output_transfer": CategoricalDistribution(TRANSFERS),
    "neurons": IntDistribution(NEURONS[0], NEURONS[-1]),
}


@dataclass(frozen=True)
class ThesisPlan:
    split: ThesisSplit
    seed: int  # the same for every network, as the thesis resets its generator before each
    max_epochs: int = 1000
    count: int = len(_CELLS)

    def needs(self, number: int) -> int:
        return 0

    def together_with(self, number: int) -> list[int]:
        return [number]

    def draw(self, number: int, finished: Mapping[int, Trial]) -> Trial:
        return Trial(number, dict(zip(_DISTRIBUTIONS, _CELLS[number], strict=True)), _DISTRIBUTIONS)

    def spec(self, trial: Trial) -> NetworkSpec:
        params = trial.params
        return NetworkSpec(
            "lm", (params["neurons"],), params["hidden_transfer"], params["output_transfer"], self.max_epochs
        )

    def advance(self, trial: Trial, results: Sequence[Any], finished: Mapping[int, Trial]) -> Trial | Tasks:
        if not results:
            return [partial(grid_trial, self.split, self.spec(trial), self.seed)]
        return replace(trial, score=results[0]["validation_mse"], details=results[0])


@dataclass(frozen=True, eq=False)
class ThesisSweep(Sweep):
    plan: ThesisPlan
    by_group: bool

    def _winner(self, spec: NetworkSpec, level: float) -> Fit:
        """The very network that won, with intervals for the kind of row that it is tested on."""
        split = self.plan.split
        seen = split.seen if self.by_group else ungrouped(split.seen)
        return fit_single(seen, spec, self.final_seed, level, split.fit(spec, self.plan.seed))

    def finish(self, run_trials: RunTrials, workers: Workers, level: float) -> SweepResult:
        fold = Fold.holding_out(np.isin(np.arange(len(self.data)), self.plan.split.test_rows))
        trials, default = self._trials_and_default(fold, run_trials, workers, level)
        best = ranked(trials)[0]
        spec = self.plan.spec(best)
        (final,) = workers.map(KEEPING, [partial(self._winner, spec, level)])
        rows = f"{self.data.held_out_noun}s"
        if not self.by_group:
            rows = f"random rows (of {rows} it trained on)"
        tested = self._tested({"winner": final} | default, fold, rows)
        return SweepResult(self.records(trials), "thesis", self.by_group, spec, best.number, final, tested)


def thesis_sweep(data: Dataset, seed: int, by_group: bool = True, max_epochs: int = 1000) -> ThesisSweep:
    split = ThesisSplit.of(data, seed_for(seed, 6), split_groups(data, by_group))
    require_trainable(split.scaled.architecture(NetworkSpec(hidden=(NEURONS[-1],))))
    return ThesisSweep(data, ThesisPlan(split, seed_for(seed, 7), max_epochs), seed, by_group)
