"""Decides which of a table's columns are the inputs, the targets, the group, the weight and so on."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.decisions import GIVEN, Decision
from nnclay.errors import InputError, listing
from nnclay.soil.names import names_an_identifier, read_heading
from nnclay.soil.quantities import (
    ABOUT_THE_TEST,
    ADDED_STRESS,
    ATTERBERG_LIMITS,
    LOWER_BOUND,
    MINERAL,
    OEDOMETER_RESULTS,
    QUANTITIES,
    STRESS,
    TEST,
    unit_of,
)
from nnclay.tables.formats.ags.groups import SPECIMEN_KEY
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.bookkeeping import CurveLabel, curve_label, row_counters
from nnclay.training.preparation.design import KINDS, Stated
from nnclay.training.preparation.measurements import resolve_group

_MOST_UNASKED_CATEGORIES = 12
_SOIL_REASONS = ("an oedometer result", "about the test")
ROW_ORDER = "rows"  # as the time, it stands for the table's own order, unless a column has that name


@dataclass(frozen=True)
class Roles:
    """What the user says about the columns, beyond naming the inputs, the targets and the group."""

    keep_gaps: bool = True
    optional: Sequence[str] = ()
    weight: str | None = None
    site: str | None = None
    rising: Sequence[str] = ()
    falling: Sequence[str] = ()
    keep_slips: bool = False
    # By input, the categories that get the first codes, in this order. Any others follow alphabetically.
    categories: Mapping[str, Sequence[str]] = field(default_factory=dict)
    fold: str | None = None  # a column of fold labels
    time: str | bool | None = None  # a column of times, or True for the table's own order
    fold_count: int | None = None
    stated: Stated = field(default_factory=Stated)


@dataclass(frozen=True)
class Columns:
    """The part that each column plays in training, under the table's own names for them."""

    inputs: dict[str, Variable]  # gaps have not yet made any of them optional
    targets: dict[str, Variable]
    categorical: list[str]  # the inputs that hold categories
    group: str | None
    site: str | None
    weight: str | None
    warnings: Sequence[str] = ()
    fold: str | None = None
    time: str | None = None
    stated: Stated = field(default_factory=Stated)
    decisions: Sequence[Decision] = ()  # on the columns that were left out


def _is_from_stages(table: Table) -> bool:
    """Whether the table's rows are load steps that the reader made from oedometer stages."""
    return {TEST, ADDED_STRESS} <= table.columns.keys()


def _holds_categories(table: Table, name: str) -> bool:
    return name in table.columns and not table.columns[name].meaning.numeric


def _holds_dates(table: Table, name: str) -> bool:
    return all(re.match(r"\d{4}-\d\d-\d\d|$", cell) for cell in set(table.columns[name].values))


def why_not_an_input(table: Table, name: str) -> str:
    """The reason why a column is not an input by default, or an empty text if it is one."""
    column = table.columns[name]
    values = column.values[~column.gaps]
    kinds = len(np.unique(values))
    if column.meaning.quantity in OEDOMETER_RESULTS:
        return "an oedometer result"
    is_from_oedometer = LOWER_BOUND in table.columns or _is_from_stages(table)
    if is_from_oedometer and name in (*ABOUT_THE_TEST, *SPECIMEN_KEY, "ags_remarks"):
        return "about the test"
    if column.meaning.quantity is None and names_an_identifier(column.meaning.header):
        return "a label"
    if kinds < 2 and not column.fault:
        return "constant" if kinds else "empty"
    many = kinds > min(_MOST_UNASKED_CATEGORIES, len(values) / 3)
    return "free text" if many and not column.meaning.numeric and name != MINERAL else ""


def _variable(table: Table, name: str) -> Variable:
    if name not in table.columns:
        return Variable(name, unit_of(name))
    meaning = table.columns[name].meaning
    if meaning.quantity is None:
        return Variable(name, checked=name not in QUANTITIES)
    heading, header = read_heading(meaning.header), ""
    if meaning.factor != 1:
        is_stated = (heading.quantity, heading.unit) == (name, meaning.unit)
        header = meaning.header if is_stated else f"{name} [{meaning.unit}]"
    elif table.soil and table.soil.evidence == GIVEN and not heading.sure and not meaning.told:
        header = meaning.header
    return Variable(name, unit_of(name), header=header)


