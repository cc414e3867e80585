"""The estimators that fit one network."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from nnclay.errors import InputError
from nnclay.training.assembly import assemble
from nnclay.training.dataset import Dataset
from nnclay.training.levenberg_marquardt import Schedule
from nnclay.training.result import HISTORY_COLUMNS
from nnclay.training.single import BAYES_MU, NetworkFit, ScaledData, Split, fit_least_squares, fit_torch
from nnclay.training.spec import NetworkSpec, require
from nnclay.training.splits import divide
from nnclay.training.threads import single_thread

if TYPE_CHECKING:
    import torch
from nnclay.training.assembly import Prepared
from nnclay.training.estimator_base import Regressor

# Below this many multiplications per epoch, more BLAS threads only slow Levenberg-Marquardt down.
_THREADS_PAY_FROM = 2e9


class _SingleNetwork(Regressor):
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
        return divide(data.units if by_soil else np.arange(len(data)), shares, np.random.default_rng(seed))

    def _keep(self, data: Dataset, spec: NetworkSpec, split: Split, fit: NetworkFit) -> Self:
        self.surrogate_ = replace(
            assemble(Prepared.of(data, fit.filler), (fit.member,), f"One network: {spec}."), floor=None
        )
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
        (data, _), seed = self._training_data(X, y, groups), self._seed()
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
        optional: Any = None,
        monotonic_cst: Any = None,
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
        self.optional = optional
        self.monotonic_cst = monotonic_cst
        self.random_state = random_state

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, sites: Any = None) -> Self:
        settings = self.get_params() | {"hidden": self._hidden()}
        for name in ("random_state", "validation_fraction", "optional", "monotonic_cst"):
            del settings[name]
        spec = NetworkSpec("torch", **settings)
        (data, place), seed = self._training_data(X, y, groups, sample_weight, sites), self._seed()
        split = self._split(data, [self.validation_fraction], True, seed)
        (fit,) = fit_torch([ScaledData.of(data, spec)], spec, [split], [seed + 1])
        return self._keep(data, spec, [np.flatnonzero(np.isin(place, part)) for part in split], fit)
