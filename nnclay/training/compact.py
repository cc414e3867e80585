"""Distils an ensemble into one small network."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.errors import InputError
from nnclay.model.card import ModelCard
from nnclay.model.ops import Array
from nnclay.model.surrogate import Surrogate
from nnclay.training.architecture import with_signs
from nnclay.training.assembly import central_predictions
from nnclay.training.bayesian import BAYES_MU, Prior, gentle_start, train_bayesian
from nnclay.training.dataset import Dataset
from nnclay.training.domain_rows import domain_rows
from nnclay.training.least_squares import LeastSquares
from nnclay.training.levenberg_marquardt import Schedule
from nnclay.training.single import ScaledData
from nnclay.training.spec import NetworkSpec
from nnclay.training.threads import single_thread

_SIZES = (8, 16, 24, 32, 48)
_MOST_WEIGHTS = 700
_FITTED_ROWS, _CHECKED_ROWS = 5000, 2000
_EPOCHS, _SETTLED = 120, 1e-3
# The gap to the ensemble, over the ensemble's own error. Independent errors add in squares, so the first
# costs 2 % of accuracy. The second would cost 12 %, but real soils lie closer in than the made-up ones.
_CLOSE, _FAITHFUL = 0.2, 0.5
_SMALLEST_YARDSTICK = 0.02  # of the predictions' deviation; also for a model that states no error


def _student(model: Surrogate, scaled: ScaledData, spec: NetworkSpec, rng: np.random.Generator) -> Surrogate:
    architecture = scaled.architecture(spec)
    signs = architecture.signs(scaled.directions)
    result = train_bayesian(
        LeastSquares(architecture, scaled.inputs, scaled.targets),
        with_signs(gentle_start(architecture, rng, spread=1.0), signs),
        Schedule(_EPOCHS, mu=BAYES_MU),
        prior=Prior(first_decay=1.0),
        tolerance=_SETTLED,
        signs=signs,
    )
    return replace(model, members=(scaled.fit([result]).member,), shift=None)


def _yardstick(card: ModelCard, rows: Dataset) -> Array:
    stated = [card.error.get("targets", {}).get(name, {}).get("rmse", 0.0) for name in card.target_names]
    return np.maximum(stated, _SMALLEST_YARDSTICK * rows.y.std(axis=0)).clip(1e-300)


def _described(student: Surrogate, neurons: int, gaps: Array, shares: Array) -> Surrogate:
    card = student.card
    sizes = "; ".join(
        f"{v.name} {gap:.2g} {v.unit}".rstrip() for v, gap in zip(card.targets, gaps, strict=True)
    )
    caveat = f"It departs from the model that it was distilled from (RMS over its domain: {sizes})."
    error = card.error and card.error | {
        "method": f"{card.error['method']}; of the model that it was distilled from",
        "compact_gap": dict(zip(card.target_names, gaps.tolist(), strict=True)),
    }
    summary = f"One network of {neurons} tansig neurons, distilled from a larger model. {caveat}"
    interval = student.interval and replace(
        student.interval, quantiles=student.interval.quantiles * np.hypot(1, shares)
    )
    return replace(student, card=replace(card, summary=summary, error=error), interval=interval)


def compact_model(model: Surrogate) -> Surrogate:
    """The same inputs, results, directions and domain, from the smallest network that follows the model."""
    layers = [layer for member in model.members for layer in member.network.layers]
    if len(model.members) == 1 and sum(layer.weights.size for layer in layers) <= _MOST_WEIGHTS:
        return model
    rng = np.random.default_rng(0)
    with single_thread():
        rows = domain_rows(model, _FITTED_ROWS + _CHECKED_ROWS, rng)
        is_checked = np.arange(len(rows)) < len(rows) * _CHECKED_ROWS / (_FITTED_ROWS + _CHECKED_ROWS)
        fitted, checked = rows.take(~is_checked), rows.take(is_checked)
        checked = (
            checked.take(inside) if (inside := model.compute(checked.columns)["in_domain"]).any() else checked
        )
        spec = NetworkSpec("bayes", logs=True, derived=True, skip=True, relevance=True, link="sqrt")
        if model.floor is not None and not model.floor.any():  # a prediction cut off at zero suits a root too
            fitted = replace(fitted, y=fitted.y.clip(1e-12))
        scaled, yardstick = ScaledData.of(fitted, spec, model.filler), _yardstick(model.card, rows)
        found: list[tuple[float, int, Surrogate, Array]] = []
        for neurons in _SIZES:
            spec = replace(spec, hidden=(neurons,))
            if found and scaled.architecture(spec).n_weights > _MOST_WEIGHTS:
                break
            student = _student(model, scaled, spec, rng)
            gaps = np.sqrt(np.mean((central_predictions(student, checked) - checked.y) ** 2, axis=0))
            found.append((float((gaps / yardstick).max()), neurons, student, gaps))
            if found[-1][0] <= _CLOSE:
                break
    share, neurons, student, gaps = min(found, key=lambda own: own[0])
    if not share <= _FAITHFUL:
        raise InputError(
            f"No small network follows this model faithfully: the best, of {neurons} neurons, departs from "
            f"it by "
            f"{share:.2f} times its own error, and the limit is {_FAITHFUL}. Nothing was written; export "
            f"it whole."
        )
    return _described(student, neurons, gaps, gaps / yardstick)
