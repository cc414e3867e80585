"""The [sweep] section of a config."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import Field, Strict, field_validator, model_validator

from nnclay.arithmetic.transfers import spellings_of, transfer_name
from nnclay.errors import InputError
from nnclay.runs.sections import Count, Rate, SearchKeys
from nnclay.studies.sweep.shapes import as_range, neurons_text, parse_shapes, shape_text
from nnclay.studies.sweep.space import FIRST_SEARCH, SEARCHES, SearchSpace
from nnclay.training.trainers.spec import IDLE_PATIENCE, SETTINGS

_METRICS = ("rmse", "mae", "log-rmse")
_RANGES = ("torch_neurons", *(search.key for search in SEARCHES.values() if search.is_range))
_FOR_THE_GRID = ("grid", "compare", "storage", "split", "folds", "max_epochs", "search", "callback")
# Each axis of a grid of sizes: the key of [model] that would fix it, and its default value.
AXES = {
    "trainers": ("trainer", "lm"),
    "transfers": ("hidden_transfer", "tansig"),
    "output_transfers": ("output_transfer", "purelin"),
    "neurons": ("hidden", "2-25"),
}
_FOR_SIZES = (*AXES, "compare", "metric", "repeats", "folds", "max_epochs", "device", "storage", "callback")
_MOST_TRIALS = 10_000  # the limit of a search that is given only a timeout
_ONE_KIND = (
    "give either --neurons 2-25 for a grid of sizes, or --grid thesis or --trials N or --timeout "
    "SECONDS (in a config: neurons, grid, trials, timeout)"
)
MOST_REPEATS = 1000
PYTHON_ONLY = ("space", "sampler", "callback")


class SweepSection(SearchKeys):
    """The [sweep] section of a config: a grid of sizes, the thesis's grid, or a search."""

    grid: Literal["thesis"] | None = None
    trials: Annotated[Count, Field(le=100_000)] | None = None
    timeout: Rate | None = None  # seconds
    keep: Literal["winner", "best"] = "winner"
    metric: str | Callable[..., Any] = "rmse"
    compare: bool | None = None  # unless false, the default model and the baselines are tested too
    prune: bool | None = None
    search: Literal[1, 2] | None = None  # by default 2, unless the study began with 1
    storage: str | None = Field(None, repr=False)
    split: Literal["soils", "rows"] = "soils"
    folds: Annotated[int, Strict(), Field(ge=2)] | None = None
    max_epochs: Count | None = None
    neurons: str | tuple[int | str | tuple[int, ...], ...] | None = None
    repeats: Annotated[Count, Field(le=MOST_REPEATS)] | None = None
    torch_neurons: tuple[Count, Count] | None = None
    depth: Count | None = None
    device: str | None = None
    space: Callable[..., Any] | None = None
    sampler: Any = None
    callback: Callable[..., Any] | None = None

    @field_validator("neurons", mode="before")
    @classmethod
    def _plain_neurons(cls, neurons: Any) -> Any:
        if neurons is None:
            return None
        text = neurons_text(neurons)  # refuses what is no shape
        return neurons if isinstance(neurons, str | list | tuple) else text

    @property
    def kind(self) -> Literal["sizes", "thesis", "search"]:
        return self.grid or ("search" if self.trials or self.timeout else "sizes")

    @property
    def count(self) -> int | None:
        """The number of cells or trials, or None for the thesis's grid."""
        if self.kind == "sizes":
            return math.prod(map(len, self.axes().values()))
        return None if self.grid else self.trials or _MOST_TRIALS

    @property
    def spellings(self) -> dict[str, str]:
        return spellings_of([*(self.transfers or ()), *(self.output_transfers or ())])

    def axes(self) -> dict[str, list[str]]:
        """The values on each axis of a grid of sizes, under nnclay's names and each only once."""
        given = {name: getattr(self, name) or [default] for name, (_, default) in AXES.items()}
        named = {name: map(transfer_name, given[name]) for name in ("transfers", "output_transfers")}
        shapes = {"neurons": map(shape_text, parse_shapes(given["neurons"]))}
        return {name: list(dict.fromkeys(values)) for name, values in {**given, **named, **shapes}.items()}

    def space_settings(self) -> dict[str, Any]:
        settings = self.model_dump(include={field.name for field in fields(SearchSpace)}, exclude_none=True)
        if "neurons" not in settings:
            return settings
        span = as_range(settings.pop("neurons"))
        if span is None:
            return settings | {"shapes": tuple(map(shape_text, parse_shapes(self.neurons)))}
        if isinstance(self.neurons, str):  # a pair of numbers is for lm and bayes alone, and a text for all
            settings = {"torch_neurons": span} | settings
        return settings | {"neurons": span}

    def search_space(self, search: int = 2) -> SearchSpace:
        return SearchSpace(**(FIRST_SEARCH if search == 1 else {}) | self.space_settings())

    def idle_searches(self) -> list[str]:
        """A warning for each range or list of choices that none of a search's trainers can use."""
        space = self.search_space()
        methods = {*space.trainers, *(space.optimizers if "torch" in space.trainers else ())}
        is_unwatched = self.patience and self.validation_fractions == (0.0,)
        warnings = [IDLE_PATIENCE] if is_unwatched else []
        return warnings + [
            f"{search.key} has no effect on this search. It is for {', '.join(SETTINGS[name].methods)}."
            for name, search in SEARCHES.items()
            if getattr(self, search.key) is not None and not methods & set(SETTINGS[name].methods)
        ]

    def _check_size_grid(self, given: list[str]) -> None:
        if not AXES.keys() & given:
            raise InputError(_ONE_KIND)
        unused = [name for name in given if name not in _FOR_SIZES]
        if unused:
            raise InputError(
                f"{min(unused)} is for a search with trials. A grid takes fixed settings from [model]"
            )

    def _check_thesis_grid(self, given: list[str]) -> None:
        unused = [name for name in given if name not in _FOR_THE_GRID]
        if unused:
            raise InputError(f"the thesis grid is fixed, so {min(unused)} does not apply")

    def _check_search(self, given: list[str]) -> None:
        span = None if self.neurons is None else as_range(self.neurons)
        for name, ends in {"neurons": span, **self.model_dump(include=set(_RANGES))}.items():
            if ends and ends[0] > ends[1]:
                raise InputError(f"{name} must be [lowest, highest]")
        unused = sorted(self.space_settings().keys() - {"max_epochs", "device"})
        if self.space and unused:
            raise InputError(f"space(trial) chooses the networks, so {unused[0]} does not apply")
        if self.sampler is not None and not hasattr(self.sampler, "sample_independent"):
            raise InputError("sampler must be one of Optuna's, given from Python")

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [
            name for name, field in type(self).model_fields.items() if getattr(self, name) != field.default
        ]
        if self.grid and (self.trials or self.timeout):
            raise InputError(_ONE_KIND)
        if not callable(self.metric) and self.metric not in _METRICS:
            raise InputError(f"metric must be one of {', '.join(_METRICS)}, or a function given from Python")
        if self.compare is False and self.keep == "best":
            raise InputError('keep = "best" chooses among the default model too, so it needs the comparison')
        if self.repeats and self.kind != "sizes":
            raise InputError("repeats is for a grid of sizes, which takes no trials, timeout or grid")
        checks = {
            "sizes": self._check_size_grid,
            "thesis": self._check_thesis_grid,
            "search": self._check_search,
        }
        checks[self.kind](given)
        if not self.grid and self.split == "rows":
            raise InputError("a split by rows is for the thesis grid only")
        for transfer in (*(self.transfers or ()), *(self.output_transfers or ())):
            transfer_name(transfer)
        return self
