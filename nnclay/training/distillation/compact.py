"""Distils an ensemble into one small network.

The small network, or student, is fitted to the ensemble's predictions of made-up rows. Its gap is its root
mean square departure from them. That is judged against a yardstick, which is the ensemble's own error.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import on_error_scale
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.training.distillation.domain_rows import domain_rows
from nnclay.training.ensemble.learner import Problem
from nnclay.training.ensemble.relu_nets import ReluNets
from nnclay.training.pipeline import central_predictions
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.threads import single_thread
from nnclay.training.thresholds import CLEARLY_MORE, JUDGED_ROWS, NO_NOISE, SAMPLED_ROWS
from nnclay.training.trainers.architecture import with_signs
from nnclay.training.trainers.bayesian import BAYES_MU, Prior, gentle_start, train_bayesian
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.levenberg_marquardt import Schedule
from nnclay.training.trainers.network_fit import ScaledData
from nnclay.training.trainers.result import TrainingResult
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.uncertainty.stated_error import NORMAL_MEDIAN

# The hidden layers to try. A single layer has tansig neurons, and its equation fits on a page. Two layers
# have ReLU neurons, which cannot keep a monotonic constraint.
_SIZES = ((8,), (16,), (24,), (40, 24), (48, 32), (72, 48))
_SIZES_WITH_DIRECTIONS = ((8,), (16,), (24,), (40,))
_MOST_WEIGHTS = {1: 700, 2: 4300}  # by hidden layers; more would be too slow and too large
_MOST_WEIGHTS_WITH_GAPS = 3000  # the imputer takes room in the file too
_FITTED_ROWS = 40_000
_EPOCHS, _SETTLED = 120, 1e-3
# Limits on gap / yardstick: _CLOSE ends the search, and more than _FAITHFUL is refused. On real rows the gap
# can be twice as large. Independent errors add in squares, so the limits cost up to 1 % and 6 % of accuracy.
_CLOSE, _FAITHFUL, _ON_REAL_ROWS = 0.07, 0.18, 2.0


def _trained(scaled: ScaledData, hidden: tuple[int, ...], rng: np.random.Generator) -> TrainingResult:
    """Train a student: by Bayesian regularisation if it has one hidden layer, and by Adam if it has two."""
    if len(hidden) > 1:
        rows = len(scaled.inputs)
        problem = Problem(scaled.inputs, scaled.targets, np.ones(rows), scaled.directions, np.arange(rows))
        (learned,) = ReluNets(hidden, epochs=80, most_steps=12_000, rate=0.008).fit([problem], rng)
        return TrainingResult(learned.network, [], 0, "the rate reached zero")
    architecture = scaled.architecture(NetworkSpec(hidden=hidden, skip=True))
    signs = architecture.signs(scaled.directions)
    return train_bayesian(
        LeastSquares(architecture, scaled.inputs[:SAMPLED_ROWS], scaled.targets[:SAMPLED_ROWS]),
        with_signs(gentle_start(architecture, rng, spread=1.0), signs),
        Schedule(_EPOCHS, mu=BAYES_MU),
        prior=Prior(first_decay=1.0),
        tolerance=_SETTLED,
        signs=signs,
    )


def _sizes(scaled: ScaledData) -> list[tuple[int, ...]]:
    """The hidden layers to try, smallest first. All but the first must keep within the limits on weights."""
    first, *others = _SIZES_WITH_DIRECTIONS if scaled.directions.any() else _SIZES
    most = math.inf if scaled.imputer is None else _MOST_WEIGHTS_WITH_GAPS
    weights = {hidden: scaled.architecture(NetworkSpec(hidden=hidden)).n_weights for hidden in others}
    return [first, *(hidden for hidden in others if weights[hidden] <= min(most, _MOST_WEIGHTS[len(hidden)]))]


def _stated_errors(card: ModelCard) -> Array:
    """Each target's stated error as a standard deviation on the error scale, or 0 if the card states none."""
    errors = []
    for name in card.target_names:
        figures = card.error.get("targets", {}).get(name, {})
        if "median_relative_error" in figures:
            errors.append(figures["median_relative_error"] / NORMAL_MEDIAN)
        else:
            errors.append(figures.get("rmse", 0.0))
    return np.array(errors)


def _gap_text(target: Variable, gap: float, is_relative: bool) -> str:
    if is_relative:
        return f"{target.name} {100 * gap:.2g} %"
    return f"{target.name} {gap:.2g} {target.unit}".rstrip()


