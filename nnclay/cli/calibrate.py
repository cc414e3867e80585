"""`nnclay calibrate`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import show, show_table, tell, warn


def calibrate(
    model: o.ModelName,
    table: o.TablePaths,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", help="Default: each result that the table measures.", metavar="COL"),
    ] = None,
    method: Annotated[
        str,
        typer.Option(
            help="auto (as far as the tests justify), alpha-beta, beta, refit or two-stage.", metavar="NAME"
        ),
    ] = "auto",
    group: o.Group = None,
    out: o.Out = None,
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
    """Adapt a model or equation to a site from a handful of tests."""
    from nnclay.models.equation import Equation
    from nnclay.models.input_columns import options_for
    from nnclay.models.loading import load_model, model_file
    from nnclay.reader import load_table
    from nnclay.runs.model_folder import save_model
    from nnclay.sitework.calibration import calibrate_model

    loaded = load_model(model, prefer_checkpoint=True)
    reading = o.read_options(locals()).for_targets(targets or loaded.card.target_names)
    tests = load_table(table, options_for(loaded.card, reading))
    calibration = calibrate_model(loaded, tests, targets or (), method, group, drop_impossible)
    for notice in tests.account():
        tell(notice)
    for warning in calibration.warnings:
        warn(warning)
    if out is not None:
        reads = [*table, str(model_file(model, prefer_checkpoint=True))]
        save_model(calibration.model, out, calibration.to_json(), overwrite, reads)
    show_table(calibration.records())
    lines = calibration.verdict()
    if isinstance(calibration.model, Equation) and calibration.model.coefficients:  # they were refitted
        lines = [*calibration.model.coefficient_lines(), *lines]
    show(["", *lines])
    unhelped = [name for name in calibration.after if not calibration.helps(name)]
    if out is None:
        tell("Nothing was saved; --out DIR keeps it.")
    elif unhelped:
        warn(f"Saved in {out}, but not shown to help for {', '.join(unhelped)}. Each prediction will say so.")
    else:
        tell(f"Saved. Use it with: nnclay predict {out} TABLE")
