"""What each recipe of the default model pays: the rise in RMSE without it, on each kind of table."""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from accuracy.problems import Problem, complete_tables, gap_tables, made_up_tables
from accuracy.simulators import simulator_problems
from accuracy.sites import INPUTS, larger_studies, natural_clays
from external_data import TABLES
from joblib import Parallel, delayed

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.estimators.frames import numeric_variables
from nnclay.training.ensemble.fitting import calls_for_specialists, tried, usual_recipes
from nnclay.training.ensemble.folds import make_folds
from nnclay.training.ensemble.mixing import shares_by_gaps
from nnclay.training.ensemble.recipes import BY_NAME, SPECIALISTS, deep_recipes
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import fit_imputer, with_derived_inputs
from nnclay.training.preparation.masking import has_gaps
from nnclay.training.threads import single_thread

WHOLE = "nothing"
RISING = {
    "cc_reconstituted": ("e0", "wL", "Ip"),
    "swell_percent": ("gamma_d",),
    "swell_percent_gaps": ("gamma_d",),
}
MOST_FOLDS_OF_A_LARGE_TABLE, LARGE = 2, 1000


def dataset(problem: Problem, rising: tuple[str, ...] = ()) -> Dataset:
    x = problem.X.to_numpy(float)
    inputs = tuple(
        replace(variable, optional=bool(np.isnan(column).any()), direction=int(variable.name in rising))
        for variable, column in zip(numeric_variables(list(problem.X), x), x.T, strict=True)
    )
    return Dataset(inputs, (Variable("y"),), x, problem.y[:, None], problem.groups)


def trials(seed: int) -> Iterator[tuple[str, str, Dataset, Array]]:
    """The kind of table, its name, its rows, and those to test on."""
    tables = {
        ("soils" if name in (*TABLES, "compaction") else "other", name): table
        for name, table in complete_tables().items()
    }
    tables |= {
        ("gaps", name): table
        for name, table in gap_tables().items()
        if name.startswith(("cc", "swell")) or "_gaps" in name
    }
    tables |= {("made up", name): table for name, table in made_up_tables().items()}
    for (kind, name), problem in tables.items():
        for fold in problem.folds(seed, 1)[: MOST_FOLDS_OF_A_LARGE_TABLE if len(problem.y) > LARGE else None]:
            yield kind, name, dataset(problem), fold
            if name in RISING:
                yield "directions", name, dataset(problem, RISING[name]), fold
    for name, (problem, test) in simulator_problems(seed).items():
        yield "simulators", name, dataset(problem), test
    clays = natural_clays()
    by_study = dataset(
        Problem(clays[INPUTS], clays["Cc"].to_numpy(), pd.factorize(clays["soil"])[0]), ("e0", "w0")
    )
    for study, rows in larger_studies(clays):
        yield "sites", study, replace(by_study, sites=pd.factorize(clays["study"])[0]), rows


def squared_errors(data: Dataset, test: Array, seed: int) -> dict[str, float]:
    """Their sum, by the recipe that is left out. Each is trained once, and the rest are mixed anew."""
    imputer, rng = fit_imputer(data.take(~test)), np.random.default_rng(seed)
    seen, held = (with_derived_inputs(data.take(rows), imputer) for rows in (~test, test))
    with single_thread(), warnings.catch_warnings(action="ignore"):
        folds = make_folds(seen, imputer, rng)
        found = tried(usual_recipes(seen), folds, rng)
        found |= tried(SPECIALISTS, folds, rng) if calls_for_specialists(found, folds) else {}
        found |= tried(deep_recipes(len(seen), calls_for_specialists(found, folds)), folds, rng)
        values, sums = held.feature_values(imputer), {}
        predicted = {
            c: sum(m.contribution(NUMPY, values) for m in c.members(np.eye(1), None, rng)) for c in found
        }
        for name in (WHOLE, *BY_NAME):
            kept = [candidate for candidate in found if candidate.recipe.name != name]
            errors, lines = (
                np.stack([found[c] for c in kept], axis=2),
                np.array([c.recipe.is_a_line for c in kept]),
            )
            shares = shares_by_gaps(folds, errors, lines, folds.count, np.random.default_rng(seed))
            mixed = (np.hstack([predicted[c] for c in kept]) * shares[has_gaps(held).astype(int)]).sum(axis=1)
            # Errors under a thousandth of the deviation count as equal.
            sums[name] = max(((mixed - held.y[:, 0]) ** 2).sum(), 1e-6 * len(held) * data.y.var())
    return sums


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=5)
    seed = parser.parse_args().seed
    cases = list(trials(seed))
    found = Parallel(-1)(delayed(squared_errors)(data, test, seed) for _, _, data, test in cases)
    sums = (
        pd.DataFrame(found, pd.MultiIndex.from_tuples([case[:2] for case in cases]))
        .groupby(level=[0, 1])
        .sum()
    )
    rises = np.log(sums.div(sums.pop(WHOLE), axis=0)).groupby(level=0).mean() / 2
    print("Rise in RMSE without each recipe, in percent (geometric mean over the tables)")
    print((100 * np.expm1(rises.T)).round(1).to_string())


if __name__ == "__main__":
    main()
