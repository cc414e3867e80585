import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.preprocessing import (
    FunctionTransformer,
    MinMaxScaler,
    QuantileTransformer,
    RobustScaler,
    StandardScaler,
)
from torch import nn
from torch.nn import functional as F

from nnclay import FitNetRegressor, InputError, Predictor, SurrogateRegressor, from_torch, load_model
from nnclay.arithmetic.torch_module import activation
from nnclay.arithmetic.transfers import TRANSFERS

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.uniform(-1, 1, (400, 2)), columns=["a", "b"])
Y = pd.Series(X["a"] * X["b"] + RNG.normal(0, 0.1, 400), name="y")
HELD_OUT = np.arange(400) >= 200


def trained(module, x, y, steps=30, rate=0.01):
    dtype = next(module.parameters()).dtype
    x, y = (torch.tensor(np.array(own, dtype=float), dtype=dtype).reshape(len(x), -1) for own in (x, y))
    optimizer = torch.optim.Adam(module.parameters(), rate)
    for _ in range(steps):
        optimizer.zero_grad()
        ((module(x) - y) ** 2).mean().backward()
        optimizer.step()
    return module


def test_a_sequential_becomes_an_ordinary_model(tmp_path):
    torch.manual_seed(0)
    inner = nn.Sequential(nn.Linear(8, 4, bias=False), nn.Sigmoid(), nn.BatchNorm1d(4, affine=False))
    layers = [
        nn.BatchNorm1d(2),
        nn.Linear(2, 8),
        nn.BatchNorm1d(8),
        nn.ReLU(),
        nn.Tanh(),
        nn.Dropout(0.1),
        inner,
    ]
    module = trained(nn.Sequential(*layers, nn.Linear(4, 1)), X[~HELD_OUT], Y[~HELD_OUT])
    model = from_torch(module, X, Y, held_out=HELD_OUT)
    assert module.training and next(module.parameters()).dtype == torch.float32
    own = module.eval()(torch.tensor(X.to_numpy(), dtype=torch.float32)).detach().numpy()[:, 0]
    model.export(tmp_path / "model.onnx")
    found = Predictor(tmp_path / "model.onnx").predict(X)
    np.testing.assert_allclose(found["y_pred"], own, atol=1e-5)
    assert model.card.error["targets"]["y"]["rmse"] == pytest.approx(
        np.sqrt(np.mean((own - Y)[HELD_OUT] ** 2)), rel=1e-4
    )
    assert 0.87 < np.mean(((found["y_lo"] <= Y) & (found["y_hi"] >= Y))[HELD_OUT]) < 0.96
    assert model.card.inputs[0].high == X["a"][~HELD_OUT].max()


def test_our_own_modules_come_back_with_their_new_weights(ensemble, synthetic):
    held_out = synthetic["soil"].isin(synthetic["soil"].unique()[::3])
    synthetic = synthetic.assign(w0=synthetic["w0"] + 0.35 * held_out)  # tests that the ensemble never saw
    card, targets = ensemble.surrogate_.card, synthetic[["e100", "Cc"]]
    matrix = np.column_stack(
        [
            synthetic[["w0", "Gs", "wL", "wP"]],
            *(synthetic["mineral"] == c for c in card.inputs[-1].categories),
        ]
    )
    module = trained(ensemble.to_torch(), matrix, targets + 0.1, 5, 1e-3)
    own = module(torch.tensor(matrix)).detach().numpy()
    assert not np.allclose(own, ensemble.predict(synthetic[card.input_names]), rtol=1e-3)
    for given in (synthetic, matrix):
        found = from_torch(module, given, targets, held_out, synthetic["soil"]).predict(
            synthetic[card.input_names]
        )
        np.testing.assert_allclose(found["Cc_pred"], own[:, 1])
    plain = trained(
        FitNetRegressor(hidden=3, random_state=0).fit(X[~HELD_OUT], Y[~HELD_OUT]).to_torch(), X, Y, 3
    )
    np.testing.assert_allclose(
        from_torch(plain, X, Y, HELD_OUT).predict(X)["y_pred"],
        plain(torch.tensor(X.to_numpy())).detach()[:, 0],
    )


