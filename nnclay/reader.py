"""Reads a file or a DataFrame into a `Table`. Every command reads its tables through this module."""

from __future__ import annotations

import gc
import os
import re
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from nnclay.arithmetic.inputs import named_columns
from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import InputError
from nnclay.files import MEGABYTE, StrPath, require_file
from nnclay.oedometer.ags_samples import sample_grid
from nnclay.oedometer.ags_tests import oedometer_grid
from nnclay.oedometer.load_steps import load_steps
from nnclay.oedometer.preconsolidation import METHODS
from nnclay.oedometer.specimen_rows import INDEX
from nnclay.oedometer.stage_table import gives_wanted_rows, has_stage_columns, stage_grid
from nnclay.soil.checks import impossible
from nnclay.soil.evidence import ABOUT_SOIL
from nnclay.soil.names import Heading, read_heading
from nnclay.soil.quantities import ALL_QUANTITIES, INTRINSIC, LOWER_BOUND, MINERAL, NOTE, QUANTITIES, STRAIN
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.groups import ags_version, depths_to_metres, parse_ags4
from nnclay.tables.formats.ags.index_tests import index_grid
from nnclay.tables.formats.ags.version3 import parse_ags3
from nnclay.tables.formats.delimited import read_delimited, text_lines
from nnclay.tables.formats.encoding import detect_encoding
from nnclay.tables.formats.parquet import read_parquet
from nnclay.tables.formats.workbooks import read_workbook
from nnclay.tables.grid import Grid, ParsedRows, Row, cell_text
from nnclay.tables.interpretation.joining import join_sites
from nnclay.tables.interpretation.layout import body_chunks, find_layout
from nnclay.tables.interpretation.meaning import LAYER_STRESSES, Meaning, decide_meanings, decide_soil
from nnclay.tables.interpretation.table import Column, Table, empty_nonplastic_zeros, parse_column
from nnclay.tables.joined_cells import JoinedCells, texts_of
from nnclay.tables.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_WHOLE_BYTES, MAX_WORKBOOK_BYTES
from nnclay.tables.numbers import is_number
from nnclay.tables.options import OedometerOptions, ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    Source: TypeAlias = StrPath | Sequence[StrPath] | pd.DataFrame

_Cells = Sequence[Sequence[str]]  # column by column
_CHUNK_CELLS, _UNJOINED_CELLS = 100_000, 1_000_000
_SAMPLED_CELLS = 2000  # the most distinct cells of a column that its meaning is decided on
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|\w+ xmlns|[\w:]+>\s*$)", re.IGNORECASE)


@contextmanager
def _as_file(path: StrPath, most_bytes: int) -> Iterator[tuple[Path, str]]:
    """Yield a file that can be read more than once, and its name for messages.

    Standard input and pipes are copied to a temporary file.
    """
    given, is_stdin = Path(path), str(path) == "-"
    if not is_stdin and not given.is_fifo():
        require_file(given, most_bytes, "table")
        yield given, str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "input"
        with copy.open("wb") as sink, sys.stdin.buffer if is_stdin else given.open("rb") as stream:
            while block := stream.read(MEGABYTE):
                sink.write(block)
                if sink.tell() > most_bytes:
                    raise InputError(f"The piped table is past the limit of {most_bytes // MEGABYTE:,} MB.")
        yield copy, "standard input" if is_stdin else str(path)


def _ags_grid(lines: Iterator[str], version: int, source: str, options: ReadOptions) -> Grid:
    """Read an AGS file with one row per oedometer test, per sample or per test of the Atterberg limits."""
    parse = parse_ags3 if version == 3 else parse_ags4
    groups = parse(lines, source)
    notices = depths_to_metres(groups, source, are_needed=options.samples == "all")
    if options.oedometer_rows or options.load_steps:
        grid = oedometer_grid(groups, version, source, options.oedometer)
    elif options.samples:
        grid = sample_grid(groups, version, source, options)
    else:
        grid = index_grid(groups, version, source)
    grid.notices += notices
    return grid


def _open_grid(path: Path, source: str, options: ReadOptions) -> Grid:
    """Open a file of any format as a grid. The content decides the format, as suffixes are often wrong."""
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):  # a zip archive (xlsx, ods), or xls
        return read_workbook(path, source, options.sheet)
    if options.sheet is not None:
        raise InputError(f"{source} is not a workbook, so --sheet does not apply.")
    if magic == b"PAR1":
        return read_parquet(path, source)
    encoding, notices = detect_encoding(path, source, options.encoding)
    with closing(text_lines(path, source, encoding)) as lines:
        first_line = next((line for line in lines if line.strip()), "")
    if _MARKUP.match(first_line):
        raise InputError(f"{source} is XML or HTML. XML is not read: open it, and save it as xlsx or CSV.")
    version = ags_version(first_line)
    if version:
        require_file(path, MAX_WORKBOOK_BYTES, "AGS file")
        grid = _ags_grid(text_lines(path, source, encoding), version, source, options)
    else:
        grid = read_delimited(path, source, encoding)
    grid.notices[:0] = notices
    return grid


