"""The settings of a study, as TOML or a dict."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_args

import tomli_w
from pydantic import Field, Strict, ValidationError, model_validator

from nnclay.arithmetic.interval import DEFAULT_LEVEL, require_level
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.transfers import spellings_of
from nnclay.errors import InputError, listing, require_version, suggestion
from nnclay.files import MEGABYTE, StrPath, bundled, require_file
from nnclay.runs.folds_file import read_folds
from nnclay.runs.sections import NetworkKeys, Section
from nnclay.runs.sweep_section import AXES, MOST_REPEATS, PYTHON_ONLY, SweepSection
from nnclay.studies.sweep.space import SEARCHES
from nnclay.tables.interpretation.table import Table
from nnclay.tables.options import OedometerOptions, ReadOptions
from nnclay.training.preparation.columns import Roles
from nnclay.training.preparation.design import Stated
from nnclay.training.preparation.given_folds import MOST_FOLDS
from nnclay.training.preparation.held_out import FOLDS
from nnclay.training.preparation.selection import Selection, select
from nnclay.training.trainers.spec import TRAINERS, NetworkSpec, network_spec, with_defaults_before_0_4

FORMAT_VERSION = 4
_FROM_PYTHON = ", given from Python"
_MOST_CELLS, _MOST_JOBS = 10_000, 1024


class DataSection(Section):
    """The [data] section of a config: the table, how to read it, and the role of each column."""

    table: str | Annotated[tuple[str, ...], Field(min_length=1)] = "-"  # several files are each a site
    targets: Annotated[tuple[str, ...], Field(min_length=1)]
    inputs: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    group: str | None = None
    gaps: Literal["keep", "drop"] = "keep"
    slips: Literal["keep", "drop"] | None = None  # by default, "drop"
    optional: tuple[str, ...] = ()
    categories: dict[str, tuple[Annotated[str, Field(min_length=1)], ...]] | None = None
    weight: str | None = None
    site: str | None = None
    folds: Annotated[int, Strict(), Field(ge=2, le=MOST_FOLDS)] | None = None
    fold: str | None = None  # a column of fold labels
    folds_file: str | None = None
    time: str | Annotated[bool, Strict()] | None = None  # a column, or true for the table's own order
    test: float | str | None = None  # a share of the rows, or a file
    rising: tuple[str, ...] = ()
    falling: tuple[str, ...] = ()
    design: Literal["auto", "observed", "designed"] | None = None
    integers: tuple[str, ...] | None = None
    continuous: tuple[str, ...] | None = None
    categorical: tuple[str, ...] | None = None
    ratios: Annotated[bool, Strict()] | None = None
    soil: Annotated[bool, Strict()] | Literal["hinted"] | None = None
    drop_impossible: bool = False
    sheet: str | None = None
    map: dict[str, str] = Field(default_factory=dict)
    set: dict[str, float | str] = Field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    lower_bounds: bool = False
    intrinsic: bool = False
    within: float = OedometerOptions.within
    credit: str = ""
    caveats: tuple[str, ...] = ()
    synthetic: bool = False

    def roles(self) -> Roles:
        keep_gaps, keep_slips = self.gaps == "keep", self.slips == "keep"
        return Roles(
            keep_gaps,
            self.optional,
            self.weight,
            self.site,
            self.rising,
            self.falling,
            keep_slips,
            self.categories or {},
            self.fold,
            self.time,
            self.folds,
            self.stated(),
        )

    def stated(self) -> Stated:
        kinds = (self.integers or (), self.continuous or (), self.categorical or ())
        return Stated(self.design or "auto", *kinds, self.ratios)

    @property
    def states_a_split(self) -> bool:
        return bool(self.folds or self.fold or self.folds_file or self.time)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for value in (self.folds, self.fold, self.folds_file)) > 1:
            raise InputError("give only one of cv, a number of folds and a column of folds")
        if isinstance(self.test, float) and not 0 < self.test < 1:
            raise InputError("test must be a table, or a share of the rows between 0 and 1, such as 0.2")
        return self

    def select(self, table: Table, parts: Array | None = None) -> Selection:
        """Select the rows and columns to train on. `parts` stands in for the content of `folds_file`."""
        if parts is None and self.folds_file is not None:
            parts = read_folds(Path(self.folds_file), len(table))
        return select(table, self.targets, self.inputs, self.group, self.drop_impossible, self.roles(), parts)

    @property
    def files(self) -> tuple[str, ...]:
        return (self.table,) if isinstance(self.table, str) else self.table

    def is_synthetic(self, files: Iterable[str]) -> bool:
        """Whether the data are synthetic, either by the setting or by the name of one of the `files`."""
        return self.synthetic or any("synthetic" in Path(file).name.lower() for file in files)

    @property
    def further_files(self) -> dict[str, str]:
        """The files that it names besides the table, by key."""
        named = {"folds_file": self.folds_file, "test": self.test}
        return {key: file for key, file in named.items() if isinstance(file, str)}

    def with_files(self, change: Callable[[Path], str]) -> DataSection:
        def changed(file: str) -> str:
            return file if file == "-" else change(Path(file))

        files, further = tuple(map(changed, self.files)), self.further_files
        update = {"table": files[0] if len(files) == 1 else files}
        return self.model_copy(update=update | {key: changed(file) for key, file in further.items()})

    def read_options(self) -> ReadOptions:
        oedometer = OedometerOptions(
            intrinsic=self.intrinsic, within=self.within, lower_bounds=self.lower_bounds
        )
        options = ReadOptions(
            self.sheet, self.map, self.set, self.decimal, self.encoding, oedometer=oedometer
        )
        stated, asked = self.stated(), (*(self.inputs or ()), *self.optional, *self.rising, *self.falling)
        options = replace(options, categorical=tuple(self.categories or ()), soil=self.soil, asked=asked)
        numeric = [*stated.integers, *stated.continuous]
        return options.with_kinds(numeric, stated.categorical).for_targets(self.targets)


class ModelSection(NetworkKeys):
    """The [model] section of a config: the default ensemble, or the settings of a single network.

    A key that is left out takes its default from `NetworkSpec`.
    """

    level: float = DEFAULT_LEVEL
    trainer: Literal[("default", *TRAINERS)] = "default"  # type: ignore[valid-type]

    def axes(self) -> dict[str, list[Any]]:
        """The settings that were given as lists, for a grid to try, with each value once."""
        given = self.model_dump(exclude={"hidden"})
        return {name: list(dict.fromkeys(value)) for name, value in given.items() if isinstance(value, tuple)}

    def network_settings(self) -> dict[str, Any]:
        """The settings that were given as single values."""
        return self.model_dump(exclude={"level", "trainer", *self.axes()}, exclude_none=True)

    def spec(self, monotone: bool = False, rows: int | None = None) -> NetworkSpec | None:
        settings = self.network_settings()
        if self.trainer != "default":
            return network_spec(
                {"trainer": self.trainer, "errors_in_units": False, **settings}, monotone, rows
            )
        if settings:
            raise InputError(
                f"{next(iter(settings))} describes one network, so set trainer to lm, bayes or torch"
            )
        return None

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_level(self.level)
        if self.trainer != "default":
            self.spec()
        return self


class SensitivitySection(Section):
    """The [sensitivity] section of a config, which asks for the exclusion study and its companions."""

    model: Literal["trained", "thesis"] = "trained"
    repeats: Annotated[int, Strict(), Field(ge=2, le=MOST_REPEATS)] = 5
    split: Literal["soils", "rows"] = "soils"
    exclude: tuple[str | tuple[str, ...], ...] | None = None  # the sets of inputs to leave out

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.split == "rows" and self.model != "thesis":
            raise InputError("a split by rows is for the thesis model only")
        return self


class Config(Section):
    """All the settings of a study."""

    format_version: int = FORMAT_VERSION
    seed: Annotated[int, Strict(), Field(ge=0)] = 0
    out: str | None = None
    jobs: Annotated[int, Strict(), Field(ge=-1, le=_MOST_JOBS)] | None = None  # None leaves it to the study
    scheduler: str | None = None
    compare_only: bool = False
    models: tuple[str, ...] | None = None  # the user's runs and files, to rank beside the rest
    data: DataSection
    model: ModelSection = ModelSection()
    sweep: SweepSection | None = None
    sensitivity: SensitivitySection | None = None
    _file: Path | None = None  # the file that the config was loaded from
    _departs_from_file: bool = False  # an option has changed a setting that affects the results

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Migrate an older pickle, so that it means what a file of its format version does."""
        super().__setstate__(state)
        if self.format_version < FORMAT_VERSION:
            stored = {
                "format_version": max(self.format_version, 2),
                "model": self.model.model_dump(exclude_none=True),
            }
            upgraded = _upgraded(stored)
            data = self.data.model_copy(update={"soil": "hinted"})
            vars(self).update(
                format_version=FORMAT_VERSION, model=ModelSection(**upgraded["model"]), data=data
            )

    def grid_axes(self) -> dict[str, list[Any]]:
        """Every axis of a grid of sizes."""
        return (self.sweep.axes() if self.sweep else {}) | self.model.axes()

    @property
    def compares(self) -> bool:
        """Whether the default model and the baselines are tested beside the study's own model."""
        return self.sweep is None or self.sweep.compare is not False

    @property
    def spellings(self) -> dict[str, str]:
        """How the user wrote each transfer function. Text and figures follow it; files use our names."""
        settings = self.model.network_settings()
        typed = [settings[name] for name in ("hidden_transfer", "output_transfer") if name in settings]
        return spellings_of(typed) | (self.sweep.spellings if self.sweep else {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.jobs == 0:
            raise InputError("jobs must be 1 or more, or -1 for one per core")
        if self.sweep and self.model.trainer != "default":
            raise InputError("a sweep chooses the network, so [model] cannot name a trainer as well")
        if self.sweep and self.sweep.kind == "sizes":
            for axis, (name, _) in AXES.items():
                if getattr(self.model, name) not in (None, "default"):
                    raise InputError(f"{name} is an axis of the grid, so give it in [sweep] as {axis}")
            if math.prod(map(len, self.grid_axes().values())) > _MOST_CELLS:
                raise InputError(f"the grid has over {_MOST_CELLS:,} cells; search it with trials instead")
        elif self.model.axes():
            raise InputError(
                f"{next(iter(self.model.axes()))} is a list of values, which only a sweep can try"
            )
        else:
            self.model.spec()
        follows_the_thesis = (self.sweep and self.sweep.grid) or (
            self.sensitivity and self.sensitivity.model == "thesis"
        )
        if self.data.states_a_split and follows_the_thesis:
            raise InputError("the thesis's protocol has its own split, so it takes no folds and no time")
        if self.data.states_a_split and self.sweep and self.sweep.folds not in (None, FOLDS):
            raise InputError("with cv or time, give the number of folds as cv (in a config, in [data])")
        if self.compare_only and (self.sweep or self.sensitivity or self.data.test):
            raise InputError("compare_only excludes [sweep], [sensitivity] and a test set")
        return self


def _sections() -> dict[str, type[Section]]:
    found: dict[str, type[Section]] = {"": Config}
    for name, field in Config.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                found[name] = kind
    return found


def _hint_for_key(key: str, section: str) -> str:
    """Advice on a key that the section does not have: where it belongs, or which key was probably meant."""
    sections = _sections()
    for name, kind in sections.items():
        if key in kind.model_fields:
            return f" It belongs in [{name}]." if name else " It belongs in the top."
    keys = list(sections[section].model_fields)
    return suggestion(key, keys) or f" Keys here: {listing(keys, 20)}."


def _explain(error: ValidationError) -> str:
    """Put the first validation problem in words. Values are never repeated, since one may be a password."""
    problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    place = [str(part) for part in problem["loc"]]
    if problem["type"] == "extra_forbidden":
        section, key = ["", *place][-2:]
        hint = _hint_for_key(key, section)
        return f"unknown key '{key}' in [{section}].{hint}" if section else f"unknown key '{key}'.{hint}"
    message = (
        problem["msg"]
        .removeprefix("Value error, ")
        .replace("Input should be", "must be")
        .replace("tuple", "list")
    )
    return f"{'.'.join(place[:2])}: {message.rstrip('.')}.".removeprefix(": ")


def _from_version_1(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Upgrade a config of format 1 by spelling out that format's defaults, so that it gives the
    same results.
    """
    upgraded = {**settings, "format_version": 2}
    data = settings.get("data")
    if isinstance(data, Mapping):
        upgraded["data"] = {"gaps": "drop", **data}
    model = settings.get("model")
    if isinstance(model, Mapping) and model.get("trainer") == "torch":
        upgraded["model"] = {"optimizer": "adamw", **model}
    sweep = settings.get("sweep")
    if isinstance(sweep, Mapping):
        upgraded["sweep"] = {"search": 1, **sweep}
    return upgraded


def _from_version_2(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Upgrade a config of format 2 by spelling out the defaults that a PyTorch network had then."""
    upgraded, model = {**settings, "format_version": 3}, settings.get("model")
    if isinstance(model, Mapping) and model.get("trainer") == "torch":
        upgraded["model"] = with_defaults_before_0_4(model)
    return upgraded


def _from_version_3(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Upgrade a config of format 3.

    PyTorch's default optimiser was then adam for a table of any size, and one symbol made a table about soil.
    """
    upgraded, model = {**settings, "format_version": 4}, settings.get("model")
    if isinstance(settings.get("data"), Mapping):
        upgraded["data"] = {"soil": "hinted", **settings["data"]}
    if isinstance(model, Mapping) and model.get("trainer") == "torch":
        upgraded["model"] = {"optimizer": "adam", **model}
    return upgraded


def _upgraded(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    for version, upgrade in enumerate((_from_version_1, _from_version_2, _from_version_3), 1):
        if settings.get("format_version") == version:
            settings = upgrade(settings)
    return settings


def _as_searched(values: Any, is_range: bool) -> list[Any]:
    """A setting's values as a search takes them: the two ends of a range, or a list of choices."""
    values = list(values) if isinstance(values, list | tuple) else [values]
    if is_range and values and all(isinstance(value, Real) for value in values):
        return [min(values), max(values)]
    return values


def _with_lists_in_place(settings: Mapping[str, Any]) -> Mapping[str, Any]:
    """Move each list of values to the section that reads it: [model] for a grid, and [sweep] for a search.

    Users may write such a list in either section.
    """
    sweep, model = settings.get("sweep"), settings.get("model") or {}
    if not isinstance(sweep, Mapping) or not isinstance(model, Mapping) or sweep.get("grid"):
        return settings
    sweep, model = dict(sweep), dict(model)
    is_search = bool(sweep.get("trials") or sweep.get("timeout"))
    for name, search in SEARCHES.items():
        if search.key in AXES or (name in model and search.key in sweep):
            continue
        if is_search and name in model:
            sweep[search.key] = _as_searched(model.pop(name), search.is_range)
        elif not is_search and search.key in sweep:
            model[name] = sweep.pop(search.key)
    return {**settings, "sweep": sweep, "model": model}


def parse_config(settings: Mapping[str, Any], source: str = "Settings") -> Config:
    require_version(settings.get("format_version", FORMAT_VERSION), FORMAT_VERSION, source)
    try:
        return Config.model_validate(_with_lists_in_place(_upgraded(settings)))
    except ValidationError as error:
        raise InputError(f"{source}: {_explain(error)}") from None


def study_names() -> list[str]:
    return sorted(path.stem for path in bundled("configs").glob("*.toml"))


def _beside(config: Path, model: str) -> str:
    """Find a model's path relative to the config file. A name that is no file there may be a built-in
    model's.
    """
    path = config.parent / Path(model).expanduser()
    return str(path) if path.exists() else model


def _without_functions(settings: dict[str, Any]) -> dict[str, Any]:
    sweep = settings.get("sweep")
    if not isinstance(sweep, dict):
        return settings
    return settings | {"sweep": {k: v for k, v in sweep.items() if not str(v).endswith(_FROM_PYTHON)}}


def load_config(config: StrPath, runs_trials: bool = True) -> Config:
    """Read a TOML file, or a bundled study by its name. The table's path is taken as relative to the file.

    A run's saved config only names the functions that its sweep was given, so it cannot run trials.
    It is refused unless `runs_trials` is false.
    """
    path = Path(config)
    if not path.is_file() and str(config).removesuffix(".toml") in study_names():
        path = bundled("configs", f"{path.stem}.toml")
    if not path.exists():
        raise InputError(f"{config} is no file and no bundled study ({listing(study_names())}).")
    require_file(path, MEGABYTE, "config")
    content = path.read_bytes()
    try:
        settings = tomllib.loads(
            content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
    except UnicodeError:
        raise InputError(f"{path} is not in UTF-8, as TOML must be. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = " In a path, write / and not \\." if b"\\" in content else ""
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None
    parsed = parse_config(settings if runs_trials else _without_functions(settings), str(path))
    if "table" not in parsed.data.model_fields_set:
        raise InputError(f"{path}: data.table: Field required.")
    parsed._file = path
    return parsed.model_copy(
        update={
            "data": parsed.data.with_files(lambda file: str(path.parent / file.expanduser())),
            "out": parsed.out or f"runs/{path.stem}",
            "models": parsed.models and tuple(_beside(path, name) for name in parsed.models),
        }
    )


def with_options(config: Config, top: Mapping[str, Any], sweep: Mapping[str, Any]) -> Config:
    """A copy of the config in which the command line's settings replace the file's."""
    settings = config.model_dump(exclude_none=True) | dict(top)
    if sweep:
        settings["sweep"] |= sweep
    changed = parse_config(settings, "Options")
    changed._file = config._file
    where_it_runs: Any = {"jobs": True, "scheduler": True, "sweep": {"storage"}}
    changed._departs_from_file = config.model_dump(exclude=where_it_runs) != changed.model_dump(
        exclude=where_it_runs
    )
    return changed


def _as_seen_from(folder: StrPath | None, file: Path) -> str:
    """The path of a table as a run's saved config gives it.

    A table inside the run's folder goes by its name alone, so that the folder can be moved or copied.
    """
    file = file.resolve()
    return file.name if folder is not None and file.parent == Path(folder).resolve() else file.as_posix()


def config_text(config: Config, folder: StrPath | None = None) -> str:
    """The TOML that repeats a run, to be kept in `folder`. It holds no `out` and no password."""
    settings = config.model_dump(exclude_none=True, exclude={"out": True, "sweep": set(PYTHON_ONLY)})
    for section in ("sweep", "sensitivity"):
        if settings.get(section, {}).get("split") == "soils":  # the default; not every table is of soils
            del settings[section]["split"]
    # These make the file an error to run, where leaving them out would run another study in silence.
    for name in ("space", "sampler", "metric") if config.sweep else ():
        function = getattr(config.sweep, name)
        if not isinstance(function, str | None):
            settings["sweep"][name] = getattr(function, "__name__", type(function).__name__) + _FROM_PYTHON
    settings["data"] = config.data.with_files(lambda file: _as_seen_from(folder, file)).model_dump(
        exclude_none=True
    )
    if config.models:
        settings["models"] = [Path(m).resolve().as_posix() if Path(m).exists() else m for m in config.models]

    if config.sweep and config.sweep.storage:
        from nnclay.studies.sweep.database import without_password

        settings["sweep"]["storage"] = without_password(config.sweep.storage)
    return tomli_w.dumps(settings)