def test_a_ready_model_is_fine_tuned_on_rows_with_gaps():
    ready, rng = load_model("cc-natural"), np.random.default_rng(1)
    w0 = rng.uniform(30, 60, 120)
    rows = pd.DataFrame(
        {"e0": 0.027 * w0, "w0": w0, "wP": rng.uniform(20, 30, 120), "Ip": rng.uniform(20, 40, 120)}
    )
    rows = rows.assign(wP=rows["wP"].mask(rng.random(120) < 0.3))[ready.card.input_names]
    Cc = pd.Series(0.012 * w0 + rng.normal(0, 0.02, 120), name="Cc")
    module = trained(ready.to_torch(), rows[:60], Cc[:60], 5, 1e-3)
    model = from_torch(module, rows, Cc, np.arange(120) >= 60)
    np.testing.assert_allclose(
        model.predict(rows)["Cc_pred"], module(torch.tensor(rows.to_numpy())).detach()[:, 0]
    )
    assert model.card.level == 0.9 and model.card.credit == ready.card.credit


class Doubled(nn.Linear):
    def forward(self, rows):
        return 2 * super().forward(rows)


class Written(nn.Module):
    """Two layers, and a forward as someone might write it."""

    def __init__(self, forward, wrap=lambda layer: layer):
        super().__init__()
        self.first, self.last, self.written = wrap(nn.Linear(2, 5)), nn.Linear(5, 1), forward
        self.hidden = nn.ModuleList([nn.Linear(5, 5), nn.Linear(5, 5)])
        self.register_buffer("mean", torch.tensor([0.3, -2.0]))

    def forward(self, x):
        return self.written(self, x)


def through_a_list(net, x):
    x = F.silu(net.first(x.view(x.size(0), -1).float()))
    for layer in net.hidden:
        x = F.dropout(torch.tanh(layer(x)), 0.2, training=net.training)
    return net.last(x).squeeze(-1)


def plain(net, x):
    return net.last(F.gelu(net.first(x)))


MODULES = {
    **{
        name: lambda name=name: nn.Sequential(
            nn.Flatten(), nn.Linear(2, 4), activation(name), nn.Linear(4, 1)
        )
        for name in TRANSFERS
    },
    "list": lambda: Written(through_a_list),
    "weight norm": lambda: Written(plain, nn.utils.parametrizations.weight_norm),
    "older weight norm": lambda: Written(plain, nn.utils.weight_norm),
    "other slope": lambda: Written(lambda net, x: net.last(F.leaky_relu(net.first(x), 0.2))[:, 0]),
    "learned slopes": lambda: nn.Sequential(
        nn.Linear(2, 4), nn.PReLU(4), nn.Linear(4, 1), nn.Softplus(beta=3)
    ),
    "own scaling": lambda: Written(lambda net, x: 1 - 3 * net.last(net.first((x - net.mean) / 2).relu_())),
    "functional": lambda: Written(
        lambda net, x: F.linear(net.first(x).sigmoid(), net.last.weight, net.last.bias)
    ),
    "subclass": lambda: Doubled(2, 1),
}


@pytest.mark.filterwarnings("ignore:.*(no better than the mean|weight_norm)")
@pytest.mark.parametrize("kind", MODULES)
def test_the_modules_that_people_write_convert(kind):
    torch.manual_seed(0)
    module, x = MODULES[kind](), torch.tensor(X.to_numpy(), dtype=torch.float32)
    module(x).sum().backward()
    torch.optim.SGD(module.parameters(), 1e-3).step()
    found = from_torch(module, X, Y, HELD_OUT).predict(X)["y_pred"]
    np.testing.assert_allclose(found, module.eval()(x).detach().ravel(), atol=2e-5)


@pytest.mark.parametrize("scaler", [StandardScaler, MinMaxScaler, RobustScaler])
def test_with_its_scalers_a_module_works_in_physical_units(scaler, tmp_path):
    x, y = X * [1e-9, 500] + [2e-9, 1e5], 1e6 * (X["a"] + X["b"] ** 2 + 2).to_frame("y")
    of_x, of_y = scaler().fit(x[~HELD_OUT]), scaler().fit(y[~HELD_OUT])
    torch.manual_seed(0)
    module = nn.Sequential(nn.Linear(2, 16), nn.SiLU(), nn.Linear(16, 1))
    trained(module, of_x.transform(x[~HELD_OUT]), of_y.transform(y[~HELD_OUT]), 100, 0.03)
    theirs = of_y.inverse_transform(module.double()(torch.tensor(of_x.transform(x))).detach())
    from_torch(module, x, y, HELD_OUT, x_scaler=of_x, y_scaler=of_y).export(tmp_path / "m.onnx")
    np.testing.assert_allclose(Predictor(tmp_path / "m.onnx").predict(x)["y_pred"], theirs[:, 0], rtol=1e-9)
    with pytest.warns(UserWarning, match="no better than the mean"):
        from_torch(module, x, y, HELD_OUT)


