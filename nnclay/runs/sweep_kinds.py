"""The three kinds of sweep that a config can ask for: how each is planned, named in storage and resumed."""

from __future__ import annotations

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, replace
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from nnclay.arithmetic.card import Json
from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.runs.config import Config
from nnclay.runs.folder import RunFolder, read_json
from nnclay.runs.function_marks import has_changed, metric_mark, sampler_mark, source_mark, space_mark
from nnclay.runs.ownership import JOURNAL_FILE, SWEEP_FILE
from nnclay.runs.sweep_section import SweepSection
from nnclay.studies.sweep.cells import cells_of
from nnclay.studies.sweep.protocol import Sweep, SweepResult
from nnclay.studies.sweep.search_sweep import SearchOnSplit, SearchSweep, search_sweep
from nnclay.studies.sweep.size_sweep import SizeSweep, size_sweep
from nnclay.studies.sweep.store import Store, journal_trials
from nnclay.studies.sweep.thesis_grid import thesis_sweep
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import FOLDS
from nnclay.training.trainers.network_fit import idle_on
from nnclay.training.trainers.spec import LARGE_FROM, NetworkSpec, idle_settings, network_spec

_REPEATS, _LARGE = 3, "large table"
_SAMPLER_MARK = "sampler's grid or constraints"
_ALWAYS_NAMED = ("trainers", "transfers", "neurons", "torch_neurons", "depth", "learning_rate")
# The hashes that a study may be stored under, with the present release's first. The first release hashed the
# number of trials too. Each such hash maps to that number, and the others to None.
Identities = dict[str, int | None]


def _require_torch(trainers: Collection[str]) -> None:
    if "torch" in trainers and find_spec("torch") is None:
        raise InputError("PyTorch is not installed. Install it, or search without it: --trainers lm,bayes")


def _hash(settings: Json, **more: object) -> str:
    return hashlib.sha256(json.dumps(settings | more, sort_keys=True).encode()).hexdigest()


def _given(settings: Json) -> Json:
    """The settings that are in use. Without the others, a study from before they existed keeps its name."""
    return {name: value for name, value in settings.items() if value is not None}


@dataclass(frozen=True, eq=False)
class SweepKind(ABC):
    """A config's sweep on a dataset."""

    config: Config
    section: SweepSection
    data: Dataset

    may_stop_early = True  # whether a callback can end it

    @abstractmethod
    def planned(self) -> Sweep:
        """Plan the sweep from its beginning. It raises if the sweep cannot run."""

    @property
    def trial_count(self) -> int | None:
        """How many trials were asked for, as sweep.json stores it."""
        return None

    def idle_settings(self) -> list[str]:
        """A warning for each setting that can act on none of the sweep's networks."""
        return []

    def continuing(self, out: StrPath) -> Config:
        """The config with which the sweep in the folder `out` goes on."""
        return self.config

    def trial_settings(self) -> Json:
        """All the settings that decide the trials. Jobs, scheduler and device only decide where they run."""
        inputs = self.data.inputs
        roles = {
            "optional": [variable.name for variable in inputs if variable.optional] or None,
            "directions": {v.name: v.direction for v in inputs if v.direction} or None,
        }
        shared = self.section.model_dump(include={"grid", "split", "max_epochs"})
        shared["folds"] = self.section.folds or FOLDS
        return {"data": self.data.digest(), "seed": self.config.seed} | shared | _given(roles)

    def folder_settings(self, out: StrPath, overwrite: bool) -> Json:
        """The settings of the trials, as sweep.json in the folder `out` stores them."""
        return self.trial_settings()

    def identities(self, folder: RunFolder) -> Identities:
        return {_hash(self.trial_settings(), trials=None): None}

    def resumed(self, store: Store, identities: Identities) -> Sweep:
        """Plan the sweep so that it goes on from the stored trials, as the release that began it would."""
        return self.planned()

    def done_trials(self, sweep: Sweep, result: SweepResult) -> int | None:
        """How many trials the finished folder counts as holding."""
        return self.trial_count

    def looks(self, store: Store, result: SweepResult) -> int:
        """Record that the test rows were used, and return how often they have been."""
        return store.note_look(len(result.records), self.section.keep)


class ThesisGrid(SweepKind):
    def planned(self) -> Sweep:
        max_epochs = self.section.max_epochs or NetworkSpec().max_epochs
        return thesis_sweep(self.data, self.config.seed, self.section.split == "soils", max_epochs)


