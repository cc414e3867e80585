"""The scikit-learn estimators."""

from __future__ import annotations

import logging
import warnings
from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, check_consistent_length, check_is_fitted, validate_data

from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.interop.export import export_model
from nnclay.model.card import Variable
from nnclay.model.interval import DEFAULT_LEVEL, require_level
from nnclay.model.ops import Array
from nnclay.model.surrogate import Surrogate
from nnclay.soil.checks import impossible
from nnclay.training import frames
from nnclay.training.assembly import assemble, central_predictions, fit_default
from nnclay.training.dataset import Dataset
from nnclay.training.leaks import leak_warnings
from nnclay.training.levenberg_marquardt import Schedule
from nnclay.training.result import HISTORY_COLUMNS
from nnclay.training.single import BAYES_MU, NetworkFit, ScaledData, Split, fit_least_squares, fit_torch
from nnclay.training.soils import find_soils
from nnclay.training.spec import NetworkSpec, require
from nnclay.training.splits import divide
from nnclay.training.threads import single_thread

if TYPE_CHECKING:
    import torch

# Below this many multiplications per epoch, more BLAS threads only slow Levenberg-Marquardt down.
_THREADS_PAY_FROM = 2e9


class _Regressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    random_state: Any
    surrogate_: Surrogate

    def _seed(self) -> int:
        return int(check_random_state(self.random_state).randint(2**31 - 1))

    def _training_data(self, X: Any, y: Any, groups: Any) -> Dataset:
        if y is None:
            raise ValueError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        self._categories = frames.find_categories(X)
        x = frames.coded_matrix(X, self._categories, self, fewest_rows=3)
        validate_data(self, X, skip_check_array=True)
        targets = check_array(y, dtype=np.float64, ensure_2d=False, estimator=self, input_name="y")
        check_consistent_length(x, targets, groups)
        self._flat_target = targets.ndim == 1
        names, targets = frames.target_names(y, targets.shape), targets.reshape(len(x), -1)
        inputs = tuple(
            Variable(name, categories=self._categories[i])
            if i in self._categories
            else frames.numeric_variable(name, x[:, i])
            for i, name in enumerate(frames.input_names(X, x.shape[1]))
        )
        quantities = {v.name: column for v, column in zip(inputs, x.T, strict=True) if v.quantity}
        for rows, problem in impossible(quantities):
            raise InputError(
                f"X is impossible at position {rows.argmax()}: {problem}. Correct or drop that row."
            )
        labels = None if groups is None else np.asarray(groups, dtype=object).ravel()
        soils, self.grouping_ = find_soils(x, quantities, labels)
        return Dataset(inputs, tuple(map(frames.numeric_variable, names, targets.T)), x, targets, soils)

    def _rows(self, X: Any) -> Dataset:
        check_is_fitted(self, "surrogate_")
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
        for _, problem in impossible({v.name: rows.columns[v.name] for v in rows.inputs if v.quantity}):
            warnings.warn(
                f"X holds impossible soils ({problem}); their predictions mean nothing.", stacklevel=2
            )
        return self._shaped(central_predictions(self.surrogate_, rows))

    def predict_table(self, X: Any) -> pd.DataFrame:
        """The columns of `nnclay predict`: prediction, interval, `in_domain` and `note`."""
        check_is_fitted(self, "surrogate_")
        named = hasattr(X, "keys") and hasattr(self, "feature_names_in_")
        results = self.surrogate_.predict(X if named else self._rows(X).columns)
        return pd.DataFrame(results, index=X.index if hasattr(X, "iloc") else None)

    def export(self, path: StrPath, float32: bool = False) -> None:
        """Write the model as .onnx, .xlsx or a .npz checkpoint."""
        check_is_fitted(self, "surrogate_")
        export_model(self.surrogate_, path, float32)


