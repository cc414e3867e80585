"""Copies of rows with some inputs hidden, to learn and to measure what happens without them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import with_derived_inputs
from nnclay.training.thresholds import SAMPLED_ROWS

_MOST_COMBINATIONS = 256
FEWEST_VALIDATING_ROWS = 8  # a combination of inputs counts as validated if this many rows have it
_ROWS_EACH = (20, 400)  # the bounds on one combination's share


@dataclass(frozen=True, eq=False)
class Probes:
    """Copies of rows with some inputs hidden, which test each combination of the optional inputs."""

    combinations: Array  # (combinations, optional inputs): which are measured
    rows: Array  # the row that each probe is a copy of
    data: Dataset

    @property
    def digits(self) -> tuple[str, ...]:
        """Each combination as a text such as "101", with a 1 for each optional input that is measured."""
        return tuple("".join(np.where(flags, "1", "0")) for flags in self.combinations)


def optional_flags(data: Dataset) -> Array:
    """A mask of shape (rows, optional inputs) that is true where the input was measured."""
    return data.measured[:, [variable.optional for variable in data.inputs]]


def has_gaps(data: Dataset) -> Array:
    """A mask of the rows in which some input was not measured."""
    return np.asarray(~data.measured.all(axis=1))


def _masked(data: Dataset, kept: Array, imputer: Imputer) -> Dataset:
    """Hide the optional inputs that are not `kept`, and then derive those that follow from the rest."""
    gaps = np.zeros(data.x.shape, dtype=bool)
    gaps[:, [variable.optional for variable in data.inputs]] = ~kept
    return with_derived_inputs(data.with_gaps(gaps), imputer)


def randomly_masked(
    data: Dataset, imputer: Imputer, copies: int, rng: np.random.Generator
) -> tuple[Array, Dataset]:
    """Copy the rows and hide some of their optional inputs at random.

    Returns the row behind each copy, and the copies. Each copy has lost at least one input, and kept at least
    one.
    """
    rows = np.tile(np.arange(len(data)), copies)
    before = optional_flags(data)[rows]
    draws = np.where(before, rng.random(before.shape), np.inf)
    lost = (draws < 0.7 * rng.random((len(rows), 1))) | (draws == draws.min(axis=1, keepdims=True))
    masked = _masked(data.take(rows), ~lost, imputer)
    useful = masked.measured.any(axis=1) & (optional_flags(masked) != before).any(axis=1)
    return rows[useful], masked.take(useful)


def _candidates(flags: Array) -> list[tuple[bool, ...]]:
    """List the combinations to probe: those that occur, commonest first, and then ever smaller subsets."""
    seen, counts = np.unique(flags, axis=0, return_counts=True)
    real = seen[np.argsort(-counts, kind="stable")][:_MOST_COMBINATIONS]
    candidates = dict.fromkeys(map(tuple, real.tolist()))
    for lost in range(1, flags.shape[1] + 1):
        for pattern in real[:8]:
            for dropped in combinations(np.flatnonzero(pattern).tolist(), lost):
                if len(candidates) >= 2 * _MOST_COMBINATIONS:
                    return list(candidates)
                kept = tuple(flag and index not in dropped for index, flag in enumerate(pattern.tolist()))
                candidates[kept] = None
    return list(candidates)


def make_probes(data: Dataset, imputer: Imputer, rng: np.random.Generator) -> Probes:
    """Make probes for each combination of optional inputs that enough rows can test.

    `data` must already have its derived inputs filled in.
    """
    flags, all_optional = optional_flags(data), all(variable.optional for variable in data.inputs)
    order = rng.permutation(len(data))
    rows_by_pattern: dict[tuple[bool, ...], Array] = {}
    for candidate in _candidates(flags):
        rows = order[flags[order][:, candidate].all(axis=1)][: _ROWS_EACH[1]]
        # An input that can be derived from the measured ones counts as measured too.
        example = _masked(data.take(rows[:1]), np.array([candidate]), imputer)
        with_derived = tuple(optional_flags(example)[0].tolist())
        enough = len(rows) >= FEWEST_VALIDATING_ROWS or not rows_by_pattern
        if enough and (any(with_derived) or not all_optional) and len(rows_by_pattern) < _MOST_COMBINATIONS:
            rows_by_pattern.setdefault(with_derived, rows)
    each = int(np.clip(SAMPLED_ROWS // len(rows_by_pattern), *_ROWS_EACH))
    chosen = [of_pattern[:each] for of_pattern in rows_by_pattern.values()]
    patterns, rows = np.array(list(rows_by_pattern)), np.concatenate(chosen)
    kept = patterns.repeat(list(map(len, chosen)), axis=0)
    return Probes(patterns, rows, _masked(data.take(rows), kept, imputer))
