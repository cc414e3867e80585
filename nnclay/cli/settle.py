"""`nnclay settle`."""

from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import tell, warn


def settle(
    table: Annotated[
        list[str],
        typer.Argument(
            metavar="LAYERS...", help="A table of layers; with --load, an AGS file or a table of samples."
        ),
    ],
    model: Annotated[
        str, typer.Option("--model", help="A model of the strain in a load step.", metavar="MODEL")
    ] = "strain-natural",
    load: Annotated[
        float | None,
        typer.Option(help="A wide load. The layers are then made from the samples.", metavar="KPA"),
    ] = None,
    water_table: Annotated[
        float | None, typer.Option(help="Its depth, which --load needs.", metavar="M")
    ] = None,
    output: o.Output = None,
    plot: Annotated[
        Path | None, typer.Option(help="Settlement against depth: .png, .pdf or .svg.", metavar="FILE")
    ] = None,
    level: o.Level = None,
    overwrite: o.Overwrite = False,
    lower_bounds: o.LowerBounds = False,
    within: o.Within = 0.5,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """The settlement of each layer and each hole in mm, with intervals."""
    from nnclay.models.loading import load_model, model_file
    from nnclay.models.table_prediction import beside_results
    from nnclay.settlement.layers import LIMITS, RESULTS
    from nnclay.settlement.site import settle_source

    o.require_free([output, plot], overwrite, [*table, model_file(model)])
    loaded = load_model(model)
    loaded = loaded if level is None else loaded.at_level(level)
    found = settle_source(table, loaded, o.read_options(locals()), load, water_table)
    if plot is not None:
        from nnclay.report.settlement_figure import save_settlement_plot

        save_settlement_plot(found, loaded.card.level, plot)
    shown = ("top", "base") * (load is not None)
    o.emit([beside_results(found.layers, found.results)], output, (*shown, *RESULTS))
    for notice in [*found.layers.account(), LIMITS]:
        tell(notice)
    for warning in found.warnings:
        warn(warning)
