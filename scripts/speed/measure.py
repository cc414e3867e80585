"""Timing, and the synthetic data that the speed benchmarks run on."""

from __future__ import annotations

import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nnclay.arithmetic.card import Variable
from nnclay.training.preparation.dataset import Dataset

Row = dict[str, Any]


def synthetic(rows: int, outputs: int = 2) -> Dataset:
    """Five inputs and smooth, noisy targets."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (rows, 5))
    y = np.column_stack(
        [np.sin(2 * x[:, 0]) * x[:, 1] + x[:, 2] ** 2, np.tanh(x[:, 3] - x[:, 0]) + x[:, 4] * x[:, 1]]
    )
    y = 0.5 * y[:, :outputs] + rng.normal(0, 0.05, (rows, outputs))
    return Dataset(
        tuple(Variable(f"x{i}") for i in range(5)),
        tuple(Variable(f"y{i}") for i in range(outputs)),
        x,
        y,
        np.arange(rows),
    )


def write_csv(data: Dataset, path: Path, repeats: int = 1) -> Path:
    frame = pd.DataFrame(data.columns | dict(zip(data.target_names, data.y.T, strict=True))).round(5)
    header, body = frame.to_csv(index=False).split("\n", 1)
    with path.open("w") as stream:
        stream.writelines([header + "\n", *[body] * repeats])
    return path


def best_times(works: Sequence[Callable[[], Any]], repeats: int) -> list[float]:
    """The shortest time of each, in seconds. They take turns, so that a busy moment hits them alike."""
    times = np.empty((repeats, len(works)))
    for repeat in range(repeats):
        for index, work in enumerate(works):
            start = time.perf_counter()
            work()
            times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0).tolist()


_PROBE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run_quietly(*command: object) -> str:
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def seconds_and_megabytes(*command: object) -> tuple[float, float]:
    """On Linux. A small go-between starts the command, which would otherwise inherit our own peak."""
    start = time.perf_counter()
    peak = int(run_quietly(sys.executable, "-c", _PROBE, *command))
    return time.perf_counter() - start, peak / 1024


def result(work: str, ours: str, peer: str, ratio: float, target: str) -> Row:
    """`target` is such as ">= 10" or "<= 1.5", for the ratio."""
    sign, limit = target.split()
    met = ratio >= float(limit) if sign == ">=" else ratio <= float(limit)
    return {
        "work": work,
        "nnclay": ours,
        "peer": peer,
        "ratio": round(ratio, 2),
        "target": target,
        "met": "yes" if met else "NO",
    }


def duration(seconds: float) -> str:
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"
