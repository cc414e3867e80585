"""Fits the parts of an interval that depend on the inputs.

Random folds hold out rows that have training rows all around them, and a network learns the size of their
errors. Three further tests show how the error grows elsewhere: the outermost rows are held out together,
whole curves are held out, and each stepped input is followed between its levels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.interval import Interval, comparison_level
from nnclay.arithmetic.local_spread import Levels, Leverage, LocalSpread
from nnclay.arithmetic.ops import HUGE, NUMPY, Array
from nnclay.arithmetic.scaling import on_error_scale, signs_of
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.training.preparation.curves import FEWEST_CURVES
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.design import NEW_COMBINATION, Curves
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.level_lines import LevelLines, level_lines
from nnclay.training.preparation.levels import inputs_to_follow, leave_room, main_effects
from nnclay.training.preparation.splits import Fold, blocks, grouped_folds, inner_fold_count
from nnclay.training.thresholds import (
    CLEARLY_MORE,
    FEWEST_TO_JUDGE,
    LOW_NOISE,
    MOST,
    MOSTLY_NOISE,
    NO_NOISE,
    ROUNDING,
)
from nnclay.training.uncertainty.conformal import (
    FEW_TESTS_MARGIN,
    Residuals,
    conformal_quantiles,
    fit_interval,
)
from nnclay.training.uncertainty.learned import fit_learned
from nnclay.training.uncertainty.leverage import Basis, HeldOutErrors, with_growth
from nnclay.training.uncertainty.stated_error import NORMAL_REACH

# A function that trains on each fold in turn, and predicts its test rows. Rows that none tests get NaN.
Refit = Callable[[Sequence[Fold]], Array]

_LEVERAGE_FOLDS = 20
_EDGE = 3.0  # a row is out of domain past this many times the leverage that held-out rows reach
_RAMP = 0.2  # the widening reaches its full height over this share of a stretch between levels
_GROWING_SHARES = (0.0, 0.5, 0.9)  # tried as the share of the error that grows with the prediction
_NEGLIGIBLE = 0.3  # a further error of this many half-widths would widen an interval by only 4 %
_CURVE_RAMP = 1e-4  # in units of a curve's key
_FAR = 1e3  # lies beyond the key of any row that is in range


@dataclass(frozen=True, eq=False)
class LocalFit:
    interval: Interval
    untested: Json | None  # see `stated_error.with_untested_error`


@dataclass(frozen=True, eq=False)
class _Study:
    """A model that has its ordinary interval, with its training rows and their held-out predictions.

    The error scale is the logarithm for a target whose errors are ratios, and otherwise the target's own
    units.
    """

    model: Surrogate
    data: Dataset
    held_out: Array
    relative: Array  # for each target, whether its errors count as ratios

    def on_error_scale(self, values: Array) -> Array:
        return on_error_scale(values, self.relative, signs_of(self.data.y))

    def in_units(self, on_error_scale: Array) -> Array:
        signs = signs_of(self.data.y)
        return np.where(self.relative, signs * np.exp(signs * on_error_scale * self.relative), on_error_scale)

    def predict(self, rows: Dataset) -> Array:
        """The model's predictions of the rows, on the error scale."""
        return self.on_error_scale(self.model.unchecked(rows.columns))

    def errors(self, predicted: Array) -> Array:
        return np.abs(self.on_error_scale(predicted) - self.on_error_scale(self.data.y))

    @property
    def quantiles(self) -> Array:
        """Each target's quantile on the narrower side of the interval."""
        assert self.model.interval is not None
        return self.model.interval.narrower_quantiles

    def half_widths(self, rows: Dataset, predicted: Array) -> Array:
        """How far the interval's narrower side reaches, on the error scale and without any local factor."""
        values, domain = rows.feature_values(self.model.imputer), self.model.domain
        spread = self.model.spread(NUMPY, values, predicted, domain and domain.distance(NUMPY, values))
        return spread * self.quantiles / np.where(self.relative, np.abs(predicted), 1)

    def scores(self, predicted: Array) -> Array:
        """The errors of held-out predictions of the training rows, divided by their half-widths."""
        return self.errors(predicted) / self.half_widths(self.data, predicted)

    @property
    def noise(self) -> Array:
        """Each target's held-out RMSE, divided by its standard deviation."""
        deviations = np.nanstd(self.on_error_scale(self.data.y), axis=0).clip(1e-300)
        return np.sqrt(np.nanmean(self.errors(self.held_out) ** 2, axis=0)) / deviations


