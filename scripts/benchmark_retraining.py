"""How often a retraining's "better" or "worse" is false, and how often it sees a real gain. SYNTHETIC data.

Each draw trains a model on the old rows and another on all rows, and gives the verdict that `retrain` would.
The truth is the two models' RMSE on 2,000 fresh rows.
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from nnclay.cli.terminal import show_table
from nnclay.reader import load_table
from nnclay.runs.config import parse_config
from nnclay.studies.against_parent import against_parent
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import central_predictions, fit_bare
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.selection import select

NOISE, FRESH_ROWS = 0.02, 2000
# The old rows, the new rows, and how far the old rows reach in x0. All others reach 2.
CHANGES = {
    "one more row": (150, 1, 2.0),
    "a tenth more": (150, 15, 2.0),
    "twice the rows": (40, 40, 2.0),
    "five times the rows": (30, 120, 2.0),
    "a new region": (100, 50, 1.5),
}


def simulated(highest_x0: np.ndarray, rng: np.random.Generator) -> Dataset:
    x0, (x1, x2) = rng.uniform(1, highest_x0), rng.uniform(1, 2, (2, len(highest_x0)))
    y = x0 * x1**3 / x2 + np.sin(2 * x0) + rng.normal(0, NOISE, len(x0))
    return select(load_table(pd.DataFrame({"x0": x0, "x1": x1, "x2": x2, "y": y})), ["y"]).data


def draw(trainer: str, change: str, seed: int) -> tuple[str, float]:
    """One verdict, and the true ratio of the new model's RMSE to the old one's."""
    rng, (old_rows, new_rows, reach) = np.random.default_rng(seed), CHANGES[change]
    is_new = np.arange(old_rows + new_rows) >= old_rows
    data, fresh = simulated(np.where(is_new, 2.0, reach), rng), simulated(np.full(FRESH_ROWS, 2.0), rng)
    spec = parse_config({"data": {"targets": ["y"]}, "model": {"trainer": trainer}}).model.spec()
    errors = [
        central_predictions(fit_bare(rows, spec, seed), fresh) - fresh.y
        for rows in (data, data.take(~is_new))
    ]
    compared = against_parent(
        data, is_new, np.ones(len(data), bool), data.relative_targets, (spec, spec), seed, Workers()
    )
    return compared["y"]["outcome"], float(np.linalg.norm(errors[0]) / np.linalg.norm(errors[1]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trainers", nargs="+", default=["lm", "bayes", "default"])
    parser.add_argument("--draws", type=int, default=60, help="a sixth as many of the slower trainers")
    parser.add_argument("--seed", type=int, default=1)
    arguments, records = parser.parse_args(), []
    for trainer in arguments.trainers:
        draws = arguments.draws if trainer in ("lm", "bayes") else max(arguments.draws // 6, 1)
        for change in CHANGES:
            seeds = range(1000 * arguments.seed, 1000 * arguments.seed + draws)
            results = Parallel(-1)(delayed(draw)(trainer, change, seed) for seed in seeds)
            outcomes, ratios = map(np.array, zip(*results, strict=True))
            is_false = ((outcomes == "better") & (ratios > 1)) | ((outcomes == "worse") & (ratios < 1))
            record = {"trainer": trainer, "change": change, "draws": draws, "true ratio": np.median(ratios)}
            record |= {word: int((outcomes == word).sum()) for word in ("better", "level", "worse")}
            records.append(record | {"false": int(is_false.sum())})
    show_table(records)


if __name__ == "__main__":
    main()
