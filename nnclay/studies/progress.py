"""How studies talk while they work: messages go to the "nnclay" logger, progress to a callback."""

from __future__ import annotations

import logging
from collections.abc import Callable

log = logging.getLogger("nnclay")

Progress = Callable[[str, int, int], None]  # what is being done, steps finished, steps in all


def silent(label: str, done: int, total: int) -> None:
    """The default: show nothing."""