@pytest.mark.parametrize(
    "estimator", [SurrogateRegressor(random_state=0), FitNetRegressor(4, random_state=0)], ids=str
)
def test_fine_tuning_does_not_mix_targets_of_unlike_scales(estimator):
    y = np.column_stack([1e-6 * (Y + 2), 1e6 * (X["a"] - Y + 3)])[:80]
    module, x = estimator.fit(X[:80], y).to_torch(), torch.tensor(X[:80].to_numpy())
    optimizer, losses = torch.optim.AdamW(module.parameters(), 1e-4), []
    for _ in range(6):
        optimizer.zero_grad()
        losses.append((((module(x) - torch.tensor(y)) / torch.tensor(y.std(axis=0))) ** 2).mean())
        losses[-1].backward()
        optimizer.step()
    assert losses[-1] < 1.2 * losses[0]


@pytest.mark.filterwarnings("ignore:.*no better than the mean")
def test_a_forward_may_ask_for_its_inputs_shape():
    module = Written(
        lambda net, x: net.last(net.first(x.view(len(x), -1) if x.dim() > 1 else x[None]).tanh())
    )
    assert from_torch(module, X, Y, held_out=HELD_OUT).card.input_names == ["a", "b"]


def hooked():
    module = nn.Sequential(nn.Linear(2, 1))
    module[0].register_forward_hook(lambda _, __, output: output + 1)
    return module


@pytest.mark.parametrize(
    ("module", "changes", "words"),
    [
        (nn.Sequential(nn.Linear(2, 3), nn.Mish(), nn.Linear(3, 1)), {}, "Mish cannot"),
        (Written(lambda net, x: net.last(net.first(x).sin())), {}, "sin cannot"),
        (Written(lambda net, x: net.last((h := net.first(x)) + h.relu())), {}, "add cannot"),
        (Written(lambda net, x: net.last(F.dropout(net.first(x)))), {}, "stays on"),
        (Written(lambda net, x: net.last(F.elu(net.first(x), 0.5))), {}, r"ELU\(alpha=0.5\) cannot"),
        (Written(lambda net, x: net.last(net.first(x[:, [1, 0]]))), {}, "reordering"),
        (Written(lambda net, x: net.last(net.first(x)) if x.sum() > 0 else x), {}, "tracing it fails"),
        (nn.Sequential(nn.Linear(2, 3), nn.LayerNorm(3), nn.Linear(3, 1)), {}, "LayerNorm cannot"),
        (nn.Linear(2, 1), {"x_scaler": QuantileTransformer(n_quantiles=50).fit(X)}, "does more than shift"),
        (nn.Linear(2, 1), {"X": 1 + X.round(), "x_scaler": FunctionTransformer(np.log)}, "does more than"),
        (nn.Linear(2, 1), {"x_scaler": MinMaxScaler(clip=True).fit(X)}, "does not clip"),
        (Written(lambda net, x: net.last(net.first((3 * x).to(torch.int64).float()))), {}, "do not show"),
        (nn.Linear(2, 1), {"x_scaler": StandardScaler()}, "fitted scaler"),
        (nn.Linear(2, 1), {"x_scaler": StandardScaler().fit(X[["b", "a"]])}, "in that order"),
        (nn.Sequential(nn.BatchNorm1d(2, track_running_stats=False)), {}, "running statistics"),
        (hooked(), {}, "hook"),
        (nn.Linear(3, 1), {}, "takes 3 columns"),
        (nn.Linear(2, 2), {}, "gives 2"),
        (nn.Linear(2, 1), {"held_out": np.arange(400)}, "True or False"),
        (nn.Linear(2, 1), {"held_out": np.zeros(400, bool)}, "held out"),
        (nn.Linear(2, 1), {"groups": np.arange(400) % 7}, "whole groups"),
        (nn.Linear(2, 1), {"X": X.mask(X > 0.99)}, "has a gap"),
    ],
)
def test_what_is_refused(module, changes, words):
    with pytest.raises(InputError, match=words):
        from_torch(module, **{"X": X, "y": Y, "held_out": HELD_OUT} | changes)
