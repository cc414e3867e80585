"""Takes a table's measured values, possible rows and groups, for training and for calibration."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.soil.checks import impossible
from nnclay.soil.derive import Rule, sources_of
from nnclay.soil.quantities import ADDED_STRESS, ATTERBERG_LIMITS, STRAIN, STRESS, TEST
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.grouping import find_groups


def numeric_column(
    table: Table,
    name: str,
    hidden: Sequence[str],
    notices: list[str],
    allows: Callable[[Rule, str], bool] | None = None,
) -> Array:
    """Return a numeric column. A soil quantity is derived from others where it is absent or has gaps.

    The `hidden` quantities, such as the targets, are never used to derive it.
    """
    column = table.columns.get(name)
    if column is not None and column.meaning.quantity is None:
        return column.values
    given = {
        other: values for other, values in table.quantities().items() if other not in hidden or other == name
    }
    if not sources_of(name, given):
        raise InputError(f"{table.source}: {name} could only be derived from the target.")
    inputs = Inputs.of_quantities(given, [name], allows)
    notes, counts = np.unique(inputs.notes.column().astype(str), return_counts=True)
    notices += [
        f"{note} in {counted(count, 'row')}." for note, count in zip(notes, counts, strict=True) if note
    ]
    return inputs.columns[name]


def measured_values(table: Table, name: str) -> Array:
    """Return a target's column. Its gaps are not filled, since a derived value is not a measurement."""
    column = table.columns.get(name)
    if column is None:
        table.require_settled([name])
        return numeric_column(table, name, (), [])
    if not column.meaning.numeric:
        raise InputError(
            f"{table.source}: the target '{name}' holds text, such as {column.cells[0]!r}; "
            "it must be numbers."
        )
    if column.fault or not column.meaning.usable_as_given or column.meaning.claims == name:
        table.require_settled([name])
    unsound = table.not_intrinsic(name)
    if not table.keeps_lower_bounds:
        unsound = unsound | table.lower_bounds(name)
    return np.where(unsound, np.nan, column.values)


def unsound_results(table: Table, targets: Sequence[str]) -> list[tuple[Array, str]]:
    """The rows whose target `measured_values` leaves out, as pairs of a mask and a warning."""
    left_out = []
    for name in targets:
        if name not in table.columns:
            continue
        given = ~table.columns[name].gaps
        rows = given & table.not_intrinsic(name)
        if rows.any():
            warning = (
                f"{name} was measured on natural clay, so it is not intrinsic: left out "
                f"{counted(int(rows.sum()), 'row')}. If the clay was reconstituted, give --intrinsic."
            )
            left_out.append((rows, warning))
        rows = given & table.lower_bounds(name)
        if rows.any() and not table.keeps_lower_bounds:
            share = f"{rows.sum()} of {counted(int(given.sum()), 'test')}"
            warning = (
                f"{name} is only a lower bound in {share}, which are left out. --lower-bounds keeps them."
            )
            left_out.append((rows, warning))
    return left_out


def possible_rows(
    table: Table,
    used: Sequence[str],
    drop: bool,
    warnings: list[str],
    derived: Mapping[str, Array] | None = None,
) -> Array:
    """A mask of the rows with no impossible value in the `used` columns, or in those that they derive from.

    An impossible value is an error. With `drop`, its row is left out with a warning instead.
    """
    quantities = table.quantities()
    relevant = {source for name in used for source in sources_of(name, quantities)}
    possible = np.ones(len(table), dtype=bool)
    checked = {name: values for name, values in quantities.items() if name in relevant}
    for violation in impossible({**checked, **(derived or {})}):
        rows, problem = violation.rows, table.worded(violation)
        if not drop:
            raise InputError(
                f"{table.source}, {table.rows_named(rows)}: {problem}, which is impossible. "
                "Correct it, or leave such rows out with --drop-impossible." + table.if_not_soil
            )
        warnings.append(f"Impossible: {problem}. Left out {table.rows_named(rows)}.{table.if_not_soil}")
        possible &= ~rows
    return possible


def gap_warning(table: Table, lost: Mapping[str, Array]) -> list[str]:
    """Say in a single warning which rows are `lost` to gaps, and what each of them lacks."""
    lost = {lacking: rows for lacking, rows in lost.items() if rows.any()}
    if not lost:
        return []
    total = counted(int(np.sum(np.any(list(lost.values()), axis=0))), "row")
    if len(lost) == 1:
        ((lacking, rows),) = lost.items()
        return [f"A missing {lacking} leaves out {total}: {table.rows_named(rows)}."]
    width = max(len(name) for name in ("missing", *lost))
    lines = [
        f"  {lacking:<{width}}  {rows.sum():>5}  {table.rows_named(rows, 4)}"
        for lacking, rows in lost.items()
    ]
    return ["\n".join([f"Gaps leave out {total}.", f"  {'missing':<{width}}   rows  which", *lines])]


def grouping_quantities(table: Table, kept: Array) -> dict[str, Array]:
    """The soil quantities of the `kept` rows, from which their groups are inferred."""
    columns = {name: values[kept] for name, values in table.quantities().items()}
    limits = {name: values for name, values in columns.items() if name in ATTERBERG_LIMITS}
    if len(limits) == len(ATTERBERG_LIMITS):  # some rows may give wP, and others Ip
        limits = Inputs.of_quantities(limits, ATTERBERG_LIMITS).columns
    return columns | limits


def groups_of(table: Table, group: str | None, kept: Array, x: Array, y: Array) -> tuple[Array, str]:
    """Return the group number of each `kept` row, and a phrase that says how the groups were found."""
    labels, quantities = None, table.quantities()
    has_steps = quantities.keys() >= {STRESS, ADDED_STRESS, STRAIN}
    if group is None and has_steps and TEST in table.columns:
        group = TEST
    if group is not None:
        column = table.columns[group]
        gaps = column.gaps & kept
        if gaps.any():
            raise InputError(
                f"{table.source}, {table.rows_named(gaps)}: '{group}' is empty. Name each row's group."
            )
        labels = column.values[kept]
    groups, how = find_groups(x, y, grouping_quantities(table, kept), labels)
    return groups, how if group is None else f"told apart by '{group}'"


def resolve_group(table: Table, group: str | None, role: str = "the group") -> str | None:
    """Return the table's name for the column that the user gave as the group or the site."""
    if group is None:
        return None
    name = table.resolve(group, role)
    if name not in table.columns:
        raise InputError(f"{table.source} has no column '{group}' to use as {role}.")
    if table.columns[name].fault:
        table.require_settled([name])
    return name
