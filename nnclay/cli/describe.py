"""`nnclay describe`."""

from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import show, show_table, tell
from nnclay.errors import counted


def describe(
    table: o.TablePaths,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", help="Show the rows that training for this would read.", metavar="COL"),
    ] = None,
    intrinsic: o.Intrinsic = False,
    within: o.Within = 0.5,
    csv: Annotated[
        bool, typer.Option("--csv", help="Print the cleaned table, in our names and units.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the cleaned table to a file.", metavar="FILE")
    ] = None,
    overwrite: o.Overwrite = False,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Show how a table is read, with its gaps, duplicates and suspect rows."""
    from nnclay.reader import load_table
    from nnclay.tables.interpretation.description import column_summary, table_warnings

    o.require_free([output], overwrite, table)
    loaded = load_table(table, o.read_options(locals()).for_targets(targets or ()))
    if csv or output:
        o.emit([loaded.cleaned()], output)
        for line in table_warnings(loaded):
            tell(line)
        return
    show([f"{loaded.source}: {loaded.description}; {counted(len(loaded), 'row')}.", ""])
    show_table(column_summary(loaded))
    show(["", *(table_warnings(loaded) or ["No duplicates or suspect rows."])])