class SurrogateRegressor(_Regressor):
    """The recommended model: an ensemble of neural networks with intervals and a domain test.

    `level` is the share of new soils that the intervals should cover. After `fit`, `shares_` holds each
    kind of network's share and `grouping_` says how soils were told apart.

    >>> import numpy as np
    >>> X = np.random.default_rng(0).uniform(1, 2, (40, 2))
    >>> model = SurrogateRegressor(random_state=0).fit(X, X[:, 0] * X[:, 1])
    >>> print(model.predict([[1.5, 1.6]]).round(1))
    [2.4]
    """

    def __init__(self, level: float = DEFAULT_LEVEL, random_state: Any = None) -> None:
        self.level = level
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        """`groups` names each row's soil. Without it, identical Atterberg limits mean one soil."""
        require_level(self.level)
        data = self._training_data(X, y, groups)
        logging.getLogger("nnclay").info("%d soils, %s.", data.n_soils, self.grouping_)
        for warning in leak_warnings(data):
            warnings.warn(warning, stacklevel=2)
        fit = fit_default(data, self._seed(), self.level)
        self.surrogate_, self.shares_ = fit.surrogate, fit.shares
        return self

    def predict_interval(self, X: Any, level: float | None = None) -> tuple[Array, Array]:
        """Lower and upper bounds, at the fitted level unless another is given."""
        rows = self._rows(X)
        if self.surrogate_.interval is None:
            raise InputError(f"The model was fitted on too few rows for intervals of level {self.level}.")
        results = self.surrogate_.at_level(self.level if level is None else level).compute(rows.columns)
        lower, upper = (
            np.column_stack([results[f"{t}_{end}"] for t in rows.target_names]) for end in ("lo", "hi")
        )
        return self._shaped(lower), self._shaped(upper)


class _SingleNetwork(_Regressor):
    hidden: Any

    def _hidden(self) -> tuple[int, ...]:
        return tuple(self.hidden) if np.iterable(self.hidden) else (self.hidden,)

    def _split(self, data: Dataset, shares: list[float], by_soil: bool, seed: int) -> Split:
        require(
            "The held-out shares",
            shares,
            min(shares) >= 0 and sum(shares) < 1,
            "0 or more, and below 1 in all",
        )
        return divide(data.soils if by_soil else np.arange(len(data)), shares, np.random.default_rng(seed))

    def _keep(self, data: Dataset, spec: NetworkSpec, split: Split, fit: NetworkFit) -> Self:
        self.surrogate_ = replace(assemble(data, (fit.member,), f"One network: {spec}."), floor=None)
        self.network_, self.split_ = fit.result.network, tuple(split)
        self.history_ = pd.DataFrame(fit.result.history, columns=list(HISTORY_COLUMNS))
        self.best_epoch_, self.stop_reason_ = fit.result.best_epoch, fit.result.stop_reason
        return self

    def to_torch(self) -> torch.nn.Module:
        """A module from inputs to targets in their own units. Categories must be coded as indicators."""
        check_is_fitted(self, "surrogate_")
        return self.surrogate_.members[0].unscaled_network().to_torch()


def _given_split(split: Any, rows: int) -> Split:
    parts = [np.asarray([] if part is None else part).ravel() for part in split]
    parts = [np.flatnonzero(part) if part.dtype == bool and len(part) == rows else part for part in parts]
    every = np.concatenate(parts) if parts else np.empty(0)
    sound = (
        len(parts) == 3 and len(parts[0]) and all(part.dtype.kind in "iu" or not len(part) for part in parts)
    )
    if not sound or every.min() < 0 or every.max() >= rows or len(np.unique(every)) < len(every):
        raise InputError(
            f"split must be (train, validation, test): row indices from 0 to {rows - 1}, none used twice, "
            "with at least one for training."
        )
    return [part.astype(int) for part in parts]