def _parse_constant(spelling: str, text: str, name: str, heading: Heading, column: Column | None) -> Column:
    """Parse the value of `--set spelling=text` as a column of one cell, and refuse an impossible value.

    `column` is the table's column called `name`, if it has one.
    """
    if column is None:
        numeric = heading.quantity in QUANTITIES or (name != MINERAL and is_number(text))
        quantity = heading.quantity
    else:
        numeric, quantity = column.meaning.numeric, column.meaning.quantity
    factor = conversion(heading.unit, name, ALL_QUANTITIES[name].unit) if quantity in ALL_QUANTITIES else 1.0
    decimal = None if "," in text else "."
    meaning = Meaning(name, name, numeric, quantity, factor=factor or 1.0, decimal=decimal)
    constant = parse_column(meaning, [text], [0])
    if quantity and numeric and (anomalies := list(impossible({name: constant.values}))):
        raise InputError(f"--set {spelling}={text}: {anomalies[0].text}.")
    if factor is None or constant.gaps[0]:
        raise InputError(f"--set {spelling}={text}: give a plain value.")
    return constant


def _require_kilopascals(table: Table, name: str, text: str) -> None:
    """Ask for the unit of a stress that --set gives, if a layer's other stresses are not in kPa."""
    for other in (column.meaning for column in table.columns.values()):
        if other.quantity in LAYER_STRESSES and other.factor != 1:
            choices = " or ".join(f'--set "{name}[{unit}]={text}"' for unit in (other.unit, "kPa"))
            raise InputError(
                f"--set {name} states no unit, and '{other.header}' is in {other.unit}. Give {choices}."
            )


def _set_constant(table: Table, spelling: str, text: str, stages: bool) -> None:
    """Put a constant into a column's gaps, or add it as a column. It is in our unit unless one is stated."""
    heading = read_heading(spelling, stages)
    if table.soil is not None and table.soil.decided != ABOUT_SOIL:
        heading = Heading(None)
    name = table.find(spelling) or heading.quantity or spelling
    if any(column.meaning.claims == name for column in table.columns.values()):
        table.require_settled([name])
    if name in LAYER_STRESSES and not heading.unit:
        _require_kilopascals(table, name, text)
    column = table.columns.get(name)
    constant = _parse_constant(spelling, text, name, heading, column)
    if column is None:
        empty = np.full(len(table), np.nan if constant.meaning.numeric else "", dtype=constant.values.dtype)
        column = table.columns[name] = Column(constant.meaning, [""] * len(table), empty, in_file=False)
    gaps = np.array([not cell.strip() for cell in column.cells], dtype=bool) | column.gaps
    column.values[gaps] = constant.values[0]
    table.remarks.append((gaps, f"{name} set to {text}"))


def _masks_by_text(by_row: dict[int, list[str]], row_numbers: list[int]) -> list[tuple[Array, str]]:
    """Turn remarks that are listed by row number into a pair of a row mask and a text for each remark."""
    texts = dict.fromkeys(chain.from_iterable(by_row.values()))
    return [(np.array([text in by_row.get(number, ()) for number in row_numbers]), text) for text in texts]


def _plain_columns(meanings: Sequence[Meaning], text: str) -> dict[str, Column] | None:
    from nnclay.tables.formats.plain_blocks import plain_columns  # a short file need not wait for Arrow

    return plain_columns(meanings, text)


def _first_distinct(column: Sequence[str]) -> dict[str, int]:
    """The first distinct cells of a column, with how often each occurs in all of it."""
    counts, sample = Counter(texts_of(column)), dict[str, int]()
    for cell in column:
        if len(sample) == min(len(counts), _SAMPLED_CELLS):
            break
        sample.setdefault(cell, counts[cell])
    return sample


