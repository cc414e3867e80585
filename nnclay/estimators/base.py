"""What the scikit-learn estimators share: checking input, predicting and exporting."""

from __future__ import annotations

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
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
from nnclay.decisions import Decision, decision_records
from nnclay.errors import InputError, counted, listing
from nnclay.estimators import frames
from nnclay.files import StrPath
from nnclay.models.base import Model
from nnclay.models.networks import NetworkModel
from nnclay.models.regressor import ModelRegressor, ScoresWithGaps
from nnclay.soil.checks import impossible
from nnclay.soil.evidence import ABOUT_SOIL, if_not_soil
from nnclay.soil.quantities import labelled
from nnclay.training.pipeline import InnerTest, central_predictions, with_caveat, with_intervals
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.deciding import on_groups, with_design
from nnclay.training.preparation.design import Design, Stated
from nnclay.training.preparation.given_folds import (
    fold_count,
    parts_of_cv,
    require_usable_split,
    split_warnings,
    with_split,
)
from nnclay.training.preparation.grouping import (
    find_groups,
    identical_rows,
    numbered_labels,
    sites_without_twins,
)
from nnclay.training.preparation.held_out import fold_method, held_out_predictions, outer_folds
from nnclay.training.preparation.splits import seed_for
from nnclay.training.preparation.times import index_warnings, restart_warnings, time_order
from nnclay.training.uncertainty.neighbours import neighbour_warning

if TYPE_CHECKING:
    import torch


def over_unknown_categories(predict: Callable[[Dataset], Array], rows: Dataset, column: int = 0) -> Array:
    """Predict the rows, giving an unknown category the mean of the predictions for all known ones.

    In cross-validation, a category may occur in the test fold alone.
    """
    for index, variable in enumerate(rows.inputs[column:], column):
        unknown = rows.x[:, index] == UNKNOWN_CODE
        if variable.categories and unknown.any():
            here = unknown[:, None] & (np.arange(len(rows.inputs)) == index)
            variants = (
                replace(rows, x=np.where(here, code, rows.x)) for code in range(len(variable.categories))
            )
            return np.mean(
                [over_unknown_categories(predict, variant, index + 1) for variant in variants], axis=0
            )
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
    """Merge equal rows and sort them. Returns their indices, their summed weights, and where each given row
    went.

    A row of weight 0 goes to −1. The fit then depends neither on the order of the rows, nor on whether a
    weight of 2 is written as a repeated row.
    """
    used = np.flatnonzero(weights)
    used = used[np.lexsort(np.hstack([x, y])[used].T)]
    twins = identical_rows(np.column_stack([x, y, labels])[used])
    place = np.full(len(x), -1)
    place[used] = twins
    return used[np.unique(twins, return_index=True)[1]], np.bincount(twins, weights[used]), place


def _usable_rows(
    data: Dataset, labels: Array | None, sample_weight: Any, apart: list[Array]
) -> tuple[Array, Array, Array]:
    """Leave out the rows with no input or no target, with a warning, and return `_canonical` of the rest.

    Rows are merged only if they also agree in each of the arrays `apart`.
    """
    given = _checked_weights(sample_weight, len(data))
    usable = data.measured.any(axis=1) & ~np.isnan(data.y).all(axis=1)
    if not usable.any():
        raise InputError("No row has both an input and a target.")
    if not usable.all():
        warnings.warn(
            f"Left out {counted(int((~usable).sum()), 'row')} with no input or no target.", stacklevel=4
        )
    groups = data.fold_groups if labels is None else numbered_labels(labels)
    weights = usable.astype(float) if given is None else usable * given
    return _canonical(data.x, data.y, weights, np.column_stack([data.fold_groups, groups, *apart]))


def _with_design_of_given_rows(data: Dataset, place: Array) -> Dataset:
    """Decide the design with the repeats that were merged. Without them, levels would look evenly used."""
    given = np.sort(place[place >= 0])
    if len(given) == len(data):
        return with_design(data)
    decided = with_design(data.take(given))
    return replace(
        data, inputs=decided.inputs, design=decided.design.take(np.unique(given, return_index=True)[1])
    )


