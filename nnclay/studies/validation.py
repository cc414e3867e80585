"""Predictions for rows that a model never saw. Each fold's model is fitted from scratch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.interval import DEFAULT_LEVEL, supports_level
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.studies.metrics import Scores, rmse, score
from nnclay.studies.thesis_protocol import ungrouped
from nnclay.studies.workers import Workers
from nnclay.training.ensemble.fitting import quick_held_out
from nnclay.training.pipeline import (
    Fit,
    central_predictions,
    fit_beside_folds,
    fit_model,
    residuals_of,
    with_domain,
    with_intervals,
)
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import with_derived_inputs
from nnclay.training.preparation.held_out import (
    ENOUGH_TESTED,
    FOLDS,
    enough_folds,
    fold_method,
    held_out_predictions,
    outer_folds,
)
from nnclay.training.preparation.splits import Fold, inner_fold_count, seed_for, tested_rows
from nnclay.training.trainers.network_fit import NetworkFit, fit_networks
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.uncertainty.conformal import fit_interval
from nnclay.training.uncertainty.stated_error import error_factor


def site_record(site: str, target: str, measured: Array, predicted: Array, coverage: float | None) -> Json:
    return {
        "site": site,
        "target": target,
        "rows": len(measured),
        "rmse": rmse(measured, predicted),
        "bias": float(np.mean(predicted - measured)),
        "factor": error_factor(measured, predicted),
        "coverage": coverage,
    }


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Predictions of rows by models that did not train on them."""

    method: str
    rows: Array  # where these rows stand in the full dataset; one that several folds test is repeated
    data: Dataset
    predicted: Array  # (rows, targets), as are the bounds; NaN bounds without intervals
    lower: Array
    upper: Array
    in_domain: Array
    models: Sequence[tuple[Surrogate, Fold]] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Before 0.5, each model came with its test rows alone, so its fold lists no training rows."""
        models = [
            (model, fold if isinstance(fold, Fold) else Fold(np.arange(0), fold))
            for model, fold in state["models"]
        ]
        vars(self).update(state, models=models)

    @property
    def folds(self) -> list[Fold]:
        return [fold for _, fold in self.models]

    def places_by_fold(self) -> list[Array]:
        """For each fold, where its test rows stand among these rows."""
        places = tested_rows(self.folds)[1].argsort()
        return np.split(places, np.cumsum([len(fold.test) for fold in self.folds])[:-1])

    def scores(self, target: int, without: Array | None = None) -> Scores:
        """One target's statistics, leaving out the values that `without` marks among all rows and targets."""
        rows = self.known(target) if without is None else self.known(target) & ~without[self.rows, target]
        return score(self.data.y[rows, target], self.predicted[rows, target], self.data.take(rows).n_groups)

    def known(self, target: int) -> Array:
        """The rows in which the target was measured."""
        return ~np.isnan(self.data.y[:, target])

    def rmse(self, target: int, rows: Array) -> float | None:
        rows = rows & self.known(target)
        return rmse(self.data.y[rows, target], self.predicted[rows, target]) if rows.any() else None

    def coverage(self, target: int, rows: Array | None = None) -> float | None:
        rows = self.known(target) if rows is None else rows & self.known(target)
        measured, lower, upper = (block[rows, target] for block in (self.data.y, self.lower, self.upper))
        if not rows.any() or np.isnan(lower).any():
            return None
        return float(np.mean((lower <= measured) & (measured <= upper)))

    def by_site(self, names: Sequence[str]) -> list[Json]:
        """Each site's error, bias and coverage, the largest site first."""
        records: list[Json] = []
        if self.data.sites is None:
            return records
        for index, target in enumerate(self.data.target_names):
            for site in np.argsort(-np.bincount(self.data.sites), kind="stable"):
                rows = (self.data.sites == site) & self.known(index)
                if rows.any():
                    measured, predicted = self.data.y[rows, index], self.predicted[rows, index]
                    records.append(
                        site_record(names[site], target, measured, predicted, self.coverage(index, rows))
                    )
        return records

    def to_json(self) -> Json:
        targets = {}
        for index, name in enumerate(self.data.target_names):
            if not self.known(index).any():
                continue
            parts = {"rmse_in_domain": self.in_domain, "rmse_out_of_domain": ~self.in_domain}
            sizes = {key: self.rmse(index, rows) for key, rows in parts.items()}
            targets[name] = self.scores(index).to_json() | {"interval_coverage": self.coverage(index)} | sizes
        counts = {
            "rows": len(self.data),
            "soils": self.data.n_groups,
            "out_of_domain": int((~self.in_domain).sum()),
        }
        return {"method": self.method, **counts, "targets": targets}