@dataclass(frozen=True, eq=False)
class _CurveTest:
    """Each row's prediction by a model that was trained without its curve."""

    curves: Curves
    folds: list[Fold]
    predicted: Array

    @classmethod
    def of(cls, study: _Study, refit: Refit) -> _CurveTest | None:
        """Hold out whole curves and predict them. Returns None if the rows form no curves or aliased runs."""
        data, rng = study.data, np.random.default_rng(0)
        aliased = list(data.design.aliased)
        if aliased:  # each run counts as a curve, and only the main effects can be trusted between the runs
            every_row = np.ones(len(data), dtype=bool)
            runs = Curves([(aliased, every_row)], identical_rows(data.x[:, aliased]), NEW_COMBINATION)
            folds = grouped_folds(runs.of_row, _LEVERAGE_FOLDS, rng)
            return cls(runs, folds, _by_main_effects(study, aliased))
        curves = data.design.curves
        if curves is None or curves.count < FEWEST_CURVES:
            return None
        folds = grouped_folds(curves.of_row, inner_fold_count(len(data)), rng)
        # With few curves, a fit without one may run wild, unlike the final model. So it is clipped.
        measured = study.on_error_scale(data.y)
        low, high = np.nanmin(measured, axis=0), np.nanmax(measured, axis=0)
        predicted = study.on_error_scale(refit(folds)).clip(low - (high - low) / 2, high + (high - low) / 2)
        return cls(curves, folds, study.in_units(predicted))


def _by_main_effects(study: _Study, aliased: list[int]) -> Array:
    """Make stand-ins for held-out predictions, with the errors to expect off the runs of an aliased design.

    Two errors add in squares. The first is the leave-one-out error of a regression on the main effects alone,
    residual / (1 − hat value). The second is how far our model departs from that regression at new
    combinations of the levels.
    """
    data, measured = study.data, study.on_error_scale(study.data.y)
    recombined = replace(data, x=data.x.copy())
    recombined.x[:, aliased] = np.random.default_rng(0).permuted(data.x[:, aliased], axis=0)
    effects, new_effects, by_model = main_effects(data), main_effects(recombined), study.predict(recombined)
    predicted = np.full(measured.shape, np.nan)
    for target, values in enumerate(measured.T):
        rows = ~np.isnan(values)
        inverse = np.linalg.pinv(effects[rows])
        coefficients, hats = inverse @ values[rows], np.vecdot(effects[rows], inverse.T)
        left_out = (values[rows] - effects[rows] @ coefficients) / (1 - hats).clip(0.05)
        departures = (by_model[:, target] - new_effects @ coefficients)[rows]
        predicted[rows, target] = values[rows] + np.hypot(left_out, departures)
    return study.in_units(predicted)


def _outer_rows(data: Dataset, leverages: Array) -> Array:
    """A mask of the rows in the fifth of the groups that have the highest mean leverage."""
    groups = np.unique(data.fold_groups, return_inverse=True)[1]
    by_group = np.bincount(groups, leverages) / np.bincount(groups)
    return np.isin(
        groups, np.argsort(-by_group, kind="stable")[: len(by_group) - math.ceil(MOST * len(by_group))]
    )


