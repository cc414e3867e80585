"""The model of `strain-natural` on unseen UK sites: single steps, longer ones, and holes' totals."""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from accuracy.problems import rms
from external_data import STRAIN_INPUTS, external
from joblib import Parallel, delayed

from nnclay import SurrogateRegressor, load_model
from nnclay.arithmetic.ops import Array
from nnclay.cli.terminal import show_table
from nnclay.settlement.totals import total_interval
from nnclay.training.preparation.splits import grouped_folds

GIVEN = {"all": [], "e0 alone": ["w0", "wL", "Ip"], "w0 alone": ["e0", "wL", "Ip"]}  # and what is hidden


def steps() -> pd.DataFrame:
    """From each stage to each of the next three."""
    stages = pd.read_csv(external("tables", "strain_uk.csv"))
    before = [stages.groupby("test")[["stress", "strain"]].shift(count) for count in (1, 2, 3)]
    spans = [
        stages.assign(
            stress=start["stress"],
            added_stress=stages["stress"] - start["stress"],
            strain=stages["strain"] - start["strain"],
            stages=count,
        )
        for count, start in enumerate(before, 1)
    ]
    return pd.concat(spans, ignore_index=True).dropna(subset="stress").reset_index(drop=True)


def power_law(seen: pd.DataFrame, held: pd.DataFrame, log_of_ratio: bool) -> Array:
    """In stress, e0, and the stress ratio or its logarithm."""

    def terms(rows: pd.DataFrame) -> Array:
        ratio = 1 + rows["added_stress"] / rows["stress"]
        return np.log(
            [rows["stress"], np.log(ratio) if log_of_ratio else ratio, rows["e0"], np.full(len(rows), np.e)]
        ).T

    seen = seen[seen["strain"] > 0]
    return np.exp(terms(held) @ np.linalg.lstsq(terms(seen), np.log(seen["strain"]))[0])


def held_out(table: pd.DataFrame, test: Array, seed: int) -> pd.DataFrame:
    seen, held = table[~test & (table["stages"] == 1)], table[test]
    with warnings.catch_warnings(action="ignore"):
        model = SurrogateRegressor(random_state=seed, optional=STRAIN_INPUTS[2:])
        model.fit(seen[STRAIN_INPUTS], seen["strain"], groups=seen["test"], sites=seen["site"])
    held = held.assign(law=power_law(seen, held, False), log_law=power_law(seen, held, True))
    return pd.concat(
        held.join(model.predict_table(held[STRAIN_INPUTS].assign(**dict.fromkeys(hidden, np.nan)))).assign(
            given=name
        )
        for name, hidden in GIVEN.items()
    )


def record(name: str, rows: pd.DataFrame) -> dict[str, object]:
    error = rms(rows["strain_pred"] - rows["strain"])
    return {
        "steps": name,
        "rows": len(rows),
        "RMSE": error,
        "over a power law's": error / rms(rows["law"] - rows["strain"]),
        "the same in ln(ratio)": error / rms(rows["log_law"] - rows["strain"]),
        "covered": rows["strain"].between(rows["strain_lo"], rows["strain_hi"]).mean(),
    }


def totals_covered(rows: pd.DataFrame, correlation: float, draws: int = 20) -> float:
    """Each test is a layer under one of its steps. A run of ever deeper tests stands for a hole."""
    tests = rows.groupby("test")[["site", "depth"]].first()
    holes = ((tests["depth"].diff() <= 0) | (tests["site"] != tests["site"].shift())).cumsum()
    covered = []
    for draw in range(draws):
        layers = rows.groupby("test").sample(random_state=draw)
        for _, hole in layers.groupby(layers["test"].map(holes)):
            predicted, lower, upper = hole[["strain_pred", "strain_lo", "strain_hi"]].to_numpy().T
            _, low, high = total_interval(predicted, lower, upper, np.arange(len(hole)), correlation)
            covered += [low <= hole["strain"].sum() <= high] * (len(hole) > 1)
    return float(np.mean(covered))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=47)
    seed, table = parser.parse_args().seed, steps()
    folds = grouped_folds(pd.factorize(table["site"])[0], 8, np.random.default_rng(seed))
    found = pd.concat(
        Parallel(-1)(
            delayed(held_out)(table, np.isin(np.arange(len(table)), fold.test), seed) for fold in folds
        )
    )
    every = found[found["given"] == "all"]
    single = every[every["stages"] == 1]
    parts = {
        "single": single,
        "single, e0 up to 0.8": single[single["e0"] <= 0.8],
        "single, e0 from 0.8 to 1": single[(single["e0"] > 0.8) & (single["e0"] <= 1)],
        "single, e0 above 1": single[single["e0"] > 1],
        "single, ratio below 1.6": single[single["added_stress"] < 0.6 * single["stress"]],
        "two in one": every[every["stages"] == 2],
        "three in one": every[every["stages"] == 3],
        **{
            f"single, {name}": found[(found["given"] == name) & (found["stages"] == 1)]
            for name in list(GIVEN)[1:]
        },
    }
    show_table([record(name, rows) for name, rows in parts.items()])
    for correlation in (0.0, load_model("strain-natural").card.layer_correlation or 1.0):
        print(f"Totals covered with a correlation of {correlation}: {totals_covered(every, correlation):.1%}")


if __name__ == "__main__":
    main()
