"""Turns a dataset into a finished Surrogate: its networks, domain, intervals and stated error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from nnclay.arithmetic import load_steps
from nnclay.arithmetic.card import Json
from nnclay.arithmetic.domain import Domain
from nnclay.arithmetic.fingerprint import TIED, fingerprint
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.interval import DEFAULT_LEVEL, supports_level
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.decisions import Decision
from nnclay.errors import InputError, counted
from nnclay.training.ensemble.fitting import fit_ensemble, quick_held_out
from nnclay.training.ensemble.recipes import pytorch_warnings
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import fit_imputer, with_derived_inputs
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.held_out import enough_folds, held_out_predictions
from nnclay.training.preparation.masking import Probes, make_probes, optional_flags
from nnclay.training.preparation.splits import INNER_FOLDS, Fold, grouped_folds, seed_for
from nnclay.training.threads import single_thread
from nnclay.training.thresholds import CLEARLY_MORE
from nnclay.training.trainers.error_units import with_errors_times
from nnclay.training.trainers.network_fit import NetworkFit, fit_networks
from nnclay.training.trainers.result import HistoryRow
from nnclay.training.trainers.spec import NetworkSpec
from nnclay.training.uncertainty.conformal import Residuals, fit_interval
from nnclay.training.uncertainty.ellipsoids import fit_domain
from nnclay.training.uncertainty.local import Refit, fit_local
from nnclay.training.uncertainty.stated_error import error_statement, with_untested_error
from nnclay.training.uncertainty.target_scopes import fit_scopes
from nnclay.training.uncertainty.voids import find_voids

_STARTS = 8  # Levenberg-Marquardt keeps the best of this many starts
_MOST_GAPS_IN_A_FINGERPRINT = 0.35  # a column with more would leave too few rows to recognise


@dataclass(frozen=True, eq=False)
class InnerTest:
    """What a model's intervals were fitted to."""

    prepared: Prepared
    held_out: Array  # the predictions of the rows and probes
    refit: Refit

    def with_repeats(self, rows: Array) -> InnerTest:
        """The same test, of a table that repeats its rows. `rows` lists them in order, each at least once."""
        data, probes = self.prepared.data, self.prepared.probes
        probes = probes and replace(probes, rows=np.searchsorted(rows, probes.rows))
        prepared = replace(self.prepared, data=replace(data.take(rows), sample_weight=None), probes=probes)

        def refit(folds: Sequence[Fold]) -> Array:
            return self.refit([Fold(np.unique(rows[f.train]), np.unique(rows[f.test])) for f in folds])[rows]

        return InnerTest(prepared, np.vstack([self.held_out[rows], self.held_out[len(data) :]]), refit)


@dataclass(frozen=True, eq=False)
class Fit:
    """A trained model, with the records of its training."""

    surrogate: Surrogate
    histories: dict[str, list[HistoryRow]]
    shares: dict[str, dict[str, float]] = field(default_factory=dict)  # an ensemble's, by target and recipe
    errors_in_units: bool = False  # whether the histories are in the targets' own units
    held_out: Array | None = None  # an ensemble's prediction of each row on the inner folds
    slips: Array | None = None  # a mask of shape (rows, targets): the values that an ensemble left out
    unexplained: Array | None = None  # a mask of the same shape: the suspect values that it kept
    # For a single network, the history of the same kind of network on each inner fold. Its test error is
    # that on the fold's rows.
    fold_histories: Sequence[list[HistoryRow]] = ()
    inner_test: InnerTest | None = None
    decisions: Sequence[Decision] = ()  # those that were made in training


@dataclass(frozen=True, eq=False)
class Prepared:
    """A dataset with its derived inputs filled in, the imputer of its other gaps, and the probes."""

    data: Dataset
    imputer: Imputer | None = None
    probes: Probes | None = None

    @classmethod
    def of(cls, data: Dataset, imputer: Imputer | None = None) -> Prepared:
        with single_thread():
            imputer = imputer or fit_imputer(data)
            if imputer is None:
                return cls(data)
        data = with_derived_inputs(data, imputer)
        return cls(data, imputer, make_probes(data, imputer, np.random.default_rng(0)))

    def with_probes(self) -> tuple[Array, Dataset]:
        """Return the index of the real row behind each row, and the real rows followed by the probes."""
        rows = np.arange(len(self.data))
        if self.probes is None:
            return rows, self.data
        rows = np.concatenate([rows, self.probes.rows])
        return rows, replace(self.data.take(rows), x=np.vstack([self.data.x, self.probes.data.x]))

    def bare(self, members: tuple[Member, ...], summary: str = "") -> Surrogate:
        """Make a Surrogate of the members, as yet without a domain or intervals."""
        combinations = self.probes.digits if self.probes else ()
        card = replace(self.data.card("the model", summary), combinations=combinations)
        return Surrogate(card, members, floor=self.data.floor(), imputer=self.imputer)


