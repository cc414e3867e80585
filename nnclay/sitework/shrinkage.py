"""How far a site's tests justify moving a model: the posterior of its scale and slope there.

The model is taken to be right at most sites and far off at a few, so the prior on the scale is narrow with
heavy tails. A few scattered tests then move it little, and a few that agree on a large bias move it all
the way.
"""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.decades import has_one_sign

# The scatter of one test about its prediction, in natural logarithms, for a model that states none.
USUAL_SCATTER = 0.3
PRIOR_TESTS = 4.0  # the weight of the stated scatter against the site's own
_SCALE_WIDTH = 0.2  # the width of Student's prior on the scale, as a share of the scatter
_SCALE_TAIL = 1.5  # the degrees of freedom of that prior
_SLOPE_WIDTH = 0.8  # the width of the normal prior on the slope, as a share of the scatter
_SLOPES = np.linspace(-0.9, 0.9, 25)[:, None]  # added to the slope of 1; so the model's order is kept
_LEAST_RATIO = 0.05
_MOST_TESTS = 1000  # more would sharpen the posterior past the grid


def is_relative(predicted: Array, measured: Array) -> bool:
    """Whether errors can be taken as ratios."""
    return has_one_sign(np.concatenate([predicted, measured]))


def site_adjustment(
    predicted: Array, measured: Array, groups: Array, scatter: float, through_origin: bool = False
) -> tuple[float, float]:
    """The posterior means of α and β in measured = α + β × predicted.

    The residuals are logarithms of measured over predicted if both are positive, and otherwise differences.
    With S the weighted sum of their squares about a level m, n the weighted number of tests, s = `scatter`
    and ν = PRIOR_TESTS, the posterior is evaluated on a grid of levels and slopes as

        p(m, slope) ∝ (ν s² + S)^(−(n + ν)/2) × Student(m / (0.2 s)) × Normal(slope / (0.8 s)).

    `scatter` is the standard deviation of the model's errors, relative to its typical prediction.
    """
    if max(predicted.max(), measured.max()) < 0:  # a negative target is calibrated by its size
        alpha, beta = site_adjustment(-predicted, -measured, groups, scatter, through_origin)
        return -alpha, beta
    middle, size = float(predicted.mean()), max(float(np.abs(predicted).mean()), 1e-12)
    # Tests of one group err together, so each counts for less.
    weights = 1 / np.sqrt(np.bincount(groups)[groups]) * min(1.0, _MOST_TESTS / len(groups))
    slopes = np.zeros((1, 1)) if through_origin else _SLOPES
    if through_origin:  # α is 0, so only ratios can tell; a reading of nothing is rounding
        predicted = predicted.clip(_LEAST_RATIO * size)
        measured = np.maximum(measured, _LEAST_RATIO * predicted)
    shapes = predicted + slopes * (predicted - middle)
    relative = is_relative(predicted, measured)
    if relative:
        residuals = np.log(measured / np.maximum(shapes, _LEAST_RATIO * predicted))
    else:
        residuals = (measured - shapes) / size
    tests = weights.sum()
    offsets = residuals @ weights / tests
    spreads = (residuals - offsets[:, None]) ** 2 @ weights
    levels = np.linspace(min(offsets.min(), 0) - scatter, max(offsets.max(), 0) + scatter, 401)
    squares = spreads[:, None] + tests * (offsets[:, None] - levels) ** 2
    # The site's own scatter is integrated out under an inverse-gamma prior.
    log_posterior = (
        -(tests + PRIOR_TESTS) / 2 * np.log(PRIOR_TESTS * scatter**2 + squares)
        - (_SCALE_TAIL + 1) / 2 * np.log1p((levels / (_SCALE_WIDTH * scatter)) ** 2 / _SCALE_TAIL)
        - (slopes / (_SLOPE_WIDTH * scatter)) ** 2 / 2
    )
    posterior = np.exp(log_posterior - log_posterior.max())
    level, slope = (float((posterior * values).sum() / posterior.sum()) for values in (levels, slopes))
    if relative:
        return 0.0 - slope * middle * np.exp(level), (1 + slope) * np.exp(level)
    return level * size - slope * middle, 1 + slope


def supported_share(before: Array, after: Array, measured: Array, groups: Array, caution: float) -> float:
    """How much of the way from one set of held-out predictions to another the errors support, from 0 to 1.

    With step d = after − before and error e = measured − before, the weighted least-squares share is Σ w·d·e
    / Σ w·d². From that is taken `caution` times its standard error, the sandwich estimate clustered by group
    (Liang and Zeger, 1986).
    """
    # Large predictions have large errors, so they get less weight.
    weights = 1 / np.abs(before) if is_relative(before, measured) else np.ones(len(before))
    step, error = after - before, measured - before
    total = (weights * step) @ step
    if not total > 0:
        return 0.0
    share = (weights * step) @ error / total
    by_group = np.bincount(groups, weights * step * (error - share * step))
    return float(np.clip(share - caution * np.linalg.norm(by_group) / total, 0, 1))
