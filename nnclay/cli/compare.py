"""`nnclay compare`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.study_options import given, present, run_narrated, study_config
from nnclay.cli.terminal import tell
from nnclay.tables.writing.writer import from_records


def compare(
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
    models: Annotated[
        list[str] | None,
        typer.Option(
            "--model",
            help="A run or model file of yours, to rank too. Repeat it for several.",
            metavar="MODEL",
        ),
    ] = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print the ranking as CSV.")] = False,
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
    """Rank every published equation and ready model on your tests, beside a network and a linear fit."""
    config = study_config(locals(), compare_only=True, **given(models=models or None))
    done = run_narrated(config, out, overwrite)
    if not csv:
        present(done, config)
        return
    o.emit([from_records(done.metrics["comparison"])], None)
    for comparison in done.fresh.comparisons if done.fresh else ():
        for line in comparison.skipped_lines():
            tell(line)
