"""Rows that fill a model's ranges, made from points of the unit cube."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.constraints import are_fractions, fraction_remark
from nnclay.arithmetic.inputs import category_code
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.models.callers_units import InCallersUnit


def _places(shares: Array, count: int) -> Array:
    """The place of each share among that many values, which are equally likely."""
    return (shares * count).astype(int).clip(max=count - 1)


def _codes_at(variable: Variable, shares: Array, chosen: Any) -> Array:
    chosen = sorted(chosen, key=str) if isinstance(chosen, Set) else chosen
    names = np.atleast_1d(np.asarray(variable.categories if chosen is None else chosen, dtype=object))
    codes = np.array([category_code(variable, name) for name in names])
    if not len(codes) or codes.min() < 0:
        raise InputError(f"Give {variable.name} as one or more of {listing(variable.categories)}.")
    return codes[_places(shares, len(codes))]


def _is_range(ends: Any) -> bool:
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        return False
    return all(isinstance(end, Real) and np.isfinite(float(end)) for end in ends) and ends[0] <= ends[1]


def listed_values(given: Any) -> list[float]:
    """The values that `given` lists, or none if it is no such list. A list of two is a range."""
    if isinstance(given, InCallersUnit):
        return [value * given.factor for value in listed_values(given.distribution)]
    is_list = isinstance(given, list | tuple | np.ndarray) and (len(given) != 2 or isinstance(given[0], bool))
    values = list(given) if is_list or isinstance(given, Set | range) else [given]
    return sorted(values) if all(isinstance(v, Real) and np.isfinite(float(v)) for v in values) else []


def _values(variable: Variable, shares: Array, distribution: Any) -> Array:
    """The quantiles of one input's distribution at `shares`, which lie between 0 and 1."""
    if variable.categories:
        return _codes_at(variable, shares, distribution)
    if isinstance(distribution, InCallersUnit):
        unconverted = replace(variable, whole=False)
        values = _values(unconverted, shares, distribution.distribution) * distribution.factor
        return values.round() if variable.whole else values
    if hasattr(distribution, "ppf"):
        values = np.asarray(distribution.ppf(shares.clip(1e-12, 1 - 1e-12)), dtype=float)
        return values.round() if variable.whole else values
    listed = np.array(listed_values(distribution), dtype=float)
    if len(listed):
        if variable.whole and are_fractions(listed).any():
            raise InputError(
                f"{listing(listed[are_fractions(listed)].tolist())}: {fraction_remark(variable)}."
            )
        return listed[_places(shares, len(listed))]
    ends: Any = (variable.low, variable.high) if distribution is None else distribution
    if distribution is None and None in ends:
        raise InputError(f"The model states no range of {variable.name}. Give one among the distributions.")
    if not _is_range(ends):
        raise InputError(
            f"Give {variable.name} as (low, high), a list of its values, or a distribution from "
            "scipy.stats. Two values go in a set, as in {2, 8}."
        )
    if not variable.whole:
        return (ends[0] + (ends[1] - ends[0]) * shares).clip(*ends)
    low, high = math.ceil(ends[0]), math.floor(ends[1])
    if low > high:
        raise InputError(f"{ends[0]:g} to {ends[1]:g}: {fraction_remark(variable)}.")
    return low + 1.0 * _places(shares, high - low + 1)


def rows_at(card: ModelCard, points: Array, distributions: Mapping[str, Any]) -> dict[str, Array]:
    """Turn points of the unit cube into rows, taking each coordinate as a quantile of one input.

    An input without an entry in `distributions` is uniform over its known range.
    """
    unknown = [name for name in distributions if name not in card.input_names]
    if unknown:
        raise InputError(f"{card.name} has no input {listing(unknown)}. It has: {listing(card.input_names)}.")
    return {
        variable.name: _values(variable, shares, distributions.get(variable.name))
        for variable, shares in zip(card.inputs, points.T, strict=True)
    }
