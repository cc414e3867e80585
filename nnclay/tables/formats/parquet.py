"""Reads Parquet files in batches."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nnclay.errors import InputError
from nnclay.files import MEGABYTE
from nnclay.tables.grid import Grid, Row, Typed, cell_text, require_columns
from nnclay.tables.limits import MAX_EXPANDED_BYTES


def _texts(column: Any) -> list[str]:
    import pyarrow as pa

    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        # Arrow prints a float32 0.1 as 0.1, where Python would print its float64 neighbour.
        return ["" if text in (None, "nan") else Typed(text) for text in column.cast(pa.string()).to_pylist()]
    return [cell_text(value) for value in column.to_pylist()]


def _rows(path: Path, source: str) -> Iterator[Row]:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with pq.ParquetFile(path) as file:
            names = [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
            require_columns(len(names), source)
            for index in range(file.num_row_groups):
                if file.metadata.row_group(index).total_byte_size > MAX_EXPANDED_BYTES:
                    raise InputError(f"{source} has a row group past {MAX_EXPANDED_BYTES // MEGABYTE:,} MB.")
            yield 0, names
            number = 1
            for batch in file.iter_batches(batch_size=max(100, 200_000 // max(len(names), 1))):
                columns = zip(batch.schema.names, batch.columns, strict=True)
                kept = [column for name, column in columns if name in names]
                yield from enumerate(map(list, zip(*map(_texts, kept), strict=True)), number)
                number += batch.num_rows
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"{source} is a damaged Parquet file ({type(error).__name__}).") from error


def read_parquet(path: Path, source: str) -> Grid:
    return Grid(_rows(path, source), "Parquet", header_first=True)