def evaluate_on(data: Dataset, models: Sequence[tuple[Surrogate, Fold]], method: str) -> HeldOut:
    """Run each model on the test rows of its fold."""
    rows, order = tested_rows([fold for _, fold in models])
    results = [model.compute(data.take(fold.test).columns) for model, fold in models]

    def gathered(name: str) -> Array:
        parts = [result.get(name, np.full(len(result["in_domain"]), np.nan)) for result in results]
        return np.concatenate(parts)[order]

    blocks = [
        np.column_stack([gathered(f"{t}_{kind}") for t in data.target_names]) for kind in ("pred", "lo", "hi")
    ]
    return HeldOut(
        method,
        rows,
        data.take(rows),
        blocks[0],
        blocks[1],
        blocks[2],
        gathered("in_domain"),
        models,
    )


def fit_on_fold(
    data: Dataset, fold: Fold, spec: NetworkSpec | None, seed: int, level: float | None = DEFAULT_LEVEL
) -> Surrogate:
    """Train a fold's model. Without a `level`, a single network is spared the fits for its intervals."""
    seen = data.take(fold.train)
    if level is None and spec is not None:
        return with_domain(seen, spec, fit_networks([seen], spec, [seed])[0])
    return fit_model(seen, spec, seed, level or DEFAULT_LEVEL, with_curves=False).surrogate


def cross_validate(
    data: Dataset,
    spec: NetworkSpec | None = None,
    seed: int = 0,
    level: float | None = DEFAULT_LEVEL,
    workers: Workers | None = None,
    by_group: bool = True,
) -> HeldOut:
    """Cross-validate the network `spec`, or the default model if that is None.

    If `by_group` is false, rows are split at random, and only duplicates stay together.
    """
    data = data if by_group else ungrouped(data)
    folds = enough_folds(data, outer_folds(data, seed))
    if len(data) > FOLDS * ENOUGH_TESTED and data.split is None:  # even if its groups are few, for the time
        folds = folds[:1]
    tasks = [
        partial(fit_on_fold, data, fold, spec, seed_for(seed, 2, index), level)
        for index, fold in enumerate(folds)
    ]
    how = data.how_held_out if by_group else "on random rows"
    models = (workers or Workers()).map(f"Cross-validation {how}", tasks)
    method = fold_method(data, folds).replace(data.how_held_out, how)
    return evaluate_on(data, list(zip(models, folds, strict=True)), method)


def calibrated(fit: Fit, held_out: HeldOut, data: Dataset, level: float) -> tuple[Fit, HeldOut]:
    """Set the model's intervals by the errors on the user's split, in place of those on its inner folds.

    The held-out rows get bounds of the same kind, each from the errors of the rows outside its fold.
    """
    assert fit.inner_test is not None
    prepared, refit = fit.inner_test.prepared, fit.inner_test.refit
    predictors, copies = (
        [partial(central_predictions, model) for model, _ in held_out.models],
        prepared.with_probes(),
    )
    predicted = held_out_predictions(data, held_out.folds, predictors, copies)
    surrogate = with_intervals(fit.surrogate, prepared, predicted, held_out.method, level, refit)
    residuals, models = residuals_of(surrogate, prepared, predicted), []
    for model, fold in held_out.models:
        others = np.where(np.isin(copies[0], fold.test)[:, None], np.nan, residuals.measured)
        interval = fit_interval(replace(residuals, measured=others))
        has_level = interval is not None and supports_level(interval, level)
        card = replace(
            model.card, level=level if has_level else None, combinations=surrogate.card.combinations
        )
        models.append((replace(model, card=card, interval=interval), fold))
    tested = replace(evaluate_on(data, models, held_out.method), in_domain=held_out.in_domain)
    return replace(fit, surrogate=surrogate), tested