def _unused_columns(
    table: Table, targets: list[str], taken: list[str | None], stated: Stated
) -> dict[str, str]:
    """The columns that are no inputs when the user names none, each with the reason."""
    reasons = {
        name: "" if name in stated.named else why_not_an_input(table, name)
        for name in table.columns
        if name not in taken
    }
    counters = row_counters(table, [name for name, reason in reasons.items() if not reason], targets)
    reasons |= {name: "a row counter" for name in counters if name not in stated.named}
    return {name: reason for name, reason in reasons.items() if reason}


def _left_out(name: str, reason: str) -> Decision:
    option = "soil=False or inputs=[…] with it" if reason in _SOIL_REASONS else "inputs=[…] with it"
    return Decision("column", name, "left out", f"It is {reason}.", option)


def _input_names(
    table: Table, inputs: Sequence[str] | None, taken: list[str | None], notices: list[str]
) -> list[str]:
    """The table's names for the inputs. Raises if the meaning or unit of one of them is in doubt."""
    if inputs is None:
        names = [name for name in table.columns if name not in taken]
        meanings = [table.columns[name].meaning for name in names]
        table.require_settled(
            meaning.claims for meaning in meanings if meaning.claims and not meaning.namesake
        )
    else:
        names = list(dict.fromkeys(table.resolve(name, "an input") for name in inputs))
    namesakes = [
        name for name, column in table.columns.items() if column.meaning.namesake and not column.fault
    ]
    table.require_settled(name for name in names if name not in namesakes)
    notices += [table.columns[name].meaning.doubt for name in names if name in namesakes]
    return names


def _among_inputs(table: Table, spellings: Sequence[str], inputs: list[str], option: str) -> list[str]:
    """Resolve the names that were given to an `option`, and require each to be an input."""
    names = [table.resolve(spelling, f"an input for {option}") for spelling in spellings]
    unknown = [name for name in names if name not in inputs]
    if unknown:
        raise InputError(
            f"{option} names {unknown[0]}, which is not an input. The inputs are: {listing(inputs, 20)}."
        )
    return names


def _directions(table: Table, roles: Roles, inputs: list[str]) -> dict[str, int]:
    """The monotonic constraints by input: 1 for rising and −1 for falling."""
    rising = _among_inputs(table, roles.rising, inputs, "--rising")
    falling = _among_inputs(table, roles.falling, inputs, "--falling")
    for name in rising + falling:
        if name in rising and name in falling:
            raise InputError(f"{name} is named in both --rising and --falling. Remove it from one.")
    return dict.fromkeys(rising, 1) | dict.fromkeys(falling, -1)


def _find_curve_label(table: Table, inputs: list[str], taken: list[str | None]) -> CurveLabel | None:
    """Find a column that labels curves, if there is one.

    A table of soils needs none, because its Atterberg limits or its oedometer tests already group its rows.
    """
    if table.quantities().keys() & {*ATTERBERG_LIMITS, ADDED_STRESS}:
        return None
    return curve_label(table, [name for name in table.columns if name not in taken], inputs)


def _time_column(table: Table, time: str | bool | None) -> str | None:
    if not isinstance(time, str) or (time == ROW_ORDER and time not in table.columns):
        return None
    return table.resolve(time, "the time")


def _require_one_role_each(inputs: list[str], targets: list[str], site: str | None, fold: str | None) -> None:
    if fold in inputs + targets:
        raise InputError(f"{fold} labels the folds, so it cannot be an input or a target too.")
    if site in inputs:
        raise InputError(
            f"{site} is both the site and an input, and a new site has no known value. Remove it from one."
        )
    for name in inputs:
        if name in targets:
            raise InputError(f"{name} is both an input and a target. Remove it from one.")


