"""The `nnclay` command. Bad input ends in one message and exit code 2, never a traceback."""

import io
import os
import sys
from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from nnclay._version import __version__
from nnclay.cli.calibrate import calibrate
from nnclay.cli.compare import compare
from nnclay.cli.curve import curve
from nnclay.cli.describe import describe
from nnclay.cli.evaluate import evaluate
from nnclay.cli.export import export
from nnclay.cli.help import Command, Commands
from nnclay.cli.import_matlab import import_matlab
from nnclay.cli.models import models
from nnclay.cli.oedometer import oedometer
from nnclay.cli.predict import predict
from nnclay.cli.retrain import retrain
from nnclay.cli.run import run
from nnclay.cli.sensitivity import sensitivity
from nnclay.cli.settle import settle
from nnclay.cli.suggest import suggest
from nnclay.cli.sweep import sweep
from nnclay.cli.terminal import library_messages, tell
from nnclay.cli.train import train
from nnclay.errors import InputError, missing_extra
from nnclay.files import users_name_for

app = typer.Typer(
    cls=Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 120},
)
_BY_JOB: dict[str, list[Callable[..., None]]] = {
    "Predict": [predict, evaluate, settle, curve, models],
    "Read your tests": [describe, oedometer],
    "Work with a few tests": [compare, calibrate],
    "Train": [train, sweep, retrain, sensitivity, suggest, run],
    "Move models in and out": [export, import_matlab],
}
for job, commands in _BY_JOB.items():
    for command in commands:
        app.command(cls=Command, rich_help_panel=job)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nnclay {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Predict how clays compress and swell from index tests."""


def main(arguments: Sequence[str] | None = None) -> None:
    # A notebook passes on its own backend, which may not be installed here. Commands draw only to files.
    os.environ.pop("MPLBACKEND", None)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows would otherwise be in a code page
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            with library_messages():
                app(arguments, prog_name="nnclay")
        finally:
            sys.stdout.flush()
    except InputError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        clearer = missing_extra(error)
        if clearer is error:
            raise
        problem = str(clearer)
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        cause = (
            f"{error.strerror}: {users_name_for(error.filename)}"
            if error.filename
            else error.strerror or error
        )
        problem = f"{cause}. Mend that and give the same command again."
    tell(f"error: {problem}")
    sys.exit(2)
