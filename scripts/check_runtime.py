"""Export every kind of model here, and check it on the onnxruntime of another Python environment."""

from __future__ import annotations

import argparse
import subprocess
import tempfile
from pathlib import Path

from nnclay import FitNetRegressor, SurrogateRegressor, load_model, read_table
from nnclay.arithmetic.network import TRANSFERS
from nnclay.export.formats import export_model
from nnclay.files import bundled
from nnclay.models.loading import network_names

CHECK = """
import pathlib, sys, numpy, onnxruntime
from nnclay import Predictor, load_model

paths = list(pathlib.Path(sys.argv[1]).glob("*.npz"))
for path in paths:
    model = load_model(path)
    inputs = model.trial_inputs()
    for suffix, tolerance in ((".onnx", 1e-9), (".32.onnx", 1e-2)):
        found = Predictor(path.with_suffix(suffix)).compute(inputs)
        for name, expected in model.compute(inputs).items():
            assert numpy.allclose(found[name], expected, tolerance, tolerance, equal_nan=True), (path, name)
print(len(paths), "models agree on onnxruntime", onnxruntime.__version__)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="the interpreter of an environment with nnclay's base install")
    table = read_table(bundled("data", "synthetic_thesis_shape.csv"))
    models = {name: load_model(name) for name in network_names()}
    X, y = table[["w0", "wL", "mineral"]], table[["e100", "Cc"]]
    models["two-targets"] = SurrogateRegressor(random_state=0).fit(X, y).surrogate_
    for transfer in TRANSFERS:
        net = FitNetRegressor((4, 3), transfer, transfer, max_epochs=5, random_state=0)
        models[transfer] = net.fit(X, y).surrogate_
    with tempfile.TemporaryDirectory() as folder:
        for name, model in models.items():
            for suffix in (".npz", ".onnx", ".32.onnx"):
                export_model(model, Path(folder, name + suffix), float32="32" in suffix)
        subprocess.run([parser.parse_args().python, "-c", CHECK, folder], check=True)


if __name__ == "__main__":
    main()
