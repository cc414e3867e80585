"""Plans and finishes a grid of sizes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from nnclay.studies.sweep.protocol import RunTrials, Sweep, SweepResult, ranked
from nnclay.studies.sweep.scoring import Metric
from nnclay.studies.sweep.shapes import shape_text
from nnclay.studies.sweep.size_grid import Cell, SizeGridPlan
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import Fit, fit_default, fit_from_several_starts
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import outer_folds
from nnclay.training.trainers.spec import NetworkSpec


@dataclass(frozen=True, eq=False)
class SizeSweep(Sweep):
    plan: SizeGridPlan

    trial_noun = "cell"

    def _neurons(self, spec: NetworkSpec) -> str:
        return shape_text(spec.hidden)

    def finish(self, run_trials: RunTrials, workers: Workers, level: float) -> SweepResult:
        """Train the winner, and test the choice: each fold tests the cell that the other folds choose."""
        data, plan, trials = self.data, self.plan, run_trials()
        ranked(plan.in_order(trials))  # it raises if every cell failed
        winner = plan.choice(trials)

        def of_fold(number: int) -> Callable[..., Fit]:
            spec = plan.spec(plan.choice(trials, number))
            return partial(fit_from_several_starts, spec=spec, level=level, with_curves=False)

        (final,), tested = self._tested_on_folds(
            plan.folds[0],
            [partial(fit_from_several_starts, data, plan.spec(winner), self.final_seed, level)],
            {"winner": of_fold, "default": lambda number: partial(fit_default, level=level)},
            workers,
        )
        return SweepResult(
            self.records(trials),
            "sizes",
            True,
            plan.spec(winner),
            winner.number,
            final,
            tested,
            grid=plan.records(trials),
            choice_rmse=plan.error_of_choice(trials),
            metric_column=plan.metric_column,
        )


def size_sweep(
    data: Dataset,
    cells: Sequence[Cell],
    fixed: Mapping[str, Any],
    folds: int | None,
    repeats: int,
    seed: int,
    metric: Metric = "rmse",
) -> SizeSweep:
    by_repeat = [outer_folds(data, seed, repeat, folds) for repeat in range(repeats)]
    plan = SizeGridPlan(data, cells, fixed, by_repeat, seed, metric)
    plan.require_trainable()
    return SizeSweep(data, plan, seed)
