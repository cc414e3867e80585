"""Several files as one table, each a site."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.tables.interpretation.meaning import Meaning
from nnclay.tables.interpretation.table import Column, Table


def _joined_column(name: str, tables: Sequence[Table]) -> Column:
    own = [table.columns.get(name) for table in tables]
    present = [(table, column) for table, column in zip(tables, own, strict=True) if column is not None]
    filled = [column for _, column in present if not column.gaps.all()] or [present[0][1]]
    numeric = all(column.meaning.numeric for column in filled)
    # A doubt in one file is a doubt in all.
    meaning = replace(max(filled, key=lambda column: bool(column.meaning.doubt)).meaning, numeric=numeric)
    cells, values = list[str](), []
    for table, column in zip(tables, own, strict=True):
        cells += [""] * len(table) if column is None else column.cells
        if column is not None and column.meaning.numeric == numeric:
            values.append(column.values)
        else:
            values.append(
                np.full(len(table), np.nan) if numeric else np.array(cells[-len(table) :], dtype=object)
            )
    fault = next((f"{table.source}, {column.fault}" for table, column in present if column.fault), "")
    return Column(meaning, cells, np.concatenate(values), fault, any(column.in_file for _, column in present))


def _joined_marks(
    tables: Sequence[Table], marks: Sequence[list[tuple[Array, str]]]
) -> list[tuple[Array, str]]:
    texts = dict.fromkeys(text for own in marks for _, text in own)
    by_text = [{text: rows for rows, text in own} for own in marks]
    return [
        (
            np.concatenate(
                [own.get(text, np.zeros(len(t), bool)) for t, own in zip(tables, by_text, strict=True)]
            ),
            text,
        )
        for text in texts
    ]


def join_sites(tables: Sequence[Table]) -> Table:
    if len(tables) == 1:
        return tables[0]
    if len({Path(table.source).resolve() for table in tables}) < len(tables):
        raise InputError("A file is given twice, and its tests would count double.")
    sites = [Path(table.source).stem for table in tables]
    sites = sites if len(set(sites)) == len(sites) else [table.source for table in tables]
    labels = np.repeat(np.array(sites, dtype=object), [len(table) for table in tables])
    names = list(dict.fromkeys(name for table in tables for name in table.columns))
    site = "site file" if "site" in names else "site"
    columns = {site: Column(Meaning(site, site, False), labels.tolist(), labels)}
    return Table(
        counted(len(tables), "file"),
        "; ".join(dict.fromkeys(table.description for table in tables)),
        columns | {name: _joined_column(name, tables) for name in names},
        np.concatenate([table.row_numbers for table in tables]),
        [f"{site}: {notice}" for site, table in zip(sites, tables, strict=True) for notice in table.notices],
        _joined_marks(tables, [table.remarks for table in tables]),
        _joined_marks(tables, [table.cautions for table in tables]),
        site,
        tables[0].keeps_lower_bounds,
        [curve for table in tables for curve in table.curves],
    )
