"""A run's old rows and some new ones as one table, with the settings that read it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.arithmetic.inputs import as_numbers, category_code, category_text
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.estimators.frames import with_index_column
from nnclay.models.input_columns import columns_for, match_columns, options_for, spellings_in
from nnclay.reader import load_table
from nnclay.runs.config import DataSection
from nnclay.soil.derive import obtainable
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import unit_of
from nnclay.soil.units import conversion, factor_between
from nnclay.tables.grid import cell_text
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.meaning import find_header
from nnclay.tables.interpretation.table import Table
from nnclay.tables.options import ReadOptions
from nnclay.training.preparation.columns import why_not_an_input
from nnclay.training.preparation.design import KINDS
from nnclay.training.preparation.measurements import possible_rows
from nnclay.training.preparation.selection import Selection

if TYPE_CHECKING:
    from nnclay.reader import Source


def in_our_names(settings: DataSection, old: Selection, card: ModelCard) -> DataSection:
    """The settings for a table that has been read already, whose headers are the columns' names.

    They hold the old model's inputs in their order, with its optional inputs and its categories' codes.
    """
    table = old.table

    def named(spellings: Sequence[str]) -> tuple[str, ...]:
        return tuple(table.resolve(spelling, "a column") for spelling in spellings)

    lists = {name: named(getattr(settings, name)) for name in ("targets", "rising", "falling")}
    lists |= {kind: named(getattr(settings, kind)) for kind in KINDS if getattr(settings, kind)}
    roles = {name: getattr(settings, name) for name in ("group", "weight", "site", "fold")}
    if isinstance(settings.time, str) and table.find(settings.time):
        roles["time"] = settings.time
    roles = {name: spelling and named([spelling])[0] for name, spelling in roles.items()}
    roles["site"] = roles["site"] or (None if old.data.sites is None else table.file_column)
    read: dict[str, object] = {"sheet": None, "map": {}, "set": {}, "decimal": None, "encoding": None}
    categories = {variable.name: variable.categories for variable in card.inputs if variable.categories}
    interface = {
        "inputs": tuple(card.input_names),
        "optional": tuple(variable.name for variable in card.inputs if variable.optional),
        "categories": categories or None,
    }
    return settings.model_copy(update={**lists, **roles, **read, **interface})


def _inherited(meaning: str, old_header: str | None, header: str) -> str:
    """What an entry of the run's `map` means for the new table.

    A unit that the user stated for the old column holds only under the very same header. nnclay's own unit is
    never passed on, as it would silence a doubt about the new values.
    """
    heading = read_heading(meaning)
    old_unit, new_unit = read_heading(old_header or "").unit, read_heading(header).unit
    if heading.quantity is None and old_unit and new_unit and factor_between(new_unit, old_unit) != 1:
        raise InputError(f"'{header}' is not in the unit of the old table's '{old_header}'. Convert it.")
    if heading.quantity is None or not heading.unit:
        return meaning
    is_ours = conversion(heading.unit, heading.quantity, unit_of(heading.quantity)) == 1
    return meaning if header == old_header and not is_ours else heading.quantity


def load_new(source: Source, settings: DataSection, told: ReadOptions, old: Table, card: ModelCard) -> Table:
    """Read the new table with the run's sheet, map and constants where they apply. The options `told` win."""
    source = with_index_column(source, settings.time)
    options = replace(settings.read_options(), sheet=told.sheet, decimal=told.decimal, encoding=told.encoding)
    options = options_for(card, replace(options, map=told.map, set={}))
    plain = None
    if settings.sheet and not told.sheet:
        with suppress(InputError):
            plain = load_table(source, replace(options, sheet=settings.sheet))
            options = replace(options, sheet=settings.sheet)
    plain = plain or load_table(source, options)
    headers = [column.meaning.header for column in plain.columns.values()]
    taken = {find_header(spelling, headers) for spelling in told.map}
    old_headers, mapped = [column.meaning.header for column in old.columns.values()], {}
    for spelling, meaning in settings.map.items():
        header = find_header(spelling, headers)
        if header is not None and header not in taken:
            mapped[header] = _inherited(meaning, find_header(spelling, old_headers), header)
    if not (mapped or settings.set or told.set):
        return plain
    return load_table(source, replace(options, map={**mapped, **told.map}, set={**settings.set, **told.set}))


