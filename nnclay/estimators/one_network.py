"""The estimators that fit one network."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.interval import require_level
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.estimators.base import Regressor
from nnclay.progress import verbosely
from nnclay.training.pipeline import (
    InnerTest,
    Prepared,
    assemble,
    inner_folds,
    predicted_on_folds,
    refitted,
    with_fingerprint,
)
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import enough_folds
from nnclay.training.preparation.splits import divide, seed_for
from nnclay.training.threads import single_thread
from nnclay.training.trainers.bayesian import BAYES_MU
from nnclay.training.trainers.error_units import suits_matlabs_limits
from nnclay.training.trainers.levenberg_marquardt import Schedule
from nnclay.training.trainers.network_fit import (
    NetworkFit,
    ScaledData,
    Split,
    fit_least_squares,
    fit_torch,
    idle_on,
    validation_groups,
)
from nnclay.training.trainers.result import HistoryRow
from nnclay.training.trainers.setting import require
from nnclay.training.trainers.spec import (
    SETTINGS,
    NetworkSpec,
    idle_settings,
    network_spec,
    with_defaults_before_0_4,
)

if TYPE_CHECKING:
    import torch


# Below this many multiplications per epoch, more BLAS threads only slow Levenberg-Marquardt down.
_THREADS_PAY_FROM = 2e9


class _SingleNetwork(Regressor):
    hidden: Any

    def _train(self, data: Dataset, seed: int) -> NetworkFit:
        """Train one network on the data. Any validation rows for an early stop are taken in whole groups."""
        raise NotImplementedError

    def _predictor_for(self, data: Dataset, seed: int) -> Callable[[Dataset], Array]:
        return self._train(data, seed).predict

    def _split(self, data: Dataset, shares: list[float], groups: Array, seed: int) -> Split:
        require(
            "The held-out shares",
            shares,
            min(shares) >= 0 and sum(shares) < 1,
            "0 or more, and below 1 in all",
        )
        if not any(shares):
            return [np.arange(len(data)), *(np.arange(0) for _ in shares)]
        return divide(groups, shares, np.random.default_rng(seed))

    def _settings(self) -> dict[str, Any]:
        """The estimator's parameters that are settings of a network."""
        return {name: value for name, value in self.get_params().items() if name in SETTINGS}

    def _keep(
        self, data: Dataset, place: Array, spec: NetworkSpec, split: Split, fit: NetworkFit, seed: int
    ) -> Self:
        prepared, summary = Prepared.of(data, fit.imputer), f"One network: {spec}."

        def train(sets: list[Dataset]) -> list[NetworkFit]:
            return [self._train(rows, seed_for(seed, index)) for index, rows in enumerate(sets)]

        tested, refit = None, partial(refitted, data, train)
        if self.level is not None:
            require_level(self.level)
        if self.level is not None or data.split is not None:
            held_out = None  # the user's split stands in for the inner folds
            if data.split is None:
                folds = enough_folds(data, inner_folds(data, seed))
                held_out = predicted_on_folds(
                    prepared, folds, train([data.take(fold.train) for fold in folds])
                )
            tested = assemble(prepared, (fit.member,), summary, held_out, self.level, refit)
            test = InnerTest(prepared, np.empty(0) if held_out is None else held_out, refit)
            tested = self._with_stated_error(tested, data, place, test, seed)

        def finish() -> Surrogate:
            model = replace(tested or assemble(prepared, (fit.member,), summary), floor=None)
            # MATLAB's test rows, the third part of a split, have no say in the weights.
            return with_fingerprint(model, data.leaving_out(split[2]) if len(split) > 2 else data)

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
        """The networks as a trainable PyTorch module, without intervals or checks.

        Returns
        -------
        torch.nn.Module
            A float64 module from inputs to targets, both in their own units. Its columns are the numeric
            inputs in order, and then a column of zeros and ones for each category.
        """
        from nnclay.arithmetic.torch_module import remembering_rows

        check_is_fitted(self)
        (member,) = self._networks.members
        inputs = self._networks.card.inputs
        columns: list[Feature] = [variable.name for variable in inputs if not variable.categories]
        columns += [("equal", v.name, float(code)) for v in inputs for code in range(len(v.categories))]
        is_plain = (
            member.network.skip is None
            and member.link == "identity"
            and self._networks.imputer is None
            and list(member.features) == columns
        )
        if not is_plain:
            return super().to_torch()
        module: Any = member.unscaled_network().to_torch()
        # A gradient step in the scalings would mix columns of different units.
        for scaling in (module.layers[0], module.layers[-1]):
            scaling.requires_grad_(False)
        return remembering_rows(module, self.card)


