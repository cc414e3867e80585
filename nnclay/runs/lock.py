"""A lock on a folder. The operating system holds it, so it dies with its process and is never stale."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nnclay.errors import InputError
from nnclay.files import LOCK_FILE

if sys.platform == "win32":
    import msvcrt

    def _acquire(handle: int) -> None:
        msvcrt.locking(handle, msvcrt.LK_NBLCK, 1)

else:
    import fcntl

    def _acquire(handle: int) -> None:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)


def _try_lock(path: Path) -> int | None:
    handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    with suppress(BlockingIOError, PermissionError, FileNotFoundError):
        _acquire(handle)
        if os.path.samestat(os.fstat(handle), path.stat()):  # its last holder may have just removed it
            return handle
    os.close(handle)
    return None


@contextmanager
def locked(folder: Path, wait: bool = False) -> Iterator[None]:
    while (handle := _try_lock(folder / LOCK_FILE)) is None:
        if not wait:
            raise InputError(f"Another nnclay process is working in {folder}. Wait, or choose another --out.")
        time.sleep(0.1)
    try:
        yield
    finally:
        with suppress(OSError):  # Windows cannot remove an open file; there it stays, and does no harm
            if not os.fstat(handle).st_size:  # ours is empty, so one with content is the user's
                (folder / LOCK_FILE).unlink()
        os.close(handle)
