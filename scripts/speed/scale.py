"""How the time and memory of training grow, with gaps, sites and directions all at once."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from speed.measure import Row, duration, result, seconds_and_megabytes


def fit(rows: int, inputs: int) -> None:
    from nnclay import SurrogateRegressor

    rng = np.random.default_rng(0)
    X, sites = rng.uniform(-1, 1, (rows, inputs)), rng.integers(30, size=rows)
    y = np.tanh(2 * X[:, 0]) + X[:, 1] * X[:, 2] + rng.normal(0, 0.2, 30)[sites] + rng.normal(0, 0.3, rows)
    X[:, 1:4][rng.random((rows, 3)) < 0.15] = np.nan
    SurrogateRegressor(random_state=0, monotonic_cst=[1] + [0] * (inputs - 1)).fit(X, y, sites=sites)


def train(rows: int, inputs: int) -> None:
    import nnclay

    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (rows, inputs))
    y = np.tanh(2 * X[:, 0]) + X[:, 1] * X[:, 2] + rng.normal(0, 0.3, rows)
    nnclay.train(X, y, jobs=1, progress=False)


def _cost(rows: int, inputs: int, work: str = "fit") -> tuple[float, float]:
    program = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parents[1])!r}); from speed.scale import {work}"
    )
    return seconds_and_megabytes(sys.executable, "-c", f"{program}; {work}({rows}, {inputs})")


def growth() -> Iterator[Row]:
    for inputs in (5, 100):
        (short, small), (long, large) = _cost(10_000, inputs), _cost(100_000, inputs)
        work = f"default fit, 100,000 rows, {inputs} inputs"
        yield result(work, duration(long), f"10,000 rows {duration(short)}", long / short, "<= 10")
        yield result(
            "its peak memory", f"{large:.0f} MB", f"10,000 rows {small:.0f} MB", large / small, "<= 10"
        )


def a_million_rows() -> Iterator[Row]:
    (short, _), (long, megabytes) = _cost(100_000, 20, "train"), _cost(1_000_000, 20, "train")
    yield result(
        "train, a million rows, 20 inputs",
        duration(long),
        f"100,000 rows {duration(short)}",
        long / short,
        "<= 10",
    )
    yield result("its peak memory", f"{megabytes:.0f} MB", "4 GB", megabytes / 4096, "<= 1")
