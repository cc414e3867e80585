"""A whole sweep: set test soils aside, run the trials, then test the winner beside the default model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nnclay.errors import InputError
from nnclay.model.ops import Array
from nnclay.studies.metrics import gap_is_clear, scaled_squared_errors
from nnclay.studies.sweep.engine import run_trials
from nnclay.studies.sweep.grid import GridPlan
from nnclay.studies.sweep.plan import Plan, Trial
from nnclay.studies.sweep.search import SearchPlan
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.sweep.store import Store
from nnclay.studies.thesis_protocol import NEURONS, ThesisSplit, split_units
from nnclay.studies.validation import HeldOut, evaluate_on, fit_without
from nnclay.studies.workers import Workers
from nnclay.training.assembly import Fit, fit_single
from nnclay.training.dataset import Dataset
from nnclay.training.least_squares import require_trainable
from nnclay.training.spec import NetworkSpec
from nnclay.training.splits import divide, grouped_folds, seed_for

_TEST_SHARE = 0.25
Record = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Sweep:
    data: Dataset
    plan: Plan
    test_rows: Array  # they take no part in the choice
    seed: int
    by_soil: bool = True

    def records(self, trials: list[Trial]) -> list[Record]:
        """The rows of trials.csv."""
        records = []
        for trial in trials:
            spec = self.plan.spec(trial)
            shape = {
                "trainer": spec.trainer,
                "hidden_transfer": spec.hidden_transfer,
                "output_transfer": spec.output_transfer,
            }
            others = {name: trial.params[name] for name in sorted(trial.params) if "neurons" not in name}
            state = "failed" if trial.score is None else "complete"
            head = {
                "trial": trial.number,
                "state": state,
                **shape,
                "neurons": spec.hidden[0],
                "score": trial.score,
            }
            records.append(head | trial.details | others)
        return records


def thesis_sweep(data: Dataset, seed: int, by_soil: bool = True, max_epochs: int = 1000) -> Sweep:
    split = ThesisSplit.of(data, seed_for(seed, 6), split_units(data, by_soil))
    require_trainable(split.scaled.architecture(NetworkSpec(hidden=(NEURONS[-1],))))
    return Sweep(data, GridPlan(split, seed_for(seed, 7), max_epochs), split.test_rows, seed, by_soil)


def search_sweep(data: Dataset, trials: int, space: SearchSpace, folds: int, seed: int) -> Sweep:
    space.require_trainable(data)
    rng = np.random.default_rng(seed_for(seed, 6))
    seen_rows, test_rows = divide(data.units, [_TEST_SHARE], rng)
    seen = data.take(seen_rows)
    return Sweep(
        data, SearchPlan(seen, grouped_folds(seen.units, folds, rng), space, seed, trials), test_rows, seed
    )


@dataclass(frozen=True, eq=False)
class SweepResult:
    records: list[Record]
    is_grid: bool
    by_soil: bool
    winner: NetworkSpec
    winning_trial: int
    fit: Fit
    held_out: HeldOut
    default_held_out: HeldOut

    def _squared_errors(self, held_out: HeldOut) -> Array:
        return scaled_squared_errors(held_out.data.y, held_out.predicted)

    @property
    def beat_default(self) -> bool:
        return bool(
            self._squared_errors(self.held_out).mean() < self._squared_errors(self.default_held_out).mean()
        )

    @property
    def gap_is_clear(self) -> bool:
        winner, default = self._squared_errors(self.held_out), self._squared_errors(self.default_held_out)
        return gap_is_clear(winner, default, self.held_out.data.units)

    def leaders(self, most: int = 10) -> list[Record]:
        """For the grid, the best size of each pair of transfers (Table 12-2); else the best trials."""
        ranked = sorted(
            (r for r in self.records if r["score"] is not None), key=lambda record: record["score"]
        )
        if not self.is_grid:
            return [{name: value for name, value in r.items() if name != "state"} for r in ranked[:most]]
        best = {(r["hidden_transfer"], r["output_transfer"]): r for r in reversed(ranked)}
        shown = (
            "hidden_transfer",
            "output_transfer",
            "epoch",
            "neurons",
            "train_mse",
            "validation_mse",
            "test_mse",
        )
        return [{name: best[pair][name] for name in shown} for pair in sorted(best)]


def run_sweep(
    sweep: Sweep, store: Store, workers: Workers, level: float, snapshot: Callable[[list[Record]], None]
) -> SweepResult:
    data, plan, test, seed = sweep.data, sweep.plan, sweep.test_rows, seed_for(sweep.seed, 8)
    fit_default = partial(fit_without, data, test, None, seed, level)
    # It needs no trial's result, so with several workers it runs beside them and not after.
    early = workers.submit(fit_default) if workers.capacity() > 1 else None
    trials = run_trials(plan, store, workers, lambda finished: snapshot(sweep.records(finished)))
    scored = [(trial.score, trial.number) for trial in trials if trial.score is not None]
    if not scored:
        raise InputError(f"Every trial failed; the first with: {trials[0].details['reason']}")
    best = trials[min(scored)[1]]
    winner = plan.spec(best)
    tasks: list[Callable[[], Any]] = [] if early else [fit_default]
    if isinstance(plan, GridPlan):  # the very network of the table is kept
        # Its intervals are for the kind of row that it is tested on.
        seen = replace(plan.split.seen, soils=split_units(plan.split.seen, sweep.by_soil), sites=None)
        tasks.append(
            partial(
                fit_single,
                plan.split.seen if sweep.by_soil else seen,
                winner,
                seed,
                level,
                plan.split.fit(winner, plan.seed),
            )
        )
    else:
        tasks += [
            partial(fit_without, data, test, winner, seed, level),
            partial(fit_single, data, winner, seed, level),
        ]
    fits = workers.map("Testing the winner and the default model", tasks)
    default = early.result() if early else fits.pop(0)
    tested = fits[0].surrogate if isinstance(plan, GridPlan) else fits[0]
    method = f"{data.unit_noun}s" if sweep.by_soil else f"random rows (of {data.unit_noun}s it trained on)"
    method = f"{method} set aside before the sweep"
    held_out, default_held_out = (evaluate_on(data, [(model, test)], method) for model in (tested, default))
    is_grid = isinstance(plan, GridPlan)
    return SweepResult(
        sweep.records(trials),
        is_grid,
        sweep.by_soil,
        winner,
        best.number,
        fits[-1],
        held_out,
        default_held_out,
    )
