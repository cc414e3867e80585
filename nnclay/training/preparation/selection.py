"""Turns a table into a Dataset. It chooses the columns, rows and groups, and explains each choice."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, Variable
from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import InputError, counted, listing
from nnclay.soil.quantities import ADDED_STRESS, STRAIN, STRESS, unit_of
from nnclay.tables.interpretation.description import suspect_rows
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.columns import Columns, Roles, choose_columns
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.deciding import on_groups, with_design
from nnclay.training.preparation.given_folds import (
    parts_of_labels,
    require_usable_split,
    split_warnings,
    with_split,
)
from nnclay.training.preparation.grouping import FEWEST_SITES, numbered_labels, sites_without_twins
from nnclay.training.preparation.input_kinds import in_order
from nnclay.training.preparation.leaks import leak_warnings
from nnclay.training.preparation.load_steps import as_load_steps, holds_load_steps
from nnclay.training.preparation.measurements import groups_of
from nnclay.training.preparation.rows import UsableRows, usable_rows
from nnclay.training.preparation.times import restart_warnings, time_order

FEWEST_ROWS = 15
FEWEST_GROUPS = 4

_SITE_WORDS = re.compile(r"\b(site|study|source|reference|project|lab|laboratory|region|location|author)s?\b")
_MOST_CATEGORIES = 200


@dataclass(frozen=True, eq=False)
class Selection:
    """The Dataset that was taken from a table, with the notices and warnings that explain it."""

    table: Table
    data: Dataset
    rows: Array  # where each row of the data stands in the table
    grouping: str  # a phrase that says how the groups were found
    notices: list[str]
    warnings: list[str]
    gaps: dict[str, int]  # by column: in how many of the table's rows it was not measured
    advice: str = ""  # tells the user how more rows could be used
    leaks: Sequence[str] = ()  # those of the warnings that are about leaks
    site_names: Sequence[str] = ()  # in the order of the sites' numbers in the data
    group: str | None = None  # the column that names the groups, whether the user chose it or not
    given_parts: Array | None = None  # for every row of the table, its part in each fold given as `cv`
    test_table: Table | None = None  # the test set, on which nothing is trained or chosen
    whole_table: Table | None = None  # the table before a share of it became the test set
    flattery: Sequence[str] = ()  # those of the warnings which say that the split flatters the error
    site: str | None = None  # the column of sites
    time: str | None = None  # the column of times
    choices: Sequence[Decision] = ()  # the decisions on its columns and groups

    @property
    def decisions(self) -> list[Decision]:
        """Every decision that needs no training."""
        return [*self.table.decisions, *self.choices, *self.data.design.decisions]

    @property
    def shortfall(self) -> str:
        """The reason why no network can be trained on these rows, or an empty text if one can."""
        data = self.data
        if not data.inputs:
            return "no column can serve as an input"
        if len(data) < FEWEST_ROWS or data.n_groups < FEWEST_GROUPS:
            return (
                f"too few rows: {len(data)} usable from {counted(data.n_groups, data.group_noun)} "
                f"({self.grouping}), "
                f"and a network needs at least {FEWEST_ROWS} from {FEWEST_GROUPS}"
            )
        if data.sites is not None and len(self.site_names) < FEWEST_SITES:
            return f"holding out sites needs at least {FEWEST_SITES}, and there are {len(self.site_names)}"
        for name, y in zip(data.target_names, data.y.T, strict=True):
            measured = data.take(~np.isnan(y))
            if len(measured) < FEWEST_ROWS or measured.n_groups < FEWEST_GROUPS:
                return (
                    f"{name} was measured in only {counted(len(measured), 'row')} of "
                    f"{counted(measured.n_groups, data.group_noun)}, "
                    f"and a network needs at least {FEWEST_ROWS} from {FEWEST_GROUPS}"
                )
            sites = len(np.unique(measured.fold_groups))
            if measured.sites is not None and sites < FEWEST_SITES:
                return (
                    f"{name} was measured at only {counted(sites, 'site')}, and at least {FEWEST_SITES} are "
                    "needed to hold one out. Train it separately, without --site"
                )
            if np.nanmin(y) == np.nanmax(y):
                return f"{name} has the same value in every row"
        return ""


def _categorical(table: Table, name: str, first: Sequence[str], kept: Array) -> tuple[Variable, Array]:
    """Describe a column of texts or codes as an input, and return each kept row's category code.

    The categories in `first` get the first codes, even if no row has them. The others follow in order.
    """
    texts = list(map(category_text, table.columns[name].values[kept].tolist()))
    categories = (*first, *in_order(set(texts) - {"", *first}))
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f"{table.source}: '{name}' has {len(categories):,} different texts, too many for an input."
        )
    codes = {"": GAP_CODE} | {text: code for code, text in enumerate(categories)}
    return Variable(name, categories=categories), np.array([codes[text] for text in texts], dtype=int)


def _filled_column(table: Table, name: str, kept: Array, role: str) -> Array:
    """The kept rows' values in a column that must have no gap. Words among numbers make them all texts."""
    if name not in table.columns:
        raise InputError(f"{table.source} has no column '{name}' to use as the {role}.")
    column = table.columns[name]
    values = column.as_read
    gaps = kept & (values == "" if column.fault else column.gaps)
    if gaps.any():
        raise InputError(
            f"{table.source}, {table.rows_named(gaps)}: '{name}' is empty. Name each row's {role}."
        )
    return values[kept]


