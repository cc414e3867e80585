"""Each kind of work beside its peer in one run: float64, one thread, 5 inputs, 2 outputs, synthetic data."""

from __future__ import annotations

import argparse

import torch
from speed import default_model, oedometer, prediction, scale, sweeps, torch_grid, training
from threadpoolctl import threadpool_limits

from nnclay.cli.terminal import show_table, tell

PARTS = {
    "lm": training.levenberg_marquardt,
    "fit": default_model.beside_catboost,
    "targets": default_model.many_targets,
    "train": training.whole_train,
    "jobs": sweeps.two_jobs,
    "grid": sweeps.size_grid,
    "cell": sweeps.one_large_cell,
    "torch": torch_grid.torch_grid,
    "predictor": prediction.predictor,
    "c": prediction.c_header,
    "cold": prediction.cold_start,
    "scaling": scale.growth,
    "million": scale.a_million_rows,
    "streaming": prediction.streaming,
    "oedometer": oedometer.growth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    rows = []
    torch.set_num_threads(1)
    for name in parser.parse_args().only:
        tell(f"Measuring {name}")
        with threadpool_limits(1):
            rows += PARTS[name]()
    show_table(rows)


if __name__ == "__main__":
    main()
