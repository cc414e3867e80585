"""How long work talks: messages go to the "nnclay" logger, and progress to a callback."""

from __future__ import annotations

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

log = logging.getLogger("nnclay")
QUIET_SECONDS = 2.0  # work that ends sooner shows nothing
_SECONDS_BETWEEN_DETAILS, _SECONDS_BETWEEN_LINES, _LINE_WIDTH = 1.0, 5.0, 110

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all


class Detail(str):
    """A label for progress within one step of a job, such as a network's epochs."""


def silent(label: str, done: int, total: int) -> None:
    """The default: show nothing."""


_listener: ContextVar[Progress] = ContextVar("listener", default=silent)
_subject = ContextVar("subject", default="")


def report(label: str, done: int, total: int) -> None:
    """Tell whoever listens how far the present step has come. Training calls this without knowing who."""
    _listener.get()(Detail(label + _subject.get()), done, total)


@contextmanager
def reports_about(subject: str) -> Iterator[None]:
    """Add the subject to the label of each report, as in "epochs of the recipe deep"."""
    token = _subject.set(f" of {subject}{_subject.get()}")
    try:
        yield
    finally:
        _subject.reset(token)


@contextmanager
def reporting_to(progress: Progress) -> Iterator[None]:
    """Pass up to one `report` a second on to `progress`, once the work has taken a while."""
    next_at = time.monotonic() + QUIET_SECONDS

    def now_and_then(label: str, done: int, total: int) -> None:
        nonlocal next_at
        if time.monotonic() >= next_at:
            next_at = time.monotonic() + _SECONDS_BETWEEN_DETAILS
            progress(label, done, total)

    token = _listener.set(now_and_then)
    try:
        yield
    finally:
        _listener.reset(token)


class Count:
    """The latest progress under one label, with the time left at its pace so far."""

    def __init__(self) -> None:
        self.label, self.done, self.total = "", 0, 0
        self._first = self._latest = (0.0, 0)  # a time, and the steps that were done then

    def update(self, label: str, done: int, total: int) -> None:
        if label != self.label or done < self.done:
            self._first = self._latest = (time.monotonic(), done)
        elif done > self.done:
            self._latest = (time.monotonic(), done)
        self.label, self.done, self.total = label, done, total

    @property
    def time_left(self) -> str:
        """The time left in words, or an empty text if that cannot be told."""
        seconds, steps = (after - before for before, after in zip(self._first, self._latest, strict=True))
        if not steps:
            return ""
        left = (self.total - self.done) * seconds / steps - (time.monotonic() - self._latest[0])
        return f"about {left:.0f} s left" if left >= 1 else ""

    def __str__(self) -> str:
        if self.total == 1:
            return f"{self.label}: done" if self.done else self.label
        return ", ".join(filter(None, [f"{self.label}: {self.done} of {self.total}", self.time_left]))


class _TextProgress:
    """Shows progress on standard error once the work has taken a while.

    In a terminal or a notebook, each step rewrites one line.
    """

    def __init__(self) -> None:
        self._rewrites_its_line = sys.stderr.isatty() or "ipykernel" in sys.modules
        self._started = self._shown_at = time.monotonic()
        self._step, self._detail, self._is_step_shown = Count(), Count(), False

    def __call__(self, label: str, done: int, total: int) -> None:
        if isinstance(label, Detail):
            self._detail.update(label, done, total)
        elif (label, done) != (self._step.label, self._step.done):
            self._is_step_shown &= label == self._step.label
            self._step.update(label, done, total)
            self._detail = Count()
        else:
            return
        now, pause = time.monotonic(), 0.2 if self._rewrites_its_line else _SECONDS_BETWEEN_LINES
        is_due = now >= max(self._started + QUIET_SECONDS, self._shown_at + pause)
        if is_due or (self._is_step_shown and self._step.done == self._step.total):
            self._show()

    def _show(self) -> None:
        is_open = self._step.done < self._step.total
        parts = [self._step] if is_open or self._is_step_shown else []
        parts += [self._detail] if self._detail.label else []
        self._shown_at, self._is_step_shown = time.monotonic(), is_open
        text = f"{'; '.join(map(str, parts)) or 'Working'} ({self._shown_at - self._started:.0f} s)"
        if self._rewrites_its_line:
            text = f"\r{text:{_LINE_WIDTH}}"
        print(text, end="" if self._rewrites_its_line and is_open else "\n", file=sys.stderr, flush=True)

    def keep_alive(self, ended: threading.Event) -> None:
        """Until the work has `ended`, show its latest state whenever nothing has been shown for a while."""
        while not ended.wait(1.0):
            if time.monotonic() >= self._shown_at + _SECONDS_BETWEEN_LINES:
                self._show()


@contextmanager
def shown_progress(choice: bool | Progress) -> Iterator[Progress]:
    """Yield the callback that the `progress` argument of a call asks for."""
    if callable(choice) or not choice:
        yield choice if callable(choice) else silent
        return
    text, ended = _TextProgress(), threading.Event()
    threading.Thread(target=text.keep_alive, args=(ended,), daemon=True).start()
    try:
        yield text
    finally:
        ended.set()


@contextmanager
def verbosely(verbose: bool | int) -> Iterator[None]:
    """If `verbose`, show the progress of an estimator's fit on standard error."""
    if not verbose:
        yield
        return
    with shown_progress(True) as progress, reporting_to(progress):
        progress("Fitting", 0, 1)
        yield
        progress("Fitting", 1, 1)
