"""The estimators that fit one network."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.interval import DEFAULT_LEVEL, require_level
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.estimators.base import Regressor
from nnclay.training.pipeline import Prepared, assemble, inner_folds, predicted_on_folds
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import divide, seed_for
from nnclay.training.threads import single_thread
from nnclay.training.trainers.bayesian import BAYES_MU
from nnclay.training.trainers.levenberg_marquardt import Schedule
from nnclay.training.trainers.network_fit import NetworkFit, ScaledData, Split, fit_least_squares, fit_torch
from nnclay.training.trainers.result import HistoryRow
from nnclay.training.trainers.spec import NetworkSpec, network_spec, require

if TYPE_CHECKING:
    import torch


# Below this many multiplications per epoch, more BLAS threads only slow Levenberg-Marquardt down.
_THREADS_PAY_FROM = 2e9
_STOPPED_EARLY, _VALIDATION_FRACTION = {"hidden": (32, 32), "max_epochs": 500}, 0.15


class _SingleNetwork(Regressor):
    hidden: Any

    def _train(self, data: Dataset, seed: int) -> NetworkFit:
        """With whole groups held out for an early stop."""
        raise NotImplementedError

    def _predictor_for(self, data: Dataset, seed: int) -> Callable[[Dataset], Array]:
        return self._train(data, seed).predict

    def _split(self, data: Dataset, shares: list[float], by_soil: bool, seed: int) -> Split:
        require(
            "The held-out shares",
            shares,
            min(shares) >= 0 and sum(shares) < 1,
            "0 or more, and below 1 in all",
        )
        if not any(shares):
            return [np.arange(len(data)), *(np.arange(0) for _ in shares)]
        return divide(
            data.fold_groups if by_soil else np.arange(len(data)), shares, np.random.default_rng(seed)
        )

    def _keep(self, data: Dataset, spec: NetworkSpec, split: Split, fit: NetworkFit, seed: int) -> Self:
        prepared, held_out, level = Prepared.of(data, fit.imputer), None, self.level or DEFAULT_LEVEL
        if self.level is not None:
            require_level(self.level)
            folds = inner_folds(data, seed)
            fits = [self._train(data.take(~fold), seed_for(seed, index)) for index, fold in enumerate(folds)]
            held_out = predicted_on_folds(prepared, folds, fits)

        def finish() -> Surrogate:
            return replace(
                assemble(prepared, (fit.member,), f"One network: {spec}.", held_out, level), floor=None
            )

        self._set_model(
            Surrogate(ModelCard("the model", data.inputs, data.targets), (fit.member,), imputer=fit.imputer),
            finish,
        )
        self.network_, self.split_, self._history = fit.result.network, tuple(split), fit.result.history
        self.best_epoch_, self.stop_reason_ = fit.result.best_epoch, fit.result.stop_reason
        return self

    @cached_property
    def history_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return pd.DataFrame(self._history, columns=list(HistoryRow._fields))

    def to_torch(self) -> torch.nn.Module:
        """A module from inputs to targets in their own units. Categories must be coded as indicators."""
        check_is_fitted(self)
        (member,) = self._networks.members
        is_plain = (
            member.network.skip is None
            and self._networks.imputer is None
            and all(isinstance(feature, str) or feature[0] == "equal" for feature in member.features)
        )
        return member.unscaled_network().to_torch() if is_plain else super().to_torch()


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
    `best_epoch_`, `stop_reason_`, `split_` and `network_`. With a `level`, five more fits give it intervals.
    """

    _takes_gaps = False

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
        level: float | None = None,
    ) -> None:
        self.level = level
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

    def _spec(self) -> NetworkSpec:
        names = ("trainer", "hidden", "hidden_transfer", "output_transfer", "max_epochs")
        return network_spec({name: getattr(self, name) for name in names})

    def _shares(self) -> list[float]:
        return [self.validation_fraction if self.trainer == "lm" else 0.0, self.test_fraction]

    def _train(self, data: Dataset, seed: int, parts: Split | None = None, initial: Any = None) -> NetworkFit:
        schedule, spec = self._schedule(), self._spec()
        scaled, parts = ScaledData.of(data, spec), parts or self._split(data, self._shares(), True, seed)
        small = len(data) * scaled.architecture(spec).n_weights ** 2 < _THREADS_PAY_FROM
        with single_thread() if small else nullcontext():
            return fit_least_squares(scaled, spec, parts, seed + 1, schedule, initial)

    def fit(self, X: Any, y: Any, initial: Any = None, split: Any = None, groups: Any = None) -> Self:
        """`initial` is [(W1, b1), (W2, b2)] with W as (out, in); `split` is (train, validation, test).

        Without `split`, rows are divided at random as in MATLAB, or in whole soils if `groups` is given.
        """
        (data, _), seed = self._training_data(X, y, groups), self._seed()
        parts = (
            self._split(data, self._shares(), groups is not None, seed)
            if split is None
            else _given_split(split, len(data))
        )
        fit = self._train(data, seed, parts, initial)
        self.effective_weights_ = fit.result.effective_weights
        return self._keep(data, self._spec(), parts, fit, seed)


