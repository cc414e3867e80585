"""What a sweep's engine needs to know about its trials."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol

from nnclay.training.spec import NetworkSpec

if TYPE_CHECKING:
    from optuna.distributions import BaseDistribution


@dataclass(frozen=True)
class Trial:
    """A trial's number fixes its settings and seeds, whichever process runs it and whenever."""

    number: int
    params: dict[str, Any]
    distributions: dict[str, BaseDistribution]
    score: float | None = None  # lower is better; None until it has run, and if it failed
    details: dict[str, Any] = field(default_factory=dict)


class Plan(Protocol):
    @property
    def count(self) -> int: ...

    def needs(self, number: int) -> int:
        """How many of the first trials must finish before this one can be drawn."""

    def draw(self, number: int, finished: Mapping[int, Trial]) -> Trial: ...

    def spec(self, trial: Trial) -> NetworkSpec: ...

    def tasks(self, trial: Trial) -> Sequence[Callable[[], Any]]:
        """The trial's work, in pieces that can run on other machines."""

    def combine(self, results: Sequence[Any]) -> tuple[float, dict[str, Any]]:
        """The score and details, from the results of the tasks."""
