"""A model adapted to a site's tests, by each of the methods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import TypeVar, cast

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.models.equation import Equation
from nnclay.models.networks import NetworkModel
from nnclay.sitework.refitting import TooFewTestsError, refit
from nnclay.sitework.shrinkage import USUAL_SCATTER, site_adjustment, supported_share
from nnclay.sitework.site_tests import Adaptable, SiteTests, raw_predictions
from nnclay.training.ensemble.fitting import fit_ensemble
from nnclay.training.ensemble.recipes import SITE_RECIPES
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.splits import grouped_folds

AUTO = "auto"
REFITS = ("refit", "two-stage")
METHODS = (AUTO, "alpha-beta", "beta", *REFITS)
TESTS_FOR_A_NETWORK = 15
_GROUPS_FOR_A_NETWORK = 5
_MOST_BLEND = 0.8
_INNER_FOLDS = 10
# In standard errors: how far the held-out evidence for a move, and for a blend, is discounted.
_MOVE_CAUTION, _BLEND_CAUTION = 0.5, 1.0
_SMALLEST_BLEND = 0.05

_Model = TypeVar("_Model", bound=Adaptable)
Pairs = dict[str, tuple[float, float]]


def stated_scatter(model: Adaptable, target: str, tests: SiteTests) -> float:
    """The deviation that the model's intervals imply, relative to its predictions for these tests."""
    if model.card.level is None:
        return USUAL_SCATTER
    results = model.compute(dict(tests.inputs))
    predicted, lower, upper = (results[f"{target}_{kind}"] for kind in ("pred", "lo", "hi"))
    relative = np.nanmean(upper - lower) / 2 / max(np.nanmean(np.abs(predicted)), 1e-12)
    return float(np.clip(relative / NormalDist().inv_cdf(0.5 + model.card.level / 2), 0.02, 1.0))


def _regression(predicted: Array, measured: Array, through_origin: bool) -> tuple[float, float]:
    """Livneh's α and β: the regression of measured on predicted."""
    if through_origin and predicted.any():
        return 0.0, float(predicted @ measured / (predicted @ predicted))
    if through_origin or len(predicted) < 2 or np.ptp(predicted) <= 1e-12 * np.abs(predicted).max():
        raise TooFewTestsError(
            "the predictions hardly differ, so α and β cannot both be fitted; try --method beta"
        )
    beta, alpha = np.polyfit(predicted, measured, 1)
    return float(alpha), float(beta)


def _adjusted(model: _Model, pairs: Pairs) -> _Model:
    """The model with each target's prediction replaced by α + β × prediction."""
    if isinstance(model, Equation):
        old = {name: model.adjustments.get(name, (0.0, 1.0)) for name in pairs}
        new = {
            name: (alpha + beta * old[name][0], beta * old[name][1]) for name, (alpha, beta) in pairs.items()
        }
        return cast(_Model, replace(model, adjustments={**model.adjustments, **new}))
    alpha, beta = np.array([pairs.get(name, (0.0, 1.0)) for name in model.card.target_names]).T
    shift = alpha + (0 if model.shift is None else beta * model.shift)
    members = tuple(member.scaled_by(beta) for member in model.members)
    return cast(_Model, replace(model, members=members, shift=shift))


def may_blend(model: Adaptable, tests: SiteTests, target: str) -> bool:
    """Whether the site has enough tests, with few enough gaps, to train a network of its own and blend it in.

    An equation's file cannot hold such a network. One that learned mostly from imputed inputs would be wrong
    wherever those inputs are measured.
    """
    of_target = tests.take(~np.isnan(tests.measured[target]))
    if not isinstance(model, NetworkModel) or len(of_target.groups) < TESTS_FOR_A_NETWORK:
        return False
    gaps = [variable.is_gap(of_target.inputs[variable.name]).mean() for variable in model.card.inputs]
    return of_target.n_groups >= _GROUPS_FOR_A_NETWORK and max(gaps) <= 0.5