def _meanings(
    grid: Grid, source: str, options: ReadOptions, headers: list[str], cells: _Cells
) -> tuple[list[Meaning], Decision | None]:
    """Decide what each column means, and whether the table is about soil, from a sample of distinct cells."""
    sample, soil = list(map(_first_distinct, cells)), None
    if options.soil != "hinted" and not options.stages and not grid.curves:
        soil = decide_soil(headers, sample, options)
    if options.soil is None:
        options = replace(options, soil="hinted" if soil is None or soil.decided == ABOUT_SOIL else False)
    # A grid with curves has one row per test already, so its rows are no longer stages.
    for_grid = replace(
        options, decimal=grid.decimal or options.decimal, stages=options.stages and not grid.curves
    )
    return decide_meanings(headers, sample, for_grid, grid.point_may_group, source), soil


def _about_implied_units(meanings: list[Meaning]) -> list[str]:
    return [
        f"'{meaning.header}' states no unit. It was read in {meaning.unit}, as no other fits its values."
        for meaning in meanings
        if meaning.unit and not (meaning.told or read_heading(meaning.header, True).unit)
    ]


def _spacers(headers: list[str], cells: _Cells) -> set[int]:
    """The positions of columns with neither a header nor a value, such as A if the table starts in B."""
    return {index for index, header in enumerate(headers) if not header and not "".join(cells[index]).strip()}


class _Chunk(NamedTuple):
    numbers: list[int]  # of the rows, as in the file
    cells: _Cells  # column by column
    parsed: dict[str, Column] | None = None  # if Arrow has read the chunk, this stands in for the cells


def _by_column(rows: list[Row]) -> _Chunk:
    parsed = rows[0][1].columns if rows and isinstance(rows[0][1], ParsedRows) else None
    return _Chunk([number for number, _ in rows], list(zip(*(row for _, row in rows), strict=True)), parsed)


def _joined(chunks: Iterator[_Chunk], source: str) -> _Chunk:
    """All the chunks as one. If there are several, their cells are packed as they arrive."""
    numbers, cells, _ = next(chunks)
    packed: list[JoinedCells] = []
    for chunk in chunks:
        cells = packed = packed or list(map(JoinedCells, cells))
        numbers += chunk.numbers
        if len(numbers) * len(cells) > MAX_CELLS:
            raise InputError(
                f"{source} is past the limit of {MAX_CELLS:,} cells. Only predict can read more."
            )
        for column, further in zip(packed, chunk.cells, strict=False):
            column.extend(further)
    return _Chunk(numbers, cells)


def _parse_chunk(grid: Grid, source: str, chunk: _Chunk, meanings: list[Meaning], spacers: set[int]) -> Table:
    """Make a table of one chunk of rows."""
    numbers: Any = chunk.numbers
    cells = chunk.cells
    if any("".join(cells[index]).strip() for index in spacers):
        raise InputError(f"{source}: a column without a header has values after row {numbers[0]}. Name it.")
    if chunk.parsed is not None:
        columns = chunk.parsed
        numbers = numbers[0] + np.arange(len(columns[meanings[0].name].values))
    else:
        columns = {
            meaning.name: parse_column(meaning, cells[index], numbers)
            for index, meaning in enumerate(meanings)
            if index not in spacers
        }
    remarks, cautions = _masks_by_text(grid.remarks, numbers), _masks_by_text(grid.cautions, numbers)
    return Table(source, grid.description, columns, np.array(numbers), grid.notices, remarks, cautions)


