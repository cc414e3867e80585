"""A sweep's gain from a second process."""

from __future__ import annotations

import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from sklearn.model_selection import GridSearchCV, RepeatedKFold
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from nnclay import run_study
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
        sweep = {"neurons": "2-25", "transfers": list(transfers), "repeats": 3}
        config = {"data": {"table": table, "targets": ["y0"]}, "sweep": sweep, "jobs": 1}
        works = [partial(run_study, config, Path(folder, "run")), partial(peer.fit, data.x, data.y[:, 0])]
        ours, theirs = best_times(works, 1)
    yield result(
        "A grid of 72 cells, 500 rows",
        duration(ours),
        f"GridSearchCV {duration(theirs)}",
        ours / theirs,
        "<= 0.5",
    )
