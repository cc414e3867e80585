"""A sensitivity study of an estimator, on a DataFrame."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from nnclay.errors import InputError, listing
from nnclay.estimators.base import Regressor
from nnclay.estimators.frames import as_pandas
from nnclay.studies.sensitivity import sensitivity_study, spearman
from nnclay.studies.workers import open_workers


def sensitivity(
    estimator: Regressor,
    table: Any,
    y: Any = None,
    *,
    groups: Any = None,
    repeats: int = 5,
    seed: int = 0,
    jobs: int = 1,
) -> pd.DataFrame:
    """What each input is worth, measured on unseen rows by copies of the estimator.

    Parameters
    ----------
    estimator : SurrogateRegressor, FitNetRegressor or TorchMLPRegressor
        Fitted. It stays as it is.
    table : DataFrame or array
        Its inputs, and its targets unless `y` is given.
    y : array, default=None
        The targets.
    groups : str or array, default=None
        A column's name, or one label per row: what is held out whole.
    repeats : int, default=5
        How many splits each figure rests on.
    seed : int, default=0
        The same number gives the same result.
    jobs : int, default=1
        Worker processes; -1 for one per core.

    Returns
    -------
    DataFrame
        With the columns of sensitivity.csv: `study`, `target`, `input`, `measure`, `mean`, `sd` and `splits`.
    """
    if not isinstance(estimator, Regressor):
        raise InputError(f"sensitivity takes a fitted nnclay estimator; got {type(estimator).__name__}.")
    check_is_fitted(estimator)
    X = table = as_pandas(table)
    card, named = estimator.surrogate_.card, hasattr(estimator, "feature_names_in_")
    wanted = [*(card.input_names if named else ()), *(card.target_names if y is None else ())]
    if isinstance(groups, str):
        wanted.append(groups)
    absent = [name for name in wanted if name not in getattr(table, "columns", ())]
    if absent:
        raise InputError(f"The table lacks {listing(absent)}. Add that, or give the targets as y.")
    if named:
        X = table[card.input_names]
    copy = clone(estimator)
    data, _ = copy._training_data(
        X, table[card.target_names] if y is None else y, table[groups] if isinstance(groups, str) else groups
    )
    with open_workers(jobs) as workers:
        effects = spearman(data) + sensitivity_study(data, copy._predictor_for, repeats, seed, workers)
    return pd.DataFrame(map(asdict, effects))
