"""`nnclay run`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.study_options import Storage, given, present, run_narrated
from nnclay.errors import InputError


def run(
    config: Annotated[str, typer.Argument(help="A TOML file, or a bundled study such as swell-pressure.")],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    seed: Annotated[int | None, typer.Option(help="In place of the config's.", metavar="N")] = None,
    jobs: Annotated[int | None, typer.Option(help="In place of the config's.", metavar="N")] = None,
    trials: Annotated[
        int | None, typer.Option(help="In place of the config's. More are added to the old.", metavar="N")
    ] = None,
    storage: Storage = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Run a whole study from a config."""
    from nnclay.runs.config import load_config, with_options

    loaded, of_sweep = load_config(config), given(storage=storage, trials=trials)
    if of_sweep and loaded.sweep is None:
        raise InputError(f"--{min(of_sweep)} is for a sweep's trials, and {config} has no [sweep].")
    parsed = with_options(loaded, given(seed=seed, jobs=jobs, scheduler=scheduler), of_sweep)
    present(run_narrated(parsed, out, overwrite), parsed)
