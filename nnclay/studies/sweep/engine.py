"""Runs a plan's trials until the store holds them all."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from functools import partial
from typing import Any

from nnclay.studies.sweep.plan import Plan, Trial
from nnclay.studies.sweep.store import Store
from nnclay.studies.sweep.tasks import Failure, guarded
from nnclay.studies.workers import Workers

_POLL_SECONDS = 0.2
_SNAPSHOT_SECONDS = 0.5


def _completed(plan: Plan, trial: Trial, results: list[Any]) -> Trial:
    failure = next((result for result in results if isinstance(result, Failure)), None)
    if failure is None:
        score, details = plan.combine(results)
        if all(map(math.isfinite, [score, *details.values()])):
            return replace(trial, score=score, details=details)
    return replace(trial, details={"reason": failure.reason if failure else "The error is not finite."})


def run_trials(
    plan: Plan, store: Store, workers: Workers, snapshot: Callable[[list[Trial]], None]
) -> list[Trial]:
    """`snapshot` gets the finished trials now and then, and once more however the sweep ends."""
    waiting = [number for number in range(plan.count) if number not in store.finished]
    running: dict[int, tuple[Trial, list[Future[Any]]]] = {}
    unbroken, snapshot_at = 0, time.monotonic()

    def in_order() -> list[Trial]:
        return [store.finished[number] for number in sorted(store.finished)]

    try:
        while len(store.finished) < plan.count:
            workers.progress("Trials", len(store.finished), plan.count)
            while unbroken in store.finished:
                unbroken += 1
            for number in waiting.copy():
                if plan.needs(number) > unbroken or len(running) >= workers.capacity():
                    break
                if store.claim(number):
                    trial = plan.draw(number, store.finished)
                    running[number] = (
                        trial,
                        [workers.submit(partial(guarded, task)) for task in plan.tasks(trial)],
                    )
                if number in running or number in store.finished:
                    waiting.remove(number)
            if not running:  # other processes hold the trials that are left, or those they depend on
                time.sleep(_POLL_SECONDS)
                store.refresh()
            elif not any(all(future.done() for future in futures) for _, futures in running.values()):
                wait(
                    [f for _, futures in running.values() for f in futures if not f.done()],
                    1.0,
                    FIRST_COMPLETED,
                )
            for number, (trial, futures) in list(running.items()):
                if all(future.done() for future in futures):
                    store.record(_completed(plan, trial, [future.result() for future in futures]))
                    del running[number]
            if store.finished and time.monotonic() > snapshot_at + _SNAPSHOT_SECONDS:
                snapshot(in_order())
                snapshot_at = time.monotonic()
        workers.progress("Trials", plan.count, plan.count)
    finally:
        if store.finished:
            snapshot(in_order())
    return in_order()
