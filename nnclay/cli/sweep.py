"""`nnclay sweep`."""

from typing import Annotated

import typer

from nnclay.arithmetic.transfers import TRANSFERS
from nnclay.cli import options as o
from nnclay.cli.help import GRID, RUNNING, SEARCH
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
    slips: o.Slips = None,
    design: o.Design = None,
    integers: o.Integers = None,
    continuous: o.Continuous = None,
    categorical: o.Categorical = None,
    ratios: o.Ratios = None,
    soil: o.Soil = None,
    optional: o.Optional = None,
    weight: o.Weight = None,
    folds: o.Folds = None,
    fold: o.Fold = None,
    time: o.Time = None,
    test: o.Test = None,
    neurons: Annotated[
        str | None,
        typer.Option(metavar="SIZES", help="Such as 2-25, 2-24:2 or 4,8,32x16.", rich_help_panel=GRID),
    ] = None,
    transfers: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help=f"Of {', '.join(TRANSFERS)}. Default: tansig.", rich_help_panel=GRID
        ),
    ] = None,
    output_transfers: Annotated[
        str | None, typer.Option(metavar="A,B", help="Default: purelin.", rich_help_panel=GRID)
    ] = None,
    trainers: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="Of lm (default), bayes, torch. A search tries all.", rich_help_panel=GRID
        ),
    ] = None,
    repeats: Annotated[
        int | None,
        typer.Option(metavar="N", help="Cross-validations of each cell. Default: 3.", rich_help_panel=GRID),
    ] = None,
    fixed: Annotated[
        list[str] | None,
        typer.Option(
            "--fixed",
            "--setting",
            metavar="KEY=VALUE",
            help="A network's setting, such as logs=true. Several values are an axis: dropout=0,0.1.",
            rich_help_panel=GRID,
        ),
    ] = None,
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
            help="What ranks the cells or trials: rmse, mae or log-rmse.",
            metavar="NAME",
            rich_help_panel=GRID,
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
    no_compare: Annotated[
        bool,
        typer.Option(
            "--no-compare", help="Skip the default model and the baselines.", rich_help_panel=RUNNING
        ),
    ] = False,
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
    """Find the best single network, over a grid of sizes and transfers or by a search.

    The same command continues it. More cells, or a larger --trials, are added to the old.
    """
    section = given(grid=grid, trials=trials, split=split, storage=storage, device=device)
    section |= given(timeout=timeout, metric=metric, keep=keep, neurons=neurons, repeats=repeats)
    section |= {"compare": False} if no_compare else {}
    lists = {"trainers": trainers, "transfers": transfers, "output_transfers": output_transfers}
    section |= given(**{name: o.listed(names) for name, names in lists.items()})
    config = study_config(
        locals(), model=o.key_values(fixed or [], "--fixed") | given(level=level), sweep=section
    )
    present(run_narrated(config, run_folder(out, table, "sweep"), overwrite), config)
