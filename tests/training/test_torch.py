import numpy as np
import pytest
import torch

from nnclay import FitNetRegressor, InputError, TorchMLPRegressor
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.trainers.torch_mlp import train_torch
from nnclay.training.trainers.torch_stack import TorchJob


@pytest.fixture
def problem(rng):
    X = rng.uniform(-1, 1, (300, 2))
    return X, 100 + 10 * X[:, 0] * X[:, 1]


@pytest.mark.parametrize(
    ("transfer", "optimizer"), [("tanh", "adamw"), ("relu", "adamw"), ("sigmoid", "lbfgs")]
)
def test_learns_a_curved_surface(problem, transfer, optimizer):
    X, y = problem
    settings = {
        "optimizer": optimizer,
        "weight_decay": 1e-6,
        "max_epochs": 60,
        "batch_size": 32,
        "random_state": 0,
    }
    assert (
        TorchMLPRegressor((16, 8), transfer, **settings).fit(X[:240], y[:240]).score(X[240:], y[240:]) > 0.95
    )


def test_a_linear_network_stays_linear(problem):
    net = TorchMLPRegressor(4, "linear", max_epochs=20, random_state=0).fit(*problem)
    ends = net.predict([[-1, -1], [0, 0], [1, 1]])
    assert ends[1] == pytest.approx(ends[[0, 2]].mean())


@pytest.mark.parametrize("optimizer", ["adamw", "lbfgs"])
def test_weight_decay_shrinks_weights(problem, optimizer):
    settings = {"optimizer": optimizer, "max_epochs": 40, "validation_fraction": 0, "random_state": 0}
    free, decayed = (TorchMLPRegressor(8, weight_decay=decay, **settings).fit(*problem) for decay in (0, 5))
    assert (
        np.abs(decayed.network_.layers[0].weights).sum() < 0.5 * np.abs(free.network_.layers[0].weights).sum()
    )


def test_early_stopping_returns_the_best_epoch(rng):
    X, y = rng.normal(size=(60, 3)), rng.normal(size=60)
    net = TorchMLPRegressor(64, patience=5, random_state=0).fit(X, y)
    held = net.split_[1]
    assert len(net.history_) == net.best_epoch_ + 6
    assert np.mean((net.predict(X[held]) - y[held]) ** 2) == pytest.approx(
        net.history_["validation_mse"].min()
    )


def test_networks_in_a_batch_do_not_influence_each_other(rng):
    def rows(count):
        return rng.normal(size=(count, 3)), rng.normal(size=(count, 2))

    jobs = [TorchJob(rows(20 + 5 * seed), rows(6 + seed), seed, np.ones(2)) for seed in range(3)]
    spec = NetworkSpec("torch", (5,), optimizer="adamw", max_epochs=60, patience=8)
    for job, together in zip(jobs, train_torch(spec.architecture(3, 2), jobs, spec), strict=True):
        (alone,) = train_torch(spec.architecture(3, 2), [job], spec)
        assert len(alone.history) == len(together.history)
        np.testing.assert_allclose(together.network(job.train[0]), alone.network(job.train[0]), atol=1e-9)


def test_any_network_becomes_a_module(problem, ensemble, rng):
    net = FitNetRegressor((4, 3), "logsig", "tansig", max_epochs=5, random_state=0).fit(*problem)
    np.testing.assert_allclose(
        net.to_torch()(torch.tensor(problem[0])).detach()[:, 0], net.predict(problem[0])
    )
    for member in ensemble.surrogate_.members:
        x = rng.normal(size=(4, member.network.n_inputs))
        np.testing.assert_allclose(
            member.network.to_torch()(torch.tensor(x)).detach(), member.network(x), atol=1e-10
        )


def test_an_unusable_device_is_named(problem):
    with pytest.raises(InputError, match="device 'abacus'"):
        TorchMLPRegressor(device="abacus").fit(*problem)


def test_a_polynomial_layer_has_its_gradient_at_zero():
    import torch

    from nnclay.arithmetic.network import Layer, Network

    terms = Layer(np.array([[0.0, 0], [1, 0], [0, 1], [1, 1], [2, 0]]), np.zeros(5), "polynomial")
    module = Network((terms, Layer(np.array([[1.0, 2, -3, 5, 7]]), np.zeros(1), "purelin"))).to_torch()
    centre = torch.zeros(1, 2, dtype=torch.float64, requires_grad=True)
    module(centre).sum().backward()
    np.testing.assert_allclose(centre.grad[0], [2, -3], atol=1e-9)
