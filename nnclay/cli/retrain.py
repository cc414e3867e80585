"""`nnclay retrain`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.study_options import narrated, present


def retrain(
    run: Annotated[Path, typer.Argument(help="The folder of a finished run. It is never changed.")],
    new_table: Annotated[list[str], typer.Argument(help="The new tests.", metavar="NEW_TABLE...")],
    out: Annotated[
        Path | None, typer.Option(help="The new run's folder. Default: RUN-retrained.", metavar="DIR")
    ] = None,
    table: Annotated[
        list[str] | None,
        typer.Option(help="The old table, if it is no longer where the run's config says.", metavar="FILE"),
    ] = None,
    jobs: o.Jobs = None,
    overwrite: o.Overwrite = False,
    drop_impossible: o.DropImpossible = False,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Test a run's model on new rows, then train again on old and new together."""
    from nnclay.runs import retraining
    from nnclay.runs.finished_run import config_of
    from nnclay.runs.run import load_run

    reading, parent = o.read_options(locals()), load_run(run)
    config, folder = config_of(parent), out or Path(f"{run.resolve()}-retrained")
    work = partial(
        retraining.retrain,
        parent,
        new_table,
        folder,
        table or None,
        reading,
        overwrite,
        jobs,
        drop_impossible,
    )
    present(narrated(work, config), config)
