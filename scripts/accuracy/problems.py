"""The measured tables, as inputs, a target and the groups that folds keep whole."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from external_data import GAP_TABLES, TABLES, external

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.splits import grouped_folds

BLANKED_SHARE = 0.15


@dataclass(frozen=True, eq=False)
class Problem:
    X: pd.DataFrame
    y: Array
    groups: Array

    def take(self, rows: Array) -> Problem:
        return Problem(self.X[rows], self.y[rows], self.groups[rows])

    def folds(self, seed: int, repeats: int) -> list[Array]:
        """A mask of each fold's test rows, as the peers take them."""
        rng = np.random.default_rng(seed)
        folds = [fold for _ in range(repeats) for fold in grouped_folds(self.groups, 5, rng)]
        return [np.isin(np.arange(len(self.y)), fold.test) for fold in folds]


def problem(name: str, target: str, inputs: list[str], group: str) -> Problem:
    table = pd.read_csv(external("tables", f"{name}.csv"))
    return Problem(table[inputs].astype(float), table[target].to_numpy(float), pd.factorize(table[group])[0])


def complete_tables() -> dict[str, Problem]:
    problems = {name: problem(name, *columns, "soil") for name, columns in TABLES.items()}
    problems["compaction"] = problem(
        "compaction", "w_opt", ["gravel", "sand", "fines", "wL", "wP", "energy"], "study"
    )
    return problems | tables_in("other")


def tables_in(folder: str) -> dict[str, Problem]:
    """The tables in a folder of the external data that are not about soil. Their target is `y`."""
    problems = {}
    for path in sorted(external(folder).glob("*.csv")):
        X = pd.read_csv(path)
        y = X.pop("y").to_numpy()
        problems[path.stem] = Problem(X, y, identical_rows(X.to_numpy()))
    return problems


def made_up_tables() -> dict[str, Problem]:
    """Synthetic, with difficulties that the measured ones lack. They are for tuning, and back no claim."""
    rng, tables = np.random.default_rng(5), {}
    x = rng.uniform(size=(400, 20))
    signal = 10 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 20 * (x[:, 2] - 0.5) ** 2 + 10 * x[:, 3] + 5 * x[:, 4]
    tables["idle inputs"] = x, signal + rng.normal(size=400), np.arange(400)

    x = np.floor(3 * rng.lognormal(rng.normal(0, 0.5, (800, 1)), 1, (800, 24))) * (
        rng.random((800, 24)) < 0.6
    )
    a, b, c, d, e, f = np.log1p(x[:, :6]).T
    signal = np.tanh(3 * ((a - b) * (c > 0.5) + np.minimum(d, e) - f / 2))
    tables["rules on counts"] = x, signal + rng.normal(0, 0.05, 800), np.arange(800)

    x = rng.normal(size=(300, 18)) @ (np.eye(18) + rng.normal(0, 0.3, (18, 18)))
    line = x @ (rng.normal(size=18) * rng.random(18) ** 2)
    line /= line.std()
    tables["nearly linear"] = x, line + line**2 / 4 + rng.standard_t(4, 300) / 2, np.arange(300)

    groups, speed = np.arange(22).repeat(14), np.tile(np.linspace(0.125, 0.45, 14), 22)
    shapes, group_effect = rng.normal(size=(22, 5))[groups], rng.normal(0, 0.06, 22)[groups]
    logs = (
        18 * speed
        + 0.36 * shapes[:, 0] * speed
        - 0.08 * shapes[:, 1]
        + group_effect
        + rng.normal(0, 0.03, 308)
    )
    tables["few groups"] = np.column_stack([shapes, speed]), np.exp(logs - 4.2) - 10, groups
    return {
        name: Problem(pd.DataFrame(x).add_prefix("x"), y, labels) for name, (x, y, labels) in tables.items()
    }


def gap_tables() -> dict[str, Problem]:
    problems = {name: problem(name, *columns) for name, columns in GAP_TABLES.items()}
    for name in ("preconsolidation_gaps", "strength_gaps"):
        problems[name] = replace(problems[name], y=np.log10(problems[name].y))
    for name, whole in complete_tables().items():
        blank = np.random.default_rng(0).random(whole.X.shape) < BLANKED_SHARE
        problems[f"{name}, blanked"] = replace(whole, X=whole.X.mask(blank))
    return {name: table.take(table.X.notna().any(axis=1).to_numpy()) for name, table in problems.items()}


def rms(errors: Array | pd.Series) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.log(ratios).mean()))
