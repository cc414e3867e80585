import ast
import json
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest
from support import ROOT, browse, node

from nnclay import Predictor, load_model
from nnclay.export.formats import export_model

JS = ROOT / "examples" / "js"
SOIL = {"w0": 70, "Gs": 2.72, "wL": 62, "wP": 27, "mineral": "illite"}


def expected(model, soil):
    results = model.predict({name: [value] for name, value in soil.items()})
    return {name: values.item() for name, values in results.items() if name != "note"}


def test_python_example(tmp_path):
    model = load_model("swell-pressure")
    export_model(model, tmp_path / "model.onnx")
    printed = subprocess.check_output(
        [sys.executable, ROOT / "examples" / "python" / "predict.py"], cwd=tmp_path, text=True
    )
    soil = {"w0": 18, "Ip": 36, "gamma_d": 17, "FSI": 100, "suction": 4200, "Sr": 88}
    assert ast.literal_eval(printed) == pytest.approx(expected(model, soil), abs=1e-9)


def test_node_example(exported):
    printed = subprocess.check_output(
        [node(), JS / "predict.js", exported, *(f"{n}={v}" for n, v in SOIL.items())], timeout=60
    )
    assert json.loads(printed) == pytest.approx(expected(Predictor(exported), SOIL), abs=1e-9)


def test_node_example_refuses_an_unknown_key(exported):
    pairs = (f"{name}={value}" for name, value in (SOIL | {"wl": 3}).items())
    refused = subprocess.run(
        [node(), JS / "predict.js", exported, *pairs], capture_output=True, text=True, timeout=60
    )
    assert refused.returncode == 2 and "Unknown input: wl" in refused.stderr


@pytest.mark.slow
def test_node_example_with_gaps(gappy_model):
    soil = {"Gs": 2.7, "wL": 62, "Ip": 35}
    printed = subprocess.check_output(
        [node(), JS / "predict.js", gappy_model, *(f"{n}={v}" for n, v in soil.items())], timeout=60
    )
    assert json.loads(printed) == pytest.approx(expected(Predictor(gappy_model), soil), abs=1e-9)


def visit(model, steps, tmp_path):
    node()
    shutil.copytree(JS, tmp_path, ignore=shutil.ignore_patterns("node_modules", "*.onnx"), dirs_exist_ok=True)
    (tmp_path / "node_modules").symlink_to(JS / "node_modules")
    shutil.copy(model, tmp_path)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            return (url := f"http://127.0.0.1:{server.server_port}/"), browse(url, steps)
        finally:
            server.shutdown()


@pytest.mark.slow
def test_web_page_with_gaps(gappy_model, tmp_path):
    soil = {"Gs": 2.7, "wL": 62, "wP": 27, "Ip": 35}
    steps = [{"until": "that is not optional"}, {"fill": soil, "until": "Predicted without w0, lab."}]
    _, seen = visit(gappy_model, steps, tmp_path)
    assert f"e100: {expected(Predictor(gappy_model), soil)['e100_pred']:.3g} " in seen["texts"][1]


def test_web_page(exported, tmp_path):
    line = "Cc: {Cc_pred:.3g} (90 % interval: {Cc_lo:.3g} to {Cc_hi:.3g})".format(
        **expected(Predictor(exported), SOIL)
    )
    steps = [
        {"until": "Fill in every value."},
        {"fill": SOIL, "until": line},
        {"fill": {"w0": 9}, "until": "Out of domain: w0 outside the known range"},
        {"fill": {"wP": 80}, "until": "No soil can have these values."},
    ]
    url, seen = visit(exported, steps, tmp_path)
    assert "w0 [%]" in seen["texts"][0]
    assert "Out of domain" not in seen["texts"][1]
    assert "interval" not in seen["texts"][3]
    assert not seen["problems"]
    assert all(request.startswith(url) for request in seen["requests"])
