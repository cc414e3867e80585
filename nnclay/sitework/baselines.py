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
from nnclay.training.preparation.splits import Fold, tested_rows

MEAN, LINEAR, POWER_LAW = BASELINES = ("mean", "linear fit", "power law")
_RIDGE = 0.1  # keeps the line defined on a table of very few rows


def _line(x: Array, y: Array, new: Array) -> Array:
    """Fit y to the standardised x by ridge regression, and predict the rows `new`."""
    scaling = Scaling.standard(x)
    z = scaling.apply(x)
    slopes = np.linalg.solve(z.T @ z + _RIDGE * np.eye(x.shape[1]), z.T @ (y - y.mean()))
    return scaling.apply(new) @ slopes + y.mean()


def baseline_predictions(data: Dataset, folds: Sequence[Fold]) -> dict[str, Array]:
    """Predict each fold's test rows by the mean, a line and a power law fitted to its training rows.

    Each result has a row for each of the `tested_rows`, and a column for each target. It is NaN
    where that baseline cannot be fitted.
    """
    ends = np.cumsum([len(fold.test) for fold in folds], dtype=int)
    predicted = {name: np.full((ends.max(initial=0), len(data.targets)), np.nan) for name in BASELINES}
    positive = ~(data.y <= 0).any(axis=0) | data.is_of_load_steps  # a strain of zero is rounding
    for fold, end in zip(folds, ends, strict=True):
        seen, test = data.take(fold.train), slice(end - len(fold.test), end)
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
            x, new = (rows.feature_values(imputer).block(features) for rows in (seen, data.take(fold.test)))
            for index in np.flatnonzero(known.any(axis=0) & (positive | (not logs))):
                rows, link = seen.y[:, index] > (0 if logs else -np.inf), Link("log" if logs else "identity")
                fitted = _line(x[rows], link.apply(seen.y[rows, index]), new)
                predicted[name][test, index] = np.maximum(
                    np.exp(fitted.clip(max=70)) if logs else fitted, seen.floor()[index]
                )
    order = tested_rows(folds)[1]
    return {name: values[order] for name, values in predicted.items()}
