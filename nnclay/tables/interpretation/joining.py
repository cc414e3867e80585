"""Joins several files into one table, in which each file is a site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.tables.interpretation.meaning import Meaning
from nnclay.tables.interpretation.table import Column, Table


def _joined_meaning(columns: Sequence[Column]) -> Meaning:
    """The meaning of a column that several files have. A doubt about it in one file applies to all."""
    filled = [column.meaning for column in columns if not column.gaps.all()] or [columns[0].meaning]
    numeric = all(meaning.numeric for meaning in filled)
    return replace(max(filled, key=lambda meaning: bool(meaning.doubt)), numeric=numeric)


def _joined_column(name: str, tables: Sequence[Table]) -> Column:
    """Stack one column of all the tables, with gaps for a table that lacks it."""
    present = [table.columns[name] for table in tables if name in table.columns]
    meaning = _joined_meaning(present)
    cells, values, fault = list[str](), [], ""
    for table in tables:
        column = table.columns.get(name)
        cells += [""] * len(table) if column is None else column.cells
        if column is not None and column.meaning.numeric == meaning.numeric:
            values.append(column.values)
        elif meaning.numeric:
            values.append(np.full(len(table), np.nan))
        else:
            values.append(np.array(cells[-len(table) :], dtype=object))
        if column is not None and column.fault and not fault:
            fault = f"{table.source}, {column.fault}"
    return Column(meaning, cells, np.concatenate(values), fault, any(column.in_file for column in present))


def _joined_marks(
    tables: Sequence[Table], marks: Sequence[list[tuple[Array, str]]]
) -> list[tuple[Array, str]]:
    """Join the tables' remarks or cautions, so that each text has one mask over all the rows."""
    masks_by_table = [{text: rows for rows, text in table_marks} for table_marks in marks]
    joined = []
    for text in dict.fromkeys(chain.from_iterable(masks_by_table)):
        parts = [
            masks.get(text, np.zeros(len(table), bool))
            for table, masks in zip(tables, masks_by_table, strict=True)
        ]
        joined.append((np.concatenate(parts), text))
    return joined


def _site_names(tables: Sequence[Table]) -> list[str]:
    """Name each site after its file. Whole paths are used if two files have the same name."""
    if len({Path(table.source).resolve() for table in tables}) < len(tables):
        raise InputError("A file is given twice, and its tests would count double.")
    stems = [Path(table.source).stem for table in tables]
    return stems if len(set(stems)) == len(stems) else [table.source for table in tables]


def join_sites(tables: Sequence[Table]) -> Table:
    """Stack the tables of several files, and add a first column that names each row's file."""
    if len(tables) == 1:
        return tables[0]
    sites = _site_names(tables)
    labels = np.repeat(np.array(sites, dtype=object), list(map(len, tables)))
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    file_column = "site file" if "site" in names else "site"
    columns = {file_column: Column(Meaning(file_column, file_column, False), labels.tolist(), labels)}
    notices, curves, remarks, cautions = [], [], [], []
    for site, table in zip(sites, tables, strict=True):
        notices += [f"{site}: {notice}" for notice in table.notices]
        curves += table.curves
        remarks.append(table.remarks)
        cautions.append(table.cautions)
    columns |= {name: _joined_column(name, tables) for name in names}
    descriptions = dict.fromkeys(table.description for table in tables)
    return Table(
        counted(len(tables), "file"),
        "; ".join(descriptions),
        columns,
        np.concatenate([table.row_numbers for table in tables]),
        notices,
        _joined_marks(tables, remarks),
        _joined_marks(tables, cautions),
        file_column,
        tables[0].keeps_lower_bounds,
        curves,
        next((table.soil for table in tables if table.if_not_soil), tables[0].soil),
    )
