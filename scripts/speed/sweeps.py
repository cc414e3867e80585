"""A sweep's gain from a second process."""

from __future__ import annotations

import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd
from external_data import external
from sklearn.model_selection import GridSearchCV, RepeatedKFold
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from nnclay import SurrogateRegressor, run_study, sweep
from speed.measure import Row, best_times, duration, result, run_quietly, synthetic, write_csv


def two_jobs() -> Iterator[Row]:
    """The whole command, with its start-up, the default model and the report."""
    for rows, *kind in ((4000, "--grid", "thesis"), (200, "--trials", "80")):
        with tempfile.TemporaryDirectory() as folder:
            table = write_csv(synthetic(rows), Path(folder, "synthetic.csv"))
            command = [
                sys.executable,
                "-m",
                "nnclay",
                "sweep",
                table,
                "--target",
                "y0",
                "--target",
                "y1",
                *kind,
            ]
            one, two = best_times(
                [partial(run_quietly, *command, "--jobs", n, "--out", Path(folder, n)) for n in "12"], 1
            )
        yield result(
            f"sweep {' '.join(kind)} --jobs 2, {rows:,} rows",
            duration(two),
            f"--jobs 1 {duration(one)}",
            one / two,
            ">= 1.6",
        )


def size_grid() -> Iterator[Row]:
    """The whole study, with the default model's cross-validation and the report, on one core."""
    data, transfers = synthetic(500, outputs=1), {"tansig": "tanh", "logsig": "logistic", "relu": "relu"}
    peer = GridSearchCV(
        make_pipeline(StandardScaler(), MLPRegressor(solver="lbfgs", random_state=0)),
        {
            "mlpregressor__hidden_layer_sizes": [(count,) for count in range(2, 26)],
            "mlpregressor__activation": list(transfers.values()),
        },
        cv=RepeatedKFold(n_splits=5, n_repeats=3, random_state=0),
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        table = str(write_csv(data, Path(folder, "synthetic.csv")))
        grid = {"neurons": "2-25", "transfers": list(transfers), "repeats": 3}
        config = {"data": {"table": table, "targets": ["y0"]}, "sweep": grid, "jobs": 1}
        works = [partial(run_study, config, Path(folder, "run")), partial(peer.fit, data.x, data.y[:, 0])]
        ours, theirs = best_times(works, 1)
    yield result(
        "A grid of 72 cells, 500 rows",
        duration(ours),
        f"GridSearchCV {duration(theirs)}",
        ours / theirs,
        "<= 0.5",
    )


def one_large_cell() -> Iterator[Row]:
    """The whole call on 13,500 rows of kin40k, with its report, beside the time of its one trial."""
    table = pd.read_parquet(external("large", "kin40k.parquet")).drop(columns="test")[:13_500]
    cell = {"trainers": ["torch"], "transfers": ["gelu"], "neurons": [(128, 128, 128)], "jobs": 1}

    def seconds(compare: bool) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            run = sweep(table, "y", compare=compare, out=folder, progress=False, **cell)
            return time.perf_counter() - start, run.study.trials[0].duration.total_seconds()

    (alone, trial), (compared, _) = seconds(compare=False), seconds(compare=True)
    (default,) = best_times([partial(SurrogateRegressor().fit, table.drop(columns="y"), table["y"])], 1)
    work, further = "A sweep of one large cell, compare=False", compared - alone
    yield result(work, duration(alone), f"its cell {duration(trial)}", alone / trial, "<= 2")
    yield result(
        "What the comparison adds",
        duration(further),
        f"a default fit {duration(default)}",
        further / default,
        "<= 1.2",
    )