def _fit_leverage(
    study: _Study, refit: Refit, stepped: Mapping[int, Array], curve_test: _CurveTest | None
) -> tuple[Leverage, Array, Array] | None:
    """Fit how the error grows with the leverage. Returns None if it does not, or if that cannot be judged.

    Also returns two arrays of the factor on each row and target: for when the row is held out, and for when
    its whole curve is.
    """
    data, rng = study.data, np.random.default_rng(0)
    # A simulator's surrogate is used all over its ranges. New measurements mostly lie among the old ones.
    wary = study.noise < (MOSTLY_NOISE if data.design.fills_ranges else LOW_NOISE)
    if not (study.noise < MOSTLY_NOISE).any() or data.sites is not None or data.n_groups < FEWEST_TO_JUDGE:
        return None
    basis = Basis.of(data, study.model.imputer, study.predict, stepped)
    in_folds = basis.held_out(grouped_folds(data.fold_groups, _LEVERAGE_FOLDS, rng))
    typical = float(np.median(in_folds))
    reached = float(np.quantile(in_folds, 0.99)) / typical
    samples = [HeldOutErrors(study.scores(study.held_out), in_folds / typical, study.held_out)]
    on_new_curves = in_folds / typical
    if curve_test is not None:
        on_new_curves = basis.held_out(curve_test.folds) / typical
        samples.append(HeldOutErrors(study.scores(curve_test.predicted), on_new_curves, curve_test.predicted))
        reached = max(reached, float(np.quantile(on_new_curves, 0.9)))
    bare, outer = basis.leverage(typical, _EDGE * reached), _outer_rows(data, in_folds)
    if wary.any():
        folds = [Fold.holding_out(outer)]
        leverages = basis.held_out(folds) / typical
        del basis  # on a long table, the memory is needed for training
        predicted = refit(folds)
        samples[0] += HeldOutErrors(study.scores(predicted)[outer], leverages[outer], predicted[outer])
    leverage = with_growth(bare, samples, study.relative, wary)
    if not (wary.any() or leverage.gains.any() or leverage.rates.any()):
        return None
    # The model has seen every row, so a tested point has less leverage than it had when it was held out. The
    # geometric mean of the two is used.
    by_block = (data.take(rows).feature_values(study.model.imputer) for rows in blocks(np.arange(len(data))))
    as_trained = np.vstack([leverage.of(NUMPY, values) for values in by_block])

    def factors(held_out: Array) -> Array:
        leverages = np.sqrt(as_trained * held_out[:, None])
        return np.sqrt(leverage.squared_factor(NUMPY, leverages, study.held_out))

    return leverage, factors(in_folds / typical), factors(on_new_curves)


def _keyed_curves(data: Dataset, settings: list[int], rows: Array, heights: Array) -> Levels:
    """Build a widening that is zero on the curves in `rows`, and has the `heights` everywhere else.

    Each curve is recognised by its key, a random weighted sum of its settings. The key changes with any
    setting, and reveals none of them.
    """
    terms: list[Feature] = []
    for index, weight in zip(settings, np.random.default_rng(0).uniform(1, 2, len(settings)), strict=True):
        column = data.x[:, index]
        gain = float(weight / (np.ptp(column) or 1) / len(settings))
        terms.append(("mul", ("sub", data.inputs[index].name, float(column.min())), gain))
    key: Feature = reduce(lambda total, term: ("add", total, term), terms)
    keys = np.unique(data.feature_values().value(key)[rows])
    starts = np.append(keys[0] - _FAR, keys) + 2 * ROUNDING
    ends = np.append(keys, keys[-1] + _FAR) - 2 * ROUNDING
    heights = heights[:, None].repeat(len(starts), axis=1)
    return Levels(key, starts, ends, np.full(len(starts), _CURVE_RAMP), heights, np.zeros_like(heights))


