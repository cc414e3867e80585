"""Any model as a fitted scikit-learn regressor, for tools that inspect a model by making rows up."""

from __future__ import annotations

import warnings
from functools import cached_property
from numbers import Real
from typing import Any, Protocol, Self

import numpy as np
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from nnclay.arithmetic.card import UNKNOWN_CODE, ModelCard
from nnclay.arithmetic.inputs import Inputs, named_columns
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError, listing
from nnclay.models.input_columns import match_arrays
from nnclay.tables.numbers import is_number

# The share of a row's distance from an ordinary row that is kept, in turn, until the model has a number.
_RETREAT = (1.0, 0.9, 0.75, 0.5, 0.25, 0.1, 0.0)


_OUTSIDE = (
    "Some rows are impossible or outside the model's domain. They still get a number, but do not design "
    "on it; predict_table marks them. This is said only once."
)


def _category_of(cell: Any, categories: tuple[str, ...]) -> Any:
    """Read a number as the category whose code is nearest, since samplers can only give numbers."""
    if not isinstance(cell, Real) or not np.isfinite(float(cell)):
        return cell
    return categories[min(max(round(float(cell)), 0), len(categories) - 1)]


class Calculation(Protocol):
    @property
    def card(self) -> ModelCard: ...

    def unchecked(self, columns: dict[str, Array]) -> Array: ...

    def example(self) -> dict[str, float]: ...

    def predict_matched(self, columns: Any) -> Results: ...


class ScoresWithGaps(MultiOutputMixin, RegressorMixin):
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """R², averaged over the targets. Each target is scored on the rows in which it was measured."""
        measured = np.asarray(y, dtype=float)
        if measured.ndim < 2 or measured.shape[1] < 2 or not np.isnan(measured).any():
            return super().score(X, y, sample_weight)
        weights = np.ones(len(measured)) if sample_weight is None else np.asarray(sample_weight)
        scores = []
        for of_target, predicted in zip(measured.T, self.predict(X).T, strict=True):
            rows = ~np.isnan(of_target)
            if rows.sum() > 1:
                scores.append(r2_score(of_target[rows], predicted[rows], sample_weight=weights[rows]))
        return float(np.mean(scores)) if scores else np.nan


class ModelRegressor(ScoresWithGaps, BaseEstimator):
    """What `Model.to_estimator` returns. It is fitted for good: `fit` and `clone` leave it as it is."""

    def __init__(self, model: Calculation, target: str | None = None) -> None:
        self.model = model
        self.target = target
        self._warned_of: set[str] = set()
        self.feature_names_in_ = np.array(model.card.input_names, dtype=object)
        self.n_features_in_ = len(model.card.inputs)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:
        return f"ModelRegressor({self.model.card.name!r}, target={self.target!r})"

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def __sklearn_clone__(self) -> Self:
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = bool(self.model.card.imputable)
        return tags

    def fit(self, X: Any = None, y: Any = None) -> Self:
        return self

    def _by_name(self, X: Any) -> dict[str, Any]:
        card, X = self.model.card, named_columns(X)
        if hasattr(X, "keys") and all(isinstance(name, str) for name in X):
            if set(card.input_names) <= set(X):
                return {name: X[name] for name in X}
            columns, unused = match_arrays(X, card)
            for warning in unused.warnings:
                self._warn_once(warning)
            return columns
        matrix = np.asarray(X)
        if matrix.ndim != 2 or matrix.shape[1] != len(card.inputs):
            raise InputError(
                f"X must have the columns {', '.join(card.input_names)}; got shape {matrix.shape}."
            )
        return dict(zip(card.input_names, matrix.T, strict=True))

    def _with_category_names(self, columns: dict[str, Any]) -> dict[str, Any]:
        for variable in self.model.card.inputs:
            # Where the categories are numbers themselves, a number is a name and no code.
            if (
                variable.name in columns
                and variable.categories
                and not any(map(is_number, variable.categories))
            ):
                cells = np.ravel(np.asarray(columns[variable.name], dtype=object))
                columns[variable.name] = [_category_of(cell, variable.categories) for cell in cells]
        return columns

    def _inputs(self, given: dict[str, Any]) -> dict[str, Array]:
        columns = Inputs(given, self.model.card).columns
        for variable in self.model.card.inputs:
            values = columns[variable.name]
            if variable.categories and (values == UNKNOWN_CODE).any():
                raise InputError(f"X has a {variable.name} that is none of {listing(variable.categories)}.")
            if np.isinf(values).any() or (not variable.optional and variable.is_gap(values).any()):
                raise InputError(
                    f"X has a gap or an infinite value in {variable.name}, which the model needs."
                )
        return columns

    def _warn_once(self, text: str) -> None:
        if text not in self._warned_of:
            self._warned_of.add(text)
            warnings.warn(text, stacklevel=3)

    @cached_property
    def _ordinary_row(self) -> dict[str, float]:
        return self.model.example()

    def _retreated(self, columns: dict[str, Array], share: float) -> dict[str, Array]:
        """Clip the rows to the model's ranges, and keep only `share` of their distance from an
        ordinary row.
        """
        card, moved = self.model.card, dict(columns)
        for variable, low, high in zip(card.inputs, *card.known_ranges, strict=True):
            ordinary = self._ordinary_row[variable.name]
            if not variable.categories and not np.isnan(ordinary):
                moved[variable.name] = ordinary + share * (columns[variable.name].clip(low, high) - ordinary)
            elif variable.categories and not share:
                moved[variable.name] = np.full_like(columns[variable.name], ordinary)
        return moved

    def predict(self, X: Any) -> Array:
        card = self.model.card
        given = self._with_category_names(self._by_name(X))
        columns = self._inputs(given)
        wanted = [index for index, name in enumerate(card.target_names) if self.target in (None, name)]
        predictions = self.model.unchecked(columns)[:, wanted]
        for share in _RETREAT:
            undefined = ~np.isfinite(predictions)
            if not undefined.any():
                break
            predictions[undefined] = self.model.unchecked(self._retreated(columns, share))[:, wanted][
                undefined
            ]
        if _OUTSIDE not in self._warned_of and not self.model.predict_matched(given)["in_domain"].all():
            self._warn_once(_OUTSIDE)
        return predictions[:, 0] if len(wanted) == 1 else predictions
