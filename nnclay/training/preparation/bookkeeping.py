"""Finds the columns with which a solver keeps track of its rows: counters, and labels of curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.grouping import identical_rows

_FEWEST_COUNTED_ROWS = 10
_LEAST_FILL = 0.8  # of the whole numbers between a counter's ends; failed runs leave some out
_FEWEST_CURVES, _FEWEST_POINTS = 4, 3
_NEARLY_ALL = 0.9


def _is_plain_number(table: Table, name: str) -> bool:
    meaning = table.columns[name].meaning
    return meaning.numeric and meaning.quantity is None and not meaning.unit


def _fills_a_range(values: Array) -> bool:
    """Whether they are different whole numbers, with few left out between the least and the greatest."""
    is_whole = bool((values == values.round()).all())
    return is_whole and len(np.unique(values)) == len(values) >= _LEAST_FILL * (np.ptp(values) + 1)


def row_counters(table: Table, names: Sequence[str]) -> list[str]:
    """Those of the candidate inputs `names` that only number the rows."""
    if len(table) < _FEWEST_COUNTED_ROWS:
        return []
    ranges = [n for n in names if _is_plain_number(table, n) and _fills_a_range(table.columns[n].values)]
    in_order = [name for name in ranges if (np.diff(table.columns[name].values) > 0).all()]
    # Sorting a table shuffles its counter. But where every input looks so, it is a Latin hypercube of ranks.
    return next((found for found in (ranges, in_order) if len(found) < len(names)), [])


@dataclass(frozen=True)
class CurveLabel:
    """A column whose every value marks rows that run along some input."""

    name: str
    curves: int
    along: str
    is_certain: bool  # the other inputs tell the curves apart, so it says nothing as a category


def _label_codes(table: Table, name: str) -> Array | None:
    """Each row's label as a number, if the column is text or numbers its blocks of rows 1, 2, 3 and so on."""
    column = table.columns[name]
    if column.fault or column.gaps.any() or column.meaning.quantity is not None:
        return None
    labels, codes = np.unique(column.values, return_inverse=True)
    if len(labels) < _FEWEST_CURVES or len(table) < _FEWEST_POINTS * len(labels):
        return None
    if not column.meaning.numeric:
        return codes
    counts_up = _is_plain_number(table, name) and _fills_a_range(labels) and (np.diff(codes) >= 0).all()
    return codes if counts_up else None


def _as_curve_label(table: Table, name: str, inputs: Sequence[str]) -> CurveLabel | None:
    codes = _label_codes(table, name)
    if codes is None:
        return None
    curves, running, fixed = codes.max() + 1, [], []
    for other in inputs:
        if other == name or other not in table.columns:
            continue
        values = table.columns[other].values
        levels = np.unique(values, return_inverse=True)[1]
        pairs = len(np.unique(codes * len(codes) + levels))
        if pairs == curves:
            fixed.append(levels)
        elif table.columns[other].meaning.numeric and pairs >= _NEARLY_ALL * len(codes):
            order = codes.argsort(kind="stable")
            steps = np.sign(np.diff(values[order]))[np.diff(codes[order]) == 0]
            # A curve's points are written in order, or lie at the same places as the other curves' points.
            if abs(steps.mean()) >= _NEARLY_ALL or levels.max() < len(codes) / _FEWEST_POINTS:
                running.append(other)
    if not running:
        return None
    settings = identical_rows(np.column_stack(fixed).astype(float)).max() + 1 if fixed else 1
    if table.columns[name].meaning.numeric and settings == 1:
        return None  # an ordinary input at the levels 1, 2, 3 and so on
    return CurveLabel(name, curves, running[0], settings > curves / 2)


def curve_label(table: Table, candidates: Sequence[str], inputs: Sequence[str]) -> CurveLabel | None:
    """The likeliest label of curves among the `candidates`, judged by how the `inputs` vary under it."""
    found = filter(None, (_as_curve_label(table, name, inputs) for name in candidates))
    return max(found, key=lambda label: (label.is_certain, label.curves), default=None)
