"""A user's Optuna sampler, driven so that it knows every trial that ran, before a restart too."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from nnclay.studies.sweep.plan import CONSTRAINTS, Trial
from nnclay.studies.sweep.store import STATES, Study, study_in_memory, to_optuna

# Any other may run out of points, and says so only when it is told a result.
_ENDLESS = {f"{name}Sampler" for name in ("TPE", "Random", "QMC", "CmaEs", "GP", "NSGAII", "NSGAIII")}


def _innermost(sampler: Any) -> Any:
    while hasattr(sampler, "_base_sampler"):  # as in PartialFixedSampler
        sampler = sampler._base_sampler
    return sampler


def constraints_of(sampler: BaseSampler | None) -> Callable[..., Any] | None:
    return getattr(_innermost(sampler), "_constraints_func", None)


def grid_of(sampler: BaseSampler | None) -> dict[str, list[Any]] | None:
    grid = getattr(_innermost(sampler), "_search_space", None)
    return grid if type(_innermost(sampler)).__name__ == "GridSampler" else None


class OwnSampler:
    def __init__(self, sampler: BaseSampler) -> None:
        self._study = study_in_memory(sampler=sampler)
        self._drawn: list[Trial] = []
        self._repeats_itself = True

    @property
    def may_stop(self) -> bool:
        return type(_innermost(self._study.sampler)).__name__ not in _ENDLESS

    @property
    def has_stopped(self) -> bool:
        return self._study.stopped

    def _tell(self, before: int, finished: Mapping[int, Trial]) -> None:
        for running in self._study.get_trials(deepcopy=False, states=(TrialState.RUNNING,)):
            if running.number < before:
                done = finished[running.number]
                self._study.tell(done.number, done.score, STATES[done.state])

    def _catch_up(self, stored: Trial, ask: Callable[[Study, int], Trial]) -> None:
        """Ask again for a finished trial, to restore a seeded sampler's state.

        It is then told what did run.
        """
        untold = to_optuna(replace(stored, score=None, pruned=False, details={}))
        if not self._repeats_itself:
            self._study.add_trial(untold)
        elif ask(self._study, stored.number).params != stored.params:
            self._repeats_itself = False
            self._study = study_in_memory([*self._study.trials[:-1], untold], self._study.sampler)

    def draw(
        self,
        number: int,
        finished: Mapping[int, Trial],
        needs: Callable[[int], int],
        ask: Callable[[Study, int], Trial],
    ) -> Trial | None:
        for asked in range(len(self._drawn), number + 1):
            self._tell(needs(asked), finished)
            if asked in finished:
                self._catch_up(finished[asked], ask)
            elif self.has_stopped:
                return None
            self._drawn.append(finished.get(asked) or ask(self._study, asked))
        return self._drawn[number]

    def with_constraints(self, trial: Trial) -> Trial:
        """Add the trial's constraints now. Optuna would only work them out after the trial is stored."""
        function = constraints_of(self._study.sampler)
        if function is None or trial.state == "failed":
            return trial
        frozen = to_optuna(trial)
        frozen.number = trial.number
        values = [float(value) for value in function(frozen)]
        if any(value != value for value in values):
            raise ValueError("a constraint is NaN")
        return replace(trial, system_attrs=trial.system_attrs | {CONSTRAINTS: values})