def by_trained_networks(
    data: Dataset,
    final: Fit,
    networks: Sequence[tuple[NetworkSpec, NetworkFit, Fold]],
    method: str,
    level: float,
) -> tuple[Fit, HeldOut]:
    """Test the folds' bare `networks`, and set the `final` model's intervals by their errors.

    On a large table, that saves training further networks for the intervals of each.
    """
    models = [(with_domain(data.take(fold.train), spec, fit), fold) for spec, fit, fold in networks]
    held_out = evaluate_on(data, models, method)
    # On the user's split, every study sets its intervals in this way later.
    return calibrated(final, held_out, data, level) if data.split is None else (final, held_out)


def large_single_network(
    data: Dataset, spec: NetworkSpec, seed: int, level: float, workers: Workers
) -> tuple[Fit, HeldOut]:
    """Train and cross-validate one network on a large table, with a single network for each fold."""
    folds = enough_folds(data, outer_folds(data, seed))
    tasks = [
        partial(
            fit_networks,
            [data.take(fold.train)],
            spec,
            [seed_for(seed, 2, number)],
            tests=[data.take(fold.test)],
        )
        for number, fold in enumerate(folds)
    ]
    fits = [fit for (fit,) in workers.map(f"Cross-validation {data.how_held_out}", tasks)]
    (final,) = workers.map(
        "Training on all rows", [partial(fit_beside_folds, data, spec, seed_for(seed, 0), folds, fits)]
    )
    networks = [(spec, fit, fold) for fit, fold in zip(fits, folds, strict=True)]
    return by_trained_networks(data, final, networks, fold_method(data, folds), level)


def quick_random_split(data: Dataset, fit: Fit, seed: int) -> HeldOut:
    """Estimate the default model's error on a random split, cheaply, from its leading recipes."""
    data, imputer = ungrouped(data), fit.surrogate.imputer
    assert fit.slips is not None and fit.held_out is not None
    sound, predicted = np.flatnonzero(~fit.slips.any(axis=1)), fit.held_out.copy()
    rows = with_derived_inputs(data, imputer).take(sound)
    predicted[sound] = quick_held_out(rows, fit.shares, imputer, seed_for(seed, 9))
    method = f"{inner_fold_count(len(rows))}-fold cross-validation on random rows"
    method += ", of the leading kinds of network"
    return around_predictions(data, fit.surrogate, np.arange(len(data)), predicted, method)


def around_predictions(
    data: Dataset, model: Surrogate, rows: Array, predicted: Array, method: str
) -> HeldOut:
    """Held-out predictions of some `rows`, with the final `model`'s domain and widths of intervals."""
    tested = evaluate_on(data, [(model, Fold(np.arange(len(data)), rows))], method)
    lower, upper = (predicted + (bound - tested.predicted) for bound in (tested.lower, tested.upper))
    return replace(tested, predicted=predicted, lower=lower, upper=upper)


def fit_with_random_split(
    data: Dataset, spec: NetworkSpec | None, seed: int, level: float, wanted: bool
) -> tuple[Fit, HeldOut | None]:
    """The model of all rows and, if `wanted`, its error on a random split."""
    fit = fit_model(data, spec, seed_for(seed, 0), level)
    if not wanted:
        return fit, None
    if spec is None:
        return fit, quick_random_split(data, fit, seed)
    return fit, cross_validate(data, spec, seed, level, by_group=False)
