"""The default model on studies it never saw, beside a power law; then on clays from another country."""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from accuracy.problems import geometric_mean, rms
from accuracy.sites import INPUTS, larger_studies, natural_clays, power_law, uk_clays
from joblib import Parallel, delayed

from nnclay import SurrogateRegressor
from nnclay.cli.terminal import show_table


def site_model(seen: pd.DataFrame, seed: int, optional: list[str] | None = None) -> SurrogateRegressor:
    model = SurrogateRegressor(random_state=seed, optional=optional, monotonic_cst={"e0": 1, "w0": 1})
    return model.fit(seen[INPUTS], seen["Cc"], groups=seen["soil"], sites=seen["study"])


def on_new_site(name: str, seen: pd.DataFrame, held: pd.DataFrame, seed: int) -> dict[str, object]:
    gaps = [column for column in INPUTS if held[column].isna().any()]
    found = site_model(seen, seed, gaps).predict_table(held[INPUTS])
    plain = power_law(seen, held, [column for column in INPUTS if column not in gaps])
    return {
        "site": name,
        "rows": len(held),
        "RMSE": (size := rms(found["Cc_pred"] - held["Cc"])),
        "over a power law's": size / rms(plain - held["Cc"]),
        "covered": held["Cc"].between(found["Cc_lo"], found["Cc_hi"]).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=47)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, table = parser.parse_args(), natural_clays()
    splits = [(study, table[~rows], table[rows]) for study, rows in larger_studies(table)]
    *studies, abroad = Parallel(arguments.jobs)(
        delayed(on_new_site)(*split, arguments.seed) for split in [*splits, ("UK clays", table, uk_clays())]
    )
    show_table([*studies, abroad])
    ratio = geometric_mean([study["over a power law's"] for study in studies])
    covered = np.average(
        [study["covered"] for study in studies], weights=[study["rows"] for study in studies]
    )
    print(f"\nOver the studies: RMSE over a power law's {ratio:.3f} (geometric mean); {covered:.1%} covered.")


if __name__ == "__main__":
    main()
