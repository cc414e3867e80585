"""The default model's fit: beside CatBoost's, and with many targets beside one."""

from __future__ import annotations

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from accuracy.peers import PEERS
from accuracy.problems import complete_tables, rms

from nnclay import SurrogateRegressor
from nnclay.arithmetic.ops import Array
from speed.measure import Row, best_times, duration, result

POINTS, ROWS = 24, 200


def _fit(x: object, y: Array, groups: Array | None = None) -> SurrogateRegressor:
    with warnings.catch_warnings(action="ignore"):
        return SurrogateRegressor(random_state=0).fit(x, y, groups=groups)


def beside_catboost() -> Iterator[Row]:
    table = complete_tables()["cc_natural"]
    fits = [
        partial(_fit, table.X, table.y, table.groups),
        lambda: PEERS["CatBoost"](0).fit(table.X.to_numpy(), table.y),
    ]
    ours, peer = best_times(fits, 5)
    yield result(
        "Default fit on cc_natural", duration(ours), f"CatBoost {duration(peer)}", ours / peer, "<= 2"
    )


def compression_curves(rows: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Synthetic: four inputs, and the void ratio at each of `POINTS` stresses."""
    x = rng.uniform([0.8, 30, 40, 0], [2.0, 90, 300, 1], (rows, 4))
    e0, wL, knee = x.T[:3, :, None]
    stress, Cc = np.geomspace(10, 1600, POINTS), 0.004 * wL * np.sqrt(e0)
    return x, e0 - 0.1 * Cc * np.log10(stress / 10) - 0.3 * Cc * np.log10(1 + (stress / knee) ** 3)


def _bytes(model: SurrogateRegressor) -> int:
    with tempfile.TemporaryDirectory() as folder:
        model.export(path := Path(folder, "model.onnx"))
        return path.stat().st_size


def many_targets() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    (x, y), (fresh, truth) = compression_curves(ROWS, rng), compression_curves(2000, rng)
    y = y + rng.normal(0, 0.01, y.shape)
    many, one = best_times([partial(_fit, x, y), partial(_fit, x, y[:, POINTS // 2])], 2)
    work, shared, apart = f"{POINTS} points of a curve", _fit(x, y), [_fit(x, column) for column in y.T[1::4]]
    yield result(f"{work}: time", duration(many), f"one {duration(one)}", many / one, "<= 4")
    size, each = _bytes(shared), float(np.mean(list(map(_bytes, apart))))
    yield result(
        f"{work}: ONNX file", f"{size / 1e3:.0f} kB", f"one {each / 1e3:.0f} kB", size / each, "<= 4"
    )
    ours = rms((shared.predict(fresh) - truth)[:, 1::4])
    peer = rms(np.column_stack([single.predict(fresh) for single in apart]) - truth[:, 1::4])
    yield result(f"{work}: RMSE of six", f"{ours:.4f}", f"each alone {peer:.4f}", ours / peer, "<= 1")