def central_predictions(surrogate: Surrogate, data: Dataset) -> Array:
    """Predict the rows as (rows, targets), without intervals and without checking the inputs."""
    return surrogate.unchecked(data.columns)


def _share_of_ties(data: Dataset) -> float:
    """The share of rows that equal a replicate by chance, as counts on a grid do.

    That is Good and Turing's estimate of the chance that a fresh test equals one of the rows. Replicates that
    never differ are duplicates, and do not count.
    """
    cells, tests = identical_rows(data.x), identical_rows(np.hstack([data.x, data.y]))
    replicates, equals = np.bincount(cells)[cells], np.bincount(tests)[tests]
    return round(float(((equals > 1) & (equals < replicates)).mean()), 2)


def fingerprint_of(data: Dataset) -> Json:
    """Make the fingerprint by which the dataset's rows can be recognised later.

    It is made from the soil quantities. With fewer than two of those, it is made from all numeric columns.
    """
    full = [
        (variable, column)
        for variable, column in zip(data.inputs + data.targets, np.hstack([data.x, data.y]).T, strict=True)
        if not variable.categories and np.isnan(column).mean() < _MOST_GAPS_IN_A_FINGERPRINT
    ]
    known = {variable.name: column for variable, column in full if variable.quantity}
    if len(known) < 2:
        known = {variable.name: column for variable, column in full}
    # One column can serve only if its values are mostly different, as any table would match a few.
    is_telling = len(known) > 1 or any(len(np.unique(column)) > len(data) / 2 for column in known.values())
    if not is_telling:
        return {}
    tied = _share_of_ties(data) if known.keys() >= set(data.target_names) else 0.0
    return fingerprint(known) | ({TIED: tied} if tied else {})


def with_fingerprint(surrogate: Surrogate, data: Dataset) -> Surrogate:
    """The model with the fingerprint of its training rows in its card, so that it is never tested on them."""
    return replace(surrogate, card=replace(surrogate.card, fingerprint=fingerprint_of(data)))


def with_caveat(surrogate: Surrogate, caveat: str) -> Surrogate:
    """The model with a further caveat in its card, unless that text is empty."""
    caveats = tuple(filter(None, (*surrogate.card.caveats, caveat)))
    return replace(surrogate, card=replace(surrogate.card, caveats=caveats))


def _within(domain: Domain | None, imputer: Imputer | None, rows: Dataset) -> Array:
    if domain is None:
        return np.ones(len(rows), dtype=bool)
    return domain.distance(NUMPY, rows.feature_values(imputer))[:, 0] <= 1


def assemble(
    prepared: Prepared,
    members: tuple[Member, ...],
    summary: str,
    held_out: Array | None = None,
    level: float = DEFAULT_LEVEL,
    refit: Refit | None = None,
) -> Surrogate:
    """Make a Surrogate of the members, with its domain, scopes and voids.

    Given `held_out` predictions of the rows and probes, it also gets a stated error. It gets intervals too,
    if the rows are enough for `level`.
    """
    data = prepared.data
    bare = prepared.bare(members, summary)
    with single_thread():
        domain = fit_domain(data, prepared.imputer)
        scopes, target_domains = fit_scopes(bare.card, data, prepared.imputer)
        voids = find_voids(data, partial(_within, domain, prepared.imputer))
    card = replace(bare.card, scopes=scopes, voids=voids)
    surrogate = replace(bare, card=card, domain=domain, target_domains=target_domains)
    if held_out is None:
        return surrogate
    return with_intervals(surrogate, prepared, held_out, _inner_method(data), level, refit)


def _inner_method(data: Dataset) -> str:
    return f"inner folds {data.how_held_out}; slightly optimistic, as they also guided the fit"