class TorchMLPRegressor(_SingleNetwork):
    """A multilayer perceptron trained in PyTorch. Settings left at None suit the optimiser.

    "adam" trains on all rows while its rate falls to zero: (64, 64) ReLU neurons and a linear `skip` path,
    on `logs` of the inputs and `derived` soil quantities. "adamw" and "lbfgs" train a plain network of
    (32, 32) tanh neurons until the error on `validation_fraction` of the soils has not fallen for
    `patience` epochs; a fraction of 0 turns that off. The optimiser is "adam", or "adamw" once
    `weight_decay`, `validation_fraction` or `patience` is given. `device` is "cpu", "cuda", "auto" or any
    PyTorch device. With a `level`, five more fits give it intervals.
    """

    def __init__(
        self,
        hidden: int | tuple[int, ...] | None = None,
        hidden_transfer: str | None = None,
        *,
        optimizer: str | None = None,
        learning_rate: float = 0.01,
        weight_decay: float | None = None,
        max_epochs: int | None = None,
        batch_size: int | None = None,
        validation_fraction: float | None = None,
        patience: int | None = None,
        logs: bool | None = None,
        derived: bool | None = None,
        skip: bool | None = None,
        link: str = "identity",
        loss: str = "squared",
        device: str = "cpu",
        random_state: Any = None,
        optional: Any = None,
        monotonic_cst: Any = None,
        level: float | None = None,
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
        self.logs = logs
        self.derived = derived
        self.skip = skip
        self.link = link
        self.loss = loss
        self.device = device
        self.optional = optional
        self.monotonic_cst = monotonic_cst
        self.random_state = random_state
        self.level = level

    def _spec(self, data: Dataset) -> NetworkSpec:
        others = ("random_state", "validation_fraction", "optional", "monotonic_cst", "level")
        given = {
            name: own for name, own in self.get_params().items() if own is not None and name not in others
        }
        if self.validation_fraction is not None:
            given.setdefault("optimizer", "adamw")
        spec = network_spec({"trainer": "torch", **given}, any(v.direction for v in data.inputs))
        return network_spec({"trainer": "torch", **_STOPPED_EARLY, **given}) if spec.stops_early else spec

    def _parts(self, data: Dataset, seed: int) -> Split:
        share = _VALIDATION_FRACTION if self.validation_fraction is None else self.validation_fraction
        return self._split(data, [share if self._spec(data).stops_early else 0.0], True, seed)

    def _train(self, data: Dataset, seed: int) -> NetworkFit:
        spec = self._spec(data)
        return fit_torch([ScaledData.of(data, spec)], spec, [self._parts(data, seed)], [seed + 1])[0]

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, sites: Any = None) -> Self:
        (data, place), seed = self._training_data(X, y, groups, sample_weight, sites), self._seed()
        split = [np.flatnonzero(np.isin(place, part)) for part in self._parts(data, seed)]
        return self._keep(data, self._spec(data), split, self._train(data, seed), seed)
