"""Rows that fill a model's ranges, made from points of the unit cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing


def _codes_at(variable: Variable, shares: Array, chosen: Any) -> Array:
    names = np.atleast_1d(variable.categories if chosen is None else chosen).tolist()
    if not names or not set(names) <= set(variable.categories):
        raise InputError(f"Give {variable.name} as one or more of {listing(variable.categories)}.")
    codes = np.array([variable.categories.index(name) for name in names])
    return codes[(shares * len(codes)).astype(int).clip(max=len(codes) - 1)]


def _is_range(ends: Any) -> bool:
    if not isinstance(ends, Sequence | np.ndarray) or len(ends) != 2:
        return False
    return all(isinstance(end, Real) and np.isfinite(float(end)) for end in ends) and ends[0] <= ends[1]


def _values(variable: Variable, shares: Array, distribution: Any) -> Array:
    """The quantiles of one input's distribution at `shares`, which lie between 0 and 1."""
    if variable.categories:
        return _codes_at(variable, shares, distribution)
    if isinstance(distribution, Real):
        distribution = (distribution, distribution)
    if hasattr(distribution, "ppf"):
        return np.asarray(distribution.ppf(shares.clip(1e-12, 1 - 1e-12)), dtype=float)
    ends: Any = (variable.low, variable.high) if distribution is None else distribution
    if distribution is None and None in ends:
        raise InputError(f"The model states no range of {variable.name}. Give one among the distributions.")
    if not _is_range(ends):
        raise InputError(f"Give {variable.name} as (low, high), or as a distribution from scipy.stats.")
    return (ends[0] + (ends[1] - ends[0]) * shares).clip(*ends)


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
