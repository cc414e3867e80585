"""Sobol' indices: the shares of a prediction's variance that each input explains.

The estimators are those of Saltelli and others (2010), as `scipy.stats.sobol_indices` has them.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from nnclay.arithmetic.card import Tie
from nnclay.arithmetic.ops import Array
from nnclay.display import percent
from nnclay.errors import InputError
from nnclay.models.sampling import rows_at

if TYPE_CHECKING:
    from nnclay.models.equation import Equation
    from nnclay.models.networks import NetworkModel

_LEAST_IN_DOMAIN = 0.8
_RESAMPLES = 200
_FEWEST_SAMPLES, _MOST_SAMPLES = 64, 2**18


@dataclass(frozen=True)
class SobolIndices:
    records: list[dict[str, Any]]  # one for each target and input
    in_domain: float  # the share of the sample that lies in the model's domain
    ties: tuple[Tie, ...] = ()

    @property
    def caveat(self) -> str:
        """Why the indices are not valid; empty if they are."""
        if self.ties:
            return (
                f"Sobol' indices do not apply to this model. They vary each input alone, and its inputs are "
                f"tied: {self.ties[0]}. Train it without one of those, or use the exclusion study of "
                "nnclay.sensitivity."
            )
        if self.in_domain >= _LEAST_IN_DOMAIN:
            return ""
        return (
            f"{percent(1 - self.in_domain)} of the Sobol' sample is out of the model's domain, so these "
            "indices describe how it extrapolates. They assume independent inputs. If yours are correlated, "
            "give narrower distributions, or use the exclusion study of nnclay.sensitivity."
        )


def _indices(outputs: Array, rows: Array) -> Array:
    """The first-order and total indices, of shape (2, targets, inputs), from some `rows` of the sample.

    `outputs` holds the predictions at sample A, at sample B, and at A with each input in turn taken from B.
    """
    at_a, at_b, *mixed = outputs[:, :, rows]
    with np.errstate(invalid="ignore"):  # a constant prediction has indices of zero
        found = stats.sobol_indices(func={"f_A": at_a, "f_B": at_b, "f_AB": np.array(mixed)}, n=len(rows))
    return np.reshape([found.first_order, found.total_order], (2, len(at_a), len(mixed)))


def sobol_indices(
    model: NetworkModel | Equation, distributions: Mapping[str, Any], samples: int, seed: int
) -> SobolIndices:
    """Estimate the indices on a scrambled Sobol' sequence, with 95 % intervals by the bootstrap."""
    card, rng = model.card, np.random.default_rng(seed)
    if len(card.inputs) < 2:
        raise InputError(f"{card.name} has one input, which explains all of its variance.")
    if (
        not isinstance(samples, int)
        or not _FEWEST_SAMPLES <= samples <= _MOST_SAMPLES
        or samples & samples - 1
    ):
        raise InputError(f"samples must be a power of two from {_FEWEST_SAMPLES} to {_MOST_SAMPLES}.")
    points = stats.qmc.Sobol(2 * len(card.inputs), seed=rng).random(samples)
    a, b = (rows_at(card, half, distributions) for half in np.hsplit(points, 2))
    mixed = [a | {name: b[name]} for name in card.input_names]
    outputs = np.array([model.unchecked(rows).T for rows in (a, b, *mixed)])
    if not np.isfinite(outputs).all():
        raise InputError(f"{card.name} gives no number for part of the sample. Give narrower distributions.")
    indices = _indices(outputs, np.arange(samples))
    resampled = [_indices(outputs, rng.integers(samples, size=samples)) for _ in range(_RESAMPLES)]
    low, high = np.quantile(resampled, [0.025, 0.975], axis=0)
    records = []
    for target, column in np.ndindex(indices.shape[1:]):
        record: dict[str, Any] = {"target": card.target_names[target], "input": card.input_names[column]}
        for order, kind in enumerate(("first", "total")):
            for suffix, values in (("", indices), ("_lo", low), ("_hi", high)):
                record[kind + suffix] = float(values[order, target, column])
        records.append(record)
    return SobolIndices(records, float(model.compute(a)["in_domain"].mean()), card.ties)
