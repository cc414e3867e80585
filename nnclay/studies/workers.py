"""Where work runs: in this process, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from nnclay.errors import InputError
from nnclay.studies.progress import Progress, log, silent

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def _run_now(task: Callable[[], Result]) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(task())
    return future


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Callable[[], Any]], Future[Any]] = _run_now
    capacity: Callable[[], int] = lambda: 1  # how many tasks keep them busy
    progress: Progress = silent

    def map(self, label: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        futures: list[Future[Result]] = []
        for task in tasks:
            self.progress(label, sum(future.done() for future in futures), len(tasks))
            futures.append(self.submit(task))
        for _ in as_completed(futures):
            self.progress(label, sum(future.done() for future in futures), len(tasks))
        return [future.result() for future in futures]


def _follow_parent(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and never outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # there a process keeps its parent's number for good
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(jobs: int, progress: Progress) -> Iterator[Workers]:
    # Unlike multiprocessing's, this pool works from scripts without a __main__ guard, and from notebooks.
    from joblib.externals.loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(jobs, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield Workers(pool.submit, lambda: 2 * jobs, progress)
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, perhaps for want of memory. Give the same command again."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _cluster(address: str, progress: Progress) -> Iterator[Workers]:
    from distributed import Client, KilledWorker

    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from error
    with client:
        if not (threads := sum(client.nthreads().values())):
            log.warning("The scheduler has no workers yet; waiting for them.")
        counted_at = time.monotonic()

        def capacity() -> int:
            nonlocal threads, counted_at
            if time.monotonic() > counted_at + 5 and client.status == "running":  # workers come and go
                threads, counted_at = sum(client.nthreads().values()), time.monotonic()
            return 2 * max(threads, 2)

        try:
            # Each task carries its data, so workers share no disk and a lost worker takes nothing with it.
            yield Workers(client.get_executor(pure=False).submit, capacity, progress)
        except (KilledWorker, CancelledError) as error:
            raise InputError(
                f"The cluster at {address} was lost or keeps failing. Give the same command again."
            ) from error


@contextmanager
def open_workers(
    jobs: int = 1, scheduler: str | None = None, progress: Progress = silent
) -> Iterator[Workers]:
    """`jobs` of −1 means one per core."""
    jobs = (os.cpu_count() or 1) if jobs == -1 else jobs
    if scheduler is None and jobs == 1:
        yield Workers(progress=progress)
        return
    with _cluster(scheduler, progress) if scheduler else _pool(jobs, progress) as workers:
        yield workers