class FitNetRegressor(_SingleNetwork):
    """MATLAB's `fitnet`: one network trained as by `trainlm` (trainer="lm") or `trainbr` ("bayes").

    The other parameters are those of MATLAB's `trainParam` and `divideParam`. `mu` defaults to 0.001,
    or 0.005 for "bayes", which trains on the validation rows too. After `fit` there are `history_`,
    `best_epoch_`, `stop_reason_`, `split_` and `network_`.
    """

    def __init__(
        self,
        hidden: int | tuple[int, ...] = 9,
        hidden_transfer: str = "tansig",
        output_transfer: str = "purelin",
        max_epochs: int = 1000,
        random_state: Any = None,
        *,
        trainer: str = "lm",
        validation_fraction: float = 0.15,
        test_fraction: float = 0.15,
        max_fail: int = 6,
        goal: float = 0.0,
        min_grad: float = 1e-7,
        mu: float | None = None,
        mu_dec: float = 0.1,
        mu_inc: float = 10.0,
        mu_max: float = 1e10,
    ) -> None:
        self.hidden = hidden
        self.hidden_transfer = hidden_transfer
        self.output_transfer = output_transfer
        self.max_epochs = max_epochs
        self.random_state = random_state
        self.trainer = trainer
        self.validation_fraction = validation_fraction
        self.test_fraction = test_fraction
        self.max_fail = max_fail
        self.goal = goal
        self.min_grad = min_grad
        self.mu = mu
        self.mu_dec = mu_dec
        self.mu_inc = mu_inc
        self.mu_max = mu_max

    def _schedule(self) -> Schedule:
        require("trainer", self.trainer, self.trainer in ("lm", "bayes"), "'lm' or 'bayes'")
        mu = self.mu if self.mu is not None else BAYES_MU if self.trainer == "bayes" else Schedule.mu
        require("mu", mu, mu > 0, "positive")
        require("mu_dec", self.mu_dec, 0 < self.mu_dec <= 1, "above 0 and at most 1")
        require("mu_inc", self.mu_inc, self.mu_inc > 1, "above 1")
        require("mu_max", self.mu_max, 0 < self.mu_max < np.inf, "positive and finite")
        require(
            "max_fail", self.max_fail, isinstance(self.max_fail, Integral) and self.max_fail > 0, "1 or more"
        )
        return Schedule(
            self.max_epochs,
            self.goal,
            self.max_fail,
            self.min_grad,
            mu,
            self.mu_dec,
            self.mu_inc,
            self.mu_max,
        )

    def fit(self, X: Any, y: Any, initial: Any = None, split: Any = None, groups: Any = None) -> Self:
        """`initial` is [(W1, b1), (W2, b2)] with W as (out, in); `split` is (train, validation, test).

        Without `split`, rows are divided at random as in MATLAB, or in whole soils if `groups` is given.
        """
        schedule = self._schedule()
        spec = NetworkSpec(
            self.trainer, self._hidden(), self.hidden_transfer, self.output_transfer, self.max_epochs
        )
        data, seed = self._training_data(X, y, groups), self._seed()
        shares = [self.validation_fraction * (self.trainer == "lm"), self.test_fraction]
        parts = (
            self._split(data, shares, groups is not None, seed)
            if split is None
            else _given_split(split, len(data))
        )
        scaled = ScaledData.of(data, spec)
        small = len(data) * scaled.architecture(spec).n_weights ** 2 < _THREADS_PAY_FROM
        with single_thread() if small else nullcontext():
            fit = fit_least_squares(scaled, spec, parts, seed + 1, schedule, initial)
        self.effective_weights_ = fit.result.effective_weights
        return self._keep(data, spec, parts, fit)


class TorchMLPRegressor(_SingleNetwork):
    """A multilayer perceptron trained in PyTorch by "adamw" or "lbfgs".

    Training stops when the error on `validation_fraction` of the soils has not fallen for `patience`
    epochs; a fraction of 0 turns that off. `device` is "cpu", "cuda", "auto" or any PyTorch device.
    """

    def __init__(
        self,
        hidden: int | tuple[int, ...] = (32, 32),
        hidden_transfer: str = "tanh",
        *,
        optimizer: str = "adamw",
        learning_rate: float = 0.01,
        weight_decay: float = 1e-3,
        max_epochs: int = 500,
        batch_size: int = 256,
        validation_fraction: float = 0.15,
        patience: int = 40,
        device: str = "cpu",
        random_state: Any = None,
    ) -> None:
        self.hidden = hidden
        self.hidden_transfer = hidden_transfer
        self.optimizer = optimizer
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.max_epochs = max_epochs
        self.batch_size = batch_size
        self.validation_fraction = validation_fraction
        self.patience = patience
        self.device = device
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None) -> Self:
        settings = self.get_params() | {"hidden": self._hidden()}
        del settings["random_state"], settings["validation_fraction"]
        spec = NetworkSpec("torch", **settings)
        data, seed = self._training_data(X, y, groups), self._seed()
        split = self._split(data, [self.validation_fraction], True, seed)
        return self._keep(
            data, spec, split, fit_torch([ScaledData.of(data, spec)], spec, [split], [seed + 1])[0]
        )
