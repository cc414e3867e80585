"""`nnclay sweep`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.help import RUNNING, SEARCH
from nnclay.cli.study_options import (
    Credit,
    Split,
    Storage,
    given,
    present,
    run_folder,
    run_narrated,
    study_config,
)


def sweep(
    table: o.TablePaths,
    targets: o.Targets,
    inputs: o.Inputs = None,
    group: o.Group = None,
    out: o.Out = None,
    site: o.Site = None,
    rising: o.Rising = None,
    falling: o.Falling = None,
    gaps: o.Gaps = "keep",
    optional: o.Optional = None,
    weight: o.Weight = None,
    grid: Annotated[
        str | None,
        typer.Option(metavar="thesis", help="The 189 networks of the thesis.", rich_help_panel=SEARCH),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(help="Search with this many trials.", metavar="N", rich_help_panel=SEARCH)
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Start no trial after this time.", rich_help_panel=SEARCH),
    ] = None,
    metric: Annotated[
        str,
        typer.Option(
            help="What ranks the trials: rmse, mae or log-rmse.", metavar="NAME", rich_help_panel=SEARCH
        ),
    ] = "rmse",
    keep: Annotated[
        str,
        typer.Option(
            help="Export the winner, or the best of it, a mix of the top trials and the default.",
            metavar="winner|best",
            rich_help_panel=SEARCH,
        ),
    ] = "winner",
    trainers: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="Search only these of lm, bayes, torch.", rich_help_panel=SEARCH),
    ] = None,
    split: Split = "soils",
    storage: Storage = None,
    device: Annotated[
        str | None,
        typer.Option(
            help="For the torch trainer: cpu, cuda or auto.", metavar="NAME", rich_help_panel=RUNNING
        ),
    ] = None,
    level: o.Level = None,
    credit: Credit = None,
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    jobs: o.Jobs = None,
    overwrite: o.Overwrite = False,
    drop_impossible: o.DropImpossible = False,
    lower_bounds: o.LowerBounds = False,
    intrinsic: o.Intrinsic = False,
    within: o.Within = 0.5,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Search for the best single network.

    The same command continues it, or adds trials with a larger --trials.
    """
    section = given(
        grid=grid, trials=trials, trainers=o.listed(trainers), split=split, storage=storage, device=device
    )
    section |= given(timeout=timeout, metric=metric, keep=keep)
    config = study_config(locals(), model=given(level=level), sweep=section)
    present(run_narrated(config, run_folder(out, table, "sweep"), overwrite), config)
