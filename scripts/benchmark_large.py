"""The default model, or `TorchMLPRegressor()`, beside its peers on large tables, each on one core."""

from __future__ import annotations

import argparse
import math
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from accuracy.peers import PEERS
from accuracy.problems import rms
from external_data import external
from joblib import Parallel, delayed
from torch import nn

from nnclay import SurrogateRegressor, TorchMLPRegressor

_EPOCHS, _BATCH, _WIDTH = 60, 256, 128


def _as_numbers(X: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """The training rows and then the new ones, with a column for each category and medians in the gaps."""
    both = pd.get_dummies(pd.concat([X, new])).astype(float)
    return both.fillna(both[: len(X)].median())


def _by_trees(model: Any, X: pd.DataFrame, y: pd.Series, new: pd.DataFrame) -> np.ndarray:
    both = _as_numbers(X, new).to_numpy()
    return model.fit(both[: len(X)], y).predict(both[len(X) :])


def lightgbm(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> np.ndarray:
    from lightgbm import LGBMRegressor

    model = LGBMRegressor(n_estimators=1000, num_leaves=63, learning_rate=0.05, n_jobs=1, verbose=-1)
    return _by_trees(model, X, y, new)


def catboost(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> np.ndarray:
    return _by_trees(PEERS["CatBoost"](seed).set_params(iterations=2000), X, y, new)


def loop(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> np.ndarray:
    """Three layers of GELU neurons, by AdamW with a one-cycle schedule."""
    torch.manual_seed(seed)
    both = _as_numbers(X, new)
    seen = both[: len(X)]
    scaled = ((both - seen.mean()) / seen.std(ddof=0).replace(0, 1)).clip(-8, 8)
    inputs, new_inputs = torch.tensor(scaled.to_numpy(), dtype=torch.float32).split([len(X), len(new)])
    targets = torch.tensor(((y - y.mean()) / y.std()).to_numpy()[:, None], dtype=torch.float32)
    hidden = [
        part for size in (both.shape[1], _WIDTH, _WIDTH) for part in (nn.Linear(size, _WIDTH), nn.GELU())
    ]
    module = nn.Sequential(*hidden, nn.Linear(_WIDTH, 1))
    optimizer = torch.optim.AdamW(module.parameters(), weight_decay=0.02, fused=True)
    steps = _EPOCHS * math.ceil(len(X) / _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.008, total_steps=steps)
    for _ in range(_EPOCHS):
        for rows in torch.randperm(len(X)).split(_BATCH):
            optimizer.zero_grad()
            nn.functional.mse_loss(module(inputs[rows]), targets[rows]).backward()
            optimizer.step()
            schedule.step()
    return module(new_inputs).detach().numpy()[:, 0] * y.std() + y.mean()


def one_table(path: Path, seed: int, is_default: bool) -> dict[str, float | str]:
    torch.set_num_threads(1)
    X = pd.read_parquet(path)
    is_test, y = X.pop("test").astype(bool), X.pop("y")
    seen, new, measured = (X[~is_test], y[~is_test]), X[is_test], y[is_test]
    record: dict[str, float | str] = {"table": path.stem}
    ours = (SurrogateRegressor if is_default else TorchMLPRegressor)(random_state=seed)

    def nnclay(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> np.ndarray:
        return ours.fit(X, y).predict(new)

    with warnings.catch_warnings(action="ignore"):
        for model in (nnclay, loop, lightgbm, catboost) if is_default else (nnclay, loop):
            if not is_default:
                model(X[:50], y[:50], X[:50], seed)  # neither pays for its imports
            start = time.perf_counter()
            record[model.__name__] = rms(model(*seen, new, seed) - measured)
            record[f"{model.__name__} s"] = time.perf_counter() - start
        if is_default:
            lower, upper = ours.predict_interval(new)
            record["stated"] = ours.card.error["targets"]["y"]["rmse"]
            record["covered"] = float(measured.between(lower, upper).mean())
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--untouched", action="store_true", help="the tables on which nothing was tuned")
    parser.add_argument("--torch", action="store_true", help="TorchMLPRegressor() beside the loop alone")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    paths = sorted(external("large", "untouched" * arguments.untouched).glob("*.parquet"))
    tasks = [(path, seed, not arguments.torch) for path in paths for seed in range(arguments.seeds)]
    table = pd.DataFrame(Parallel(-1)(delayed(one_table)(*task) for task in tasks)).groupby("table").mean()
    errors = table["nnclay"] / table.filter(["loop", "lightgbm", "catboost"]).min(axis=1)
    times = table["nnclay s"] / table["loop s"]
    print(table.assign(**{"RMSE ratio": errors, "time ratio": times}).to_string(float_format="{:.4g}".format))
    print(f"RMSE over the best peer's: median {errors.median():.2f}, worst {errors.max():.2f}")
    print(f"Time over the loop's: geometric mean {np.exp(np.log(times).mean()):.2f}")


if __name__ == "__main__":
    main()
