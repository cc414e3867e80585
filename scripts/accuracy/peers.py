"""Other people's models, at fixed settings."""

from __future__ import annotations

import logging
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from threadpoolctl import threadpool_limits

from accuracy.problems import Problem
from nnclay.arithmetic.ops import Array


def scaled(model: Any) -> Any:
    return TransformedTargetRegressor(make_pipeline(StandardScaler(), model), transformer=StandardScaler())


def _power_law(seed: int) -> Any:
    in_logs = make_pipeline(FunctionTransformer(np.log), StandardScaler(), RidgeCV(np.logspace(-3, 3, 13)))
    return TransformedTargetRegressor(in_logs, func=np.log, inverse_func=np.exp)


def _catboost(seed: int) -> Any:
    from catboost import CatBoostRegressor

    return CatBoostRegressor(random_seed=seed, thread_count=1, verbose=0, allow_writing_files=False)


def _lightgbm(seed: int) -> Any:
    from lightgbm import LGBMRegressor

    return LGBMRegressor(
        n_estimators=300, learning_rate=0.03, min_child_samples=5, num_leaves=15, n_jobs=1, verbose=-1
    )


def _gaussian_process(seed: int) -> Any:
    from accuracy.gaussian_process import GaussianProcess

    return scaled(GaussianProcess())


def _realmlp(seed: int) -> Any:
    from pytabkit import RealMLP_TD_Regressor

    logging.disable(logging.INFO)
    return RealMLP_TD_Regressor(random_state=seed, device="cpu", n_threads=1, verbosity=0)


def _xrfm(seed: int) -> Any:
    from pytabkit import XRFM_D_Regressor

    return XRFM_D_Regressor(random_state=seed, device="cpu", n_threads=1, verbosity=0)


PEERS: dict[str, Callable[[int], Any]] = {
    "ridge": lambda seed: scaled(RidgeCV(np.logspace(-3, 3, 13))),
    "power law": _power_law,
    "random forest": lambda seed: RandomForestRegressor(300, random_state=seed),
    "extra trees": lambda seed: ExtraTreesRegressor(300, random_state=seed),
    "LightGBM": _lightgbm,
    "CatBoost": _catboost,
    "Gaussian process": _gaussian_process,
    "scikit-learn MLP": lambda seed: scaled(MLPRegressor(max_iter=2000, random_state=seed)),
    "RealMLP": _realmlp,
    "xRFM": _xrfm,
}
WITH_GAPS = ("extra trees", "LightGBM", "CatBoost")


def peers_for(problem: Problem) -> list[str]:
    if problem.X.isna().any(axis=None):
        return list(WITH_GAPS)
    positive = problem.X.min(axis=None) > 0 and problem.y.min() > 0
    return [name for name in PEERS if positive or name != "power law"]


def peer_errors(name: str, X: Array, y: Array, test: Array, seed: int) -> tuple[Array, float]:
    """A peer's errors on the test rows, and the seconds that its fit took."""
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        model, start = PEERS[name](seed), time.perf_counter()
        model.fit(X[~test], y[~test])
        seconds = time.perf_counter() - start
        return model.predict(X[test]) - y[test], seconds
