"""The default model beside its peers, on the same repeated folds grouped by soil."""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any

import numpy as np
import pandas as pd
from external_data import TABLES, external
from joblib import Parallel, delayed
from lightgbm import LGBMRegressor
from scipy.io import loadmat
from sklearn import datasets
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern, WhiteKernel
from sklearn.linear_model import RidgeCV
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from threadpoolctl import threadpool_limits

from nnclay import FitNetRegressor, SurrogateRegressor
from nnclay.cli.terminal import show_table
from nnclay.model.ops import Array
from nnclay.training.soils import identical_rows
from nnclay.training.splits import grouped_folds

Problem = tuple[pd.DataFrame, Array, Array]  # inputs, target, soils


def clay_tables() -> dict[str, Problem]:
    problems = {}
    for name, (target, inputs) in TABLES.items():
        table = pd.read_csv(external("tables", f"{name}.csv"))
        problems[name] = (
            table[inputs].astype(float),
            table[target].to_numpy(float),
            pd.factorize(table["soil"])[0],
        )
    return problems


def other_tables() -> dict[str, Problem]:
    """Two measured tables from other fields, and synthetic ones that test capacity only."""
    chemical = loadmat(external("matlab", "Chemical_data.mat"), squeeze_me=True)
    rng = np.random.default_rng(0)
    wavy = rng.uniform(-1, 1, (600, 3))
    waves = np.sin(4 * wavy[:, 0]) * np.cos(3 * wavy[:, 1]) + wavy[:, 2] ** 2 + rng.normal(0, 0.02, 600)
    pairs = {
        "diabetes": datasets.load_diabetes(return_X_y=True, scaled=False),
        "chemical": (chemical["x"].T, chemical["t"]),
        "friedman1 (synthetic)": datasets.make_friedman1(300, 8, noise=0.3, random_state=0),
        "friedman3 (synthetic)": datasets.make_friedman3(200, noise=0.05, random_state=0),
        "waves (synthetic)": (wavy, waves),
    }
    return {
        n: (pd.DataFrame(x).add_prefix("x"), y.astype(float), identical_rows(x))
        for n, (x, y) in pairs.items()
    }


def peers(inputs: int, positive: bool, seed: int) -> dict[str, Any]:
    def scaled(model: Any) -> Any:
        return TransformedTargetRegressor(
            make_pipeline(StandardScaler(), model), transformer=StandardScaler()
        )

    def process(kernel: Any) -> Any:
        return scaled(GaussianProcessRegressor(ConstantKernel() * kernel + WhiteKernel(0.1)))

    ridge = RidgeCV(np.logspace(-3, 3, 13))
    in_logs = make_pipeline(FunctionTransformer(np.log), StandardScaler(), ridge)
    return {
        "ridge": scaled(ridge),
        **(
            {"log-log ridge": TransformedTargetRegressor(in_logs, func=np.log, inverse_func=np.exp)}
            if positive
            else {}
        ),
        "random forest": RandomForestRegressor(300, random_state=seed),
        "extra trees": ExtraTreesRegressor(300, random_state=seed),
        "LightGBM": LGBMRegressor(
            n_estimators=300, learning_rate=0.03, min_child_samples=5, num_leaves=15, n_jobs=1, verbose=-1
        ),
        "GP (RBF per input)": process(RBF(np.ones(inputs))),
        "GP (Matern)": process(Matern(1.0, nu=2.5)),
        "sklearn MLP": scaled(MLPRegressor(max_iter=2000, random_state=seed)),
        "FitNetRegressor": FitNetRegressor(random_state=seed),
    }


def one_fold(problem: Problem, test: Array, seed: int) -> pd.DataFrame:
    X, y, soils = problem
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        model = SurrogateRegressor(random_state=seed).fit(X[~test], y[~test], groups=soils[~test])
        ours = model.predict_table(X[test])
        others = peers(X.shape[1], bool(X.min(axis=None) > 0 and y.min() > 0), seed)
        errors = {
            name: peer.fit(X[~test], y[~test]).predict(X[test]) - y[test] for name, peer in others.items()
        }
    facts = {"covered": (ours["y_lo"] <= y[test]) & (y[test] <= ours["y_hi"]), "in_domain": ours["in_domain"]}
    facts["relative"] = (ours["y_pred"] - y[test]) / (ours["y_pred"].abs() + np.abs(y[test]))
    return pd.DataFrame(
        {"nnclay": ours["y_pred"] - y[test], **errors, **facts, "width": ours["y_hi"] - ours["y_lo"]}
    )


def time_ratio(problem: Problem) -> float:
    """One default fit over 20 fits of scikit-learn's default MLP, on one thread."""
    X, y, soils = problem
    scaled = StandardScaler().fit_transform(X)
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        start = time.perf_counter()
        SurrogateRegressor(random_state=0).fit(X, y, groups=soils)
        middle = time.perf_counter()
        for seed in range(20):
            MLPRegressor(random_state=seed).fit(scaled, y)
    return (middle - start) / (time.perf_counter() - middle)


def rms(errors: pd.Series) -> float:
    return float(np.sqrt((errors**2).mean()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3, help="of 5-fold cross-validation")
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--other", action="store_true", help="tables that are not about clay")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    sizes, summary = [], []
    for name, problem in (other_tables() if arguments.other else clay_tables()).items():
        rng = np.random.default_rng(arguments.seed)
        folds = [fold for _ in range(arguments.repeats) for fold in grouped_folds(problem[2], 5, rng)]
        rows = pd.concat(
            Parallel(arguments.jobs)(delayed(one_fold)(problem, f, i) for i, f in enumerate(folds))
        )
        rmse = rows.drop(columns=["covered", "in_domain", "width", "relative"]).apply(rms)
        best, known, errors = rmse.drop("nnclay").idxmin(), rows["in_domain"].to_numpy(), rows["nnclay"]
        wide = (rows["width"] > rows["width"].median()).to_numpy()
        sizes.append({"table": name, **rmse})
        summary.append(
            {
                "table": name,
                "best peer": best,
                "RMSE / best peer": rmse["nnclay"] / rmse[best],
                "90 % coverage": rows["covered"].mean(),
                "RMSE wide / narrow half": rms(errors[wide]) / rms(errors[~wide]),
                "flagged": 1 - known.mean(),
                "RMSE flagged / others": rms(errors[~known]) / rms(errors[known]),
                "same, relative errors": rms(rows["relative"][~known]) / rms(rows["relative"][known]),
                "fit time / 20 MLPs": time_ratio(problem),
            }
        )
    show_table(sizes)
    print()
    show_table(summary)
    ratios = np.array([row["RMSE / best peer"] for row in summary])
    print(
        f"\nRMSE over the best peer's: geometric mean {np.exp(np.log(ratios).mean()):.3f}, "
        f"worst {ratios.max():.3f}"
    )


if __name__ == "__main__":
    main()
