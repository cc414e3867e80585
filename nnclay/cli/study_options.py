"""What the commands that run a study share: from options to a config, and from a run to the terminal."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nnclay.cli import options as o
from nnclay.cli.help import MODEL, RUNNING
from nnclay.cli.terminal import progress_bars, show, show_table, tell
from nnclay.errors import counted

if TYPE_CHECKING:
    from nnclay.runs.config import Config
    from nnclay.runs.run import Run
    from nnclay.sitework.comparison import Comparison

Split = Annotated[
    str,
    typer.Option(help="Keep soils whole, or split random rows as the thesis did.", metavar="soils|rows"),
]
Credit = Annotated[
    str | None,
    typer.Option(help="Who made the data; it is kept in the model.", metavar="TEXT", rich_help_panel=MODEL),
]
Storage = Annotated[
    str | None,
    typer.Option(
        metavar="URL", help="postgresql://…, to share the study between processes.", rich_help_panel=RUNNING
    ),
]


def given(**settings: Any) -> dict[str, Any]:
    return {name: value for name, value in settings.items() if value is not None}


def _share_or_file(test: str | None) -> float | str | None:
    if test is not None and not Path(test).is_file():
        with suppress(ValueError):
            return float(test[:-1]) / 100 if test.endswith("%") else float(test)
    return test


def study_config(arguments: dict[str, Any], **sections: Any) -> "Config":
    """`arguments` are those of a command, which all name the shared ones alike."""
    from nnclay.runs.config import parse_config

    reading = o.read_options(arguments)
    data = given(
        table=arguments["table"],
        targets=arguments["targets"],
        inputs=o.listed(arguments["inputs"]),
        group=arguments["group"],
        gaps=arguments.get("gaps"),
        slips=arguments.get("slips"),
        optional=o.listed(arguments.get("optional")),
        weight=arguments.get("weight"),
        site=arguments.get("site"),
        folds=arguments.get("folds"),
        fold=arguments.get("fold"),
        time=arguments.get("time"),
        test=_share_or_file(arguments.get("test")),
        rising=o.listed(arguments.get("rising")),
        falling=o.listed(arguments.get("falling")),
        design=arguments["design"],
        integers=o.listed(arguments["integers"]),
        continuous=o.listed(arguments["continuous"]),
        categorical=o.listed(arguments["categorical"]),
        ratios=arguments["ratios"],
        soil=arguments["soil"],
        drop_impossible=arguments.get("drop_impossible"),
        lower_bounds=arguments.get("lower_bounds"),
        intrinsic=arguments["intrinsic"],
        within=arguments["within"],
        credit=arguments.get("credit"),
        sheet=reading.sheet,
        map=reading.map,
        set=reading.set,
        decimal=reading.decimal,
        encoding=reading.encoding,
    )
    shared = given(**{name: arguments.get(name) for name in ("seed", "jobs", "scheduler")})
    return parse_config({"data": data, **shared, **sections}, "Options")


def run_folder(out: Path | None, table: list[str], command: str) -> Path:
    return out or Path("runs", f"{Path(table[0]).stem.strip('-') or 'input'}-{command}")


def run_narrated(config: "Config", out: Path | None, overwrite: bool) -> "Run":
    from nnclay.runs.study import run_study

    return narrated(partial(run_study, config, out, overwrite=overwrite, reuse=False), config)


def narrated(work: Callable[..., "Run"], config: "Config") -> "Run":
    with progress_bars() as progress:
        try:
            done = work(progress=progress)
        except KeyboardInterrupt:
            tell(
                "Interrupted. Finished trials are kept; the same command continues."
                if config.sweep
                else "Interrupted."
            )
            raise
    if done.folder is not None:
        tell(f"Results are in {done.folder}. Open {done.folder / 'report.html'} in a browser.")
    return done


def _show_ranking(comparison: "Comparison", rated: bool) -> None:
    from nnclay.report.cells import leading_records
    from nnclay.sitework.comparison import NETWORK

    leaders = leading_records(comparison, rated)
    show_table(leaders)
    lines = [f"Skipped {NETWORK}: {comparison.skipped[NETWORK]}."] if NETWORK in comparison.skipped else []
    more, skipped = len(comparison.ranking) - len(leaders), len(comparison.skipped.keys() - {NETWORK})
    if more or skipped:
        lines.append(f"{counted(more, 'more model')} ranked, and {skipped} skipped; --csv lists them all.")
    show(["", *lines, ""])


def present(done: "Run", config: "Config") -> None:
    from nnclay.report.cells import as_typed, effect_records
    from nnclay.report.sweep_views import VIEWS
    from nnclay.report.thesis_tables import beside_the_thesis

    if "sweep" in done.metrics and config.sweep is not None:
        view = VIEWS[config.sweep.kind]
        show([view.heading])
        show_table(as_typed(view.table(done.metrics["sweep"])[: view.terminal_rows], config.spellings))
        show([*filter(None, [view.rule(done.metrics["sweep"]), view.footnote]), ""])
    findings = done.fresh
    if findings is not None and config.sensitivity is not None:
        show_table(effect_records(findings.effects, brief=True))
        show([findings.about_the_effects, ""])
    if findings is not None and config.compare_only:
        for comparison in findings.comparisons:
            _show_ranking(comparison, findings.selection.data.is_about_soil)
    for title, records in beside_the_thesis(done.metrics).items():
        show([title])
        show_table(records)
        show([""])
    show(done.metrics["verdict"])
