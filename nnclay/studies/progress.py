"""How studies talk while they work: messages go to the "nnclay" logger, progress to a callback."""

from __future__ import annotations

import logging
import sys
import time
from collections.abc import Callable

log = logging.getLogger("nnclay")
_QUIET_SECONDS, _SECONDS_BETWEEN_LINES, _LINE_WIDTH = 2.0, 10.0, 70

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all


def silent(label: str, done: int, total: int) -> None:
    """The default: show nothing."""


class _TextProgress:
    """Shows progress on standard error once the work has taken a while, on one line in a terminal
    or notebook.
    """

    def __init__(self) -> None:
        self._rewrites_its_line = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._started = time.monotonic()
        self._next_at, self._shown = self._started + _QUIET_SECONDS, ("", 0)

    def __call__(self, label: str, done: int, total: int) -> None:
        now = time.monotonic()
        ends_a_line = done == total and label == self._shown[0]
        if (label, done) == self._shown or (now < self._next_at and not ends_a_line):
            return
        text = f"{label}: {done} of {total}, {now - self._started:.0f} s"
        if self._rewrites_its_line:
            text = f"\r{text:{_LINE_WIDTH}}"
        print(text, end="" if self._rewrites_its_line and done < total else "\n", file=sys.stderr, flush=True)
        self._next_at = now + (0.2 if self._rewrites_its_line else _SECONDS_BETWEEN_LINES)
        self._shown = (label, done)


def progress_for(choice: bool | Progress) -> Progress:
    """The callback that the `progress` argument of a call asks for."""
    if callable(choice):
        return choice
    return _TextProgress() if choice else silent