def are_fitted_in_logs(surrogate: Surrogate) -> Array:
    """A mask of the targets for which every network with a share was fitted to the logarithm."""
    others = [member.shares.any(axis=1) for member in surrogate.members if member.link != "log"]
    return ~np.any([np.zeros(len(surrogate.card.targets), dtype=bool), *others], axis=0)


def residuals_of(surrogate: Surrogate, prepared: Prepared, held_out: Array) -> Residuals:
    """The errors of the `held_out` predictions of the prepared rows and probes. An untested row has NaN."""
    data, probes, domain = prepared.data, prepared.probes, surrogate.domain
    origin, rows = prepared.with_probes()
    values, measured = rows.feature_values(prepared.imputer), np.where(np.isnan(held_out), np.nan, rows.y)
    distance = np.zeros(len(rows)) if domain is None else domain.distance(NUMPY, values)[:, 0]
    if data.is_of_load_steps:  # rescale each step and its error to one doubling
        errors = (measured - held_out) / values.value(load_steps.WIDTH)
        held_out = held_out / values.value(load_steps.DIVISOR)
        measured = (held_out + errors).clip(0)
    # A network that was not fitted to logarithms may predict zero, so its errors cannot be taken as ratios.
    relative = data.relative_targets & are_fitted_in_logs(surrogate)
    residuals = Residuals(
        measured, held_out, distance, rows.groups, origin, sites=rows.sites, relative=relative
    )
    if data.split is not None:
        residuals = replace(residuals, blocks=data.split.blocks)
    if probes is not None:
        residuals = replace(residuals, flags=optional_flags(rows), combinations=probes.combinations)
    return residuals


def _no_better_than_its_own_rows(surrogate: Surrogate, prepared: Prepared, held_out: Array) -> Array:
    """The held-out predictions, or a single network's own for a target in which those err clearly more.

    Its training can stall where that of the folds' networks did not, and no new row will then fit better.
    """
    if len(surrogate.members) > 1:
        return held_out
    rows = prepared.with_probes()[1]
    own = np.where(np.isnan(held_out), np.nan, central_predictions(surrogate, rows))
    of_own, of_folds = (np.nansum((predicted - rows.y) ** 2, axis=0) for predicted in (own, held_out))
    return np.where((of_own > CLEARLY_MORE**2 * of_folds) & ~prepared.data.relative_targets, own, held_out)


def with_intervals(
    surrogate: Surrogate,
    prepared: Prepared,
    held_out: Array,
    method: str,
    level: float | None,
    refit: Refit | None = None,
) -> Surrogate:
    """Set the stated error and any intervals, from `held_out` predictions of the prepared rows and probes.

    `refit` trains the model again without given rows, to show how the error grows where the rows are sparse.
    """
    held_out = _no_better_than_its_own_rows(surrogate, prepared, held_out)
    data, residuals = prepared.data, residuals_of(surrogate, prepared, held_out)
    card = replace(surrogate.card, error=error_statement(data, held_out[: len(data)], method), level=None)
    interval = fit_interval(residuals)
    if interval is None or level is None or not supports_level(interval, level):
        return replace(surrogate, card=card, interval=None)
    surrogate = replace(surrogate, card=replace(card, level=level), interval=interval)
    if data.is_of_load_steps:
        return surrogate
    with single_thread():
        local = fit_local(surrogate, data, residuals, refit)
    card = replace(surrogate.card, error=with_untested_error(card.error, local.untested))
    return replace(surrogate, card=card, interval=local.interval)


def _require_groups(data: Dataset) -> None:
    if len(np.unique(data.fold_groups)) < 2:
        raise InputError(
            f"All rows count as one {data.held_out_noun}, so none can be held out. Give groups that tell the "
            f"tests apart."
        )


def _suspect_caveats(slips: Array, unexplained: Array) -> tuple[str, ...]:
    caveats = []
    if slips.any():
        caveats.append(
            f"Left out of its training, domain and error: {counted(int(slips.sum()), 'suspect value')} that "
            "a power of ten would make fit."
        )
    if unexplained.any():
        caveats.append(
            f"Kept in its training and error: {counted(int(unexplained.sum()), 'value')} that it cannot "
            "explain. Such rare events may lie far outside the intervals."
        )
    return tuple(caveats)


def _on_slips(data: Dataset, slips: Array) -> list[Decision]:
    evidence = "Each is far from every held-out prediction, and a power of ten would make it fit."
    return [
        Decision("slips", name, f"left out {counted(count, 'value')}", evidence, 'slips="keep"')
        for name, count in zip(data.target_names, slips.sum(axis=0).tolist(), strict=True)
        if count
    ]


