import tracemalloc
from itertools import product

import numpy as np
import pytest
import torch
from scipy.io import loadmat

from nnclay import FitNetRegressor, InputError
from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.training.trainers.architecture import Architecture, nguyen_widrow
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.normal_equations import DualSystem, PrimalSystem

PAIRS = [*product(TRANSFERS, ("purelin", "tansig")), *product(("logsig",), TRANSFERS)]
SHAPES = [Architecture((3, 4, 2), pair) for pair in dict.fromkeys(PAIRS)] + [
    Architecture((3, 4, 3, 2), ("relu", "logsig", "tansig")),
    Architecture((3, 4, 2), ("tansig", "purelin"), skip=True),
    Architecture((3, 4, 1), ("tansig", "purelin")),
]


def autograd(architecture, weights, x, scale):
    """J and the outputs, as (output and row, weight), from the torch module of the same network."""
    module = architecture.network(weights).to_torch()
    outputs = (module(torch.tensor(x)) * torch.tensor(scale)).T.ravel()
    rows = []
    for output in outputs:
        module.zero_grad()
        output.backward(retain_graph=True)
        blocks = [[layer.weight.grad, layer.bias.grad[:, None]] for layer in module.layers]
        if module.skip is not None:
            blocks[-1].insert(1, module.skip.weight.grad)
        rows.append(torch.cat([torch.hstack(block).ravel() for block in blocks]).numpy())
    return np.array(rows), outputs.detach().numpy()


@pytest.mark.parametrize("rows", [6, 40], ids=["dual", "primal"])
@pytest.mark.parametrize("architecture", SHAPES, ids=lambda a: "-".join(a.transfers))
def test_jacobian_and_step_match_autograd(architecture, rows, rng):
    outputs = architecture.sizes[-1]
    x, y, scale = rng.normal(size=(rows, 3)), rng.normal(size=(rows, outputs)), rng.uniform(0.5, 3, outputs)
    weights = rng.normal(size=architecture.n_weights)
    J, predicted = autograd(architecture, weights, x, scale)
    errors = (y * scale).T.ravel() - predicted
    problem = LeastSquares(architecture, x, y, scale)
    ours = problem.jacobian(weights).reshape(len(weights), -1).T
    if "gelu" in architecture.transfers:  # its erf is an approximation, and the step must suit that
        np.testing.assert_allclose(ours, J, atol=1e-5)
        J, errors = ours, ((y - architecture.network(weights)(x)) * scale).T.ravel()
    np.testing.assert_allclose(ours, J, atol=1e-12)
    system = problem.linearise(weights)
    assert isinstance(system, DualSystem if rows == 6 else PrimalSystem)
    identity = np.eye(len(weights))
    np.testing.assert_allclose(system.gradient, J.T @ errors, atol=1e-10)
    np.testing.assert_allclose(
        system.step(0.3), np.linalg.solve(J.T @ J + 0.3 * identity, J.T @ errors), atol=1e-9
    )
    regularised = np.linalg.solve(J.T @ J + 0.5 * identity, J.T @ errors - 0.2 * weights)
    np.testing.assert_allclose(system.step(0.3, 0.2), regularised, atol=1e-9)
    gamma = len(weights) - 0.2 * np.trace(np.linalg.inv(J.T @ J + 0.2 * identity))
    assert system.determined(0.2).sum() == pytest.approx(gamma)


@pytest.mark.parametrize("output", ["purelin", "tansig"])
def test_blocks_of_rows_add_up(output, rng):
    architecture = Architecture((3, 4, 2), ("tansig", output))
    x, y, weights = rng.normal(size=(2500, 3)), rng.normal(size=(2500, 2)), rng.normal(size=26)
    whole = LeastSquares(architecture, x, y).linearise(weights)
    parts = [LeastSquares(architecture, x[i::5], y[i::5]).linearise(weights) for i in range(5)]
    np.testing.assert_allclose(np.tril(whole.gram), sum(np.tril(part.gram) for part in parts), atol=1e-8)
    np.testing.assert_allclose(whole.gradient, sum(part.gradient for part in parts), atol=1e-8)


def test_memory_does_not_grow_with_rows(rng):
    architecture, peaks = Architecture((5, 25, 2), ("tansig", "purelin")), []
    for rows in (3000, 30_000):
        problem = LeastSquares(architecture, rng.normal(size=(rows, 5)), rng.normal(size=(rows, 2)))
        tracemalloc.start()
        problem.linearise(nguyen_widrow(architecture, rng))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]


