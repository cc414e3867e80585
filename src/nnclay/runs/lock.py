"""A lock on a folder. The operating system holds it, so it dies with its process and is never stale."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nnclay.errors import InputError

LOCK_FILE = ".lock"

if sys.platform == "win32":
    import msvcrt

    def _acquire(handle: int) -> None:
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _acquire(handle: int) -> None:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    handle = os.open(folder / LOCK_FILE, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        while True:
            try:
                _acquire(handle)
                break
            except (BlockingIOError, PermissionError):
                if not wait:
                    raise InputError(
                        f"Another nnclay process is working in {folder}. Wait, or choose another --out."
                    ) from None
                time.sleep(0.1)
        yield
    finally:
        os.close(handle)
