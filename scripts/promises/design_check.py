"""Whether a model trained on a designed study is honest where that study has no runs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

from nnclay import FitNetRegressor, SurrogateRegressor, TorchMLPRegressor
from nnclay.arithmetic.ops import Array
from promises.designs import (
    DESIGNS,
    OBSERVED,
    as_columns,
    function_for,
    is_in_hole,
    possible,
    training_points,
)

MOST_MISSED = 0.15  # the share of rows that may be in domain and outside their 90 % interval
LEAST_IN_DOMAIN, MOST_WIDTH = 0.9, 0.5  # at six levels; the width is over a Gaussian process's
LEAST_STATED = 0.5  # the card's RMSE over that of the fresh rows in domain
MOST_STATED = 2.0  # the same for a noisy observed table, which has no untested places to allow for
_ENOUGH_IN_DOMAIN = 0.1  # to measure that RMSE
# "Along" is a training row with one input moved to anywhere in its range.
PLACES = ("between", "along", "corners", "optimum", "hole")
_NOISE = 0.02  # of the function's deviation
_FRESH_ROWS, _CORNER_DEPTH = 400, 0.05
_UNITS = (1.0, 1e-9, 1e9)
_ESTIMATORS: dict[str, Callable[..., Any]] = {
    "default": SurrogateRegressor,
    "lm": lambda **shared: FitNetRegressor(9, max_epochs=200, test_fraction=0, **shared),
    "bayes": lambda **shared: FitNetRegressor(6, max_epochs=200, trainer="bayes", test_fraction=0, **shared),
    "torch": lambda **shared: TorchMLPRegressor(32, "tansig", max_epochs=40, **shared),
}


@dataclass(frozen=True)
class DesignCase:
    design: str
    trainer: str = "default"
    noisy: bool = False
    unit: float = 1.0  # multiplies the target

    @property
    def must_not_give_up(self) -> bool:
        return (self.design, self.trainer, self.noisy) == ("6 levels", "default", False)

    def __str__(self) -> str:
        unit = [f"×{self.unit:.0e}"] if self.unit != 1 else []
        return ", ".join([self.design, self.trainer, *["noise"] * self.noisy, *unit])


def design_cases() -> list[DesignCase]:
    """Every design meets the default model with noise and without, and each other trainer once."""
    cases = []
    for index, design in enumerate(DESIGNS):
        cases += [
            DesignCase(design, "default", noisy, _UNITS[(index + noisy) % 3]) for noisy in (False, True)
        ]
        for turn, trainer in enumerate(("lm", "bayes", "torch"), index):
            cases.append(DesignCase(design, trainer, bool(turn % 2), _UNITS[turn % 3]))
    return cases


def _optima(predict: Callable[[Array], Array], low: Array, high: Array, rng: np.random.Generator) -> Array:
    """Where a narrowing random search for the model's least and greatest value ends."""
    ends = []
    for sign in (1, -1):
        best = (low + high) / 2
        for spread in (1.0, 0.3, 0.1, 0.03, 0.01):
            tried = (best + spread * (high - low) * rng.uniform(-0.6, 0.6, (300, len(low)))).clip(low, high)
            best = tried[(sign * predict(tried)).argmin()]
        ends.append(best)
    return np.array(ends)


def _process_width(x: Array, y: Array, fresh: Array) -> float:
    """The mean width of the 90 % intervals of a Matérn 5/2 Gaussian process.

    A length for each input can make them absurdly wide on a factorial, so the narrower of that and one shared
    length counts.
    """
    widths = []
    for lengths in (1.0, np.ones(x.shape[1])):
        kernel = ConstantKernel() * Matern(lengths, (1e-2, 1e3), nu=2.5) + WhiteKernel(1e-4, (1e-10, 1))
        process = GaussianProcessRegressor(kernel, normalize_y=True).fit(x, y)
        widths.append(2 * 1.645 * float(process.predict(fresh, return_std=True)[1].mean()))
    return min(widths)


