"""The stated error and the intervals of `train` on the start of a synthetic log, against the rest of it."""

from __future__ import annotations

import argparse
import logging

import pandas as pd
from joblib import Parallel, delayed
from promises.logs import synthetic_log

import nnclay

SEEN, LATER = 400, 3600


def one_draw(seed: int, in_time_order: bool) -> dict[str, float]:
    logging.getLogger("nnclay").setLevel(logging.ERROR)
    log = synthetic_log(seed, SEEN + LATER)
    run = nnclay.train(log[:SEEN], "y", time=in_time_order, jobs=1, progress=False)
    later = log[SEEN:].join(run.model.predict_table(log[SEEN:]))
    is_missed = ~later["y"].between(later["y_lo"], later["y_hi"])
    stated, true = run.model.card.error["targets"]["y"]["rmse"], run.model.evaluate(log[SEEN:])["rmse"].item()
    return {
        "stated RMSE": stated,
        "later RMSE": true,
        "ratio": stated / true,
        "within 30 %": float(abs(stated / true - 1) <= 0.3),
        "missed in domain": is_missed[later["in_domain"]].mean(),
        "warned": float(any("--time" in warning for warning in run.metrics["warnings"])),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20)
    seeds = range(parser.parse_args().draws)
    for in_time_order in (True, False):
        draws = pd.DataFrame(Parallel(-1)(delayed(one_draw)(seed, in_time_order) for seed in seeds))
        print(f"Synthetic data, time={in_time_order}")
        print(draws.agg(["mean", "min", "max"]).round(2).to_string(), flush=True)


if __name__ == "__main__":
    main()
