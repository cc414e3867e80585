"""`nnclay train`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.help import MODEL, RUNNING
from nnclay.cli.study_options import Credit, given, present, run_folder, run_narrated, study_config


def train(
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
    trainer: Annotated[
        str,
        typer.Option(
            help="default (the ensemble), or one network by lm, bayes or torch.",
            metavar="NAME",
            rich_help_panel=MODEL,
        ),
    ] = "default",
    hidden: Annotated[
        str | None,
        typer.Option(metavar="N,N", help="That network's neurons per hidden layer.", rich_help_panel=MODEL),
    ] = None,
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
    """Train the default model, and measure its error on unseen soils."""
    sizes = None
    if hidden is not None:  # the config refuses a size that is no number
        sizes = [int(size) if size.isdecimal() else size for size in o.listed(hidden) or ()]
    config = study_config(locals(), model=given(level=level, trainer=trainer, hidden=sizes, device=device))
    present(run_narrated(config, run_folder(out, table, "train"), overwrite), config)