def _require_measured(names: list[str], targets: Array, gaps_allowed: bool) -> None:
    if np.isnan(targets).any() and not gaps_allowed:
        raise InputError("Input y contains NaN. Drop the rows in which the target was not measured.")
    empty = [name for name, column in zip(names, targets.T, strict=True) if np.isnan(column).all()]
    if empty:
        raise InputError(f"Input y contains NaN in every row of {listing(empty)}.")


def _numbered_sites(sites: Any, data: Dataset) -> Array:
    texts = np.array([category_text(site) for site in np.asarray(sites, dtype=object).ravel()])
    if (texts == "").any():
        raise InputError(f"sites is empty at position {(texts == '').argmax()}. Name each row's site.")
    return sites_without_twins(numbered_labels(texts), data.x, data.y)


def _soil_quantities(inputs: tuple[Variable, ...], x: Array) -> dict[str, Array]:
    return {variable.name: column for variable, column in zip(inputs, x.T, strict=True) if variable.quantity}


class Regressor(ScoresWithGaps, BaseEstimator):
    """The methods that the three estimators share, besides scikit-learn's own.

    Once fitted, an estimator also has the `card` and every other method of `Model`.
    """

    random_state: Any
    level: Any
    cv: Any
    time: Any
    soil: Any
    _soil: Decision | None = None
    _time_column: str | None = None
    _table_rows: int | None = None
    _takes_gaps = True

    @cached_property
    def surrogate_(self) -> NetworkModel:
        """The fitted model.

        It is finished on first use, since finding the domain can take longer than training.
        """
        check_is_fitted(self)
        return NetworkModel.of(self.__dict__.pop("_finish")())

    def _set_model(self, networks: Surrogate, finish: Callable[[], Surrogate] | None = None) -> None:
        """Keep a fit. `networks` is enough for `predict`, and `finish` later adds the domain and the card."""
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
        return {
            name: value for name, value in super().__getstate__().items() if name != "_networks"
        } | finished

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self._takes_gaps
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the parameters that an older pickle lacks their defaults."""
        defaults = {name: p.default for name, p in inspect.signature(type(self)).parameters.items()}
        fitted = {"_networks": state["surrogate_"]} if "surrogate_" in state else {}
        super().__setstate__(defaults | state | fitted)

    def _seed(self) -> int:
        if isinstance(self.random_state, int):
            return _first_draw(self.random_state)
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    @property
    def _is_soil(self) -> bool:
        return self._soil is not None and self._soil.decided == ABOUT_SOIL

    def _as_meant(self, data: Dataset) -> Dataset:
        """The dataset with any special meaning that this estimator gives its columns."""
        return data

    def _inputs(self, names: list[str], x: Array) -> tuple[Variable, ...]:
        chosen = getattr(self, "optional", None)
        optional = frames.positions(() if chosen is None else chosen, names, "optional")
        directions, inputs = frames.directions(getattr(self, "monotonic_cst", None), names), []
        for index, variable in enumerate(frames.numeric_variables(names, x, self._is_soil)):
            if index in self._categories:
                variable = Variable(variable.name, categories=self._categories[index])
            gaps = variable.is_gap(x[:, index])
            if gaps.all():
                warnings.warn(
                    f"{variable.name} is empty in every row, so the model does not use it.", stacklevel=5
                )
            if variable.categories and directions[index]:
                raise InputError(
                    f"{variable.name} holds categories, which have no order to rise or fall along."
                )
            is_optional = index in optional or bool(gaps.any())
            inputs.append(replace(variable, optional=is_optional, direction=directions[index]))
        return tuple(inputs)

    def _checked_arrays(self, X: Any, y: Any, stated: Stated) -> tuple[Array, Array]:
        """Validate X and y as scikit-learn does, and return them as numbers, with categories as codes."""
        self._categories = frames.find_categories(X, stated, self._is_soil)
        x = frames.coded_matrix(X, self._categories, self, fewest_rows=3, gaps=self._takes_gaps)
        if x is X and not hasattr(self, "feature_names_in_"):
            self.n_features_in_ = x.shape[1]
        else:
            validate_data(self, X, skip_check_array=True)
        if frames.is_plain(y):
            return x, y
        return x, check_array(
            y,
            dtype=np.float64,
            ensure_2d=False,
            ensure_all_finite="allow-nan",
            estimator=self,
            input_name="y",
        )

    def _ungrouped_data(self, X: Any, y: Any, groups: Any, sites: Any) -> Dataset:
        """X and y as a dataset, checked for gaps and impossible values. Its groups are still to be found."""
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        X, y = frames.as_pandas(X), frames.as_pandas(y)
        self._soil, stated = frames.soil_of(X, y, self.soil), frames.stated_by(self, X)
        x, targets = self._checked_arrays(X, y, stated)
        if len(x) != len(targets) or groups is not None or sites is not None:
            check_consistent_length(x, targets, groups, sites)
        self._flat_target = targets.ndim == 1
        names, targets = frames.target_names(y, targets.shape), targets.reshape(len(x), -1)
        _require_measured(names, targets, gaps_allowed=self._takes_gaps and len(names) > 1)
        inputs = self._inputs(frames.input_names(X, x.shape[1]), x)
        for rows, problem, _ in impossible(_soil_quantities(inputs, x)):
            raise InputError(
                f"X is impossible at position {rows.argmax()}: {problem}. Correct or drop that row."
                + if_not_soil(self._soil)
            )
        # Copied, as the model is finished later and the caller may change the arrays meanwhile.
        variables = frames.numeric_variables(names, targets, self._is_soil)
        data = Dataset(inputs, variables, x.copy(), targets.copy(), np.zeros(len(x), dtype=int))
        return replace(data, design=Design(stated=stated))

    def _training_data(
        self, X: Any, y: Any, groups: Any, sample_weight: Any = None, sites: Any = None
    ) -> tuple[Dataset, Array]:
        """The dataset to train on, and the place in it of each given row, which is −1 for one left out."""
        X = frames.as_pandas(X)
        self._time_column = self.time if isinstance(self.time, str) else None
        times = self._times(X)
        data = self._ungrouped_data(self._without_time(X), y, groups, sites)
        doubts = index_warnings(X) if self.time is True else []
        if times is not None:
            numbered = [numbered_labels(np.ravel(named)) for named in (groups, sites) if named is not None]
            doubts = restart_warnings(
                frames.column_or_index(X, self.time, "time"), np.column_stack([data.x, *numbered]), self.time
            )
        times = np.arange(len(data)) if self.time is True else times
        count, parts = fold_count(self.cv), None
        if self.cv is not None and count is None:
            parts = parts_of_cv(self.cv, X, y, sites if groups is None else groups, self._seed())
        labels = None if groups is None else np.asarray(groups, dtype=object).ravel()
        if sites is not None:
            data = replace(data, sites=_numbered_sites(sites, data))
        place = np.arange(len(data))
        if self._takes_gaps:
            apart = [values for values in (parts, times) if values is not None]
            rows, weights, place = _usable_rows(data, labels, sample_weight, apart)
            data = replace(data.take(rows), sample_weight=weights)
            labels, parts, times = (
                None if values is None else values[rows] for values in (labels, parts, times)
            )
        for name, column in zip(data.target_names, data.y.T, strict=True):
            if data.sites is not None and len(np.unique(data.sites[~np.isnan(column)])) < 2:
                raise InputError(
                    f"{name} was measured at only one site, so none can be held out. Leave out sites."
                )
        # Atterberg limits that a scaler has changed still tell the soils apart.
        group_numbers, self.grouping_ = find_groups(
            data.x, data.y, data.columns if self._is_soil else {}, labels
        )
        data = with_split(replace(data, groups=group_numbers), count, parts, times)
        require_usable_split(data)
        data = _with_design_of_given_rows(self._as_meant(data), place)
        self.decisions_ = decision_records(self._decisions(data, place, labels is not None))
        self._table_rows = len(data)  # a fold must get the defaults of the whole table
        for warning in doubts + split_warnings(data, labels is not None):
            warnings.warn(warning, stacklevel=3)
        return data, place

    def _decisions(self, data: Dataset, place: Array, groups_are_given: bool) -> Iterator[Decision]:
        assert self._soil is not None
        yield self._soil
        for name in (variable.name for variable in data.inputs + data.targets if variable.quantity):
            yield Decision(
                "soil quantity", name, labelled(name), "Its name and its values fit.", "soil=False"
            )
        repeats = int((place >= 0).sum()) - len(data)
        if repeats:
            evidence = f"{counted(repeats, 'row')} equal an earlier one in every input and target."
            yield Decision("repeated rows", "", "merged into weights", evidence, "groups=…, one for each row")
        yield on_groups(data, self.grouping_, groups_are_given)
        yield from data.design.decisions

    def _times(self, X: Any) -> Array | None:
        """Each row's rank in time, if `time` names a column of X or its index."""
        if self.time is None or isinstance(self.time, bool):
            return None
        if not isinstance(self.time, str):
            raise InputError("time must be the name of a column of X, or True if its rows are in time order.")
        return time_order(frames.column_or_index(X, self.time, "time"), self.time)

    def _without_time(self, X: Any) -> Any:
        X = frames.as_pandas(X)
        has_time = self._time_column is not None and self._time_column in getattr(X, "columns", ())
        return X.drop(columns=self._time_column) if has_time else X

    def _with_stated_error(
        self, model: Surrogate, data: Dataset, place: Array, test: InnerTest, seed: int
    ) -> Surrogate:
        """Set the model's error and intervals on the user's split, if any, and warn if they flatter it."""
        prepared, held_out = test.prepared, test.held_out
        if data.split is not None:
            folds = outer_folds(data, seed)
            predictors = [
                self._predictor_for(data.take(fold.train), seed_for(seed, 2, number))
                for number, fold in enumerate(folds)
            ]
            held_out = held_out_predictions(data, folds, predictors, prepared.with_probes())
            model = with_intervals(
                model, prepared, held_out, fold_method(data, folds), self.level, test.refit
            )
        given = np.sort(place[place >= 0])
        if len(given) > len(data):  # repeated rows were merged for the fit, but each counts in the errors
            every = replace(test, held_out=held_out).with_repeats(given)
            method = model.card.error["method"]
            model = with_intervals(model, every.prepared, every.held_out, method, self.level, every.refit)
        positions = np.unique(place, return_index=True)[1][-len(data) :]
        warning = neighbour_warning(prepared.data, positions, held_out[: len(data)], test.refit)
        if warning:
            warnings.warn(warning, stacklevel=3)
        return with_caveat(model, warning)

    def _rows(self, X: Any) -> Dataset:
        check_is_fitted(self)
        X = self._without_time(X)
        if hasattr(X, "columns"):  # names first: a missing column is the clearer message
            validate_data(self, X, reset=False, skip_check_array=True)
        x = frames.coded_matrix(X, self._categories, self, gaps=self._takes_gaps)
        if not hasattr(X, "columns"):
            validate_data(self, x, reset=False, skip_check_array=True)
        card = self._networks.card
        return Dataset(card.inputs, card.targets, x, np.empty((len(x), 0)), np.zeros(len(x)))

    def _complete_rows(self, X: Any) -> Dataset:
        """The rows of X, refusing a gap in a required input. Bare predictions have no note to explain one."""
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
        """Predict plain numbers. `predict_table` also tells whether each row is in the model's domain.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            The rows, with the columns that `fit` had.

        Returns
        -------
        array of shape (rows,) or (rows, targets)
            The predictions, with the shape that `y` had.
        """
        rows = self._complete_rows(X)
        for _, problem, _ in impossible(_soil_quantities(rows.inputs, rows.x)):
            warnings.warn(
                f"X holds impossible soils ({problem}); their predictions mean nothing."
                + if_not_soil(self._soil),
                stacklevel=2,
            )
        return self._shaped(over_unknown_categories(partial(central_predictions, self._networks), rows))

    def predict_table(self, X: Any) -> pd.DataFrame:
        """Predictions with their intervals, domain test and notes.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            The rows, with the columns that `fit` had. A DataFrame may spell them as a file may.

        Returns
        -------
        DataFrame
            The result columns of `nnclay predict`, under the index of `X`.
        """
        check_is_fitted(self)
        X = self._without_time(X)
        named = self._is_named(X)
        if named and not set(self.feature_names_in_) <= set(X.keys()):
            return self.surrogate_.predict_table(X)  # under other spellings
        results = self.surrogate_.predict(X if named else self._columns(X))
        return pd.DataFrame(results, index=X.index if hasattr(X, "iloc") else None)

    def _columns(self, X: Any) -> dict[str, Array]:
        """The columns of an array under the model's names, with categories as they were given."""
        columns = self._rows(X).columns
        given = {index: pd.DataFrame(X).iloc[:, index].to_numpy() for index in self._categories}
        return {name: given.get(index, values) for index, (name, values) in enumerate(columns.items())}

    def _is_named(self, X: Any) -> bool:
        return hasattr(X, "keys") and hasattr(self, "feature_names_in_")

    def _by_name(self, X: Any) -> Any:
        """X as a `Model` takes it."""
        X = self._without_time(X)
        if self._is_named(X):
            return X
        return pd.DataFrame(self._columns(X), index=X.index if hasattr(X, "iloc") else None)

    def evaluate(self, X: Any, y: Any = None) -> pd.DataFrame:
        """The error on rows whose targets are known; see `Model.evaluate`."""
        is_one_table = y is None or isinstance(X, str | os.PathLike)
        return self.surrogate_.evaluate(X if is_one_table else self._by_name(X), y)

    def gradient(self, X: Any) -> pd.DataFrame:
        """The derivatives of the predictions by the numeric inputs; see `Model.gradient`."""
        return self.surrogate_.gradient(self._by_name(X))

    @property
    def card(self) -> ModelCard:
        """The fitted model's description: its inputs, ranges and measured error."""
        return self.surrogate_.card

    def at_level(self, level: float) -> Model:
        """The fitted model with intervals of another level; see `Model.at_level`."""
        return self.surrogate_.at_level(level)

    def predict_records(self, records: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """Predict from a list of dicts to a list of dicts; see `Model.predict_records`."""
        return self.surrogate_.predict_records(records)

    def to_estimator(self, target: str | None = None) -> ModelRegressor:
        """The fitted model as a regressor that `fit` and `clone` leave alone; see `Model.to_estimator`."""
        return self.surrogate_.to_estimator(target)

    def sobol(
        self, distributions: Mapping[str, Any] | None = None, samples: int = 4096, seed: int = 0
    ) -> pd.DataFrame:
        """The share of the variance that each input explains; see `Model.sobol`."""
        return self.surrogate_.sobol(distributions, samples, seed)

    def suggest(
        self, n: int = 10, ranges: Mapping[str, Any] | None = None, tested: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """The next tests to run; see `Model.suggest`."""
        return self.surrogate_.suggest(n, ranges, None if tested is None else self._by_name(tested), seed)

    def predict_interval(self, X: Any, level: float | None = None) -> tuple[Array, Array]:
        """The bounds of each prediction's interval.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            The rows, with the columns that `fit` had.
        level : float, default=None
            The share of new rows to cover, from 0.5 to 0.99. By default, it is the estimator's `level`.

        Returns
        -------
        lower, upper : arrays
            The bounds, each with the shape of the result of `predict`.
        """
        rows = self._complete_rows(X)
        if self.level is None:
            raise InputError(
                f"Intervals take up to five more fits. Ask for them: {type(self).__name__}(level=0.9)."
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
        """The networks as a trainable PyTorch module; see `Model.to_torch`."""
        return self.surrogate_.to_torch()

    def export(
        self, path: StrPath, float32: bool = False, compact: bool = False, gradient: bool = False
    ) -> None:
        """Write the fitted model to a file; see `Model.export`."""
        self.surrogate_.export(path, float32, compact, gradient)
