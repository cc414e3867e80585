"""Distils an ensemble into one small network."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import on_error_scale
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.training.distillation.domain_rows import domain_rows
from nnclay.training.ensemble.learner import Problem
from nnclay.training.ensemble.relu_nets import ReluNets
from nnclay.training.pipeline import central_predictions
from nnclay.training.threads import single_thread
from nnclay.training.trainers.architecture import with_signs
from nnclay.training.trainers.bayesian import BAYES_MU, Prior, gentle_start, train_bayesian
from nnclay.training.trainers.least_squares import LeastSquares
from nnclay.training.trainers.levenberg_marquardt import Schedule
from nnclay.training.trainers.network_fit import ScaledData
from nnclay.training.trainers.result import TrainingResult
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.uncertainty.stated_error import NORMAL_MEDIAN

# One layer is of tansig neurons, and makes an equation of a page. Two are of ReLU, which cannot keep
# directions.
_SIZES = ((8,), (16,), (24,), (40, 24), (48, 32), (72, 48))
_SIZES_WITH_DIRECTIONS = ((8,), (16,), (24,), (40,))
_MOST_WEIGHTS = {1: 700, 2: 4300}  # by layers: past these, training is too slow and the file too large
_MOST_WEIGHTS_WITH_GAPS = 3000  # the imputer takes room too
_FITTED_ROWS, _CHECKED_ROWS, _LEAST_SQUARES_ROWS = 40_000, 2000, 5000
_EPOCHS, _SETTLED = 120, 1e-3
# The gap to the ensemble on made-up rows, over the ensemble's own error. On real rows it can be twice as
# large, and independent errors add in squares, so these cost up to 1 % and 6 % of accuracy.
_CLOSE, _FAITHFUL, _ON_REAL_ROWS = 0.07, 0.18, 2.0
_WORTH_GROWING = 0.85  # the gap that a larger network must get below, as a share of the last one's
_SMALLEST_YARDSTICK = 0.02  # of the predictions' deviation; also for a model that states no error


def _trained(scaled: ScaledData, hidden: tuple[int, ...], rng: np.random.Generator) -> TrainingResult:
    if len(hidden) > 1:
        rows = len(scaled.inputs)
        problem = Problem(scaled.inputs, scaled.targets, np.ones(rows), scaled.directions, np.arange(rows))
        (learned,) = ReluNets(hidden, epochs=80, most_steps=12_000, rate=0.008).fit([problem], rng)
        return TrainingResult(learned.network, [], 0, "the rate reached zero")
    architecture = scaled.architecture(NetworkSpec(hidden=hidden, skip=True))
    signs = architecture.signs(scaled.directions)
    return train_bayesian(
        LeastSquares(architecture, scaled.inputs[:_LEAST_SQUARES_ROWS], scaled.targets[:_LEAST_SQUARES_ROWS]),
        with_signs(gentle_start(architecture, rng, spread=1.0), signs),
        Schedule(_EPOCHS, mu=BAYES_MU),
        prior=Prior(first_decay=1.0),
        tolerance=_SETTLED,
        signs=signs,
    )


def _sizes(scaled: ScaledData) -> list[tuple[int, ...]]:
    first, *others = _SIZES_WITH_DIRECTIONS if scaled.directions.any() else _SIZES
    most = math.inf if scaled.imputer is None else _MOST_WEIGHTS_WITH_GAPS
    weights = {hidden: scaled.architecture(NetworkSpec(hidden=hidden)).n_weights for hidden in others}
    return [first, *(hidden for hidden in others if weights[hidden] <= min(most, _MOST_WEIGHTS[len(hidden)]))]


def _stated_errors(card: ModelCard) -> Array:
    """As deviations on the error scale; 0 where the card states none."""
    stated = [card.error.get("targets", {}).get(name, {}) for name in card.target_names]
    return np.array(
        [
            own["median_relative_error"] / NORMAL_MEDIAN
            if "median_relative_error" in own
            else own.get("rmse", 0.0)
            for own in stated
        ]
    )


def _described(student: Surrogate, neurons: str, departures: Array, yardstick: Array) -> Surrogate:
    """`departures` are the student's from its teacher, as (rows, targets) on the error scale."""
    card, gaps = student.card, np.sqrt(np.mean(departures**2, axis=0))
    sizes = "; ".join(
        f"{v.name} {100 * gap:.2g} %" if is_relative else f"{v.name} {gap:.2g} {v.unit}".rstrip()
        for v, gap, is_relative in zip(card.targets, gaps, card.relative_targets, strict=True)
    )
    caveat = f"It departs from the model that it was distilled from (RMS over its domain: {sizes})."
    error = card.error and card.error | {
        "method": f"{card.error['method']}; of the model that it was distilled from",
        "compact_gap": dict(zip(card.target_names, gaps.tolist(), strict=True)),
    }
    summary = f"One network of {neurons} neurons, distilled from a larger model. {caveat}"
    interval = student.interval
    if interval is not None and interval.local is None and (yardstick <= _stated_errors(card)).all():
        interval = interval.widened(np.hypot(1, _ON_REAL_ROWS * gaps / yardstick))
    elif interval is not None:  # in places it is far narrower than the yardstick, so no factor would do
        reach = _ON_REAL_ROWS * np.quantile(np.abs(departures), 0.9, axis=0)
        interval = interval.allowing_for(reach, card.relative_targets)
    return replace(student, card=replace(card, summary=summary, error=error), interval=interval)


