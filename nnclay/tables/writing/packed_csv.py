"""Writes CSV quickly through Arrow, with exactly the characters that the csv module would write."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nnclay.arithmetic.ops import Array
from nnclay.tables.grid import PackedCells

_PLAIN_SIZES = (1e-4, 1e9)  # in this range, Arrow and Python spell a number that is not whole alike


def _floats(values: Array) -> pa.Array:
    """Spell floats as Python's `repr` does, with an empty text for NaN."""
    values = values.astype(float, copy=False)
    texts, sizes = pa.array(values).cast(pa.string()), np.abs(values)
    needs_python = ~((sizes >= _PLAIN_SIZES[0]) & (sizes < _PLAIN_SIZES[1])) | (values == np.rint(values))
    if not needs_python.any():
        return texts
    distinct, places = np.unique(
        values[needs_python].view(np.int64), return_inverse=True
    )  # as bits, to keep −0.0
    spelled = pa.array(["" if value != value else repr(value) for value in distinct.view(float).tolist()])
    return pc.replace_with_mask(texts, pa.array(needs_python), spelled.take(places))


def _texts(column: Any, spell: Callable[[str], str]) -> pa.Array:
    """Convert a column to its CSV fields. `spell` is called once for each distinct text."""
    if isinstance(column, PackedCells) and not column.is_text:
        return column.array
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        return _floats(column)
    if isinstance(column, np.ndarray) and column.dtype.kind == "b":
        return pc.if_else(pa.array(column), "True", "False")
    texts = column.array if isinstance(column, PackedCells) else pa.array(column, pa.string())
    coded = texts.dictionary_encode()
    return pa.array(map(spell, coded.dictionary.to_pylist()), pa.string()).take(coded.indices)


def packed_lines(columns: Iterable[Any], spell: Callable[[str], str]) -> str:
    """Join columns into lines of comma-separated text.

    `spell` turns a text cell into a safe, quoted field.
    """
    *others, last = columns
    texts = [
        *(_texts(column, spell) for column in others),
        pc.binary_join_element_wise(_texts(last, spell), "", "\n"),
    ]
    lines = pc.binary_join_element_wise(*texts, ",")
    _, offsets, characters = lines.buffers()
    return str(memoryview(characters)[: np.frombuffer(offsets, np.int32)[len(lines)]], "utf-8")
