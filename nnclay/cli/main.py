"""The `nnclay` command. Bad input ends in one message and exit code 2, never a traceback."""

import io
import os
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from nnclay._version import __version__
from nnclay.cli import designing, training, using
from nnclay.cli.oedometer import oedometer
from nnclay.cli.terminal import tell
from nnclay.errors import InputError, missing_extra

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for command in (
    using.predict,
    using.models,
    using.describe,
    oedometer,
    training.train,
    training.run,
    training.sweep,
    training.sensitivity,
    training.compare,
    designing.calibrate,
    designing.curve,
    using.export,
    using.import_matlab,
):
    app.command()(command)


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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a pipe on Windows would otherwise be in a code page
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        try:
            app(arguments, prog_name="nnclay")
        finally:
            sys.stdout.flush()
    except InputError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        if (clearer := missing_extra(error)) is error:
            raise
        problem = str(clearer)
    except BrokenPipeError:  # the reader, such as head, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        cause = f"{error.strerror or error}" + f": {error.filename}" * bool(error.filename)
        problem = f"{cause}. Mend that and give the same command again."
    tell(f"error: {problem}")
    sys.exit(2)
