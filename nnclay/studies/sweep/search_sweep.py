"""Plans and finishes a search."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from nnclay.studies.sweep.model_selection import MIXED_TRIALS, best_kind, by_handicap
from nnclay.studies.sweep.protocol import KEEPING, FoldTrainer, RunTrials, Sweep, SweepResult, ranked
from nnclay.studies.sweep.scoring import require_scorable, score_of
from nnclay.studies.sweep.search import SearchPlan
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import Fit, fit_default, fit_mix, fit_single
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import outer_folds
from nnclay.training.preparation.splits import Fold, divide, grouped_folds, seed_for
from nnclay.training.trainers.spec import NetworkSpec

_TEST_SHARE = 0.25


def _fit(name: str, leaders: Sequence[NetworkSpec], data: Dataset, seed: int, level: float) -> Fit:
    """Train the "winner", the "mix" of the leading trials, or the "default" model."""
    if name == "winner":
        return fit_single(data, leaders[0], seed, level)
    return fit_mix(data, leaders, seed, level) if name == "mix" else fit_default(data, seed, level)


@dataclass(frozen=True, eq=False)
class SearchSweep(Sweep):
    plan: SearchPlan
    set_aside: Fold  # the trials see only its training rows
    keep: str

    def finish(self, run_trials: RunTrials, workers: Workers, level: float) -> SweepResult:
        plan, seed = self.plan, self.final_seed
        trials, default = self._trials_and_default(self.set_aside, run_trials, workers, level)
        best = ranked(trials)[:MIXED_TRIALS]
        leaders, kept = list(map(plan.spec, best)), "winner"
        if self.keep == "best":
            by_default = default["default"].held_out
            assert by_default is not None
            kept = best_kind(plan, leaders, by_default, seed, workers)
        names = ["winner", "mix"] if kept == "mix" else ["winner"]
        tasks = [partial(_fit, name, leaders, plan.data, seed, level) for name in names]
        final, *others = workers.map(KEEPING, [partial(_fit, kept, leaders, self.data, seed, level), *tasks])
        fits = dict(zip(names, others, strict=True)) | default
        tested = self._tested(fits, self.set_aside, f"{self.data.held_out_noun}s")
        return SweepResult(
            self.records(trials), "search", True, leaders[0], best[0].number, final, tested, kept
        )


@dataclass(frozen=True, eq=False)
class SearchOnSplit(Sweep):
    """A search on the user's split. Each fold tests the trial that the other folds choose."""

    plan: SearchPlan
    keep: str

    def finish(self, run_trials: RunTrials, workers: Workers, level: float) -> SweepResult:
        trials = run_trials()

        def leaders(without: int | None) -> list[NetworkSpec]:
            return list(map(self.plan.spec, ranked(trials, without)[:MIXED_TRIALS]))

        def trainer(name: str, without: int | None) -> Callable[..., Fit]:
            return partial(_fit, name, leaders(without), level=level)

        names = ("winner", "mix", "default") if self.keep == "best" else ("winner", "default")
        trainers: dict[str, FoldTrainer] = {name: partial(trainer, name) for name in names}
        kept, tested = "winner", self._tested_on_folds(self.plan.folds, [], trainers, workers)[1]
        if self.keep == "best":
            score = partial(score_of, self.plan.metric, self.data)
            kept = by_handicap({name: score(rows.data.y, rows.predicted) for name, rows in tested.items()})
        (final,) = workers.map(KEEPING, [partial(trainer(kept, None), self.data, seed=self.final_seed)])
        best = ranked(trials)[0]
        return SweepResult(
            self.records(trials), "search", True, leaders(None)[0], best.number, final, tested, kept
        )


def search_sweep(
    data: Dataset,
    trials: int,
    space: SearchSpace,
    folds: int,
    seed: int,
    keep: str = "winner",
    **options: Any,
) -> SearchSweep | SearchOnSplit:
    """Plan a search. Without a split of the user's, a quarter of the rows is set aside for testing.

    `options` go to `SearchPlan`.
    """
    require_scorable(options.get("metric", "rmse"), data)
    if options.get("own_space") is None:
        space.require_trainable(data)
    if data.split is not None:
        return SearchOnSplit(
            data, SearchPlan(data, outer_folds(data, seed), space, seed, trials, **options), seed, keep
        )
    rng = np.random.default_rng(seed_for(seed, 6))
    set_aside = Fold(*divide(data.fold_groups, [_TEST_SHARE], rng))
    seen = data.take(set_aside.train)
    plan = SearchPlan(seen, grouped_folds(seen.fold_groups, folds, rng), space, seed, trials, **options)
    return SearchSweep(data, plan, seed, set_aside, keep)
