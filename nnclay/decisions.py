"""The record of what nnclay decided about a table, and of how the user can say otherwise."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass

GIVEN = "You gave this."


@dataclass(frozen=True)
class Decision:
    """One decision that changes a model or its stated error."""

    topic: str  # such as "design" or "input"
    subject: str  # the column or recipe that it is about; empty for the whole table
    decided: str
    evidence: str  # a sentence
    option: str  # what overrules it, as Python and a config spell it


def decision_records(decisions: Iterable[Decision]) -> list[dict[str, str]]:
    return [asdict(decision) for decision in decisions]
