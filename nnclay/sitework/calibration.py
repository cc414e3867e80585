"""Adapts a model to one site from a handful of tests, and measures whether that helps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.fingerprint import EARLIER, lineage
from nnclay.display import percent, rounded
from nnclay.errors import InputError, counted
from nnclay.models.base import Model, calculation_of
from nnclay.models.equation import Equation
from nnclay.models.networks import NetworkModel
from nnclay.sitework.calibration_methods import AUTO, METHODS, REFITS, Pairs, adapted, may_blend
from nnclay.sitework.refitting import TooFewTestsError
from nnclay.sitework.site_domain import near_its_tests
from nnclay.sitework.site_tests import (
    Adaptable,
    Columns,
    SiteTests,
    measured_in_two_stages,
    measured_targets,
    raw_predictions,
    site_tests,
)
from nnclay.sitework.uncertainty import with_site_intervals
from nnclay.studies.metrics import FEWEST_RATED_SOILS, Scores, gap_is_clear, score
from nnclay.tables.interpretation.table import Table
from nnclay.training.pipeline import fingerprint_of
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import grouped_folds

_WORTH_HAVING = 0.98  # calibration helps if it leaves less than this share of the error
_MOST_FOLDS = 200
_MOST_FOLDS_WITH_A_NETWORK = 10
_FEWEST_GROUPS = {AUTO: 1, "beta": 2}  # 3 for the other methods


def _helps(before: Scores, after: Scores, mean: Scores | None) -> bool:
    return after.rmse < _WORTH_HAVING * before.rmse and (mean is None or after.rmse <= mean.rmse)


def _verdict(target: str, before: Scores, after: Scores, mean: Scores | None, noun: str) -> str:
    sizes = f"the RMSE is {rounded(after.rmse)} with it and {rounded(before.rmse)} without"
    if mean is None:
        return f"One {noun} cannot show whether calibration helps for {target}."
    if mean.rmse < after.rmse and mean.rmse < before.rmse:
        return (
            f"For {target}, the plain mean of these tests does better than the model "
            f"(RMSE {rounded(mean.rmse)}), and calibration does not change that: {sizes}."
        )
    return f"Calibration {'helps' if _helps(before, after, mean) else 'does not help'} for {target}: {sizes}."


@dataclass(frozen=True, eq=False)
class Calibration:
    """A calibrated model, with its errors before and after."""

    model: Adaptable
    method: str
    alpha_beta: Pairs
    before: dict[str, Scores]
    after: dict[str, Scores]  # each group is predicted by a calibration that left it out
    mean: dict[
        str, Scores
    ]  # each group is predicted by the mean of the other groups' tests, if there are any
    network_shares: dict[str, float]
    warnings: list[str]
    is_clear: dict[str, bool]  # whether a paired test over the groups tells the two errors apart

    def helps(self, target: str) -> bool:
        return _helps(self.before[target], self.after[target], self.mean.get(target))

    def records(self) -> list[Json]:
        return [
            {"target": name, "rows": after.rows}
            | dict(zip(("α", "β"), self.alpha_beta.get(name, ()), strict=False))
            | {"RMSE before": self.before[name].rmse, "RMSE after": after.rmse}
            | ({"rating after": after.rating} if self.model.card.is_about_soil else {})
            for name, after in self.after.items()
        ]

    def verdict(self) -> list[str]:
        noun = self.model.card.group_noun
        lines = [
            _verdict(name, self.before[name], after, self.mean.get(name), noun)
            for name, after in self.after.items()
        ]
        by_chance = [name for name in self.after if self.helps(name) and not self.is_clear[name]]
        if by_chance:
            lines.append(f"For {', '.join(by_chance)}, that gain could be chance.")
        lines += [
            f"A network trained on the site gives {percent(share)} of {name}."
            for name, share in self.network_shares.items()
        ]
        error = self.model.card.error
        rough = ""
        if error["soils"] < FEWEST_RATED_SOILS:
            rough = f" With {counted(error['soils'], noun)}, they are rough."
        return [*lines, f"Errors are by {error['method']}.{rough}"]

    def to_json(self) -> Json:
        targets = {
            name: {"before": self.before[name].to_json(), "after": after.to_json(), "helps": self.helps(name)}
            | {
                "mean": self.mean[name].to_json() if name in self.mean else None,
                "network_share": self.network_shares.get(name, 0.0),
            }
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


def _left_out(base: Adaptable, method: str, tests: SiteTests, folds: int) -> tuple[Columns, Columns]:
    """Predict each group twice: by a calibration made without it, and by the mean of the other
    groups' tests.
    """
    held_out, means = (
        {name: np.full(len(tests.groups), np.nan) for name in tests.measured} for _ in range(2)
    )
    for fold in grouped_folds(tests.groups, folds, np.random.default_rng(0)):
        others = tests.take(fold.train)
        predicted = raw_predictions(
            adapted(base, method, others).model if len(fold.train) else base, tests.take(fold.test).inputs
        )
        for name, measured in others.measured.items():
            held_out[name][fold.test] = predicted[name]
            means[name][fold.test] = np.nan if np.isnan(measured).all() else np.nanmean(measured)
    return held_out, means


def _scores(tests: SiteTests, predicted: Columns) -> dict[str, Scores]:
    scores = {}
    for name, measured in tests.measured.items():
        rows = ~np.isnan(measured + predicted[name])
        if rows.any():
            scores[name] = score(measured[rows], predicted[name][rows], tests.take(rows).n_groups)
    return scores


def _clear_changes(tests: SiteTests, before: Columns, after: Columns) -> dict[str, bool]:
    """For each target, whether a paired test over the groups tells the errors before and after apart."""
    clear = {}
    for name, measured in tests.measured.items():
        rows = ~np.isnan(measured + after[name])
        first, second = ((predicted[name] - measured)[rows] ** 2 for predicted in (before, after))
        clear[name] = gap_is_clear(first, second, tests.groups[rows])
    return clear


def _site_card(
    card: ModelCard,
    method: str,
    tests: SiteTests,
    folds: int,
    after: dict[str, Scores],
    failures: dict[str, str],
    caveats: list[str],
) -> ModelCard:
    """The card of the calibrated model. It states the site's error, and says if calibration did not help."""
    noun = card.group_noun
    how = f"leave-one-{noun}-out" if tests.n_groups <= folds else f"{folds} folds grouped by {noun}"
    sizes = {name: {"rmse": scores.rmse, "r2": scores.to_json()["r2"]} for name, scores in after.items()}
    site = f"{', '.join(after)} calibrated to a site ({method})"
    unhelpful = f"on the site's own tests, that did not help for {', '.join(failures)}" if failures else ""
    if tests.n_groups == 1:
        unhelpful = f"one {noun} cannot show that this helps"
    if method in REFITS:  # an output that was not measured would rest on coefficients fitted for another
        card = replace(card, targets=tuple(variable for variable in card.targets if variable.name in after))
    return replace(
        card,
        name=f"{card.name} (calibrated)",
        meant_for=(
            f"{'soils' if card.is_about_soil else 'rows'} like the {counted(len(tests.groups), 'test')} it "
            "was calibrated to"
        ),
        caveats=(*card.caveats, f"It holds for that site only: {site}.", *failures.values(), *caveats),
        row_note="; ".join(filter(None, [card.row_note, site, unhelpful])),
        error={
            "method": f"{how}, {noun}s {tests.grouping}",
            "rows": len(tests.groups),
            "soils": tests.n_groups,
            "targets": sizes,
        },
    )


