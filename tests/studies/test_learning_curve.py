import numpy as np
import pandas as pd
import pytest
from support import dataset

from nnclay import run_study
from nnclay.studies.learning_curve import LearningCurve, Point


@pytest.mark.parametrize(("signal", "words"), [(1, "would probably help"), (0, "It is unclear")])
def test_the_curve_says_whether_more_data_helps(signal, words, tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.uniform(-2, 2, (120, 3)), columns=list("abc")).assign(batch=np.arange(120) // 2)
    table["y"] = signal * np.sin(table["a"] * table["b"]) + rng.normal(0, 0.02, 120)
    model = {"trainer": "bayes", "hidden": [12], "max_epochs": 60}
    config = {"data": {"targets": ["y"], "group": "batch"}, "model": model, "sensitivity": {}, "jobs": 1}
    run = run_study(config, tmp_path if signal else None, table=table)
    curve = run.learning_curve
    assert list(curve) == ["groups", "rows", "target", "rmse", "rmse_se"]
    assert curve["groups"].tolist() == [12, 24, 36, 48] and (curve["rows"] == 2 * curve["groups"]).all()
    assert sum(words in line for line in run.metrics["verdict"]) == 1
    if signal:
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "learning_curve.csv"), curve)
        assert (tmp_path / "figures" / "learning_curve.png").exists()


@pytest.mark.parametrize(("last", "is_flat"), [(0.99, True), (1.1, True), (0.8, False)])
def test_a_flat_tail_is_seen(last, is_flat):
    points = [Point(n, n, np.full((4, 1), size**2)) for n, size in enumerate([3, 2, 1, last], 1)]
    assert LearningCurve(points, dataset(np.eye(4), np.arange(4.0))).levels_off(0) == is_flat