def compact_model(model: Surrogate) -> Surrogate:
    """The same inputs, results, directions and domain, from the smallest network that follows the model."""
    layers = [layer for member in model.members for layer in member.network.layers]
    is_plain = len(model.members) == 1 and all(layer.is_trainable for layer in layers)
    if is_plain and sum(layer.weights.size for layer in layers) <= _MOST_WEIGHTS[1]:
        return model
    rng, card, are_relative = np.random.default_rng(0), model.card, model.card.relative_targets
    with single_thread():
        fitted, checked = (domain_rows(model, count, rng) for count in (_FITTED_ROWS, _CHECKED_ROWS))
        inside = model.compute(checked.columns)["in_domain"]
        if inside.any():
            checked = checked.take(inside)
        if model.floor is not None and not model.floor.any():  # a prediction cut off at zero suits a root too
            fitted = replace(fitted, y=fitted.y.clip(1e-12 * np.median(fitted.y, axis=0).clip(1e-200, 1)))
        link = "log" if are_relative.any() else "sqrt"
        scaled = ScaledData.of(
            fitted, NetworkSpec(logs=True, derived=True, relevance=True, link=link), model.imputer
        )
        deviations, share = on_error_scale(fitted.y, are_relative).std(axis=0), math.inf
        yardstick = np.maximum(_stated_errors(card), _SMALLEST_YARDSTICK * deviations).clip(1e-300)
        for hidden in _sizes(scaled):
            student = replace(
                model, members=(scaled.fit([_trained(scaled, hidden, rng)]).member,), shift=None
            )
            predicted = central_predictions(student, checked)
            departures = on_error_scale(predicted, are_relative) - on_error_scale(checked.y, are_relative)
            gaps = np.sqrt(np.mean(departures**2, axis=0))
            to_beat = share if share > _FAITHFUL else _WORTH_GROWING * share
            own = float((gaps / yardstick).max())
            if own < to_beat:
                share, best = own, _described(student, " + ".join(map(str, hidden)), departures, yardstick)
            if share <= _CLOSE:
                break
    if share > _FAITHFUL:
        raise InputError(
            f"No small network follows this model faithfully: the best departs from it by {share:.2f} "
            f"times its own error, and the limit is {_FAITHFUL}. Nothing was written; export it whole."
        )
    return best
