"""Fits the parts of an interval that depend on where the training rows lie.

Random folds hold out rows that have training rows all around them. Three further tests show how the error
grows elsewhere: the outermost rows are held out together, whole curves are held out, and each stepped input
is followed between its levels.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.interval import Interval, comparison_level
from nnclay.arithmetic.local_spread import Levels, Leverage, LocalSpread
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.scaling import on_error_scale
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.training.preparation.curves import NEW_COMBINATION, Curves, unlabelled_curves
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.designs import (
    LOW_NOISE,
    aliased_inputs,
    inputs_to_follow,
    is_designed,
    main_effects,
)
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.level_lines import LevelLines, level_lines
from nnclay.training.preparation.splits import INNER_FOLDS, grouped_folds
from nnclay.training.uncertainty.conformal import (
    FEW_TESTS_MARGIN,
    Residuals,
    conformal_quantiles,
    fit_interval,
)
from nnclay.training.uncertainty.leverage import Basis, HeldOutErrors, with_growth
from nnclay.training.uncertainty.stated_error import NORMAL_REACH

# Trains without each mask's rows in turn, and predicts those. Rows in no mask get NaN.
Refit = Callable[[Sequence[Array]], Array]

_FEWEST_GROUPS, _LEVERAGE_FOLDS = 10, 20
_OUTER_SHARE = 0.2  # of the groups, held out together as the outer region
_EDGE = 3.0  # times the leverage that held-out rows reach
_NO_NOISE, _MOSTLY_NOISE = 0.03, 0.6  # held-out RMSEs over the deviation of the target
_RAMP = 0.2  # of a stretch between levels
_GROWING_SHARES = (0.0, 0.5, 0.9)  # of the error between levels, which grows with the prediction
_NEGLIGIBLE = 0.3  # an error over the half-width: it would widen an interval by 4 %
_HARDER = 1.2  # the error on a new curve over the half-width, from which it counts
# Nothing holds a model in place off its curves, so the final one may stray further than those tested.
_UNLIKE_FITS = 1.25
_ON_A_CURVE, _CURVE_RAMP = 2e-6, 1e-4  # of keys near 1, which float32 rounds by less
_FAR = 1e3  # past any key of a row in range


@dataclass(frozen=True, eq=False)
class LocalFit:
    interval: Interval
    untested: Json | None  # see `stated_error.with_untested_error`


@dataclass(frozen=True, eq=False)
class _Study:
    """A model that has its ordinary interval, with its training rows and their held-out predictions."""

    model: Surrogate
    data: Dataset
    held_out: Array
    relative: Array  # for each target, whether its errors count as ratios

    def on_error_scale(self, values: Array) -> Array:
        return on_error_scale(values, self.relative)

    def in_units(self, on_error_scale: Array) -> Array:
        return np.where(self.relative, np.exp(on_error_scale * self.relative), on_error_scale)

    def predict(self, rows: Dataset) -> Array:
        """On the error scale."""
        return self.on_error_scale(self.model.unchecked(rows.columns))

    def errors(self, predicted: Array) -> Array:
        return np.abs(self.on_error_scale(predicted) - self.on_error_scale(self.data.y))

    @property
    def quantiles(self) -> Array:
        """For each target, that of the interval's narrower side."""
        assert self.model.interval is not None
        return self.model.interval.narrower_quantiles

    def half_widths(self, rows: Dataset, predicted: Array) -> Array:
        """Of the interval's narrower side, on the error scale and without any local factor."""
        values, domain = rows.feature_values(self.model.imputer), self.model.domain
        spread = self.model.spread(NUMPY, values, predicted, domain and domain.distance(NUMPY, values))
        return spread * self.quantiles / np.where(self.relative, predicted, 1)

    def scores(self, predicted: Array) -> Array:
        """The errors of held-out predictions of the training rows, over their half-widths."""
        return self.errors(predicted) / self.half_widths(self.data, predicted)

    @property
    def noise(self) -> Array:
        """Each target's held-out RMSE over its deviation."""
        deviations = np.nanstd(self.on_error_scale(self.data.y), axis=0).clip(1e-300)
        return np.sqrt(np.nanmean(self.errors(self.held_out) ** 2, axis=0)) / deviations


