"""A sweep's trials in an Optuna study.

A trial is written once, when it has finished, in one record. A kill therefore leaves none RUNNING.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.storages import BaseStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from nnclay.errors import InputError, require_version
from nnclay.studies.sweep.plan import Trial

FORMAT_VERSION = 1


def to_optuna(trial: Trial) -> FrozenTrial:
    return optuna.trial.create_trial(
        state=TrialState.FAIL if trial.score is None else TrialState.COMPLETE,
        value=trial.score,
        params=trial.params,
        distributions=trial.distributions,
        user_attrs={"trial": trial.number, "details": trial.details},
    )


class Store:
    """For one process at a time; the run folder's lock sees to that."""

    def __init__(self, storage: BaseStorage, identity: str) -> None:
        self.name = f"nnclay-{identity[:16]}"
        self._study = optuna.create_study(storage=storage, study_name=self.name, load_if_exists=True)
        if "format_version" not in self._study.user_attrs:
            self._study.set_user_attr("format_version", FORMAT_VERSION)
        require_version(self._study.user_attrs["format_version"], FORMAT_VERSION, f"The study {self.name}")
        self.finished: dict[int, Trial] = {}
        self.refresh()

    def refresh(self) -> None:
        for stored in self._study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.FAIL)):
            attributes = stored.user_attrs
            if (number := attributes.get("trial")) is not None and number not in self.finished:
                self.finished[number] = Trial(
                    number, stored.params, stored.distributions, stored.value, attributes["details"]
                )

    def claim(self, number: int) -> bool:
        """Whether this process is to run the trial."""
        return number not in self.finished

    def record(self, trial: Trial) -> None:
        self._study.add_trial(to_optuna(trial))
        self.finished[trial.number] = trial


class _NoLock:
    """Optuna's lock files outlive a kill, and its symlink lock fails on Windows."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


@contextmanager
def quiet_optuna() -> Iterator[None]:
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        yield
    finally:
        optuna.logging.set_verbosity(verbosity)


def journal_store(path: Path, identity: str) -> Store:
    if path.exists():  # a kill or a full disk may have cut the last record short
        with path.open("rb+") as journal:
            journal.truncate(journal.read().rfind(b"\n") + 1)
    lock: Any = _NoLock()
    try:
        return Store(JournalStorage(JournalFileBackend(str(path), lock)), identity)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AssertionError) as error:
        raise InputError(f"{path} is damaged. Delete it to run the trials again.") from error
