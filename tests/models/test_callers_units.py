"""Derivatives and suggestions in the units of the caller's columns. The data are synthetic."""

import pandas as pd
import pytest

import nnclay


def test_converted_columns_come_back_in_the_callers_units(rng):
    X = pd.DataFrame({"Surcharge (psf)": rng.uniform(500, 1000, 40), "LL": rng.uniform(40, 80, 40)})
    X["y"] = 0.05 * X["Surcharge (psf)"] + X["LL"]
    run = nnclay.train(X[:30], "y", trainer="bayes", neurons=2, progress=False).retrain(
        X[30:], progress=False
    )
    with pytest.warns(UserWarning, match="d_y_d_surcharge is in units per kPa"):
        slopes = run.model.gradient(X[:5])
    assert slopes["d_y_d_Surcharge (psf)"].to_numpy() == pytest.approx(0.05, rel=0.02)
    assert slopes["d_y_d_surcharge"].to_numpy() == pytest.approx(1.044, rel=0.02)
    rows = run.model.suggest(8)
    assert rows["Surcharge (psf)"].between(499, 1001).all() and rows.attrs["units"]["wL"] == "%"
    assert set(run.model.suggest(8, {"Surcharge (psf)": {600, 900}})["Surcharge (psf)"]) == {600, 900}
    assert run.model.suggest(3, {"LL": (45, 50)})["wL"].between(45, 50).all()
    with pytest.warns(UserWarning, match="surcharge is taken in kPa"):
        run.model.suggest(2, {"surcharge": (30, 40)})