def test_replays_a_real_matlab_run(external):
    saved = loadmat(external / "matlab" / "Chemical_data.mat", squeeze_me=True, struct_as_record=False)
    start, record = saved["net"].revert, saved["tr"]
    net = FitNetRegressor(hidden=10).fit(
        saved["x"].T,
        saved["t"],
        initial=[(start.IW[0], start.b[0]), (start.LW[1, 0], start.b[1])],
        split=[indices.astype(int) - 1 for indices in (record.trainInd, record.valInd, record.testInd)],
    )
    assert net.history_["mu"].tolist() == pytest.approx(record.mu.tolist(), rel=1e-12)
    assert net.best_epoch_ == record.best_epoch == 15
    theirs = {
        "train_mse": record.perf,
        "validation_mse": record.vperf,
        "test_mse": record.tperf,
        "gradient": record.gradient,
    }
    for column, values in theirs.items():
        np.testing.assert_allclose(net.history_[column], values, rtol=1e-6)
    np.testing.assert_allclose(net.predict(saved["x"].T), saved["y"], rtol=1e-8)


@pytest.mark.parametrize(("transfer", "factor"), [("tansig", 2), ("logsig", 4)])
def test_nguyen_widrow(transfer, factor, rng):
    architecture = Architecture((5, 9, 2), (transfer, "purelin"))
    hidden, output = architecture.network(nguyen_widrow(architecture, rng)).layers
    length = 0.7 * 9 ** (1 / 5) * factor
    np.testing.assert_allclose(np.linalg.norm(hidden.weights, axis=1), length)
    np.testing.assert_allclose(hidden.bias, length * np.linspace(-1, 1, 9) * np.sign(hidden.weights[:, 0]))
    assert np.abs(output.weights).max() <= 1


@pytest.mark.parametrize(("rows", "sizes"), [(30, [20, 5, 5]), (103, [73, 15, 15]), (10, [6, 2, 2])])
def test_split_sizes_are_matlabs(rows, sizes, rng):
    net = FitNetRegressor(2, max_epochs=1, random_state=0).fit(
        rng.normal(size=(rows, 2)), rng.normal(size=rows)
    )
    assert [len(part) for part in net.split_] == sizes


def test_keeps_the_best_validation_epoch(rng):
    X, y = rng.normal(size=(60, 2)), rng.normal(size=60)
    net = FitNetRegressor(12, random_state=0).fit(X, y)
    validation = net.split_[1]
    assert len(net.history_) - 1 == net.best_epoch_ + 6
    assert np.mean((net.predict(X[validation]) - y[validation]) ** 2) == pytest.approx(
        net.history_["validation_mse"].min()
    )


def test_bayesian_regularisation_does_not_fit_the_noise(rng):
    X = rng.uniform(-1, 1, (40, 1))
    y, grid = np.sin(3 * X[:, 0]) + rng.normal(0, 0.2, 40), np.linspace(-0.9, 0.9, 200)[:, None]
    settings = {
        "hidden": 20,
        "validation_fraction": 0,
        "test_fraction": 0,
        "max_epochs": 300,
        "random_state": 0,
    }
    bayes, plain = (FitNetRegressor(trainer=trainer, **settings).fit(X, y) for trainer in ("bayes", "lm"))
    errors = [np.std(net.predict(grid) - np.sin(3 * grid[:, 0])) for net in (bayes, plain)]
    assert errors[0] < 0.12 < errors[1]
    assert 3 < bayes.effective_weights_ < 12
    assert bayes.history_["mu"][0] == 0.005


def test_constant_columns_are_dropped(rng):
    X = np.column_stack([rng.normal(size=30), np.full(30, 7.0)])
    assert FitNetRegressor(3, random_state=0).fit(X, X[:, 0]).network_.n_inputs == 1


@pytest.mark.parametrize(
    ("settings", "arguments", "message"),
    [
        ({"hidden": 2000}, {}, "PyTorch"),
        ({"hidden": 0}, {}, "hidden must be"),
        ({"hidden_transfer": "mish"}, {}, "mish"),
        ({"mu_inc": 1}, {}, "mu_inc"),
        ({}, {"split": ([0, 1], [1], [2])}, "none used twice"),
        (
            {"hidden": 2},
            {"initial": [(np.ones((3, 2)), np.ones(3)), (np.ones((1, 3)), [0])]},
            "initial layer 1",
        ),
    ],
)
def test_bad_settings_are_named(settings, arguments, message, rng):
    with pytest.raises(InputError, match=message):
        FitNetRegressor(**settings).fit(rng.normal(size=(20, 2)), rng.normal(size=20), **arguments)
