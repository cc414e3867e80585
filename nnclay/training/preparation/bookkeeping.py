"""Finds the columns with which a solver keeps track of its rows: counters, and labels of curves."""

from __future__ import annotations

import re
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
_JUDGED_ROWS, _CLEARLY_BETTER = 300, 0.8
_COUNTS_ROWS = re.compile(r"(s|sr|sl|serial)no?|serial|run|row|case|idx|unnamed\d*", re.IGNORECASE)
_NAMES_CURVES = re.compile(r"curve|run|case|file|series|sim|job|test", re.IGNORECASE)
_MANY_CURVES = 8  # more than a study has materials


def _is_plain_number(table: Table, name: str) -> bool:
    meaning = table.columns[name].meaning
    return meaning.numeric and meaning.quantity is None and not meaning.unit


def _fills_a_range(values: Array) -> bool:
    """Whether they are different whole numbers, with few left out between the least and the greatest."""
    is_whole = bool((values == values.round()).all())
    return is_whole and len(np.unique(values)) == len(values) >= _LEAST_FILL * (np.ptp(values) + 1)


def _quadratic_error(x: Array, y: Array) -> float:
    """The leave-one-out RMSE of a ridge regression on the columns of `x` and their products."""
    x = (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300)
    kernel = (1 + x @ x.T / max(x.shape[1], 1)) ** 2
    inverses = (np.linalg.inv(kernel + ridge * np.eye(len(x))) for ridge in (1e-3, 1e-1, 10))
    return min(float(np.sqrt(np.mean((inverse @ y / inverse.diagonal()) ** 2))) for inverse in inverses)


def _helps_to_predict(table: Table, name: str, others: Sequence[str], targets: Sequence[str]) -> bool:
    """Whether some target is clearly better predicted with this column than from the `others` alone."""
    columns = [table.columns[name].values]
    for other in (table.columns[other] for other in others):
        values = other.values
        columns += [values] if other.meaning.numeric else [values == text for text in np.unique(values)[1:]]
    x = np.column_stack(columns).astype(float)
    x = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    for target in (table.columns[target] for target in targets if target in table.columns):
        rows = np.random.default_rng(0).permutation(np.flatnonzero(~target.gaps))[:_JUDGED_ROWS]
        if target.meaning.numeric and len(rows) >= _FEWEST_COUNTED_ROWS:
            steps = np.diff(target.values[rows][x[rows, 0].argsort()])
            if (steps >= 0).all() or (steps <= 0).all():
                continue  # the rows were sorted by the target, and numbered afterwards
            for y in (target.values[rows], target.values[rows].argsort().argsort()):  # ranks suit a steep law
                with_it, without = (_quadratic_error(part, y - y.mean()) for part in (x[rows], x[rows, 1:]))
                if with_it < _CLEARLY_BETTER * without:
                    return True
    return False


def row_counters(table: Table, names: Sequence[str], targets: Sequence[str]) -> list[str]:
    """Those of the candidate inputs `names` that only number the rows.

    A count of storeys from 1 to 30 looks the same, so a column stays if the targets depend on it, unless its
    name says that it counts rows.
    """
    if len(table) < _FEWEST_COUNTED_ROWS:
        return []
    ranges = [n for n in names if _is_plain_number(table, n) and _fills_a_range(table.columns[n].values)]
    in_order = [name for name in ranges if (np.diff(table.columns[name].values) > 0).all()]
    # Sorting a table shuffles its counter. But where every input looks so, it is a Latin hypercube of ranks.
    suspects = next((found for found in (ranges, in_order) if len(found) < len(names)), [])
    others = [name for name in names if name not in suspects]
    return [
        name
        for name in suspects
        if _COUNTS_ROWS.fullmatch(re.sub(r"[\W_]", "", name))
        or not _helps_to_predict(table, name, others, targets)
    ]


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
    if table.columns[name].meaning.numeric:  # it may as well be a number of piles
        reads_as_label = _NAMES_CURVES.search(name) is not None
    else:
        stems = {re.sub(r"\d.*", "", label) for label in table.columns[name].values.tolist()}
        reads_as_label = curves >= _MANY_CURVES or (len(stems) == 1 and len(min(stems)) > 2)  # run_1, run_2
    is_certain = settings >= _NEARLY_ALL * curves and reads_as_label
    return CurveLabel(name, curves, running[0], bool(is_certain))


def curve_label(table: Table, candidates: Sequence[str], inputs: Sequence[str]) -> CurveLabel | None:
    """The likeliest label of curves among the `candidates`, judged by how the `inputs` vary under it."""
    found = filter(None, (_as_curve_label(table, name, inputs) for name in candidates))
    return max(found, key=lambda label: (label.is_certain, label.curves), default=None)