def _tables(grid: Grid, source: str, options: ReadOptions, whole: bool) -> Iterator[Table]:
    """Turn a grid into one table if `whole`, and otherwise into a series of tables of bounded size."""
    layout = find_layout(grid, source)
    width = max(1, len(layout.headers))
    size = max(500, (_UNJOINED_CELLS if whole else _CHUNK_CELLS) // width)
    chunks = map(_by_column, body_chunks(layout, source, size, grid))
    meanings, zeros_noticed = None, False
    for chunk in [_joined(chunks, source)] if whole else chunks:
        cells = chunk.cells
        if not chunk.numbers or not layout.headers:
            raise InputError(f"{source} has a header and no rows of data.")
        if meanings is None:
            meanings, soil = _meanings(grid, source, options, layout.headers, cells)
            grid.notices += _about_implied_units(meanings)
            spacers = _spacers(layout.headers, cells)
            if not whole and not spacers:
                grid.parse_lines = partial(_plain_columns, meanings)
        table = _parse_chunk(grid, source, chunk, meanings, spacers)
        table.keeps_lower_bounds, table.curves = options.oedometer.lower_bounds, grid.curves
        table.soil = soil
        zeros = empty_nonplastic_zeros(table.columns)
        if zeros is not None and not zeros_noticed:
            zeros_noticed = True
            grid.notices.append(
                f"A limit of 0 means not plastic, and was read as a gap: {table.rows_named(zeros)}."
            )
        for spelling, constant in options.set.items():
            _set_constant(table, spelling, str(constant), options.stages)
        yield table


def stream_table(path: StrPath, options: ReadOptions) -> Iterator[Table]:
    """Read a table in pieces of bounded size. The first piece decides what each column means."""
    with _as_file(path, MAX_FILE_BYTES) as (file, source):
        yield from _tables(_open_grid(file, source, options), source, options, whole=False)


def _whole(grid: Grid, source: str, options: ReadOptions) -> Table:
    was_collecting = gc.isenabled()
    gc.disable()  # it would spend half of the time visiting the cells, and free nothing
    try:
        (table,) = _tables(grid, source, options, whole=True)
    finally:
        if was_collecting:
            gc.enable()
    return table


def _load_step_table(tests: Table, plain: Table, source: str, options: ReadOptions) -> Table:
    """One row per load step of `tests`. If there is none, `plain` serves where it has a column of strain."""
    steps = load_steps(tests)
    if not len(steps):
        if STRAIN in plain.columns:
            return plain
        raise InputError(
            f"{source}: no test has two usable stages of first loading. `nnclay oedometer` says why."
        )
    if options.oedometer_rows:
        raise InputError(
            "The target strain needs one row per load step, and results such as Cc need one row per test. "
            "Train them separately."
        )
    return steps


def _read(open_grid: Callable[[], Grid], source: str, options: ReadOptions) -> Table:
    """Read a whole table. Load stages become one row per specimen or per load step, if the options need that.

    `open_grid` may be called again, because headers have other meanings in a table of stages.
    """
    plain = tests = _whole(open_grid(), source, options)
    if not plain.curves and (options.stages or gives_wanted_rows(plain, options)):
        stages = plain if options.stages else _whole(open_grid(), source, replace(options, stages=True))
        by_specimen = stage_grid(stages, options.oedometer)
        tests = _whole(by_specimen, source, ReadOptions(oedometer=options.oedometer))
    if options.samples == "tested" and not tests.curves and has_stage_columns(plain, options):
        # A table of soils that each have a stress and a void ratio has the same columns, so this may fail.
        with suppress(InputError):
            specimens = _read(open_grid, source, replace(options, stages=True, samples=None))
            are_tests = [len(curve.envelope) > 2 and curve.e0 > 0 for curve in specimens.curves]
            return specimens if np.mean(are_tests) > 0.5 else plain
    if options.load_steps and tests.curves:
        return _load_step_table(tests, plain, source, options)
    return tests


def _frame_grid(frame: pd.DataFrame) -> Grid:
    size = max(1, _CHUNK_CELLS // max(1, frame.shape[1]))
    parts = (frame.iloc[start : start + size] for start in range(0, len(frame), size))
    values = (part.astype(object).where(part.notna(), None).to_numpy().tolist() for part in parts)
    records = chain([list(map(str, frame.columns))], chain.from_iterable(values))
    rows = ((number, [cell_text(value) for value in record]) for number, record in enumerate(records))
    return Grid(rows, "a DataFrame", header_first=True)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """Turn a frame's index into columns, since it may be all that tells the specimens apart."""
    names = []
    for level, name in enumerate(frame.index.names):
        default = f"{INDEX} {level + 1}" if level else INDEX
        names.append(default if name is None else name)
    return frame.rename_axis(names).reset_index([name for name in names if name not in frame.columns])


def load_table(table: Source, options: ReadOptions | None = None) -> Table:
    """Read a whole table from a file or a DataFrame, or from several files that are each one site."""
    options = options or ReadOptions()
    if isinstance(table, list | tuple):
        if not table:
            raise InputError("The list of files is empty. Give at least one.")
        tables = [load_table(path, options) for path in table]
        if any(read.if_not_soil for read in tables):  # one file that is about soil shows that all are
            hinted = replace(options, soil="hinted")
            pairs = zip(table, tables, strict=True)
            tables = [
                read if read.if_not_soil or not read.soil else load_table(path, hinted)
                for path, read in pairs
            ]
        return join_sites(tables)
    if isinstance(table, str | os.PathLike):
        with _as_file(table, MAX_WHOLE_BYTES) as (file, source):
            return _read(partial(_open_grid, file, source, options), source, options)
    import pandas as pd

    if isinstance(table, dict) and all(map(pd.api.types.is_scalar, table.values())):
        table = {name: [value] for name, value in table.items()}
    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(named_columns(table))
    if options.stages:
        frame = _with_index(frame)
    return _read(partial(_frame_grid, frame), "the DataFrame", options)


def table_of_values(values: Mapping[str, str], options: ReadOptions) -> Table:
    """Make a table of one row from the NAME=VALUE pairs on a command line."""
    rows = iter([(0, list(values)), (1, list(values.values()))])
    return _whole(Grid(rows, "values on the command line", header_first=True), "the command line", options)


def load_oedometer_tests(source: Source, options: ReadOptions) -> Table:
    """Read AGS files or tables of stages as one row per specimen, with each one's curve in `Table.curves`."""
    if options.oedometer.method not in METHODS:
        raise InputError(f"--method must be one of {', '.join(METHODS)}; got '{options.oedometer.method}'.")
    return load_table(source, replace(options, oedometer_rows=True, stages=True))


def interpret_oedometer(
    source: Source,
    *,
    method: str = "pacheco-silva",
    intrinsic: bool = False,
    within: float = 0.5,
    sheet: str | None = None,
    map: Mapping[str, str] | None = None,
    set: Mapping[str, float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Work out Cc, Cr and the preconsolidation pressure from the load stages of oedometer tests.

    Parameters
    ----------
    source : path, list of paths or DataFrame
        The tests, as AGS files or as tables with one row per load stage.
    method : str, default="pacheco-silva"
        The construction of the preconsolidation pressure is "pacheco-silva", "casagrande" or "becker".
    intrinsic : bool, default=False
        If True, the clay is taken to be reconstituted, and Cc is e100 − e1000.
    within : float, default=0.5
        In an AGS file, a sample without Atterberg limits takes the nearest in its hole, if they are within
        this many metres.
    sheet : str, default=None
        The name or number of the workbook's sheet to read. By default, the sheet that holds data is read.
    map : dict, default=None
        Maps the file's headers to nnclay's names, with a unit if needed, as in
        {"Cc [%]": "clay", "w": "w0[fraction]"}.
    set : dict, default=None
        Gives constants for missing columns and empty cells, as in {"Gs": 2.7}.
    decimal : str, default=None
        The decimal mark, "." or ",". It is needed only if the file leaves it in doubt.
    encoding : str, default=None
        The encoding of a text file, such as "cp1250". By default, it is detected.

    Returns
    -------
    DataFrame
        There is one row per specimen. `lower_bound` marks the rows whose Cc and preconsolidation are only
        lower bounds, and `note` says why a result is missing.
    """
    reading = ReadOptions(
        sheet, map or {}, set or {}, decimal, encoding, oedometer=OedometerOptions(method, intrinsic, within)
    )
    frame = _frame(load_oedometer_tests(source, reading))
    flags = {name: frame[name] == "True" for name in (LOWER_BOUND, INTRINSIC)}
    return frame.assign(**flags).fillna({NOTE: ""})


def _frame(table: Table) -> pd.DataFrame:
    """Convert a table to a DataFrame, and issue its notices and doubts as warnings."""
    frame = table.to_frame()
    doubts = [column.meaning.doubt for column in table.columns.values() if column.meaning.doubt]
    for notice in table.notices + doubts:
        warnings.warn(f"{table.source}: {notice}", stacklevel=3)
    return frame


def read_table(
    path: StrPath,
    *,
    sheet: str | None = None,
    map: Mapping[str, str] | None = None,
    set: Mapping[str, float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    soil: bool | None = None,
) -> pd.DataFrame:
    """Read a table, and convert its soil quantities to nnclay's names and units.

    A table that cannot be read without guessing raises `InputError`. Rows that were left out, such as a
    footer, are reported as warnings.

    Parameters
    ----------
    path : str or path
        The file may be CSV, TSV, xlsx, xls, ods, Parquet or AGS. "-" reads standard input.
    sheet : str, default=None
        The name or number of the workbook's sheet to read. By default, the sheet that holds data is read.
    map : dict, default=None
        Maps the file's headers to nnclay's names, with a unit if needed, as in
        {"Cc [%]": "clay", "w": "w0[fraction]"}.
    set : dict, default=None
        Gives constants for missing columns and empty cells, as in {"Gs": 2.7}.
    decimal : str, default=None
        The decimal mark, "." or ",". It is needed only if the file leaves it in doubt.
    encoding : str, default=None
        The encoding of a text file, such as "cp1250". By default, it is detected.
    soil : bool, default=None
        Whether the table is [about soil](decisions.md#soil). If not, no column is renamed or converted.

    Returns
    -------
    DataFrame
        There is one row per test, with NaN for a missing value.
    """
    return _frame(load_table(path, ReadOptions(sheet, map or {}, set or {}, decimal, encoding, soil=soil)))
