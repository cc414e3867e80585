"""What every kind of sweep does: run its trials, then test the winner on rows that did not choose it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Literal

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.old_paths import with_fields_renamed
from nnclay.studies.metrics import gap_is_clear, outcome, scaled_squared_errors
from nnclay.studies.sweep.plan import Plan, Trial
from nnclay.studies.sweep.scoring import WITHOUT_FOLDS
from nnclay.studies.validation import HeldOut, evaluate_on
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import Fit, fit_default
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import fold_method
from nnclay.training.preparation.splits import Fold, seed_for
from nnclay.training.trainers.spec import NetworkSpec

KEEPING = "Testing and training the model to keep"
Record = dict[str, Any]
Kind = Literal["sizes", "thesis", "search"]
# Given a fold's number, it returns a function that trains that fold's model from a dataset and a `seed`.
FoldTrainer = Callable[[int], Callable[..., Fit]]
RunTrials = Callable[[], list[Trial]]


class AllFailedError(InputError):
    """A sweep has no complete trial."""


@dataclass(frozen=True, eq=False)
class Sweep(ABC):
    """A planned sweep. Each kind has its own way to finish."""

    data: Dataset
    plan: Plan
    seed: int
    compares: bool = field(default=True, kw_only=True)  # whether the default model is tested too

    trial_noun = "trial"

    @abstractmethod
    def finish(self, run_trials: RunTrials, workers: Workers, level: float) -> SweepResult:
        """Run the trials, then train the model to keep and test it beside the default model."""

    @property
    def final_seed(self) -> int:
        """The seed of the models that are trained after the trials."""
        return seed_for(self.seed, 8)

    def _trials_and_default(
        self, fold: Fold, run_trials: RunTrials, workers: Workers, level: float
    ) -> tuple[list[Trial], dict[str, Fit]]:
        """Run the trials. If the sweep `compares`, train the default model on the fold's training rows."""
        if not self.compares:
            return run_trials(), {}
        train_default = partial(fit_default, self.data.take(fold.train), self.final_seed, level)
        # It needs no trial's result, so with several workers it runs beside them and not after.
        early = workers.submit(train_default) if workers.capacity() > 1 else None
        trials = run_trials()
        ranked(trials)  # a sweep that has no winner need not wait for the default model
        label = "Training the default model"
        (default,) = workers.results(label, [early]) if early else workers.map(label, [train_default])
        return trials, {"default": default}

    def _tested(self, fits: Mapping[str, Fit], fold: Fold, rows: str) -> dict[str, HeldOut]:
        method = f"{rows} set aside before the sweep"
        return {name: evaluate_on(self.data, [(fit.surrogate, fold)], method) for name, fit in fits.items()}

    def _tested_on_folds(
        self,
        folds: Sequence[Fold],
        finals: Sequence[Callable[[], Fit]],
        trainers: Mapping[str, FoldTrainer],
        workers: Workers,
    ) -> tuple[list[Fit], dict[str, HeldOut]]:
        """Train any `finals`, and test each kind of model on the folds that scored the trials."""
        tasks = list(finals)
        trainers = {name: trainer for name, trainer in trainers.items() if self.compares or name != "default"}
        for number, fold in enumerate(folds):
            seen, seed = self.data.take(fold.train), seed_for(self.seed, 2, number)
            tasks += [partial(trainer(number), seen, seed=seed) for trainer in trainers.values()]
        trained = workers.map("Testing the choice" + " and the default model" * self.compares, tasks)
        fits = trained[len(finals) :]
        tested = {}
        for first, name in enumerate(trainers):
            models = [of_fold.surrogate for of_fold in fits[first :: len(trainers)]]
            text = fold_method(self.data, folds) if name == "default" else self._method_of_choice(folds)
            tested[name] = evaluate_on(self.data, list(zip(models, folds, strict=True)), text)
        return trained[: len(finals)], tested

    def _method_of_choice(self, folds: Sequence[Fold]) -> str:
        method = fold_method(self.data, folds)
        if len(folds) == 1:
            return f"{method}; optimistic, as that fold also chose the {self.trial_noun}"
        return f"{method}, with each fold's {self.trial_noun} chosen on the other folds"

    def _neurons(self, spec: NetworkSpec) -> int | str:
        """A network's size, as trials.csv gives it."""
        return spec.hidden[0]

    def _shape(self, trial: Trial) -> Record:
        try:
            spec = self.plan.spec(trial)
        except (KeyError, InputError):  # it failed while it was drawn
            return {}
        named = {name: getattr(spec, name) for name in ("trainer", "hidden_transfer", "output_transfer")}
        return named | {"neurons": self._neurons(spec)}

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


@dataclass(frozen=True, eq=False)
class SweepResult:
    records: list[Record]
    kind: Kind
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
    metric_column: str = "rmse"  # the column of `grid` that chose the winner
    edges: Mapping[str, str] | None = None  # the axes at whose end a grid's best cell lies; see `edges_of`
    is_for_a_large_table: bool = False  # whether a grid used the settings for one

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = with_fields_renamed(state, by_soil="by_group")
        if "kind" not in state:  # before 0.5, `is_grid` marked the thesis's grid
            other = "sizes" if state.get("grid") else "search"
            state["kind"] = "thesis" if state.pop("is_grid") else other
        vars(self).update(state)

    @property
    def held_out(self) -> HeldOut:
        return self.tested[self.kept]

    @property
    def default_held_out(self) -> HeldOut | None:
        return self.tested.get("default")

    def _duel(self) -> tuple[Array, Array, Array]:
        """The scaled squared errors of the winner and of the default model, and the groups of their rows."""
        winner, default = (
            scaled_squared_errors(self.tested[name].data.y, self.tested[name].predicted)
            for name in ("winner", "default")
        )
        return winner, default, self.held_out.data.fold_groups

    @property
    def beat_default(self) -> bool | None:
        return outcome(*self._duel()) < 0 if self.default_held_out else None

    @property
    def gap_is_clear(self) -> bool | None:
        return gap_is_clear(*self._duel()) if self.default_held_out else None


def ranked(trials: Sequence[Trial], without: int | None = None) -> list[Trial]:
    """The complete and feasible trials, with the best first. It raises if there are none.

    Given a fold's number as `without`, they are ranked by their scores without that fold's test rows.
    """
    complete = [trial for trial in trials if trial.score is not None]
    if not complete:
        raise AllFailedError(
            f"Every trial failed; the first with: {trials[0].details.get('reason', 'it was pruned')}"
        )
    feasible = [trial for trial in complete if trial.is_feasible]
    if not feasible:
        raise InputError("No trial meets the constraints. The trials are kept; ask for more.")
    if without is None:
        return sorted(feasible, key=lambda trial: trial.score or 0.0)
    return sorted(feasible, key=lambda trial: trial.system_attrs[WITHOUT_FOLDS][without])
