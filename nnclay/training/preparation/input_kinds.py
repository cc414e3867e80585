"""Tells counts and flags from continuous inputs."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.constraints import are_fractions
from nnclay.arithmetic.ops import Array
from nnclay.decisions import GIVEN, Decision, as_typed
from nnclay.errors import InputError, listing
from nnclay.soil.names import read_heading
from nnclay.soil.units import is_unit, states_no_unit
from nnclay.tables.numbers import is_number
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.design import Stated
from nnclay.training.thresholds import MOST


def is_flag(values: Array) -> bool:
    """Whether the values are 0 and 1, apart from gaps."""
    zeros, ones = values == 0, values == 1
    return bool(zeros.any() and ones.any() and (zeros | ones | np.isnan(values)).all())


def may_be_a_count(variable: Variable, values: Array) -> bool:
    """Whether the values are consecutive whole numbers that recur.

    A few may be missing, as in the tail of a count. A soil quantity, or a column whose header states a unit,
    is a measurement that was rounded.
    """
    unit, values = read_heading(variable.name).unit, values[~np.isnan(values)]
    if variable.quantity or (is_unit(unit) and not states_no_unit(unit)) or (values % 1).any():
        return False
    distinct, rows = np.unique(values, return_counts=True)
    if len(distinct) < 2 or distinct[0] < 0 or rows[rows > 1].sum() < MOST * len(values):
        return False
    runs = np.cumsum(np.diff(distinct, prepend=distinct[0]) > 1)
    run = np.bincount(runs, rows).argmax()
    has_long_run = rows[runs == run].sum() >= MOST * len(values) and (runs == run).sum() > 1
    return bool(has_long_run or len(distinct) >= MOST * (np.ptp(distinct) + 1))


def _stated_kind(variable: Variable, values: Array, stated: Stated) -> str:
    """The kind that the user gave an input, if its values allow it."""
    name = variable.name
    if name in stated.categorical:
        return "category"
    option = "integers" if name in stated.integers else "continuous"
    if variable.is_boolean and option == "integers":
        return "flag"
    if variable.categories:
        raise InputError(f"{option} names {name}, which holds categories: {listing(variable.categories, 4)}.")
    if name in stated.continuous:
        return "continuous"
    fractions = values[are_fractions(values)]
    if len(fractions):
        raise InputError(f"integers names {name}, which holds {fractions[0]:g}. Correct it, or leave it out.")
    return "flag" if is_flag(values) else "count"


def _kind(variable: Variable, values: Array, is_designed: bool, stated: Stated) -> tuple[str, str]:
    """The kind of an input, and the evidence for it."""
    if variable.name in stated.named:
        return _stated_kind(variable, values, stated), GIVEN
    if variable.categories:
        return "flag" if variable.is_boolean else "category", f"It holds {listing(variable.categories, 4)}."
    if is_flag(values) and not variable.quantity:
        return "flag", "It holds only 0 and 1."
    if not may_be_a_count(variable, values):
        return "continuous", "It holds numbers that are no count and no flag."
    if is_designed:
        return "continuous", "Its levels are whole numbers, but a designed study is used between its levels."
    return (
        "count",
        f"It holds consecutive whole numbers, from {np.nanmin(values):g} to {np.nanmax(values):g}.",
    )


def _option(variable: Variable, values: Array, kind: str) -> str:
    """The options that could give an input another kind."""
    names = as_typed([variable.name])
    if variable.categories:
        return f"continuous={names}" if all(map(is_number, variable.categories)) else "inputs=[…] without it"
    if are_fractions(values).any():
        return f"categorical={names}"
    return f"{'integers' if kind == 'continuous' else 'continuous'}={names} or categorical={names}"


def with_kinds(data: Dataset, is_designed: bool) -> tuple[tuple[Variable, ...], list[Decision]]:
    """Mark the inputs that are counts or flags. Also returns the decision on each input."""
    inputs, decisions = [], []
    for variable, values in zip(data.inputs, data.x.T, strict=True):
        kind, evidence = _kind(variable, values, is_designed, data.design.stated)
        inputs.append(replace(variable, whole=kind != "continuous" and not variable.categories))
        decisions.append(Decision("input", variable.name, kind, evidence, _option(variable, values, kind)))
    return tuple(inputs), decisions


def in_order(categories: Collection[str]) -> list[str]:
    """Sort categories by their value if they are all numbers, and otherwise alphabetically."""
    with suppress(ValueError):
        return sorted(sorted(categories), key=float)
    return sorted(categories)