@dataclass(frozen=True, eq=False)
class _CurveTest:
    """Each row's prediction by a model that was trained without its curve."""

    curves: Curves
    folds: list[Array]
    predicted: Array

    @classmethod
    def of(cls, study: _Study, refit: Refit) -> _CurveTest | None:
        data, rng = study.data, np.random.default_rng(0)
        aliased = aliased_inputs(data) if data.measured.all() else []
        if aliased:  # each run is a curve of its own, and only main effects can be trusted elsewhere
            every_row = np.ones(len(data), dtype=bool)
            runs = Curves([(aliased, every_row)], identical_rows(data.x[:, aliased]), NEW_COMBINATION)
            return cls(
                runs, grouped_folds(runs.of_row, _LEVERAGE_FOLDS, rng), _by_main_effects(study, aliased)
            )
        curves = unlabelled_curves(data)
        if curves is None:
            return None
        folds = grouped_folds(curves.of_row, INNER_FOLDS, rng)
        # With few curves, a fit without one may run wild, and would say nothing about the final model.
        measured = study.on_error_scale(data.y)
        low, high = np.nanmin(measured, axis=0), np.nanmax(measured, axis=0)
        predicted = study.on_error_scale(refit(folds)).clip(low - (high - low) / 2, high + (high - low) / 2)
        return cls(curves, folds, study.in_units(predicted))


def _by_main_effects(study: _Study, aliased: list[int]) -> Array:
    """Stand-ins for held-out predictions, with the errors to expect off the runs of an aliased design.

    Two errors add in squares: that of a model of main effects alone when a row is left out (its residual over
    1 − its hat value), and how far our model departs from that one at new combinations of the levels.
    """
    data, measured = study.data, study.on_error_scale(study.data.y)
    recombined = replace(data, x=data.x.copy())
    recombined.x[:, aliased] = np.random.default_rng(0).permuted(data.x[:, aliased], axis=0)
    effects, new_effects, ours = main_effects(data), main_effects(recombined), study.predict(recombined)
    predicted = np.full(measured.shape, np.nan)
    for target, values in enumerate(measured.T):
        rows = ~np.isnan(values)
        inverse = np.linalg.pinv(effects[rows])
        coefficients, hats = inverse @ values[rows], np.vecdot(effects[rows], inverse.T)
        left_out = (values[rows] - effects[rows] @ coefficients) / (1 - hats).clip(0.05)
        departures = (ours[:, target] - new_effects @ coefficients)[rows]
        predicted[rows, target] = values[rows] + np.hypot(left_out, departures)
    return study.in_units(predicted)


def _outer_rows(data: Dataset, leverages: Array) -> Array:
    """A mask of the groups with most leverage."""
    groups = np.unique(data.fold_groups, return_inverse=True)[1]
    by_group = np.bincount(groups, leverages) / np.bincount(groups)
    return np.isin(groups, np.argsort(-by_group, kind="stable")[: int(_OUTER_SHARE * len(by_group))])


def _fit_leverage(
    study: _Study, refit: Refit, stepped: Mapping[int, Array], curve_test: _CurveTest | None
) -> tuple[Leverage, Array, Array] | None:
    """None if the errors do not grow with the leverage.

    Also returns its factor on each row and target when the row is held out, and when its whole curve is.
    """
    data, rng = study.data, np.random.default_rng(0)
    # A simulator's surrogate is used all over its ranges. New measurements mostly lie among the old ones.
    wary = study.noise < (_MOSTLY_NOISE if is_designed(data) else _NO_NOISE)
    if (
        not (wary | (study.noise < LOW_NOISE)).any()
        or data.sites is not None
        or data.n_groups < _FEWEST_GROUPS
    ):
        return None
    basis = Basis.of(data, study.model.imputer, study.predict, stepped)
    in_folds = basis.held_out(grouped_folds(data.fold_groups, _LEVERAGE_FOLDS, rng))
    typical = float(np.median(in_folds))
    reached = float(np.quantile(in_folds, 0.99)) / typical
    samples = [HeldOutErrors(study.scores(study.held_out), in_folds / typical, study.held_out)]
    if wary.any():
        outer = _outer_rows(data, in_folds)
        predicted, leverages = refit([outer]), basis.held_out([outer]) / typical
        samples[0] += HeldOutErrors(study.scores(predicted)[outer], leverages[outer], predicted[outer])
    on_new_curves = in_folds / typical
    if curve_test is not None:
        on_new_curves = basis.held_out(curve_test.folds) / typical
        samples.append(HeldOutErrors(study.scores(curve_test.predicted), on_new_curves, curve_test.predicted))
        reached = max(reached, float(np.quantile(on_new_curves, 0.9)))
    leverage = with_growth(basis.leverage(typical, _EDGE * reached), samples, study.relative, wary)
    if not (wary.any() or leverage.gains.any() or leverage.rates.any()):
        return None
    # The model has seen every row, so at a tested point it has less leverage than a held-out row had.
    as_trained = leverage.of(NUMPY, data.feature_values(study.model.imputer))
    of_rows, of_curves = (
        np.sqrt(leverage.squared_factor(NUMPY, np.sqrt(as_trained * held_out[:, None]), study.held_out))
        for held_out in (in_folds / typical, on_new_curves)
    )
    return leverage, of_rows, of_curves


