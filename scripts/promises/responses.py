"""Whether the intervals hold all over a table, for synthetic responses that are each hard in one way."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from nnclay import SurrogateRegressor, TorchMLPRegressor, from_torch
from nnclay.arithmetic.ops import Array
from nnclay.studies.metrics import coverage_by_fifth

LEAST_IN_DOMAIN = 0.9
_FRESH_ROWS = 5000


@dataclass(frozen=True)
class Response:
    name: str
    function: Callable[..., Array]  # of the inputs a and b, and of standard normal noise
    rows: int = 200
    least_covered: float = 0.8  # in any fifth of an input, as a mean over the draws
    levels: tuple[tuple[float, ...], ...] = ()  # of a and b, if the rows are a factorial
    is_imported: bool = False  # the model is a PyTorch module that was fitted to the standardised target


def _bent(a: Array, b: Array, noise: Array) -> Array:
    return 40_000 * (1.1 - a) * (1 + 0.1 * b) - 40 * np.log1p(np.exp((a - 0.6) / 0.04))


RESPONSES = (
    Response("noise that fans out", lambda a, b, noise: 5 + 3 * a + (0.03 + b**2) * noise, 1000, 0.82),
    Response("the same, with few rows", lambda a, b, noise: 5 + 3 * a + (0.03 + b**2) * noise),
    Response("a gentle bend", _bent, levels=((0.1, 0.3, 0.5, 0.7, 0.8), tuple(np.linspace(0.8, 1.2, 6)))),
    Response("negative, over decades", lambda a, b, noise: -(10 ** (6 * a + b + 0.02 * noise))),
    Response("often zero", lambda a, b, noise: (4 * a + b - 2.5 + 0.1 * noise).clip(0)),
    Response(
        "a module below zero", lambda a, b, noise: 10 ** (4 * a + b + 0.02 * noise), 600, is_imported=True
    ),
)


def _imported(X: pd.DataFrame, y: pd.Series, seed: int) -> Any:
    held_out = np.arange(len(X)) % 2 == 0
    plain = TorchMLPRegressor(16, logs=False, skip=False, random_state=seed).fit(X[~held_out], y[~held_out])
    return from_torch(plain.to_torch(), X, y, held_out)


def run_response_draw(case: Response, seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.random((case.rows, 3)), columns=list("abc"))
    if case.levels:
        X = pd.DataFrame(product(*case.levels), columns=list("ab"))
    new = pd.DataFrame(rng.uniform(X.min(), X.max(), (_FRESH_ROWS, X.shape[1])), columns=X.columns)
    y, truth = (
        case.function(rows["a"], rows["b"], rng.normal(size=len(rows))).rename("y") for rows in (X, new)
    )
    with warnings.catch_warnings(action="ignore"):
        model = _imported(X, y, seed) if case.is_imported else SurrogateRegressor(random_state=seed).fit(X, y)
    found = model.predict_table(new)
    is_covered = truth.between(found["y_lo"], found["y_hi"]).to_numpy()
    return {
        "fifths": [
            share for name in new for *_, share in coverage_by_fifth(new[name].to_numpy(), is_covered)
        ],
        "in domain": float(found["in_domain"].mean()),
        "ordered": bool(found["y_pred"].between(found["y_lo"], found["y_hi"]).all()),
    }


@dataclass(frozen=True)
class ResponseOutcome:
    """Means over the draws."""

    covered: float
    worst_fifth: float
    in_domain: float
    is_ordered: bool  # every prediction lies within its interval

    @classmethod
    def of(cls, draws: list[dict[str, Any]]) -> ResponseOutcome:
        fifths = np.mean([draw["fifths"] for draw in draws], axis=0)
        in_domain = float(np.mean([draw["in domain"] for draw in draws]))
        return cls(float(fifths.mean()), float(fifths.min()), in_domain, all(d["ordered"] for d in draws))

    def broken(self, case: Response) -> list[str]:
        kept = {
            "covered": self.covered >= 0.85,
            "worst fifth": self.worst_fifth >= case.least_covered,
            "in domain": self.in_domain >= LEAST_IN_DOMAIN,
            "order": self.is_ordered,
        }
        return [promise for promise, is_kept in kept.items() if not is_kept]
