"""The domain of a calibrated model: for each target, near the tests that measured it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from nnclay.arithmetic.card import Scope, Variable
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.voids import void_rows
from nnclay.models.networks import NetworkModel
from nnclay.sitework.site_tests import Adaptable, SiteTests
from nnclay.soil.quantities import ADDED_STRESS

_REACH = 0.8  # past the tests' range, as a share of a value, for one soil; it shrinks with their root

Ranges = tuple[Variable, ...]  # one for each input


def _around(variable: Variable, values: Array, reach: float) -> Variable:
    if variable.categories or np.isnan(values).all():
        return variable
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    if low > 0:
        return replace(variable, low=low / (1 + reach), high=high * (1 + reach))
    margin = reach * (high - low or abs(high))
    return replace(variable, low=low - margin, high=high + margin)


def _shared(first: Ranges, second: Sequence[Variable]) -> Ranges:
    """Each of the first, cut to the range of its namesake among the second."""
    others, shared = {variable.name: variable for variable in second}, []
    for variable in first:
        other = others.get(variable.name, variable)
        low = max((own.low for own in (variable, other) if own.low is not None), default=None)
        high = min((own.high for own in (variable, other) if own.high is not None), default=None)
        shared.append(replace(variable, low=low, high=high, categories=other.categories))
    return tuple(shared)


def _near(model: Adaptable, tests: SiteTests, refitted: bool, beyond: bool) -> Ranges:
    """A refitted form knows only the tests' ranges. Any other knows a little more.

    That stays within the model's own ranges, unless the tests lie `beyond` its domain.
    """
    reach = 0.0 if refitted else _REACH / np.sqrt(max(tests.n_groups, 1))
    near = tuple(_around(variable, tests.inputs[variable.name], reach) for variable in model.card.inputs)
    if model.card.is_of_load_steps:
        near = tuple(replace(v, low=0.0) if v.name == ADDED_STRESS else v for v in near)
    return near if refitted or beyond else _shared(near, model.card.inputs)


def _untested_combinations(model: NetworkModel, tests: SiteTests) -> tuple[str, ...]:
    """Those with an input that none of the tests had."""
    card = model.card
    never = np.array(
        [variable.is_gap(tests.inputs[variable.name]).all() for variable in card.imputable], bool
    )
    pairs = zip(card.combinations, card.combination_matrix, strict=True)
    return tuple(digits for digits, flags in pairs if flags[never].any())


def _networks_near(model: NetworkModel, tests: SiteTests, by_target: dict[str, SiteTests]) -> NetworkModel:
    card, scopes = model.card, []
    inputs = _near(model, tests, False, bool(tests.outside))
    before = {scope.target: scope for scope in card.scopes}
    for name in card.target_names:
        scope, ranges = before.get(name, Scope(name)), _shared(inputs, card.inputs)
        if name in tests.outside:  # what the model knew of this target no longer holds
            scope = Scope(name, unvalidated=_untested_combinations(model, by_target[name]))
        if name in by_target:
            ranges = _near(model, by_target[name], False, name in tests.outside)
        ranges = _shared(_shared(ranges, inputs), scope.ranges)
        scopes.append(replace(scope, ranges=tuple(own for own in ranges if own not in inputs)))
    domain, domains = model.domain, [pair for pair in model.target_domains if pair[0] not in tests.outside]
    if tests.outside and domain is not None:
        domains += [(name, domain) for name in card.target_names if name not in tests.outside]
        domain = None
    kept = tuple(scope for scope in scopes if scope != Scope(scope.target) or scope.target in dict(domains))
    visited = [rows.any() for rows in void_rows(card, tests.inputs)]
    voids = tuple(void for void, is_visited in zip(card.voids, visited, strict=True) if not is_visited)
    card = replace(card, inputs=inputs, scopes=kept, voids=voids)
    return replace(model, card=card, domain=domain, target_domains=tuple(domains))


def near_its_tests(model: Adaptable, tests: SiteTests, refitted: bool) -> Adaptable:
    by_target = {name: tests.take(~np.isnan(values)) for name, values in tests.measured.items()}
    if isinstance(model, NetworkModel):
        return _networks_near(model, tests, by_target)
    each = [_near(model, own, refitted, name in tests.outside) for name, own in by_target.items()]
    return replace(model, card=replace(model.card, inputs=reduce(_shared, each)))
