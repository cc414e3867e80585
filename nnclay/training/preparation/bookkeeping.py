"""Finds the columns that only keep track of a simulation's rows: row counters, and labels of curves."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.curves import FEWEST_CURVES, FEWEST_POINTS
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.levels import FEW_LEVELS
from nnclay.training.thresholds import CLEARLY_MORE, FEWEST_TO_JUDGE, KERNEL_ROWS, MOST, NEARLY_ALL

_COUNTS_ROWS = re.compile(r"(s|sr|sl|serial)no?|serial|run|row|case|idx|unnamed\d*", re.IGNORECASE)
_NAMES_CURVES = re.compile(r"curve|run|case|file|series|sim|job|test", re.IGNORECASE)


def _is_plain_number(table: Table, name: str) -> bool:
    """Whether a column holds numbers that have no unit and are not a soil quantity."""
    meaning = table.columns[name].meaning
    return meaning.numeric and meaning.quantity is None and not meaning.unit


def _fills_a_range(values: Array) -> bool:
    """Whether the values are distinct whole numbers with few left out, as failed runs would be."""
    is_whole = bool((values == values.round()).all())
    return is_whole and len(np.unique(values)) == len(values) >= MOST * (np.ptp(values) + 1)


def _is_named_counter(table: Table, name: str) -> bool:
    """Whether a header says that its column counts rows, and it does. It may start again with each batch."""
    if not _is_plain_number(table, name) or not _COUNTS_ROWS.fullmatch(re.sub(r"[\W_]", "", name)):
        return False
    values = table.columns[name].values
    return _fills_a_range(values) or np.mean(np.diff(values) == 1) >= MOST


def _quadratic_error(x: Array, y: Array) -> float:
    """The leave-one-out RMSE of a ridge regression on the columns of `x` and their products.

    The kernel is K = (1 + x·xᵀ/d)² for d standardised columns. With A = (K + λ·I)⁻¹, the error of row i when
    it is left out is (A·y)ᵢ / Aᵢᵢ. The best of three penalties λ is taken.
    """
    x = (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-300)
    kernel = (1 + x @ x.T / max(x.shape[1], 1)) ** 2
    inverses = (np.linalg.inv(kernel + ridge * np.eye(len(x))) for ridge in (1e-3, 1e-1, 10))
    return min(float(np.sqrt(np.mean((inverse @ y / inverse.diagonal()) ** 2))) for inverse in inverses)


def _helps_to_predict(table: Table, name: str, others: Sequence[str], targets: Sequence[str]) -> bool:
    """Whether some target is clearly better predicted with this column than from the `others` alone."""
    columns = [table.columns[name].values]
    for other in others:
        values = table.columns[other].values
        if table.columns[other].meaning.numeric:
            columns.append(values)
        else:
            columns += [values == text for text in np.unique(values)[1:]]
    x = np.column_stack(columns).astype(float)
    x = np.where(np.isnan(x), np.nanmean(x, axis=0), x)
    for target in (table.columns[target] for target in targets if target in table.columns):
        rows = np.random.default_rng(0).permutation(np.flatnonzero(~target.gaps))[:KERNEL_ROWS]
        if target.meaning.numeric and len(rows) >= FEWEST_TO_JUDGE:
            steps = np.diff(target.values[rows][x[rows, 0].argsort()])
            if (steps >= 0).all() or (steps <= 0).all():
                continue  # the rows were sorted by the target, and numbered afterwards
            for y in (target.values[rows], target.values[rows].argsort().argsort()):  # ranks suit a steep law
                with_it = _quadratic_error(x[rows], y - y.mean())
                without = _quadratic_error(x[rows, 1:], y - y.mean())
                if without > CLEARLY_MORE * with_it:
                    return True
    return False


def row_counters(table: Table, names: Sequence[str], targets: Sequence[str]) -> list[str]:
    """Return the candidate inputs among `names` that only number the rows.

    A number of storeys from 1 to 30 looks just like a counter. So a column is kept if it helps to predict a
    target, unless its header says that it counts rows.
    """
    if len(table) < FEWEST_TO_JUDGE:
        return []
    ranges = [
        name for name in names if _is_plain_number(table, name) and _fills_a_range(table.columns[name].values)
    ]
    in_order = [name for name in ranges if (np.diff(table.columns[name].values) > 0).all()]
    # A counter may be out of order, if the table was sorted later. But if every input looks like a shuffled
    # counter, the table is a Latin hypercube of ranks, and only a column in order is suspected.
    suspects = ranges if len(ranges) < len(names) else in_order
    named = [name for name in names if _is_named_counter(table, name)]
    if len(suspects) == len(names):
        return []
    others = [name for name in names if name not in (*suspects, *named)]
    return [
        name
        for name in names
        if name in named or (name in suspects and not _helps_to_predict(table, name, others, targets))
    ]


@dataclass(frozen=True)
class CurveLabel:
    """A column that labels curves: the rows that share one of its values run along some input."""

    name: str
    curves: int
    along: str
    is_certain: bool  # it looks like a label, and the other inputs tell the curves apart without it


def _label_codes(table: Table, name: str) -> Array | None:
    """Number each row by its value in a column, or return None if that column cannot be a label.

    A label is either text, or a number that counts blocks of rows as 1, 2, 3 and so on.
    """
    column = table.columns[name]
    if column.fault or column.gaps.any() or column.meaning.quantity is not None:
        return None
    labels, codes = np.unique(column.values, return_inverse=True)
    if len(labels) < FEWEST_CURVES or len(table) < FEWEST_POINTS * len(labels):
        return None
    if not column.meaning.numeric:
        return codes
    counts_up = _is_plain_number(table, name) and _fills_a_range(labels) and (np.diff(codes) >= 0).all()
    return codes if counts_up else None


def _running_and_fixed(table: Table, codes: Array, inputs: Sequence[str]) -> tuple[list[str], list[Array]]:
    """Sort the inputs by how they behave within the curves that `codes` numbers.

    Returns the names of the inputs that run along each curve, and the level numbers of each input that is
    constant on every curve.
    """
    curves, running, fixed = codes.max() + 1, [], []
    for name in inputs:
        values = table.columns[name].values
        levels = np.unique(values, return_inverse=True)[1]
        pairs = len(np.unique(codes * len(codes) + levels))
        if pairs == curves:
            fixed.append(levels)
        elif table.columns[name].meaning.numeric and pairs >= NEARLY_ALL * len(codes):
            order = codes.argsort(kind="stable")
            steps = np.sign(np.diff(values[order]))[np.diff(codes[order]) == 0]
            # A curve's points are written in order, or lie at the same places as the other curves' points.
            if abs(steps.mean()) >= NEARLY_ALL or levels.max() < len(codes) / FEWEST_POINTS:
                running.append(name)
    return running, fixed


def _reads_as_label(table: Table, name: str, curves: int) -> bool:
    """Whether a column's header or texts look like those of a label, and not of an input."""
    column = table.columns[name]
    if column.meaning.numeric:  # 1, 2, 3 could also be a number of piles, so the header decides
        return _NAMES_CURVES.search(name) is not None
    stems = {re.sub(r"\d.*", "", label) for label in column.values.tolist()}
    return curves >= FEW_LEVELS or (len(stems) == 1 and len(min(stems)) > 2)  # such as run_1, run_2


def _as_curve_label(table: Table, name: str, inputs: Sequence[str]) -> CurveLabel | None:
    """Interpret a column as a label of curves. Returns None if no input runs along its sets of rows."""
    codes = _label_codes(table, name)
    if codes is None:
        return None
    others = [other for other in inputs if other != name and other in table.columns]
    running, fixed = _running_and_fixed(table, codes, others)
    if not running:
        return None
    settings = identical_rows(np.column_stack(fixed).astype(float)).max() + 1 if fixed else 1
    if table.columns[name].meaning.numeric and settings == 1:
        return None  # an ordinary input at the levels 1, 2, 3 and so on
    curves = codes.max() + 1
    is_certain = settings >= NEARLY_ALL * curves and _reads_as_label(table, name, curves)
    return CurveLabel(name, curves, running[0], bool(is_certain))


def curve_label(table: Table, candidates: Sequence[str], inputs: Sequence[str]) -> CurveLabel | None:
    """Return the candidate column that most likely labels curves, judged by how the `inputs` vary."""
    labels = filter(None, (_as_curve_label(table, name, inputs) for name in candidates))
    return max(labels, key=lambda label: (label.is_certain, label.curves), default=None)
