"""A sweep's winner and the PyTorch defaults beside their peers, on soils that neither saw."""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings

import numpy as np
import optuna
import pandas as pd
from accuracy.peers import peer_errors, scaled
from accuracy.problems import Problem, complete_tables, geometric_mean, rms
from external_data import TABLES
from joblib import Memory, Parallel, delayed
from sklearn.model_selection import GroupKFold, cross_val_score
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from nnclay import SurrogateRegressor, TorchMLPRegressor, run_study
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table

TRIALS = 30


def _searched_mlp(seen: Problem, seconds: float, seed: int) -> MLPRegressor:
    def model(trial: optuna.trial.BaseTrial) -> MLPRegressor:
        layers = (trial.suggest_int("neurons", 4, 128, log=True),) * trial.suggest_int("depth", 1, 2)
        return scaled(
            MLPRegressor(
                hidden_layer_sizes=layers,
                activation=trial.suggest_categorical("activation", ("relu", "tanh")),
                solver=trial.suggest_categorical("solver", ("adam", "lbfgs")),
                alpha=trial.suggest_float("alpha", 1e-5, 10, log=True),
                learning_rate_init=trial.suggest_float("rate", 1e-3, 5e-2, log=True),
                random_state=seed,
            )
        )

    def error(trial: optuna.Trial) -> float:
        return -cross_val_score(
            model(trial),
            seen.X,
            seen.y,
            groups=seen.groups,
            cv=GroupKFold(5),
            scoring="neg_mean_squared_error",
        ).mean()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed))
    study.optimize(error, TRIALS, seconds)
    return model(study.best_trial).fit(seen.X, seen.y)


def sweep_errors(problem: Problem, test: Array, seed: int) -> pd.DataFrame:
    seen, held, predicted = problem.take(~test), problem.take(test), {}
    table, data = (
        seen.X.assign(y=seen.y, group=seen.groups),
        {"targets": ["y"], "inputs": list(seen.X), "group": "group"},
    )
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1), tempfile.TemporaryDirectory() as out:
        for keep in ("winner", "best"):
            start = time.perf_counter()
            run = run_study(
                {"seed": seed, "jobs": 1, "data": data, "sweep": {"trials": TRIALS, "keep": keep}},
                out,
                table=table,
            )
            predicted[keep] = run.model.predict(held.X)["y_pred"]
            if keep == "winner":
                predicted["peer"] = _searched_mlp(seen, time.perf_counter() - start, seed).predict(held.X)
        predicted["default"] = (
            SurrogateRegressor(random_state=seed).fit(seen.X, seen.y, seen.groups).predict(held.X)
        )
    return pd.DataFrame(predicted).sub(held.y, axis=0)


def torch_errors(problem: Problem, test: Array, seed: int) -> tuple[Array, float]:
    seen, held = problem.take(~test), problem.take(test)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        TorchMLPRegressor(max_epochs=1).fit(seen.X, seen.y)  # imports are not timed
        start = time.perf_counter()
        model = TorchMLPRegressor(random_state=seed).fit(seen.X, seen.y, seen.groups)
        return model.predict(held.X) - held.y, time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("sweep", "torch"))
    parser.add_argument("--seed", type=int, default=47, help="tune on another")
    parser.add_argument("--folds", type=int, default=3, help="of the five outer ones, for the sweeps")
    parser.add_argument("--cache", help="a folder that keeps RealMLP's results between runs")
    arguments = parser.parse_args()
    run, realmlp, rows = Parallel(-1), Memory(arguments.cache, verbose=0).cache(peer_errors), []
    for name, problem in complete_tables().items():
        folds = list(enumerate(problem.folds(arguments.seed, 1)))
        if arguments.part == "torch":
            ours = run(delayed(torch_errors)(problem, fold, seed) for seed, fold in folds)
            peer = run(
                delayed(realmlp)("RealMLP", problem.X.to_numpy(), problem.y, fold, seed)
                for seed, fold in folds
            )
            (error, seconds), (theirs, their_seconds) = (
                (rms(np.concatenate([e for e, _ in by_fold])), sum(s for _, s in by_fold))
                for by_fold in (ours, peer)
            )
            rows.append(
                {
                    "table": name,
                    "RMSE / RealMLP's": error / theirs,
                    "time / RealMLP's": seconds / their_seconds,
                }
            )
        elif name in TABLES:
            size = pd.concat(
                run(delayed(sweep_errors)(problem, fold, seed) for seed, fold in folds[: arguments.folds])
            ).apply(rms)
            pairs = (("winner", "default"), ("best", "default"), ("winner", "peer"))
            rows.append({"table": name} | {f"{a} / {b}": size[a] / size[b] for a, b in pairs})
    means = {name: geometric_mean([row[name] for row in rows]) for name in rows[0] if name != "table"}
    show_table([*rows, {"table": "geometric mean", **means}])


if __name__ == "__main__":
    main()