def _described(student: Surrogate, neurons: str, departures: Array, yardstick: Array) -> Surrogate:
    """State the student's gap in its card, and widen its intervals to cover that gap.

    `departures` are its differences from the ensemble, as (rows, targets) on the error scale. Errors add in
    squares, so an ordinary interval widens by √(1 + (_ON_REAL_ROWS·gap / yardstick)²).
    """
    card, gaps = student.card, np.sqrt(np.mean(departures**2, axis=0))
    sizes = "; ".join(map(_gap_text, card.targets, gaps, card.relative_targets))
    caveat = f"It departs from the model that it was distilled from (RMS over its domain: {sizes})."
    error = card.error and card.error | {
        "method": f"{card.error['method']}; of the model that it was distilled from",
        "compact_gap": dict(zip(card.target_names, gaps.tolist(), strict=True)),
    }
    summary = f"One network of {neurons} neurons, distilled from a larger model. {caveat}"
    interval = student.interval
    if interval is not None and interval.local is None and (yardstick <= _stated_errors(card)).all():
        interval = interval.widened(np.hypot(1, _ON_REAL_ROWS * gaps / yardstick))
    elif interval is not None:
        # In places this interval is far narrower than the yardstick, so no single factor would do.
        reach = _ON_REAL_ROWS * np.quantile(np.abs(departures), 0.9, axis=0)
        interval = interval.allowing_for(reach, card.relative_targets)
    return replace(student, card=replace(card, summary=summary, error=error), interval=interval)


def _is_compact(model: Surrogate) -> bool:
    """Whether the model is already one small network of ordinary layers."""
    if len(model.members) != 1:
        return False
    layers = model.members[0].network.layers
    weights = sum(layer.weights.size for layer in layers)
    return all(layer.is_trainable for layer in layers) and weights <= _MOST_WEIGHTS[1]


def _made_up_rows(model: Surrogate, rng: np.random.Generator) -> tuple[Dataset, Dataset]:
    """Draw the rows that a student is fitted to, and the rows in the domain on which it is checked."""
    fitted = domain_rows(model, _FITTED_ROWS, rng)
    checked = domain_rows(model, JUDGED_ROWS, rng)
    inside = model.compute(checked.columns)["in_domain"]
    if inside.any():
        checked = checked.take(inside)
    if model.floor is not None and not model.floor.any():
        # A link needs positive targets, so predictions that were cut off at zero are raised just above it.
        fitted = replace(fitted, y=fitted.y.clip(1e-12 * np.median(fitted.y, axis=0).clip(1e-200, 1)))
    return fitted, checked


def compact_model(model: Surrogate) -> Surrogate:
    """Distil a model into the smallest network that follows it closely. Raises InputError if none does.

    The result has the same inputs, targets, monotonic constraints and domain.
    """
    if _is_compact(model):
        return model
    rng, card, are_relative = np.random.default_rng(0), model.card, model.card.relative_targets
    with single_thread():
        fitted, checked = _made_up_rows(model, rng)
        link = "log" if are_relative.any() else "sqrt"
        scaled = ScaledData.of(
            fitted, NetworkSpec(logs=True, derived=True, relevance=True, link=link), model.imputer
        )
        deviations = on_error_scale(fitted.y, are_relative).std(axis=0)
        # A model without noise, or without a stated error, still needs a yardstick above zero.
        yardstick = np.maximum(_stated_errors(card), NO_NOISE * deviations).clip(1e-300)
        best_gap = math.inf
        for hidden in _sizes(scaled):
            member = scaled.fit([_trained(scaled, hidden, rng)]).member
            student = replace(model, members=(member,), shift=None)
            predicted = central_predictions(student, checked)
            departures = on_error_scale(predicted, are_relative) - on_error_scale(checked.y, are_relative)
            gaps = np.sqrt(np.mean(departures**2, axis=0))
            to_beat = best_gap if best_gap > _FAITHFUL else best_gap / CLEARLY_MORE
            gap = float((gaps / yardstick).max())
            if gap < to_beat:
                best_gap = gap
                best = _described(student, " + ".join(map(str, hidden)), departures, yardstick)
            if best_gap <= _CLOSE:
                break
    if best_gap > _FAITHFUL:
        raise InputError(
            f"No small network follows this model faithfully: the best departs from it by {best_gap:.2f} "
            f"times its own error, and the limit is {_FAITHFUL}. Nothing was written. Export the full model."
        )
    return best
