"""A retraining is judged as its model is, and on the old and new rows apart. All data here are synthetic."""

import numpy as np
import pandas as pd

import nnclay

QUICK = {"trainer": "bayes", "neurons": 2, "progress": False}


def rows_of(rng, count, truth, **columns):
    table = pd.DataFrame({"a": rng.uniform(1, 2, count), "b": rng.uniform(1, 2, count), **columns})
    return table.assign(y=truth(table, rng.normal(size=count)))


def test_a_target_over_decades_is_judged_by_ratios(rng):
    def permeability(table, noise):
        return 10 ** (7 * table["a"] + 4 * (1.3 - table["a"]).clip(0) + table["b"] - 18 + 0.05 * noise)

    old = rows_of(rng, 80, permeability, a=rng.uniform(1.3, 2, 80))
    new = rows_of(rng, 60, permeability, a=rng.uniform(1, 1.3, 60))
    run = nnclay.train(old, "y", link="log", **QUICK).retrain(new, progress=False)
    figures = run.metrics["against_parent"]["y"]
    assert figures["outcome"] == "better" and figures["is_of_logarithms"] and figures["rmse"] < 0.3
    assert "% (the median), where it stated" in " ".join(run.metrics["verdict"])


def test_a_column_that_now_varies_is_named_first(rng):
    def strength(table, noise):
        return table["a"] * table["b"] + 0.2 * table["temp"] + 0.2 * noise

    old, new = rows_of(rng, 60, strength, temp=20.0), rows_of(rng, 60, strength, temp=rng.uniform(20, 80, 60))
    run = nnclay.train(old, "y", **QUICK).retrain(new, progress=False)
    verdict, figures = run.metrics["verdict"], run.metrics["against_parent"]["y"]
    assert verdict[0].startswith("temp was 20 in every old row") and "--inputs" in verdict[0]
    assert figures["outcome"] == figures["on_old_rows"]["outcome"] == "worse"
    assert "can replace" not in " ".join(verdict)


def test_new_rows_in_another_unit_make_it_worse(rng):
    def product(table, noise):
        return table["a"] * table["b"] + 0.2 * noise

    new = rows_of(rng, 30, product)
    run = nnclay.train(rows_of(rng, 60, product), "y", **QUICK).retrain(
        new.assign(y=1000 * new["y"]), progress=False
    )
    assert run.metrics["against_parent"]["y"]["outcome"] == "worse"
    assert np.isfinite(run.metrics["against_parent"]["y"]["on_new_rows"]["rmse"])
