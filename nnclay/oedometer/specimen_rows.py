"""Which rows of a table of stages are one specimen: by its labels, or else by the curve."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import pairwise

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
_OF_THE_SOIL = ("wL", "wP", "Ip", "Gs", "clay")  # a specimen has one of each
OF_THE_TEST = re.compile(
    r"cycl|cicl|zykl|loop|phas|fase|branch|load|remark|note|comment|date|day|time|temp|operator",
    re.IGNORECASE,
)
_FEWEST_STAGES = 3
_MOST = 0.75
_PAST = 0.05  # decades of stress
_HYSTERESIS = 0.3  # of the steepest slope: how far below its old void ratio a reloaded specimen may end


def _codes(column: Column, within: Array | None = None) -> Array:
    """A number for each distinct value. An empty cell continues the one above, or else the one below.

    With `within`, it does so only inside each of those specimens.
    """
    texts = [cell.strip() for cell in column.cells] if column.fault or not column.meaning.numeric else None
    values, gaps = (np.array(texts), np.array(texts) == "") if texts else (column.values, column.gaps)
    source = np.arange(len(gaps))
    for rows in ([source.copy()] if within is None else _rows_of(within)) if gaps.any() else ():
        given = ~gaps[rows]
        source[rows] = rows[np.maximum.accumulate(np.where(given, np.arange(len(rows)), given.argmax()))]
    return np.unique(values[source], return_inverse=True)[1]


def _counted_runs(column: Column) -> Array | None:
    """For a column that counts 1, 2, 3…, a number for each time that it starts again."""
    try:
        counts = np.array(list(column.cells), dtype=float)
    except ValueError:
        return None
    steps = np.diff(counts, prepend=counts[0])
    restarts = (steps < 0) & (counts <= counts[0])
    return np.cumsum(restarts) if np.isin(steps[~restarts], (0, 1)).all() and steps.any() else None


def _refined(specimens: Array, codes: Array) -> Array:
    return np.unique(specimens * (codes.max() + 1) + codes, return_inverse=True)[1]


def _rows_of(specimens: Array) -> list[Array]:
    """In the order of the table."""
    order = np.argsort(specimens, kind="stable")
    return sorted(np.split(order, np.flatnonzero(np.diff(specimens[order])) + 1), key=lambda rows: rows[0])


def _is_a_test(stress: Array) -> bool:
    loads = stress[np.diff(stress, prepend=np.nan) != 0]
    return len(loads) >= _FEWEST_STAGES and not loads[1] < loads[0] and np.nanmax([0, *loads]) > 2 * loads[0]


def _begins_anew(stress: Array, reading: Array, old: Array, new: Array) -> bool:
    """Whether the loading starts again, and not as a loop that comes back to the old curve and goes on."""
    if not (stress[new[0]] < stress[old[-1]] or stress[new[0]] <= stress[old[0]]):
        return False
    (old_logs, before, _), (logs, after, _) = (_loading(stress[rows], reading[rows]) for rows in (old, new))
    if min(len(old_logs), len(logs)) < 2 or logs[-1] < old_logs[-1] + _PAST:
        return True
    there, moved = np.interp(old_logs[-1], logs, after), abs(before[-1] - before[0])
    is_stiff = abs(there - after[0]) < _MOST * moved or logs[-1] > old_logs[-1] + np.log10(3)
    return not (abs(there - before[-1]) < _HYSTERESIS * moved and is_stiff)


def _parts_are_tests(specimens: Array, parts: Array, stress: Array, reading: Array) -> bool:
    """Whether the parts that a column cuts specimens into each begin their loading anew."""
    if not specimens.max() < parts.max() < len(parts) / _FEWEST_STAGES:
        return False
    by_specimen: dict[int, list[Array]] = {}
    for rows in _rows_of(parts):
        by_specimen.setdefault(specimens[rows[0]], []).append(rows)
    cut = [own for own in by_specimen.values() if len(own) > 1]
    if np.mean([_is_a_test(stress[rows]) for own in cut for rows in own]) < _MOST:
        return False
    return bool(
        np.mean([_begins_anew(stress, reading, *pair) for own in cut for pair in pairwise(own)]) >= 0.5
    )


def is_label(column: Column) -> bool:
    """Whether its name says that it tells specimens apart. One that is new in most rows does not."""
    if column.meaning.quantity in _OF_THE_SOIL:
        return not column.gaps.any()
    name = re.sub(r"[\W_]", "", read_heading(column.meaning.name).name.lower())
    return bool(_LABEL.fullmatch(name)) and len(set(column.cells)) <= max(_MOST * len(column.cells), 2)


def labelled_rows(columns: list[Column], stress: Array, reading: Array) -> tuple[list[Array], list[Column]]:
    """Each specimen's rows, and the columns that told. `reading` is any that follows the void ratio."""
    specimens, labels = np.zeros(len(stress), dtype=int), [column for column in columns if is_label(column)]
    for column in labels:
        specimens = _refined(specimens, _codes(column))
    for column in [c for c in columns if all(c is not label for label in labels)]:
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
    """For each unloading that a loading follows: the positions of its lowest stress and of the next peak."""
    loads, dip = stress.tolist(), dips(stress).tolist()
    top, low = 0, None
    for index, load in enumerate(loads):
        if low is not None and top < low:
            low, top = (
                (index, top) if load < loads[low] else (low, index if load > loads[low] + dip[low] else top)
            )
        elif load >= loads[top]:
            top = index
        elif load < min(loads[top] / CHORD_RATIO, loads[top] - 2 * dip[top]):
            if low is not None:
                yield low, top
            low = index
    if low is not None and top > low:
        yield low, top


