"""`nnclay describe`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nnclay.cli import options as o
from nnclay.cli.study_options import study_config
from nnclay.cli.terminal import show, show_table, tell
from nnclay.decisions import decision_records, shown_decisions
from nnclay.errors import InputError, MissingExtraError, counted, needing_an_extra

if TYPE_CHECKING:
    from nnclay.tables.interpretation.table import Table


def _show_decisions(table: "Table", arguments: dict[str, Any]) -> None:
    try:
        with needing_an_extra():
            selection = study_config(arguments).data.select(table)
    except (
        InputError,
        MissingExtraError,
    ) as error:  # the description above may be what the user needs to mend it
        tell(f"Training would stop here: {error}")
        return
    if selection.shortfall:
        tell(f"Training would stop here: {selection.shortfall}.")
        return
    show(["", "Training would decide:"])
    for row in shown_decisions(decision_records(selection.decisions)):
        show([f"  {row['on']} → {row['decided']}. {row['why']} To overrule: {row['to overrule']}"])


def describe(
    table: o.TablePaths,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", help="Show what training for this would read and decide.", metavar="COL"),
    ] = None,
    inputs: o.Inputs = None,
    group: o.Group = None,
    design: o.Design = None,
    integers: o.Integers = None,
    continuous: o.Continuous = None,
    categorical: o.Categorical = None,
    ratios: o.Ratios = None,
    soil: o.Soil = None,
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
    arguments = dict(locals())
    from nnclay.reader import load_table
    from nnclay.tables.interpretation.description import column_summary, table_warnings

    o.require_free([output], overwrite, table)
    reading = replace(o.read_options(arguments), soil=soil, asked=tuple(o.listed(inputs) or ()))
    numeric = [*(o.listed(integers) or ()), *(o.listed(continuous) or ())]
    reading = reading.with_kinds(numeric, o.listed(categorical) or ())
    loaded = load_table(table, reading.for_targets(targets or ()))
    if csv or output:
        o.emit([loaded.cleaned()], output)
        for line in table_warnings(loaded):
            tell(line)
        return
    show([f"{loaded.source}: {loaded.description}; {counted(len(loaded), 'row')}.", ""])
    show_table(column_summary(loaded))
    show(["", *(table_warnings(loaded) or ["No duplicates or suspect rows."])])
    if targets:
        _show_decisions(loaded, arguments)
