"""A Dask cluster as workers, watched so that a broken one cannot hang a job in silence."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future, InvalidStateError
from contextlib import contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker

from nnclay._version import __version__
from nnclay.errors import InputError
from nnclay.progress import log

_WATCH_SECONDS = 2.0


def _version_probe() -> Callable[[], str | None]:
    # Nested, so that it travels whole: a top-level function would have to be imported from nnclay there.
    def installed() -> str | None:
        import importlib

        try:
            return str(importlib.import_module("nnclay").__version__)
        except ImportError:
            return None

    return installed


def _sealed(task: Callable[[], Any]) -> Callable[[], Any]:
    """Wrap a task so that it is unpickled while it runs. A failed import then raises, and kills no worker."""
    content = cloudpickle.dumps(task)

    def run() -> Any:
        import pickle

        return pickle.loads(content)()

    return run


def _require_same_version(where: str, found: str | None) -> None:
    if found != __version__:
        has = "no nnclay" if found is None else f"nnclay {found}"
        raise InputError(
            f"{where} has {has}, and this is {__version__}. Install the same nnclay[cluster] there, "
            "and give the same command again."
        )


class Cluster:
    def __init__(self, client: Client, address: str) -> None:
        self._client, self._executor = client, client.get_executor(pure=False)
        self._checked: set[str] = set()
        self._threads: int | None = None
        self._lost = InputError(
            f"The cluster at {address} was lost or keeps failing. Give the same command again."
        )
        self._problem: InputError | None = None
        self._open: set[Future[Any]] = set()
        self.closed = threading.Event()
        _require_same_version(f"The Dask scheduler at {address}", client.run_on_scheduler(_version_probe()))
        self._look()

    def _look(self) -> None:
        threads = self._client.nthreads()
        if not threads and self._threads != 0:
            log.warning(
                "The scheduler has no workers%s; waiting for them.", " left" if self._threads else " yet"
            )
        self._threads = sum(threads.values())
        new = list(threads.keys() - self._checked)
        if new:
            for worker, found in self._client.run(_version_probe(), workers=new, on_error="ignore").items():
                _require_same_version(f"The Dask worker at {worker}", found)
                self._checked.add(worker)

    def watch(self) -> None:
        """Check the workers again and again. A problem fails every task that the job is waiting for."""
        while not self.closed.wait(_WATCH_SECONDS):
            try:
                if self._client.status == "closed":
                    raise self._lost
                with suppress(OSError, CancelledError, KeyError, RuntimeError):  # it may be reconnecting
                    self._look()
            except InputError as problem:
                self._problem = self._problem or problem
            for future in self._open.copy() if self._problem else ():
                with suppress(InvalidStateError):
                    future.set_exception(self._problem)

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        """Each task carries its data, so workers share no disk and a lost worker takes nothing with it."""
        ours: Future[Any] = Future()

        def pass_on(theirs: Future[Any]) -> None:
            with suppress(InvalidStateError):
                try:
                    ours.set_result(theirs.result())
                except (KilledWorker, CancelledError):
                    ours.set_exception(self._problem or self._lost)
                except ImportError as error:
                    advice = "Install the same nnclay[cluster] there"
                    ours.set_exception(
                        InputError(f"A Dask worker has no nnclay, or lacks a library ({error}). {advice}.")
                    )
                except Exception as error:
                    ours.set_exception(self._problem or error)

        self._open.add(ours)
        ours.add_done_callback(self._open.discard)
        self._executor.submit(_sealed(task)).add_done_callback(pass_on)
        return ours

    def capacity(self) -> int:
        return 2 * max(self._threads or 0, 2)


@contextmanager
def open_cluster(address: str) -> Iterator[Cluster]:
    try:
        client = Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`."
        ) from error
    with client:
        cluster = Cluster(client, address)
        threading.Thread(target=cluster.watch, daemon=True).start()
        try:
            yield cluster
        finally:
            cluster.closed.set()