class SizeGrid(SweepKind):
    may_stop_early = False  # its winner needs every cell

    @property
    def _fixed(self) -> Json:
        """The network settings that every cell shares."""
        of_sweep = self.section.model_dump(include={"max_epochs", "device"}, exclude_none=True)
        return of_sweep | self.config.model.network_settings()

    @property
    def trial_count(self) -> int:
        return len(cells_of(self.config.grid_axes()))

    @property
    def _is_large(self) -> bool:
        return len(self.data) >= LARGE_FROM

    def _folds_and_repeats(self, is_large: bool) -> tuple[int | None, int]:
        """How many of each to use. None leaves the number of folds to `outer_folds`."""
        folds = None if self.section.folds == FOLDS and not is_large else self.section.folds
        return folds, self.section.repeats or (1 if is_large else _REPEATS)

    def planned(self, is_large: bool | None = None) -> SizeSweep:
        """`is_large` is given for a stored grid, as releases before 0.5 had no settings for large tables."""
        section, cells = self.section, cells_of(self.config.grid_axes())
        _require_torch(section.axes()["trainers"])
        is_large = self._is_large if is_large is None else is_large
        folds, repeats = self._folds_and_repeats(is_large)
        return size_sweep(
            self.data, cells, self._fixed, folds, repeats, self.config.seed, section.metric, is_large
        )

    def idle_settings(self) -> list[str]:
        axes, trainers, warnings = self.config.model.axes(), self.section.axes()["trainers"], []
        cells = [self._fixed | dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        specs = [
            network_spec({"trainer": name, "hidden": 1, **cell}, rows=len(self.data))
            for name in trainers
            for cell in cells
        ]
        for cell in cells:
            warnings += idle_settings(cell, specs) + idle_on(self.data, cell)
        return list(dict.fromkeys(warnings))

    def continuing(self, out: StrPath) -> Config:
        """Extend the grid by the cells of an earlier grid in `out`, so that none of those is lost."""
        config, axes, earlier = self.config, self.config.grid_axes(), Json()
        with suppress(OSError, InputError):
            earlier = read_json(Path(out, SWEEP_FILE)).get("axes") or {}
        if earlier.keys() != axes.keys() or all(set(earlier[name]) <= set(axes[name]) for name in axes):
            return config
        joined, spellings = {}, self.section.spellings
        for name, axis in axes.items():
            values = dict.fromkeys([*earlier[name], *axis])
            joined[name] = tuple(spellings.get(value, value) for value in values)
        model = config.model.model_copy(update={name: joined.pop(name) for name in config.model.axes()})
        return config.model_copy(update={"model": model, "sweep": self.section.model_copy(update=joined)})

    def trial_settings(self) -> Json:
        """The values on the axes are left out, so that the grid can be extended."""
        fixed = {name: value for name, value in self._fixed.items() if name != "device"}
        fixed |= dict.fromkeys(self.config.model.axes(), "an axis")
        of_grid = {"grid": "sizes", "repeats": self.section.repeats or _REPEATS}
        metric = self.section.metric
        if metric != "rmse":
            of_grid["metric"] = metric_mark(metric) if callable(metric) else metric
        return {"optional": None, "directions": None} | super().trial_settings() | fixed | of_grid

    def folder_settings(self, out: StrPath, overwrite: bool) -> Json:
        """A grid that an earlier release began goes on without the settings for a large table."""
        settings = self.trial_settings() | {"axes": self.config.grid_axes()}
        with suppress(OSError, InputError):
            stored = read_json(Path(out, SWEEP_FILE))
            is_this_grid = all(stored.get(name) == settings[name] for name in ("data", "grid"))
            if is_this_grid and _LARGE not in stored and not overwrite:
                return settings
        return settings | self._large_settings()

    def _large_settings(self) -> Json:
        folds, repeats = self._folds_and_repeats(is_large=True)
        return {_LARGE: True, "folds": folds, "repeats": repeats} if self._is_large else {}

    def identities(self, folder: RunFolder) -> Identities:
        older = super().identities(folder)
        return {_hash(self.trial_settings() | self._large_settings(), trials=None): None} | older

    def resumed(self, store: Store, identities: Identities) -> SizeSweep:
        sweep = self.planned(self._is_large and store.identity == next(iter(identities)))
        return replace(sweep, plan=replace(sweep.plan, stored=dict(store.finished)))

    def looks(self, store: Store, result: SweepResult) -> int:
        return 1  # it sets no rows aside


class Search(SweepKind):
    @property
    def trial_count(self) -> int:
        assert self.section.count is not None
        return self.section.count

    def planned(
        self, first_count: int | None = None, is_before_0_4: bool = False
    ) -> SearchSweep | SearchOnSplit:
        """`first_count` is given only for a search that the first release began."""
        section = self.section
        space = section.search_space(1 if first_count else 2)
        _require_torch(() if section.space else space.trainers)
        return search_sweep(
            self.data,
            self.trial_count,
            replace(space, is_before_0_4=is_before_0_4),
            section.folds or FOLDS,
            self.config.seed,
            section.keep,
            metric=section.metric,
            prune=first_count is None if section.prune is None else section.prune,
            own_space=section.space,
            sampler=section.sampler,
            first_count=first_count,
        )

    def idle_settings(self) -> list[str]:
        return self.section.idle_searches()

    def trial_settings(self) -> Json:
        section = self.section
        always = {name: getattr(section.search_space(), name) for name in _ALWAYS_NAMED}
        further = {
            "metric": None if section.metric == "rmse" else section.metric,
            "prune": section.prune,
            "sampler": section.sampler and type(section.sampler).__name__,
            **section.space_settings(),
            "device": None,
        }
        return super().trial_settings() | always | _given(further)

    def _marks(self) -> Json:
        """Hashes of the user's own space, sampler and metric, by name."""
        section = self.section
        return _given(
            {
                "space": section.space and space_mark(section.space),
                _SAMPLER_MARK: sampler_mark(section.sampler, section.space or section.search_space().suggest),
                "metric": metric_mark(section.metric) if callable(section.metric) else None,
            }
        )

    def _older_marks(self) -> Json:
        """The marks that releases before 0.3 made of the user's functions."""
        functions = {"space": self.section.space, "metric": self.section.metric}
        return {name: source_mark(function) for name, function in functions.items() if callable(function)}

    def folder_settings(self, out: StrPath, overwrite: bool) -> Json:
        """The marks of an earlier release are kept if the space has not changed."""
        older, space, journal = self._older_marks(), self.section.space, Path(out, JOURNAL_FILE)
        with suppress(OSError, InputError):
            stored = read_json(Path(out, SWEEP_FILE))
            if older.items() <= stored.items() and _SAMPLER_MARK not in stored:
                trials = journal_trials(journal) if journal.exists() else []
                if space is None or not has_changed(space, trials):
                    return self.trial_settings() | older
        return self.trial_settings() | self._marks()

    def identities(self, folder: RunFolder) -> Identities:
        older, count, stored = self._older_marks(), self.trial_count, folder.settings or {}
        marks = {name: mark for name, mark in stored.items() if name in (*older, _SAMPLER_MARK)}
        counts = [*range(count, 0, -1), *range(count + 1, folder.planned_trials() + 1)]
        settings = self.trial_settings()
        first: Identities = {
            _hash(settings, trials=n, **marks): n for n in counts if self.section.search != 2
        }
        if self.section.search == 1:
            return first
        return {_hash(settings, search=2, **marks): None, _hash(settings, search=2, **older): None, **first}

    def resumed(self, store: Store, identities: Identities) -> SearchSweep | SearchOnSplit:
        is_older, space = store.identity != next(iter(identities)), self.section.space
        if is_older and space is not None and has_changed(space, store.in_order()):
            raise InputError(
                f"The study {store.name} was begun with another space. Change the seed to begin anew."
            )
        first_count = identities[store.identity]
        sweep = self.planned(first_count, is_before_0_4=store.version < 3)
        for number, trial in store.finished.items():  # an earlier release's trials have no constraints
            store.finished[number] = sweep.plan.with_constraints(trial)
        if store.version == 1 and first_count and len(store.finished) >= first_count:
            store.note_look(first_count, "winner")  # such a study kept no record of using its test rows
        return sweep

    def done_trials(self, sweep: Sweep, result: SweepResult) -> int:
        assert isinstance(sweep, SearchSweep | SearchOnSplit)
        return self.trial_count if sweep.plan.is_exhausted else len(result.records)


def sweep_kind(config: Config, data: Dataset) -> SweepKind:
    assert config.sweep is not None
    kinds: dict[str, type[SweepKind]] = {"sizes": SizeGrid, "thesis": ThesisGrid, "search": Search}
    return kinds[config.sweep.kind](config, config.sweep, data)
