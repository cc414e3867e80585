"""The one reader behind every command."""

from __future__ import annotations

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
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from nnclay.arithmetic.inputs import named_columns
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.files import MEGABYTE, StrPath, require_file
from nnclay.oedometer.ags_samples import sample_grid
from nnclay.oedometer.ags_tests import oedometer_grid
from nnclay.oedometer.load_steps import load_steps
from nnclay.oedometer.preconsolidation import METHODS
from nnclay.oedometer.specimen_rows import INDEX
from nnclay.oedometer.stage_table import gives_wanted_rows, has_stage_columns, stage_grid
from nnclay.soil.checks import impossible
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import ALL_QUANTITIES, INTRINSIC, LOWER_BOUND, MINERAL, NOTE, QUANTITIES, STRAIN
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.groups import ags_version, parse_ags4
from nnclay.tables.formats.ags.index_tests import index_grid
from nnclay.tables.formats.ags.version3 import parse_ags3
from nnclay.tables.formats.delimited import read_delimited, text_lines
from nnclay.tables.formats.encoding import detect_encoding
from nnclay.tables.formats.parquet import read_parquet
from nnclay.tables.formats.workbooks import read_workbook
from nnclay.tables.grid import Grid, ParsedRows, cell_text
from nnclay.tables.interpretation.joining import join_sites
from nnclay.tables.interpretation.layout import body_chunks, find_layout
from nnclay.tables.interpretation.meaning import Meaning, decide_meanings
from nnclay.tables.interpretation.table import Column, Table, empty_nonplastic_zeros, parse_column
from nnclay.tables.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_WHOLE_BYTES, MAX_WORKBOOK_BYTES
from nnclay.tables.numbers import is_number
from nnclay.tables.options import OedometerOptions, ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    Source: TypeAlias = StrPath | Sequence[StrPath] | pd.DataFrame

_CHUNK_CELLS = 100_000
_SAMPLED_CELLS = 2000
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table|\w+ xmlns|[\w:]+>\s*$)", re.IGNORECASE)


@contextmanager
def _as_file(path: StrPath, most_bytes: int) -> Iterator[tuple[Path, str]]:
    """A file that can be read more than once, and its name in messages."""
    given = Path(path)
    if str(path) != "-" and not given.is_fifo():
        require_file(given, most_bytes, "table")
        yield given, str(path)
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "input"
        with copy.open("wb") as sink, sys.stdin.buffer if str(path) == "-" else given.open("rb") as stream:
            while block := stream.read(MEGABYTE):
                sink.write(block)
                if sink.tell() > most_bytes:
                    raise InputError(f"The piped table is past the limit of {most_bytes // MEGABYTE:,} MB.")
        yield copy, "standard input" if str(path) == "-" else str(path)


def _open_grid(path: Path, source: str, options: ReadOptions) -> Grid:
    """The format is told by content, as names often lie."""
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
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
        groups = (parse_ags3 if version == 3 else parse_ags4)(text_lines(path, source, encoding), source)
        if options.oedometer_rows or options.load_steps:
            grid = oedometer_grid(groups, version, source, options.oedometer)
        elif options.samples:
            grid = sample_grid(groups, version, source, options)
        else:
            grid = index_grid(groups, version, source)
    else:
        grid = read_delimited(path, source, encoding)
    grid.notices[:0] = notices
    return grid


def _supply(table: Table, spelling: str, constant: float | str, stages: bool) -> None:
    """Put a constant into a column's gaps, or add it as a column. It is in our unit unless one is stated."""
    heading, text = read_heading(spelling, stages), str(constant)
    name = table.find(spelling) or heading.quantity or spelling
    if any(column.meaning.claims == name for column in table.columns.values()):
        table.require_settled([name])
    column = table.columns.get(name)
    numeric = (
        column.meaning.numeric if column else name in QUANTITIES or (name != MINERAL and is_number(text))
    )
    quantity = column.meaning.quantity if column else heading.quantity
    factor = conversion(heading.unit, name, ALL_QUANTITIES[name].unit) if quantity in ALL_QUANTITIES else 1.0
    meaning = Meaning(
        name, name, numeric, quantity, factor=factor or 1.0, decimal=None if "," in text else "."
    )
    value = parse_column(meaning, [text], [0])
    problems = [found.text for found in impossible({name: value.values})] if quantity and numeric else []
    if factor is None or value.gaps[0] or problems:
        raise InputError(f"--set {spelling}={text}: {problems[0] if problems else 'give a plain value'}.")
    if column is None:
        empty = np.full(len(table), np.nan if numeric else "", dtype=value.values.dtype)
        column = table.columns[name] = Column(meaning, [""] * len(table), empty, in_file=False)
    gaps = np.array([not cell.strip() for cell in column.cells], dtype=bool) | column.gaps
    column.values[gaps] = value.values[0]
    table.remarks.append((gaps, f"{name} set to {text}"))


