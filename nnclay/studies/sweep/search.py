"""A search over networks, scored by grouped cross-validation."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import optuna
from optuna.samplers import BaseSampler, TPESampler

from nnclay.studies.sweep.own_sampler import OwnSampler
from nnclay.studies.sweep.plan import Tasks, Trial, reason_for
from nnclay.studies.sweep.scoring import WITHOUT_FOLDS, Metric, pooled, score_of, scores_without_each_fold
from nnclay.studies.sweep.space import SearchSpace
from nnclay.studies.sweep.store import EARLY_SCORE, OUR_ATTRS, Study, study_in_memory, to_optuna
from nnclay.studies.sweep.tasks import fold_predictions
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import Fold, seed_for, tested_rows
from nnclay.training.trainers.spec import NetworkSpec

# A trial is drawn from the results of all but the last few before it. Those few can then run side by
# side, and the outcome does not depend on which finishes first or on how many workers there are.
_LEAST_LAG = 8
_EARLY_SHARE = 0.4  # the share of the folds after which a trial may be pruned
_HOPELESS = 0.1  # a trial is pruned if it is this far behind the best, and in the worse half
_FEWEST_RIVALS = 3


def _for_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def as_stored(values: Mapping[str, Any]) -> dict[str, Any]:
    """The values as they will come back from storage, which holds JSON."""
    return json.loads(json.dumps(dict(values), default=_for_json))


def _plain(settings: Any) -> dict[str, Any]:
    if not isinstance(settings, Mapping):
        raise TypeError(
            f"space(trial) must return a dict of a network's settings; got {type(settings).__name__}"
        )
    return as_stored(settings)


def _attributes(asked: optuna.Trial) -> dict[str, Any]:
    """The attributes that the user's space set. A name that the study uses itself gets a prefix."""
    return as_stored(
        {f"user_{key}" if key in OUR_ATTRS else key: value for key, value in asked.user_attrs.items()}
    )


