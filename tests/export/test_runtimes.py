"""The table of runtimes in docs/embedding.md."""

import sys

import numpy as np
import pytest
from hard_rows import assert_same, exportable, hard_rows
from onnx.reference import ReferenceEvaluator

from nnclay.export.exportable import runtime_advice
from nnclay.export.formats import export_model

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::RuntimeWarning")]


def in_reference(path, feed, names):
    return ReferenceEvaluator(path).run(names, feed)


def in_openvino(path, feed, names):
    sys.modules.setdefault("openvino_telemetry", None)  # which would report its import over the network
    import openvino

    results = openvino.Core().compile_model(path, "CPU", {"INFERENCE_PRECISION_HINT": "f32"})(feed)
    return [results[name] for name in names]


def in_opencv(path, feed, names):
    import cv2

    net = cv2.dnn.readNetFromONNX(path)
    for name, values in feed.items():
        net.setInput(values, name)
    return net.forward(names)


def in_tract(path, feed, names):
    import tract

    return [
        own.to_numpy()
        for own in tract.onnx().load(path).into_model().into_runnable().run(list(feed.values()))
    ]


RUNTIMES = {"onnx.reference": in_reference, "OpenVINO": in_openvino, "OpenCV": in_opencv, "tract": in_tract}


@pytest.mark.parametrize("float32", [False, True])
@pytest.mark.parametrize("name", ["gappy_model", "livneh-2012", "habibbeygi-2018-model3"])
def test_a_runtime_gives_the_models_numbers_or_the_file_warns_of_it(name, float32, request, tmp_path):
    model = exportable(request.getfixturevalue(name) if name == "gappy_model" else name)
    columns, path = hard_rows(model), str(tmp_path / "model.onnx")
    export_model(model, path, float32)
    expected, number = model.compute(columns), np.float32 if float32 else np.float64
    feed = {v.name: columns[v.name].astype(np.int64 if v.categories else number) for v in model.card.inputs}
    for runtime, run in RUNTIMES.items():
        tolerance = 1e-4 if float32 or runtime != "onnx.reference" else 1e-9
        try:
            assert_same(
                dict(zip(expected, run(path, feed, list(expected)), strict=True)), expected, tolerance
            )
        except Exception:
            if float32 or runtime not in runtime_advice(float32):
                raise