def _off_curves(study: _Study, test: _CurveTest, local_factors: Array | float) -> tuple[Levels, ...]:
    """Widen the interval off the tested curves, until it covers the errors on held-out curves.

    Let r be the quantile of those errors over their half-widths. The spread is multiplied by √(1 + height²),
    so

        height² = (r·(CLEARLY_MORE + FEW_TESTS_MARGIN / the number of curves))² − 1
    """
    assert study.model.interval is not None
    level, ratios = comparison_level(study.model.interval), []
    # The model's own predictions set the widths, as those made without a curve may be far off.
    half_widths = study.half_widths(study.data, study.held_out) * local_factors
    for scores in (study.errors(test.predicted) / half_widths).T:
        known = scores[~np.isnan(scores)]
        ratios.append(conformal_quantiles(known, level) if np.isfinite(known).any() else 1)
    if max(ratios) < CLEARLY_MORE:
        return ()
    # Nothing holds a model in place off its curves, so the final one may stray further than those tested.
    factors = np.array(ratios) * (CLEARLY_MORE + FEW_TESTS_MARGIN / test.curves.count)
    heights = np.sqrt((factors**2 - 1).clip(0))
    return tuple(_keyed_curves(study.data, *family, heights) for family in test.curves.families)


def _between_levels(study: _Study, index: int, lines: LevelLines, errors: Array, predicted: Array) -> Levels:
    """Fit how much wider the interval is between the levels of one input than on them.

    A line is a training row whose value of that input is moved through points between the levels. `errors`
    and `predicted` are (points, lines, targets). Between two neighbouring levels, the added width covers the
    largest root mean square error at any point there, taking the errors to be normal. A share of that width
    may grow with the prediction, if that gives narrower intervals.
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
    """Make the interval symmetric for the `targets` in a mask, by using its wider side on both sides."""
    if interval.lower_quantiles is None:
        return interval
    wider = np.maximum(*interval.sides)
    lower = np.where(targets, wider, interval.lower_quantiles)
    upper = np.where(targets, wider, interval.quantiles)
    return replace(interval, quantiles=upper, lower_quantiles=None if np.array_equal(lower, upper) else lower)


def _errors_in_domain(study: _Study, lines: LevelLines) -> tuple[Array, Array]:
    """Return the errors along the lines as (points, lines, targets), and the predictions as (rows, targets).

    The model's swing and the uncertainty of the truth add in squares. Where a line leaves the domain, its
    error harms no one, so the other lines are weighted up in its place.
    """
    errors = np.hypot(*lines.errors(study.predict))
    # A model with only the first member has the same domain, and is faster.
    first_only = replace(study.model, members=study.model.members[:1], floor=None)
    inside = first_only.compute(lines.between.columns)["in_domain"].reshape(*errors.shape[:2], 1)
    shares = inside.mean(axis=1, keepdims=True)
    weights = np.where(shares > 0.2, inside / shares.clip(0.2), 1)
    return errors * np.sqrt(weights), study.model.unchecked(lines.between.columns)


def _followed_levels(study: _Study, stepped: Mapping[int, Array]) -> tuple[tuple[Levels, ...], Array]:
    """Follow each stepped input between its levels.

    Returns the widening of each input along which the error grows, and what they add to each target's mean
    squared error.
    """
    widenings, added_mse = [], np.zeros(len(study.data.targets))
    for index, lines in level_lines(study.data, stepped).items():
        errors, predicted = _errors_in_domain(study, lines)
        over_width = errors / study.half_widths(lines.between, predicted).reshape(errors.shape)
        if NORMAL_REACH * np.sqrt((over_width**2).mean(axis=1)).max() > _NEGLIGIBLE:
            widenings.append(_between_levels(study, index, lines, errors, predicted.reshape(errors.shape)))
            if len(lines.levels) > 2:  # a row between an input's only two levels is out of domain
                has_room = leave_room(study.data.inputs[index], lines.levels)
                squares = (errors**2).mean(axis=1) * has_room.repeat(len(errors) // len(has_room))[:, None]
                added_mse += np.average(squares, axis=0, weights=lines.point_weights)
    return tuple(widenings), added_mse


def _followed_curves(
    study: _Study, test: _CurveTest | None, local_factors: Array
) -> tuple[tuple[Levels, ...], Array]:
    """Return the widening off the tested curves, and what a new curve adds to each mean squared error."""
    curves = () if test is None else _off_curves(study, test, local_factors)
    if test is None or not curves:
        return (), np.zeros(len(study.data.targets))
    rises = study.errors(test.predicted) ** 2 - study.errors(study.held_out) ** 2
    return curves, np.nansum(rises, axis=0).clip(0) / (~np.isnan(rises)).sum(axis=0).clip(1)


def _untested(study: _Study, added_mse: Array, where: str) -> Json | None:
    """Describe the further error away from the tested points, for `stated_error.with_untested_error`."""
    if not added_mse.any() or not study.data.design.is_designed:
        return None
    sizes = np.where(study.relative, np.sqrt(np.nanmean(study.data.y**2, axis=0)), 1)
    columns = zip(study.data.target_names, np.sqrt(added_mse), study.relative, sizes, strict=True)
    return {
        "where": where,
        "targets": {
            name: {
                "added_error": float(added),
                "is_relative": bool(is_relative),
                "added_rmse": float(added * size),
            }
            for name, added, is_relative, size in columns
        },
    }


def _with_factors(residuals: Residuals, factors: Array) -> Interval | None:
    """Fit the interval again, for a spread that is multiplied by these factors in the training rows."""
    return fit_interval(
        replace(residuals, local_factors=factors if residuals.origin is None else factors[residuals.origin])
    )


def fit_local(model: Surrogate, data: Dataset, residuals: Residuals, refit: Refit | None) -> LocalFit:
    """Add a local part to the model's interval, if the table calls for one.

    `residuals` are those to which the interval was fitted. Without `refit`, the model cannot be trained
    again, so it is only followed between the levels.
    """
    assert model.interval is not None and residuals.relative is not None
    study = _Study(model, data, residuals.predicted[: len(data)], residuals.relative)
    interval, noise = model.interval, study.noise
    stepped = inputs_to_follow(data, noise.min())
    curve_test = _CurveTest.of(study, refit) if refit else None

    leverage, learned = None, None
    factors = on_new_curves = np.ones(data.y.shape)
    fitted = _fit_leverage(study, refit, stepped, curve_test) if refit else None
    if fitted is not None:
        leverage, factors, on_new_curves = fitted
        factors = np.nan_to_num(factors, nan=1)
        interval = _with_factors(residuals, factors) or interval
    scores = replace(study, model=replace(model, interval=interval)).scores(study.held_out) / factors
    found = fit_learned(data, model.imputer, study.held_out, scores)
    if found is not None:
        on_new_curves = on_new_curves * found[1]
        interval = _with_factors(residuals, factors * found[1]) or interval
        learned = found[0]
    if stepped or curve_test:  # the lean of tiny errors on the tested points says nothing about other points
        interval = _with_even_sides(interval, (noise < NO_NOISE) & ~study.relative)
    so_far = replace(interval, local=LocalSpread(leverage, learned=learned))
    study = replace(study, model=replace(model, interval=so_far))

    levels, by_levels = _followed_levels(study, stepped)
    curves, by_curves = _followed_curves(study, curve_test, on_new_curves)
    if leverage or curves or levels or learned:
        # A few errors at the far ends must not make an interval reach further than the target's whole range.
        spans = (np.nanmax(data.y, axis=0) - np.nanmin(data.y, axis=0)) / interval.narrower_quantiles
        widest = np.where(study.relative | (spans == 0), HUGE, spans) if leverage or learned else None
        interval = replace(interval, local=LocalSpread(leverage, curves, levels, None, learned, widest))
    where = "between the tested levels"
    if curve_test is not None and by_curves.sum() > by_levels.sum():
        where = curve_test.curves.elsewhere
    return LocalFit(interval, _untested(study, by_levels + by_curves, where))
