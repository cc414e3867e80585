"""A sensitivity study of any model, on a DataFrame."""

from __future__ import annotations

import warnings
from dataclasses import asdict
from typing import Any

import pandas as pd
from sklearn.base import clone

from nnclay.errors import InputError, listing
from nnclay.estimators.base import Regressor
from nnclay.estimators.default_model import SurrogateRegressor
from nnclay.estimators.frames import as_pandas
from nnclay.models.base import calculation_of
from nnclay.models.loading import as_model
from nnclay.studies.sensitivity import sensitivity_study, sobol_effects, spearman
from nnclay.studies.workers import open_workers

_BY_THE_DEFAULT_MODEL = (
    "This model cannot be trained again, so the exclusion and permutation figures are those of the default "
    "model on the same inputs. For your own network, give its estimator, or run a study with [sensitivity]."
)


def sensitivity(
    estimator: Any,
    table: Any,
    y: Any = None,
    *,
    groups: Any = None,
    repeats: int = 5,
    seed: int = 0,
    jobs: int = 1,
) -> pd.DataFrame:
    """What each input is worth, measured on unseen rows by copies of the estimator.

    Only an estimator can be trained again. For any other model, the exclusion and permutation studies train
    the default model on the same inputs, and a warning says so. Sobol' indices are always of the given model,
    and are left out where they are not valid.

    Parameters
    ----------
    estimator : fitted estimator, Model, Run, str or path
        It stays as it is.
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
    model = as_model(estimator)
    X = table = as_pandas(table)
    card, named = model.card, hasattr(estimator, "feature_names_in_")
    if not isinstance(estimator, Regressor):
        warnings.warn(_BY_THE_DEFAULT_MODEL, stacklevel=2)
        directions = [variable.direction for variable in card.inputs]
        estimator = SurrogateRegressor(monotonic_cst=directions if any(directions) else None)
        named = hasattr(table, "columns")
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
    return pd.DataFrame(map(asdict, effects + sobol_effects(calculation_of(model), seed)))
