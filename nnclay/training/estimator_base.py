"""What the scikit-learn estimators share: checking input, predicting and exporting."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.interop.export import export_model
from nnclay.model.card import Variable
from nnclay.model.ops import Array
from nnclay.model.surrogate import Surrogate
from nnclay.soil.checks import impossible
from nnclay.training import frames
from nnclay.training.assembly import central_predictions
from nnclay.training.dataset import Dataset
from nnclay.training.soils import find_soils


def over_unknown_categories(predict: Callable[[Dataset], Array], rows: Dataset, column: int = 0) -> Array:
    """In cross-validation, a category may occur in the test fold alone. It gets the mean over the known."""
    for index, variable in enumerate(rows.inputs[column:], column):
        if variable.categories and not variable.optional and (unknown := rows.x[:, index] < 0).any():
            here = unknown[:, None] & (np.arange(len(rows.inputs)) == index)
            variants = (
                replace(rows, x=np.where(here, code, rows.x)) for code in range(len(variable.categories))
            )
            return np.mean([over_unknown_categories(predict, one, index + 1) for one in variants], axis=0)
    return predict(rows)


class Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    random_state: Any
    surrogate_: Surrogate

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _training_data(self, X: Any, y: Any, groups: Any) -> Dataset:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        X, y = frames.as_pandas(X), frames.as_pandas(y)
        self._categories = frames.find_categories(X)
        x = frames.coded_matrix(X, self._categories, self, fewest_rows=3)
        validate_data(self, X, skip_check_array=True)
        targets = check_array(y, dtype=np.float64, ensure_2d=False, estimator=self, input_name="y")
        check_consistent_length(x, targets, groups)
        self._flat_target = targets.ndim == 1
        names, targets = frames.target_names(y, targets.shape), targets.reshape(len(x), -1)
        inputs = tuple(
            Variable(v.name, categories=self._categories[i]) if i in self._categories else v
            for i, v in enumerate(frames.numeric_variables(frames.input_names(X, x.shape[1]), x))
        )
        quantities = {v.name: column for v, column in zip(inputs, x.T, strict=True) if v.quantity}
        for rows, problem, _ in impossible(quantities):
            raise InputError(
                f"X is impossible at position {rows.argmax()}: {problem}. Correct or drop that row."
            )
        labels = None if groups is None else np.asarray(groups, dtype=object).ravel()
        # Limits that a scaler has changed still tell the soils apart.
        named = {v.name: column for v, column in zip(inputs, x.T, strict=True)}
        soils, self.grouping_ = find_soils(x, targets, named, labels)
        return Dataset(inputs, frames.numeric_variables(names, targets), x, targets, soils)

    def _rows(self, X: Any) -> Dataset:
        check_is_fitted(self, "surrogate_")
        X = frames.as_pandas(X)
        if hasattr(X, "columns"):  # names first: a missing column is the clearer message
            validate_data(self, X, reset=False, skip_check_array=True)
        x = frames.coded_matrix(X, self._categories, self)
        if not hasattr(X, "columns"):
            validate_data(self, x, reset=False, skip_check_array=True)
        card = self.surrogate_.card
        return Dataset(card.inputs, card.targets, x, np.empty((len(x), 0)), np.zeros(len(x)))

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self._flat_target else values

    def predict(self, X: Any) -> Array:
        """Bare predictions. `predict_table` also tells whether the model knows such soils."""
        rows = self._rows(X)
        for _, problem, _ in impossible({v.name: rows.columns[v.name] for v in rows.inputs if v.quantity}):
            warnings.warn(
                f"X holds impossible soils ({problem}); their predictions mean nothing.", stacklevel=2
            )
        return self._shaped(over_unknown_categories(partial(central_predictions, self.surrogate_), rows))

    def predict_table(self, X: Any) -> pd.DataFrame:
        """The columns of `nnclay predict`: prediction, interval, `in_domain` and `note`."""
        check_is_fitted(self, "surrogate_")
        X = frames.as_pandas(X)
        named = hasattr(X, "keys") and hasattr(self, "feature_names_in_")
        results = self.surrogate_.predict(X if named else self._rows(X).columns)
        return pd.DataFrame(results, index=X.index if hasattr(X, "iloc") else None)

    def export(self, path: StrPath, float32: bool = False) -> None:
        """Write the model as .onnx, .xlsx or a .npz checkpoint."""
        check_is_fitted(self, "surrogate_")
        export_model(self.surrogate_, path, float32)
