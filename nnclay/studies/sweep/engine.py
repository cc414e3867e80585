"""Runs a plan's trials until the store holds them all, or the time is up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

from nnclay.errors import counted
from nnclay.progress import log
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


def _all_done(futures: list[Future[Any]]) -> bool:
    return all(future.done() for future in futures)


class _Schedule:
    """The trials that are waiting and those that are running, with the steps that move them on."""

    def __init__(
        self,
        plan: Plan,
        store: Store,
        workers: Workers,
        deadline: float,
        after_trial: Callable[[Trial], bool],
    ) -> None:
        self.plan, self.store, self.workers = plan, store, workers
        self.deadline, self.after_trial = deadline, after_trial
        self.count = max(plan.count, max(store.finished, default=-1) + 1)
        self.waiting = [number for number in range(self.count) if number not in store.finished]
        self.running: dict[int, tuple[Trial, list[Future[Any]]]] = {}
        self._first_unfinished = 0

    def _advance(self, trial: Trial, futures: list[Future[Any]]) -> None:
        """Record a trial whose tasks are done, or submit its next tasks."""
        step = _next_step(self.plan, trial, [future.result() for future in futures], self.store)
        if isinstance(step, Trial):
            step = replace(step, ended=datetime.now())
            self.store.record(step)
            self.running.pop(trial.number, None)
            if self.after_trial(step):
                self.waiting.clear()
        else:
            submitted = [self.workers.submit(partial(guarded, task)) for task in step]
            self.running[trial.number] = (trial, futures + submitted)

    def _start(self, first: int) -> bool:
        """Start that trial and those that share its tasks. Returns False if there is nothing more to try."""
        numbers = [number for number in self.plan.together_with(first) if number in self.waiting]
        claimed = [number for number in numbers if self.store.claim(number)]
        self.waiting = [n for n in self.waiting if n not in claimed and n not in self.store.finished]
        for number in claimed:
            drawn = self.plan.draw(number, self.store.finished)
            if drawn is None:
                return False
            drawn = replace(drawn, started=datetime.now())
            if claimed[0] in self.running:
                self.running[number] = (drawn, self.running[claimed[0]][1])
            else:
                self._advance(drawn, [])
        return True

    def _has_idle_workers(self) -> bool:
        batches = {id(futures[0]) for _, futures in self.running.values()}  # trials may share their tasks
        return len(batches) < self.workers.capacity()

    def start_what_can_start(self) -> None:
        """Start waiting trials in order, while workers are idle and the results that they need are in."""
        while self._first_unfinished in self.store.finished:
            self._first_unfinished += 1
        for number in self.waiting.copy():
            if self.store.finished and time.monotonic() > self.deadline:
                self.waiting.clear()
            if (
                not self.waiting
                or self.plan.needs(number) > self._first_unfinished
                or not self._has_idle_workers()
            ):
                break
            if number in self.waiting and not self._start(number):
                log.info("The sampler has nothing more to try after %s.", counted(number, "trial"))
                self.store.release(number)
                self.waiting.clear()
                self.count = number

    def collect_results(self) -> None:
        """Wait up to a second for a running trial's tasks, and advance every trial whose tasks are done."""
        batches = [futures for _, futures in self.running.values()]
        if batches and not any(map(_all_done, batches)):
            self.workers.wait_for_any([future for futures in batches for future in futures])
        for trial, futures in list(self.running.values()):
            if _all_done(futures):
                self._advance(trial, futures)


def run_trials(
    plan: Plan,
    store: Store,
    workers: Workers,
    snapshot: Callable[[list[Trial]], None],
    timeout: float | None = None,
    after_trial: Callable[[Trial], bool] = lambda trial: False,
) -> list[Trial]:
    """Run the plan's trials that the store lacks, and return all the finished ones in order.

    `snapshot` gets the finished trials now and then, and once more however the sweep ends. No trial starts
    after `timeout` seconds, or once `after_trial` has returned True.
    """
    snapshot_at = time.monotonic()
    schedule = _Schedule(plan, store, workers, snapshot_at + (timeout or math.inf), after_trial)
    try:
        while schedule.running or schedule.waiting:
            workers.progress("Trials", len(store.finished), schedule.count)
            finished_before = len(store.finished)
            schedule.start_what_can_start()
            if schedule.waiting and not schedule.running and len(store.finished) == finished_before:
                time.sleep(_POLL_SECONDS)  # other processes hold the trials that are left, or those they need
                store.refresh()
            schedule.collect_results()
            if store.finished and time.monotonic() > snapshot_at + _SNAPSHOT_SECONDS:
                snapshot(store.in_order())
                snapshot_at = time.monotonic()
        workers.progress("Trials", len(store.finished), schedule.count)
    finally:
        if store.finished:
            snapshot(store.in_order())
    return store.in_order()
