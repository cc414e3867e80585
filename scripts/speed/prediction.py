"""The predictor, a cold start and streaming."""

from __future__ import annotations

import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd

from nnclay import FitNetRegressor, Predictor, SurrogateRegressor
from nnclay.errors import counted
from speed.measure import (
    Row,
    best_times,
    duration,
    result,
    run_quietly,
    seconds_and_megabytes,
    synthetic,
    write_csv,
)

_COPY_BY_ARROW = "import sys; from pyarrow import csv; csv.write_csv(csv.read_csv(sys.argv[1]), sys.argv[2])"
_C_LOOP = """
#include <stdio.h>
#include "clay.h"
int main(void) {
    volatile double given[] = {1.1, 40, 25, 30};
    double in[CLAY_INPUTS], out[CLAY_OUTPUTS], sum = 0;
    for (int call = 0; call < CALLS; call++) {
        for (int i = 0; i < CLAY_INPUTS; i++) in[i] = given[i] + call * 1e-7;
        clay_predict(in, out);
        for (int i = 0; i < CLAY_OUTPUTS; i++) sum += out[i];
    }
    return printf("%g", sum) < 0;
}
"""
NNCLAY = shutil.which("nnclay", path=Path(sys.executable).parent)


def _exported(kind: str, folder: str) -> Path:
    data, path = synthetic(103), Path(folder, f"{kind}.onnx")
    model = SurrogateRegressor(random_state=0) if kind == "ensemble" else FitNetRegressor(random_state=0)
    model.fit(pd.DataFrame(data.columns), data.y).export(path)
    return path


def _many_times(work: Callable[[], object], count: int) -> None:
    for _ in range(count):
        work()


def predictor() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("network", "ensemble"):
            path = _exported(kind, folder)
            options = onnxruntime.SessionOptions()
            options.intra_op_num_threads = 1
            ours, bare = Predictor(path, threads=1), onnxruntime.InferenceSession(path, options)
            # In one call, bare onnxruntime holds every row of every wide layer at once.
            for rows, calls, target in ((100_000 if kind == "ensemble" else 1_000_000, 1, 1.2), (1, 500, 3)):
                columns = {name: values.copy() for name, values in synthetic(rows).columns.items()}
                works = [partial(ours.predict, columns), partial(bare.run, None, columns)]
                ours, peer = (
                    t / calls
                    for t in best_times(
                        [partial(_many_times, work, calls) for work in works], 2 if kind == "ensemble" else 7
                    )
                )
                work = f"Predictor, {kind}, {counted(rows, 'row')}"
                yield result(
                    work, duration(ours), f"onnxruntime {duration(peer)}", ours / peer, f"<= {target}"
                )


def c_header() -> Iterator[Row]:
    """The loop changes an input and sums a result, so that the compiler cannot skip the work."""
    with tempfile.TemporaryDirectory() as folder:
        model, calls = Path(folder, "compact.onnx"), 200_000
        run_quietly(NNCLAY, "export", "cc-natural", "--compact", "-o", model)
        run_quietly(NNCLAY, "export", model, "-o", Path(folder, "clay.h"))
        Path(folder, "main.c").write_text(_C_LOOP.replace("CALLS", str(calls)))
        run_quietly("cc", "-O2", Path(folder, "main.c"), "-o", Path(folder, "main"), "-lm")
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        bare = onnxruntime.InferenceSession(model, options)
        soil = {
            name: np.array([value]) for name, value in {"e0": 1.1, "w0": 40.0, "wP": 25.0, "Ip": 30.0}.items()
        }
        works = [
            partial(run_quietly, Path(folder, "main")),
            partial(_many_times, partial(bare.run, None, soil), 5000),
        ]
        ours, peer = np.divide(best_times(works, 3), [calls, 5000]).tolist()
    yield result(
        "C header, compact cc-natural, one row",
        duration(ours),
        f"onnxruntime {duration(peer)}",
        ours / peer,
        "<= 0.2",
    )


def cold_start() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        command = (
            NNCLAY,
            "predict",
            _exported("ensemble", folder),
            write_csv(synthetic(10), Path(folder, "ten.csv")),
        )
        ours, peer = best_times(
            [
                partial(run_quietly, *command),
                partial(run_quietly, sys.executable, "-c", "import pandas, onnxruntime"),
            ],
            9,
        )
    yield result(
        "cold nnclay predict, 10 rows",
        duration(ours),
        f"import pandas, onnxruntime {duration(peer)}",
        ours / peer,
        "<= 1.5",
    )


def streaming() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        model, output = Path(folder, "compact.onnx"), Path(folder, "predicted.csv")
        run_quietly(NNCLAY, "export", _exported("ensemble", folder), "--compact", "-o", model)
        table = write_csv(synthetic(100_000, outputs=0), Path(folder, "rows.csv"), 100)
        ours, peak = seconds_and_megabytes(NNCLAY, "predict", model, table, "-o", output)
        table.unlink()
        peer, _ = seconds_and_megabytes(
            sys.executable, "-c", _COPY_BY_ARROW, output, Path(folder, "copy.csv")
        )
    yield result(
        "predict a CSV of 10 million rows, compact model",
        duration(ours),
        f"pyarrow {duration(peer)}",
        ours / peer,
        "<= 2",
    )
    yield result("its peak memory", f"{peak:.0f} MB", "1,024 MB", peak / 1024, "<= 1")
