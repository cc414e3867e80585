"""Adapts a model to one site from a handful of tests, and measures whether that helps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.errors import InputError, counted
from nnclay.interop.export import as_surrogate
from nnclay.model.base import Model
from nnclay.model.card import Json, ModelCard, Variable
from nnclay.model.inputs import Inputs
from nnclay.model.interval import DEFAULT_LEVEL, supports_level
from nnclay.model.ops import Array
from nnclay.model.surrogate import HUGE, Surrogate
from nnclay.published.equation import Equation
from nnclay.studies.comparison import saw_rows
from nnclay.studies.metrics import Scores, score
from nnclay.studies.refitting import Columns, TooFewTestsError, refit
from nnclay.studies.selection import measured_values, possible_rows, resolve_group, soils_of
from nnclay.tables.predicting import model_columns
from nnclay.tables.table import Table
from nnclay.training.doubt import fit_interval
from nnclay.training.splits import grouped_folds

METHODS = ("alpha-beta", "beta", "refit", "two-stage")
_MOST_FOLDS = 60
Pairs = dict[str, tuple[float, float]]


def _verdict(target: str, before: Scores, after: Scores) -> str:
    outcome = "helps" if after.rmse < before.rmse else "does not help"
    return f"Calibration {outcome} for {target}: the RMSE is {after.rmse:.4g} with it and {before.rmse:.4g} without."


@dataclass(frozen=True, eq=False)
class Calibration:
    model: Equation | Surrogate
    method: str
    alpha_beta: Pairs
    before: dict[str, Scores]
    after: dict[str, Scores]  # each soil predicted by a calibration that left it out
    warnings: list[str]

    def helps(self, target: str) -> bool:
        return self.after[target].rmse < self.before[target].rmse

    def records(self) -> list[Json]:
        return [
            {"target": name, "rows": after.rows}
            | dict(zip(("α", "β"), self.alpha_beta.get(name, ()), strict=False))
            | {
                "RMSE before": self.before[name].rmse,
                "RMSE after": after.rmse,
                "rating before": self.before[name].rating,
                "rating after": after.rating,
            }
            for name, after in self.after.items()
        ]

    def verdict(self) -> list[str]:
        lines = [_verdict(name, self.before[name], after) for name, after in self.after.items()]
        return [*lines, f"Errors are by {self.model.card.error['method']}."]

    def to_json(self) -> Json:
        targets = {
            name: {"before": self.before[name].to_json(), "after": after.to_json(), "helps": self.helps(name)}
            | dict(zip(("alpha", "beta"), self.alpha_beta.get(name, ()), strict=False))
            for name, after in self.after.items()
        }
        coefficients = self.model.coefficients if isinstance(self.model, Equation) else None
        return {
            "method": self.method,
            "validation": self.model.card.error["method"],
            "coefficients": coefficients,
            "targets": targets,
        }


def _line(predicted: Array, measured: Array, through_origin: bool) -> tuple[float, float]:
    """Livneh's α and β: the regression of measured on predicted."""
    rows = ~np.isnan(measured)
    x, y = predicted[rows], measured[rows]
    if through_origin and x.any():
        return 0.0, float(x @ y / (x @ x))
    if through_origin or len(x) < 2 or np.ptp(x) <= 1e-12 * np.abs(x).max():
        raise TooFewTestsError(
            "the predictions hardly differ, so α and β cannot both be fitted; try --method beta"
        )
    beta, alpha = np.polyfit(x, y, 1)
    return float(alpha), float(beta)


def _adjusted(model: Equation | Surrogate, pairs: Pairs) -> Equation | Surrogate:
    if isinstance(model, Equation):
        old = {name: model.adjustments.get(name, (0.0, 1.0)) for name in pairs}
        new = {
            name: (alpha + beta * old[name][0], beta * old[name][1]) for name, (alpha, beta) in pairs.items()
        }
        return replace(model, adjustments={**model.adjustments, **new})
    alpha, beta = np.array([pairs.get(name, (0.0, 1.0)) for name in model.card.target_names]).T
    members = tuple(replace(member, shares=member.shares * beta[:, None]) for member in model.members)
    shift = alpha + (0 if model.shift is None else beta * model.shift)
    # The old intervals belong to the old errors.
    return replace(model, card=replace(model.card, level=None), members=members, shift=shift, interval=None)


