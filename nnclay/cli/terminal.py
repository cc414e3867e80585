"""Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import io
import logging
import shutil
import sys
import textwrap
import threading
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TextIO

import numpy as np

from nnclay.cli.layout import Rows, aligned, fitted, width_of, with_footnotes
from nnclay.display import printable, rounded, text_rows
from nnclay.errors import counted, listing
from nnclay.progress import QUIET_SECONDS, Count, Detail, Progress, shown_progress
from nnclay.tables.writing.writer import NumberCells, Piece

_WIDEST, _SHOWN_ROWS = 120, 50
_LABEL_COLUMNS = 1  # always shown, to tell the rows apart


def _room() -> int:
    return min(_WIDEST, shutil.get_terminal_size().columns)


def _print(text: str, stream: TextIO) -> None:
    for line in printable(text).split("\n"):
        fits = not stream.isatty() or len(line) <= _room()
        print(
            line
            if fits
            else textwrap.fill(
                line, _room(), subsequent_indent="  ", break_on_hyphens=False, break_long_words=False
            ),
            file=stream,
        )


class PrintableOutput(io.StringIO):
    """Standard output, for CSV that goes to a terminal."""

    def write(self, text: str) -> int:
        return sys.stdout.write(printable(text))


def tell(text: str) -> None:
    _print(text, sys.stderr)


def warn(text: str) -> None:
    tell(f"warning: {text}")


def show(lines: Iterable[str]) -> None:
    for line in lines:
        _print(line, sys.stdout)


def _cells(records: Sequence[Mapping[str, Any]]) -> Rows:
    return [[" ".join(printable(cell).split()) for cell in row] for row in text_rows(records)]


def show_table(records: Sequence[Mapping[str, Any]]) -> None:
    """Print records as a table that fits the terminal, with notes beneath.

    In a pipe, each record is one line.
    """
    if not sys.stdout.isatty():
        show(aligned(_cells(records)))
        return
    rows, notes = with_footnotes(_cells(records))
    show([*fitted(rows, _room()), *(["", *notes] if notes else [])])


def _readable(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    return rounded(value) if isinstance(value, float) and value == value else value


def _first_records(pieces: Iterable[Piece]) -> tuple[list[dict[str, Any]], int]:
    """The first rows of all the pieces, rounded for reading, and the number of rows in all."""
    records, total = list[dict[str, Any]](), 0
    for piece in pieces:
        columns = {
            name: column.cells if isinstance(column, NumberCells) else column
            for name, column in piece.items()
        }
        count = len(next(iter(columns.values())))
        for row in range(min(count, _SHOWN_ROWS - len(records))):
            records.append({name: _readable(column[row]) for name, column in columns.items()})
        total += count
    return records, total


def show_rows(pieces: Iterable[Piece], results: Collection[str]) -> None:
    """Show the first rows of a result, rounded, with as many other columns as there is room for."""
    records, total = _first_records(pieces)
    others, hidden = [name for name in records[0] if name not in (*results, "note")], list[str]()
    bounds = {name: name[-2:] for name in results if name.endswith(("_lo", "_hi"))}
    if len(bounds) == 2 and width_of(_cells(records)) > _room() and not set(bounds.values()) & set(others):
        records = [{bounds.get(name, name): value for name, value in record.items()} for record in records]
    while len(others) > _LABEL_COLUMNS and width_of(with_footnotes(_cells(records))[0]) > _room():
        hidden.insert(0, others.pop())
        for record in records:
            del record[hidden[0]]
    show_table(records)
    left_out = [counted(total - len(records), "more row")] if total > len(records) else []
    if left_out or hidden:
        show(["", f"Not shown: {listing(left_out + hidden)}. -o FILE or a pipe gets everything."])


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        (warn if record.levelno >= logging.WARNING else tell)(record.getMessage())


@contextmanager
def library_messages() -> Iterator[None]:
    logger, handler = logging.getLogger("nnclay"), _Messages()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Yield a progress callback that draws bars on a terminal, or else prints a line now and then."""
    if not sys.stderr.isatty():
        with shown_progress(True) as progress:
            yield progress
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn("{task.completed}/{task.total}"),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.fields[left]}"),
    )
    display = bars.Progress(
        *columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=4
    )
    tasks: dict[str, tuple[bars.TaskID, Count]] = {}
    status, detail = display.add_task("Working", total=None, left=""), Count()  # its clock never stands still
    late_start = threading.Timer(QUIET_SECONDS, display.start)

    def advance(label: str, done: int, total: int) -> None:
        if isinstance(label, Detail):
            detail.update(label, done, total)
            display.update(status, left=str(detail))
            return
        if label not in tasks:
            tasks[label] = display.add_task(label, total=total, left=""), Count()
        task, count = tasks[label]
        if done > count.done:
            display.update(status, left="")
        count.update(label, done, total)
        display.update(task, completed=done, left=count.time_left)
        display.start()

    try:
        late_start.start()
        yield advance
    finally:
        late_start.cancel()
        display.remove_task(status)
        if display.live.is_started:
            display.stop()
