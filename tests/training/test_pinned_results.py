"""The figures of freshly trained models. A change that is meant to move one rewrites it here."""

import pandas as pd
import pytest
from support import ROOT

import nnclay

FOOTINGS = pd.read_csv(ROOT / "data" / "synthetic_footings.csv")
SEEN, NEW = FOOTINGS[:60], FOOTINGS[60:63]


def figures(run):
    """The stated error, then each new row's prediction and bounds."""
    predicted = run.model.predict_table(NEW)[["settlement_pred", "settlement_lo", "settlement_hi"]]
    return [run.metrics["held_out"]["targets"]["settlement"]["rmse"], *predicted.to_numpy().ravel()]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, [1.329, 34.32, 32.76, 35.88, 31.49, 30.02, 32.95, 140.1, 124.1, 156.1]),
        (
            {"trainer": "lm", "neurons": 3, "max_epochs": 30},
            [5.64, 36.2, 26.87, 45.53, 41.11, 29.26, 52.96, 136.4, 29.01, 243.8],
        ),
        (
            {"trainer": "torch", "neurons": 8, "transfer": "gelu", "max_epochs": 40},
            [4.42, 36.35, 28.48, 43.26, 34.43, 27.29, 40.7, 115.0, 68.37, 155.9],
        ),
    ],
    ids=["default", "lm", "torch"],
)
def test_a_trained_model(settings, expected):
    if settings.get("trainer") == "torch":
        pytest.importorskip("torch")
    run = nnclay.train(SEEN, "settlement", progress=False, **settings)
    assert figures(run) == pytest.approx(expected, rel=0.01)


def test_a_grid():
    run = nnclay.sweep(SEEN, "settlement", neurons=[1, 3], max_epochs=30, folds=3, progress=False)
    assert run.grid["rmse"].tolist() == pytest.approx([8.762, 9.913], rel=0.01)
    assert figures(run) == pytest.approx(
        [8.929, 41.52, 32.7, 50.61, 37.02, 28.49, 45.82, 135.7, 58.06, 215.9], rel=0.01
    )
