"""The fast path for a long CSV file: stretches with nothing unusual in them are parsed by Arrow.

Any other stretch is left to the ordinary row-by-row reader, so the results are the same either way.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from nnclay.tables.grid import PackedCells
from nnclay.tables.interpretation.meaning import Meaning
from nnclay.tables.interpretation.summary_rows import may_be_summary
from nnclay.tables.interpretation.table import Column, parse_column
from nnclay.tables.numbers import UNPROVEN_POINT

_ODD = ('"', "\r", "\t", ", ", "\n ", "\0")


def _numbers(meaning: Meaning, cells: pa.Array, empty: pa.Array) -> Column | None:
    """Parse a column of numbers. Returns None unless every cell is empty or a plain, finite number."""
    if meaning.decimal not in (".", UNPROVEN_POINT):
        return None
    numbers = pc.if_else(empty, None, cells) if empty.true_count else cells
    values = numbers.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if np.count_nonzero(np.isfinite(values)) != len(cells) - empty.true_count:
        return None
    return Column(meaning, PackedCells(cells, is_text=False), values * meaning.factor)


def _labels(meaning: Meaning, cells: pa.Array) -> Column | None:
    """Parse a column of text. Returns None if a cell may belong to a repeated header or a summary row."""
    coded = cells.dictionary_encode()
    distinct = coded.dictionary.to_pylist()
    if meaning.header in distinct or any(map(may_be_summary, distinct)):
        return None
    values = parse_column(meaning, distinct, ()).values[coded.indices.to_numpy()]
    return Column(meaning, PackedCells(cells, is_text=True), values)


def plain_columns(meanings: Sequence[Meaning], text: str) -> dict[str, Column] | None:
    """Parse whole comma-separated lines into columns, or return None if they need the ordinary reader."""
    if "\r" in text:
        text = text.replace("\r\n", "\n")
    if not text.isascii() or text[0] == " " or any(odd in text for odd in _ODD if odd[-1] in text):
        return None
    names = [str(index) for index in range(len(meanings))]
    try:
        table = csv.read_csv(
            pa.py_buffer(text.encode()),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(text) + 1),
            csv.ParseOptions(quote_char=False, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
        columns, is_blank = {}, np.ones(len(table), dtype=bool)
        for meaning, chunks in zip(meanings, table.columns, strict=True):
            cells = chunks.combine_chunks()
            empty = pc.equal(cells, "")
            column = _numbers(meaning, cells, empty) if meaning.numeric else _labels(meaning, cells)
            if column is None:
                return None
            columns[meaning.name], is_blank = column, is_blank & empty.to_numpy(zero_copy_only=False)
    except pa.ArrowInvalid:  # a ragged row, or text among numbers
        return None
    return None if is_blank.any() else columns