def _row_indices(part: Any, rows: int) -> Array:
    """One part of a split as indices. It may be given as indices, as a mask, or as None."""
    given = np.asarray([] if part is None else part).ravel()
    return np.flatnonzero(given) if given.dtype == bool and len(given) == rows else given


def _is_split(parts: list[Array], rows: int) -> bool:
    if (
        len(parts) != 3
        or not len(parts[0])
        or any(len(part) and part.dtype.kind not in "iu" for part in parts)
    ):
        return False
    every = np.concatenate(parts)
    return bool(every.min() >= 0 and every.max() < rows and len(np.unique(every)) == len(every))


def _given_split(split: Any, rows: int) -> Split:
    parts = [_row_indices(part, rows) for part in split]
    if not _is_split(parts, rows):
        raise InputError(
            f"split must be (train, validation, test): row indices from 0 to {rows - 1}, none used twice, "
            "with at least one for training."
        )
    return [part.astype(int) for part in parts]


class FitNetRegressor(_SingleNetwork):
    """MATLAB's `fitnet`: one network, with the settings and defaults of its `trainParam` and `divideParam`.

    As in MATLAB, errors count in the targets' own units. Where a target's range is below 0.1, above 4000, or
    over 30 times another's, MATLAB's limits would stop training early. `mu`, `mu_max` and `min_grad` then
    apply to targets scaled to [−1, 1], unless `fit` is given `initial` weights, and the errors in `history_`
    are the scaled ones times the mean square of the half-ranges.

    Parameters
    ----------
    hidden : int or tuple of int, default=9
        The neurons of each hidden layer.
    hidden_transfer : str, default="tansig"
        Any [transfer function](networks.md#transfer-functions), under its MATLAB or PyTorch name.
    output_transfer : str, default="purelin"
        The transfer function of the output layer.
    max_epochs : int, default=1000
        Training stops after this many steps.
    random_state : int, RandomState or None, default=None
        The same number gives the same model.
    trainer : str, default="lm"
        "lm" is Levenberg-Marquardt with a validation stop (`trainlm`). "bayes" is Bayesian regularisation
        (`trainbr`), which trains on the validation rows too.
    validation_fraction : float, default=0.15
        The share of rows whose error stops training.
    test_fraction : float, default=0.15
        The share of rows whose error is only recorded.
    max_fail : int, default=6
        Training stops once the validation error has been above its lowest in this many epochs.
    goal : float, default=0.0
        Training stops at this mean squared error, in the targets' units.
    min_grad : float, default=1e-07
        Training stops at a gradient this small.
    mu : float, default=None
        The initial damping of Levenberg-Marquardt. By default it is 0.001, or 0.005 for "bayes".
    mu_dec : float, default=0.1
        The factor on the damping after a step that lowers the error.
    mu_inc : float, default=10.0
        The factor on the damping after a step that does not lower the error.
    mu_max : float, default=1e10
        Training stops when the damping passes this.
    level : float, default=None
        The share of new rows that intervals should cover. They cost more fits, so the default is none.
    cv : int, splitter or list of pairs, default=None
        As in scikit-learn: the [folds](splits.md#your-own-folds) whose errors set the card's error and the
        intervals. Each costs one more fit.
    time : str or bool, default=None
        The column of X that gives the rows' [order in time](splits.md#rows-in-time-order), which is then no
        input, or True if they are in that order. Every fold then tests rows that follow its training rows.
    design : str, default="auto"
        "observed" if new rows will be like these, or "designed" if someone chose the inputs' levels. See
        [decisions](decisions.md) for this and the next five.
    integers : list of str or int, default=None
        Inputs that are counts, and so never a fraction.
    continuous : list of str or int, default=None
        Inputs that can be a fraction, though these rows hold only whole numbers.
    categorical : list of str or int, default=None
        Inputs whose numbers are the codes of categories.
    ratios : bool, default=None
        Whether errors count as ratios. By default, they do for a target that spans decades.
    soil : bool, default=None
        Whether columns such as `Ip` are soil tests. By default, the headers and values must show it.
    verbose : bool or int, default=False
        Show the progress of a long fit on standard error.

    Attributes
    ----------
    surrogate_ : Model
        The fitted model, with its card.
    decisions_ : list of dict
        What was [decided](decisions.md) about the table, with the evidence and the option that overrules it.
    grouping_ : str
        How rows were grouped for the inner folds.
    history_ : DataFrame
        From epoch 0: `epoch`, `mu`, `gradient`, `train_mse`, `validation_mse` and `test_mse`.
    best_epoch_ : int
        The epoch whose weights were kept.
    stop_reason_ : str
        Why training ended.
    split_ : tuple of arrays
        The row indices of each part.
    network_ : Network
        The weights, for scaled inputs and targets.
    effective_weights_ : float or None
        For "bayes", how many weights the data determine (MacKay's γ).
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
        cv: Any = None,
        time: str | bool | None = None,
        design: str = "auto",
        integers: Any = None,
        continuous: Any = None,
        categorical: Any = None,
        ratios: bool | None = None,
        soil: bool | None = None,
        verbose: bool | int = False,
    ) -> None:
        self.level = level
        self.cv = cv
        self.time = time
        self.design = design
        self.integers = integers
        self.continuous = continuous
        self.categorical = categorical
        self.ratios = ratios
        self.soil = soil
        self.verbose = verbose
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
        usual_mu = BAYES_MU if self.trainer == "bayes" else Schedule.mu
        mu = usual_mu if self.mu is None else self.mu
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

    def _idle_settings(self) -> list[str]:
        defaults = inspect.signature(FitNetRegressor).parameters
        changed = [
            name
            for name in ("validation_fraction", "max_fail")
            if getattr(self, name) not in (0, defaults[name].default)
        ]
        return [
            f"{name} has no effect with bayes. It is for lm." for name in changed if self.trainer == "bayes"
        ]

    def _shares(self) -> list[float]:
        return [self.validation_fraction if self.trainer == "lm" else 0.0, self.test_fraction]

    def _train(self, data: Dataset, seed: int, parts: Split | None = None, initial: Any = None) -> NetworkFit:
        schedule, spec = self._schedule(), self._spec()
        scaled, parts = (
            ScaledData.of(data, spec),
            parts or self._split(data, self._shares(), data.fold_groups, seed),
        )
        small = len(data) * scaled.architecture(spec).n_weights ** 2 < _THREADS_PAY_FROM
        with single_thread() if small else nullcontext():
            return fit_least_squares(scaled, spec, parts, seed + 1, schedule, initial)

    def fit(self, X: Any, y: Any, initial: Any = None, split: Any = None, groups: Any = None) -> Self:
        """Train on complete rows.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            The inputs. A DataFrame's text columns are categories.
        y : array of shape (rows,) or (rows, targets)
            The targets.
        initial : list of (weights, bias), default=None
            The starting weights of each layer, with weights as (out, in). By default, Nguyen and Widrow's.
        split : tuple of three index arrays, default=None
            The training, validation and test rows. By default they are drawn at random, as in MATLAB.
        groups : array of shape (rows,), default=None
            Each row's soil, or other group. The random split then keeps each whole.

        Returns
        -------
        self
            The fitted estimator.
        """
        with verbosely(self.verbose):
            (data, place), seed = self._training_data(X, y, groups), self._seed()
            if split is None:
                by_group = groups is not None or data.times is not None
                parts = self._split(
                    data, self._shares(), data.fold_groups if by_group else np.arange(len(data)), seed
                )
            else:
                parts = _given_split(split, len(data))
            for warning in self._idle_settings():
                warnings.warn(warning, stacklevel=2)
            fit = self._train(data, seed, parts, initial)
            if initial is not None and not suits_matlabs_limits(1 / fit.member.output_scaling.gain):
                warnings.warn(
                    "With initial weights, training follows MATLAB exactly, and MATLAB's limits do not suit "
                    "targets of this size: it may stop early. Leave out initial, or give y in other units.",
                    stacklevel=2,
                )
            self.effective_weights_ = fit.result.effective_weights
            return self._keep(data, place, self._spec(), parts, fit, seed)


def _as_before_0_4(parameters: dict[str, Any]) -> dict[str, Any]:
    """The parameters that make a `TorchMLPRegressor` fit as one with these did before version 0.4."""
    given = {name: value for name, value in parameters.items() if name in SETTINGS and value is not None}
    if given.keys() & {"validation_fraction", "weight_decay", "patience"}:
        given.setdefault("optimizer", "adamw")
    if given.get("optimizer", "adam") == "adam":
        return {"validation_fraction": None, "patience": None}  # it ignored them
    older = {"trainer": "torch", "hidden": (32, 32), "max_epochs": 500, "validation_fraction": 0.15}
    return {
        name: value for name, value in with_defaults_before_0_4(older | given).items() if name != "trainer"
    }


class TorchMLPRegressor(_SingleNetwork):
    """A multilayer perceptron trained in PyTorch. A setting left at None takes the default given below.

    From 2,000 rows, the optimiser is "soap", whose [defaults](networks.md#large-tables) suit a large table.

    Parameters
    ----------
    hidden : int or tuple of int, default=None
        The neurons of each hidden layer. The default is (64, 64).
    hidden_transfer : str, default=None
        Any [transfer function](networks.md#transfer-functions). The default is "relu", or "tansig" with
        `monotonic_cst`.
    optimizer : str, default=None
        "adam", the default for a small table, and "soap" lower their learning rate to zero. "adamw" and
        "lbfgs" stop early.
    learning_rate : float, default=0.01
        The largest step size of "adam", "adamw" and "soap".
    weight_decay : float, default=None
        The penalty on large weights. The default is 0.6 for "adam", which divides it by the number of rows,
        and otherwise 0.001.
    max_epochs : int, default=None
        The most epochs to train for. The default is 120 for "adam", and otherwise 1000.
    batch_size : int, default=None
        The rows in each step. The default is 64 for "adam", and 256 for "adamw".
    validation_fraction : float, default=None
        The share of groups set aside for validation. The epoch with the lowest error on them is kept. The
        default is 0.2 if there is a patience, and otherwise 0.
    patience : int, default=None
        Training stops once the validation error has not fallen for this many epochs. The default is 40, but
        "adam" has no patience by default.
    logs : bool, default=None
        Take logarithms of the positive inputs. The default is true, unless the network is linear.
    derived : bool, default=None
        Add the soil quantities that follow from the inputs. The default is true, unless the network is
        linear.
    skip : bool, default=None
        Add a linear path from the inputs to the output. The default is true.
    link : str, default="identity"
        The function of a positive target that is fitted: "identity", "sqrt" or "log".
    loss : str, default="squared"
        "squared", or "huber", which gives outliers less weight.
    dropout : float, default=0.0
        The share of hidden neurons that each step leaves out at random, except with "lbfgs".
    squash : bool, default=None
        Pass each input through asinh, so that far values have little pull. The default is true for "soap".
    bins : int, default=None
        Also encode each input along which the targets are rough as this many ramps. The default is 48 for
        "soap", and otherwise 1, which means none.
    output_transfer : str, default="purelin"
        The transfer function of the output layer.
    networks : int, default=1
        How many networks from different initial weights are averaged. More than one needs a single hidden
        layer and a "purelin" output.
    device : str, default="cpu"
        "cuda", "auto" or any PyTorch device.
    random_state : int, RandomState or None, default=None
        The same number gives the same model.
    optional : list of str or int, default=None
        Inputs that may be missing when predicting, besides those with gaps in training.
    monotonic_cst : dict or list, default=None
        As in scikit-learn: every target rises with the inputs marked 1, and falls with those marked −1.
    level : float, default=None
        The share of new rows that intervals should cover. They cost more fits, so the default is none.
    cv : int, splitter or list of pairs, default=None
        As in scikit-learn: the [folds](splits.md#your-own-folds) whose errors set the card's error and the
        intervals. Each costs one more fit.
    time : str or bool, default=None
        The column of X that gives the rows' [order in time](splits.md#rows-in-time-order), which is then no
        input, or True if they are in that order. Every fold then tests rows that follow its training rows.
    design : str, default="auto"
        "observed" if new rows will be like these, or "designed" if someone chose the inputs' levels. See
        [decisions](decisions.md) for this and the next five.
    integers : list of str or int, default=None
        Inputs that are counts, and so never a fraction.
    continuous : list of str or int, default=None
        Inputs that can be a fraction, though these rows hold only whole numbers.
    categorical : list of str or int, default=None
        Inputs whose numbers are the codes of categories.
    ratios : bool, default=None
        Whether errors count as ratios. By default, they do for a target that spans decades.
    soil : bool, default=None
        Whether columns such as `Ip` are soil tests. By default, the headers and values must show it.
    verbose : bool or int, default=False
        Show the progress of a long fit on standard error.

    Attributes
    ----------
    surrogate_ : Model
        The fitted model, with its card.
    decisions_ : list of dict
        What was [decided](decisions.md) about the table, with the evidence and the option that overrules it.
    grouping_ : str
        How rows were grouped for the inner folds.
    history_ : DataFrame
        From epoch 0: `epoch`, `mu`, `gradient`, `train_mse`, `validation_mse` and `test_mse`.
    best_epoch_ : int
        The epoch whose weights were kept.
    stop_reason_ : str
        Why training ended.
    split_ : tuple of arrays
        The row indices of each part.
    network_ : Network
        The weights, for scaled inputs and targets.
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
        dropout: float = 0.0,
        squash: bool | None = None,
        bins: int | None = None,
        output_transfer: str = "purelin",
        networks: int = 1,
        device: str = "cpu",
        random_state: Any = None,
        optional: Any = None,
        monotonic_cst: Any = None,
        level: float | None = None,
        cv: Any = None,
        time: str | bool | None = None,
        design: str = "auto",
        integers: Any = None,
        continuous: Any = None,
        categorical: Any = None,
        ratios: bool | None = None,
        soil: bool | None = None,
        verbose: bool | int = False,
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
        self.dropout = dropout
        self.squash = squash
        self.bins = bins
        self.output_transfer = output_transfer
        self.networks = networks
        self.device = device
        self.optional = optional
        self.monotonic_cst = monotonic_cst
        self.random_state = random_state
        self.level = level
        self.cv = cv
        self.time = time
        self.design = design
        self.integers = integers
        self.continuous = continuous
        self.categorical = categorical
        self.ratios = ratios
        self.soil = soil
        self.verbose = verbose

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle gets the defaults of its time written out, so that it fits as it did."""
        if "dropout" not in state:
            state = state | _as_before_0_4(state)
        if "bins" not in state:
            state = state | {"optimizer": state.get("optimizer") or "adam"}
        super().__setstate__(state)

    def _spec(self, data: Dataset) -> NetworkSpec:
        is_monotone = any(variable.direction for variable in data.inputs)
        return network_spec({"trainer": "torch", **self._settings()}, is_monotone, self._table_rows)

    def _parts(self, data: Dataset, seed: int) -> Split:
        spec = self._spec(data)
        return self._split(data, [spec.validation_fraction], validation_groups(data, spec), seed)

    def _train(self, data: Dataset, seed: int) -> NetworkFit:
        spec = self._spec(data)
        return fit_torch([ScaledData.of(data, spec)], spec, [self._parts(data, seed)], [seed + 1])[0]

    def fit(self, X: Any, y: Any, groups: Any = None, sample_weight: Any = None, sites: Any = None) -> Self:
        """Train on the rows of a table.

        Parameters
        ----------
        X : DataFrame or array of shape (rows, inputs)
            The inputs. A DataFrame's text columns are categories. NaN is a value that was not measured.
        y : array of shape (rows,) or (rows, targets)
            The targets. With several, each may have gaps.
        groups : array of shape (rows,), default=None
            Each row's soil, or other group to hold out whole. By default, rows with identical Atterberg
            limits are one soil.
        sample_weight : array of shape (rows,), default=None
            Each row's weight in the fit. A row of weight 0 is left out.
        sites : array of shape (rows,), default=None
            Each row's site. The model and its intervals are then made for a site that it has not seen.

        Returns
        -------
        self
            The fitted estimator.
        """
        with verbosely(self.verbose):
            (data, place), seed = self._training_data(X, y, groups, sample_weight, sites), self._seed()
            spec = self._spec(data)
            for warning in idle_settings(self._settings(), [spec]) + idle_on(data, self._settings()):
                warnings.warn(warning, stacklevel=2)
            split = [np.flatnonzero(np.isin(place, part)) for part in self._parts(data, seed)]
            return self._keep(data, place, spec, split, self._train(data, seed), seed)
