"""Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import logging
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from nnclay.tables.display import text_rows

if TYPE_CHECKING:
    from nnclay.studies.progress import Progress

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _harmless(text: str) -> str:
    """A cell's text must not steer the terminal."""
    return _CONTROL.sub("?", text)


def tell(text: str) -> None:
    print(_harmless(text), file=sys.stderr)


def warn(text: str) -> None:
    tell(f"warning: {text}")


def show(lines: Iterable[str]) -> None:
    width = min(110, shutil.get_terminal_size().columns)
    for line in map(_harmless, lines):
        print(
            textwrap.fill(line, width, subsequent_indent="  ", break_on_hyphens=False)
            if sys.stdout.isatty()
            else line
        )


def show_table(records: Sequence[Mapping[str, Any]]) -> None:
    """Aligned columns that are never cut or wrapped, so they survive a pipe."""
    rows = [[" ".join(_harmless(cell).split()) for cell in row] for row in text_rows(records)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rows.insert(1, ["-" * min(width, 40) for width in widths])
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (warn if record.levelno >= logging.WARNING else tell)(record.getMessage())


@contextmanager
def narrated() -> Iterator[Progress]:
    """Shows the library's messages, and yields a callback that draws progress bars."""
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
    )
    display = bars.Progress(
        *columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4
    )
    tasks: dict[str, bars.TaskID] = {}

    def advance(label: str, done: int, total: int) -> None:
        if label not in tasks:
            display.start()
            tasks[label] = display.add_task(label, total=total)
        display.update(tasks[label], completed=done)

    logger, handler = logging.getLogger("nnclay"), _Messages()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield advance
    finally:
        logger.removeHandler(handler)
        if tasks:
            display.stop()
