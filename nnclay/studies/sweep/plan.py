"""What a sweep's engine needs to know about its trials."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import TYPE_CHECKING, Any, Protocol

from nnclay.training.trainers.spec import NetworkSpec

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution

CONSTRAINTS = "constraints"
Tasks = list[Callable[[], Any]]


def reason_for(error: Exception) -> str:
    """Why a trial failed, if a user's function raised this."""
    return f"{type(error).__name__}: {error}"


@dataclass(frozen=True)
class Trial:
    """A trial's number fixes its settings and seeds, whichever process runs it and whenever."""

    number: int
    params: dict[str, Any]
    distributions: dict[str, BaseDistribution]
    score: float | None = None  # lower is better; None unless it is complete
    details: dict[str, Any] = field(default_factory=dict)
    settings: dict[str, Any] | None = None  # the network's settings, where a user's function chose them
    pruned: bool = False
    user_attrs: dict[str, Any] = field(default_factory=dict)  # set by a user's space
    system_attrs: dict[str, Any] = field(default_factory=dict)  # set by a user's sampler, as constraints are
    started: datetime | None = field(default=None, compare=False)
    ended: datetime | None = field(default=None, compare=False)

    @property
    def constraints(self) -> list[float]:
        """Optuna keeps a sampler's as one list, and those of `set_constraint` each under its name."""
        named = [value for key, value in self.system_attrs.items() if key.startswith(f"{CONSTRAINTS}:")]
        return [*(self.system_attrs.get(CONSTRAINTS) or ()), *named]

    @property
    def is_feasible(self) -> bool:
        return all(value <= 0 for value in self.constraints)

    @property
    def state(self) -> str:
        if self.score is not None:
            return "complete"
        if self.pruned:
            return "pruned"
        return "failed" if "reason" in self.details else "running"

    def failed(self, reason: str) -> Trial:
        return replace(self, score=None, details={"reason": reason})


class Plan(Protocol):
    @property
    def count(self) -> int: ...

    def needs(self, number: int) -> int:
        """How many of the first trials must finish before this one can be drawn."""

    def together_with(self, number: int) -> list[int]:
        """The trials, this one included, whose first tasks are the same. Those tasks then run only once."""

    def draw(self, number: int, finished: Mapping[int, Trial]) -> Trial | None:
        """Choose the trial's settings. Returns None if there is nothing more to try."""

    def spec(self, trial: Trial) -> NetworkSpec: ...

    def advance(self, trial: Trial, results: Sequence[Any], finished: Mapping[int, Trial]) -> Trial | Tasks:
        """Take a trial's results so far, and return the finished trial or its next tasks."""