def _raw(model: Equation | Surrogate, columns: Columns) -> dict[str, Array]:
    """Predictions by target. An equation's impossible results count as the errors they are."""
    if isinstance(model, Equation):
        values = model.values(columns)
        return {name: values[name] for name in model.card.target_names}
    results = model.compute(dict(columns))
    return {name: results[f"{name}_pred"] for name in model.card.target_names}


def _taken(columns: Columns, rows: Array) -> dict[str, Array]:
    return {name: values[rows] for name, values in columns.items()}


def _measurements(model: Model, table: Table, targets: Sequence[str], method: str) -> dict[str, Array]:
    card = model.card
    names = [table.resolve(name, "a target") for name in targets]
    if not names:
        table.require_settled(card.target_names)
        names = [name for name in card.target_names if name in table.columns]
    if not names or not set(names) <= set(card.target_names):
        raise InputError(
            f"{card.name} predicts {', '.join(card.target_names)}. Give {table.source} such a column, and name it with --target."
        )
    measured = {name: measured_values(table, name) for name in names}
    if method != "two-stage":
        return measured
    if not {"swell", "swell_pressure"} <= set(card.target_names) or "surcharge" not in card.input_names:
        raise InputError("The two-stage fit is for Livneh's models. Use --method refit.")
    swell, surcharge = (
        measured_values(table, table.resolve(name, "an input")) for name in ("swell", "surcharge")
    )
    pressure = (
        measured_values(table, "swell_pressure")
        if "swell_pressure" in table.columns
        else np.full(len(table), np.nan)
    )
    # A test with no swell measures the swelling pressure.
    return {
        "swell_pressure": np.where(np.isnan(pressure) & (swell == 0), surcharge, pressure),
        "swell": np.where(swell == 0, np.nan, swell),
    }


def _site_inputs(card: ModelCard, columns: Columns) -> tuple[Variable, ...]:
    """A refitted form knows only the site's ranges."""
    return tuple(
        v
        if v.categories or np.isnan(columns[v.name]).all()
        else replace(v, low=float(np.nanmin(columns[v.name])), high=float(np.nanmax(columns[v.name])))
        for v in card.inputs
    )


def _calibrator(
    base: Equation | Surrogate, method: str
) -> Callable[[Columns, Columns], tuple[Equation | Surrogate, Pairs]]:
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}; got '{method}'.")
    if method in ("refit", "two-stage") and not (isinstance(base, Equation) and base.entry.coefficients):
        raise InputError(f"{base.card.name} has no form to refit. Use --method alpha-beta or beta.")

    def calibrated(columns: Columns, measured: Columns) -> tuple[Equation | Surrogate, Pairs]:
        if isinstance(base, Equation) and method in ("refit", "two-stage"):
            return refit(base, columns, measured, method == "two-stage"), {}
        predicted = _raw(base, columns)
        pairs = {name: _line(predicted[name], values, method == "beta") for name, values in measured.items()}
        return _adjusted(base, pairs), pairs

    return calibrated


def _finished(
    model: Equation | Surrogate, card: ModelCard, measured: Columns, held_out: Columns, soils: int
) -> Equation | Surrogate:
    if isinstance(model, Equation):
        return replace(model, card=card)
    positive = [bool(v.quantity and v.quantity.low >= 0) for v in card.targets]
    model = replace(
        model, card=card, floor=np.where(positive, 0.0, -HUGE) if model.floor is None else model.floor
    )
    if measured.keys() != set(card.target_names):
        return model
    y, predicted = (
        np.column_stack([values[name] for name in card.target_names]) for values in (measured, held_out)
    )
    complete = ~np.isnan(y).any(axis=1)
    interval = fit_interval(y[complete], predicted[complete], None, soils)
    if interval is None or not supports_level(interval, DEFAULT_LEVEL):
        return model
    return replace(model, card=replace(card, level=DEFAULT_LEVEL), interval=interval)


