"""From a dataset to a finished Surrogate: networks, domain, intervals and a statement of the error."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from nnclay.errors import InputError
from nnclay.model.card import Json
from nnclay.model.filler import Filler
from nnclay.model.interval import DEFAULT_LEVEL, supports_level
from nnclay.model.member import Member
from nnclay.model.ops import NUMPY, Array
from nnclay.model.surrogate import Surrogate
from nnclay.training.dataset import Dataset
from nnclay.training.doubt import fit_domain
from nnclay.training.ensemble.fitting import fit_ensemble
from nnclay.training.filling import derived, fit_filler
from nnclay.training.intervals import Residuals, fit_interval
from nnclay.training.masking import Probes, make_probes, optional_flags
from nnclay.training.result import HistoryRow
from nnclay.training.single import NetworkFit, fit_networks
from nnclay.training.spec import NetworkSpec
from nnclay.training.splits import INNER_FOLDS, grouped_folds, seed_for
from nnclay.training.threads import single_thread

_BLOCK_ROWS = 4096


@dataclass(frozen=True, eq=False)
class Fit:
    surrogate: Surrogate
    histories: dict[str, list[HistoryRow]]
    shares: dict[str, dict[str, float]] = field(default_factory=dict)  # of an ensemble, by target and kind
    errors_in_units: bool = False  # in the histories


@dataclass(frozen=True, eq=False)
class Prepared:
    """A dataset with its derivations done, what fills its other gaps, and the copies that test that."""

    data: Dataset
    filler: Filler | None = None
    probes: Probes | None = None

    @classmethod
    def of(cls, data: Dataset, filler: Filler | None = None) -> Prepared:
        with single_thread():
            if (filler := filler or fit_filler(data)) is None:
                return cls(data)
        data = derived(data, filler)
        return cls(data, filler, make_probes(data, filler, np.random.default_rng(0)))

    def with_probes(self) -> tuple[Array, Dataset]:
        """The real row behind each row, and the real rows followed by the probes."""
        rows = np.arange(len(self.data))
        if self.probes is None:
            return rows, self.data
        rows = np.concatenate([rows, self.probes.rows])
        return rows, replace(self.data.take(rows), x=np.vstack([self.data.x, self.probes.data.x]))

    def bare(self, members: tuple[Member, ...], summary: str = "") -> Surrogate:
        card = replace(
            self.data.card("the model", summary), combinations=self.probes.digits if self.probes else ()
        )
        return Surrogate(card, members, floor=self.data.floor(), filler=self.filler)


def central_predictions(surrogate: Surrogate, data: Dataset) -> Array:
    """Predictions as (rows, targets), even for made-up rows that no soil could have."""
    blocks = [
        data.take(np.arange(s, min(s + _BLOCK_ROWS, len(data)))) for s in range(0, len(data), _BLOCK_ROWS)
    ]
    with np.errstate(all="ignore"):
        predictions = np.vstack(
            [surrogate.central(NUMPY, block.feature_values(surrogate.filler)) for block in blocks]
        )
    return predictions if surrogate.floor is None else np.maximum(predictions, surrogate.floor)


def error_statement(data: Dataset, predicted: Array, method: str) -> Json:
    """The `error` of a model card."""
    squared = np.nanmean((predicted - data.y) ** 2, axis=0)
    targets = {
        name: {"rmse": float(np.sqrt(mse)), "r2": float(1 - mse / variance) if variance > 0 else None}
        for name, mse, variance in zip(data.target_names, squared, np.nanvar(data.y, axis=0), strict=True)
    }
    return {"method": method, "rows": len(data), "soils": data.n_soils, "targets": targets}


def assemble(
    prepared: Prepared,
    members: tuple[Member, ...],
    summary: str,
    held_out: Array | None = None,
    level: float = DEFAULT_LEVEL,
) -> Surrogate:
    """With `held_out` predictions of rows and probes it has intervals, if they are enough for `level`."""
    data, probes = prepared.data, prepared.probes
    with single_thread():
        domain = fit_domain(data, prepared.filler)
    surrogate = replace(prepared.bare(members, summary), domain=domain)
    if held_out is None:
        return surrogate
    unit = "soil" if data.sites is None else "site"
    method = f"inner folds grouped by {unit}; slightly optimistic, as they also guided the fit"
    card = replace(surrogate.card, error=error_statement(data, held_out[: len(data)], method))
    origin, rows = prepared.with_probes()
    distance = (
        np.zeros(len(rows))
        if domain is None
        else domain.distance(NUMPY, rows.feature_values(prepared.filler))[:, 0]
    )
    residuals = Residuals(rows.y, held_out, distance, data.weights[origin], data.n_soils, origin)
    if probes is not None:
        residuals = replace(residuals, flags=optional_flags(rows), combinations=probes.combinations)
    interval = fit_interval(residuals)
    if interval is None or not supports_level(interval, level):
        return replace(surrogate, card=card)
    return replace(surrogate, card=replace(card, level=level), interval=interval)


def _require_groups(data: Dataset) -> None:
    if len(np.unique(data.units)) < 2:
        unit = "soil" if data.sites is None else "site"
        raise InputError(
            f"All rows count as one {unit}, so none can be held out. Give groups that tell the tests apart."
        )


def fit_default(data: Dataset, seed: int, level: float = DEFAULT_LEVEL) -> Fit:
    _require_groups(data)
    prepared = Prepared.of(data)
    ensemble = fit_ensemble(prepared.data, seed, prepared.filler, prepared.probes)
    summary = "An ensemble of neural networks, mixed by their errors on held-out soils."
    return Fit(
        assemble(prepared, ensemble.members, summary, ensemble.held_out, level),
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
    _require_groups(data)
    folds = grouped_folds(data.units, INNER_FOLDS, np.random.default_rng(seed))
    sets = [data.take(~fold) for fold in folds] + ([] if trained else [data])
    fits = fit_networks(sets, spec, [seed_for(seed, index) for index in range(len(sets))])
    final = trained or fits[-1]
    prepared = Prepared.of(data, final.filler)
    origin, rows = prepared.with_probes()
    held_out = np.empty_like(rows.y)
    for fold, fit in zip(folds, fits, strict=False):
        held_out[fold[origin]] = np.maximum(fit.predict(rows.take(fold[origin])), data.floor())
    surrogate = assemble(prepared, (final.member,), f"One network: {spec}.", held_out, level)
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
    if spec is not None:
        (fit,) = fit_networks([data], spec, [seed])
        return Prepared(data, fit.filler).bare((fit.member,))
    filler = fit_filler(data)
    data = derived(data, filler)
    return Prepared(data, filler).bare(fit_ensemble(data, seed, filler).members)