def _keyed_curves(data: Dataset, settings: list[int], rows: Array, heights: Array) -> Levels:
    """The stretches between the keys of the curves in those `rows`.

    A key is a random weighted sum of the settings. It changes with any of them, and gives none of them away.
    """
    terms: list[Feature] = []
    for index, weight in zip(settings, np.random.default_rng(0).uniform(1, 2, len(settings)), strict=True):
        column = data.x[:, index]
        gain = float(weight / (np.ptp(column) or 1) / len(settings))
        terms.append(("mul", ("sub", data.inputs[index].name, float(column.min())), gain))
    key: Feature = reduce(lambda total, term: ("add", total, term), terms)
    keys = np.unique(data.feature_values().value(key)[rows])
    starts, ends = (
        np.append(keys[0] - _FAR, keys) + _ON_A_CURVE,
        np.append(keys, keys[-1] + _FAR) - _ON_A_CURVE,
    )
    heights = heights[:, None].repeat(len(starts), axis=1)
    return Levels(key, starts, ends, np.full(len(starts), _CURVE_RAMP), heights, np.zeros_like(heights))


def _off_curves(study: _Study, test: _CurveTest, local_factors: Array | float) -> tuple[Levels, ...]:
    """Widens every row but those on a tested curve, until the errors on held-out curves are covered."""
    assert study.model.interval is not None
    level, ratios = comparison_level(study.model.interval), []
    # The model's own predictions set the widths, as those of the test may be far off.
    half_widths = study.half_widths(study.data, study.held_out) * local_factors
    for scores in (study.errors(test.predicted) / half_widths).T:
        ratios.append(
            conformal_quantiles(scores[~np.isnan(scores)], level) if np.isfinite(scores).any() else 1
        )
    if max(ratios) < _HARDER:
        return ()
    heights = np.sqrt(
        ((np.array(ratios) * (_UNLIKE_FITS + FEW_TESTS_MARGIN / test.curves.count)) ** 2 - 1).clip(0)
    )
    return tuple(_keyed_curves(study.data, *family, heights) for family in test.curves.families)


def _between_levels(study: _Study, index: int, lines: LevelLines, errors: Array, predicted: Array) -> Levels:
    """The stretches of one input, from the `errors` and predictions of its lines as (points, lines, targets).

    The errors are taken to be constant or to grow with the prediction, whichever gives narrower intervals.
    """
    name, stretches, empty = study.data.inputs[index].name, len(lines.levels) - 1, np.empty(0)
    flat = Levels(name, lines.levels[:-1], lines.levels[1:], _RAMP * np.diff(lines.levels), empty, empty)
    depths = flat.depths(NUMPY, lines.between.feature_values(study.model.imputer)).max(axis=1)
    at_full_depth = errors / depths.reshape(*errors.shape[:2], 1)
    typical = np.abs(predicted).mean(axis=(0, 1)).clip(1e-300)
    growing = np.array(_GROWING_SHARES)[:, None, None, None] * ~study.relative
    shapes = 1 - growing + growing * np.abs(predicted) / typical
    by_point = np.sqrt(((at_full_depth / shapes) ** 2).mean(axis=2, keepdims=True))
    best = (by_point * shapes).mean(axis=(1, 2)).argmin(axis=0)
    targets = np.arange(len(best))
    heights = by_point[best, :, 0, targets].reshape(len(best), stretches, -1).max(axis=2)
    heights *= NORMAL_REACH / study.quantiles[:, None]
    share = np.where(study.relative, 1.0, np.array(_GROWING_SHARES)[best])
    by_size = heights * np.where(study.relative, 1.0, share / typical)[:, None]
    return replace(flat, heights=heights * (1 - share)[:, None], by_size=by_size)


