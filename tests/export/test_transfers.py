"""Every record in TRANSFERS, through every trainer and back end. A new one is tested without a line here."""

import math
import re

import numpy as np
import pandas as pd
import pytest
import torch
from hard_rows import assert_same
from hypothesis import given
from hypothesis import strategies as st
from promises.exports import export_gap
from support import tool
from test_source_code import through_c, through_python

from nnclay import FitNetRegressor, InputError, TorchMLPRegressor, load_model
from nnclay.arithmetic.ops import NUMPY
from nnclay.arithmetic.torch_module import activation
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.export.equation_text import equation_text

X = pd.DataFrame(np.random.default_rng(0).uniform(-1, 1, (120, 2)), columns=["a", "b"])
Y = (X["a"] * X["b"] + X["a"]).rename("y")
CURVED = [name for name in TRANSFERS if name != "purelin"]
each_transfer = pytest.mark.parametrize("name", TRANSFERS)


def network(name):
    return FitNetRegressor((3, 2), name, max_epochs=3, random_state=0).fit(X, Y).surrogate_


@each_transfer
@given(st.floats(-12, 12) | st.floats(-1e30, 1e30))
def test_value_and_slope_are_pytorchs(name, value):
    x, transfer = np.array([value]), TRANSFERS[name]
    tensor = torch.tensor(x, requires_grad=True)
    theirs = activation(name)(tensor)
    with np.errstate(over="raise", invalid="raise"):
        y = transfer.function(NUMPY, x)
        slope = transfer.slope(NUMPY, x, y)
    assert y == pytest.approx(theirs.item(), abs=1e-7, rel=1e-12)
    assert slope == pytest.approx(torch.autograd.grad(theirs.sum(), tensor)[0].item(), abs=1e-6)


@each_transfer
def test_a_record_knows_whether_it_is_monotone(name):
    steps = np.diff(TRANSFERS[name].function(NUMPY, np.linspace(-8, 8, 2001)))
    assert (steps.min() >= 0) == TRANSFERS[name].is_monotone


@pytest.mark.parametrize("name", CURVED)
def test_every_trainer_learns_with_it(name):
    for estimator in (
        FitNetRegressor(10, name, max_epochs=30, random_state=0),
        FitNetRegressor(10, name, max_epochs=30, trainer="bayes", random_state=0),
        TorchMLPRegressor(16, name, max_epochs=60, learning_rate=0.05, weight_decay=0.0, random_state=0),
    ):
        assert estimator.fit(X[:90], Y[:90]).score(X[90:], Y[90:]) > 0.9


@each_transfer
def test_onnx_c_and_python_give_the_same_even_far_outside(name, tmp_path):
    model = network(name)
    columns = {"a": np.array([0.0, 0.3, -0.8, 1e4]), "b": np.array([0.0, -0.5, 0.9, -1e5])}
    model.export(tmp_path / "m.onnx")
    model.export(tmp_path / "single.onnx", float32=True)
    expected = model.compute(columns)
    assert_same(load_model(tmp_path / "m.onnx").compute(columns), expected)
    assert_same(through_c(model, columns, tmp_path), expected)
    assert_same(through_python(model, columns, tmp_path), expected)
    assert model.format_version == max(2, TRANSFERS[name].format_version)


@pytest.mark.slow
@each_transfer
def test_a_spreadsheet_gives_the_same(name, tmp_path):
    tool("soffice", "libreoffice")
    assert export_gap(network(name), "xlsx", X, tmp_path) <= 1


@each_transfer
def test_the_written_equation_gives_the_prediction(name):
    model = network(name)
    text, values = equation_text(model), {"a": 0.4, "b": -0.7}
    for symbol, formula in re.findall(
        r"^  (\w+) = (.*)$", text[: text.index("Worked example")], re.MULTILINE
    ):
        values[symbol] = eval(formula, vars(math).copy(), values)
    assert values["y"] == pytest.approx(model.predict({"a": [0.4], "b": [-0.7]})["y_pred"][0], abs=1e-6)


@pytest.mark.parametrize("name", CURVED)
def test_a_direction_holds_or_is_refused(name):
    net = TorchMLPRegressor(4, name, max_epochs=10, monotonic_cst={"b": -1}, random_state=0)
    if not TRANSFERS[name].is_monotone:
        with pytest.raises(InputError, match=f"{name} is not monotone"):
            net.fit(X, Y)
    else:
        assert (net.fit(X, Y).predict(X.assign(b=X["b"] + 0.1)) <= net.predict(X)).all()
