"""A model adapted to a site's tests, by each of the methods."""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.models.equation import Equation
from nnclay.models.networks import NetworkModel
from nnclay.sitework.refitting import TooFewTestsError, refit
from nnclay.sitework.shrinkage import USUAL_SCATTER, site_adjustment
from nnclay.sitework.site_tests import Adaptable, SiteTests, raw_predictions
from nnclay.training.ensemble.fitting import fit_ensemble
from nnclay.training.ensemble.recipes import SITE_RECIPES
from nnclay.training.preparation.dataset import Dataset

AUTO = "auto"
REFITS = ("refit", "two-stage")
METHODS = (AUTO, "alpha-beta", "beta", *REFITS)
TESTS_FOR_A_NETWORK = 15
_SOILS_FOR_A_NETWORK = 5
_EVEN_BLEND_SOILS = 30  # with this many, the site's own network gets half the say
_MOST_BLEND = 0.8
Pairs = dict[str, tuple[float, float]]


def stated_scatter(model: Adaptable, target: str, tests: SiteTests) -> float:
    """The deviation that the model's intervals imply, relative to its predictions for these tests."""
    if model.card.level is None:
        return USUAL_SCATTER
    results = model.compute(dict(tests.inputs))
    predicted, upper = results[f"{target}_pred"], results[f"{target}_hi"]
    relative = np.nanmean(upper - predicted) / max(np.nanmean(np.abs(predicted)), 1e-12)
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


def _adjusted(model: Adaptable, pairs: Pairs) -> Adaptable:
    if isinstance(model, Equation):
        old = {name: model.adjustments.get(name, (0.0, 1.0)) for name in pairs}
        new = {
            name: (alpha + beta * old[name][0], beta * old[name][1]) for name, (alpha, beta) in pairs.items()
        }
        return replace(model, adjustments={**model.adjustments, **new})
    alpha, beta = np.array([pairs.get(name, (0.0, 1.0)) for name in model.card.target_names]).T
    shift = alpha + (0 if model.shift is None else beta * model.shift)
    return replace(model, members=tuple(member.scaled_by(beta) for member in model.members), shift=shift)


def network_share(model: Adaptable, tests: SiteTests, target: str) -> float:
    """The say of a network trained on the site. An equation's file cannot hold one."""
    rows = ~np.isnan(tests.measured[target])
    soils = len(np.unique(tests.soils[rows]))
    if (
        not isinstance(model, NetworkModel)
        or rows.sum() < TESTS_FOR_A_NETWORK
        or soils < _SOILS_FOR_A_NETWORK
    ):
        return 0.0
    return min(_MOST_BLEND, soils / (soils + _EVEN_BLEND_SOILS))


def _blended(model: NetworkModel, tests: SiteTests, target: str, share: float) -> NetworkModel:
    """The site's network takes the inputs as the model has filled them, and keeps its directions."""
    card, rows = model.card, ~np.isnan(tests.measured[target])
    x = model.values_of(tests.inputs).block(card.input_names)
    inputs = tuple(replace(variable, optional=False) for variable in card.inputs)
    index = card.target_names.index(target)
    data = Dataset(inputs, (card.targets[index],), x, tests.measured[target][:, None], tests.soils).take(rows)
    own = share * np.eye(len(card.targets))[:, [index]]
    local = [
        replace(member, shares=own @ member.shares)
        for member in fit_ensemble(data, 0, recipes=SITE_RECIPES).members
    ]
    shrunk = _adjusted(model, {target: (0.0, 1 - share)})
    assert isinstance(shrunk, NetworkModel)
    return replace(shrunk, members=(*shrunk.members, *local))


def adapted(base: Adaptable, method: str, tests: SiteTests) -> tuple[Adaptable, Pairs]:
    """The model, still with the card and intervals of the `base`, and each target's α and β."""
    if isinstance(base, Equation) and method in REFITS:
        return refit(base, tests.inputs, tests.measured, method == "two-stage"), {}
    predicted, pairs = raw_predictions(base, tests.inputs), {}
    for name, measured in tests.measured.items():
        rows = ~np.isnan(measured)
        if method != AUTO:
            pairs[name] = _regression(predicted[name][rows], measured[rows], method == "beta")
        elif rows.any():
            scatter = stated_scatter(base, name, tests)
            pairs[name] = site_adjustment(predicted[name][rows], measured[rows], tests.soils[rows], scatter)
    model = _adjusted(base, pairs)
    for name in pairs if method == AUTO else ():
        share = network_share(model, tests, name)
        if share and isinstance(model, NetworkModel):
            model = _blended(model, tests, name, share)
    return model, pairs
