"""Finds what a test set has in common with the training rows, which would flatter the model."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.studies.repeats import copies_and_ties
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import find_groups
from nnclay.training.preparation.measurements import grouping_quantities
from nnclay.training.preparation.selection import Selection
from nnclay.training.preparation.times import time_order


def stacked(seen: Dataset, tested: Dataset) -> Dataset:
    """The training rows followed by the test rows."""
    x, y = np.vstack([seen.x, tested.x]), np.vstack([seen.y, tested.y])
    return Dataset(
        seen.inputs, seen.targets, x, y, np.append(seen.groups, seen.groups.max() + 1 + tested.groups)
    )


def _in_both(selection: Selection, test: Selection, name: str | None) -> Array | None:
    """A column's cells in the training rows and then the test rows, or None if the test set lacks it."""
    in_test = name and test.table.find(name)
    if not name or not in_test:
        return None
    cells: list[str] = []
    for rows, column in ((selection, selection.table.columns[name]), (test, test.table.columns[in_test])):
        cells += map(category_text, column.as_read[rows.rows])
    return np.array(cells)


def _group_labels(selection: Selection, test: Selection, both: Dataset) -> tuple[Array | None, str]:
    """Label the training and test rows by their groups. Also says what the rows of a group share."""
    given = _in_both(selection, test, selection.group)
    if given is not None:
        return given, f"'{selection.group}'"
    if selection.data.times is not None:  # later rows may well repeat earlier inputs
        return None, ""
    seen, tested = (grouping_quantities(rows.table, rows.rows) for rows in (selection, test))
    shared = {name: np.append(values, tested[name]) for name, values in seen.items() if name in tested}
    groups, how = find_groups(both.x, both.y, shared, None)
    return groups, "Atterberg limits" if "Atterberg" in how else "inputs"


def _earlier_rows(selection: Selection, test: Selection) -> int:
    """How many test rows do not come after all the training rows, as far as the test set shows it."""
    cells = _in_both(selection, test, selection.time)
    try:
        ranks = np.zeros(0) if cells is None else time_order(cells, "time")
    except InputError:  # the two tables write their times differently
        return 0
    seen, tested = np.split(ranks, [len(selection.data)])
    return int((tested < seen.max(initial=0)).sum())


def overlap_warnings(selection: Selection, test: Selection) -> list[str]:
    """Warn of test rows that are copies of training rows, share their group or site, or precede them."""
    both, seen, warnings = stacked(selection.data, test.data), len(selection.data), []
    copies = copies_and_ties(both.x, both.y, np.arange(len(both)) >= seen)[0][seen:].max(axis=1)
    if copies.any():
        warnings.append(
            f"The model was trained on {copies.sum():,} of the {counted(len(copies), 'test row')} "
            f"({test.table.rows_named(test.rows[copies], 4)}), so the test flatters it."
        )
    kinds = [
        (*_group_labels(selection, test, both), "soil" if both.is_about_soil else "group"),
        (_in_both(selection, test, selection.site), f"'{selection.site}'", "site"),
    ]
    for labels, shared, noun in kinds:
        known = 0 if labels is None else int((np.isin(labels[seen:], labels[:seen]) & ~copies).sum())
        if known:
            larger = "on new inputs" if shared == "inputs" else f"on a new {noun}"
            warnings.append(
                f"The model was trained on rows with the {shared} of {counted(known, 'test row')}, so its "
                f"error {larger} may be larger."
            )
    earlier = _earlier_rows(selection, test)
    if earlier:
        warnings.append(
            f"The model was trained on rows that come after {counted(earlier, 'test row')}, so its error on "
            "later rows may be larger."
        )
    return warnings
