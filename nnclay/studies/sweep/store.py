"""A sweep's trials in an Optuna study.

A trial is written once, when it has finished, in one record. A kill therefore leaves none RUNNING.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import optuna
from optuna.samplers import BaseSampler
from optuna.storages import BaseStorage, JournalStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from nnclay.errors import InputError, require_version
from nnclay.studies.sweep.plan import Trial

FORMAT_VERSION = 3
EARLY_SCORE = "early_score"  # the score on the first folds, by which a trial is pruned
OUR_ATTRS = ("trial", "details", "settings")
STATES = {"complete": TrialState.COMPLETE, "pruned": TrialState.PRUNED, "failed": TrialState.FAIL}


class Study(optuna.Study):
    """A study that a callback or a sampler can stop, though Optuna's own loop is not running."""

    stopped = False

    def stop(self) -> None:
        self.stopped = True


class _CallbackStudy(Study):
    """The copy of the study that a callback gets.

    Anything added to it would be lost, so adding is refused.
    """

    def _refuse(self, *arguments: Any, **options: Any) -> Any:
        raise InputError(
            "a callback may read its study and stop it, but not add to it. To try certain settings, return "
            "them from space(trial) for the first trial numbers"
        )

    enqueue_trial = add_trial = add_trials = ask = tell = set_user_attr = _refuse


def study_in_memory(
    trials: Iterable[FrozenTrial] = (),
    sampler: BaseSampler | None = None,
    name: str | None = None,
    kind: type[Study] = Study,
) -> Study:
    storage = optuna.storages.InMemoryStorage()
    study_id = storage.create_new_study([optuna.study.StudyDirection.MINIMIZE], name)
    for trial in trials:
        storage.create_new_trial(study_id, trial)
    return kind(storage.get_study_name_from_id(study_id), storage, sampler)


def study_name(identity: str) -> str:
    return f"nnclay-{identity[:16]}"


def chosen_identity(storage: BaseStorage, identities: Sequence[str]) -> str:
    """The first of the identities that already has a study in the storage, or else the very first."""
    names = set(optuna.get_all_study_names(storage))
    return next((identity for identity in identities if study_name(identity) in names), identities[0])


def to_optuna(trial: Trial) -> FrozenTrial:
    settings = {} if trial.settings is None else {"settings": trial.settings}
    frozen = optuna.trial.create_trial(
        state=STATES.get(trial.state, TrialState.RUNNING),
        value=trial.score,
        params=trial.params,
        distributions=trial.distributions,
        intermediate_values={0: trial.details[EARLY_SCORE]} if EARLY_SCORE in trial.details else {},
        user_attrs={**trial.user_attrs, "trial": trial.number, "details": trial.details, **settings},
        system_attrs=trial.system_attrs,
    )
    if trial.started and trial.ended and frozen.state.is_finished():
        frozen.datetime_start, frozen.datetime_complete = trial.started, trial.ended
    return frozen


def _finished_trials(study: optuna.Study) -> Iterator[Trial]:
    for stored in study.get_trials(deepcopy=False, states=tuple(STATES.values())):
        attributes = stored.user_attrs
        number = attributes.get("trial")
        if number is not None:
            pruned = stored.state == TrialState.PRUNED
            yield Trial(
                number,
                stored.params,
                stored.distributions,
                stored.value,
                attributes["details"],
                attributes.get("settings"),
                pruned,
                {key: value for key, value in attributes.items() if key not in OUR_ATTRS},
                stored.system_attrs,
                stored.datetime_start,
                stored.datetime_complete,
            )


def study_of(trials: Iterable[Trial], name: str | None = None, for_a_callback: bool = False) -> Study:
    """Copy the trials into a study for users, numbered as in trials.csv and not in the order of finishing.

    A trial that has not finished, though a later one has, is shown as running.
    """
    by_number = {trial.number: trial for trial in trials}
    every = [by_number.get(number, Trial(number, {}, {})) for number in range(max(by_number, default=-1) + 1)]
    return study_in_memory(map(to_optuna, every), name=name, kind=_CallbackStudy if for_a_callback else Study)


class Store:
    """The finished trials of a study.

    Only one process may use it at a time, which the folder's lock ensures.
    """

    def __init__(self, storage: BaseStorage, identities: Sequence[str]) -> None:
        self.identity = chosen_identity(storage, identities)
        self.name = study_name(self.identity)
        self._study = optuna.create_study(storage=storage, study_name=self.name, load_if_exists=True)
        if "format_version" not in self._study.user_attrs:
            self._study.set_user_attr("format_version", FORMAT_VERSION)
        self.version = self._study.user_attrs["format_version"]
        require_version(self.version, FORMAT_VERSION, f"The study {self.name}")
        self.finished: dict[int, Trial] = {}
        self.refresh()

    def refresh(self) -> None:
        for trial in _finished_trials(self._study):
            self.finished.setdefault(trial.number, trial)

    def in_order(self) -> list[Trial]:
        return [self.finished[number] for number in sorted(self.finished)]

    def claim(self, number: int) -> bool:
        """Whether this process is to run the trial."""
        return number not in self.finished

    def release(self, number: int) -> None:
        """Give up a claim."""

    def record(self, trial: Trial) -> None:
        self._study.add_trial(to_optuna(trial))
        self.finished[trial.number] = trial

    def note_look(self, trials: int, keep: str) -> int:
        """Record that the test rows were used after so many trials, and return how often they have
        been used.
        """
        looks = sorted({*self._study.user_attrs.get("looks", ()), f"{trials} trials, keep {keep}"})
        self._study.set_user_attr("looks", looks)
        return len(looks)


class _NoLock:
    """A journal lock that does nothing.

    Optuna's lock files outlive a kill, and its symlinks fail on Windows.
    """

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


def _journal(path: Path) -> JournalStorage:
    lock: Any = _NoLock()
    return JournalStorage(JournalFileBackend(str(path), lock))


def journal_store(path: Path, *identities: str) -> Store:
    if path.exists():  # a kill or a full disk may have cut the last record short
        with path.open("rb+") as journal:
            journal.truncate(journal.read().rfind(b"\n") + 1)
    try:
        return Store(_journal(path), identities)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AssertionError) as error:
        raise InputError(f"{path} is damaged. Delete it to run the trials again.") from error


def write_journal(path: Path, trials: Iterable[Trial], name: str) -> None:
    with quiet_optuna():
        optuna.create_study(storage=_journal(path), study_name=name).add_trials(map(to_optuna, trials))


def journal_trials(path: Path) -> list[Trial]:
    with quiet_optuna():
        storage = _journal(path)
        studies = (
            optuna.load_study(study_name=name, storage=storage)
            for name in optuna.get_all_study_names(storage)
        )
        return [trial for study in studies for trial in _finished_trials(study)]


def read_journal(path: Path) -> Study:
    if not path.is_file():
        raise InputError(
            f"{path} does not exist. If the study is in a database, open it with optuna.load_study."
        )
    with quiet_optuna():
        stored = optuna.load_study(study_name=None, storage=_journal(path))
        return study_of(_finished_trials(stored), stored.study_name)