def fit_default(data: Dataset, seed: int, level: float = DEFAULT_LEVEL) -> Fit:
    """Train the default ensemble, with its domain and intervals. Slips are left out of all three."""
    _require_groups(data)
    prepared = Prepared.of(data)
    ensemble = fit_ensemble(prepared.data, seed, prepared.imputer, prepared.probes)
    summary = f"An ensemble of neural networks, mixed by their errors on held-out {data.held_out_noun}s."
    sound = replace(prepared, data=replace(prepared.data, y=np.where(ensemble.slips, np.nan, data.y)))
    # Unexplained values stay out of the domain. Each shows that something happens there, but not what.
    doubtful = np.isnan(sound.data.y) | (ensemble.unexplained & (not data.keeps_slips))
    understood = sound.data.take(np.flatnonzero(~doubtful.all(axis=1)))
    surrogate = assemble(replace(sound, data=understood), ensemble.members, summary)
    card = replace(
        surrogate.card,
        targets=sound.bare(()).card.targets,
        caveats=(*_suspect_caveats(ensemble.slips, ensemble.unexplained), *pytorch_warnings(len(data))),
    )
    surrogate = replace(surrogate, card=card, floor=sound.data.floor())
    refit = partial(quick_held_out, sound.data, ensemble.shares, prepared.imputer, seed)
    return Fit(
        with_intervals(surrogate, sound, ensemble.held_out, _inner_method(data), level, refit),
        ensemble.histories,
        ensemble.shares,
        held_out=ensemble.held_out[: len(data)],
        slips=ensemble.slips,
        unexplained=ensemble.unexplained,
        inner_test=InnerTest(sound, ensemble.held_out, refit),
        decisions=[*_on_slips(data, ensemble.slips), *ensemble.decisions],
    )


def inner_folds(data: Dataset, seed: int) -> list[Fold]:
    _require_groups(data)
    return grouped_folds(data.inner_groups, INNER_FOLDS, np.random.default_rng(seed), ~np.isnan(data.y))


def predicted_on_folds(prepared: Prepared, folds: Sequence[Fold], fits: Sequence[NetworkFit]) -> Array:
    """Predict each row and probe by the network that was trained without its fold."""
    predictors = [fit.predict for fit in fits[: len(folds)]]
    return held_out_predictions(prepared.data, folds, predictors, prepared.with_probes())


def refitted(
    data: Dataset, train: Callable[[list[Dataset]], Sequence[NetworkFit]], folds: Sequence[Fold]
) -> Array:
    """Predict each fold's test rows by a network that `train` fits to its training rows."""
    fits = train([data.take(fold.train) for fold in folds])
    return held_out_predictions(data, folds, [fit.predict for fit in fits])


def _networks_on(
    sets: Sequence[Dataset], spec: NetworkSpec, seed: int, starts: int = 1, tests: Sequence[Dataset] = ()
) -> list[NetworkFit]:
    return fit_networks(sets, spec, [seed_for(seed, index) for index in range(len(sets))], starts, tests)


def fit_single(
    data: Dataset,
    spec: NetworkSpec,
    seed: int,
    level: float = DEFAULT_LEVEL,
    trained: NetworkFit | None = None,
    with_curves: bool = True,
) -> Fit:
    """Fit one network to all rows, with intervals from networks of the same kind on the inner folds.

    A network that is already `trained` can be given instead. It was picked from many starts, so each fold
    then picks from several too. `with_curves` records the folds' training curves, which a model that is only
    being tested does not need.
    """
    folds = enough_folds(data, inner_folds(data, seed))
    sets = [data.take(fold.train) for fold in folds]
    if not trained:
        sets.append(data)
    tests = [data.take(fold.test) for fold in folds] if with_curves else []
    train = partial(_networks_on, spec=spec, seed=seed, starts=_STARTS if trained else 1)
    fits = train(sets, tests=tests)
    final = trained or fits[-1]
    prepared = Prepared.of(data, final.imputer)
    held_out = predicted_on_folds(prepared, folds, fits)
    test = InnerTest(prepared, held_out, partial(refitted, data, train))
    surrogate = assemble(prepared, (final.member,), f"One network: {spec}.", held_out, level, test.refit)
    return _with_histories(Fit(surrogate, {}, inner_test=test), spec, [final, *fits[: len(tests)]])


