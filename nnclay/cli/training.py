"""Commands that run a study. Each turns its options into a config."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import narrated, show, show_table, tell
from nnclay.errors import InputError
from nnclay.tables.writer import from_records

if TYPE_CHECKING:
    from nnclay.runs.config import Config
    from nnclay.runs.run import Run

Split = Annotated[str, typer.Option(help="soils, or rows for the thesis's own (flattering) random split.")]
Credit = Annotated[str | None, typer.Option(help="Who made the data; it is kept in the model.")]
Storage = Annotated[
    str | None, typer.Option(metavar="URL", help="postgresql://…, to share the study between processes.")
]


def _given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _config(arguments: dict[str, Any], **sections: Any) -> "Config":
    """`arguments` are those of a command, which all name the shared ones alike."""
    from nnclay.runs.config import parse_config

    reading = o.read_options(arguments)
    data = _given(
        table=arguments["table"],
        targets=arguments["targets"],
        inputs=o.listed(arguments["inputs"]),
        group=arguments["group"],
        gaps=arguments["gaps"],
        optional=o.listed(arguments.get("optional")),
        weight=arguments.get("weight"),
        site=arguments["site"],
        rising=o.listed(arguments["rising"]),
        falling=o.listed(arguments["falling"]),
        drop_impossible=arguments["drop_impossible"],
        lower_bounds=arguments["lower_bounds"],
        intrinsic=arguments["intrinsic"],
        within=arguments["within"],
        credit=arguments.get("credit"),
        sheet=reading.sheet,
        map=reading.map,
        set=reading.set,
        decimal=reading.decimal,
        encoding=reading.encoding,
    )
    shared = _given(seed=arguments["seed"], jobs=arguments["jobs"], scheduler=arguments.get("scheduler"))
    return parse_config({"data": data, **shared, **sections}, "Options")


def _folder(out: Path | None, table: list[str], command: str) -> Path:
    return out or Path("runs", f"{Path(table[0]).stem.strip('-') or 'input'}-{command}")


def _run(config: "Config", out: Path | None, overwrite: bool) -> "Run":
    from nnclay.runs.study import run_study

    with narrated() as progress:
        try:
            done = run_study(config, out, overwrite=overwrite, progress=progress, reuse=False)
        except KeyboardInterrupt:
            tell(
                "Interrupted." + " Finished trials are kept; the same command continues." * bool(config.sweep)
            )
            raise
    if done.folder is not None:
        tell(f"Results are in {done.folder}. Open {done.folder / 'report.html'} in a browser.")
    return done


def _present(done: "Run", config: "Config") -> None:
    from nnclay.report.cells import effect_records, ranking_records

    if "sweep" in done.metrics:
        grid = "The best size for each pair of transfer functions, as in Table 12-2 of the thesis:"
        show([grid if config.sweep and config.sweep.grid else "The best trials (a lower score is better):"])
        show_table(done.metrics["sweep"]["leaders"])
        show([""])
    if done.fresh is not None and config.sensitivity is not None:
        show_table(effect_records(done.fresh.effects))
        show(
            [
                f"Mean ± deviation over {config.sensitivity.repeats} splits, of {done.fresh.effects_model}.",
                "",
            ]
        )
    for comparison in done.fresh.comparisons if done.fresh is not None and config.compare_only else ():
        show_table(ranking_records(comparison))
        show(["", *comparison.skipped_lines(), ""])
    show(done.metrics["verdict"])


def run(
    config: Annotated[str, typer.Argument(help="A TOML file, or a bundled study such as swell-pressure.")],
    out: o.Out = None,
    overwrite: o.Overwrite = False,
    seed: Annotated[int | None, typer.Option(help="In place of the config's.")] = None,
    jobs: Annotated[int | None, typer.Option(help="In place of the config's.")] = None,
    trials: Annotated[
        int | None, typer.Option(help="In place of the config's. More are added to the old.")
    ] = None,
    storage: Storage = None,
    scheduler: o.Scheduler = None,
) -> None:
    """Run a whole study from a config."""
    from nnclay.runs.config import load_config, parse_config

    settings = load_config(config).model_dump(exclude_none=True) | _given(
        seed=seed, jobs=jobs, scheduler=scheduler
    )
    for name, value in _given(storage=storage, trials=trials).items():
        if "sweep" not in settings:
            raise InputError(f"--{name} is for a sweep's trials, and {config} has no [sweep].")
        settings["sweep"][name] = value
    parsed = parse_config(settings, "Options")
    _present(_run(parsed, out, overwrite), parsed)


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
    optional: o.Optional = None,
    weight: o.Weight = None,
    trainer: Annotated[
        str, typer.Option(help="default (the ensemble), or one network by lm, bayes or torch.")
    ] = "default",
    hidden: Annotated[
        str | None, typer.Option(metavar="N,N", help="That network's neurons per hidden layer.")
    ] = None,
    device: Annotated[str | None, typer.Option(help="For the torch trainer: cpu, cuda or auto.")] = None,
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
    sizes = (
        None
        if hidden is None
        else [int(size) if size.isdecimal() else size for size in o.listed(hidden) or ()]
    )
    config = _config(locals(), model=_given(level=level, trainer=trainer, hidden=sizes, device=device))
    _present(_run(config, _folder(out, table, "train"), overwrite), config)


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
        str | None, typer.Option(metavar="thesis", help="The 189 networks of the thesis.")
    ] = None,
    trials: Annotated[int | None, typer.Option(help="Search with this many trials.")] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Start no trial after this time.")
    ] = None,
    metric: Annotated[str, typer.Option(help="What ranks the trials: rmse, mae or log-rmse.")] = "rmse",
    keep: Annotated[
        str,
        typer.Option(
            help="Export the winner, or the best of it, a mix of the top trials and the default.",
            metavar="winner|best",
        ),
    ] = "winner",
    trainers: Annotated[
        str | None, typer.Option(metavar="A,B", help="Search only these of lm, bayes, torch.")
    ] = None,
    split: Split = "soils",
    storage: Storage = None,
    device: Annotated[str | None, typer.Option(help="For the torch trainer: cpu, cuda or auto.")] = None,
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
    """Search for the best single network. The same command continues it, or adds trials with a larger
    --trials."""
    section = _given(
        grid=grid, trials=trials, trainers=o.listed(trainers), split=split, storage=storage, device=device
    )
    section |= _given(timeout=timeout, metric=metric, keep=keep)
    config = _config(locals(), model=_given(level=level), sweep=section)
    _present(_run(config, _folder(out, table, "sweep"), overwrite), config)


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
    optional: o.Optional = None,
    weight: o.Weight = None,
    repeats: Annotated[int, typer.Option(help="How many splits each figure rests on.")] = 5,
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
    config = _config(locals(), model=_given(level=level), sensitivity=section)
    _present(_run(config, _folder(out, table, "sensitivity"), overwrite), config)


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
    config = _config(locals(), compare_only=True)
    done = _run(config, out, overwrite)
    if not csv:
        _present(done, config)
        return
    o.emit([from_records(done.metrics["comparison"])], None)
    for comparison in done.fresh.comparisons if done.fresh else ():
        for line in comparison.skipped_lines():
            tell(line)
