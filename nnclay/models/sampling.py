"""Rows that fill a model's ranges, made from points of the unit cube."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing


def _values(variable: Variable, shares: Array, distribution: Any) -> Array:
    if variable.categories:
        names = np.atleast_1d(variable.categories if distribution is None else distribution).tolist()
        if not names or not set(names) <= set(variable.categories):
            raise InputError(f"Give {variable.name} as one or more of {listing(variable.categories)}.")
        codes = np.array([variable.categories.index(name) for name in names])
        return codes[(shares * len(codes)).astype(int).clip(max=len(codes) - 1)]
    if isinstance(distribution, Real):
        distribution = (distribution, distribution)
    if hasattr(distribution, "ppf"):
        return np.asarray(distribution.ppf(shares.clip(1e-12, 1 - 1e-12)), dtype=float)
    ends: Any = (variable.low, variable.high) if distribution is None else distribution
    if distribution is None and None in ends:
        raise InputError(f"The model states no range of {variable.name}. Give one among the distributions.")
    is_pair = isinstance(ends, Sequence | np.ndarray) and len(ends) == 2
    if not (
        is_pair
        and all(isinstance(end, Real) and np.isfinite(float(end)) for end in ends)
        and ends[0] <= ends[1]
    ):
        raise InputError(f"Give {variable.name} as (low, high), or as a distribution from scipy.stats.")
    return (ends[0] + (ends[1] - ends[0]) * shares).clip(*ends)


def rows_at(card: ModelCard, points: Array, distributions: Mapping[str, Any]) -> dict[str, Array]:
    """Each coordinate is a quantile of one input. By default, an input is uniform over its known range."""
    unknown = [name for name in distributions if name not in card.input_names]
    if unknown:
        raise InputError(f"{card.name} has no input {listing(unknown)}. It has: {listing(card.input_names)}.")
    return {
        variable.name: _values(variable, shares, distributions.get(variable.name))
        for variable, shares in zip(card.inputs, points.T, strict=True)
    }
