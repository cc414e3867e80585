"""`nnclay sensitivity`."""

import inspect
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from nnclay.cli import options as o
from nnclay.cli.study_options import (
    Credit,
    Split,
    given,
    narrated,
    present,
    run_folder,
    run_narrated,
    study_config,
)
from nnclay.errors import InputError

_WITH_A_RUN = ("table", "exclude", "repeats", "out", "overwrite", "jobs", "scheduler")


def sensitivity(
    table: Annotated[
        list[str],
        typer.Argument(
            metavar="RUN|TABLE...",
            help="A run folder, to study its own kind of model on its rows and split; or a table.",
        ),
    ],
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", help="A table's column to predict. Repeat it for several.", metavar="COL"),
    ] = None,
    exclude: Annotated[
        str | None,
        typer.Option(metavar="A+B,C", help="The inputs or sets of inputs to leave out. Default: each alone."),
    ] = None,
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
    """Find what each input is worth to a run's model, or to the default model of a table."""
    arguments = dict(locals())
    section = given(
        repeats=repeats, model="thesis" if thesis else "trained", split=split, exclude=o.listed(exclude)
    )
    if len(table) == 1 and Path(table[0]).is_dir():
        _of_a_run(Path(table[0]), section, arguments)
        return
    if not targets:
        raise InputError("Name the column to predict with --target, or give a run's folder.")
    config = study_config(arguments, model=given(level=level), sensitivity=section)
    present(run_narrated(config, run_folder(out, table, "sensitivity"), overwrite), config)


def _of_a_run(folder: Path, section: dict[str, Any], arguments: dict[str, Any]) -> None:
    from nnclay.runs.run import load_run
    from nnclay.runs.sensitivity_call import study_of_run, write_study

    for name, parameter in inspect.signature(sensitivity).parameters.items():
        is_changed = arguments[name] not in (parameter.default, [], ())
        if name not in _WITH_A_RUN and is_changed:
            option = "target" if name == "targets" else name.replace("_", "-")
            raise InputError(f"A run is studied with its own settings, so --{option} does not apply.")
    run, out = load_run(folder), arguments["out"] or Path(f"{folder.resolve()}-sensitivity")
    config, rows = study_of_run(run, section, given(jobs=arguments["jobs"], scheduler=arguments["scheduler"]))
    present(narrated(partial(write_study, run, config, rows, out, arguments["overwrite"]), config), config)
