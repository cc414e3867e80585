"""`calibrate` on studies that the model never saw, with many draws of a few tests."""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd
from accuracy.problems import geometric_mean, rms
from accuracy.sites import INPUTS, larger_studies, natural_clays, uk_clays
from benchmark_sites import site_model
from external_data import external
from joblib import Parallel, delayed

from nnclay import load_model
from nnclay.cli.terminal import show_table
from nnclay.models.base import Model
from nnclay.reader import load_table
from nnclay.sitework.calibration import calibrate_model
from nnclay.tables.options import ReadOptions

TESTS = (1, 3, 5, 10, 30)
FEWEST_LEFT = 9  # rows to measure the error on


def after_over_before(
    model: Model, site: pd.DataFrame, tests: int, draws: int, seed: int
) -> tuple[float, float]:
    """Pooled over the draws, on the other soils of the site; and the coverage after."""
    rng, before, after, covered = np.random.default_rng(seed), [], [], []
    for _ in range(draws):
        chosen = site.iloc[rng.permutation(len(site))[:tests]]
        rest = site[~site["soil"].isin(chosen["soil"])]
        table = load_table(chosen, ReadOptions(map={"Ip": "Ip[%]"}))  # a lone 1.2 could be a fraction
        found = calibrate_model(model, table, ["Cc"], group="soil").model.predict(rest)
        before.append(model.predict(rest)["Cc_pred"] - rest["Cc"])
        after.append(found["Cc_pred"] - rest["Cc"])
        covered.append(rest["Cc"].between(found["Cc_lo"], found["Cc_hi"]))
    return rms(pd.concat(after)) / rms(pd.concat(before)), pd.concat(covered).mean()


def one_site(seen: pd.DataFrame, site: pd.DataFrame, draws: int, seed: int) -> dict[int, tuple[float, float]]:
    model = site_model(seen, seed, [name for name in INPUTS if site[name].isna().any()]).surrogate_
    return {
        tests: after_over_before(
            model, site[["soil", *INPUTS, "Cc"]], tests, draws if tests < 15 else draws // 3, seed
        )
        for tests in TESTS
        if len(site) >= tests + FEWEST_LEFT and (tests < 15 or len(site) >= 2 * tests)
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=24, help="a third as many where a network is trained")
    parser.add_argument("--seed", type=int, default=47)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments, table, abroad = parser.parse_args(), natural_clays(), uk_clays()
    splits = [(table[~rows], table[rows]) for _, rows in larger_studies(table)]
    *studies, british = Parallel(arguments.jobs)(
        delayed(one_site)(*split, arguments.draws, arguments.seed)
        for split in [*splits, (table, abroad.assign(soil=range(len(abroad))))]
    )
    records = []
    for tests in TESTS:
        ratios, covered = zip(*(study[tests] for study in studies if tests in study), strict=True)
        records.append(
            {
                "tests": tests,
                "studies": len(ratios),
                "RMSE after / before": geometric_mean(list(ratios)),
                "worst study": max(ratios),
                "covered": np.mean(covered),
                "UK clays": british[tests][0],
            }
        )
    show_table(records)
    remoulded = pd.read_csv(external("tables", "cc_reconstituted.csv")).assign(
        w0=lambda t: 100 * t["e0"] / 2.7
    )
    ratio, covered = after_over_before(
        load_model("cc-natural"), remoulded, 6, arguments.draws, arguments.seed
    )
    print(f"\ncc-natural on reconstituted clays, with 6 tests: {ratio:.2f}; {covered:.0%} covered.")


if __name__ == "__main__":
    main()