def _remembering(model: NetworkModel, tests: SiteTests) -> NetworkModel:
    """Add the site's tests to the model's fingerprint, so that `compare` recognises them as seen."""
    card = model.card
    x = np.column_stack([tests.inputs[name] for name in card.input_names])
    targets = tuple(variable for variable in card.targets if variable.name in tests.measured)
    y = np.column_stack([tests.measured[variable.name] for variable in targets])
    of_site = fingerprint_of(Dataset(card.inputs, targets, x, y, tests.groups))
    if not of_site:
        return model
    return replace(model, card=replace(card, fingerprint=of_site | {EARLIER: lineage(card.fingerprint)}))


def _require_method(base: Adaptable, method: str) -> None:
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}; got '{method}'.")
    if method in REFITS and not (isinstance(base, Equation) and base.entry.coefficients):
        raise InputError(f"{base.card.name} has no form to refit. Use --method auto, alpha-beta or beta.")
    if method == "alpha-beta" and base.card.is_of_load_steps:
        raise InputError("With an α, a layer would settle under no load. Use --method auto or beta.")


def _require_enough_tests(tests: SiteTests, method: str, noun: str, source: str) -> None:
    fewest = _FEWEST_GROUPS.get(method, 3)
    if tests.n_groups < fewest or any(np.isnan(values).all() for values in tests.measured.values()):
        raise InputError(
            f"{source}: too few tests. {counted(len(tests.groups), 'row')} from "
            f"{counted(tests.n_groups, noun)} ({tests.grouping}) can be used, and this method needs "
            f"{counted(fewest, noun)}, with some of each of {', '.join(tests.measured)}. "
            f"--group names the {noun}s. {' '.join(tests.warnings)}".rstrip()
        )


def calibrate_model(
    model: Model,
    table: Table,
    targets: Sequence[str] = (),
    method: str = AUTO,
    group: str | None = None,
    drop_impossible: bool = False,
) -> Calibration:
    """Adapt a model to the tests in a table, and measure on held-out groups whether that helps.

    Without `targets`, every result of the model that the table has measured is calibrated.
    """
    base = calculation_of(model)
    _require_method(base, method)
    if method == "two-stage":
        measured = measured_in_two_stages(base.card, table)
    else:
        measured = measured_targets(base.card, table, targets)
    tests = site_tests(base, table, measured, group, drop_impossible, inside_only=method not in REFITS)
    noun = base.card.group_noun
    _require_enough_tests(tests, method, noun, table.source)
    blends = method == AUTO and any(may_blend(base, tests, name) for name in measured)
    folds = _MOST_FOLDS_WITH_A_NETWORK if blends else _MOST_FOLDS
    try:
        held_out, means = _left_out(base, method, tests, folds)
        fitted = adapted(base, method, tests)
    except TooFewTestsError as error:
        raise InputError(f"{table.source}: with one {noun} left out for checking, {error}.") from error
    uncalibrated = raw_predictions(base, tests.inputs)
    before, after, mean = _scores(tests, uncalibrated), _scores(tests, held_out), _scores(tests, means)
    failures = {
        name: _verdict(name, before[name], scores, mean.get(name), noun)
        for name, scores in after.items()
        if not _helps(before[name], scores, mean.get(name))
    }
    final, pairs = near_its_tests(fitted.model, tests, method in REFITS), fitted.pairs
    backwards = [
        f"β is negative for {n}: the model ranks these tests backwards." for n in pairs if pairs[n][1] < 0
    ]
    final = replace(final, card=_site_card(final.card, method, tests, folds, after, failures, backwards))
    if isinstance(final, NetworkModel) and isinstance(base, NetworkModel):
        final = _remembering(with_site_intervals(final, base, tests, held_out), tests)
    return Calibration(
        final,
        method,
        pairs,
        before,
        after,
        mean,
        fitted.network_shares,
        tests.warnings + backwards,
        _clear_changes(tests, uncalibrated, held_out),
    )
