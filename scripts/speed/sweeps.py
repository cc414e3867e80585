"""A sweep's gain from a second process."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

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
