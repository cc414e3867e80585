"""Divides the rows of a table of stages into specimens, by their labels or else by the shape of the curve."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import filterfalse, pairwise

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.oedometer.history import CHORD_RATIO, SWELLING, dips, is_continuous
from nnclay.soil.names import read_heading
from nnclay.tables.interpretation.table import Column

INDEX = "frame index"  # the header of a DataFrame's index that has no name
_LABEL = re.compile(
    r"(specimen|sample|test|borehole|boring|bore|hole|bh|loca|location|site|depth|soil|pit|core|lab|id)+"
    r"(id|no|ref|name|number|top|code)?"
)
_OF_THE_SOIL = ("wL", "wP", "Ip", "Gs", "clay")  # these do not change within a specimen
# Headers of columns that may change during one test, and so never tell specimens apart.
OF_THE_TEST = re.compile(
    r"cycl|cicl|zykl|loop|phas|fase|branch|load|remark|note|comment|date|day|time|temp|operator",
    re.IGNORECASE,
)
_FEWEST_STAGES = 3
_MOST = 0.75  # the share that counts as "most" or "nearly all"
_PAST = 0.05  # a loading goes past an earlier one if it is higher by this many decades of stress
# A reloaded specimen may miss its old void ratio by this share of its steepest slope, or of its compression.
_HYSTERESIS = 0.3


def _codes(column: Column, within: Array | None = None) -> Array:
    """Number a column's distinct values. An empty cell takes the value above it, or else the one below.

    `within` numbers each row's specimen. If it is given, a value is carried only within a specimen.
    """
    if column.fault or not column.meaning.numeric:
        values = np.array([cell.strip() for cell in column.cells])
        gaps = values == ""
    else:
        values, gaps = column.values, column.gaps
    source = np.arange(len(gaps))
    if gaps.any():
        blocks = [source.copy()] if within is None else _rows_of(within)
        for rows in blocks:
            given = ~gaps[rows]
            source[rows] = rows[np.maximum.accumulate(np.where(given, np.arange(len(rows)), given.argmax()))]
    return np.unique(values[source], return_inverse=True)[1]


def _counted_runs(column: Column) -> Array | None:
    """Number the runs of a column that counts 1, 2, 3… and starts again. None for any other column."""
    try:
        counts = np.array(list(column.cells), dtype=float)
    except ValueError:
        return None
    steps = np.diff(counts, prepend=counts[0])
    restarts = (steps < 0) & (counts <= counts[0])
    return np.cumsum(restarts) if np.isin(steps[~restarts], (0, 1)).all() and steps.any() else None


def _refined(specimens: Array, codes: Array) -> Array:
    """Number the specimens again, dividing each wherever `codes` differs within it."""
    return np.unique(specimens * (codes.max() + 1) + codes, return_inverse=True)[1]


def _rows_of(specimens: Array) -> list[Array]:
    """The row positions of each specimen, with the specimens in the order of their first rows."""
    order = np.argsort(specimens, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(specimens[order])) + 1), key=lambda rows: rows[0])


def _is_a_test(stress: Array) -> bool:
    """Whether stresses could be a whole test: at least three loads, which rise and more than double."""
    loads = stress[np.diff(stress, prepend=np.nan) != 0]
    return len(loads) >= _FEWEST_STAGES and not loads[1] < loads[0] and np.nanmax([0, *loads]) > 2 * loads[0]


def _begins_anew(stress: Array, reading: Array, old: Array, new: Array) -> bool:
    """Whether the rows `new` start a new test after the rows `old`.

    They do not if they are a reloading loop, which comes back to the old curve and goes on past it.
    """
    if not (stress[new[0]] < stress[old[-1]] or stress[new[0]] <= stress[old[0]]):
        return False
    old_logs, before, _ = _loading(stress[old], reading[old])
    logs, after, _ = _loading(stress[new], reading[new])
    if min(len(old_logs), len(logs)) < 2 or logs[-1] < old_logs[-1] + _PAST:
        return True
    at_old_peak, old_change = np.interp(old_logs[-1], logs, after), abs(before[-1] - before[0])
    is_stiff = abs(at_old_peak - after[0]) < _MOST * old_change or logs[-1] > old_logs[-1] + np.log10(3)
    return not (abs(at_old_peak - before[-1]) < _HYSTERESIS * old_change and is_stiff)


def _parts_are_tests(specimens: Array, parts: Array, stress: Array, reading: Array) -> bool:
    """Whether dividing `specimens` into `parts` mostly gives whole tests, which begin their loading anew."""
    if not specimens.max() < parts.max() < len(parts) / _FEWEST_STAGES:
        return False
    by_specimen: dict[int, list[Array]] = {}
    for rows in _rows_of(parts):
        by_specimen.setdefault(specimens[rows[0]], []).append(rows)
    divided = [pieces for pieces in by_specimen.values() if len(pieces) > 1]
    if np.mean([_is_a_test(stress[rows]) for pieces in divided for rows in pieces]) < _MOST:
        return False
    restarts = [
        _begins_anew(stress, reading, old, new) for pieces in divided for old, new in pairwise(pieces)
    ]
    return bool(np.mean(restarts) >= 0.5)


def is_label(column: Column) -> bool:
    """Whether a column's name says that it tells specimens apart.

    A column with a new value in most rows does not count. A soil property without gaps, such as wL, does.
    """
    if column.meaning.quantity in _OF_THE_SOIL:
        return not column.gaps.any()
    name = re.sub(r"[\W_]", "", read_heading(column.meaning.name).name.lower())
    return bool(_LABEL.fullmatch(name)) and len(set(column.cells)) <= max(_MOST * len(column.cells), 2)


def labelled_rows(columns: list[Column], stress: Array, reading: Array) -> tuple[list[Array], list[Column]]:
    """Divide the rows into specimens by `columns`. Returns each one's rows, and the columns that were used.

    A column that is not named as a label is used if it divides the rows into whole tests. `reading` is any
    reading that moves with the void ratio.
    """
    specimens, labels = np.zeros(len(stress), dtype=int), [column for column in columns if is_label(column)]
    for column in labels:
        specimens = _refined(specimens, _codes(column))
    for column in filterfalse(is_label, columns):
        is_stage = column.meaning.quantity == "stage"
        if OF_THE_TEST.search(column.meaning.header) and not is_stage:
            continue
        for codes in (_counted_runs(column), None if is_stage else _codes(column, specimens)):
            parts = specimens if codes is None else _refined(specimens, codes)
            if _parts_are_tests(specimens, parts, stress, reading):
                specimens = parts
                labels.append(column)
    return _rows_of(specimens), labels


def _reloadings(stress: Array) -> Iterator[tuple[int, int]]:
    """Yield the position of the lowest stress of each unloading that is reloaded, and of the next peak."""
    loads, dip = stress.tolist(), dips(stress).tolist()
    top, low = 0, None
    for index, load in enumerate(loads):
        if low is not None and top < low:  # the specimen is being unloaded
            if load < loads[low]:
                low = index
            elif load > loads[low] + dip[low]:
                top = index
        elif load >= loads[top]:
            top = index
        elif load < min(loads[top] / CHORD_RATIO, loads[top] - 2 * dip[top]):
            if low is not None:
                yield low, top
            low = index
    if low is not None and top > low:
        yield low, top


def _loading(stress: Array, e: Array) -> tuple[Array, Array, float]:
    """The log stress and void ratio at each new highest load, and the steepest slope over a doubling."""
    rising = (stress > 0) & (stress >= np.fmax.accumulate(stress)) & ~np.isnan(e)
    logs, voids = np.log10(stress[rising]), e[rising]
    falls = voids - np.interp(logs + np.log10(2), logs, voids) if len(logs) else voids
    return logs, voids, float(falls.max(initial=0) / np.log10(2))


def _is_another_specimen(old: tuple[Array, Array], new: tuple[Array, Array], labelled: bool) -> bool:
    """Whether the loading `new` is of another specimen than `old`. Each is a pair of stress and void ratio.

    The same specimen, reloaded, comes back to where it left its curve, and is stiff until it does.
    """
    old_logs, old_e, steepest = _loading(*old)
    logs, e, _ = _loading(*new)
    if min(len(old_logs), len(logs)) < _FEWEST_STAGES or (labelled and logs[0] > old_logs[0]):
        return False
    shared_peak = min(old_logs[-1], logs[-1])
    goes_past = logs[-1] > old_logs[-1] + _PAST
    offset = np.interp(shared_peak, logs, e) - old_e[-1]
    allowed_above = 2 * SWELLING + (0.1 + 0.5 * (old_logs[-1] - shared_peak)) * steepest
    if offset > allowed_above or -offset > 2 * SWELLING + _HYSTERESIS * steepest:
        return True
    # A second specimen of the same soil reaches the same point too, but it compresses as much as the first.
    fall, old_fall = e[0] - np.interp(shared_peak, logs, e), old_e[0] - old_e[-1]
    yielded = steepest > 2 * (old_e[0] - old_e[1]) / max(old_logs[1] - old_logs[0], 1e-9)
    if fall > _MOST * old_fall > 2 * SWELLING and (yielded or not goes_past) and new[1][0] > old[1][-1]:
        return True
    same_loads = len(logs) >= len(old_logs) - 1 and logs[0] <= old_logs[0] and old[0][-1] > 2 * new[0][0]
    return bool(not labelled and not goes_past and same_loads)


def _start_of_next(stress: Array, e: Array, first: int, low: int) -> int:
    """The position at which the next specimen would start: at the lowest stress `low`, or just after it.

    That stress is the old specimen's last if the void ratio then jumps, or the loads then start again.
    `first` is the position of the old specimen's first stage.
    """
    after = low + 1
    jump = e[after] - e[low]
    repeats = stress[after] == stress[low] and stress[first] != stress[first + 1]
    restarts = stress[after] == stress[first] > stress[low]
    return after if jump > 2 * SWELLING or repeats or restarts else low


def new_curves(stress: Array, e: Array, labelled: bool) -> list[int]:
    """The positions at which another specimen's curve begins, within rows that no column tells apart.

    `labelled` says that the table has a column of labels, in which case more evidence is needed.
    """
    given = np.flatnonzero(np.isfinite(stress + e) & (stress >= 0) & (e > 0))
    stress, e, starts = stress[given], e[given], [0]
    if not len(given):
        return []
    continuous = is_continuous(stress)
    for low, peak in _reloadings(stress):
        start = low if continuous else _start_of_next(stress, e, starts[-1], low)
        old, new = slice(starts[-1], start), slice(start, peak + 1)
        if _is_another_specimen((stress[old], e[old]), (stress[new], e[new]), labelled):
            starts.append(start)
    return given[starts[1:]].tolist()
