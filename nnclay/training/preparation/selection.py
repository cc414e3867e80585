"""From a table to a Dataset: which columns, which rows, which soils, and an account of all three."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, Variable, may_derive
from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted, listing
from nnclay.soil.names import names_an_identifier
from nnclay.soil.quantities import (
    ABOUT_THE_TEST,
    LOWER_BOUND,
    MINERAL,
    OEDOMETER_RESULTS,
    QUANTITIES,
    unit_of,
)
from nnclay.tables.formats.ags.groups import SPECIMEN_KEY
from nnclay.tables.interpretation.description import suspect_rows
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import numbered_labels
from nnclay.training.preparation.leaks import leak_warnings
from nnclay.training.preparation.measurements import (
    gap_warning,
    measured_values,
    numeric_column,
    possible_rows,
    resolve_group,
    soils_of,
    unsound_results,
)

FEWEST_ROWS = 15
FEWEST_SOILS = 4
FEWEST_SITES = 3
_SITE_WORDS = re.compile(r"\b(site|study|source|reference|project|lab|laboratory|region|location|author)s?\b")
_MOST_CATEGORIES = 200
_MOST_UNASKED_CATEGORIES = 12


@dataclass(frozen=True)
class Roles:
    """What the user says about columns, beyond naming the inputs, targets and soils."""

    keep_gaps: bool = True
    optional: Sequence[str] = ()
    weight: str | None = None
    site: str | None = None
    rising: Sequence[str] = ()
    falling: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Selection:
    table: Table
    data: Dataset
    rows: Array  # where each row of the data stands in the table
    grouping: str
    notices: list[str]
    warnings: list[str]
    gaps: dict[str, int]  # by column: in how many of the table's rows it was not measured
    advice: str = ""  # on how to use more rows
    leaks: Sequence[str] = ()  # among the warnings
    site_names: Sequence[str] = ()  # by their number in the data

    @property
    def shortfall(self) -> str:
        """Why no network can be trained on it; empty if one can."""
        data = self.data
        if not data.inputs:
            return "no column can serve as an input"
        if len(data) < FEWEST_ROWS or data.n_soils < FEWEST_SOILS:
            return (
                f"too few rows: {len(data)} usable from {counted(data.n_soils, data.group_noun)} "
                f"({self.grouping}), "
                f"and a network needs at least {FEWEST_ROWS} from {FEWEST_SOILS}"
            )
        if data.sites is not None and len(self.site_names) < FEWEST_SITES:
            return f"holding sites out takes {FEWEST_SITES} of them, and there are {len(self.site_names)}"
        for name, y in zip(data.target_names, data.y.T, strict=True):
            own = data.take(~np.isnan(y))
            if len(own) < FEWEST_ROWS or own.n_soils < FEWEST_SOILS:
                return (
                    f"{name} was measured in only {counted(len(own), 'row')} of "
                    f"{counted(own.n_soils, data.group_noun)}, "
                    f"and a network needs at least {FEWEST_ROWS} from {FEWEST_SOILS}"
                )
            if np.nanmin(y) == np.nanmax(y):
                return f"{name} has the same value in every row"
        return ""


def _why_not_an_input(table: Table, name: str) -> str:
    column = table.columns[name]
    values = column.values[~column.gaps]
    kinds = len(np.unique(values))
    if column.meaning.quantity in OEDOMETER_RESULTS:
        return "an oedometer result"
    if LOWER_BOUND in table.columns and name in (*ABOUT_THE_TEST, *SPECIMEN_KEY, "ags_remarks"):
        return "about the test"
    if column.meaning.quantity is None and names_an_identifier(column.meaning.header):
        return "a label"
    if kinds < 2 and not column.fault:
        return "constant" if kinds else "empty"
    many = kinds > min(_MOST_UNASKED_CATEGORIES, len(values) / 3)
    return "free text" if many and not column.meaning.numeric and name != MINERAL else ""


def _variable(table: Table, name: str) -> Variable:
    is_quantity = name not in table.columns or table.columns[name].meaning.quantity is not None
    return Variable(name, unit_of(name)) if is_quantity else Variable(name, checked=name not in QUANTITIES)


def _categorical(table: Table, name: str, kept: Array) -> tuple[Variable, Array]:
    texts = table.columns[name].values[kept]
    categories = np.unique(texts[texts != ""])
    if len(categories) > _MOST_CATEGORIES:
        raise InputError(
            f"{table.source}: '{name}' has {len(categories):,} different texts, too many for an input."
        )
    return Variable(name, categories=tuple(categories)), np.where(
        texts == "", GAP_CODE, np.searchsorted(categories, texts)
    )


def _costliest_input(gaps: dict[str, Array], inputs: list[str]) -> str:
    """Advice for when rows with gaps are dropped; empty if no input has any."""
    per_row = np.sum(list(gaps.values()), axis=0)
    costs = {name: (int((gaps[name] & (per_row == 1)).sum()), int(gaps[name].sum())) for name in inputs}
    if not costs or not max(costs.values())[1]:
        return ""
    name = max(costs, key=costs.__getitem__)
    gain = (
        f"without it, {costs[name][0]} more could be used"
        if costs[name][0]
        else "though other inputs have gaps in those too"
    )
    whole = [other for other in inputs if not gaps[other].any()]
    rows = (~np.logical_or.reduce([own for other, own in gaps.items() if other not in inputs])).sum()
    narrower = f'--inputs "{",".join(whole)}" uses {rows}, as does' if whole else "All are used by"
    return f"The input {name} costs the most rows: {gain}. {narrower} --gaps keep."


def _rows_lost_to_gaps(
    gaps: dict[str, Array], targets: list[str], inputs: list[str], keep: bool
) -> dict[str, Array]:
    """By what they lack."""
    if not keep:
        return gaps
    no_target = np.logical_and.reduce([gaps[name] for name in targets])
    lost = {" and ".join(targets): no_target}
    return lost | (
        {"value in every input": np.logical_and.reduce([gaps[name] for name in inputs]) & ~no_target}
        if inputs
        else {}
    )


def _input_names(
    table: Table, inputs: Sequence[str] | None, taken: list[str | None], notices: list[str]
) -> list[str]:
    if inputs is None:
        reasons = {name: _why_not_an_input(table, name) for name in table.columns if name not in taken}
        names = [name for name, reason in reasons.items() if not reason]
        meanings = [table.columns[name].meaning for name in names]
        table.require_settled(m.claims for m in meanings if m.claims and not m.namesake)
        unused = [f"{name} ({reason})" for name, reason in reasons.items() if reason]
        if unused:
            notices.append(f"Not used as inputs: {listing(unused, 12)}. --inputs chooses.")
    else:
        names = list(dict.fromkeys(table.resolve(name, "an input") for name in inputs))
    namesakes = [
        name for name, column in table.columns.items() if column.meaning.namesake and not column.fault
    ]
    table.require_settled(name for name in names if name not in namesakes)
    notices += [table.columns[name].meaning.doubt for name in names if name in namesakes]
    return names


def _among_inputs(table: Table, spellings: Sequence[str], inputs: list[str], option: str) -> list[str]:
    names = [table.resolve(spelling, f"an input for {option}") for spelling in spellings]
    strangers = [name for name in names if name not in inputs]
    if strangers:
        raise InputError(
            f"{option} names {strangers[0]}, which is no input. The inputs are: {listing(inputs, 20)}."
        )
    return names


def _directions(table: Table, roles: Roles, inputs: list[str]) -> dict[str, int]:
    rising = _among_inputs(table, roles.rising, inputs, "--rising")
    falling = _among_inputs(table, roles.falling, inputs, "--falling")
    for name in rising + falling:
        if name in rising and name in falling:
            raise InputError(f"{name} is named in both --rising and --falling. Remove it from one.")
        if name in table.columns and not table.columns[name].meaning.numeric:
            raise InputError(f"{name} holds categories, which have no order to rise or fall along.")
    return dict.fromkeys(rising, 1) | dict.fromkeys(falling, -1)


def _sites(table: Table, name: str | None, kept: Array) -> tuple[Array | None, list[str]]:
    if name is None:
        return None, []
    column = table.columns[name]
    gaps = column.gaps & kept
    if gaps.any():
        raise InputError(
            f"{table.source}, {table.rows_named(gaps)}: '{name}' is empty. Name each row's site."
        )
    labels = column.values[kept]
    return numbered_labels(labels), list(dict.fromkeys(map(category_text, labels)))


def _site_hints(table: Table, kept: Array, group: str | None) -> list[str]:
    for name, column in table.columns.items():
        count = len(set(column.values[kept].tolist()))
        named = _SITE_WORDS.search(name.lower().replace("_", " ")) and not column.gaps[kept].any()
        if named and name != group and FEWEST_SITES <= count <= kept.sum() / 3:
            return [
                f"'{name}' looks like {count} sites or studies. For the error on a new one, give --site "
                f'"{name}".'
            ]
    return []


def _sample_weights(table: Table, name: str | None) -> Array | None:
    if name is None:
        return None
    weights = measured_values(table, name)
    bad = ~(weights >= 0)
    if bad.any():
        raise InputError(
            f"{table.source}, {table.rows_named(bad)}: the weight '{name}' must be zero or more."
        )
    return weights


def select(
    table: Table,
    targets: Sequence[str],
    inputs: Sequence[str] | None = None,
    group: str | None = None,
    drop_impossible: bool = False,
    roles: Roles | None = None,
) -> Selection:
    """Names may be the file's spellings or ours. Without `inputs`, every measured column is one."""
    roles, notices = roles or Roles(), table.account()
    warnings: list[str] = []
    notices += [f"{remark} in {counted(int(rows.sum()), 'row')}." for rows, remark in table.remarks]
    target_names = list(dict.fromkeys(table.resolve(name, "a target") for name in targets))
    group, weight = resolve_group(table, group), roles.weight and table.resolve(roles.weight, "the weight")
    site = resolve_group(table, roles.site, "the site")
    names = _input_names(table, inputs, [*target_names, group, weight, site, table.file_column], notices)
    if site in names:
        raise InputError(
            f"{site} is both the site and an input, and a new site has no known value. Remove it from one."
        )
    both = [name for name in names if name in target_names]
    if both:
        raise InputError(f"{both[0]} is both an input and a target. Remove it from one.")
    optional = _among_inputs(table, roles.optional, names, "--optional")
    directions = _directions(table, roles, names)
    variables = {name: replace(_variable(table, name), direction=directions.get(name, 0)) for name in names}
    texts = [name for name in names if name in table.columns and not table.columns[name].meaning.numeric]
    # A column with gaps will be optional, and is then derived only as it will be when predicting.
    will_be = {
        n: replace(v, optional=roles.keep_gaps and n in table.columns)
        for n, v in variables.items()
        if v.quantity
    }
    numbers = {name: measured_values(table, name) for name in target_names}
    for name in names:
        if name not in texts:
            numbers[name] = numeric_column(
                table, name, target_names, notices, partial(may_derive, inputs=will_be)
            )
    quantities = {name: values for name, values in numbers.items() if _variable(table, name).quantity}
    kept = possible_rows(table, list(numbers), drop_impossible, warnings, quantities)
    gaps = {
        name: np.isnan(numbers[name]) if name in numbers else table.columns[name].gaps
        for name in target_names + names
    }
    unsound = unsound_results(table, target_names)
    warnings += [warning for _, warning in unsound]
    accounted = np.logical_or.reduce([np.zeros(len(table), dtype=bool), *(rows for rows, _ in unsound)])
    lost = _rows_lost_to_gaps(gaps, target_names, names, roles.keep_gaps)
    warnings += gap_warning(table, {lacking: rows & ~accounted for lacking, rows in lost.items()})
    for rows in lost.values():
        kept &= ~rows
    advice = "" if roles.keep_gaps else _costliest_input(gaps, names)
    if advice:
        warnings.append(advice)
    advice = " ".join([*(warning for _, warning in unsound), advice]).strip()
    weights = _sample_weights(table, weight)
    if weights is not None and (weightless := kept & (weights == 0)).any():
        warnings.append(f"The weight is zero: left out {table.rows_named(weightless)}.")
        kept &= ~weightless
    empty = [name for name in names if kept.any() and gaps[name][kept].all()]
    if empty:
        if inputs is not None:
            raise InputError(
                f"{table.source}: the input {empty[0]} is empty in every row that has a target. Remove it "
                f"from --inputs."
            )
        notices.append(f"Not used as inputs: {listing(empty)} (empty in every row that has a target).")
        names = [name for name in names if name not in empty]
    huge = [name for name, values in numbers.items() if (np.abs(values[kept]) > 1e30).any()]
    if huge:
        raise InputError(
            f"{table.source}: {huge[0]} holds a value past 1e30. If it marks a gap, empty the cell."
        )
    coded = [_categorical(table, n, kept) if n in texts else (variables[n], numbers[n][kept]) for n in names]
    x = np.column_stack([values for _, values in coded] or [np.arange(kept.sum())]).astype(float)
    y = np.column_stack([numbers[name][kept] for name in target_names])
    soils, grouping = soils_of(table, group, kept, x, y)
    if (
        site is None
        and table.file_column
        and len(set(table.columns[table.file_column].values[kept])) >= FEWEST_SITES
    ):
        site = table.file_column
    sites, site_names = _sites(table, site, kept)
    data = Dataset(
        tuple(replace(v, optional=v.name in optional or bool(gaps[v.name][kept].any())) for v, _ in coded),
        tuple(_variable(table, name) for name in target_names),
        x[:, : len(coded)],
        y,
        soils,
        None if weights is None else weights[kept],
        sites,
    )
    shown = [f"{name} (categories)" if name in texts else name for name in names]
    notices.append(
        f"Inputs: {', '.join(shown) or 'none'}. {len(data):,} of {counted(len(table), 'row')} are used."
    )
    notices.append(
        f"{counted(data.n_soils, data.group_noun)}, {grouping}."
        + (" --group names them." if group is None else "")
    )
    notices += (
        [f"{counted(len(site_names), 'site')}, named by '{site}'."]
        if site
        else _site_hints(table, kept, group)
    )
    leaks = leak_warnings(data)
    warnings += [*suspect_rows(table), *leaks]
    counts = {name: int(gaps[name].sum()) for name in target_names + names if gaps[name].any()}
    return Selection(
        table, data, np.flatnonzero(kept), grouping, notices, warnings, counts, advice, leaks, site_names
    )