def _by_text(marks: dict[int, list[str]], numbers: list[int]) -> list[tuple[Array, str]]:
    texts = dict.fromkeys(text for own in marks.values() for text in own)
    return [(np.array([text in marks.get(number, ()) for number in numbers]), text) for text in texts]


def _plain_columns(meanings: Sequence[Meaning], text: str) -> dict[str, Column] | None:
    from nnclay.tables.formats.plain_blocks import plain_columns  # a short file need not wait for Arrow

    return plain_columns(meanings, text)


def _tables(grid: Grid, source: str, options: ReadOptions, whole: bool) -> Iterator[Table]:
    layout = find_layout(grid, source)
    width = max(1, len(layout.headers))
    size = MAX_CELLS // width if whole else max(500, _CHUNK_CELLS // width)
    meanings, zeros_noticed = None, False
    for rows in body_chunks(layout, source, size, grid):
        if not rows or not layout.headers:
            raise InputError(f"{source} has a header and no rows of data.")
        if whole and len(rows) >= size:
            raise InputError(f"{source} is past the limit of {MAX_CELLS:,} cells; only predict streams.")
        numbers: Any = [number for number, _ in rows]
        cells = list(zip(*(row for _, row in rows), strict=True))
        if meanings is None:
            sample = [dict(islice(Counter(column).items(), _SAMPLED_CELLS)) for column in cells]
            told = replace(
                options, decimal=grid.decimal or options.decimal, stages=options.stages and not grid.curves
            )
            meanings = decide_meanings(layout.headers, sample, told, grid.point_may_group, source)
            # A table that starts in column B has an empty column before it.
            spacers = {
                i for i, header in enumerate(layout.headers) if not header and not "".join(cells[i]).strip()
            }
            if not whole and not spacers:
                grid.parse_lines = partial(_plain_columns, meanings)
        if any("".join(cells[index]).strip() for index in spacers):
            raise InputError(
                f"{source}: a column without a header has values after row {numbers[0]}. Name it."
            )
        parsed = rows[0][1]
        if isinstance(parsed, ParsedRows):
            columns = parsed.columns
            numbers = numbers[0] + np.arange(len(columns[meanings[0].name].values))
        else:
            columns = {
                m.name: parse_column(m, cells[i], numbers) for i, m in enumerate(meanings) if i not in spacers
            }
        remarks, cautions = (_by_text(own, numbers) for own in (grid.remarks, grid.cautions))
        table = Table(source, grid.description, columns, np.array(numbers), grid.notices, remarks, cautions)
        table.keeps_lower_bounds, table.curves = options.oedometer.lower_bounds, grid.curves
        zeros = empty_nonplastic_zeros(columns)
        if zeros is not None and not zeros_noticed:
            zeros_noticed = True
            grid.notices.append(
                f"A limit of 0 means not plastic, and was read as a gap: {table.rows_named(zeros)}."
            )
        for spelling, constant in options.set.items():
            _supply(table, spelling, constant, options.stages)
        yield table


def stream_table(path: StrPath, options: ReadOptions) -> Iterator[Table]:
    """The table in pieces of bounded size. What each column means is decided on the first."""
    with _as_file(path, MAX_FILE_BYTES) as (file, source):
        yield from _tables(_open_grid(file, source, options), source, options, whole=False)


def _whole(grid: Grid, source: str, options: ReadOptions) -> Table:
    (table,) = _tables(grid, source, options, whole=True)
    return table


def _read(grid_of: Callable[[], Grid], source: str, options: ReadOptions) -> Table:
    """Load stages become one row per specimen or per step, if a wanted result must come from them."""
    plain = tests = _whole(grid_of(), source, options)
    if not plain.curves and (options.stages or gives_wanted_rows(plain, options)):
        stages = plain if options.stages else _whole(grid_of(), source, replace(options, stages=True))
        tests = _whole(
            stage_grid(stages, options.oedometer), source, ReadOptions(oedometer=options.oedometer)
        )
    if options.samples == "tested" and not tests.curves and has_stage_columns(plain, options):
        with suppress(InputError):  # soils that each have a stress and a void ratio look the same
            specimens = _read(grid_of, source, replace(options, stages=True, samples=None))
            are_tests = [len(own.envelope) > 2 and own.e0 > 0 for own in specimens.curves]
            return specimens if np.mean(are_tests) > 0.5 else plain
    if not (options.load_steps and tests.curves):
        return tests
    steps = load_steps(tests)
    if len(steps) and options.oedometer_rows:
        raise InputError(
            "A row of strain is one load step, and no whole test. Train the other targets apart."
        )
    if not len(steps) and STRAIN not in plain.columns:
        raise InputError(
            f"{source}: no test has two sound stages of first loading. `nnclay oedometer` says why."
        )
    return steps if len(steps) else plain


