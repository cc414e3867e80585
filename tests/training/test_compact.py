import numpy as np
import pandas as pd
import pytest

from nnclay import InputError, Predictor, SurrogateRegressor, load_model
from nnclay.training.distillation import compact


@pytest.fixture(autouse=True)
def fewer_rows(monkeypatch):
    monkeypatch.setattr(compact, "_FITTED_ROWS", 2000)


def test_a_ready_model_becomes_a_small_file_and_an_equation(cli, tmp_path):
    done = cli("export", "swell-pressure", "--compact", "--equation", "-o", "small.onnx")
    assert (
        "tanh(" in done.out
        and "departs from" in done.err
        and (tmp_path / "small.onnx").stat().st_size < 50_000
    )
    whole, small = load_model("swell-pressure"), Predictor("small.onnx")
    assert (small.card.inputs, small.card.output_names) == (whole.card.inputs, whole.card.output_names)
    soil = {name: [value] for name, value in whole.example().items()}
    before, after = (model.predict(soil) for model in (whole, small))
    gap = small.card.error["compact_gap"]["swell_pressure"]
    assert 0 < abs(after["swell_pressure_pred"] - before["swell_pressure_pred"]) < 3 * gap
    assert (load_model("small.onnx")._description["quantiles"] > whole.interval.quantiles).all()


def test_it_keeps_optional_inputs_and_directions(rng, tmp_path):
    X = pd.DataFrame(rng.uniform(1, 3, (90, 2)), columns=["a", "b"])
    y = X["a"] + np.sin(5 * X["a"]) / 2 + X["b"] + rng.normal(0, 0.3, 90)
    model = SurrogateRegressor(random_state=0, optional=["b"], monotonic_cst={"a": 1}).fit(X, y)
    model.export(tmp_path / "small.npz", compact=True)
    for b in (2.0, np.nan):
        rows = pd.DataFrame({"a": np.linspace(1.1, 2.9, 50), "b": b})
        found, whole = load_model(tmp_path / "small.npz").predict_table(rows), model.predict_table(rows)
        assert (found["y_pred"].diff()[1:] >= 0).all() and found["in_domain"].equals(whole["in_domain"])
        np.testing.assert_allclose(found["y_pred"], whole["y_pred"], atol=0.3)


def test_an_unfaithful_network_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr(compact, "_SIZES_WITH_DIRECTIONS", ((1,),))
    monkeypatch.setattr(compact, "_FAITHFUL", 0.02)
    with pytest.raises(InputError, match="No small network"):
        load_model("cc-natural").export(tmp_path / "small.onnx", compact=True)
    assert not list(tmp_path.iterdir())


def test_two_relu_layers_serve_several_targets(ensemble, synthetic, monkeypatch):
    monkeypatch.setattr(compact, "_SIZES", ((48, 32),))
    monkeypatch.setattr(compact, "_FAITHFUL", 1.0)
    small, whole = (
        compact.compact_model(ensemble.surrogate_).predict(synthetic),
        ensemble.predict_table(synthetic),
    )
    for name in ("e100_pred", "Cc_pred"):
        assert (small[name] - whole[name]).std() < 0.1 * whole[name].std()