def _with_users_split(
    data: Dataset, table: Table, columns: Columns, roles: Roles, kept: Array, parts: Array | None
) -> tuple[Dataset, list[str]]:
    """Give the dataset the split that the user stated, if any. Also returns the warnings about that split.

    `parts` has a row for each of the table's.
    """
    if not kept.any():
        return data, []
    parts, times = None if parts is None else parts[kept], np.flatnonzero(kept) if roles.time else None
    warnings = []
    if columns.fold is not None:
        parts = parts_of_labels(_filled_column(table, columns.fold, kept, "fold"), columns.fold)
    if columns.time is not None:
        cells = _filled_column(table, columns.time, kept, "time")
        times = time_order(cells, columns.time)
        warnings = restart_warnings(
            cells, np.column_stack([data.x, data.groups, data.fold_groups]), columns.time
        )
    data = with_split(data, roles.fold_count, parts, times)
    return data, warnings + split_warnings(data, groups_are_given=columns.group is not None)


def _sites(
    table: Table, name: str | None, kept: Array, data: Dataset, notices: list[str]
) -> tuple[Array | None, list[str]]:
    """Return each kept row's site number, and the sites' names. Sites with identical tests are merged."""
    if name is None:
        return None, []
    labels = np.array([category_text(label) for label in _filled_column(table, name, kept, "site")])
    given = numbered_labels(labels)
    sites = sites_without_twins(given, data.x, data.y)
    names = [" + ".join(dict.fromkeys(labels[sites == site])) for site in range(sites.max(initial=-1) + 1)]
    notices.append(f"{counted(len(set(labels)), 'site')}, named by '{name}'.")
    if not np.array_equal(sites, given):
        merged = [site_name for site_name in names if site_name not in labels]
        notices.append(f"Held out together, since they hold identical tests: {listing(merged, 4)}.")
    return sites, names


def _site_hints(table: Table, kept: Array, group: str | None) -> list[str]:
    """Suggest --site if some column's header and number of values look like those of sites."""
    for name, column in table.columns.items():
        count = len(set(column.values[kept].tolist()))
        named = _SITE_WORDS.search(name.lower().replace("_", " ")) and not column.gaps[kept].any()
        if named and name != group and FEWEST_SITES <= count <= kept.sum() / 3:
            return [
                f"'{name}' looks like {count} sites or studies. For the error on a new one, give --site "
                f'"{name}".'
            ]
    return []


def _without_empty_inputs(
    table: Table, columns: Columns, rows: UsableRows, were_named: bool, notices: list[str]
) -> Columns:
    """Drop the inputs that are empty in every usable row. If the user named one, that is an error."""
    empty = [name for name in columns.inputs if rows.kept.any() and rows.gaps[name][rows.kept].all()]
    if empty and were_named:
        raise InputError(
            f"{table.source}: the input {empty[0]} is empty in every row that has a target. "
            "Remove it from --inputs."
        )
    if empty:
        notices.append(f"Not used as inputs: {listing(empty)} (empty in every row that has a target).")
    inputs = {name: variable for name, variable in columns.inputs.items() if name not in empty}
    evidence = "It is empty in every row that has a target."
    decisions = [
        Decision("column", name, "left out", evidence, "set={…} with a value for it") for name in empty
    ]
    return replace(columns, inputs=inputs, decisions=[*columns.decisions, *decisions])


def _site_column(table: Table, columns: Columns, kept: Array) -> str | None:
    """The column of sites: the one that the user named, or else that of the files if there are enough."""
    if columns.site is not None or table.file_column is None:
        return columns.site
    files = set(table.columns[table.file_column].values[kept])
    return table.file_column if len(files) >= FEWEST_SITES else None


