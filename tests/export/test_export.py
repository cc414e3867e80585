import json
import subprocess
import sys
import zipfile

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nnclay import FitNetRegressor, InputError, Predictor, load_model
from nnclay.arithmetic import checkpoint
from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.export import onnx_graph
from nnclay.export.formats import export_model
from nnclay.models.networks import as_surrogate


def test_bare_onnxruntime_matches_the_trained_model(ensemble, exported, synthetic):
    session = onnxruntime.InferenceSession(exported)
    card = json.loads(session.get_modelmeta().custom_metadata_map["nnclay"])["card"]
    feed = {name: synthetic[name].to_numpy() for name in ("w0", "Gs", "wL", "wP")}
    feed["mineral"] = np.array([card["inputs"][4]["categories"].index(name) for name in synthetic["mineral"]])
    results = dict(
        zip([output.name for output in session.get_outputs()], session.run(None, feed), strict=True)
    )
    assert list(results) == [f"{t}_{kind}" for t in ("e100", "Cc") for kind in ("pred", "lo", "hi")] + [
        "in_domain"
    ]
    X = synthetic[list(feed)]
    for kind, expected in zip(
        ("pred", "lo", "hi"), (ensemble.predict(X), *ensemble.predict_interval(X)), strict=True
    ):
        np.testing.assert_allclose(
            np.column_stack([results[f"e100_{kind}"], results[f"Cc_{kind}"]]), expected, atol=1e-9, rtol=0
        )
    assert card["inputs"][0]["unit"] == "%"
    assert card["error"]["targets"]["Cc"]["rmse"] > 0
    model = onnx.load(exported)
    assert (model.ir_version, model.opset_import[0].version) == (8, 17)


def test_the_graph_itself_refuses_bad_rows(exported):
    feed = {
        "w0": [70, np.nan, -1, 70, 70],
        "Gs": [2.72] * 5,
        "wL": [62.0] * 5,
        "wP": [27, 27, 27, 70.0, 27],
        "mineral": [0, 0, 0, 0, 9],
    }
    predicted, known = onnxruntime.InferenceSession(exported).run(
        ["Cc_pred", "in_domain"], {n: np.array(v) for n, v in feed.items()}
    )
    assert np.isnan(predicted).tolist() == [False, True, True, True, True]
    assert known.tolist() == [True, False, False, False, False]


def test_the_file_holds_no_training_rows(exported, synthetic):
    stored = np.concatenate(
        [onnx.numpy_helper.to_array(t).ravel() for t in onnx.load(exported).graph.initializer]
    )
    assert np.isin(synthetic["w0"], stored).sum() <= 4  # the ends of the range, and values that coincide
    assert np.isin(synthetic["Cc"], stored).sum() <= 4


@pytest.mark.parametrize("transfer", TRANSFERS)
def test_every_transfer_and_awkward_names_export(transfer, rng, tmp_path):
    X = pd.DataFrame(rng.normal(size=(30, 3)), columns=["_1", "γ d (kN/m³)", "__constant0"])
    net = FitNetRegressor((3, 2), transfer, transfer, max_epochs=3, random_state=0).fit(
        X, X["_1"].rename("a b")
    )
    net.export(tmp_path / "m.onnx")
    np.testing.assert_allclose(
        Predictor(tmp_path / "m.onnx").predict(X)["a b_pred"], net.predict(X), atol=1e-9
    )


def test_float32_on_request(ensemble, synthetic, tmp_path):
    ensemble.export(tmp_path / "m.onnx", float32=True)
    found, expected = Predictor(tmp_path / "m.onnx").predict(synthetic), ensemble.predict_table(synthetic)
    assert found["Cc_pred"].dtype == np.float32
    np.testing.assert_allclose(found["Cc_pred"], expected["Cc_pred"], atol=1e-4)
    assert (found["in_domain"] == expected["in_domain"]).all()


