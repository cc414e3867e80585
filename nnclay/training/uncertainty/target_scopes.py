"""Fits each target's own ranges and domain, where it was measured in only some of the rows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import ModelCard, Scope, Variable
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scopes import TargetDomains
from nnclay.soil.quantities import ADDED_STRESS
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.masking import FEWEST_VALIDATING_ROWS, optional_flags
from nnclay.training.thresholds import NEARLY_ALL
from nnclay.training.uncertainty.ellipsoids import fit_domain


def _narrowed(variable: Variable, column: Array, rows: Array) -> tuple[Variable, float]:
    """Narrow an input to its range or categories in the `rows`. Also returns the share of values outside."""
    measured = ~variable.is_gap(column)
    in_rows, in_table = column[rows & measured], column[measured]
    if not len(in_rows):
        return variable, 0.0
    if variable.categories:
        seen = tuple(variable.categories[int(code)] for code in np.unique(in_rows))
        return replace(variable, categories=seen), float(np.mean(~np.isin(in_table, in_rows)))
    low, high = float(in_rows.min()), float(in_rows.max())
    return replace(variable, low=low, high=high), float(np.mean((in_table < low) | (in_table > high)))


def _scope(card: ModelCard, data: Dataset, target: str, rows: Array) -> Scope:
    """Find the input ranges and combinations of optional inputs that the `rows` with this target cover."""
    ranges, needs, unvalidated = [], [], []
    for variable, column in zip(card.inputs, data.x.T, strict=True):
        narrowed, share_outside = _narrowed(variable, column, rows)
        if narrowed != variable and not (card.is_of_load_steps and variable.name == ADDED_STRESS):
            ranges.append(narrowed)
        # If many values lie outside the target's range, a row without this input might well do so too.
        if variable in card.imputable and share_outside > 1 - NEARLY_ALL:
            needs.append(variable.name)
    if card.imputable and not rows.all():
        flags = optional_flags(data)[rows]
        for digits, combination in zip(card.combinations, card.combination_matrix.astype(bool), strict=True):
            if flags[:, combination].all(axis=1).sum() < FEWEST_VALIDATING_ROWS:
                unvalidated.append(digits)
    return Scope(target, tuple(ranges), tuple(needs), tuple(unvalidated))


def fit_scopes(
    card: ModelCard, data: Dataset, imputer: Imputer | None
) -> tuple[tuple[Scope, ...], TargetDomains]:
    """Return the scope and the domain of each target that knows less than the whole model does.

    A category that the card lists, but that no training row has, is outside every target's scope.
    """
    scopes, domains = [], []
    for target, values in zip(data.target_names, data.y.T, strict=True):
        rows = ~np.isnan(values)
        scope = _scope(card, data, target, rows)
        if rows.all() and scope == Scope(target):
            continue
        scopes.append(scope)
        domain = fit_domain(data.take(rows), imputer) if rows.any() and not rows.all() else None
        if domain is not None:
            domains.append((target, domain))
    return tuple(scopes), tuple(domains)
