"""Copies of rows with some inputs hidden, to learn and to measure what happens without them."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.expectation_maximisation import with_derived_inputs

_MOST_COMBINATIONS = 256
FEWEST_VALIDATING_ROWS = 8  # behind a combination that counts as validated
_PROBED_ROWS = 5000  # in all
_ROWS_EACH = (20, 400)


@dataclass(frozen=True, eq=False)
class Probes:
    """Each combination of optional inputs, tried on rows that have at least those inputs."""

    combinations: Array  # (combinations, optional inputs): which are measured
    rows: Array  # the row that each probe is a copy of
    data: Dataset

    @property
    def digits(self) -> tuple[str, ...]:
        return tuple("".join(str(int(flag)) for flag in flags) for flags in self.combinations)


def optional_flags(data: Dataset) -> Array:
    """(rows, optional inputs): where they were measured."""
    return data.measured[:, [variable.optional for variable in data.inputs]]


def has_gaps(data: Dataset) -> Array:
    return np.asarray(~data.measured.all(axis=1))


def _masked(data: Dataset, kept: Array, imputer: Imputer) -> Dataset:
    gaps = np.zeros(data.x.shape, dtype=bool)
    gaps[:, [variable.optional for variable in data.inputs]] = ~kept
    return with_derived_inputs(data.with_gaps(gaps), imputer)


def randomly_masked(
    data: Dataset, imputer: Imputer, copies: int, rng: np.random.Generator
) -> tuple[Array, Dataset]:
    """Which rows were copied, and the copies. Each has lost something, and still has an input."""
    rows = np.tile(np.arange(len(data)), copies)
    before = optional_flags(data)[rows]
    draws = np.where(before, rng.random(before.shape), np.inf)
    lost = (draws < 0.7 * rng.random((len(rows), 1))) | (draws == draws.min(axis=1, keepdims=True))
    masked = _masked(data.take(rows), ~lost, imputer)
    useful = masked.measured.any(axis=1) & (optional_flags(masked) != before).any(axis=1)
    return rows[useful], masked.take(useful)


def _candidates(flags: Array) -> list[tuple[bool, ...]]:
    """The combinations that occur, commonest first; then the same with ever more inputs left out."""
    seen, counts = np.unique(flags, axis=0, return_counts=True)
    real = seen[np.argsort(-counts, kind="stable")][:_MOST_COMBINATIONS]
    found = dict.fromkeys(map(tuple, real.tolist()))
    for lost in range(1, flags.shape[1] + 1):
        for pattern in real[:8]:
            for dropped in combinations(np.flatnonzero(pattern).tolist(), lost):
                if len(found) >= 2 * _MOST_COMBINATIONS:
                    return list(found)
                found[tuple(flag and index not in dropped for index, flag in enumerate(pattern.tolist()))] = (
                    None
                )
    return list(found)


def make_probes(data: Dataset, imputer: Imputer, rng: np.random.Generator) -> Probes:
    """`data` has its derivations done. A combination with too few rows behind it is left out."""
    flags, all_optional = optional_flags(data), all(variable.optional for variable in data.inputs)
    order = rng.permutation(len(data))
    able: dict[tuple[bool, ...], Array] = {}
    for candidate in _candidates(flags):
        rows = order[flags[order][:, candidate].all(axis=1)][: _ROWS_EACH[1]]
        closed = tuple(
            optional_flags(_masked(data.take(rows[:1]), np.array([candidate]), imputer))[0].tolist()
        )
        enough = len(rows) >= FEWEST_VALIDATING_ROWS or not able
        if enough and (any(closed) or not all_optional) and len(able) < _MOST_COMBINATIONS:
            able.setdefault(closed, rows)
    each = int(np.clip(_PROBED_ROWS // len(able), *_ROWS_EACH))
    chosen = [own[:each] for own in able.values()]
    patterns, rows = np.array(list(able)), np.concatenate(chosen)
    return Probes(
        patterns, rows, _masked(data.take(rows), patterns.repeat(list(map(len, chosen)), axis=0), imputer)
    )