def _as_known_categories(variable: Variable, cells: Array) -> Array:
    """Respell the cells that `predict` would take for one category, such as Steel and steel.

    A category of the model keeps its spelling, and a new one gets the first that the table has.
    """
    spellings, new = {}, dict[str, str]()
    for cell in dict.fromkeys(cells.tolist()):
        code, text = category_code(variable, cell), category_text(cell)
        spellings[cell] = variable.categories[code] if code >= 0 else new.setdefault(text.lower(), text)
    return np.array([spellings[cell] for cell in cells.tolist()], dtype=object)


def _columns_of_new(table: Table, card: ModelCard, warnings: list[str]) -> dict[str, Array]:
    """The new table's columns, with the model's inputs and targets named and converted as in `predict`."""
    variables = card.inputs + card.targets
    warnings += match_columns(table, card)[1].warnings  # it raises if a required input is absent
    columns, spellings = columns_for(table, variables), spellings_in(table, variables)
    if not spellings.keys() & set(card.target_names):
        table.resolve(card.target_names[0], "a target")
    for variable in variables:
        if variable.name not in columns:
            if not obtainable(variable.name, columns):
                warnings.append(
                    f"{table.source} has no column '{variable.name}', so the new rows have gaps there. "
                    f"If it has another name, give {map_option('COLUMN', variable.name)}."
                )
        elif variable.categories:
            columns[variable.name] = _as_known_categories(variable, columns[variable.name])
        else:
            try:
                columns[variable.name] = as_numbers(variable.name, columns[variable.name])
            except InputError as error:
                raise InputError(f"{table.source}: {error}") from error
    respelt = set(spellings.values()) - spellings.keys()
    return {name: values for name, values in columns.items() if name not in (*respelt, table.file_column)}


def _frame_of_new(
    table: Table, settings: DataSection, old: Table, card: ModelCard, warnings: list[str]
) -> pd.DataFrame:
    """The usable rows of the new table. Its faults are named here, while rows have their file's numbers."""
    frame = pd.DataFrame(_columns_of_new(table, card, warnings))
    if settings.site is not None and settings.site == old.file_column:
        files = table.columns[table.file_column].values if table.file_column else Path(table.source).stem
        frame[settings.site] = files
    for role in ("group", "site", "weight", "time", "fold"):
        column = getattr(settings, role)
        if column not in old.columns or column in frame or (role == "fold" and not table.find(column)):
            continue
        frame[column] = table.columns[table.resolve(column, f"the run's {role}")].as_read
    if settings.fold is not None and settings.fold not in frame:
        labels = set(map(_cell, old.columns[settings.fold].values))
        frame[settings.fold] = next(f"new {n}" for n in count(1) if f"new {n}" not in labels)
    used = [*card.input_names, *card.target_names]
    return frame[possible_rows(table, used, settings.drop_impossible, warnings)]


def _cell(value: object) -> str:
    return cell_text(None if pd.isna(value) else value)


def joined_frame(
    old: Table, new: Table, settings: DataSection, card: ModelCard, warnings: list[str]
) -> pd.DataFrame:
    """Stack the old rows and the new ones. A column that is text in either table is text in both."""
    times = {name: column.as_read for name, column in old.columns.items() if name == settings.time}
    parts = [pd.DataFrame(old.values() | times), _frame_of_new(new, settings, old, card, warnings)]
    frame = pd.concat([part.astype(object) for part in parts], ignore_index=True)
    for name in frame:
        if all(part[name].dtype == float for part in parts if name in part):
            frame[name] = frame[name].astype(float)
        else:
            frame[name] = np.array(list(map(_cell, frame[name])), dtype=object)
    return frame


def settled_map(frame: pd.DataFrame, tables: Sequence[Table]) -> dict[str, str]:
    """A `map` that makes the reader take each column as it did the first time, whatever its values
    suggest.
    """
    quantities = {c.meaning.quantity for table in tables for c in table.columns.values()}
    return {
        name: (f"{name}[{unit_of(name)}]" if unit_of(name) else name) if name in quantities else ""
        for name in frame
        if read_heading(name).quantity
    }


def now_varying(old: Selection, joined: Selection) -> dict[str, str]:
    """The unused columns that were constant and could now be inputs, each with the value that it had."""
    data = joined.data
    used = {*data.columns, *data.target_names, joined.group, joined.site, joined.time, old.table.file_column}
    return {
        name: category_text(column.values[~column.gaps][0])
        for name, column in old.table.columns.items()
        if name not in used
        and name in joined.table.columns
        and why_not_an_input(old.table, name) == "constant"
        and not why_not_an_input(joined.table, name)
    }