def fit_beside_folds(
    data: Dataset, spec: NetworkSpec, seed: int, folds: Sequence[Fold], fits: Sequence[NetworkFit]
) -> Fit:
    """Fit one network to all rows, when those of the `folds` are already trained. It has no intervals yet."""
    train = partial(_networks_on, spec=spec, seed=seed)
    (final,) = train([data])
    prepared = Prepared.of(data, final.imputer)
    test = InnerTest(prepared, predicted_on_folds(prepared, folds, fits), partial(refitted, data, train))
    return _with_histories(Fit(with_domain(data, spec, final), {}, inner_test=test), spec, [final, *fits])


def with_domain(data: Dataset, spec: NetworkSpec, fit: NetworkFit) -> Surrogate:
    """The model of one network that was trained on `data`, without intervals."""
    return assemble(Prepared.of(data, fit.imputer), (fit.member,), f"One network: {spec}.")


def _with_histories(single: Fit, spec: NetworkSpec, recorded: Sequence[NetworkFit]) -> Fit:
    """Add the histories of the `recorded` networks: the model's own, and then those of its folds."""
    results, has_one_target = [fit.result for fit in recorded], len(single.surrogate.card.targets) == 1
    if not spec.errors_in_units and has_one_target:  # undo the scaling of the only target
        results = [
            with_errors_times(fit.result, float(fit.member.output_scaling.gain[0]) ** -2) for fit in recorded
        ]
    history, *by_fold = [result.history for result in results]
    in_units = (spec.errors_in_units or has_one_target) and recorded[0].member.link == "identity"
    return replace(single, histories={str(spec): history}, errors_in_units=in_units, fold_histories=by_fold)


def fit_from_several_starts(
    data: Dataset, spec: NetworkSpec, seed: int, level: float, with_curves: bool = True
) -> Fit:
    """Call `fit_single`. Levenberg-Marquardt can stall, so it first picks the best of several starts."""
    trained = fit_networks([data], spec, [seed], _STARTS)[0] if spec.trainer == "lm" else None
    return fit_single(data, spec, seed, level, trained, with_curves)


def fit_mix(data: Dataset, specs: Sequence[NetworkSpec], seed: int, level: float = DEFAULT_LEVEL) -> Fit:
    """Fit one network for each of the `specs`, and return their mean as one model with intervals."""
    folds, prepared = enough_folds(data, inner_folds(data, seed)), Prepared.of(data)
    sets = [*(data.take(fold.train) for fold in folds), data]
    by_spec = []
    for number, spec in enumerate(specs):
        seeds = [seed_for(seed, number, index) for index in range(len(sets))]
        by_spec.append(fit_networks(sets, spec, seeds))
    held_out = np.mean([predicted_on_folds(prepared, folds, fits) for fits in by_spec], axis=0)
    members = tuple(fits[-1].member.scaled_by(np.full(len(data.targets), 1 / len(specs))) for fits in by_spec)

    def refit(others: Sequence[Fold]) -> Array:
        trainers = [partial(_networks_on, spec=spec, seed=seed) for spec in specs]
        return np.mean([refitted(data, train, others) for train in trainers], axis=0)

    summary = f"The mean of a sweep's {len(specs)} best networks."
    surrogate = assemble(prepared, members, summary, held_out, level, refit)
    return Fit(surrogate, {}, inner_test=InnerTest(prepared, held_out, refit))


def fit_model(
    data: Dataset, spec: NetworkSpec | None, seed: int, level: float = DEFAULT_LEVEL, with_curves: bool = True
) -> Fit:
    """Fit the network that `spec` describes, or the default model if it is None."""
    if spec is None:
        return fit_default(data, seed, level)
    return fit_single(data, spec, seed, level, None, with_curves)


def fit_bare(data: Dataset, spec: NetworkSpec | None, seed: int) -> Surrogate:
    """Fit only the networks, for studies that need neither intervals nor a domain."""
    if spec is not None:
        (fit,) = fit_networks([data], spec, [seed])
        return Prepared(data, fit.imputer).bare((fit.member,))
    imputer = fit_imputer(data)
    data = with_derived_inputs(data, imputer)
    return Prepared(data, imputer).bare(fit_ensemble(data, seed, imputer).members)
