"""The thesis's grid: nine pairs of transfer functions and 5 to 25 neurons, 189 networks on one split."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

from optuna.distributions import CategoricalDistribution, IntDistribution

from nnclay.studies.sweep.plan import Tasks, Trial
from nnclay.studies.sweep.tasks import grid_trial
from nnclay.studies.thesis_protocol import NEURONS, TRANSFERS, ThesisSplit
from nnclay.training.trainers.spec import NetworkSpec

_CELLS = list(product(TRANSFERS, TRANSFERS, NEURONS))
_DISTRIBUTIONS = {
    "hidden_transfer": CategoricalDistribution(TRANSFERS),
    "output_transfer": CategoricalDistribution(TRANSFERS),
    "neurons": IntDistribution(NEURONS[0], NEURONS[-1]),
}


@dataclass(frozen=True)
class GridPlan:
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