def calibrate_model(
    model: Model,
    table: Table,
    targets: Sequence[str] = (),
    method: str = "alpha-beta",
    group: str | None = None,
    drop_impossible: bool = False,
) -> Calibration:
    """Without `targets`, every result of the model that the table has measured is calibrated."""
    base = model if isinstance(model, Equation) else as_surrogate(model)
    calibrated, warnings = _calibrator(base, method), list(table.notices)
    measured, given = _measurements(base, table, targets, method), model_columns(table, base.card)
    kept = possible_rows(table, [*base.card.input_names, *measured], drop_impossible, warnings)
    given = {name: values for name, values in given.items() if name not in measured}
    columns, results = Inputs(given, base.card).columns, base.predict(given)
    original = _raw(base, columns)
    known = np.logical_and.reduce([columns[v.name] >= 0 for v in base.card.inputs if v.categories] + [kept])
    measured = {
        name: np.where(np.isfinite(original[name]) & known, values, np.nan)
        for name, values in measured.items()
    }
    used = ~np.isnan(list(measured.values())).all(axis=0)
    if (lost := kept & ~used).any():
        warnings.append(
            f"Left out {table.rows_named(lost)}: no measurement, or no prediction ({results['note'][lost][0] or 'a gap'})."
        )
    if (outside := used & ~results["in_domain"]).any():
        warnings.append(f"The model is out of its domain in {table.rows_named(outside)}.")
    if saw_rows(base, table, used):
        warnings.append(f"{base.card.name} may have been trained on these rows, which flatters both errors.")
    columns, measured, original = (_taken(values, used) for values in (columns, measured, original))
    # Tests count as duplicates only if their results agree too, or one input would make one soil of many.
    soils, grouping = soils_of(
        table,
        resolve_group(table, group),
        used,
        np.nan_to_num(np.column_stack([*columns.values(), *measured.values()])),
    )
    count = len(np.unique(soils))
    if count < (fewest := 2 if method == "beta" else 3) or any(np.isnan(v).all() for v in measured.values()):
        raise InputError(
            f"{table.source}: too few tests. {counted(int(used.sum()), 'row')} from {counted(count, 'soil')} ({grouping}) "
            f"can be used, and this method needs {fewest} soils, with some of each of {', '.join(measured)}. --group names the soils."
        )
    held_out = {name: np.full(len(soils), np.nan) for name in measured}
    try:
        final, pairs = calibrated(columns, measured)
        for fold in grouped_folds(
            soils, _MOST_FOLDS if method in METHODS[2:] else 10 * _MOST_FOLDS, np.random.default_rng(0)
        ):
            predicted = _raw(
                calibrated(_taken(columns, ~fold), _taken(measured, ~fold))[0], _taken(columns, fold)
            )
            for name, values in held_out.items():
                values[fold] = predicted[name]
    except TooFewTestsError as error:
        raise InputError(f"{table.source}: with one soil left out for checking, {error}.") from error
    before, after = (
        {n: score(v[~np.isnan(v)], p[n][~np.isnan(v)]) for n, v in measured.items()}
        for p in (original, held_out)
    )
    failures = [_verdict(n, before[n], after[n]) for n in measured if not after[n].rmse < before[n].rmse]
    backwards = [
        f"β is negative for {name}: the model ranks these soils backwards."
        for name, (_, beta) in pairs.items()
        if beta < 0
    ]
    folds = (
        "leave-one-soil-out"
        if count <= _MOST_FOLDS * (1 if method in METHODS[2:] else 10)
        else "folds grouped by soil"
    )
    error = {"method": f"{folds}, soils {grouping}", "rows": len(soils), "soils": count}
    site = f"{', '.join(measured)} calibrated to a site ({method})"
    card = replace(
        final.card,
        name=f"{base.card.name} (calibrated)",
        caveats=(*base.card.caveats, f"It holds for that site only: {site}.", *failures, *backwards),
        row_note="; ".join(filter(None, [base.card.row_note, site])),
        error=error
        | {
            "targets": {
                name: {"rmse": scores.rmse, "r2": scores.to_json()["r2"]} for name, scores in after.items()
            }
        },
    )
    if not pairs:  # outputs that were not measured would rest on coefficients fitted for something else
        card = replace(
            card,
            inputs=_site_inputs(card, columns),
            targets=tuple(v for v in card.targets if v.name in measured),
        )
    return Calibration(
        _finished(final, card, measured, held_out, count), method, pairs, before, after, warnings + backwards
    )
