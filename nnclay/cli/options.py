"""The arguments and options that several commands share."""

from __future__ import annotations

import csv
import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from nnclay.cli.help import COLUMNS, GUESSES, MODEL, READING, RUNNING, SPLIT, STAGES
from nnclay.cli.terminal import PrintableOutput, show_rows
from nnclay.errors import InputError
from nnclay.files import StrPath, real_destination, require_not_an_input
from nnclay.tables.options import OedometerOptions, ReadOptions
from nnclay.tables.writing.writer import Piece, write_csv, write_table

ModelName = Annotated[
    str, typer.Argument(metavar="MODEL", help="A built-in name, a run folder, .onnx or .npz.")
]
TablePath = Annotated[
    str,
    typer.Argument(metavar="TABLE", help="CSV, TSV, xlsx, xls, ods, Parquet or AGS; - is standard input."),
]
TablePaths = Annotated[
    list[str],
    typer.Argument(
        metavar="TABLE...",
        help="CSV, TSV, xlsx, xls, ods, Parquet or AGS; - is standard input. Each file is a site.",
    ),
]
LowerBounds = Annotated[
    bool,
    typer.Option(
        "--lower-bounds", help="Also use tests whose Cc is only a lower bound.", rich_help_panel=STAGES
    ),
]
Intrinsic = Annotated[
    bool,
    typer.Option(
        "--intrinsic", help="The clay is reconstituted: Cc is e100 − e1000.", rich_help_panel=STAGES
    ),
]
Within = Annotated[
    float,
    typer.Option(
        metavar="M",
        help="How far along the hole Atterberg limits may be taken from.",
        rich_help_panel=STAGES,
    ),
]
Sheet = Annotated[
    str | None,
    typer.Option(help="The sheet of a workbook, by name or number.", rich_help_panel=READING, metavar="NAME"),
]
Map = Annotated[
    list[str] | None,
    typer.Option(
        "--map", metavar="COLUMN=NAME", help='Say what a column is, as in "LL2=wL".', rich_help_panel=READING
    ),
]
Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="A constant for a missing column or an empty cell.",
        rich_help_panel=READING,
    ),
]
Decimal = Annotated[
    str | None,
    typer.Option(
        help="The decimal mark, where the file leaves doubt.", rich_help_panel=READING, metavar=".|,"
    ),
]
Encoding = Annotated[
    str | None,
    typer.Option(
        help="The file's encoding, such as cp1250, if the guess is wrong.",
        rich_help_panel=READING,
        metavar="NAME",
    ),
]
Targets = Annotated[
    list[str], typer.Option("--target", help="The column to predict. Repeat it for several.", metavar="COL")
]
Inputs = Annotated[
    str | None,
    typer.Option(
        metavar="A,B", help="The input columns. Default: all measured ones.", rich_help_panel=COLUMNS
    ),
]
Group = Annotated[
    str | None,
    typer.Option(
        help="The column that says which rows belong together, such as tests of one soil.",
        metavar="COL",
        rich_help_panel=COLUMNS,
    ),
]
Gaps = Annotated[
    str,
    typer.Option(
        help="keep rows in which some inputs are empty, or drop them.",
        metavar="keep|drop",
        rich_help_panel=COLUMNS,
    ),
]
Slips = Annotated[
    str | None,
    typer.Option(
        help="drop values of a target that look like typing errors (the default), or keep them.",
        metavar="keep|drop",
        rich_help_panel=COLUMNS,
    ),
]
Optional = Annotated[
    str | None,
    typer.Option(
        "--optional",
        metavar="A,B",
        help="Inputs that may be missing when predicting.",
        rich_help_panel=COLUMNS,
    ),
]
Design = Annotated[
    str | None,
    typer.Option(
        metavar="auto|observed|designed",
        help="Whether new rows will be like these, or someone chose the levels.",
        rich_help_panel=GUESSES,
    ),
]
Integers = Annotated[
    str | None, typer.Option(metavar="A,B", help="Inputs that are counts.", rich_help_panel=GUESSES)
]
Continuous = Annotated[
    str | None, typer.Option(metavar="A,B", help="Inputs that can be a fraction.", rich_help_panel=GUESSES)
]
Categorical = Annotated[
    str | None,
    typer.Option(
        metavar="A,B", help="Inputs whose numbers are codes of categories.", rich_help_panel=GUESSES
    ),
]
Ratios = Annotated[
    bool | None, typer.Option("--ratios/--no-ratios", help="Count errors as ratios.", rich_help_panel=GUESSES)
]
Soil = Annotated[
    bool | None,
    typer.Option("--soil/--no-soil", help="Read columns such as LL as soil tests.", rich_help_panel=GUESSES),
]
Weight = Annotated[
    str | None,
    typer.Option(metavar="COL", help="The column with each row's weight.", rich_help_panel=COLUMNS),
]
Site = Annotated[
    str | None,
    typer.Option(
        metavar="COL",
        help="The column that names each row's site, to hold sites out whole.",
        rich_help_panel=COLUMNS,
    ),
]
Folds = Annotated[
    int | None, typer.Option(metavar="N", help="The number of folds. Default: 5.", rich_help_panel=SPLIT)
]
Fold = Annotated[
    str | None,
    typer.Option(
        metavar="COL", help="The column with each row's fold; -1 is never tested.", rich_help_panel=SPLIT
    ),
]
Time = Annotated[
    str | None,
    typer.Option(
        metavar="COL|rows",
        help="The column of times or dates, or rows for the table's order. Folds then test later rows.",
        rich_help_panel=SPLIT,
    ),
]
Test = Annotated[
    str | None,
    typer.Option(
        metavar="FILE|SHARE",
        help="A test set, or a share of the rows such as 0.2. Nothing is trained or chosen on it.",
        rich_help_panel=SPLIT,
    ),
]
Rising = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Inputs that the targets must rise with.", rich_help_panel=COLUMNS),
]
Falling = Annotated[
    str | None,
    typer.Option(metavar="A,B", help="Inputs that the targets must fall with.", rich_help_panel=COLUMNS),
]
DropImpossible = Annotated[
    bool,
    typer.Option("--drop-impossible", help="Leave out rows with impossible values.", rich_help_panel=COLUMNS),
]
Seed = Annotated[
    int, typer.Option(help="The same seed gives the same result.", metavar="N", rich_help_panel=MODEL)
]
Jobs = Annotated[
    int | None,
    typer.Option(
        help="Worker processes; -1 for one per core. Default: several for long work.",
        metavar="N",
        rich_help_panel=RUNNING,
    ),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.", rich_help_panel=RUNNING)
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder to write.")]
Output = Annotated[
    Path | None,
    typer.Option(
        "--output",
        "-o",
        help="A .csv, .tsv, .xlsx or .parquet file. Default: a table, or CSV into a pipe.",
        metavar="FILE",
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", "--force", help="Replace earlier results.")]
Level = Annotated[
    float | None,
    typer.Option(
        help="The share of new rows that intervals cover, such as 0.95.",
        metavar="SHARE",
        rich_help_panel=MODEL,
    ),
]


def listed(text: str | None) -> list[str] | None:
    """Names separated by commas. A name that holds a comma goes in double quotes."""
    return (
        None
        if text is None
        else [name.strip() for name in next(csv.reader([text], skipinitialspace=True), []) if name.strip()]
    )


def _pairs(option: str, items: Sequence[str] | None) -> dict[str, str]:
    pairs = {}
    for item in items or ():
        parts = item.split(",")
        for pair in parts if all("=" in part for part in parts) else [item]:
            name, equals, value = pair.rpartition("=")
            if not equals or not name.strip():
                raise InputError(f"{option} takes NAME=VALUE; got '{pair}'.")
            pairs[name.strip()] = value.strip()
    return pairs


def file_or_values(arguments: Sequence[str]) -> str | dict[str, str]:
    if len(arguments) == 1 and ("=" not in arguments[0] or Path(arguments[0]).exists()):
        return arguments[0]
    files = [item for item in arguments if "=" not in item]
    if files:
        raise InputError(
            f"Give one table, or one soil as NAME=VALUE; got '{files[-1]}'. --set adds a value to a table."
        )
    values = _pairs("predict", arguments)
    if len(values) < len(arguments):
        raise InputError("A name is given twice. For several soils, use a table.")
    return values


def read_options(arguments: Mapping[str, Any]) -> ReadOptions:
    """Gather the reader's options from a command's arguments. Every command names them alike."""
    oedometer = {
        name: arguments[name] for name in ("intrinsic", "within", "lower_bounds") if name in arguments
    }
    return ReadOptions(
        arguments["sheet"],
        _pairs("--map", arguments["map"]),
        _pairs("--set", arguments["set"]),
        arguments["decimal"],
        arguments["encoding"],
        oedometer=OedometerOptions(**oedometer),
    )


def require_free(outputs: Iterable[Path | None], overwrite: bool, inputs: Sequence[StrPath]) -> None:
    """Refuse an output that exists without --overwrite, or that is an input.

    Every writing command asks first.
    """
    paths = [path for path in outputs if path is not None and str(path) != "-"]
    for path in paths:
        require_not_an_input(path, inputs, "Choose another name.")
    if len({path.resolve() for path in paths}) < len(paths):
        raise InputError(f"Two results would be written to {paths[0]}. Give each its own name.")
    for path in map(real_destination, paths):
        if not overwrite and path.is_file() and path.stat().st_size:
            raise InputError(f"{path} already exists. Choose another name, or replace it with --overwrite.")


def emit(pieces: Iterable[Piece], output: Path | None, results: Sequence[str] = ()) -> None:
    """Write a result to a file, a pipe or the terminal.

    A terminal's table always shows the columns `results`.
    """
    if results and output is None and sys.stdout.isatty():
        show_rows(pieces, results)
    elif output is None or str(output) == "-":
        write_csv(pieces, PrintableOutput() if sys.stdout.isatty() else sys.stdout)
    else:
        write_table(pieces, output)


def _value(text: str) -> object:
    """Read a text as a number or as true or false if it is one, and otherwise leave it as text."""
    try:
        return json.loads(text.lower())
    except ValueError:
        return text.strip()


def key_values(pairs: list[str], option: str) -> dict[str, object]:
    """Read KEY=VALUE pairs into a dict. Values that are separated by commas become a list."""
    settings: dict[str, object] = {}
    for pair in pairs:
        name, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"{option} takes KEY=VALUE, such as logs=true; got '{pair}'.")
        values = [_value(part) for part in text.strip("[]").split(",")]
        settings[name] = values if len(values) > 1 else values[0]
    return settings
