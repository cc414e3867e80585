"""Neuron counts against transfer functions: every cell is cross-validated on the same grouped folds."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import count
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.transfers import require_monotone
from nnclay.errors import InputError
from nnclay.studies.metrics import rmse_with_error
from nnclay.studies.sweep.cells import Cell
from nnclay.studies.sweep.plan import Tasks, Trial, reason_for
from nnclay.studies.sweep.protocol import ranked
from nnclay.studies.sweep.scoring import (
    WITHOUT_FOLDS,
    Metric,
    pooled,
    require_scorable,
    score_of,
    score_of_target,
    scores_without_each_fold,
)
from nnclay.studies.sweep.shelves import REPEATS_ON_A_SHELF, shelf_of, shelf_repeats
from nnclay.studies.sweep.tasks import Failure, Repeat, cell_repeat
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import choose_features
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.splits import Fold, fold_of_each_row, seed_for, tested_rows
from nnclay.training.trainers.least_squares import require_trainable
from nnclay.training.trainers.network_fit import NetworkFit
from nnclay.training.trainers.spec import SETTINGS, NetworkSpec

_BLOCK_ERRORS = "block_errors"
_COLUMNS = ("transfer", "neurons", "target", "rmse", "rmse_se", "train_rmse", "weights", "data")
_MOST_BLOCKS = 200  # blocks of whole groups keep a stored trial small, however long the table is
_KEPT_TRIALS = 8


@dataclass(frozen=True, eq=False)
class SizeGridPlan:
    data: Dataset
    cells: Sequence[Cell]
    fixed: Mapping[str, Any]  # the settings that all cells share
    folds: Sequence[Sequence[Fold]]  # of each repeat
    seed: int
    metric: Metric = "rmse"
    stored: Mapping[int, Trial] | None = None  # the trials that had finished when this run began
    is_large: bool = False  # whether it uses the settings for a large table, and keeps its networks
    # The first repeat's networks of the best trials so far, with their scores, by trial number.
    _kept: dict[int, tuple[float, Sequence[NetworkFit]]] = field(default_factory=dict)

    @cached_property
    def _by_number(self) -> dict[int, Cell]:
        """The cell of each trial number.

        Stored cells keep theirs, and the others take the free ones in order.
        """
        stored = {number: Cell.of(trial) for number, trial in (self.stored or {}).items()}
        done = set(stored.values())
        free = (number for number in count() if number not in stored)
        return stored | dict(zip(free, (cell for cell in self.cells if cell not in done), strict=False))

    @property
    def count(self) -> int:
        return len(self._by_number)

    @cached_property
    def blocks(self) -> Array:
        """The block of each row.

        A trial stores its errors by block, for the standard error and for the choice.
        """
        groups = np.unique(self.data.fold_groups, return_inverse=True)[1]
        if groups.max() < _MOST_BLOCKS and not self.data.has_fixed_split:
            return groups
        folds = self.folds[0]  # no block may straddle the folds that test the choice
        cells = fold_of_each_row(folds, len(groups))
        if self.data.has_fixed_split:  # several folds may test a row, or none
            cells = identical_rows(
                np.column_stack([np.isin(np.arange(len(groups)), test) for _, test in folds])
            )
        count = cells.max() + 1
        return np.unique(cells + count * (groups % max(_MOST_BLOCKS // count, 1)), return_inverse=True)[1]

    def _by_block(self, folds: Sequence[Fold], by_fold: Sequence[Array]) -> Array:
        """Sum values of the folds' test rows within each block, ignoring gaps, as (blocks, targets)."""
        sums = np.zeros((self.blocks.max() + 1, len(self.data.targets)))
        for fold, values in zip(folds, by_fold, strict=True):
            np.add.at(sums, self.blocks[fold.test], np.nan_to_num(values))
        return sums

    @cached_property
    def _rows(self) -> Array:
        """How many measurements of each block and target one repeat tests."""
        return self._by_block(self.folds[0], [~np.isnan(self.data.y[fold.test]) for fold in self.folds[0]])

    def _squared_errors(self, folds: Sequence[Fold], repeat: Repeat) -> Array:
        pairs = zip(folds, repeat.by_fold, strict=True)
        return self._by_block(folds, [(predicted - self.data.y[fold.test]) ** 2 for fold, predicted in pairs])

    def needs(self, number: int) -> int:
        return 0

    def draw(self, number: int, finished: Mapping[int, Trial]) -> Trial | None:
        cell = self._by_number.get(number)
        # Optuna refuses choices that change, as those of a grid do when it is extended.
        return cell and Trial(number, {}, {}, settings=cell.stored())

    def spec_of(self, cell: Cell) -> NetworkSpec:
        return cell.spec(self.fixed, len(self.data) if self.is_large else None)

    def spec(self, trial: Trial) -> NetworkSpec:
        return self.spec_of(Cell.of(trial))

    def require_trainable(self) -> None:
        """Refuse now what would be refused in the middle of the sweep."""
        require_scorable(self.metric, self.data)
        inputs = len(choose_features(self.data, self.fixed.get("derived", False)))
        for spec in map(self.spec_of, self.cells):
            if any(variable.direction for variable in self.data.inputs):
                require_monotone((spec.hidden_transfer, spec.output_transfer))
            try:
                if spec.trainer != "torch":
                    require_trainable(spec.architecture(inputs, len(self.data.targets)))
            except InputError as error:
                raise InputError(f"The cell of {spec} cannot be trained. {error}") from error

    def _score(self, errors: Array, blocks: Array | slice = slice(None)) -> tuple[float, float]:
        """The RMSE and its standard error, with each target's errors divided by its standard deviation."""
        errors, rows = errors[blocks], self._rows[blocks]
        scale = np.nanvar(self.data.y, axis=0) * np.maximum(rows.sum(axis=0), 1)
        shares = rows / np.maximum(rows.sum(axis=0), 1)
        return rmse_with_error((errors / scale).sum(axis=1), shares.sum(axis=1))

    @cached_property
    def _shelves(self) -> dict[int, NetworkSpec | None]:
        return {number: shelf_of(self.spec_of(cell), self.data) for number, cell in self._by_number.items()}

    def together_with(self, number: int) -> list[int]:
        shelf = self._shelves.get(number)
        return [number] if shelf is None else [other for other, its in self._shelves.items() if its == shelf]

    def repeat_task(self, trial: Trial, repeat: int) -> Callable[[], Repeat]:
        """The task that cross-validates the trial's cell once, by itself."""
        seed, with_fits = seed_for(self.seed, 5, repeat), self.is_large and repeat == 0
        return partial(cell_repeat, self.data, self.folds[repeat], self.spec(trial), seed, with_fits)

    def kept_networks(self, trial: Trial) -> Sequence[NetworkFit]:
        """The networks of the trial's first repeat, if they are still at hand."""
        return self._kept[trial.number][1] if trial.number in self._kept else ()

    def _keep(self, trial: Trial, repeat: Repeat) -> None:
        if repeat.fits and trial.score is not None:
            self._kept[trial.number] = trial.score, repeat.fits
        if len(self._kept) > _KEPT_TRIALS:
            del self._kept[max(self._kept, key=lambda number: self._kept[number][0])]

    def _tasks(self, trial: Trial) -> Tasks:
        shelf = self._shelves[trial.number]
        if shelf is None:
            return [self.repeat_task(trial, repeat) for repeat in range(len(self.folds))]
        repeats = [(folds, seed_for(self.seed, 5, repeat)) for repeat, folds in enumerate(self.folds)]
        starts = range(0, len(repeats), REPEATS_ON_A_SHELF)
        return [partial(shelf_repeats, self.data, repeats[i : i + REPEATS_ON_A_SHELF], shelf) for i in starts]

    def advance(self, trial: Trial, results: Sequence[Any], finished: Mapping[int, Trial]) -> Trial | Tasks:
        if not results:
            return self._tasks(trial)
        if self._shelves[trial.number] is not None:
            results = [repeat for by_shape in results for repeat in by_shape[self.spec(trial).hidden]]
        for failure in (result for result in results if isinstance(result, Failure)):
            return trial.failed(failure.reason)
        errors = np.mean(list(map(self._squared_errors, self.folds, results)), axis=0)
        training = np.mean([repeat.train_mse for repeat in results], axis=0)
        details = {"weights": round(float(np.mean([repeat.weights for repeat in results])))}
        figures: dict[str, float] = {}
        for index, name in enumerate(self.data.target_names):
            size, error = rmse_with_error(errors[:, index], self._rows[:, index])
            figures |= {f"cv_rmse_{name}": size, f"rmse_se_{name}": error}
            figures[f"train_rmse_{name}"] = float(np.sqrt(training[index]))
        stored = {_BLOCK_ERRORS: errors.tolist()}
        trial = replace(trial, score=self._score(errors)[0], details=details | figures, system_attrs=stored)
        try:
            trial = trial if self.metric == "rmse" else self._scored_by_metric(trial, results)
        except Exception as error:  # the user's metric
            return trial.failed(reason_for(error))
        self._keep(trial, results[0])
        return trial

    def _scored_by_metric(self, trial: Trial, repeats: Sequence[Repeat]) -> Trial:
        """Replace the trial's score by the metric's. Each figure is a mean over the repeats."""
        scores, without, by_target = [], [], {name: list[float]() for name in self.data.target_names}
        for folds, repeat in zip(self.folds, repeats, strict=True):
            rows, (measured, predicted) = tested_rows(folds)[0], pooled(self.data, folds, repeat.by_fold)
            scores.append(score_of(self.metric, self.data, measured, predicted))
            without.append(scores_without_each_fold(self.metric, self.data, self.folds[0], rows, predicted))
            for name, values, predictions in zip(by_target, measured.T, predicted.T, strict=True):
                known = ~np.isnan(values)
                by_target[name].append(score_of_target(self.metric, values[known], predictions[known]))
        figures = {f"cv_metric_{name}": float(np.mean(values)) for name, values in by_target.items()}
        stored = trial.system_attrs | {WITHOUT_FOLDS: np.mean(without, axis=0).tolist()}
        return replace(
            trial, score=float(np.mean(scores)), details=trial.details | figures, system_attrs=stored
        )

    @property
    def metric_column(self) -> str:
        """The name of the metric's column in grid.csv."""
        if isinstance(self.metric, str):
            return self.metric
        name = getattr(self.metric, "__name__", "")
        return name if name.isidentifier() and name not in (*SETTINGS, *_COLUMNS) else "metric"

    def in_order(self, trials: Sequence[Trial]) -> list[Trial]:
        """One trial for each cell, in the grid's own order, however the grid was extended."""
        by_cell = {Cell.of(trial): trial for trial in trials}
        if not by_cell.keys() >= set(self.cells):
            raise InputError("Another grid was running on this study. Give the same command again.")
        return [by_cell[cell] for cell in self.cells]

    def choice(self, trials: Sequence[Trial], without: int | None = None) -> Trial:
        """The winning cell, judged without the test rows of the fold numbered `without`.

        By RMSE, it is the smallest network within one standard error of the best (Breiman's rule). Another
        metric has no standard error here, so its lowest score wins.
        """
        if self.metric != "rmse":
            return ranked(self.in_order(trials), without)[0]
        blocks = np.flatnonzero(self._rows.any(axis=1))
        if without is not None:  # a lone fold must choose by its own rows
            others = np.setdiff1d(blocks, self.blocks[self.folds[0][without].test])
            blocks = others if len(others) else blocks
        complete = [trial for trial in self.in_order(trials) if trial.score is not None]
        scores = [self._score(np.array(trial.system_attrs[_BLOCK_ERRORS]), blocks) for trial in complete]
        bar = sum(min(scores))
        near = []
        for position, (trial, (score, _)) in enumerate(zip(complete, scores, strict=True)):
            if score <= bar:
                near.append((trial.details["weights"], score, position))
        return complete[min(near)[-1]]

    def error_of_choice(self, trials: Sequence[Trial]) -> dict[str, float]:
        """Each target's RMSE over all repeats, taking each fold's errors from the cell that the
        other folds choose.
        """
        squared, rows = np.zeros((2, len(self.data.targets)))
        for number, fold in enumerate(self.folds[0]):
            errors = np.array(self.choice(trials, number).system_attrs[_BLOCK_ERRORS])
            blocks = np.unique(self.blocks[fold.test])
            squared, rows = squared + errors[blocks].sum(axis=0), rows + self._rows[blocks].sum(axis=0)
        return dict(zip(self.data.target_names, np.sqrt(squared / rows).tolist(), strict=True))

    def records(self, trials: Sequence[Trial]) -> list[dict[str, Any]]:
        """The rows of grid.csv. A cell that failed has no figures."""
        is_flat = all(cell.shape.isdigit() for cell in self.cells)
        keys = {} if self.metric == "rmse" else {self.metric_column: "cv_metric"}
        keys |= {"rmse": "cv_rmse", "rmse_se": "rmse_se", "train_rmse": "train_rmse"}
        return [
            {
                "trainer": cell.trainer,
                "transfer": cell.hidden_transfer,
                "output_transfer": cell.output_transfer,
                "neurons": int(cell.shape) if is_flat else cell.shape,
                **dict(cell.settings),
                "target": name,
                **{column: trial.details.get(f"{key}_{name}") for column, key in keys.items()},
                "weights": trial.details.get("weights"),
            }
            for cell, trial in zip(self.cells, self.in_order(trials), strict=True)
            for name in self.data.target_names
        ]
