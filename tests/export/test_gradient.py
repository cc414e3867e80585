"""Derivatives agree with finite differences, and every export with those."""

import runpy
import subprocess

import numpy as np
import onnxruntime
import pandas as pd
import pytest
from hard_rows import exportable
from support import tool

from nnclay import FitNetRegressor, InputError, Predictor, SurrogateRegressor, load_model
from nnclay.arithmetic.derivatives import compute_gradient, gradient_names
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.models.loading import builtin_names

RNG = np.random.default_rng(0)
X = pd.DataFrame({"k": RNG.uniform(1e-9, 2e-9, 60), "load": RNG.uniform(-1e6, 1e6, 60)})
Y = (X["k"] * 1e9) ** 2 + np.sin(X["load"] / 1e6)
MAIN = """#include <stdio.h>
#include "m.h"
int main(void) {
    double in[] = {%s}, out[M_OUTPUTS];
    m_predict(in, out);
    printf("%%.17g", out[M_OUT_d_y_d_load]);
}
"""


def assert_matches_finite_differences(model):
    columns = {name: values[:60] for name, values in model.trial_inputs().items()}
    found = compute_gradient(model.calculate, model.card, columns)
    for name, (target, moved) in gradient_names(model.card).items():
        step = 1e-6 * (np.ptp(columns[moved][~np.isnan(columns[moved])]) or 1)
        up, down = (
            model.compute(columns | {moved: columns[moved] + sign * step})[f"{target}_pred"]
            for sign in (1, -1)
        )
        expected = np.where(np.isnan(columns[moved]), np.nan, (up - down) / (2 * step))
        size = np.nanmax(np.abs(expected), initial=0) + 1e-5 * np.nanmax(np.abs(up), initial=0) / step / 1e3
        assert np.isclose(found[name], expected, 0, 1e-4 * size, equal_nan=True).mean() > 0.95, name


@pytest.mark.parametrize("transfer", TRANSFERS)
def test_each_transfer(transfer):
    net = FitNetRegressor((3, 2), transfer, max_epochs=3, random_state=0).fit(X, Y)
    assert_matches_finite_differences(net.surrogate_)


def test_ready_models_and_equations():
    for name in builtin_names():
        assert_matches_finite_differences(exportable(name))


def test_an_ensemble_with_gaps_and_categories(gappy_model):
    assert_matches_finite_differences(exportable(gappy_model))


def test_derivatives_are_in_physical_units_even_on_training_rows(tmp_path):
    model = SurrogateRegressor(random_state=0).fit(X, Y.rename("y"))
    found = model.gradient(X)
    assert list(found) == ["d_y_d_k", "d_y_d_load"]
    np.testing.assert_allclose(found["d_y_d_k"], 2e18 * X["k"], rtol=0.03)
    np.testing.assert_allclose(found["d_y_d_load"], np.cos(X["load"] / 1e6) / 1e6, rtol=0.03)
    for name in ("m.onnx", "m.py", "m.h"):
        model.export(tmp_path / name, gradient=True)
    session = onnxruntime.InferenceSession(tmp_path / "m.onnx")
    in_onnx = session.run(list(found), {name: X[name].to_numpy() for name in X})
    np.testing.assert_allclose(np.transpose(in_onnx), found, rtol=1e-7)
    assert list(Predictor(tmp_path / "m.onnx").predict(X)) == ["y_pred", "y_lo", "y_hi", "in_domain", "note"]
    first = pytest.approx(found["d_y_d_load"][0], rel=1e-7)
    assert runpy.run_path(str(tmp_path / "m.py"))["predict"](**X.iloc[0])["d_y_d_load"] == first
    (tmp_path / "main.c").write_text(MAIN % ", ".join(map(str, X.iloc[0])))
    subprocess.run([tool("gcc"), "-Wall", "-Werror", "main.c", "-o", "main", "-lm"], cwd=tmp_path, check=True)
    assert float(subprocess.check_output([tmp_path / "main"])) == first


def test_a_row_out_of_domain_gets_a_warning_and_an_impossible_one_no_number():
    with pytest.warns(UserWarning, match="2 rows.*position 1"):
        found = load_model("burland-1990").gradient({"eL": [2.0, 9.0, -5.0]})
    assert found["d_Cc_d_eL"][0] == pytest.approx(0.256) and found.iloc[2].isna().all()


def test_an_input_that_was_derived_gets_a_warning():
    with pytest.warns(UserWarning, match="hold eL fixed"):
        load_model("burland-1990").gradient({"wL": [82.0], "Gs": [2.6]})


def test_the_command_line_adds_the_outputs(cli):
    assert cli("export", "swell-percent", "-o", "m.onnx", "--gradient", "--float32").code == 0
    assert onnxruntime.InferenceSession("m.onnx").get_outputs()[-1].name.startswith("d_swell")
    assert cli("export", "swell-percent", "-o", "m.xlsx", "--gradient").refused("only to .onnx, .h and .py")
    with pytest.raises(InputError, match="share a name"):
        FitNetRegressor(2, max_epochs=1).fit(X.assign(d_y_d_k=X["k"]), Y.rename("y")).gradient(
            X.assign(d_y_d_k=X["k"])
        )
