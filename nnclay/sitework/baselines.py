"""What any model must beat: the mean, a line and a power law, each tested on rows it was not fitted to."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import fit_imputer
from nnclay.training.preparation.feature_engineering import choose_features
from nnclay.training.preparation.links import Link

MEAN, LINEAR, POWER_LAW = BASELINES = ("mean", "linear fit", "power law")
_RIDGE = 0.1  # keeps the line defined on a table of very few rows


def _line(x: Array, y: Array, new: Array) -> Array:
    """Fit y to the standardised x by ridge regression, and predict the rows `new`."""
    scaling = Scaling.standard(x)
    z = scaling.apply(x)
    slopes = np.linalg.solve(z.T @ z + _RIDGE * np.eye(x.shape[1]), z.T @ (y - y.mean()))
    return scaling.apply(new) @ slopes + y.mean()


def baseline_predictions(data: Dataset, tests: Sequence[Array]) -> dict[str, Array]:
    """Predict each fold in `tests` by the mean, a line and a power law that are fitted to the other rows.

    Each result has shape (rows, targets). It is NaN outside the folds, and where that baseline cannot be
    fitted.
    """
    predicted = {name: np.full_like(data.y, np.nan) for name in BASELINES}
    positive = ~(data.y <= 0).any(axis=0) | data.is_of_load_steps  # a strain of zero is rounding
    for test in tests:
        seen = data.leaving_out(test)
        if not len(seen):
            continue
        known = ~np.isnan(seen.y)
        for index in np.flatnonzero(known.any(axis=0)):
            predicted[MEAN][test, index] = seen.y[known[:, index], index].mean()
        if not data.inputs or seen.n_groups < 2:
            continue
        imputer = fit_imputer(seen)
        for name, logs in ((LINEAR, False), (POWER_LAW, True)):
            features = choose_features(seen, logs=logs, imputer=imputer)
            x, new = (rows.feature_values(imputer).block(features) for rows in (seen, data.take(test)))
            for index in np.flatnonzero(known.any(axis=0) & (positive | (not logs))):
                rows, link = seen.y[:, index] > (0 if logs else -np.inf), Link("log" if logs else "identity")
                fitted = _line(x[rows], link.apply(seen.y[rows, index]), new)
                predicted[name][test, index] = np.maximum(
                    np.exp(fitted.clip(max=70)) if logs else fitted, seen.floor()[index]
                )
    return predicted
