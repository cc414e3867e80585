"""`nnclay oedometer`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import tell, warn
from nnclay.errors import counted


def oedometer(
    table: o.TablePaths,
    output: o.Output = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Each curve with its construction: .png, .svg, or .pdf in pages.", metavar="FILE"),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            help="For the preconsolidation pressure: pacheco-silva, casagrande or becker.", metavar="NAME"
        ),
    ] = "pacheco-silva",
    intrinsic: o.Intrinsic = False,
    within: o.Within = 0.5,
    overwrite: o.Overwrite = False,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Cc, Cr and the preconsolidation pressure from the load stages of an AGS file or a table."""
    from nnclay.reader import load_oedometer_tests

    o.require_free([output, plot], overwrite, table)
    reading = o.read_options(locals())
    tests = load_oedometer_tests(table, replace(reading, oedometer=replace(reading.oedometer, method=method)))
    results = {name: v.round(9) if v.dtype == float else v for name, v in tests.cleaned().items()}
    if plot is not None:
        from nnclay.report.oedometer_figure import save_oedometer_plot

        save_oedometer_plot(tests, plot)
    o.emit([results], output, ("e0", "Cc", "Cr", "preconsolidation", "lower_bound"))
    for notice in tests.account():
        tell(notice)
    total = counted(len(tests), "test")
    bounds = int(tests.lower_bounds("Cc").sum())
    if bounds:
        warn(f"Still steepening at the last load: {bounds} of {total}. Their Cc is only a lower bound.")
    empty = int(tests.columns["Cc"].gaps.sum())
    if empty:
        warn(f"No Cc can be had from {empty} of {total}; see note.")
