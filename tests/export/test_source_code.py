import ast
import runpy
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hard_rows import assert_same, exportable, hard_rows
from promises.exports import export_gap, results_of_program, through_python
from support import tool

from nnclay import FitNetRegressor, SurrogateRegressor, load_model
from nnclay.export.formats import export_model
from nnclay.runs.model_folder import write_model

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-O1"]
MAIN = """
#include <stdio.h>
#include "clay.h"
#include "other.h"
int main(void) {
    double in[CLAY_INPUTS], out[CLAY_OUTPUTS];
    for (;;) {
        for (int i = 0; i < CLAY_INPUTS; i++) if (scanf("%lf", &in[i]) != 1) return OTHER_mineral_kaolinite;
        clay_predict(in, out);
        for (int i = 0; i <= CLAY_OUT_in_domain; i++) printf("%.17g ", out[i]);
    }
}
"""


def through_c(model, columns, folder, language="c99"):
    export_model(model, folder / "clay.h")
    load_model("habibbeygi-2018-model3" if language == "c99" else "habibbeygi-2019").export(
        folder / "other.h"
    )
    (folder / "main.c").write_text(MAIN)
    compiler = [tool("gcc")] if language == "c99" else [tool("g++"), "-x", "c++"]
    subprocess.run(
        [*compiler, f"-std={language}", *STRICT, "main.c", "-o", "main", "-lm"], cwd=folder, check=True
    )
    return results_of_program(folder / "main", model, columns)


@pytest.mark.parametrize("through", [through_c, through_python])
@pytest.mark.parametrize(
    "name",
    [
        "habibbeygi-2019",
        "livneh-2012",
        "exported",
        "swell-pressure",
        pytest.param("gappy_model", marks=pytest.mark.slow),
    ],
)
def test_source_code_equals_numpy(name, through, request, tmp_path):
    model = exportable(request.getfixturevalue(name) if name in ("exported", "gappy_model") else name)
    columns = hard_rows(model, 20)
    assert_same(through(model, columns, tmp_path), model.compute(columns))


def test_names_and_credit_never_become_code(tmp_path):
    nasty = "*/ int x; /* ??/ \\\n#error\r\"\"\" ''' \u2028 # coding: utf-7 \\"
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            nasty: rng.normal(size=30),
            "w 0": rng.normal(size=30),
            "w-0": rng.normal(size=30),
            "土": ["a*/", "a/*", "H INCLUDED"] * 10,
        }
    )
    model = FitNetRegressor(2, random_state=0).fit(X, X["w 0"].rename("y */")).surrogate_
    model = replace(model, card=replace(model.card, name=nasty, credit=nasty, caveats=(nasty,)))
    columns = hard_rows(model, 5)
    for language in ("c99", "c++11"):
        assert_same(through_c(model, columns, tmp_path, language), model.compute(columns))
    assert_same(through_python(model, columns, tmp_path), model.compute(columns))


def test_the_python_file_stands_alone_and_states_what_a_user_must_know(cli, tmp_path):
    assert cli("export", "cc-natural", "-o", "clay.py").code == 0
    text, ready = (tmp_path / "clay.py").read_text(), load_model("cc-natural")
    imports = [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Import | ast.ImportFrom)]
    assert {getattr(node, "module", node.names[0].name) for node in imports} == {
        "math",
        "functools",
        "operator",
    }
    comment = " ".join(line.strip("# ") for line in text.partition("import math")[0].splitlines())
    assert all(words in comment for words in ("RMSE", "Hamdaoui", "plasticity index, in %", "known range"))
    predict = runpy.run_path(str(tmp_path / "clay.py"))["predict"]
    (expected,) = ready.predict_records([{"e0": 1.1, "w0": 40, "Ip": 30}])
    assert predict(e0=1.1, w0=40, Ip=30) == pytest.approx({k: v for k, v in expected.items() if k != "note"})
    with pytest.raises(TypeError, match="PI"):
        predict(e0=1.1, w0=40, PI=30)


def test_no_name_in_c_passes_for_another(tmp_path):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({name: rng.normal(size=20) for name in ("Δu", "u", "a b", "a_b")}).assign(
        grade=["-x", "x"] * 10
    )
    FitNetRegressor(2, random_state=0).fit(X, X["u"].rename("y")).export(tmp_path / "m.h")
    text = (tmp_path / "m.h").read_text()
    assert all(own in text for own in ("M_IN_DELTA_u = 0", "M_IN_u = 1", "M_IN_a_b = 3", "M_grade_x = 1"))
    (tmp_path / "other").mkdir()
    load_model("zeng-2015").export(tmp_path / "other" / "m.h")
    (tmp_path / "both.c").write_text('#include "m.h"\n#include "other/m.h"\n')
    assert subprocess.run([tool("gcc"), "-c", "both.c"], cwd=tmp_path, capture_output=True).returncode


@pytest.fixture(scope="module")
def with_kernel_layers():
    X = np.random.default_rng(0).uniform(-1, 1, (40, 2))
    model = SurrogateRegressor(random_state=0).fit(X, np.exp(X[:, 0]) * np.abs(X[:, 1]) ** 1.5).surrogate_
    assert {"radial", "polynomial"} <= {
        layer.transfer for own in model.members for layer in own.network.layers
    }
    return model


@pytest.mark.parametrize("through", [through_c, through_python])
def test_kernel_layers_export_as_source_code(with_kernel_layers, through, tmp_path):
    columns = hard_rows(with_kernel_layers, 10)
    expected, found = with_kernel_layers.compute(columns), through(with_kernel_layers, columns, tmp_path)
    np.testing.assert_allclose(found["y_hi"], expected["y_hi"], atol=1e-9)


@pytest.mark.slow
def test_kernel_layers_export_as_a_workbook(with_kernel_layers, tmp_path):
    tool("soffice", "libreoffice")
    rows = pd.DataFrame({"x1": [0.3, -0.5], "x2": [-0.2, -0.7]})
    assert export_gap(with_kernel_layers, "xlsx", rows, tmp_path) <= 1


def test_a_lone_polynomial_network_is_no_equation_to_print(with_kernel_layers, tmp_path):
    (member,) = [m for m in with_kernel_layers.members if m.network.layers[1].transfer == "polynomial"][:1]
    lone = replace(with_kernel_layers, members=(member,))
    write_model(lone, tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["checkpoint.npz", "model.onnx"]
