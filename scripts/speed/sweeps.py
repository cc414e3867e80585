"""A sweep's bookkeeping, and its gain from a second process."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from nnclay.runs.folder import JOURNAL_FILE, TRIALS_FILE
from nnclay.studies.sweep.engine import run_trials
from nnclay.studies.sweep.grid import GridPlan
from nnclay.studies.sweep.store import journal_store, quiet_optuna
from nnclay.studies.sweep.sweeps import thesis_sweep
from nnclay.studies.workers import Workers
from nnclay.tables.writer import from_records, write_table
from nnclay.training.single import fit_least_squares
from speed.measure import Row, best_times, duration, result, run_quietly, synthetic, write_csv


def bookkeeping() -> Iterator[Row]:
    sweep = thesis_sweep(synthetic(103), seed=0)
    plan = sweep.plan
    assert isinstance(plan, GridPlan)
    specs = [plan.spec(plan.draw(number, {})) for number in range(plan.count)]

    def bare() -> None:
        for spec in specs:
            fit_least_squares(plan.split.scaled, spec, plan.split.parts, plan.seed)

    def swept() -> None:
        with tempfile.TemporaryDirectory(dir=".") as folder, quiet_optuna():
            store, table = journal_store(Path(folder, JOURNAL_FILE), "0" * 16), Path(folder, TRIALS_FILE)
            run_trials(
                plan,
                store,
                Workers(),
                lambda trials: write_table([from_records(sweep.records(trials))], table),
            )

    ours, peer = best_times([swept, bare], 5)
    yield result(
        "thesis grid with journal and trials.csv",
        duration(ours),
        f"bare fits {duration(peer)}",
        ours / peer,
        "<= 1.5",
    )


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
