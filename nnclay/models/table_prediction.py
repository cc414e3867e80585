"""A model run over a table, piece by piece: every input row and column, then the results."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.inputs import Inputs, named_columns
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.models.input_columns import match_columns, model_columns, options_for
from nnclay.reader import load_table, stream_table, table_of_values
from nnclay.soil.checks import impossible
from nnclay.tables.interpretation.table import Table
from nnclay.tables.options import ReadOptions
from nnclay.tables.writing.writer import NumberCells, Piece

if TYPE_CHECKING:
    import pandas as pd

    from nnclay.models.base import Model


def predict_rows(model: Model, table: Table) -> Results:
    """Predict a table's rows, adding the reader's remarks and cautions to the notes."""
    columns, unused = match_columns(table, model.card)
    try:
        results = model.predict_matched(columns, unused.remarks)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from error
    for rows, _ in table.cautions:
        results["in_domain"] = results["in_domain"] & ~rows
    return results | {"note": with_remarks(results["note"], table.remarks + table.cautions)}


def unused_column_warnings(table: Table, card: ModelCard, typed: bool = False) -> list[str]:
    """Warn of columns that the model does not use.

    A misspelt name that was `typed` on the command line is an error, since it can be meant for nothing else.
    """
    unused = match_columns(table, card)[1]
    for name, meant in unused.misspelt.items():
        column = table.columns[name]
        if typed or not column.in_file or column.meaning.header != name:
            raise InputError(f"{card.name} takes no '{name}'. Did you mean '{meant}'?")
    return unused.warnings


def predict_frame(model: Model, data: Any) -> pd.DataFrame:
    import pandas as pd

    frame = data if isinstance(data, pd.DataFrame) else pd.DataFrame(named_columns(data))
    results = pd.DataFrame({name: [] for name in [*model.card.output_names, "note"]})
    if frame.notna().any(axis=None):
        table = load_table(frame, options_for(model.card, ReadOptions()))
        results = pd.DataFrame(predict_rows(model, table), index=table.row_numbers - 1)
        for notice in table.notices + unused_column_warnings(table, model.card):
            warnings.warn(notice, stacklevel=3)
    results = results.reindex(range(len(frame)))  # the reader passes over empty rows
    results["in_domain"] = results["in_domain"].eq(True)
    results["note"] = [note if isinstance(note, str) else "the row holds no data" for note in results["note"]]
    return results.set_axis(frame.index)


@dataclass
class Tally:
    """Counts and messages that gather while a file is predicted piece by piece."""

    rows: int = 0
    empty: int = 0
    outside: int = 0
    first_empty: str = ""
    first_has_gaps: bool = False
    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _passed_through(
    table: Table, reserved: list[str], numeric: set[str]
) -> dict[str, NumberCells | Sequence[str]]:
    """The file's own columns. One that bears a result's name gets the suffix _input."""
    columns = [column for column in table.columns.values() if column.in_file]
    taken = {*reserved, *(column.meaning.header for column in columns)}
    piece: dict[str, NumberCells | Sequence[str]] = {}
    for column in columns:
        header = column.meaning.header
        while header in reserved or (header != column.meaning.header and header in taken):
            header += "_input"
        piece[header] = NumberCells(column.cells) if column.meaning.name in numeric else column.cells
    return piece


def _numeric_columns(table: Table) -> set[str]:
    return {
        name
        for name, column in table.columns.items()
        if column.meaning.numeric and not column.fault and (column.meaning.quantity or not column.gaps.all())
    }


def beside_results(table: Table, results: Results, numeric: set[str] | None = None) -> Piece:
    """The table's own columns followed by the results.

    All pieces of one file must share the `numeric` set.
    """
    numeric = _numeric_columns(table) if numeric is None else numeric
    return {**_passed_through(table, list(results), numeric), **results}


def _impossible_rows(model: Model, table: Table) -> Array:
    quantities = Inputs(model_columns(table, model.card), model.card).quantities
    return np.any(
        [np.zeros(len(table), dtype=bool), *(found.rows for found in impossible(quantities))], axis=0
    )


def predict_file(
    model: Model, source: StrPath | dict[str, str], options: ReadOptions, tally: Tally
) -> Iterator[Piece]:
    """Predict a file piece by piece, or one row whose values `source` gives by name."""
    numeric, options = None, options_for(model.card, options)
    for table in (
        [table_of_values(source, options)] if isinstance(source, dict) else stream_table(source, options)
    ):
        if numeric is None:
            tally.warnings = unused_column_warnings(table, model.card, typed=isinstance(source, dict))
        results = predict_rows(model, table)
        empty = np.logical_and.reduce([np.isnan(results[f"{t}_pred"]) for t in model.card.target_names])
        if empty.any() and not tally.first_empty:
            row = int(empty.argmax())
            reason = results["note"][row]
            for found in impossible(table.quantities()):
                reason = reason.replace(found.text, table.worded(found)) if found.rows[row] else reason
            tally.first_has_gaps = any(
                column.gaps[row] for column in table.columns.values() if column.meaning.numeric
            )
            tally.first_empty = f"row {table.row_numbers[row]}: {reason}"
        if numeric is None:
            numeric = _numeric_columns(table)
            # If no row is possible, the whole table is probably wrong, as when two columns are swapped.
            if empty.all() and _impossible_rows(model, table).all():
                raise InputError(
                    f"{table.source}, {tally.first_empty}. No row can be predicted; correct the values."
                )
        tally.rows += len(table)
        tally.empty += int(empty.sum())
        tally.outside += int((~results["in_domain"] & ~empty).sum())
        tally.notices = table.account()
        yield beside_results(table, results, numeric)
