"""Where work runs: in this process, in a pool of processes, or on a Dask cluster."""

from __future__ import annotations

import logging
import os
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, TypeVar

from nnclay.errors import InputError
from nnclay.studies.progress import Progress, log, silent

Result = TypeVar("Result")
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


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
    """Set up a worker process so that it leaves Ctrl-C to its parent, and ends when the parent does."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    from joblib.externals.loky import process_executor

    # loky would take the import of PyTorch for a leak, and restart the worker with a warning.
    process_executor._MAX_MEMORY_LEAK_SIZE = sys.maxsize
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

    _let_loky_kill()
    pool = ProcessPoolExecutor(jobs, initializer=_follow_parent, initargs=(os.getpid(),), env=_ONE_THREAD)
    try:
        yield Workers(pool.submit, lambda: 2 * jobs, progress)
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
        yield Workers(progress=progress)
    else:
        with _pool(jobs, progress) as workers:
            yield workers
