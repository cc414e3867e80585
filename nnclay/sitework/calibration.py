"""Adapts a model to one site from a handful of tests, and measures whether that helps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.errors import InputError, counted
from nnclay.interop.export import as_surrogate
from nnclay.model.base import Model
from nnclay.model.card import Json, ModelCard, Variable
from nnclay.model.interval import DEFAULT_LEVEL, supports_level
from nnclay.model.ops import Array
from nnclay.model.surrogate import HUGE, Surrogate
from nnclay.published.equation import Equation
from nnclay.sitework.refitting import TooFewTestsError, refit
from nnclay.sitework.site_tests import (
    Adaptable,
    Columns,
    SiteTests,
    measured_in_two_stages,
    measured_targets,
    raw_predictions,
    site_tests,
    taken,
)
from nnclay.studies.metrics import Scores, score
from nnclay.tables.table import Table
from nnclay.training.intervals import Residuals, fit_interval
from nnclay.training.splits import grouped_folds

_REFITS = ("refit", "two-stage")
METHODS = ("alpha-beta", "beta", *_REFITS)
_MOST_FOLDS = 200
Pairs = dict[str, tuple[float, float]]


def _verdict(target: str, before: Scores, after: Scores) -> str:
    outcome = "helps" if after.rmse < before.rmse else "does not help"
    return (
        f"Calibration {outcome} for {target}: "
        f"the RMSE is {after.rmse:.4g} with it and {before.rmse:.4g} without."
    )


@dataclass(frozen=True, eq=False)
class Calibration:
    model: Adaptable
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


def _adjusted(model: Adaptable, pairs: Pairs) -> Adaptable:
    if isinstance(model, Equation):
        old = {name: model.adjustments.get(name, (0.0, 1.0)) for name in pairs}
        new = {
            name: (alpha + beta * old[name][0], beta * old[name][1]) for name, (alpha, beta) in pairs.items()
        }
        return replace(model, adjustments={**model.adjustments, **new})
    alpha, beta = np.array([pairs.get(name, (0.0, 1.0)) for name in model.card.target_names]).T
    members = tuple(member.scaled_by(beta) for member in model.members)
    shift = alpha + (0 if model.shift is None else beta * model.shift)
    # The old intervals belong to the old errors.
    return replace(model, card=replace(model.card, level=None), members=members, shift=shift, interval=None)


def _site_inputs(card: ModelCard, columns: Columns) -> tuple[Variable, ...]:
    """A refitted form knows only the site's ranges."""
    return tuple(
        v
        if v.categories or np.isnan(columns[v.name]).all()
        else replace(v, low=float(np.nanmin(columns[v.name])), high=float(np.nanmax(columns[v.name])))
        for v in card.inputs
    )


def _calibrated(base: Adaptable, method: str, inputs: Columns, measured: Columns) -> tuple[Adaptable, Pairs]:
    if isinstance(base, Equation) and method in _REFITS:
        return refit(base, inputs, measured, method == "two-stage"), {}
    predicted = raw_predictions(base, inputs)
    pairs = {name: _line(predicted[name], values, method == "beta") for name, values in measured.items()}
    return _adjusted(base, pairs), pairs


def _left_out(base: Adaptable, method: str, tests: SiteTests) -> Columns:
    """Each soil's predictions by a calibration made without it."""
    held_out = {name: np.full(len(tests.soils), np.nan) for name in tests.measured}
    for fold in grouped_folds(tests.soils, _MOST_FOLDS, np.random.default_rng(0)):
        model, _ = _calibrated(base, method, taken(tests.inputs, ~fold), taken(tests.measured, ~fold))
        predicted = raw_predictions(model, taken(tests.inputs, fold))
        for name, values in held_out.items():
            values[fold] = predicted[name]
    return held_out


def _scores(measured: Columns, predicted: Columns) -> dict[str, Scores]:
    return {name: score(v[~np.isnan(v)], predicted[name][~np.isnan(v)]) for name, v in measured.items()}


def _site_card(
    card: ModelCard, method: str, tests: SiteTests, after: dict[str, Scores], doubts: list[str]
) -> ModelCard:
    soils = len(np.unique(tests.soils))
    folds = "leave-one-soil-out" if soils <= _MOST_FOLDS else f"{_MOST_FOLDS} folds grouped by soil"
    sizes = {name: {"rmse": scores.rmse, "r2": scores.to_json()["r2"]} for name, scores in after.items()}
    site = f"{', '.join(after)} calibrated to a site ({method})"
    if method in _REFITS:  # an output that was not measured would rest on coefficients fitted for another
        targets = tuple(variable for variable in card.targets if variable.name in after)
        card = replace(card, inputs=_site_inputs(card, tests.inputs), targets=targets)
    return replace(
        card,
        name=f"{card.name} (calibrated)",
        caveats=(*card.caveats, f"It holds for that site only: {site}.", *doubts),
        row_note="; ".join(filter(None, [card.row_note, site])),
        error={
            "method": f"{folds}, soils {tests.grouping}",
            "rows": len(tests.soils),
            "soils": soils,
            "targets": sizes,
        },
    )


def _with_site_intervals(model: Surrogate, tests: SiteTests, held_out: Columns) -> Surrogate:
    card = model.card
    if model.floor is None:
        positive = [bool(v.quantity and v.quantity.low >= 0) for v in card.targets]
        model = replace(model, floor=np.where(positive, 0.0, -HUGE))
    if held_out.keys() != set(card.target_names):
        return model
    y, predicted = (
        np.column_stack([v[name] for name in card.target_names]) for v in (tests.measured, held_out)
    )
    interval = fit_interval(Residuals(y, predicted, np.zeros(len(y)), np.ones(len(y)), card.error["soils"]))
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
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}; got '{method}'.")
    if method in _REFITS and not (isinstance(base, Equation) and base.entry.coefficients):
        raise InputError(f"{base.card.name} has no form to refit. Use --method alpha-beta or beta.")
    measured = (
        measured_in_two_stages(base.card, table)
        if method == "two-stage"
        else measured_targets(base.card, table, targets)
    )
    tests = site_tests(base, table, measured, group, drop_impossible)
    soils, fewest = len(np.unique(tests.soils)), 2 if method == "beta" else 3
    if soils < fewest or any(np.isnan(values).all() for values in tests.measured.values()):
        raise InputError(
            f"{table.source}: too few tests. "
            f"{counted(len(tests.soils), 'row')} from {counted(soils, 'soil')} "
            f"({tests.grouping}) can be used, and this method needs {fewest} soils, with some of each of "
            f"{', '.join(measured)}. --group names the soils."
        )
    try:
        held_out = _left_out(base, method, tests)
        final, pairs = _calibrated(base, method, tests.inputs, tests.measured)
    except TooFewTestsError as error:
        raise InputError(f"{table.source}: with one soil left out for checking, {error}.") from error
    before, after = (_scores(tests.measured, p) for p in (raw_predictions(base, tests.inputs), held_out))
    failures = [_verdict(n, before[n], after[n]) for n in after if not after[n].rmse < before[n].rmse]
    backwards = [
        f"β is negative for {n}: the model ranks these soils backwards." for n in pairs if pairs[n][1] < 0
    ]
    final = replace(final, card=_site_card(final.card, method, tests, after, failures + backwards))
    if isinstance(final, Surrogate):
        final = _with_site_intervals(final, tests, held_out)
    return Calibration(final, method, pairs, before, after, tests.warnings + backwards)