def _with_even_sides(interval: Interval, targets: Array) -> Interval:
    """Those `targets` get their wider side on both sides."""
    if interval.lower_quantiles is None:
        return interval
    lower, upper = (np.where(targets, np.maximum(*interval.sides), side) for side in interval.sides)
    return replace(interval, quantiles=upper, lower_quantiles=None if np.array_equal(lower, upper) else lower)


def _errors_in_domain(study: _Study, lines: LevelLines) -> tuple[Array, Array]:
    """The errors along the lines, as (points, lines, targets), and the predictions as (rows, targets).

    A line may leave the domain, where its error harms no one. The other lines then stand in for it.
    """
    errors = np.hypot(*lines.errors(study.predict))
    first_only = replace(study.model, members=study.model.members[:1], floor=None)  # the same domain, sooner
    inside = first_only.compute(lines.between.columns)["in_domain"].reshape(*errors.shape[:2], 1)
    shares = inside.mean(axis=1, keepdims=True)
    weights = np.where(shares > 0.2, inside / shares.clip(0.2), 1)
    return errors * np.sqrt(weights), study.model.unchecked(lines.between.columns)


def _followed_levels(study: _Study, stepped: Mapping[int, Array]) -> tuple[tuple[Levels, ...], Array]:
    """The inputs between whose levels the error grows, and what that adds to each mean squared error."""
    found, added_mse = [], np.zeros(len(study.data.targets))
    for index, lines in level_lines(study.data, stepped).items():
        errors, predicted = _errors_in_domain(study, lines)
        over_width = errors / study.half_widths(lines.between, predicted).reshape(errors.shape)
        if NORMAL_REACH * np.sqrt((over_width**2).mean(axis=1)).max() > _NEGLIGIBLE:
            found.append(_between_levels(study, index, lines, errors, predicted.reshape(errors.shape)))
            if len(lines.levels) > 2:  # between only two, a row is out of domain
                added_mse += np.average((errors**2).mean(axis=1), axis=0, weights=lines.point_weights)
    return tuple(found), added_mse


def _untested(study: _Study, added_mse: Array, where: str) -> Json | None:
    if not added_mse.any():
        return None
    columns = zip(study.data.target_names, np.sqrt(added_mse), study.relative, strict=True)
    return {
        "where": where,
        "targets": {
            name: {"added_error": float(added), "is_relative": bool(is_relative)}
            for name, added, is_relative in columns
        },
    }


def fit_local(model: Surrogate, data: Dataset, residuals: Residuals, refit: Refit | None) -> LocalFit:
    """The model's interval with its local part, where the table calls for one.

    `residuals` gave that interval. Without `refit`, only the levels can be followed.
    """
    assert model.interval is not None and residuals.relative is not None
    study, interval = (
        _Study(model, data, residuals.predicted[: len(data)], residuals.relative),
        model.interval,
    )
    noise = study.noise
    stepped, curve_test = inputs_to_follow(data, noise.min()), _CurveTest.of(study, refit) if refit else None

    leverage, on_new_curves = None, np.ones(data.y.shape)
    if refit and (found := _fit_leverage(study, refit, stepped, curve_test)):
        leverage, factors, on_new_curves = found
        of_rows = factors if residuals.origin is None else factors[residuals.origin]
        interval = fit_interval(replace(residuals, local_factors=np.nan_to_num(of_rows, nan=1))) or interval
    if stepped or curve_test:  # how tiny errors lean on the tested points says nothing about the others
        interval = _with_even_sides(interval, (noise < _NO_NOISE) & ~study.relative)
    so_far = replace(interval, local=LocalSpread(leverage))
    study = replace(study, model=replace(model, interval=so_far))

    levels, by_levels = _followed_levels(study, stepped)
    curves: tuple[Levels, ...] = ()
    by_curves = np.zeros(len(data.targets))
    if curve_test is not None and (curves := _off_curves(study, curve_test, on_new_curves)):
        rises = study.errors(curve_test.predicted) ** 2 - study.errors(study.held_out) ** 2
        by_curves = np.nansum(rises, axis=0).clip(0) / (~np.isnan(rises)).sum(axis=0).clip(1)
    if leverage or curves or levels:
        interval = replace(interval, local=LocalSpread(leverage, curves, levels))
    where = "between the tested levels"
    if curve_test is not None and by_curves.sum() > by_levels.sum():
        where = curve_test.curves.elsewhere
    return LocalFit(interval, _untested(study, by_levels + by_curves, where))
