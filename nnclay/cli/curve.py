"""`nnclay curve`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import tell, warn
from nnclay.errors import InputError


def curve(
    model: o.ModelName,
    table: o.TablePath,
    output: o.Output = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="A .png, .pdf or .svg file. Default with -o: a .png beside it.", metavar="FILE"),
    ] = None,
    stresses: Annotated[
        str | None, typer.Option(metavar="A,B", help="The stresses or surcharges, in kPa.")
    ] = None,
    line: Annotated[
        str, typer.Option(help="The intrinsic compression line.", metavar="NAME")
    ] = "habibbeygi-2018-line",
    overwrite: o.Overwrite = False,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Void ratio against stress, or swell against surcharge, for each soil."""
    from nnclay.models.input_columns import options_for
    from nnclay.models.loading import load_model, model_file
    from nnclay.reader import load_table
    from nnclay.report.curve_figure import save_curve_plot
    from nnclay.sitework.curves import design_curves, starts_at_e0

    plot = plot or (output and output.with_suffix(".png"))
    o.require_free([output, plot], overwrite, [table, model_file(model)])
    try:
        loads = [float(stress) for stress in o.listed(stresses) or ()]
    except ValueError:
        raise InputError(f"--stresses takes numbers such as 50,100,200; got '{stresses}'.") from None
    loaded = load_model(model)
    reading = replace(o.read_options(locals()), samples="tested" if starts_at_e0(loaded.card) else None)
    soils = load_table(table, options_for(loaded.card, reading))
    curves = design_curves(loaded, soils, loads, line)
    title = ": ".join(filter(None, [loaded.card.name, loaded.card.row_note]))
    undrawn = plot and save_curve_plot(curves, title, plot)
    o.emit([curves.piece()], output, ("stress", "surcharge", "e", "e_lo", "e_hi", "swell", "in_domain"))
    for notice in soils.account():
        tell(notice)
    for warning in curves.warnings:
        warn(warning)
    rest = f", without the last {undrawn}; a .pdf has pages for all" if undrawn else ""
    tell("--plot FILE.png draws the curves." if plot is None else f"The plot is in {plot}{rest}.")
