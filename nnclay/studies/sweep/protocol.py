"""A whole sweep: run the trials, then test the winner and the default model on rows that did not
choose it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.old_paths import with_fields_renamed
from nnclay.studies.metrics import gap_is_clear, outcome, scaled_squared_errors
from nnclay.studies.sweep.grid import GridPlan
from nnclay.studies.sweep.model_selection import MIXED_TRIALS, best_kind
from nnclay.studies.sweep.plan import Plan, Trial
from nnclay.studies.sweep.scoring import require_scorable
from nnclay.studies.sweep.search import SearchPlan
from nnclay.studies.sweep.shapes import shape_text
from nnclay.studies.sweep.size_grid import Cell, SizeGridPlan
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.thesis_protocol import NEURONS, ThesisSplit, split_groups, ungrouped
from nnclay.studies.validation import HeldOut, evaluate_on, outer_folds
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import Fit, fit_default, fit_from_several_starts, fit_mix, fit_single
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, divide, grouped_folds, seed_for
from nnclay.training.trainers.least_squares import require_trainable
from nnclay.training.trainers.spec import NetworkSpec

_TEST_SHARE = 0.25
_KEEPING = "Testing and training the model to keep"
Record = dict[str, Any]


class AllFailedError(InputError):
    """A sweep has no complete trial."""


@dataclass(frozen=True, eq=False)
class Sweep:
    data: Dataset
    plan: Plan
    test_rows: Array  # set aside from the choice; empty for a grid of sizes, which tests on all rows
    seed: int
    by_group: bool = True

    def _shape(self, trial: Trial) -> Record:
        try:
            spec = self.plan.spec(trial)
        except (KeyError, InputError):  # it failed while it was drawn
            return {}
        named = {name: getattr(spec, name) for name in ("trainer", "hidden_transfer", "output_transfer")}
        return named | {
            "neurons": shape_text(spec.hidden) if isinstance(self.plan, SizeGridPlan) else spec.hidden[0]
        }

    def records(self, trials: list[Trial]) -> list[Record]:
        """The rows of trials.csv."""
        records = []
        for trial in trials:
            record = {
                "trial": trial.number,
                "state": trial.state,
                **self._shape(trial),
                "score": trial.score,
            } | trial.details
            if trial.constraints:
                record["feasible"] = trial.is_feasible
            has_own_space = trial.settings is not None
            others = sorted(
                name for name in trial.params if has_own_space or name not in ("neurons", "torch_neurons")
            )
            record |= {name: trial.params[name] for name in others if name not in record}
            attributes = {
                name: value for name, value in trial.user_attrs.items() if not isinstance(value, list | dict)
            }
            records.append(record | {f"user_attrs_{name}": value for name, value in attributes.items()})
        return records


def thesis_sweep(data: Dataset, seed: int, by_group: bool = True, max_epochs: int = 1000) -> Sweep:
    split = ThesisSplit.of(data, seed_for(seed, 6), split_groups(data, by_group))
    require_trainable(split.scaled.architecture(NetworkSpec(hidden=(NEURONS[-1],))))
    return Sweep(data, GridPlan(split, seed_for(seed, 7), max_epochs), split.test_rows, seed, by_group)


def search_sweep(
    data: Dataset, trials: int, space: SearchSpace, folds: int, seed: int, **options: Any
) -> Sweep:
    """Plan a search, with a quarter of the rows set aside for testing. `options` go to `SearchPlan`."""
    rng = np.random.default_rng(seed_for(seed, 6))
    seen_rows, test_rows = divide(data.fold_groups, [_TEST_SHARE], rng)
    seen = data.take(seen_rows)
    plan = SearchPlan(seen, grouped_folds(seen.fold_groups, folds, rng), space, seed, trials, **options)
    require_scorable(plan.metric, data)
    if plan.own_space is None:
        space.require_trainable(data)
    return Sweep(data, plan, test_rows, seed)


def size_sweep(
    data: Dataset, cells: Sequence[Cell], fixed: Mapping[str, Any], folds: int | None, repeats: int, seed: int
) -> Sweep:
    plan = SizeGridPlan(data, cells, fixed, [outer_folds(data, seed, n, folds) for n in range(repeats)], seed)
    plan.require_trainable()
    return Sweep(data, plan, np.zeros(0, dtype=int), seed)


@dataclass(frozen=True, eq=False)
class SweepResult:
    records: list[Record]
    is_grid: bool
    by_group: bool
    winner: NetworkSpec
    winning_trial: int
    fit: Fit  # of the kept model
    tested: dict[str, HeldOut]  # the winner, the default and the kept model, on the test rows
    kept: str = "winner"  # or "mix", "default"
    looks: int = 1  # how often the test rows have been used
    metric: str = "rmse"
    grid: Sequence[Record] = ()  # the rows of grid.csv
    choice_rmse: Mapping[str, float] | None = None  # of a grid, by target
    trials: Sequence[Trial] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_fields_renamed(state, by_soil="by_group"))

    @property
    def held_out(self) -> HeldOut:
        return self.tested[self.kept]

    @property
    def default_held_out(self) -> HeldOut:
        return self.tested["default"]

    def _squared_errors(self, held_out: HeldOut) -> Array:
        return scaled_squared_errors(held_out.data.y, held_out.predicted)

    @property
    def beat_default(self) -> bool:
        winner, default = map(self._squared_errors, (self.tested["winner"], self.default_held_out))
        return outcome(winner, default, self.held_out.data.fold_groups) < 0

    @property
    def gap_is_clear(self) -> bool:
        winner, default = (
            self._squared_errors(self.tested["winner"]),
            self._squared_errors(self.default_held_out),
        )
        return gap_is_clear(winner, default, self.held_out.data.fold_groups)

    def leaders(self, most: int = 10) -> list[Record]:
        """The best trials or, for the thesis's grid, the best size of each pair of transfers (its
        Table 12-2).
        """
        ranked = sorted(
            (r for r in self.records if r["score"] is not None and r.get("feasible", True)),
            key=lambda record: record["score"],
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


def _grid_winner(sweep: Sweep, plan: GridPlan, winner: NetworkSpec, seed: int, level: float) -> Fit:
    """The very network that won the thesis's grid, with intervals for the kind of row that it is
    tested on.
    """
    seen = plan.split.seen if sweep.by_group else ungrouped(plan.split.seen)
    return fit_single(seen, winner, seed, level, plan.split.fit(winner, plan.seed))


def _complete(trials: list[Trial]) -> list[Trial]:
    """The complete trials, with the best first. It raises if there are none."""
    ranked = sorted((t for t in trials if t.score is not None), key=lambda trial: (trial.score, trial.number))
    if not ranked:
        raise AllFailedError(
            f"Every trial failed; the first with: {trials[0].details.get('reason', 'it was pruned')}"
        )
    return ranked


def _run_size_grid(
    sweep: Sweep, plan: SizeGridPlan, trials: list[Trial], workers: Workers, level: float
) -> SweepResult:
    """Train a grid's winner, and test the choice: each fold tests the cell that the other folds'
    errors choose.
    """
    _complete(plan.in_order(trials))
    data, folds, winner = sweep.data, plan.folds[0], plan.choice(trials)
    tasks = [partial(fit_from_several_starts, data, plan.spec(winner), seed_for(sweep.seed, 8), level)]
    for index, fold in enumerate(folds):
        seen, seed = data.take(fold.train), seed_for(sweep.seed, 2, index)
        tasks.append(
            partial(fit_from_several_starts, seen, plan.spec(plan.choice(trials, fold)), seed, level, False)
        )
        tasks.append(partial(fit_default, seen, seed, level))
    final, *fits = workers.map("Testing the choice and the default model", tasks)
    method = f"{len(folds)}-fold cross-validation {data.how_held_out}"
    methods = {"winner": f"{method}, with each fold's cell chosen on the other folds", "default": method}
    tested = {
        kind: evaluate_on(
            data, [(fit.surrogate, f) for fit, f in zip(fits[first::2], folds, strict=True)], text
        )
        for first, (kind, text) in enumerate(methods.items())
    }
    records = sweep.records(trials)
    return SweepResult(
        records,
        False,
        True,
        plan.spec(winner),
        winner.number,
        final,
        tested,
        grid=plan.records(trials),
        choice_rmse=plan.error_of_choice(trials),
    )


def _search_fits(
    data: Dataset,
    seen: Dataset,
    leaders: list[NetworkSpec],
    kept: str,
    seed: int,
    level: float,
    workers: Workers,
) -> tuple[Fit, dict[str, Fit]]:
    """Train the `kept` kind of model on all the data, and the kinds that are to be tested on the
    `seen` rows.
    """
    trainers: dict[str, Callable[[Dataset], Fit]] = {
        "winner": partial(fit_single, spec=leaders[0], seed=seed, level=level),
        "mix": partial(fit_mix, specs=leaders, seed=seed, level=level),
        "default": partial(fit_default, seed=seed, level=level),
    }
    kinds = ["winner", "mix"] if kept == "mix" else ["winner"]
    tasks = [partial(trainers[kept], data), *(partial(trainers[kind], seen) for kind in kinds)]
    final, *others = workers.map(_KEEPING, tasks)
    return final, dict(zip(kinds, others, strict=True))


def run_sweep(
    sweep: Sweep, run_them: Callable[[], list[Trial]], workers: Workers, level: float, keep: str
) -> SweepResult:
    """Run the trials through `run_them`, then train the model to keep and test it beside the
    default model.
    """
    data, plan, test, seed = sweep.data, sweep.plan, sweep.test_rows, seed_for(sweep.seed, 8)
    if isinstance(plan, SizeGridPlan):
        return _run_size_grid(sweep, plan, run_them(), workers, level)
    fold = Fold.holding_out(np.isin(np.arange(len(data)), test))
    seen = data.take(fold.train)
    train_default = partial(fit_default, seen, seed, level)
    # It needs no trial's result, so with several workers it runs beside them and not after.
    early = workers.submit(train_default) if workers.capacity() > 1 else None
    trials = run_them()
    ranked = [trial for trial in _complete(trials) if trial.is_feasible]
    if not ranked:
        raise InputError("No trial meets the constraints. The trials are kept; ask for more.")
    leaders = [plan.spec(trial) for trial in ranked[:MIXED_TRIALS]]
    default = early.result() if early else workers.map("Training the default model", [train_default])[0]
    kept = "winner"
    if isinstance(plan, SearchPlan):
        if keep == "best":
            assert default.held_out is not None
            kept = best_kind(plan, leaders, default.held_out, seed, workers)
        final, fits = _search_fits(data, seen, leaders, kept, seed, level, workers)
    else:
        assert isinstance(plan, GridPlan)
        (final,) = workers.map(_KEEPING, [partial(_grid_winner, sweep, plan, leaders[0], seed, level)])
        fits = {"winner": final}
    rows = f"{data.held_out_noun}s"
    if not sweep.by_group:
        rows = f"random rows (of {rows} it trained on)"
    tested = {
        kind: evaluate_on(data, [(fit.surrogate, fold)], f"{rows} set aside before the sweep")
        for kind, fit in (fits | {"default": default}).items()
    }
    is_grid = isinstance(plan, GridPlan)
    return SweepResult(
        sweep.records(trials), is_grid, sweep.by_group, leaders[0], ranked[0].number, final, tested, kept
    )