@dataclass(eq=False)
class SearchPlan:
    data: Dataset  # without the test rows
    folds: Sequence[Fold]
    space: SearchSpace
    seed: int
    count: int
    metric: Metric = "rmse"
    prune: bool = True
    own_space: Callable[[optuna.Trial], Any] | None = None
    sampler: BaseSampler | None = None
    first_count: int | None = None  # the trials first asked of a search from the first release

    @cached_property
    def _own_sampler(self) -> OwnSampler | None:
        return None if self.sampler is None else OwnSampler(self.sampler)

    @property
    def is_exhausted(self) -> bool:
        return self._own_sampler is not None and self._own_sampler.has_stopped

    def needs(self, number: int) -> int:
        return number if self._own_sampler and self._own_sampler.may_stop else self._lagged(number)

    def _lagged(self, number: int) -> int:
        """How many of the first trials this one is drawn from."""
        if self.first_count is None or number >= self.first_count:
            return 0 if number < _LEAST_LAG else number - max(_LEAST_LAG, number // 6) + 1
        lag = max(_LEAST_LAG, self.first_count // 6)
        return 0 if number < max(lag, self.first_count // 4) else number - lag + 1

    def _ask(self, study: Study, number: int) -> Trial:
        starts = (
            self.space.starts()
            if self.first_count is None
            else [{"trainer": name} for name in 2 * self.space.trainers]
        )
        if number < len(starts) and self.own_space is None and self.sampler is None:
            study.enqueue_trial(starts[number])
        asked, settings, pruned, reason = study.ask(), None, False, ""
        try:
            if self.own_space is None:
                self.space.suggest(asked)
            else:
                settings = _plain(self.own_space(asked))
                self.space.spec(settings)
            attributes = _attributes(asked)
        except optuna.TrialPruned:
            pruned, attributes = True, {}
        except Exception as error:  # the user's space or sampler
            settings, reason, attributes = None, reason_for(error), {}
        of_sampler = study.get_trials(deepcopy=False)[-1].system_attrs
        system_attrs = as_stored({key: value for key, value in of_sampler.items() if key != "fixed_params"})
        trial = Trial(
            number, asked.params, asked.distributions, None, {}, settings, pruned, attributes, system_attrs
        )
        return trial.failed(reason) if reason else trial

    def together_with(self, number: int) -> list[int]:
        return [number]

    def draw(self, number: int, finished: Mapping[int, Trial]) -> Trial | None:
        if self._own_sampler is not None:
            return self._own_sampler.draw(number, finished, self.needs, self._ask)
        # A sampler seeded by the trial's number cannot repeat earlier draws after a restart.
        study = study_in_memory(sampler=TPESampler(seed=seed_for(self.seed, 4, number), n_startup_trials=5))
        unknown = Trial(0, {}, {}).failed("")  # so that the trial gets its own number
        study.add_trials(
            [to_optuna(finished[n] if n < self.needs(number) else unknown) for n in range(number)]
        )
        return self._ask(study, number)

    def spec(self, trial: Trial) -> NetworkSpec:
        return self.space.spec(
            self.space.settings(trial.params) if trial.settings is None else trial.settings
        )

    def _tasks(self, trial: Trial, indices: range) -> Tasks:
        spec = self.spec(trial)
        is_one_batch = spec.trainer == "torch" and spec.optimizer != "lbfgs"
        batches = [list(indices)] if is_one_batch else [[index] for index in indices]
        tasks: Tasks = []
        for batch in batches:
            folds = [self.folds[index] for index in batch]
            seeds = [seed_for(self.seed, 5, trial.number, index) for index in batch]
            tasks.append(partial(fold_predictions, self.data, folds, spec, seeds))
        return tasks

    def _bar(self, number: int, finished: Mapping[int, Trial]) -> float | None:
        """The early score that a trial must beat to go on.

        It depends only on the trials it was drawn from.
        """
        earlier = [finished[n].details for n in range(self._lagged(number)) if finished[n].is_feasible]
        rivals = [details[EARLY_SCORE] for details in earlier if EARLY_SCORE in details]
        if not self.prune or len(rivals) < _FEWEST_RIVALS:
            return None
        return max(float(np.median(rivals)), min(rivals) + _HOPELESS * abs(min(rivals)))

    def advance(self, trial: Trial, results: Sequence[Any], finished: Mapping[int, Trial]) -> Trial | Tasks:
        step = self._next_step(trial, results, finished)
        return self.with_constraints(step) if isinstance(step, Trial) else step

    def with_constraints(self, trial: Trial) -> Trial:
        try:
            return trial if self._own_sampler is None else self._own_sampler.with_constraints(trial)
        except Exception as error:  # the user's constraints
            return trial.failed(reason_for(error))

    def _next_step(
        self, trial: Trial, results: Sequence[Any], finished: Mapping[int, Trial]
    ) -> Trial | Tasks:
        folds, bar = len(self.folds), self._bar(trial.number, finished)
        early = max(1, round(_EARLY_SHARE * folds))
        if not results:
            return self._tasks(trial, range(folds if bar is None else early))
        by_fold = [predicted for batch in results for predicted in batch]
        first = pooled(self.data, self.folds[:early], by_fold[:early])
        measured, predicted = pooled(self.data, self.folds[: len(by_fold)], by_fold)
        stored = {}
        try:
            early_score = score_of(self.metric, self.data, *first)
            score = score_of(self.metric, self.data, measured, predicted)
            if (
                self.data.split is not None and len(by_fold) == folds
            ):  # each fold will test the others' choice
                rows = tested_rows(self.folds)[0]
                stored[WITHOUT_FOLDS] = scores_without_each_fold(
                    self.metric, self.data, self.folds, rows, predicted
                )
        except Exception as error:  # the user's metric
            return trial.failed(reason_for(error))
        if bar is not None and len(by_fold) < folds:
            if early_score > bar and np.isfinite(early_score):
                return replace(trial, pruned=True, details={EARLY_SCORE: early_score})
            return self._tasks(trial, range(early, folds))
        sizes = np.sqrt(np.nanmean((predicted - measured) ** 2, axis=0)).tolist()
        details = {f"cv_rmse_{name}": size for name, size in zip(self.data.target_names, sizes, strict=True)}
        details |= {EARLY_SCORE: early_score} if self.prune else {}
        return replace(trial, score=score, details=details, system_attrs=trial.system_attrs | stored)
