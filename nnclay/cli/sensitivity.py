"""`nnclay sensitivity`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.study_options import Credit, Split, given, present, run_folder, run_narrated, study_config


def sensitivity(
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
    optional: o.Optional = None,
    weight: o.Weight = None,
    folds: o.Folds = None,
    fold: o.Fold = None,
    time: o.Time = None,
    test: o.Test = None,
    repeats: Annotated[int, typer.Option(help="How many splits each figure rests on.", metavar="N")] = 5,
    thesis: Annotated[
        bool, typer.Option("--thesis", help="Study the thesis's size search, not the default model.")
    ] = False,
    split: Split = "soils",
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
    """Train the default model, and find what each input is worth."""
    section = {"repeats": repeats, "model": "thesis" if thesis else "trained", "split": split}
    config = study_config(locals(), model=given(level=level), sensitivity=section)
    present(run_narrated(config, run_folder(out, table, "sensitivity"), overwrite), config)
