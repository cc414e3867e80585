"""From a dataset to a finished Surrogate: networks, domain, intervals and a statement of the error."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from nnclay.errors import InputError
from nnclay.model.card import Json
from nnclay.model.interval import DEFAULT_LEVEL, supports_level
from nnclay.model.member import Member
from nnclay.model.ops import NUMPY, Array
from nnclay.model.surrogate import Surrogate
from nnclay.training.dataset import Dataset
from nnclay.training.doubt import fit_domain, fit_interval
from nnclay.training.ensemble.fitting import fit_ensemble
from nnclay.training.result import HistoryRow
from nnclay.training.single import NetworkFit, fit_networks
from nnclay.training.spec import NetworkSpec
from nnclay.training.splits import grouped_folds, seed_for
from nnclay.training.threads import single_thread

_FOLDS = 5
_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Fit:
    surrogate: Surrogate
    histories: dict[str, list[HistoryRow]]
    shares: dict[str, dict[str, float]] = field(default_factory=dict)  # of an ensemble, by target and kind
    errors_in_units: bool = False  # in the histories


def central_predictions(surrogate: Surrogate, data: Dataset) -> Array:
    """Predictions as (rows, targets), even for made-up rows that no soil could have."""
    blocks = [
        data.take(np.arange(s, min(s + _BLOCK_ROWS, len(data)))) for s in range(0, len(data), _BLOCK_ROWS)
    ]
    predictions = np.vstack([surrogate.central(NUMPY, block.feature_values()) for block in blocks])
    return predictions if surrogate.floor is None else np.maximum(predictions, surrogate.floor)


def error_statement(data: Dataset, predicted: Array, method: str) -> Json:
    """The `error` of a model card."""
    squared = ((predicted - data.y) ** 2).mean(axis=0)
    targets = {
        name: {"rmse": float(np.sqrt(mse)), "r2": float(1 - mse / variance) if variance > 0 else None}
        for name, mse, variance in zip(data.target_names, squared, data.y.var(axis=0), strict=True)
    }
    return {"method": method, "rows": len(data), "soils": data.n_soils, "targets": targets}


def assemble(
    data: Dataset,
    members: tuple[Member, ...],
    summary: str,
    held_out: Array | None = None,
    level: float = DEFAULT_LEVEL,
) -> Surrogate:
    """With `held_out` predictions the Surrogate has intervals, if there are enough rows for `level`."""
    with single_thread():
        domain = fit_domain(data)
    surrogate = Surrogate(data.card("the model", summary), members, domain, floor=data.floor())
    if held_out is None:
        return surrogate
    method = "inner folds grouped by soil; slightly optimistic, as they also guided the fit"
    card = replace(surrogate.card, error=error_statement(data, held_out, method))
    distance = None if domain is None else domain.distance(NUMPY, data.feature_values())[:, 0]
    interval = fit_interval(data.y, held_out, distance, data.n_soils)
    if interval is None or not supports_level(interval, level):
        return replace(surrogate, card=card)
    return replace(surrogate, card=replace(card, level=level), interval=interval)


def _require_soils(data: Dataset) -> None:
    if data.n_soils < 2:
        raise InputError(
            "All rows count as one soil, so none can be held out. Give groups that tell the tests apart."
        )


def fit_default(data: Dataset, seed: int, level: float = DEFAULT_LEVEL) -> Fit:
    _require_soils(data)
    ensemble = fit_ensemble(data, seed)
    summary = "An ensemble of neural networks, mixed by their errors on held-out soils."
    return Fit(
        assemble(data, ensemble.members, summary, ensemble.held_out, level),
        ensemble.histories,
        ensemble.shares,
    )


def fit_single(
    data: Dataset,
    spec: NetworkSpec,
    seed: int,
    level: float = DEFAULT_LEVEL,
    trained: NetworkFit | None = None,
) -> Fit:
    """One network (`trained`, or a new one on all rows), with intervals from others like it on folds."""
    _require_soils(data)
    folds = grouped_folds(data.soils, _FOLDS, np.random.default_rng(seed))
    sets = [data.take(~fold) for fold in folds] + [data] * (trained is None)
    fits = fit_networks(sets, spec, [seed_for(seed, index) for index in range(len(sets))])
    held_out = np.empty_like(data.y)
    for fold, fit in zip(folds, fits, strict=False):
        held_out[fold] = np.maximum(fit.predict(data.take(fold)), data.floor())
    final = trained or fits[-1]
    surrogate = assemble(data, (final.member,), f"One network: {spec}.", held_out, level)
    return Fit(
        surrogate,
        {str(spec): final.result.history},
        errors_in_units=spec.errors_in_units or spec.trainer == "torch",
    )


def fit_model(data: Dataset, spec: NetworkSpec | None, seed: int, level: float = DEFAULT_LEVEL) -> Fit:
    """The default model, or the network that `spec` describes."""
    return fit_default(data, seed, level) if spec is None else fit_single(data, spec, seed, level)


def fit_bare(data: Dataset, spec: NetworkSpec | None, seed: int) -> Surrogate:
    """Only the networks, for studies that need no interval or domain."""
    members = (
        fit_ensemble(data, seed).members if spec is None else (fit_networks([data], spec, [seed])[0].member,)
    )
    return Surrogate(data.card("the model", ""), members, floor=data.floor())