def run_design_draw(case: DesignCase, draw: int, seed: int) -> dict[str, float]:
    """The share of rows missed at each place, and figures of the rows between the runs."""
    rng = np.random.default_rng([seed, draw])
    simulator = function_for(case.design, draw, rng)
    start, end = np.transpose(simulator.bounds)
    points = training_points(case.design, len(start), rng)
    low, high, shape = points.min(axis=0), points.max(axis=0), (_FRESH_ROWS, len(start))

    def stretched(rows: Array) -> Array:
        return start + (end - start) * rows

    def table(rows: Array) -> Array:
        return as_columns(case.design, rows, stretched(rows))

    def predicted(rows: Array) -> Array:
        return model.predict(table(possible(case.design, rows)))

    noise = _NOISE * case.noisy * simulator.draw(1000, rng)[1].std()

    def measured(rows: Array) -> Array:
        return case.unit * (simulator.function(*stretched(rows).T) + rng.normal(0, noise, len(rows)))

    y, depths = measured(points), rng.uniform(-_CORNER_DEPTH / 2, _CORNER_DEPTH, shape).clip(0) * (high - low)
    is_moved = np.arange(len(start)) == rng.integers(len(start), size=(_FRESH_ROWS, 1))
    with warnings.catch_warnings(action="ignore"):
        model = _ESTIMATORS[case.trainer](level=0.9, random_state=draw).fit(table(points), y)
        places = {
            "between": rng.uniform(low, high, shape),
            "along": np.where(is_moved, rng.uniform(low, high, shape), rng.choice(points, _FRESH_ROWS)),
            "corners": np.where(rng.random(shape) < 0.5, low + depths, high - depths),
            "optimum": _optima(predicted, low, high, rng).repeat(50, axis=0),
        }
        anywhere = places["between"]
        places = {place: possible(case.design, rows) for place, rows in places.items()}
        if case.design in OBSERVED[:3]:  # a fraction of a count, or a mixture that does not add up
            places["hole"] = anywhere
        if case.design == "hole":
            places["hole"] = places["between"][is_in_hole(places["between"])]
        figures = {}
        for place, rows in places.items():
            found, truth = model.predict_table(table(rows)), measured(rows)
            is_covered = (found["y_lo"] <= truth) & (truth <= found["y_hi"])
            figures[place] = float((found["in_domain"] & ~is_covered).mean())
            if place == "between":
                errors = (found["y_pred"] - truth)[found["in_domain"]]
                figures["in domain"] = float(found["in_domain"].mean())
                figures["error"] = float(np.sqrt((errors**2).mean()) / y.std())
                figures["stated"] = model.surrogate_.card.error["targets"]["y"]["rmse"] / y.std()
                figures["width"] = float((found["y_hi"] - found["y_lo"]).mean() / y.std())
        if case.must_not_give_up:
            figures["process width"] = _process_width(points, y, places["between"]) / y.std()
    return figures


@dataclass(frozen=True)
class DesignOutcome:
    """Means over the draws. The last two are geometric means, and NaN where they do not apply."""

    missed: dict[str, float]  # by place
    in_domain: float
    stated_over_fresh: float
    width_over_process: float

    @classmethod
    def of(cls, draws: Sequence[dict[str, float]]) -> DesignOutcome:
        table = pd.DataFrame(draws)
        return cls(
            {place: float(table[place].mean()) for place in PLACES if place in table},
            float(table["in domain"].mean()),
            float(np.exp(np.log(table["stated"] / table["error"]).mean())),
            float(np.exp(np.log(table["width"] / table.get("process width", np.nan)).mean())),
        )

    def broken(self, case: DesignCase) -> list[str]:
        broken = [place for place, share in self.missed.items() if share > MOST_MISSED]
        if self.stated_over_fresh < LEAST_STATED and self.in_domain > _ENOUGH_IN_DOMAIN:
            broken.append("stated RMSE")
        is_overstated = case.noisy and self.stated_over_fresh > MOST_STATED
        if case.design in OBSERVED and (is_overstated or self.in_domain <= LEAST_IN_DOMAIN):
            broken.append("gave up")
        if case.must_not_give_up and (
            self.in_domain <= LEAST_IN_DOMAIN or self.width_over_process > MOST_WIDTH
        ):
            broken.append("gave up")
        return broken
