"""The statistics by which a prediction is judged, and the test of whether one model beats another."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import stats

from nnclay.arithmetic.ops import Array

NOT_RATED = "not rated"
FEWEST_RATED_SOILS = 10
_ROUNDING = 1e-9  # two forms of one model may differ by this share of their RMSE
# Table 1 of Livneh (2012): the highest SE/SY of each grade.
_RATINGS = ((0.35, "excellent"), (0.55, "good"), (0.75, "fair"), (0.90, "poor"), (np.inf, "very poor"))


@dataclass(frozen=True)
class Scores:
    """The statistics of a set of predictions. One that the rows cannot give is NaN."""

    rows: int
    rmse: float
    bias: float  # mean of predicted − measured
    r2: float  # about the line of equality, so it can be negative
    se: float
    se_sy: float
    rating: str
    slope: float  # of the regression of predicted on measured
    intercept: float
    kendall_tau: float
    ks: float  # the Kolmogorov-Smirnov distance of the residuals from a normal distribution of zero mean
    ks_p: float
    ratio_10: float  # percentiles of predicted/measured, over the positive measurements
    ratio_50: float
    ratio_90: float

    def to_json(self) -> dict[str, Any]:
        return {name: None if value != value else value for name, value in asdict(self).items()}


def rating(se_sy: float) -> str:
    return next((name for highest, name in _RATINGS if round(se_sy, 2) <= highest), NOT_RATED)


def rmse(measured: Array, predicted: Array) -> float:
    return float(np.sqrt(np.mean((predicted - measured) ** 2)))


def rmse_with_error(squared: Array, rows: Array) -> tuple[float, float]:
    """The RMSE and its standard error, from each group's sum of squared errors Sᵢ and its number of rows nᵢ.

    The MSE is a ratio estimate over G clusters, with the standard error √(G/(G − 1)·Σ(Sᵢ − MSE·nᵢ)²) / Σnᵢ.
    By the delta method, the RMSE's is that divided by 2·RMSE.
    """
    mse, count = squared.sum() / rows.sum(), np.count_nonzero(rows)
    spread = np.sqrt(((squared - mse * rows) ** 2).sum() * count / max(count - 1, 1)) / rows.sum()
    return float(np.sqrt(mse)), float(spread / (2 * np.sqrt(mse))) if mse else 0.0


def paired_difference(first: Array, second: Array, groups: Array) -> tuple[float, float, float]:
    """The first RMSE minus the second, and its 95 % interval, from two sets of squared errors on the same
    rows.

    The interval is Tukey's jackknife over the G groups: ± t(G − 1)·√(G − 1)·sd of the differences with each
    group left out in turn. With fewer than three groups, its ends are NaN.
    """
    members = np.unique(groups, return_inverse=True)[1]
    gap, count = float(np.sqrt(first.mean()) - np.sqrt(second.mean())), members.max() + 1
    if count < 3:
        return gap, np.nan, np.nan
    rest = len(members) - np.bincount(members)

    def without_each_group(errors: Array) -> Array:
        return np.sqrt((errors.sum() - np.bincount(members, errors)).clip(0) / rest)

    differences = without_each_group(first) - without_each_group(second)
    reach = float(stats.t.ppf(0.975, count - 1) * np.sqrt(count - 1) * np.std(differences))
    return gap, gap - reach, gap + reach


def mean_where_known(values: Array) -> Array:
    """The mean of each column without its gaps, or NaN for a column that is all gaps."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=0) / (~np.isnan(values)).sum(axis=0)


def scaled_squared_errors(measured: Array, predicted: Array) -> Array:
    """Each row's squared error, divided by each target's variance and then averaged over the targets."""
    variance = mean_where_known((measured - mean_where_known(measured)) ** 2)
    return mean_where_known(((predicted - measured) ** 2 / np.where(variance > 0, variance, 1.0)).T)


def score(measured: Array, predicted: Array, groups: int | None = None) -> Scores:
    """Work out every statistic. `groups` is how many soils the rows come from, and too few get no rating."""
    rows, errors, size = len(measured), predicted - measured, rmse(measured, predicted)
    variance = float(measured.var()) if np.ptp(measured) > 0 else np.nan
    # SE and SY share n − 1 degrees of freedom: nothing was fitted to these rows.
    se = size * np.sqrt(rows / (rows - 1)) if rows > 1 else np.nan
    se_sy = size / np.sqrt(variance)
    slope = float(np.mean((measured - measured.mean()) * predicted) / variance)
    with warnings.catch_warnings(action="ignore"):  # too few or constant values give NaN
        tau = stats.kendalltau(measured, predicted).statistic
        normality = stats.kstest(errors / se, "norm") if se > 0 else (np.nan, np.nan)
    ratios = predicted[measured > 0] / measured[measured > 0]
    low, middle, high = np.quantile(ratios, (0.1, 0.5, 0.9)).tolist() if len(ratios) else [np.nan] * 3
    return Scores(
        rows=rows,
        rmse=size,
        bias=float(errors.mean()),
        r2=float(1 - se_sy**2),
        se=float(se),
        se_sy=float(se_sy),
        rating=rating(se_sy) if groups is None or groups >= FEWEST_RATED_SOILS else NOT_RATED,
        slope=slope,
        intercept=float(predicted.mean() - slope * measured.mean()),
        kendall_tau=float(tau),
        ks=float(normality[0]),
        ks_p=float(normality[1]),
        ratio_10=low,
        ratio_50=middle,
        ratio_90=high,
    )


def outcome(first: Array, second: Array, groups: Array) -> int:
    """Compare two sets of squared errors: −1 if the first is shown to be smaller, 1 if the second is, else 0.

    It is read off the interval of `paired_difference`, so that the word and the interval always agree.
    """
    _, low, high = paired_difference(first, second, groups)
    rounding = _ROUNDING * np.sqrt(second.mean())
    return int(low > rounding) - int(high < -rounding)


def gap_is_clear(first: Array, second: Array, groups: Array) -> bool:
    """Whether two sets of squared errors differ by more than chance."""
    return outcome(first, second, groups) != 0


def coverage_by_fifth(values: Array, is_covered: Array) -> list[tuple[float, int, float]]:
    """Divide the rows into up to five parts by an input's `values`, leaving out its gaps.

    Returns each part's median value, its number of rows, and the share of them that was covered.
    """
    is_covered, values = is_covered[~np.isnan(values)], values[~np.isnan(values)]
    distinct = np.unique(values)
    edges = distinct if len(distinct) <= 5 else np.quantile(values, [0.2, 0.4, 0.6, 0.8])
    parts = np.searchsorted(edges, values)
    return [
        (float(np.median(values[rows])), int(rows.sum()), float(is_covered[rows].mean()))
        for rows in (parts == part for part in np.unique(parts))
    ]