def _dataset(table: Table, columns: Columns, rows: UsableRows) -> tuple[Dataset, str]:
    """Build the Dataset, as yet without sites. Also returns a phrase that says how the groups were found."""
    kept, variables, values = rows.kept, [], []
    for name, given in columns.inputs.items():
        if name in columns.categorical:
            variable, column = _categorical(table, name, given.categories, kept)
        else:
            variable, column = given, rows.numbers[name][kept]
        variables.append(replace(variable, optional=given.optional or bool(rows.gaps[name][kept].any())))
        values.append(column)
    # A comparison of equations may have no inputs. Row numbers then keep rows from counting as duplicates.
    x = np.column_stack(values or [np.arange(kept.sum())]).astype(float)
    y = np.column_stack([rows.numbers[name][kept] for name in columns.targets])
    groups, grouping = groups_of(table, columns.group, kept, x, y)
    weights = None if rows.weights is None else rows.weights[kept]
    data = Dataset(tuple(variables), tuple(columns.targets.values()), x[:, : len(values)], y, groups, weights)
    return data, grouping


def _about_converted_targets(table: Table, data: Dataset) -> list[str]:
    meanings = [table.columns[name].meaning for name in data.target_names if name in table.columns]
    return [
        f"'{meaning.header}' was converted, so its predictions and errors are in "
        f"{unit_of(meaning.name) or 'no unit'}, and not in {meaning.unit}.{table.if_not_soil}"
        for meaning in meanings
        if meaning.factor != 1 and table.if_not_soil and not meaning.told and meaning.name != STRAIN
    ]


def select(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str] | None = None,
    group: str | None = None,
    drop_impossible: bool = False,
    roles: Roles | None = None,
    parts: Array | None = None,
) -> Selection:
    """Choose the columns, rows and groups of a table to train on.

    A column may be named as the file spells it, or by nnclay's name for its quantity. Without `inputs`, every
    suitable column is an input. `parts` gives each row's part in each of the user's own folds.
    """
    roles, notices = roles or Roles(), table.account()
    notices += [f"{remark} in {counted(int(rows.sum()), 'row')}." for rows, remark in table.remarks]
    columns = choose_columns(table, targets, inputs, group, roles, notices)
    rows = usable_rows(table, columns, roles.keep_gaps, drop_impossible, notices)
    columns = _without_empty_inputs(table, columns, rows, inputs is not None, notices)
    data, grouping = _dataset(table, columns, rows)
    if holds_load_steps(data):
        data = as_load_steps(data)
    elif {STRESS, ADDED_STRESS, STRAIN} <= table.quantities().keys() and STRAIN in data.target_names:
        raise InputError(
            f"The strain of a load step depends on {STRESS} and {ADDED_STRESS}. Add them to --inputs."
            + table.if_not_soil
        )
    site = _site_column(table, columns, rows.kept)

    shown = [f"{name} (categories)" if name in columns.categorical else name for name in columns.inputs]
    notices.append(
        f"Inputs: {', '.join(shown) or 'none'}. {len(data):,} of {counted(len(table), 'row')} are used."
    )
    hint = ""
    if columns.group is None:
        hint = " If a column says which rows belong together, name it with --group."
        hint += table.if_not_soil if data.is_about_soil else ""
    notices.append(f"{counted(data.n_groups, data.group_noun)}, {grouping}.{hint}")
    sites, site_names = _sites(table, site, rows.kept, data, notices)
    data = replace(data, sites=sites, keeps_slips=roles.keep_slips)
    data, flattery = _with_users_split(data, table, columns, roles, rows.kept, parts)
    if len(data) and data.inputs:
        data = with_design(data, columns.stated)
    if site is None and not data.has_fixed_split:
        notices += _site_hints(table, rows.kept, columns.group)
    leaks = leak_warnings(data, table.if_not_soil)
    warnings = [*columns.warnings, *rows.warnings, *suspect_rows(table), *data.target_warnings, *leaks]
    warnings += _about_converted_targets(table, data)
    counts = {name: int(rows.gaps[name].sum()) for name in columns.targets | columns.inputs}
    gaps = {name: count for name, count in counts.items() if count}
    selection = Selection(
        table,
        data,
        np.flatnonzero(rows.kept),
        grouping,
        notices,
        warnings + flattery,
        gaps,
        rows.advice,
        leaks,
        site_names,
        columns.group,
        parts,
        flattery=flattery,
        site=columns.site,
        time=columns.time,
        choices=[*columns.decisions, on_groups(data, grouping, group is not None)],
    )
    if not selection.shortfall:
        require_usable_split(data)
    return selection
