"""Runs a plan's trials until the store holds them all, or the time is up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from nnclay.errors import counted
from nnclay.studies.progress import log
from nnclay.studies.sweep.plan import Plan, Tasks, Trial
from nnclay.studies.sweep.store import Store
from nnclay.studies.sweep.tasks import Failure, guarded
from nnclay.studies.workers import Workers

_POLL_SECONDS = 0.2
_SNAPSHOT_SECONDS = 0.5


def _next_step(plan: Plan, trial: Trial, results: list[Any], store: Store) -> Trial | Tasks:
    failure = next((result for result in results if isinstance(result, Failure)), None)
    if failure:
        return trial.failed(failure.reason)
    step = plan.advance(trial, results, store.finished) if trial.state == "running" else trial
    if (
        isinstance(step, Trial)
        and step.score is not None
        and not all(map(math.isfinite, [step.score, *step.details.values()]))
    ):
        return step.failed("The error is not finite.")
    return step


def run_trials(
    plan: Plan,
    store: Store,
    workers: Workers,
    snapshot: Callable[[list[Trial]], None],
    timeout: float | None = None,
    after_trial: Callable[[Trial], bool] = lambda trial: False,
) -> list[Trial]:
    """`snapshot` gets the finished trials now and then, and once more however the sweep ends.

    No trial starts after `timeout` seconds, or once `after_trial` has returned True.
    """
    count = max(plan.count, max(store.finished, default=-1) + 1)
    waiting = [number for number in range(count) if number not in store.finished]
    running: dict[int, tuple[Trial, list[Future[Any]]]] = {}
    unbroken, snapshot_at = 0, time.monotonic()
    deadline = snapshot_at + (timeout or math.inf)

    def advance(trial: Trial, futures: list[Future[Any]]) -> None:
        step = _next_step(plan, trial, [future.result() for future in futures], store)
        if isinstance(step, Trial):
            step = replace(step, ended=datetime.now())
            store.record(step)
            running.pop(trial.number, None)
            if after_trial(step):
                waiting.clear()
        else:
            running[trial.number] = (
                trial,
                futures + [workers.submit(partial(guarded, task)) for task in step],
            )

    def start(first: int) -> bool:
        """Start that trial and those that share its tasks. Returns False if there is nothing more to try."""
        numbers = [number for number in plan.together_with(first) if number in waiting]
        claimed = [number for number in numbers if store.claim(number)]
        waiting[:] = [number for number in waiting if number not in claimed and number not in store.finished]
        for number in claimed:
            drawn = plan.draw(number, store.finished)
            if drawn is None:
                return False
            drawn = replace(drawn, started=datetime.now())
            if claimed[0] in running:
                running[number] = (drawn, running[claimed[0]][1])
            else:
                advance(drawn, [])
        return True

    try:
        while running or waiting:
            workers.progress("Trials", len(store.finished), count)
            while unbroken in store.finished:
                unbroken += 1
            before = len(store.finished)
            for number in waiting.copy():
                if store.finished and time.monotonic() > deadline:
                    waiting.clear()
                batches = len({id(futures[0]) for _, futures in running.values()})
                if not waiting or plan.needs(number) > unbroken or batches >= workers.capacity():
                    break
                if number in waiting and not start(number):
                    log.info("The sampler has nothing more to try after %s.", counted(number, "trial"))
                    store.release(number)
                    waiting.clear()
                    count = number
            if waiting and not running and len(store.finished) == before:
                time.sleep(_POLL_SECONDS)  # other processes hold the trials that are left, or those they need
                store.refresh()
            elif running and not any(all(f.done() for f in futures) for _, futures in running.values()):
                wait(
                    [f for _, futures in running.values() for f in futures if not f.done()],
                    1.0,
                    FIRST_COMPLETED,
                )
            for trial, futures in list(running.values()):
                if all(future.done() for future in futures):
                    advance(trial, futures)
            if store.finished and time.monotonic() > snapshot_at + _SNAPSHOT_SECONDS:
                snapshot(store.in_order())
                snapshot_at = time.monotonic()
        workers.progress("Trials", len(store.finished), count)
    finally:
        if store.finished:
            snapshot(store.in_order())
    return store.in_order()