def _input_variables(table: Table, names: list[str], roles: Roles) -> dict[str, Variable]:
    """Describe each input, with its direction and whether it is optional."""
    optional = _among_inputs(table, roles.optional, names, "--optional")
    if _is_from_stages(table):  # most samples lack some of the index tests that oedometer specimens have
        optional += [name for name in names if name not in (STRESS, ADDED_STRESS)]
    directions = _directions(table, roles, names)
    coded = _among_inputs(table, list(roles.categories), names, "categories")
    first_categories = dict(zip(coded, roles.categories.values(), strict=True))
    return {
        name: replace(
            _variable(table, name),
            direction=directions.get(name, 0),
            optional=name in optional,
            categories=tuple(dict.fromkeys(first_categories.get(name, ()))),
        )
        for name in names
    }


def choose_columns(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str] | None,
    group: str | None,
    roles: Roles,
    notices: list[str],
) -> Columns:
    """Give each column its role. What was decided for the user is appended to `notices`."""
    target_names = list(dict.fromkeys(table.resolve(name, "a target") for name in targets))
    group = resolve_group(table, group)
    weight = roles.weight and table.resolve(roles.weight, "the weight")
    site = resolve_group(table, roles.site, "the site")
    fold, time = resolve_group(table, roles.fold, "the fold"), _time_column(table, roles.time)
    taken, warnings = [*target_names, group, weight, site, fold, time, table.file_column], []
    named = {
        kind: [table.resolve(name, f"an input for {kind}") for name in getattr(roles.stated, kind)]
        for kind in KINDS
    }
    stated = replace(roles.stated, **named)  # type: ignore[arg-type]
    unused = _unused_columns(table, target_names, taken, stated) if inputs is None else {}
    if unused:
        reasons = listing([f"{name} ({reason})" for name, reason in unused.items()], 12)
        hint = table.if_not_soil if set(unused.values()) & set(_SOIL_REASONS) else ""
        notices.append(f"Not used as inputs: {reasons}. To choose the inputs, give --inputs.{hint}")
    names = _input_names(table, inputs, [*taken, *unused], notices)
    label = None if group or site else _find_curve_label(table, names, [*taken, *stated.named])
    if label and inputs is None and (label.is_certain or label.name not in names):
        group, names = label.name, [name for name in names if name != label.name]
        unused[group] = f"the label of {label.curves} curves along {label.along}"
        notices.append(
            f"'{group}' labels {label.curves} curves along {label.along}, so it is not used as an input, and "
            "each curve is held out whole. To change that, give --inputs or --group."
        )
    elif label:
        warnings.append(
            f"'{label.name}' may label {label.curves} curves along {label.along}. If so, the error on "
            f'held-out rows understates the error on a new curve: give --group "{label.name}".'
        )
    _require_one_role_each(names, target_names, site, fold)
    if time in target_names:
        raise InputError(f"{time} is both the time and a target. Remove it from one.")
    for name in names if roles.time and inputs is not None else ():
        if _holds_categories(table, name) and (name == time or _holds_dates(table, name)):
            raise InputError(f"{name} holds dates, which cannot be an input. Add a column of days elapsed.")
    variables = _input_variables(table, names, roles)
    for kind, chosen in named.items():
        _among_inputs(table, chosen, names, kind)
    categorical = [name for name in names if _holds_categories(table, name) or name in stated.categorical]
    for name, variable in variables.items():
        if variable.categories and name not in categorical:
            raise InputError(f"categories names {name}, which holds numbers. Name it in categorical too.")
        if variable.direction and name in categorical:
            raise InputError(f"{name} holds categories, which have no order to rise or fall along.")
        if name in categorical and name not in table.columns:
            raise InputError(f"categorical names {name}, which is derived, and no column of the table.")
    return Columns(
        variables,
        {name: _variable(table, name) for name in target_names},
        categorical,
        group,
        site,
        weight,
        warnings,
        fold,
        time,
        stated,
        [_left_out(name, reason) for name, reason in unused.items()],
    )
