"""What the scikit-learn estimators share: checking input, predicting and exporting."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

from nnclay.arithmetic.card import UNKNOWN_CODE, ModelCard, Variable
from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError, counted, listing
from nnclay.estimators import frames
from nnclay.files import StrPath
from nnclay.models.base import Model
from nnclay.models.networks import NetworkModel
from nnclay.models.regressor import ModelRegressor, ScoresWithGaps
from nnclay.soil.checks import impossible
from nnclay.training.pipeline import central_predictions
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import (
    find_groups,
    identical_rows,
    numbered_labels,
    sites_without_twins,
)

if TYPE_CHECKING:
    import torch


def over_unknown_categories(predict: Callable[[Dataset], Array], rows: Dataset, column: int = 0) -> Array:
    """In cross-validation, a category may occur in the test fold alone. It gets the mean over the known."""
    for index, variable in enumerate(rows.inputs[column:], column):
        unknown = rows.x[:, index] == UNKNOWN_CODE
        if variable.categories and unknown.any():
            here = unknown[:, None] & (np.arange(len(rows.inputs)) == index)
            variants = (
                replace(rows, x=np.where(here, code, rows.x)) for code in range(len(variable.categories))
            )
            return np.mean([over_unknown_categories(predict, one, index + 1) for one in variants], axis=0)
    return predict(rows)


@lru_cache
def _first_draw(seed: int) -> int:
    return int(check_random_state(seed).randint(2**31 - 1))


def _checked_weights(sample_weight: Any, rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = np.asarray(sample_weight, dtype=float)
    if weights.shape != (rows,) or not np.isfinite(weights).all() or weights.min() < 0:
        raise InputError(f"sample_weight must hold one number, zero or more, for each of the {rows} rows.")
    if not weights.any():
        raise InputError("sample_weight is zero in every row. Give at least one weight that is non-zero.")
    return weights


def _canonical(x: Array, y: Array, weights: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Distinct rows in a fixed order, their weights, and where each given row went (−1: it weighs nothing).

    So neither the order of the rows matters, nor whether a weight of 2 is written as a repeated row.
    """
    used = np.flatnonzero(weights)
    used = used[np.lexsort(np.hstack([x, y])[used].T)]
    twins = identical_rows(np.column_stack([x, y, labels])[used])
    place = np.full(len(x), -1)
    place[used] = twins
    return used[np.unique(twins, return_index=True)[1]], np.bincount(twins, weights[used]), place