def test_a_wrong_graph_is_never_put_in_place(ensemble, tmp_path, monkeypatch):
    monkeypatch.setitem(onnx_graph._OPERATORS, "tansig", "Sigmoid")
    (tmp_path / "m.onnx").write_text("earlier")
    with pytest.raises(InputError, match="was not written"):
        ensemble.export(tmp_path / "m.onnx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_round_trips_and_levels(ensemble, exported, synthetic, tmp_path):
    export_model(Predictor(exported), tmp_path / "m.npz")
    expected = ensemble.surrogate_.at_level(0.7).predict(synthetic)
    for model in (
        load_model(tmp_path / "m.npz").at_level(0.7),
        Predictor(exported, level=0.7),
        as_surrogate(Predictor(exported, 0.7)),
    ):
        pd.testing.assert_frame_equal(
            pd.DataFrame(model.predict(synthetic)), pd.DataFrame(expected), atol=1e-9
        )


def test_predictor_keeps_every_row_and_says_why(exported):
    soils = {
        "w0": [70, None, 70, 70, 70],
        "Gs": [2.72] * 5,
        "wL": [62] * 5,
        "Ip": [35, 35, 80, 35, 35],
        "mineral": ["Illite", "illite", "illite", "granite", "montmorillonite"],
    }
    results = Predictor(exported).predict(soils)
    assert np.isnan(results["Cc_hi"]).tolist() == [False, True, True, True, False]
    reasons = ["wP derived from wL and Ip", "w0 is missing", "Ip is above wL", "mineral is none of", ""]
    assert all(reason in note for reason, note in zip(reasons, results["note"], strict=True))


def test_predictor_handles_no_rows_and_many(exported, synthetic):
    predictor = Predictor(exported)
    assert len(predictor.predict(synthetic[:0])["note"]) == 0
    many = predictor.predict(pd.concat([synthetic] * 45))["Cc_pred"]
    np.testing.assert_allclose(many, np.tile(predictor.predict(synthetic)["Cc_pred"], 45), atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Gs": None}, "no column Gs"),
        ({"wL": ["abc"]}, "wL holds the text 'abc' in row 1"),
        ({"wL": [60, 61]}, "has 2 values"),
    ],
)
def test_predictor_refuses_bad_columns(exported, change, message):
    soil = {"w0": [70], "Gs": [2.7], "wL": [62], "wP": [27], **change}
    with pytest.raises(InputError, match=message):
        Predictor(exported).predict({name: values for name, values in soil.items() if values})


def test_predictor_imports_only_numpy_and_onnxruntime(exported):
    code = (
        "import sys, numpy, onnxruntime; before = set(sys.modules); from nnclay import Predictor;"
        "Predictor(sys.argv[1]).predict(dict(w0=[70], Gs=[2.7], wL=[62], wP=[27]));"
        "print({m.split('.')[0] for m in set(sys.modules) - before} - "
        "sys.stdlib_module_names - {'numpy', 'onnxruntime'})"
    )
    assert subprocess.check_output([sys.executable, "-c", code, exported], text=True).strip() == "{'nnclay'}"


@pytest.fixture(scope="module")
def reference_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    for name in ("m.npz", "m.onnx"):
        export_model(load_model("habibbeygi-2019"), folder / name)
    return folder


@given(
    st.sampled_from(["m.npz", "m.onnx"]),
    st.floats(0, 1, exclude_max=True),
    st.integers(1, 255),
    st.booleans(),
)
def test_a_damaged_file_is_refused_or_still_right(reference_files, name, place, flip, cut):
    content = bytearray((reference_files / name).read_bytes())
    content[int(place * len(content))] ^= flip
    damaged = reference_files / f"damaged-{name}"
    damaged.write_bytes(content[: int(place * len(content))] if cut else content)
    soil = {"w0": [82], "Gs": [2.6], "wL": [82], "wP": [35], "mineral": ["smectite"]}
    try:
        results = load_model(damaged).predict(soil)
    except InputError as error:
        assert str(damaged) in str(error)
    else:
        assert results["Cc_pred"] == pytest.approx(load_model("habibbeygi-2019").predict(soil)["Cc_pred"])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_loading_never_unpickles(tmp_path):
    np.savez(tmp_path / "m.npz", header=np.array([Trap(tmp_path / "ran")], dtype=object))
    with pytest.raises(InputError, match="damaged"):
        load_model(tmp_path / "m.npz")
    assert not (tmp_path / "ran").exists()


def test_checkpoint_limits_and_newer_versions(tmp_path, monkeypatch):
    monkeypatch.setattr(ModelCard, "format_version", checkpoint.FORMAT_VERSION + 1)
    export_model(load_model("habibbeygi-2019"), tmp_path / "new.npz")
    monkeypatch.undo()
    with pytest.raises(InputError, match="Upgrade nnclay"):
        load_model(tmp_path / "new.npz")
    monkeypatch.setattr(checkpoint, "MAX_MODEL_BYTES", 1 << 20)
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("header.npy", bytes(3 << 20))
    with pytest.raises(InputError, match="expands to 3 MB"):
        load_model(tmp_path / "bomb.npz")
