"""Which of a user's columns are a model's inputs. Dicts, frames, files and typed values all come here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.inputs import category_text, require_inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.models.unused_columns import UnusedColumns, unused_columns
from nnclay.soil.derive import sources_of
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import MINERAL, MINERALS, QUANTITIES
from nnclay.soil.units import factor_between
from nnclay.tables.grid import cell_text
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.meaning import Meaning, decide_meanings
from nnclay.tables.interpretation.table import Column, Table, parse_column
from nnclay.tables.options import ReadOptions

_SAMPLED_ROWS = 500


def options_for(card: ModelCard, options: ReadOptions) -> ReadOptions:
    """Reading options that keep the names of the model's inputs which are not soil quantities."""
    minerals = [v for v in card.inputs if v.name == MINERAL and set(v.categories) & set(MINERALS)]
    as_given = tuple(v.name for v in card.inputs if v.quantity is None and v not in minerals)
    if not card.is_about_soil and not minerals:
        return replace(options, as_given=as_given, soil=False)
    took_loose_names = any(v.header and not read_heading(v.header).sure for v in card.inputs + card.targets)
    return replace(options, as_given=as_given, soil=True if took_loose_names else "hinted")


def spellings_in(table: Table, variables: Sequence[Variable]) -> dict[str, str]:
    """The table's name for each variable that it has.

    A column with one variable's own name serves no other.
    """
    names, spellings = {variable.name for variable in variables}, {}
    for variable in variables:
        spelling = table.find(variable.name)
        if spelling is not None and (spelling == variable.name or spelling not in names):
            spellings[variable.name] = spelling
    return spellings


def _in_unit_of(name: str, column: Column, source: str) -> Array:
    """The values of a column that is not a soil quantity, in the unit that the model's `name` for
    it states.
    """
    header = column.meaning.header
    stated, wanted = read_heading(header).unit, read_heading(name).unit
    is_renamed = column.meaning.name != header  # by --map, which is the user's word that the values fit
    if is_renamed or not (stated and wanted and column.meaning.numeric):
        return column.values
    factor = factor_between(stated, wanted)
    if factor is None:
        raise InputError(
            f"{source}: '{header}' is not in the unit of the model's '{name}', and nnclay cannot convert "
            f"it. Convert its values, or if they are right as they are, give {map_option(header, name)}."
        )
    return column.values * factor


def columns_for(table: Table, variables: Sequence[Variable]) -> dict[str, Array]:
    """The table's columns, together with each of the `variables` under its own name and in its own unit."""
    spellings = spellings_in(table, variables)
    numeric = [variable.name for variable in variables if not variable.categories or variable.name == MINERAL]
    table.require_settled(spellings.get(name, name) for name in numeric)
    columns = table.values()
    for variable in variables:
        if variable.name not in spellings:
            continue
        column = table.columns[spellings[variable.name]]
        if variable.categories and column.meaning.numeric:  # categories that look like numbers
            columns[variable.name] = np.array(column.cells, dtype=object) if column.in_file else column.values
        elif variable.quantity is None and column.meaning.quantity is None:
            columns[variable.name] = _in_unit_of(variable.name, column, table.source)
    return columns


def match_columns(table: Table, card: ModelCard) -> tuple[dict[str, Array], UnusedColumns]:
    """The table's columns as the model wants them. Raises if one it needs is absent or in doubt."""
    columns = columns_for(table, card.inputs)
    unused = unused_columns(table, card, columns)
    slips = "".join(f" For '{name}', did you mean '{meant}'?" for name, meant in unused.misspelt.items())
    mend = slips or " Name a column with --map, or give a constant with --set."
    require_inputs(card, columns, table.source, mend)
    return columns, unused


def model_columns(table: Table, card: ModelCard) -> dict[str, Array]:
    return match_columns(table, card)[0]


def _cells(values: Array) -> list[str]:
    return [cell_text(value) if category_text(value) else "" for value in values.tolist()]


def _column(meaning: Meaning, values: Array) -> Column:
    """One column of a table. Numbers are not turned into text, which would take longer than predicting."""
    if meaning.numeric and values.dtype.kind in "fiu":
        return Column(meaning, (), values * float(meaning.factor), in_file=False)
    return parse_column(meaning, _cells(values), range(1, len(values) + 1))


def _settled_meanings(exact: Collection[str], card: ModelCard) -> dict[str, str]:
    """A `map` which says that the columns with nnclay's own names are in its units, whatever their values."""
    meanings = {name: f"{name}[-]" for name in exact if name in QUANTITIES and name not in card.namesakes}
    if MINERAL in exact and MINERAL not in options_for(card, ReadOptions()).as_given:
        meanings[MINERAL] = MINERAL
    return meanings


def _about_rivals(headers: Iterable[str], exact: Collection[str], card: ModelCard) -> list[str]:
    """A warning for each column that spells out a quantity which is also given under nnclay's own name."""
    used = {source for name in card.input_names for source in sources_of(name, exact)}
    warnings = []
    for header in headers:
        heading = read_heading(header)
        if header not in exact and heading.sure and heading.quantity in used:
            warnings.append(
                f"'{header}' is not used, since {heading.quantity} has a column of its own. Keep one of them."
            )
    return warnings


def match_arrays(data: Mapping[Any, Any], card: ModelCard) -> tuple[dict[str, Any], UnusedColumns]:
    """Match the columns of a dict or DataFrame to a model's inputs.

    One with nnclay's own name is taken as it is.
    """
    data = dict(data)  # a pandas row would iterate over its values
    given = {" ".join(str(name).split()): data[name] for name in data if str(name).strip()}
    ours = {*card.input_names, *QUANTITIES, MINERAL}
    exact = {name: data[name] for name in data if name in ours}
    arrays = {name: np.ravel(_as_array(values)) for name, values in given.items()}
    sample = [Counter(_cells(values[:_SAMPLED_ROWS])) for values in arrays.values()]
    options = options_for(card, ReadOptions(map=_settled_meanings(exact, card), decimal="."))
    meanings = decide_meanings(list(arrays), sample, options, False, "The input")
    columns = {
        meaning.name: _column(meaning, values)
        for meaning, values in zip(meanings, arrays.values(), strict=True)
    }
    for name in exact.keys() & columns.keys():
        columns[name].fault = ""  # the model says what is wrong with it, if it needs it
    matched, unused = match_columns(Table("The input", "", columns, np.zeros(0), []), card)
    rivals = _about_rivals([meaning.header for meaning in meanings], exact, card)
    return matched | exact, replace(unused, warnings=rivals + unused.warnings)


def _as_array(values: Any) -> Array:
    try:
        return np.asarray(values)
    except ValueError:  # a spare column may hold anything, such as lists of several lengths
        return np.fromiter(values, dtype=object)