def _supported_move(
    predicted: Array,
    measured: Array,
    groups: Array,
    fit: Callable[[Array, Array, Array], tuple[float, float]],
) -> tuple[tuple[float, float], Array]:
    """Fit α and β, then shrink them toward 0 and 1 as far as their errors on held-out groups call for.

    Returns the shrunk pair, and the held-out predictions after the same shrinking.
    """
    alpha, beta = fit(predicted, measured, groups)
    folds, held_out = grouped_folds(groups, _INNER_FOLDS, np.random.default_rng(0)), predicted.copy()
    if len(folds) == 1:
        return (alpha, beta), held_out
    for train, test in folds:
        fold_alpha, fold_beta = fit(predicted[train], measured[train], groups[train])
        held_out[test] = fold_alpha + fold_beta * predicted[test]
    share = supported_share(predicted, held_out, measured, groups, _MOVE_CAUTION)
    return (share * alpha + 0.0, 1 + share * (beta - 1)), predicted + share * (held_out - predicted)


def _blended(
    model: NetworkModel, tests: SiteTests, target: str, held_out: Array
) -> tuple[NetworkModel, float]:
    """Blend in a network trained on the site, as far as that improves on the model's `held_out` predictions.

    The network takes the inputs as the model has imputed them, and keeps its directions. Returns the blend,
    and the network's share in it.
    """
    card, measured = model.card, tests.measured[target]
    x = model.values_of(tests.inputs).block(card.input_names)
    inputs = tuple(replace(variable, optional=False) for variable in card.inputs)
    index = card.target_names.index(target)
    data = Dataset(inputs, (card.targets[index],), x, measured[:, None], tests.groups)
    local = fit_ensemble(data, 0, recipes=SITE_RECIPES)
    share = min(
        _MOST_BLEND, supported_share(held_out, local.held_out[:, 0], measured, tests.groups, _BLEND_CAUTION)
    )
    if share < _SMALLEST_BLEND:
        return model, 0.0
    to_targets = share * np.eye(len(card.targets))[:, [index]]
    members = [replace(member, shares=to_targets @ member.shares) for member in local.members]
    shrunk = _adjusted(model, {target: (0.0, 1 - share)})
    return replace(shrunk, members=(*shrunk.members, *members)), share


@dataclass(frozen=True, eq=False)
class Adapted:
    model: Adaptable  # its card and intervals are still those of the original
    pairs: Pairs  # each target's α and β
    network_shares: dict[str, float]


def _as_far_as_supported(base: Adaptable, tests: SiteTests) -> Adapted:
    """Calibrate by the method "auto": scale and slope first, then a network of the site if the tests allow
    one.
    """
    model, pairs, shares = base, {}, {}
    for name, measured in tests.measured.items():
        of_target = tests.take(~np.isnan(measured))
        if not len(of_target.groups):
            continue
        predicted, scatter = (
            raw_predictions(base, of_target.inputs)[name],
            stated_scatter(base, name, of_target),
        )
        fit = partial(site_adjustment, scatter=scatter, through_origin=base.card.is_of_load_steps)
        pairs[name], held_out = _supported_move(predicted, of_target.measured[name], of_target.groups, fit)
        model = _adjusted(model, {name: pairs[name]})
        if isinstance(model, NetworkModel) and may_blend(model, of_target, name):
            model, shares[name] = _blended(model, of_target, name, held_out)
    return Adapted(model, pairs, {name: share for name, share in shares.items() if share})


def adapted(base: Adaptable, method: str, tests: SiteTests) -> Adapted:
    """Fit the calibration by `method` to all the tests."""
    if method == AUTO:
        return _as_far_as_supported(base, tests)
    if isinstance(base, Equation) and method in REFITS:
        return Adapted(refit(base, tests.inputs, tests.measured, method == "two-stage"), {}, {})
    predicted, pairs = raw_predictions(base, tests.inputs), {}
    for name, measured in tests.measured.items():
        rows = ~np.isnan(measured)
        pairs[name] = _regression(predicted[name][rows], measured[rows], method == "beta")
    return Adapted(_adjusted(base, pairs), pairs, {})
