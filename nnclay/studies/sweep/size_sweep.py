"""Plans and finishes a grid of sizes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from nnclay.studies.sweep.cells import Cell, edges_of
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.protocol import RunTrials, Sweep, SweepResult, ranked
from nnclay.studies.sweep.scoring import Metric
from nnclay.studies.sweep.shapes import shape_text
from nnclay.studies.sweep.size_grid import SizeGridPlan
from nnclay.studies.validation import (
    HeldOut,
    around_predictions,
    by_trained_networks,
)
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import Fit, fit_beside_folds, fit_default, fit_from_several_starts
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import enough_folds, outer_folds
from nnclay.training.preparation.splits import tested_rows
from nnclay.training.trainers.network_fit import NetworkFit
from nnclay.training.trainers.spec import NetworkSpec

_FEWEST_FOLDS = 3  # each fold tests the cell that at least two others choose
Finished = tuple[Fit, dict[str, HeldOut]]  # the winner on all rows, and each kind of model on the folds


@dataclass(frozen=True, eq=False)
class SizeSweep(Sweep):
    plan: SizeGridPlan

    trial_noun = "cell"

    def _neurons(self, spec: NetworkSpec) -> str:
        return shape_text(spec.hidden)

    def _trained_anew(
        self, winner: Trial, chosen: Sequence[Trial], workers: Workers, level: float
    ) -> Finished:
        """Train a whole model for each fold, with intervals of its own."""
        plan = self.plan

        def of_fold(number: int) -> Callable[..., Fit]:
            return partial(
                fit_from_several_starts, spec=plan.spec(chosen[number]), level=level, with_curves=False
            )

        (final,), tested = self._tested_on_folds(
            plan.folds[0],
            [partial(fit_from_several_starts, self.data, plan.spec(winner), self.final_seed, level)],
            {"winner": of_fold, "default": lambda number: partial(fit_default, level=level)},
            workers,
        )
        return final, tested

    def _networks_of(self, trials: Sequence[Trial], workers: Workers) -> dict[int, Sequence[NetworkFit]]:
        """Each trial's networks on the first repeat's folds. Any that are gone are trained again."""
        networks = {trial.number: self.plan.kept_networks(trial) for trial in trials}
        tasks = {
            trial.number: self.plan.repeat_task(trial, 0) for trial in trials if not networks[trial.number]
        }
        repeats = workers.map("Training the chosen cells again", list(tasks.values())) if tasks else []
        return networks | {number: repeat.fits for number, repeat in zip(tasks, repeats, strict=True)}

    def _reusing_the_grid(
        self, winner: Trial, chosen: Sequence[Trial], workers: Workers, level: float
    ) -> Finished:
        """Test the choice by the grid's own networks, whose errors also set the winner's intervals."""
        data, plan, folds = self.data, self.plan, self.plan.folds[0]
        networks = self._networks_of([winner, *chosen], workers)
        final = partial(
            fit_beside_folds, data, plan.spec(winner), self.final_seed, folds, networks[winner.number]
        )
        # The default model's inner folds cannot stand in for the user's own.
        on_folds = (
            {"default": lambda number: partial(fit_default, level=level)} if data.has_fixed_split else {}
        )
        once = [partial(fit_default, data, self.final_seed, level)] if self.compares and not on_folds else []
        (*defaults, fit), tested = self._tested_on_folds(folds, [*once, final], on_folds, workers)
        for default in defaults:
            assert default.held_out is not None
            rows, method = tested_rows(folds)[0], default.surrogate.card.error["method"]
            tested["default"] = around_predictions(
                data, default.surrogate, rows, default.held_out[rows], method
            )
        of_folds = [
            (plan.spec(trial), networks[trial.number][number], fold)
            for number, (fold, trial) in enumerate(zip(folds, chosen, strict=True))
        ]
        fit, tested["winner"] = by_trained_networks(data, fit, of_folds, self._method_of_choice(folds), level)
        return fit, tested

    def finish(self, run_trials: RunTrials, workers: Workers, level: float) -> SweepResult:
        """Train the winner, and test the choice: each fold tests the cell that the other folds choose."""
        plan, trials = self.plan, run_trials()
        best = ranked(plan.in_order(trials))[0]  # it raises if every cell failed
        winner, chosen = (
            plan.choice(trials),
            [plan.choice(trials, number) for number in range(len(plan.folds[0]))],
        )
        finished = self._reusing_the_grid if plan.is_large else self._trained_anew
        final, tested = finished(winner, chosen, workers, level)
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
            edges=edges_of(Cell.of(best), plan.cells),
            is_for_a_large_table=plan.is_large,
        )


def size_sweep(
    data: Dataset,
    cells: Sequence[Cell],
    fixed: Mapping[str, Any],
    folds: int | None,
    repeats: int,
    seed: int,
    metric: Metric = "rmse",
    is_large: bool = False,
) -> SizeSweep:
    by_repeat = [outer_folds(data, seed, repeat, folds) for repeat in range(repeats)]
    if is_large and folds is None and repeats == 1:  # several repeats must all test the same rows
        by_repeat = [enough_folds(data, by_repeat[0], _FEWEST_FOLDS)]
    plan = SizeGridPlan(data, cells, fixed, by_repeat, seed, metric, is_large=is_large)
    plan.require_trainable()
    return SizeSweep(data, plan, seed)
