"""The default model as a scikit-learn estimator."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from nnclay.arithmetic.interval import DEFAULT_LEVEL, require_level
from nnclay.arithmetic.ops import Array
from nnclay.decisions import decision_records
from nnclay.errors import counted
from nnclay.estimators.base import Regressor
from nnclay.progress import log, verbosely
from nnclay.soil.evidence import if_not_soil
from nnclay.training.ensemble.recipes import pytorch_warnings
from nnclay.training.pipeline import central_predictions, fit_bare, fit_default, with_fingerprint
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.leaks import leak_warnings
from nnclay.training.preparation.load_steps import as_load_steps, holds_load_steps
from nnclay.training.preparation.slips import suspect_text
from nnclay.training.trainers.setting import require

_NAMED_SLIPS = 8


class SurrogateRegressor(Regressor):
    """The recommended model: an ensemble of neural networks with intervals and a domain test.

    Parameters
    ----------
    level : float, default=0.9
        The share of new rows that the intervals should cover, from 0.5 to 0.99.
    random_state : int, RandomState or None, default=None
        The same number gives the same model.
    optional : list of str or int, default=None
        Inputs that may be missing when predicting, besides those with gaps in training.
    monotonic_cst : dict or list, default=None
        As in scikit-learn: every target rises with the inputs marked 1, and falls with those marked −1.
    slips : str, default="drop"
        "drop" leaves out the values of `y` that look like typing errors. "keep" learns from every value.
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
    shares_ : dict
        By target, each kind of network's share of the ensemble.
    slips_ : array of bool
        Shaped as `y`: the values that were left out, because a power of ten would make them fit.
    unexplained_ : array of bool
        Shaped as `y`: other values that held-out predictions cannot explain. The model learned from them.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).uniform(1, 2, (40, 2))
    >>> model = SurrogateRegressor(random_state=0).fit(X, X[:, 0] * X[:, 1])
    >>> print(model.predict([[1.5, 1.6]]).round(1))
    [2.4]
    """

    def __init__(
        self,
        level: float = DEFAULT_LEVEL,
        random_state: Any = None,
        *,
        optional: Any = None,
        monotonic_cst: Any = None,
        slips: str = "drop",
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
        self.random_state = random_state
        self.optional = optional
        self.monotonic_cst = monotonic_cst
        self.slips = slips
        self.cv = cv
        self.time = time
        self.design = design
        self.integers = integers
        self.continuous = continuous
        self.categorical = categorical
        self.ratios = ratios
        self.soil = soil
        self.verbose = verbose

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
        require_level(self.level)
        require("slips", self.slips, self.slips in ("drop", "keep"), "'drop' or 'keep'")
        with verbosely(self.verbose):
            data, place = self._training_data(X, y, groups, sample_weight, sites)
            log.info("%s, %s.", counted(data.n_groups, data.group_noun), self.grouping_)
            for warning in (
                leak_warnings(data, if_not_soil(self._soil))
                + data.target_warnings
                + pytorch_warnings(len(data))
            ):
                warnings.warn(warning, stacklevel=2)
            seed = self._seed()
            fit = fit_default(self._with_settings(data), seed, self.level)
            assert fit.inner_test is not None
            model = self._with_stated_error(fit.surrogate, data, place, fit.inner_test, seed)
            self._set_model(with_fingerprint(model, data))
        self.shares_ = fit.shares
        self.decisions_ += decision_records(fit.decisions)
        assert fit.slips is not None and fit.unexplained is not None and fit.held_out is not None
        slips, unexplained = (
            (place[:, None] >= 0) & marked[place] for marked in (fit.slips, fit.unexplained)
        )
        self.slips_, self.unexplained_ = self._shaped(slips), self._shaped(unexplained)
        for row, index in np.argwhere(slips | unexplained)[:_NAMED_SLIPS]:
            cell, is_slip = (place[row], index), slips[row, index]
            text = suspect_text(f"position {row}", data.y[cell], fit.held_out[cell], is_slip)
            fate = "Not learned from, and marked in slips_" if is_slip else "Kept, and marked in unexplained_"
            warnings.warn(f"{fate}: {data.target_names[index]} at {text}.", stacklevel=2)
        return self

    def _as_meant(self, data: Dataset) -> Dataset:
        return as_load_steps(data) if holds_load_steps(data) else data

    def _with_settings(self, data: Dataset) -> Dataset:
        return replace(data, keeps_slips=self.slips == "keep")

    def _predictor_for(self, data: Dataset, seed: int) -> Callable[[Dataset], Array]:
        return partial(central_predictions, fit_bare(self._with_settings(data), None, seed))
