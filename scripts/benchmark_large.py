"""`TorchMLPRegressor()` beside a hand-written PyTorch loop on large tables, each on one core."""

from __future__ import annotations

import argparse
import math
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from external_data import external
from joblib import Parallel, delayed
from torch import nn

from nnclay import TorchMLPRegressor

_EPOCHS, _BATCH, _WIDTH = 60, 256, 128


def loop(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> np.ndarray:
    """Three layers of GELU neurons, by AdamW with a one-cycle schedule. Gaps get the median."""
    torch.manual_seed(seed)
    both = pd.get_dummies(pd.concat([X, new])).astype(float)
    both = both.fillna(both[: len(X)].median())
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


def ours(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, seed: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return TorchMLPRegressor(random_state=seed).fit(X, y).predict(new)


def one_table(path: Path, seed: int) -> dict[str, float | str]:
    torch.set_num_threads(1)
    X = pd.read_parquet(path)
    is_test, y = X.pop("test").astype(bool), X.pop("y")
    record: dict[str, float | str] = {"table": path.stem}
    for model in (ours, loop):
        model(X[:50], y[:50], X[:50], seed)  # neither pays for its imports
        start = time.perf_counter()
        predicted = model(X[~is_test], y[~is_test], X[is_test], seed)
        record[f"{model.__name__} s"] = time.perf_counter() - start
        record[f"{model.__name__} RMSE"] = float(np.sqrt(np.mean((predicted - y[is_test]) ** 2)))
    return record


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--untouched", action="store_true", help="the tables on which nothing was tuned")
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    paths = sorted(external("large", "untouched" * arguments.untouched).glob("*.parquet"))
    runs = Parallel(-1)(delayed(one_table)(path, seed) for path in paths for seed in range(arguments.seeds))
    table = pd.DataFrame(runs).groupby("table").mean()
    errors, times = (table[f"ours {figure}"] / table[f"loop {figure}"] for figure in ("RMSE", "s"))
    print(table.assign(**{"RMSE ratio": errors, "time ratio": times}).to_string(float_format="{:.4g}".format))
    print(f"RMSE over the loop's: median {errors.median():.2f}, worst {errors.max():.2f}")
    print(f"Time over the loop's: geometric mean {np.exp(np.log(times).mean()):.2f}")


if __name__ == "__main__":
    main()
