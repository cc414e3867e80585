"""Trains any cell or trial of a finished sweep, or the default model, on all the sweep's rows."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.transfers import transfer_name
from nnclay.errors import InputError, counted, listing, suggestion
from nnclay.models.networks import NetworkModel
from nnclay.runs.finished_run import config_of, old_rows
from nnclay.runs.ownership import JOURNAL_FILE
from nnclay.runs.run import Run
from nnclay.runs.steps import with_provenance
from nnclay.runs.sweep_kinds import Search, SizeGrid, SweepKind, sweep_kind
from nnclay.runs.testing import quoting, rows_to_test, tested_outside
from nnclay.studies.sweep.cells import Cell
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.shapes import neurons_text
from nnclay.studies.sweep.size_grid import SizeGridPlan
from nnclay.studies.sweep.store import journal_trials
from nnclay.studies.validation import calibrated, cross_validate
from nnclay.training.pipeline import Fit, fit_default, fit_from_several_starts, fit_single
from nnclay.training.preparation.held_out import fold_method
from nnclay.training.trainers.spec import NetworkSpec

_OTHER_NAMES = {
    "hidden": "neurons",
    "hidden_transfer": "transfer",
    "transfers": "transfer",
    "trainers": "trainer",
}


def _axes_of(cell: Cell) -> dict[str, Any]:
    named = {
        "trainer": cell.trainer,
        "transfer": cell.hidden_transfer,
        "output_transfer": cell.output_transfer,
    }
    return named | {"neurons": cell.shape} | dict(cell.settings)


def _as_stored(axis: str, value: Any) -> Any:
    if axis == "neurons":
        return neurons_text([value] if isinstance(value, tuple | list) else value)
    return transfer_name(value) if axis.endswith("transfer") else value


def _the_cell(plan: SizeGridPlan, wanted: Mapping[str, Any]) -> Cell:
    cells, axes = list(plan.cells), list(_axes_of(plan.cells[0]))

    def values_on(axis: str) -> list[str]:
        return list(dict.fromkeys(str(_axes_of(cell)[axis]) for cell in cells))

    for given, value in wanted.items():
        axis = _OTHER_NAMES.get(given, given)
        if axis not in axes:
            hint = suggestion(given, axes) or f" Its axes are {listing(axes, 20)}."
            raise InputError(f"The grid has no axis '{given}'.{hint}")
        matching = [cell for cell in cells if _axes_of(cell)[axis] == _as_stored(axis, value)]
        if not matching:
            raise InputError(f"No cell has {given} {value}. The grid has {listing(values_on(axis), 30)}.")
        cells = matching
    open_axes = [f"{axis} ({listing(values_on(axis))})" for axis in axes if len(values_on(axis)) > 1]
    if open_axes:
        raise InputError(f"That fits {counted(len(cells), 'cell')}. Also give {' and '.join(open_axes)}.")
    return cells[0]


def _with_rmse(error: Json, rmse: Mapping[str, float], **basis: Any) -> Json:
    """A copy of a card's stated error with other RMSEs in it.

    A target's further figures come from another test, so they are dropped. The exception is the relative
    error of a target that spans decades, which says more than any RMSE.
    """
    targets, error = {}, error | basis
    for name, stated in error["targets"].items():
        targets[name] = figures = stated.get("as_tested", stated)
        if name in rmse:
            kept = figures if "median_relative_error" in figures else {"factor": None}
            targets[name] = kept | {"rmse": rmse[name], "r2": None}
    if any("median_relative_error" in targets.get(name, {}) for name in rmse):
        error["method"] += "; the relative errors are from its own inner folds"
    return error | {"targets": targets}


def _trained(kind: SweepKind, spec: NetworkSpec | None, train: Callable[..., Fit]) -> Fit:
    """Train on all rows. The errors on the user's split, if there is one, set the intervals."""
    data, seed, level = kind.data, kind.config.seed, kind.config.model.level
    fit = train(data, seed=kind.planned().final_seed, level=level)
    if data.split is None:
        return fit
    return calibrated(fit, cross_validate(data, spec, seed, level), data, level)[0]


def _fit_of_cell(run: Run, grid: SizeGrid, wanted: Mapping[str, Any]) -> tuple[Fit, Json]:
    plan = grid.planned(run.metrics["sweep"].get("is_for_a_large_table", False)).plan
    cell, targets = _the_cell(plan, wanted), len(plan.data.targets)
    records = run.metrics["sweep"]["grid"][targets * plan.cells.index(cell) :][:targets]
    if records[0]["rmse"] is None:
        raise InputError("That cell failed to train; trials.csv says why.")
    spec = plan.spec_of(cell)
    fit = _trained(grid, spec, partial(fit_from_several_starts, spec=spec))
    method = (
        f"its cell in a grid, {len(plan.folds)} × {fold_method(plan.data, plan.folds[0])}; "
        "optimistic if it was picked for that error"
    )
    rmse = {record["target"]: record["rmse"] for record in records}
    return fit, _with_rmse(fit.surrogate.card.error, rmse, method=method)


def _trials_of(run: Run) -> Sequence[Trial]:
    if run.folder is None and run.fresh is not None and run.fresh.sweep is not None:
        return run.fresh.sweep.trials
    return journal_trials(Path(run.folder or "", JOURNAL_FILE))


def _fit_of_trial(run: Run, kind: SweepKind, wanted: Mapping[str, Any]) -> tuple[Fit, Json]:
    trials = {trial.number: trial for trial in _trials_of(run) if trial.score is not None}
    if list(wanted) != ["trial"] or wanted["trial"] not in trials:
        raise InputError(f"Pick a complete trial of this sweep by its number, such as trial={min(trials)}.")
    release = tuple(map(int, run.metrics["versions"]["nnclay"].split(".")[:2]))
    sweep = kind.planned(is_before_0_4=release < (0, 4)) if isinstance(kind, Search) else kind.planned()
    spec = sweep.plan.spec(trials[wanted["trial"]])
    fit = _trained(kind, spec, partial(fit_single, spec=spec))
    return fit, _with_rmse(fit.surrogate.card.error, {})


def _fit_of_default(run: Run, kind: SweepKind) -> tuple[Fit, Json]:
    fit = _trained(kind, None, fit_default)
    tested = run.metrics["sweep"]["default_held_out"]
    if tested is None:  # the sweep did not compare
        return fit, _with_rmse(fit.surrogate.card.error, {})
    rmse = {name: figures["rmse"] for name, figures in tested["targets"].items()}
    basis = {name: tested[name] for name in ("method", "rows", "soils")}
    return fit, _with_rmse(fit.surrogate.card.error, rmse, **basis)


def picked(run: Run, which: str | None, wanted: Mapping[str, Any]) -> NetworkModel:
    """Train the network of a sweep that `wanted` names, or the default model. This implements `Run.pick`."""
    if "sweep" not in run.metrics:
        raise InputError("This run was no sweep, so it has only its model.")
    if which not in (None, "default") or bool(which) == bool(wanted):
        raise InputError('Pick "default", a cell by its axes such as neurons=6, or a search\'s trial=3.')
    config = config_of(run, runs_trials=False)
    selection = old_rows(run, config, None)
    kind = sweep_kind(config, selection.data)
    if which:
        fit, error = _fit_of_default(run, kind)
    elif isinstance(kind, SizeGrid):
        fit, error = _fit_of_cell(run, kind, wanted)
    else:
        fit, error = _fit_of_trial(run, kind, wanted)
    model, test = with_provenance(fit, error, selection, config), rows_to_test(selection)
    return model if test is None else quoting(model, tested_outside(model, selection, test))