def _loading(stress: Array, e: Array) -> tuple[Array, Array, float]:
    """Log stress and void ratio at each new highest load, and the steepest slope between them."""
    rising = (stress > 0) & (stress >= np.fmax.accumulate(stress)) & ~np.isnan(e)
    logs, voids = np.log10(stress[rising]), e[rising]
    falls = voids - np.interp(logs + np.log10(2), logs, voids) if len(logs) else voids
    return logs, voids, float(falls.max(initial=0) / np.log10(2))


def _is_another_specimen(old: tuple[Array, Array], new: tuple[Array, Array], labelled: bool) -> bool:
    """A loop comes back to where it left the curve, and is stiff until it does."""
    (old_logs, old_e, steepest), (logs, e, _) = _loading(*old), _loading(*new)
    if min(len(old_logs), len(logs)) < _FEWEST_STAGES or (labelled and logs[0] > old_logs[0]):
        return False
    reach = min(old_logs[-1], logs[-1])
    goes_past = logs[-1] > old_logs[-1] + _PAST
    miss = np.interp(reach, logs, e) - old_e[-1]
    above = 2 * SWELLING + (0.1 + 0.5 * (old_logs[-1] - reach)) * steepest
    if miss > above or -miss > 2 * SWELLING + _HYSTERESIS * steepest:
        return True
    # Twins come back to the same point, but by first loading all over again.
    fall, old_fall = e[0] - np.interp(reach, logs, e), old_e[0] - old_e[-1]
    yielded = steepest > 2 * (old_e[0] - old_e[1]) / max(old_logs[1] - old_logs[0], 1e-9)
    if fall > _MOST * old_fall > 2 * SWELLING and (yielded or not goes_past) and new[1][0] > old[1][-1]:
        return True
    same_loads = len(logs) >= len(old_logs) - 1 and logs[0] <= old_logs[0] and old[0][-1] > 2 * new[0][0]
    return bool(not labelled and not goes_past and same_loads)


def _start_of_next(stress: Array, e: Array, first: int, low: int) -> int:
    """The lowest stress may be the old specimen's last, if the void ratio jumps just after it."""
    after = low + 1
    jump = e[after] - e[low]
    repeats = stress[after] == stress[low] and stress[first] != stress[first + 1]
    restarts = stress[after] == stress[first] > stress[low]
    return after if jump > 2 * SWELLING or repeats or restarts else low


def new_curves(stress: Array, e: Array, labelled: bool) -> list[int]:
    """The positions at which, within rows that no column tells apart, another specimen's curve begins."""
    given = np.flatnonzero(np.isfinite(stress + e) & (stress >= 0) & (e > 0))
    stress, e, starts = stress[given], e[given], [0]
    continuous = is_continuous(stress)
    for low, peak in _reloadings(stress) if len(given) else ():
        start = low if continuous else _start_of_next(stress, e, starts[-1], low)
        old, new = slice(starts[-1], start), slice(start, peak + 1)
        if _is_another_specimen((stress[old], e[old]), (stress[new], e[new]), labelled):
            starts.append(start)
    return given[starts[1:]].tolist()
