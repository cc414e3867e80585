"""Where work runs: in this process, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import math
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from queue import Empty
from typing import Any, TypeVar

from nnclay.errors import InputError
from nnclay.progress import QUIET_SECONDS, Progress, log, reporting_to, silent

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_to_parent: list[Any] = []  # in a worker process, this holds the queue for its reports


def _run_now(task: Callable[[], Result]) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(task())
    return future


@dataclass(frozen=True)
class Workers:
    submit: Callable[[Callable[[], Any]], Future[Any]] = _run_now
    capacity: Callable[[], int] = lambda: 1  # how many tasks keep them busy
    progress: Progress = silent
    relay: Callable[[], None] = lambda: None  # passes on what the workers have reported about their tasks

    def wait_for_any(self, futures: Sequence[Future[Any]]) -> None:
        """Wait until one of the unfinished `futures` is done, but for a second at most."""
        wait([future for future in futures if not future.done()], 1.0, FIRST_COMPLETED)
        self.relay()

    def results(self, label: str, futures: Sequence[Future[Result]]) -> list[Result]:
        """Wait for the results of tasks that were submitted, and show their progress."""
        shown = None
        while shown != len(futures):
            done = sum(future.done() for future in futures)
            if done != shown:
                self.progress(label, done, len(futures))
            shown = done
            self.wait_for_any(futures)
        return [future.result() for future in futures]

    def map(self, label: str, tasks: Sequence[Callable[[], Result]]) -> list[Result]:
        futures: list[Future[Result]] = []
        for task in tasks:
            self.progress(label, sum(future.done() for future in futures), len(tasks))
            futures.append(self.submit(task))
        return self.results(label, futures)


class _Relay:
    """Passes on one worker's reports at a time, since those of several would seem to go back and forth."""

    def __init__(self, reports: Any, progress: Progress) -> None:
        self._reports, self._progress = reports, progress
        self._followed, self._heard_at = 0, -math.inf

    def __call__(self) -> None:
        with suppress(Empty):
            while True:
                worker, *progress = self._reports.get_nowait()
                if worker == self._followed or time.monotonic() > self._heard_at + QUIET_SECONDS:
                    self._followed, self._heard_at = worker, time.monotonic()
                    self._progress(*progress)


def _reporting(task: Callable[[], Result]) -> Result:
    """Run a task in a worker process, and send its reports to the parent."""
    with reporting_to(lambda *progress: _to_parent[0].put((os.getpid(), *progress))):
        return task()


def _follow_parent(parent: int, reports: Any) -> None:
    """Set up a worker process so that it leaves Ctrl-C to its parent, and ends when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    from joblib.externals.loky import process_executor

    # loky would take the import of PyTorch for a leak, and restart the worker with a warning.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
    _to_parent.append(reports)
    log.addHandler(logging.NullHandler())
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform != "win32":  # there a process keeps its parent's number for good
        threading.Thread(target=watch, daemon=True).start()


def _let_loky_kill() -> None:
    """Stop loky from looking for a worker's children, which hangs without psutil or pgrep. Ours have none."""
    from joblib.externals.loky import process_executor
    from joblib.externals.loky.backend import utils

    def kill(process: Any) -> None:
        with suppress(ProcessLookupError):
            os.kill(process.pid, signal.SIGKILL)
        process.join()

    if sys.platform != "win32" and utils.psutil is None and shutil.which("pgrep") is None:
        process_executor.kill_process_tree = kill


@contextmanager
def _pool(jobs: int, progress: Progress) -> Iterator[Workers]:
    # Unlike multiprocessing's, this pool works from scripts without a __main__ guard, and from notebooks.
    from joblib.externals.loky import ProcessPoolExecutor
    from joblib.externals.loky.backend import get_context

    _let_loky_kill()
    reports = get_context().Queue()
    pool = ProcessPoolExecutor(
        jobs, initializer=_follow_parent, initargs=(os.getpid(), reports), env=_ONE_THREAD
    )
    try:
        yield Workers(partial(pool.submit, _reporting), lambda: 2 * jobs, progress, _Relay(reports, progress))
    except BrokenExecutor as error:
        raise InputError(
            "A worker process died, perhaps because memory ran out. Give the same command again."
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def usable_cores() -> int:
    """The number of cores that this process may use, which in a container may be fewer than the machine's."""
    from joblib import cpu_count

    return int(cpu_count())


@contextmanager
def open_workers(
    jobs: int = 1, scheduler: str | None = None, progress: Progress = silent
) -> Iterator[Workers]:
    """Start `jobs` worker processes, one for each core if that is −1, or connect to a Dask scheduler."""
    jobs = usable_cores() if jobs == -1 else jobs
    if scheduler:
        from nnclay.studies.cluster import open_cluster

        with open_cluster(scheduler) as cluster:
            yield Workers(cluster.submit, cluster.capacity, progress)
    elif jobs == 1:
        with reporting_to(progress):
            yield Workers(progress=progress)
    else:
        with _pool(jobs, progress) as workers:
            yield workers
