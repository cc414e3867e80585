import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

from nnclay import FitNetRegressor, InputError, Predictor, from_torch, load_model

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
    plain = trained(FitNetRegressor(hidden=3, random_state=0).fit(X, Y).to_torch(), X, Y, 3)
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


def hooked():
    module = nn.Sequential(nn.Linear(2, 1))
    module.register_forward_hook(lambda _, __, output: output + 1)
    return module


@pytest.mark.parametrize(
    ("module", "changes", "words"),
    [
        (nn.Sequential(nn.Linear(2, 3), nn.Mish(), nn.Linear(3, 1)), {}, "Mish cannot"),
        (nn.Sequential(Doubled(2, 1)), {}, "Doubled cannot"),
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