def _frame_grid(frame: pd.DataFrame) -> Grid:
    records = [
        list(map(str, frame.columns)),
        *frame.astype(object).where(frame.notna(), None).to_numpy().tolist(),
    ]
    rows = ((number, [cell_text(value) for value in record]) for number, record in enumerate(records))
    return Grid(rows, "a DataFrame", header_first=True)


def _with_index(frame: pd.DataFrame) -> pd.DataFrame:
    """An index may be all that tells specimens apart."""
    unnamed = [INDEX if not level else f"{INDEX} {level + 1}" for level in range(frame.index.nlevels)]
    names = [own if name is None else name for name, own in zip(frame.index.names, unnamed, strict=True)]
    repeated = [name for name in names if name in frame.columns]
    return frame.rename_axis(names).reset_index([name for name in names if name not in repeated])


def load_table(table: Source, options: ReadOptions | None = None) -> Table:
    """A whole file, several files that are each a site, or a DataFrame read by the same rules."""
    options = options or ReadOptions()
    if isinstance(table, list | tuple):
        return join_sites([load_table(path, options) for path in table])
    if isinstance(table, str | os.PathLike):
        with _as_file(table, MAX_WHOLE_BYTES) as (file, source):
            return _read(partial(_open_grid, file, source, options), source, options)
    import pandas as pd

    frame = table if isinstance(table, pd.DataFrame) else pd.DataFrame(named_columns(table))
    return _read(
        partial(_frame_grid, _with_index(frame) if options.stages else frame), "the DataFrame", options
    )


def table_of_values(values: Mapping[str, str], options: ReadOptions) -> Table:
    """One row, typed as NAME=VALUE."""
    rows = iter([(0, list(values)), (1, list(values.values()))])
    return _whole(Grid(rows, "values on the command line", header_first=True), "the command line", options)


def load_oedometer_tests(source: Source, options: ReadOptions) -> Table:
    """One row per specimen, from AGS files or tables of stages. `Table.curves` holds their constructions."""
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
    """Cc, Cr and the preconsolidation pressure from load stages.

    Parameters
    ----------
    source : path, list of paths or DataFrame
        AGS files, or tables of stages.
    method : str, default="pacheco-silva"
        Or "casagrande" or "becker": the construction of the preconsolidation pressure.
    intrinsic : bool, default=False
        The clay is reconstituted, so Cc is e100 − e1000.
    within : float, default=0.5
        How many metres along a hole Atterberg limits may be taken from.
    sheet : str, default=None
        A workbook's sheet, by name or number. By default, the one that holds data.
    map : dict, default=None
        What columns are, with a unit if needed: {"Cc [%]": "clay", "w": "w0[fraction]"}.
    set : dict, default=None
        Constants for missing columns and empty cells: {"Gs": 2.7}.
    decimal : str, default=None
        "." or ",", where the file leaves doubt.
    encoding : str, default=None
        Such as "cp1250", where the guess is wrong.

    Returns
    -------
    DataFrame
        One row per specimen. `lower_bound` marks the rows whose Cc and preconsolidation are only that, and
        `note` says why a result is missing.
    """
    reading = ReadOptions(
        sheet, map or {}, set or {}, decimal, encoding, oedometer=OedometerOptions(method, intrinsic, within)
    )
    frame = _frame(load_oedometer_tests(source, reading))
    return frame.assign(**{name: frame[name] == "True" for name in (LOWER_BOUND, INTRINSIC)}).fillna(
        {NOTE: ""}
    )


def _frame(table: Table) -> pd.DataFrame:
    frame = table.to_frame()
    for notice in table.notices + [c.meaning.doubt for c in table.columns.values() if c.meaning.doubt]:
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
) -> pd.DataFrame:
    """Read a table into our names and units.

    What cannot be read without a guess raises `InputError`. Rows that were left out, such as a footer, are
    reported as warnings.

    Parameters
    ----------
    path : str or path
        CSV, TSV, xlsx, xls, ods, Parquet or AGS. "-" is standard input.
    sheet : str, default=None
        A workbook's sheet, by name or number. By default, the one that holds data.
    map : dict, default=None
        What columns are, with a unit if needed: {"Cc [%]": "clay", "w": "w0[fraction]"}.
    set : dict, default=None
        Constants for missing columns and empty cells: {"Gs": 2.7}.
    decimal : str, default=None
        "." or ",", where the file leaves doubt.
    encoding : str, default=None
        Such as "cp1250", where the guess is wrong.

    Returns
    -------
    DataFrame
        One row per test, with NaN for a gap.
    """
    return _frame(load_table(path, ReadOptions(sheet, map or {}, set or {}, decimal, encoding)))