class Regressor(ScoresWithGaps, BaseEstimator):
    """The methods that the three estimators share, besides scikit-learn's own.

    Once fitted, an estimator also has the `card` and every other method of `Model`.
    """

    random_state: Any
    level: Any
    _takes_gaps = True

    @cached_property
    def surrogate_(self) -> NetworkModel:
        """Finished on first use, since finding the domain can take longer than training."""
        check_is_fitted(self)
        return NetworkModel.of(self.__dict__.pop("_finish")())

    def _set_model(self, networks: Surrogate, finish: Callable[[], Surrogate] | None = None) -> None:
        """`networks` is enough for `predict`. `finish` adds the rest."""
        for name in ("surrogate_", "history_", "_finish"):
            self.__dict__.pop(name, None)
        self._networks = networks
        self.__dict__.update(
            {"surrogate_": NetworkModel.of(networks)} if finish is None else {"_finish": finish}
        )

    def _predictor_for(self, data: Dataset, seed: int) -> Callable[[Dataset], Array]:
        """Trains with these settings on other data, and leaves this estimator as it is."""
        raise NotImplementedError

    def __sklearn_is_fitted__(self) -> bool:
        return "_networks" in vars(self)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the finished model, and none of the training rows."""
        finished = {"surrogate_": self.surrogate_} if self.__sklearn_is_fitted__() else {}
        return {name: own for name, own in super().__getstate__().items() if name != "_networks"} | finished

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer parameters."""
        defaults = {name: p.default for name, p in inspect.signature(type(self)).parameters.items()}
        fitted = {"_networks": state["surrogate_"]} if "surrogate_" in state else {}
        super().__setstate__(defaults | state | fitted)

    def _seed(self) -> int:
        if isinstance(self.random_state, int):
            return _first_draw(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _inputs(self, names: list[str], x: Array) -> tuple[Variable, ...]:
        chosen = getattr(self, "optional", None)
        optional = frames.positions(() if chosen is None else chosen, names, "optional")
        directions, inputs = frames.directions(getattr(self, "monotonic_cst", None), names), []
        for index, numeric in enumerate(frames.numeric_variables(names, x)):
            variable = (
                Variable(numeric.name, categories=self._categories[index])
                if index in self._categories
                else numeric
            )
            gaps = variable.is_gap(x[:, index])
            if gaps.all():
                warnings.warn(
                    f"{variable.name} is empty in every row, so the model does not use it.", stacklevel=4
                )
            if variable.categories and directions[index]:
                raise InputError(
                    f"{variable.name} holds categories, which have no order to rise or fall along."
                )
            is_optional = index in optional or bool(gaps.any())
            inputs.append(replace(variable, optional=is_optional, direction=directions[index]))
        return tuple(inputs)

    def _training_data(
        self, X: Any, y: Any, groups: Any, sample_weight: Any = None, sites: Any = None
    ) -> tuple[Dataset, Array]:
        """And the place in it of each given row; −1 for one that was left out."""
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        X, y = frames.as_pandas(X), frames.as_pandas(y)
        self._categories = frames.find_categories(X)
        x = frames.coded_matrix(X, self._categories, self, fewest_rows=3, gaps=self._takes_gaps)
        if x is X and not hasattr(self, "feature_names_in_"):
            self.n_features_in_ = x.shape[1]
        else:
            validate_data(self, X, skip_check_array=True)
        targets = (
            y
            if frames.is_plain(y)
            else check_array(
                y,
                dtype=np.float64,
                ensure_2d=False,
                ensure_all_finite="allow-nan",
                estimator=self,
                input_name="y",
            )
        )
        if len(x) != len(targets) or groups is not None or sites is not None:
            check_consistent_length(x, targets, groups, sites)
        self._flat_target = targets.ndim == 1
        names, targets = frames.target_names(y, targets.shape), targets.reshape(len(x), -1)
        if np.isnan(targets).any() and not (self._takes_gaps and len(names) > 1):
            raise InputError("Input y contains NaN. Drop the rows in which the target was not measured.")
        empty = [name for name, column in zip(names, targets.T, strict=True) if np.isnan(column).all()]
        if empty:
            raise InputError(f"Input y contains NaN in every row of {listing(empty)}.")
        inputs = self._inputs(frames.input_names(X, x.shape[1]), x)
        for rows, problem, _ in impossible(
            {v.name: column for v, column in zip(inputs, x.T, strict=True) if v.quantity}
        ):
            raise InputError(
                f"X is impossible at position {rows.argmax()}: {problem}. Correct or drop that row."
            )
        # Copied, as the model is finished later and the caller may change the arrays meanwhile.
        data = Dataset(
            inputs,
            frames.numeric_variables(names, targets),
            x.copy(),
            targets.copy(),
            np.zeros(len(x), dtype=int),
        )
        labels = None if groups is None else np.asarray(groups, dtype=object).ravel()
        if sites is not None:
            texts = np.array([category_text(site) for site in np.asarray(sites, dtype=object).ravel()])
            if (texts == "").any():
                raise InputError(
                    f"sites is empty at position {(texts == '').argmax()}. Name each row's site."
                )
            data = replace(data, sites=sites_without_twins(numbered_labels(texts), x, targets))
        place = np.arange(len(x))
        if self._takes_gaps:
            given = _checked_weights(sample_weight, len(x))
            usable = data.measured.any(axis=1) & ~np.isnan(targets).all(axis=1)
            if not usable.any():
                raise InputError("No row has both an input and a target.")
            if not usable.all():
                warnings.warn(
                    f"Left out {counted(int((~usable).sum()), 'row')} with no input or no target.",
                    stacklevel=3,
                )
            named = np.column_stack(
                [data.fold_groups, data.fold_groups if labels is None else numbered_labels(labels)]
            )
            rows, weights, place = _canonical(x, targets, usable * (1.0 if given is None else given), named)
            data, labels = (
                replace(data.take(rows), sample_weight=weights),
                None if labels is None else labels[rows],
            )
        for name, column in zip(names, data.y.T, strict=True):
            if data.sites is not None and len(np.unique(data.sites[~np.isnan(column)])) < 2:
                raise InputError(
                    f"{name} was measured at only one site, so none can be held out. Leave out sites."
                )
        # Limits that a scaler has changed still tell the soils apart.
        group_numbers, self.grouping_ = find_groups(data.x, data.y, data.columns, labels)
        return replace(data, groups=group_numbers), place

    def _rows(self, X: Any) -> Dataset:
        check_is_fitted(self)
        X = frames.as_pandas(X)
        if hasattr(X, "columns"):  # names first: a missing column is the clearer message
            validate_data(self, X, reset=False, skip_check_array=True)
        x = frames.coded_matrix(X, self._categories, self, gaps=self._takes_gaps)
        if not hasattr(X, "columns"):
            validate_data(self, x, reset=False, skip_check_array=True)
        card = self._networks.card
        return Dataset(card.inputs, card.targets, x, np.empty((len(x), 0)), np.zeros(len(x)))

    def _complete_rows(self, X: Any) -> Dataset:
        """For the methods that give bare numbers, and have no note in which to explain an empty row."""
        rows = self._rows(X)
        for variable, measured in zip(rows.inputs, rows.measured.T, strict=True):
            if not variable.optional and not measured.all():
                raise InputError(
                    f"X has NaN in {variable.name} at position {measured.argmin()}, and training had none. "
                    f"To predict without it, fit with optional=[{variable.name!r}]."
                )
        some = rows.measured.any(axis=1)
        if not some.all():
            warnings.warn(
                f"X has no input at position {some.argmin()}; such rows get a typical value.", stacklevel=3
            )
        return rows

    def _shaped(self, values: Array) -> Array:
        return values[:, 0] if self._flat_target else values

    def predict(self, X: Any) -> Array:
        """Bare predictions. `predict_table` also tells whether the model knows such rows.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            With the columns that `fit` had.

        Returns
        -------
        array of shape (rows,) or (rows, targets)
            Shaped as `y` was.
        """
        rows = self._complete_rows(X)
        for _, problem, _ in impossible({v.name: rows.columns[v.name] for v in rows.inputs if v.quantity}):
            warnings.warn(
                f"X holds impossible soils ({problem}); their predictions mean nothing.", stacklevel=2
            )
        return self._shaped(over_unknown_categories(partial(central_predictions, self._networks), rows))

    def predict_table(self, X: Any) -> pd.DataFrame:
        """Predictions with their intervals, domain test and notes.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            With the columns that `fit` had. A DataFrame may spell them as a file may.

        Returns
        -------
        DataFrame
            The result columns of `nnclay predict`, under the index of `X`.
        """
        check_is_fitted(self)
        X = frames.as_pandas(X)
        named = self._is_named(X)
        if named and not set(self.feature_names_in_) <= set(X.keys()):
            return self.surrogate_.predict_table(X)  # under other spellings
        results = self.surrogate_.predict(X if named else self._rows(X).columns)
        return pd.DataFrame(results, index=X.index if hasattr(X, "iloc") else None)

    def _is_named(self, X: Any) -> bool:
        return hasattr(X, "keys") and hasattr(self, "feature_names_in_")

    def _by_name(self, X: Any) -> Any:
        """X as a `Model` takes it."""
        X = frames.as_pandas(X)
        if self._is_named(X):
            return X
        return pd.DataFrame(self._rows(X).columns, index=X.index if hasattr(X, "iloc") else None)

    def gradient(self, X: Any) -> pd.DataFrame:
        """As `Model.gradient`, for X as `predict` takes it."""
        return self.surrogate_.gradient(self._by_name(X))

    @property
    def card(self) -> ModelCard:
        """As `Model.card`."""
        return self.surrogate_.card

    def at_level(self, level: float) -> Model:
        """As `Model.at_level`."""
        return self.surrogate_.at_level(level)

    def predict_records(self, records: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """As `Model.predict_records`."""
        return self.surrogate_.predict_records(records)

    def to_estimator(self, target: str | None = None) -> ModelRegressor:
        """As `Model.to_estimator`. Unlike this estimator, the result survives `fit` and `clone`."""
        return self.surrogate_.to_estimator(target)

    def sobol(
        self, distributions: Mapping[str, Any] | None = None, samples: int = 4096, seed: int = 0
    ) -> pd.DataFrame:
        """As `Model.sobol`."""
        return self.surrogate_.sobol(distributions, samples, seed)

    def suggest(
        self, n: int = 10, ranges: Mapping[str, Any] | None = None, tested: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """As `Model.suggest`."""
        return self.surrogate_.suggest(n, ranges, None if tested is None else self._by_name(tested), seed)

    def predict_interval(self, X: Any, level: float | None = None) -> tuple[Array, Array]:
        """The bounds of each prediction's interval.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            With the columns that `fit` had.
        level : float, default=None
            From 0.5 to 0.99. By default, the estimator's.

        Returns
        -------
        lower, upper : arrays
            Each shaped as the result of `predict`.
        """
        rows = self._complete_rows(X)
        if self.level is None:
            raise InputError(
                f"Intervals take five more fits. Ask for them: {type(self).__name__}(level=0.9)."
            )
        if self.surrogate_.interval is None:
            raise InputError(f"The model was fitted on too few rows for intervals of level {self.level}.")
        model = self.surrogate_.at_level(self.level if level is None else level)

        def bounds(known: Dataset) -> Array:
            results = model.compute(known.columns)
            return np.array(
                [np.column_stack([results[f"{t}_{end}"] for t in rows.target_names]) for end in ("lo", "hi")]
            )

        lower, upper = over_unknown_categories(bounds, rows)
        return self._shaped(lower), self._shaped(upper)

    def to_torch(self) -> torch.nn.Module:
        """As `Model.to_torch`."""
        check_is_fitted(self)
        return self._networks.to_torch()

    def export(
        self, path: StrPath, float32: bool = False, compact: bool = False, gradient: bool = False
    ) -> None:
        """As `Model.export`."""
        self.surrogate_.export(path, float32, compact, gradient)
